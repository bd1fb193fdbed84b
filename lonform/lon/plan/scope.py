"""What a manifest's plan may touch, given the selection and all that has to wait.

NVs that are linked, by a binding or on the live network, are a *bundle*, and are changed together
or not at all. So are the message tags of a binding, with the nodes that they reach or are to reach.
A node that moves takes all its bundles along, or waits with any one of them.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from lonform.engine.graphs import nx
from lonform.engine.selection import Selection
from lonform.lon.binder.connections import Binding, Connections
from lonform.lon.binder.problem import NvRef
from lonform.lon.device.message_tags import MSG_IN
from lonform.lon.plan.eligibility import Eligibility
from lonform.lon.plan.waiting import Listing, Obstacle
from lonform.lon.state.image import bound_entries
from lonform.lon.state.observed import node_address
from lonform.lon.verifier.wiring import Wiring


@dataclass
class Adjustments:
    """What the gate's judgement of earlier drafts has added to the selection and the obstacles."""

    waiting: dict[str, Obstacle] = field(default_factory=dict)  # by address
    waiting_nvs: dict[NvRef, Obstacle] = field(default_factory=dict)
    taken: set[str] = field(default_factory=set)  # addresses
    taken_nvs: set[NvRef] = field(default_factory=set)


@dataclass
class Scope:
    nodes: set[str]
    bindings: dict[str, Binding]
    # The NVs to leave as they are, with the obstacle if they are not merely unselected.
    held: dict[NvRef, Obstacle | None] = field(default_factory=dict)
    waiting: dict[str, Obstacle] = field(default_factory=dict)  # of what was selected, by address
    obstacles: dict[str, Obstacle] = field(default_factory=dict)  # of all nodes, by name


@dataclass(eq=False)
class _Bundle:
    nvs: list[NvRef]
    bindings: list[Binding]
    nodes: set[str]
    addresses: list[str]
    obstacle: Obstacle | None = None


def decide_scope(
    eligibility: Eligibility,
    connections: Connections,
    live: Wiring,
    selection: Selection,
    parts: Mapping[str, list[str]],
    adjustments: Adjustments,
) -> Scope:
    """`parts` are the addresses of each node's properties, application and programs."""
    is_free = not (eligibility.refused or adjustments.waiting or adjustments.waiting_nvs)
    if selection.is_everything and is_free:
        return Scope(set(eligibility.plannable), connections.bindings)
    return _Scoping(eligibility, connections, live, selection, adjustments).scope(parts)


