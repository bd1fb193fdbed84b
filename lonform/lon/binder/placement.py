"""The first allocation: keep the live routes that serve, and add the ones that are missing."""

from collections import Counter
from collections.abc import Sequence

from lonform.lon.binder.allocation import Allocation, Cluster
from lonform.lon.binder.costs import Move, cost_of
from lonform.lon.binder.problem import AddressKey, Flow, NvRef, SendEntry, Table
from lonform.lon.binder.schemes import Scheme, Schemes
from lonform.lon.wire.tables import AddressKind

# Weighing every repair forms the cluster's circuits each time, which is quadratic.
_MOST_REPAIRS_TO_WEIGH = 32


def place_all(allocation: Allocation, *, keep_live: bool) -> None:
    schemes = Schemes(allocation)
    live: dict[Flow, list[SendEntry]] = {}
    claimed: dict[NvRef, set[int]] = {}
    unfinished: dict[Cluster, list[Flow]] = {}
    for flow in allocation.routes:
        if keep_live and flow.source in allocation.survey.entries:
            live[flow] = allocation.survey.live_routes(flow, claimed.setdefault(flow.source, set()))
            allocation.place(flow, schemes.tidy(live[flow]))
        if _missing(flow, allocation.routes[flow]):
            unfinished.setdefault(allocation.cluster_of[flow], []).append(flow)

    simple = []
    for cluster, flows in unfinished.items():
        if keep_live and len(flows) <= _MOST_REPAIRS_TO_WEIGH and _has_past(allocation, cluster):
            allocation.form_circuits(cluster)
            for flow in flows:
                _repair(allocation, schemes, flow, live.get(flow, []))
        else:
            simple += flows
    # A flow with few targets has few alternatives, so it chooses first.
    for flow in sorted(simple, key=lambda flow: len(flow.targets)):
        _complete(allocation, schemes, flow)
    _leave_groups_with_strangers(allocation)
    for cluster in allocation.clusters:
        allocation.form_circuits(cluster)


def _missing(flow: Flow, routes: Sequence[SendEntry]) -> Sequence[NvRef]:
    if not routes:
        return flow.targets
    if routes[0].targets == flow.targets:
        return ()
    covered = {target for route in routes for target in route.targets}
    return [target for target in flow.targets if target not in covered]


def _has_past(allocation: Allocation, cluster: Cluster) -> bool:
    entries = allocation.survey.entries
    return any(pin in entries for flow in cluster.flows for pin in (flow.source, *flow.targets))


def _repair(allocation: Allocation, schemes: Schemes, flow: Flow, live: list[SendEntry]) -> None:
    moves = [Move({flow: s}) for s in schemes.repairs(flow, live) if schemes.is_legal(s)]
    allocation.change(*min(moves, key=lambda move: cost_of(allocation, move)))


def _complete(allocation: Allocation, schemes: Schemes, flow: Flow) -> None:
    kept = list(allocation.routes[flow])
    options = schemes.fresh(flow, _missing(flow, kept))
    chosen = next(options)
    if not _has_room(allocation, flow, chosen):
        chosen = next((scheme for scheme in options if _has_room(allocation, flow, scheme)), chosen)
    allocation.place(flow, kept + chosen)


def _has_room(allocation: Allocation, flow: Flow, scheme: Scheme) -> bool:
    """A quick look that leaves out the aliases which only circuits can show."""
    sender = flow.source[0]
    if len(scheme) == 1 and (key := scheme[0].key).destination.kind is not AddressKind.GROUP:
        return (
            key in allocation.addresses[sender] or allocation.free(Table("addresses", sender)) > 0
        )
    entries: set[tuple[str, AddressKey]] = set()
    new_groups = set()
    for route in scheme:
        destination = route.key.destination
        is_group = destination.kind is AddressKind.GROUP
        entries.update((node, route.key) for node in (route.nodes if is_group else (sender,)))
        if is_group and destination not in allocation.members:
            new_groups.add(destination)
    needed = Counter(node for node, key in entries if key not in allocation.addresses[node])
    return (
        all(count <= allocation.free(Table("addresses", node)) for node, count in needed.items())
        and len(scheme) - 1 <= allocation.free(Table("aliases", sender))
        and len(new_groups) <= max(0, allocation.free(Table("groups", flow.terms.domain.hex())))
    )


def _leave_groups_with_strangers(allocation: Allocation) -> None:
    """A size that all agree on, above the members we know, means one that we cannot rewrite."""
    survey = allocation.survey
    for group, live in survey.groups.items():
        if group not in allocation.flows_on or group in survey.pinned_groups:
            continue
        known = live.keys() | allocation.members[group].keys()
        if all(len(known) < entry.size <= 64 for entry in live.values()):
            key = AddressKey(allocation.new_group(group.domain))
            for flow in list(allocation.flows_on[group]):
                moved = [
                    route._replace(key=key) if route.key.destination == group else route
                    for route in allocation.routes[flow]
                ]
                allocation.place(flow, moved)
