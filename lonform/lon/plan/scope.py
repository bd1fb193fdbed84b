"""What this plan may touch, given the selection and the nodes that could not be read.

NVs that are linked, by a binding or on the live network, are changed together or not at all.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from lonform.engine.graphs import nx
from lonform.engine.plan import Plan, Remark
from lonform.engine.selection import Selection
from lonform.lon.binder.connections import Binding, Connections
from lonform.lon.binder.problem import NvRef
from lonform.lon.plan.eligibility import Roster
from lonform.lon.state.image import bound_entries
from lonform.lon.verifier.tables import Pair


@dataclass
class Scope:
    nodes: set[str]
    bindings: dict[str, Binding]
    held: dict[str, set[int]] = field(default_factory=dict)  # NVs to leave, on those nodes
    remarks: Plan = field(default_factory=Plan)


@dataclass(eq=False)
class _Bundle:
    """Linked NVs, with the bindings that declare some of the links."""

    pins: list[NvRef] = field(default_factory=list)
    bindings: list[Binding] = field(default_factory=list)
    nodes: set[str] = field(default_factory=set)
    addresses: list[str] = field(default_factory=list)
    obstacle: str | None = None  # the address of what stops it


def _node(name: str) -> str:
    return f"lon.node.{name}"


def decide_scope(
    roster: Roster,
    connections: Connections,
    live: Collection[Pair],
    selection: Selection,
    parts: Mapping[str, list[str]],
) -> Scope:
    """`parts` are the addresses of each node's properties, application and programs."""
    if selection.is_everything and not roster.refused:
        return Scope(set(roster.members), connections.bindings)
    return _Scoping(roster, connections, live, selection).scope(parts)


class _Scoping:
    def __init__(
        self,
        roster: Roster,
        connections: Connections,
        live: Collection[Pair],
        selection: Selection,
    ) -> None:
        self.roster, self.connections, self.selection = roster, connections, selection
        self.bundles = list(self._bundles(live))
        self.bundles_at: dict[str, list[_Bundle]] = {}
        for bundle in self.bundles:
            for name in bundle.nodes:
                self.bundles_at.setdefault(name, []).append(bundle)
        # A node that leaves its address or its application takes its connections with it.
        self.movers = {
            name
            for name, member in roster.members.items()
            if member.image.is_configured
            and (member.declared.is_absent or not member.is_loaded or not member.is_at_its_address)
        }
        self.holders = {
            entry: name
            for name in sorted(self.movers)
            for entry in roster.members[name].image.tables.domains
        }
        self.obstacles = {name: _node(name) for name in roster.refused}
        for name, member in roster.members.items():
            application = f"{_node(name)}.application"
            if not member.is_loaded and selection.is_excluded(application):
                self.obstacles[name] = application
        self.obstacles |= {n: _node(n) for n in roster.members if selection.is_excluded(_node(n))}

    def _bundles(self, live: Collection[Pair]) -> Iterable[_Bundle]:
        connections, members = self.connections, self.roster.members
        links: nx.Graph[NvRef | str] = nx.Graph()
        for name, member in members.items():
            links.add_nodes_from((name, nv) for _, _, nv, _ in bound_entries(member.tables))
        links.add_edges_from((a, b) for a, b in live if a[0] in members and b[0] in members)
        links.remove_nodes_from((n, nv) for n, kept in connections.kept.items() for nv in kept.nvs)
        for name, binding in connections.bindings.items():
            links.add_node(name)
            links.add_edges_from((name, pin) for pin in (*binding.sources, *binding.targets))
        for linked in nx.connected_components(links):
            pins = sorted(item for item in linked if isinstance(item, tuple))
            bindings = [
                connections.bindings[n] for n in sorted(i for i in linked if isinstance(i, str))
            ]
            nodes = {name for name, _ in pins}.union(*(binding.nodes for binding in bindings))
            addresses = [binding.resource for binding in bindings] or [
                f"lon.binding.{connections.label(pin)}" for pin in pins
            ]
            yield _Bundle(pins, bindings, nodes.difference(self.roster.awaiting), addresses)

    def _address_holders(self, name: str) -> list[str]:
        memberships = self.roster.members[name].declared.memberships
        return [n for m in memberships if (n := self.holders.get(m.entry)) and n != name]

    def _spread_obstacles(self) -> None:
        for bundle in self.bundles:
            bundle.obstacle = next(filter(self.selection.is_excluded, bundle.addresses), None)
        waiting_for: dict[str, list[str]] = {}
        for name in self.roster.members:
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
        members = self.roster.members
        return [
            name
            for name in sorted(bundle.nodes & self.movers)
            if members[name].is_in_service or members[name].declared.is_absent
        ]

    def _is_wanted(self, bundle: _Bundle, taken: Collection[str]) -> bool:
        """A targeted node brings its bindings, unless they would commission further nodes."""
        if any(map(self.selection.wants, bundle.addresses)):
            return True
        others = [name for name in bundle.nodes if not self.selection.wants(_node(name))]
        members = self.roster.members
        return len(others) < len(bundle.nodes) and all(
            name in taken or (name in members and members[name].is_in_service) for name in others
        )

    def scope(self, parts: Mapping[str, list[str]]) -> Scope:
        self._spread_obstacles()
        names = [
            n
            for n in (*self.roster.members, *self.roster.refused)
            if any(map(self.selection.wants, (_node(n), *parts[n])))
        ]
        nodes: set[str] = set()
        while True:  # a node that is taken along can make more bindings wanted
            wanted = [bundle for bundle in self.bundles if self._is_wanted(bundle, nodes)]
            taken, bundles = self._with_dependencies(names, wanted)
            if taken == nodes:
                break
            nodes = taken
        scope = Scope(nodes, {b.name: b for bundle in bundles for b in bundle.bindings})
        for bundle in self.bundles:
            for name, nv in bundle.pins if bundle not in bundles else ():
                scope.held.setdefault(name, set()).add(nv)

        stopped = {_node(name): self.obstacles[name] for name in names if name in self.obstacles}
        for bundle in wanted:
            if bundle.obstacle:
                stopped |= dict.fromkeys((b.resource for b in bundle.bindings), bundle.obstacle)
        for obstacle in list(stopped.values()):
            stopped.setdefault(obstacle, obstacle)
        for address, obstacle in sorted(stopped.items()):
            self._explain(scope.remarks, address, obstacle)
        return scope

    def _with_dependencies(
        self, names: list[str], wanted: list[_Bundle]
    ) -> tuple[set[str], set[_Bundle]]:
        bundles = {bundle for bundle in wanted if not bundle.obstacle}
        queue = names + [name for bundle in bundles for name in bundle.nodes]
        nodes: set[str] = set()
        while queue:
            name = queue.pop()
            if name in nodes or name in self.obstacles or name not in self.roster.members:
                continue
            nodes.add(name)
            queue += self._address_holders(name)
            for bundle in self.bundles_at.get(name, ()) if name in self.movers else ():
                if not bundle.obstacle and bundle not in bundles:
                    bundles.add(bundle)
                    queue += bundle.nodes
        return nodes, bundles

    def _explain(self, remarks: Plan, address: str, obstacle: str) -> None:
        name = obstacle.removeprefix("lon.node.")
        if self.selection.is_excluded(obstacle):
            if not self.selection.is_excluded(address):
                remarks.notes.append(Remark(address, f"left out: it depends on {obstacle}"))
            return
        reason = self.roster.refused[name] if address == obstacle else f"it depends on {obstacle}"
        listed = remarks.deferred if name in self.roster.deferred else remarks.unknown
        listed.append(Remark(address, reason))