class _Scoping:
    def __init__(
        self,
        eligibility: Eligibility,
        connections: Connections,
        live: Wiring,
        selection: Selection,
        adjustments: Adjustments,
    ) -> None:
        self.eligibility, self.plannable = eligibility, eligibility.plannable
        self.connections, self.selection, self.adjustments = connections, selection, adjustments
        self.second_hand, self.live_pairs = live.state.second_hand, live.pairs
        self.bundles = list(self._bundles(live.pairs))
        self.bundles_at: dict[str, list[_Bundle]] = {}
        for bundle in self.bundles:
            for name in bundle.nodes:
                self.bundles_at.setdefault(name, []).append(bundle)
        # A node that leaves its address or its application takes its connections with it.
        self.movers = {
            name
            for name, node in self.plannable.items()
            if node.image.is_configured
            and (node.declared.is_absent or not node.is_loaded or not node.is_at_its_address)
        }
        self.holders = {
            entry: name
            for name in sorted(self.movers)
            for entry in self.plannable[name].image.tables.domains
        }
        self.obstacles = dict(self._first_obstacles())

    def _first_obstacles(self) -> Iterable[tuple[str, Obstacle]]:
        eligibility, is_excluded = self.eligibility, self.selection.is_excluded
        for name in (*self.plannable, *eligibility.refused):
            address = node_address(name)
            if is_excluded(address):
                yield name, Obstacle.excluded(address)
            elif name in eligibility.refused:
                listing = Listing.DEFERRED if name in eligibility.deferred else Listing.UNKNOWN
                yield name, Obstacle(address, eligibility.refused[name], listing)
            elif address in self.adjustments.waiting:
                yield name, self.adjustments.waiting[address]
            elif not self.plannable[name].is_loaded and is_excluded(f"{address}.application"):
                yield name, Obstacle.excluded(f"{address}.application")

    def _bundles(self, live: Collection[tuple[NvRef, NvRef]]) -> Iterable[_Bundle]:
        connections, plannable = self.connections, self.plannable
        links: nx.Graph[NvRef | str] = nx.Graph()
        for name, node in plannable.items():
            links.add_nodes_from((name, nv) for _, _, nv, _ in bound_entries(node.tables))
        links.add_nodes_from(self.adjustments.waiting_nvs)
        heard_by: dict[NvRef, set[str]] = {}  # of a tag; `msg_in` is no entry, and links nothing
        for a, b in live:
            if a[0] in plannable and b[0] in plannable:
                if b[1] == MSG_IN:
                    heard_by.setdefault(a, set()).add(b[0])
                else:
                    links.add_edge(a, b)
        links.remove_nodes_from((n, nv) for n, kept in connections.kept.items() for nv in kept.nvs)
        for name, binding in connections.bindings.items():
            links.add_node(name)
            ends = (*binding.sources, *binding.targets)
            links.add_edges_from((name, nv) for nv in ends if nv[1] != MSG_IN)
        absent = {*self.eligibility.awaiting, *self.eligibility.unread}
        for linked in nx.connected_components(links):
            nvs = sorted(item for item in linked if isinstance(item, tuple))
            bindings = [
                connections.bindings[n] for n in sorted(i for i in linked if isinstance(i, str))
            ]
            nodes = {name for name, _ in nvs}.union(*(binding.nodes for binding in bindings))
            nodes.update(name for nv in nvs for name in heard_by.get(nv, ()))
            addresses = [binding.resource for binding in bindings] or [
                f"lon.binding.{connections.label(nv)}" for nv in nvs
            ]
            yield _Bundle(nvs, bindings, nodes - absent, addresses)

    def _address_holders(self, name: str) -> list[str]:
        memberships = self.plannable[name].declared.memberships
        return [n for m in memberships if (n := self.holders.get(m.entry)) and n != name]

    def _spread_obstacles(self) -> None:
        for bundle in self.bundles:
            excluded = map(Obstacle.excluded, filter(self.selection.is_excluded, bundle.addresses))
            waiting = filter(None, map(self.adjustments.waiting_nvs.get, bundle.nvs))
            bundle.obstacle = next(excluded, None) or next(waiting, None)
        waiting_for: dict[str, list[str]] = {}
        for name in self.plannable:
            for holder in self._address_holders(name):
                waiting_for.setdefault(holder, []).append(name)
        stopped = [(n, b.obstacle) for b in self.bundles if b.obstacle for n in self._movers(b)]
        stopped += [(name, self.obstacles.pop(name)) for name in sorted(self.obstacles)]
        while stopped:
            name, obstacle = stopped.pop()
            if name in self.obstacles:
                continue
            self.obstacles[name] = obstacle
            later = [(waiter, obstacle) for waiter in waiting_for.get(name, ())]
            for bundle in self.bundles_at.get(name, ()):
                if bundle.obstacle is None:
                    bundle.obstacle = obstacle
                    later += [(mover, obstacle) for mover in self._movers(bundle)]
            stopped[:0] = later

    def _movers(self, bundle: _Bundle) -> list[str]:
        """Those whose move would break connections that this bundle has now."""
        return sorted((bundle.nodes & self.movers) - self.second_hand)

    def _is_wanted(self, bundle: _Bundle, taken: Collection[str]) -> bool:
        """A targeted node brings its bindings, unless they would commission further nodes."""
        if any(map(self.selection.wants, bundle.addresses)):
            return True
        if not self.adjustments.taken_nvs.isdisjoint(bundle.nvs):
            return True
        others = [name for name in bundle.nodes if not self.selection.wants(node_address(name))]
        return len(others) < len(bundle.nodes) and all(
            name in taken or (name in self.plannable and self.plannable[name].is_in_service)
            for name in others
        )

    def scope(self, parts: Mapping[str, list[str]]) -> Scope:
        self._spread_obstacles()
        names = [
            name
            for name in (*self.plannable, *self.eligibility.refused)
            if node_address(name) in self.adjustments.taken
            or any(map(self.selection.wants, (node_address(name), *parts[name])))
        ]
        nodes: set[str] = set()
        while True:  # a node that is taken along can make more bindings wanted
            wanted = [bundle for bundle in self.bundles if self._is_wanted(bundle, nodes)]
            taken, bundles = self._with_dependencies(names, wanted)
            if taken == nodes:
                break
            nodes = taken
        chosen = [bundle for bundle in self.bundles if bundle in bundles]  # in a stable order
        scope = Scope(nodes, {b.name: b for bundle in chosen for b in bundle.bindings})
        for bundle in self.bundles:
            if bundle not in bundles:
                scope.held |= dict.fromkeys(bundle.nvs, bundle.obstacle)
        scope.held |= self._among_the_unknown()
        scope.obstacles = self.obstacles
        scope.waiting = {node_address(n): self.obstacles[n] for n in names if n in self.obstacles}
        for name in names if self.selection.targets else ():
            if name in self.obstacles and not self.selection.wants(node_address(name)):
                wanted_parts = filter(self.selection.wants, parts[name])
                scope.waiting |= dict.fromkeys(wanted_parts, self.obstacles[name])
        for bundle in wanted:
            if bundle.obstacle:
                scope.waiting |= dict.fromkeys(
                    (b.resource for b in bundle.bindings), bundle.obstacle
                )
        return scope

    def _among_the_unknown(self) -> dict[NvRef, Obstacle]:
        """The ends of connections that no bundle has, and that a router could still part."""
        refused = self.eligibility.refused
        return {
            nv: self.obstacles[nv[0]]
            for pair in (self.live_pairs if refused else ())
            if all(name in refused for name, _ in pair)
            for nv in pair
            if nv[0] not in self.eligibility.deferred and nv[1] != MSG_IN
        }

    def _with_dependencies(
        self, names: list[str], wanted: list[_Bundle]
    ) -> tuple[set[str], set[_Bundle]]:
        bundles = {bundle for bundle in wanted if not bundle.obstacle}
        queue = names + [name for bundle in bundles for name in bundle.nodes]
        nodes: set[str] = set()
        while queue:
            name = queue.pop()
            if name in nodes or name in self.obstacles or name not in self.plannable:
                continue
            nodes.add(name)
            queue += self._address_holders(name)
            for bundle in self.bundles_at.get(name, ()) if name in self.movers else ():
                if not bundle.obstacle and bundle not in bundles:
                    bundles.add(bundle)
                    queue += bundle.nodes
        return nodes, bundles
