"""Which routes may share a selector. Each NV needs one entry for every circuit it is in."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from lonform.lon.binder.live_tables import LiveTables
from lonform.lon.binder.problem import Destination, NvRef, SendEntry
from lonform.lon.wire.tables import AddressKind


class SelectorSet:
    __slots__ = ("broadcasts", "incoming", "pins", "routes", "selector", "sources")

    def __init__(self, selector: int | None) -> None:
        self.selector = selector
        self.routes: list[SendEntry] = []
        self.sources: set[NvRef] = set()
        self.pins: dict[str, list[NvRef]] = {}  # by node
        self.incoming: dict[str, list[SendEntry]] = {}  # by the node reached, broadcasts aside
        self.broadcasts: list[SendEntry] = []

    def add_pin(self, pin: NvRef) -> None:
        neighbours = self.pins.setdefault(pin[0], [])
        if pin not in neighbours:
            neighbours.append(pin)

    def has(self, pin: NvRef) -> bool:
        return pin in self.pins.get(pin[0], ())

    def all_pins(self) -> list[NvRef]:
        return [pin for pins in self.pins.values() for pin in pins]


class Rules:
    """The binding rules that concern selectors, for the groups as they stand."""

    def __init__(self, survey: LiveTables, members: Mapping[Destination, Collection[str]]) -> None:
        self.survey = survey
        self.members = members

    def circuit(self, routes: Iterable[SendEntry], selector: int | None) -> SelectorSet:
        circuit = SelectorSet(selector)
        for route in routes:
            self.extend(circuit, route)
        return circuit

    def extend(self, circuit: SelectorSet, route: SendEntry) -> None:
        source, destination = route.flow.source, route.key.destination
        circuit.routes.append(route)
        circuit.sources.add(source)
        circuit.add_pin(source)
        for target in route.targets:
            circuit.add_pin(target)
            if target[0] == source[0]:
                circuit.incoming.setdefault(source[0], []).append(route)
        if destination.kind is AddressKind.BROADCAST:
            circuit.broadcasts.append(route)
            return
        is_group = destination.kind is AddressKind.GROUP
        for node in self.members[destination] if is_group else (destination.node,):
            if node and node != source[0]:
                circuit.incoming.setdefault(node, []).append(route)

    def can_share(self, large: SelectorSet, small: SelectorSet, *, as_found: bool) -> bool:
        """Whether one selector can serve both. `as_found` forgives what already works."""
        if not as_found and not large.sources.isdisjoint(small.sources):
            return False
        newcomers = [pin for pin in small.all_pins() if not large.has(pin)]
        for pin in newcomers:
            if any(self._clash(pin, other, as_found) for other in large.pins.get(pin[0], ())):
                return False
            if self._is_leaked_into(pin, large):
                return False
        exposed = large.pins if small.broadcasts else small.incoming
        return not any(
            self._is_leaked_into(pin, small) for node in exposed for pin in large.pins.get(node, ())
        )

    def _is_output(self, pin: NvRef) -> bool:
        return self.survey.stations[pin[0]].interface.nvs[pin[1]].output

    def _clash(self, pin: NvRef, neighbour: NvRef, as_found: bool) -> bool:
        interface = self.survey.stations[pin[0]].interface
        one, other = interface.nvs[pin[1]], interface.nvs[neighbour[1]]
        if one.output != other.output:
            return False
        if not one.output:
            return True
        return not as_found and (one.polled or other.polled or not interface.relaxed_binding)

    def _is_leaked_into(self, pin: NvRef, circuit: SelectorSet) -> bool:
        node = pin[0]
        arriving = circuit.incoming.get(node, []) + [
            route
            for route in circuit.broadcasts
            if route.flow.source[0] != node and self.survey.covers(route.key.destination, node)
        ]
        return any(
            pin not in route.targets and route.flow.is_poll == self._is_output(pin)
            for route in arriving
        )

    def form_circuits(
        self,
        routes: Sequence[SendEntry],
        squeezed: Collection[str],
        urgency: Callable[[str], Any],
    ) -> list[SelectorSet]:
        """Join routes wherever that saves an alias, on the most urgent nodes first.

        Two live selectors become one only on `squeezed` nodes, since that rewrites other nodes.
        """
        if len(routes) == 1:
            circuits = [self.circuit(routes, routes[0].selector)]
        else:
            circuits = self._join_at_shared_pins(self._as_found(routes), squeezed, urgency)
        if self.survey.entries:
            self.adopt_live_selectors(circuits)
        return circuits

    def _as_found(self, routes: Sequence[SendEntry]) -> list[SelectorSet]:
        circuits: list[SelectorSet] = []
        by_selector: dict[int | None, list[SelectorSet]] = {}
        for route in routes:
            alone = self.circuit([route], route.selector)
            peers = by_selector.setdefault(route.selector, [])
            for peer in peers:
                if self.can_share(peer, alone, as_found=route.is_live):
                    self.extend(peer, route)
                    break
            else:
                circuits.append(alone)
                if route.selector is not None:
                    peers.append(alone)
        return circuits

    def _join_at_shared_pins(
        self, circuits: list[SelectorSet], squeezed: Collection[str], urgency: Callable[[str], Any]
    ) -> list[SelectorSet]:
        if len(circuits) == 1:
            return circuits
        meeting: dict[NvRef, list[SelectorSet]] = {}
        for circuit in circuits:
            for pin in circuit.all_pins():
                meeting.setdefault(pin, []).append(circuit)
        absorbed_by: dict[SelectorSet, SelectorSet] = {}

        def current(circuit: SelectorSet) -> SelectorSet:
            while circuit in absorbed_by:
                circuit = absorbed_by[circuit]
            return circuit

        shared = [pin for pin, present in meeting.items() if len(present) > 1]
        for pin in sorted(shared, key=lambda pin: urgency(pin[0])):
            kept: list[SelectorSet] = []
            present = dict.fromkeys(map(current, meeting[pin]))
            for circuit in sorted(present, key=lambda c: (c.selector is None, -len(c.routes))):
                host = next((h for h in kept if self._may_join(h, circuit, pin, squeezed)), None)
                if host is None:
                    kept.append(circuit)
                    continue
                for route in circuit.routes:
                    self.extend(host, route)
                absorbed_by[circuit] = host
        return [circuit for circuit in circuits if circuit not in absorbed_by]

    def _may_join(
        self, host: SelectorSet, other: SelectorSet, pin: NvRef, squeezed: Collection[str]
    ) -> bool:
        keeps_selectors = other.selector is None or other.selector == host.selector
        if not keeps_selectors and pin[0] not in squeezed:
            return False
        return self.can_share(host, other, as_found=False)

    def adopt_live_selectors(self, circuits: list[SelectorSet]) -> None:
        """Give a circuit that has none the selector that most of its NVs hold and can spare."""
        unlabelled = [circuit for circuit in circuits if circuit.selector is None]
        if not unlabelled:
            return
        claimed = {(pin, c.selector) for c in circuits for pin in c.all_pins()}
        for circuit in unlabelled:
            pins = circuit.all_pins()
            votes = Counter(s for pin in pins for s in self.survey.selectors(pin))
            for selector, _ in votes.most_common():
                if not any((pin, selector) in claimed for pin in pins):
                    circuit.selector = selector
                    claimed.update((pin, selector) for pin in pins)
                    break


def aliases_needed(circuits: Sequence[SelectorSet]) -> dict[str, int]:
    """By node: every entry beyond the first of each NV."""
    if len(circuits) == 1 and len(circuits[0].routes) == len(circuits[0].sources):
        return {}
    entries: Counter[NvRef] = Counter()
    for circuit in circuits:
        entries.update(route.flow.source for route in circuit.routes)
        entries.update(pin for pin in circuit.all_pins() if pin not in circuit.sources)
    needed: dict[str, int] = {}
    for (node, _), count in entries.items():
        if count > 1:
            needed[node] = needed.get(node, 0) + count - 1
    return needed
