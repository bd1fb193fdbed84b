"""The routes chosen so far, with a running account of the tables that they fill."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple, TypeVar

from lonform.lon.binder.live_tables import NO_ENTRY, LiveTables
from lonform.lon.binder.problem import (
    GROUP_NUMBERS,
    LARGEST_COUNTED_GROUP,
    AddressKey,
    Destination,
    Flow,
    NvRef,
    SendEntry,
    Shortage,
    Table,
)
from lonform.lon.binder.selector_sets import Rules, SelectorSet, aliases_needed
from lonform.lon.wire.tables import AddressKind

_K = TypeVar("_K")

EntriesByFlow = Mapping[Flow, Sequence[SendEntry]]


@dataclass(eq=False, slots=True)
class Cluster:
    """Flows that are linked through shared NVs, and so form their circuits together."""

    flows: list[Flow] = field(default_factory=list)
    nodes: set[str] = field(default_factory=set)
    squeezed: frozenset[str] = frozenset()
    circuits: list[SelectorSet] = field(default_factory=list)
    aliases: dict[str, int] = field(default_factory=dict)


class Undo(NamedTuple):
    routing: EntriesByFlow
    clusters: list[tuple[Cluster, frozenset[str], list[SelectorSet], dict[str, int]]]


class Allocation:
    def __init__(self, survey: LiveTables) -> None:
        self.survey = survey
        self.routes: dict[Flow, Sequence[SendEntry]] = dict.fromkeys(survey.problem.flows, ())
        self.cluster_of = _clusters(survey.problem.flows)
        self.clusters = list(dict.fromkeys(self.cluster_of.values()))
        # How many routes need each address entry, by node, and each membership, by group.
        self.addresses: dict[str, dict[AddressKey, int]] = {name: {} for name in survey.stations}
        self.members: dict[Destination, dict[str, int]] = {}
        self.flows_on: dict[Destination, Counter[Flow]] = {}
        self.rules = Rules(survey, self.members)
        self.sizes: dict[Table, int] = {}
        self.used: dict[Table, int] = {}
        self.excess: dict[Table, int] = {}
        self.weights: Counter[Table] = Counter()  # how often a table has held up the search
        self.spent = 0  # entries of every kind, all nodes together
        self._unnumbered = count(GROUP_NUMBERS)
        self._open_accounts()
        self.held = dict(self.used)

    def _open_accounts(self) -> None:
        survey = self.survey
        for name, station in survey.stations.items():
            slots = survey.held_slots[name]
            self.addresses[name] = {key: 1 for s in slots if (key := survey.keys[name][s])}
            self._open(Table("addresses", name), len(station.live.addresses), len(slots))
            held = sum(map(station.holds_alias, range(len(station.live.aliases))))
            self._open(Table("aliases", name), len(station.live.aliases), held)
        for group in survey.pinned_groups:
            self.members[group] = dict.fromkeys(survey.groups[group], 1)
        for domain in {flow.terms.domain for flow in survey.problem.flows}:
            pinned = {group.number for group in survey.pinned_groups if group.domain == domain}
            held = len(pinned.union(survey.problem.reserved_groups.get(domain, ())))
            self._open(Table("groups", domain.hex()), GROUP_NUMBERS, held)

    def _open(self, table: Table, size: int, held: int) -> None:
        self.sizes[table], self.used[table] = size, held

    def recall(self, survey: LiveTables) -> None:
        """After a search without history, keep the live selectors that suit its circuits."""
        self.survey = self.rules.survey = survey
        for cluster in self.clusters if survey.entries else ():
            self.rules.adopt_live_selectors(cluster.circuits)

    def free(self, table: Table) -> int:
        return self.sizes[table] - self.used[table]

    def overflow(self) -> int:
        return sum(excess * (1 + self.weights[table]) for table, excess in self.excess.items())

    def new_group(self, domain: bytes) -> Destination:
        return Destination(AddressKind.GROUP, domain, "", next(self._unnumbered))

    def group_size(self, group: Destination) -> int:
        """What the members' entries should say: 0 for a group that nobody counts."""
        members = len(self.members[group])
        if any(flow.terms.is_answered for flow in self.flows_on[group]):
            return members
        live_sizes = {entry.size for entry in self.survey.groups.get(group, {}).values()}
        is_countable = members <= LARGEST_COUNTED_GROUP or live_sizes == {members}
        return members if is_countable and live_sizes != {0} else 0

    def place(self, flow: Flow, routes: Sequence[SendEntry]) -> None:
        """Change a flow's routes, without forming circuits again."""
        for route in self.routes[flow]:
            self._count(route, -1)
        self.routes[flow] = routes
        for route in routes:
            self._count(route, 1)

    def _count(self, route: SendEntry, step: int) -> None:
        key, sender = route.key, route.flow.source[0]
        if key.destination.kind is not AddressKind.GROUP:
            if key != NO_ENTRY:
                self._count_address(sender, key, step)
            return
        group = key.destination
        if key.slot is not None:
            self._count_address(sender, key, step)
        members = self.members.setdefault(group, {})
        was_used = bool(members)
        for node in dict.fromkeys([sender, *(node for node, _ in route.targets)]):
            self._count_address(node, AddressKey(group), step)
            _tally(members, node, step)
        _tally(self.flows_on.setdefault(group, Counter()), route.flow, step)
        if was_used != bool(members):
            self._spend(Table("groups", group.domain.hex()), step)
        if not members:
            del self.members[group], self.flows_on[group]

    def _count_address(self, node: str, key: AddressKey, step: int) -> None:
        if _tally(self.addresses[node], key, step):
            self._spend(Table("addresses", node), step)

    def _spend(self, table: Table, amount: int) -> None:
        self.spent += amount
        used = self.used[table] = self.used[table] + amount
        if used > self.sizes[table]:
            self.excess[table] = used - self.sizes[table]
        elif self.excess:
            self.excess.pop(table, None)

    def form_circuits(self, cluster: Cluster) -> None:
        routes = [route for flow in cluster.flows for route in self.routes[flow]]
        circuits = self.rules.form_circuits(routes, cluster.squeezed, self._urgency)
        self._install(cluster, circuits, aliases_needed(circuits))

    def _urgency(self, node: str) -> tuple[int, int]:
        table = Table("aliases", node)
        return -self.weights[table], self.sizes[table]

    def _install(
        self, cluster: Cluster, circuits: list[SelectorSet], aliases: dict[str, int]
    ) -> None:
        for node, needed in cluster.aliases.items():
            self._spend(Table("aliases", node), -needed)
        for node, needed in aliases.items():
            self._spend(Table("aliases", node), needed)
        cluster.circuits, cluster.aliases = circuits, aliases

    def change(self, routing: EntriesByFlow, squeeze: str | None = None) -> Undo:
        """Reroute flows, and form again the circuits of all that this can affect."""
        affected = dict.fromkeys(self.cluster_of[flow] for flow in routing)
        rerouted = list(affected)
        for group, newcomers in self._newcomers(routing).items():
            sharing = (self.cluster_of[flow] for flow in self.flows_on.get(group, ()))
            affected |= dict.fromkeys(c for c in sharing if not newcomers.isdisjoint(c.nodes))
        undo = Undo(
            {flow: self.routes[flow] for flow in routing},
            [(c, c.squeezed, c.circuits, c.aliases) for c in affected],
        )
        for flow, routes in routing.items():
            self.place(flow, routes)
        if squeeze:
            for cluster in rerouted:
                cluster.squeezed |= {squeeze}
        for cluster in affected:
            self.form_circuits(cluster)
        return undo

    def _newcomers(self, routing: EntriesByFlow) -> dict[Destination, set[str]]:
        newcomers: dict[Destination, set[str]] = {}
        for routes in routing.values():
            for route in routes:
                if members := self.members.get(route.key.destination):
                    joining = route.nodes.difference(members)
                    newcomers.setdefault(route.key.destination, set()).update(joining)
        return newcomers

    def undo(self, undo: Undo) -> None:
        for flow, routes in undo.routing.items():
            self.place(flow, routes)
        for cluster, squeezed, circuits, aliases in undo.clusters:
            cluster.squeezed = squeezed
            self._install(cluster, circuits, aliases)

    def shortage(self, table: Table, flows: Iterable[Flow]) -> Shortage:
        routes = [route for flow in flows for route in self.routes[flow]]
        return Shortage(table, self.used[table], self.sizes[table], self.held[table], routes)


def _tally(counts: dict[_K, int], key: _K, step: int) -> bool:
    """Adjust a count, and say whether the key came or went."""
    before = counts.get(key, 0)
    if before + step:
        counts[key] = before + step
    else:
        del counts[key]
    return not before or not before + step


def _clusters(flows: list[Flow]) -> dict[Flow, Cluster]:
    at_pin: dict[NvRef, list[Flow]] = {}
    for flow in flows:
        for pin in (flow.source, *flow.targets):
            at_pin.setdefault(pin, []).append(flow)
    cluster_of: dict[Flow, Cluster] = {}
    for flow in flows:
        if flow not in cluster_of:
            cluster, waiting = Cluster(), [flow]
            while waiting:
                linked = waiting.pop()
                if linked not in cluster_of:
                    cluster_of[linked] = cluster
                    for pin in (linked.source, *linked.targets):
                        cluster.nodes.add(pin[0])
                        waiting += at_pin.pop(pin, ())
        cluster_of[flow].flows.append(flow)
    return cluster_of
