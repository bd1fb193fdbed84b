"""How two ways of routing compare: first by fit, then by the nodes rewritten, then by thrift."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from lonform.lon.binder.allocation import Allocation, Cluster, EntriesByFlow
from lonform.lon.binder.problem import Destination, NvRef, SendEntry
from lonform.lon.binder.selectors import is_near_home
from lonform.lon.wire.tables import AddressKind


class Move(NamedTuple):
    routing: EntriesByFlow
    squeeze: str | None = None  # the node on which live selectors may now be merged


class Cost(NamedTuple):
    """Each is the difference that a move makes."""

    overflow: int
    rewritten: int
    overreach: int  # new routes that trouble, or wait for, nodes that are not their targets
    entries: int
    foreign_selectors: int  # of two equal repairs, the one that restores our own selector wins


def cost_of(allocation: Allocation, move: Move) -> Cost:
    clusters = list(dict.fromkeys(allocation.cluster_of[flow] for flow in move.routing))
    groups = {
        route.key.destination
        for flow, routes in move.routing.items()
        for route in (*routes, *allocation.routes[flow])
        if route.key.destination.kind is AddressKind.GROUP
    }
    before = _measure(allocation, move, clusters, groups)
    undo = allocation.change(*move)
    after = _measure(allocation, move, clusters, groups)
    allocation.undo(undo)
    return Cost(*(new - old for old, new in zip(before, after, strict=True)))


def _measure(
    allocation: Allocation, move: Move, clusters: Sequence[Cluster], groups: Iterable[Destination]
) -> Cost:
    rewritten: set[str] = set()
    foreign = 0
    if allocation.survey.entries:
        for cluster in clusters:
            rewritten |= _nodes_with_new_entries(allocation, cluster)
            foreign += sum(not is_near_home(circuit) for circuit in cluster.circuits)
        for group in groups:
            rewritten |= _nodes_with_new_membership(allocation, group)
    overreach = sum(
        _overreach(allocation, route)
        for flow in move.routing
        for route in allocation.routes[flow]
        if not route.is_live
    )
    return Cost(allocation.overflow(), len(rewritten), overreach, allocation.spent, foreign)


def _overreach(allocation: Allocation, route: SendEntry) -> int:
    """A broadcast is worse than a shared group: it also reaches devices that nobody declared."""
    destination = route.key.destination
    if destination.kind is AddressKind.BROADCAST:
        return 2
    return int(len(allocation.members.get(destination, ())) > len(route.nodes))


def _nodes_with_new_entries(allocation: Allocation, cluster: Cluster) -> set[str]:
    nodes: set[str] = set()
    selectors: dict[NvRef, set[int | None]] = {
        pin: set() for flow in cluster.flows for pin in (flow.source, *flow.targets)
    }
    for circuit in cluster.circuits:
        nodes.update(route.flow.source[0] for route in circuit.routes if not route.is_live)
        for pin in circuit.all_pins():
            selectors[pin].add(circuit.selector)
    live = allocation.survey.selectors
    return nodes | {pin[0] for pin, wanted in selectors.items() if wanted != set(live(pin))}


def _nodes_with_new_membership(allocation: Allocation, group: Destination) -> set[str]:
    if group in allocation.survey.pinned_groups:
        return set()
    live = allocation.survey.groups.get(group, {})
    members = allocation.members.get(group, {})
    size = allocation.group_size(group) if members else None
    unchanged = {node for node in members if node in live and live[node].size == size}
    return (live.keys() | members.keys()) - unchanged
