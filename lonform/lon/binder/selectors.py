"""Numbers for circuits and groups.

A new number is searched from a hash of the sender. Other tools count up from 0, and devices that
we cannot see may still hold numbers that we once used, so a spread-out choice meets them least.
"""

from bisect import bisect_left
from collections.abc import Collection, Iterable
from zlib import crc32

from lonform.lon.binder.allocation import Allocation
from lonform.lon.binder.live_tables import Held
from lonform.lon.binder.problem import (
    GROUP_NUMBERS,
    Destination,
    DoesNotFit,
    Flow,
    NvRef,
    SendEntry,
    Shortage,
    Table,
    Terms,
)
from lonform.lon.binder.selector_sets import SelectorSet
from lonform.lon.wire.tables import BOUND_SELECTORS, AddressKind, Service

_NEAR = 16


def _home(pin: NvRef, numbers: int) -> int:
    return crc32(f"{pin[0]}#{pin[1]}".encode()) % numbers


def is_near_home(circuit: SelectorSet) -> bool:
    """Whether its selector looks like one that this binder chose."""
    return circuit.selector is not None and any(
        (circuit.selector - _home(source, BOUND_SELECTORS)) % BOUND_SELECTORS < _NEAR
        for source in circuit.sources
    )


def _take_nearest(free: list[int], home: int) -> int:
    return free.pop(bisect_left(free, home) % len(free))


def number_groups(allocation: Allocation) -> dict[Destination, int]:
    survey = allocation.survey
    numbers = {g: g.number for g in allocation.members if g.number < GROUP_NUMBERS}
    pools: dict[bytes, tuple[list[int], list[int]]] = {}
    new = [group for group in allocation.members if group not in numbers]
    for group in new:
        if group.domain not in pools:
            taken = {known.number for known in numbers if known.domain == group.domain}
            taken.update(survey.problem.reserved_groups.get(group.domain, ()))
            seen = {live.number for live in survey.groups if live.domain == group.domain}
            free = set(range(GROUP_NUMBERS)) - taken
            pools[group.domain] = sorted(free - seen), sorted(free & seen)
        unseen, given_up = pools[group.domain]
        sender = min(flow.source for flow in allocation.flows_on[group])
        numbers[group] = _take_nearest(unseen or given_up, _home(sender, GROUP_NUMBERS))
    return numbers


def assign_selectors(allocation: Allocation) -> list[SelectorSet]:
    """Live selectors stay where they are safe. A selector is reused only when none is free."""
    # Reach is worked out again, since groups may have grown since a circuit was formed.
    circuits = [
        allocation.rules.circuit(circuit.routes, circuit.selector)
        if any(route.key.destination.kind is AddressKind.GROUP for route in circuit.routes)
        else circuit
        for cluster in allocation.clusters
        for circuit in cluster.circuits
    ]
    book = _SelectorBook(allocation)
    waiting = []
    for circuit in sorted(circuits, key=lambda circuit: -len(circuit.pins)):
        if circuit.selector is None or not book.try_to_enter(circuit, circuit.selector):
            waiting.append(circuit)
    book.enter_new(waiting)
    return circuits


class _SelectorBook:
    def __init__(self, allocation: Allocation) -> None:
        self.rules = allocation.rules
        self.survey = allocation.survey
        self.users: dict[int, list[SelectorSet]] = {}
        # The nodes that a selector is on or reaches; None once a broadcast carries it.
        self.footprints: dict[int, set[str] | None] = {}
        for held in self.survey.held:
            if held.entry.selector < BOUND_SELECTORS:
                self._enter(self._held_circuit(held), held.entry.selector)

    def _held_circuit(self, held: Held) -> SelectorSet:
        circuit = SelectorSet(held.entry.selector)
        circuit.add_pin(held.pin)
        if held.key:
            service = Service.ACKNOWLEDGED if held.entry.output else Service.REQUEST
            route = SendEntry(Flow(held.pin, Terms(b"", service), ()), held.key, (), is_live=True)
            self.rules.extend(circuit, route)
            if held.entry.turnaround:
                circuit.incoming.setdefault(held.pin[0], []).append(route)
        return circuit

    def _enter(self, circuit: SelectorSet, selector: int) -> None:
        circuit.selector = selector
        self.users.setdefault(selector, []).append(circuit)
        footprint = self.footprints.setdefault(selector, set())
        if circuit.broadcasts or footprint is None:
            self.footprints[selector] = None
        else:
            footprint.update(circuit.pins, circuit.incoming)

    def try_to_enter(self, circuit: SelectorSet, selector: int) -> bool:
        if selector in self._reserved(circuit) or not self._is_clear(circuit, selector):
            return False
        self._enter(circuit, selector)
        return True

    def _is_clear(self, circuit: SelectorSet, selector: int) -> bool:
        if selector not in self.users:
            return True
        footprint = self.footprints[selector]
        nodes = (*circuit.pins, *circuit.incoming)
        if footprint is not None and not circuit.broadcasts and footprint.isdisjoint(nodes):
            return True
        as_found = all(route.is_live and route.selector == selector for route in circuit.routes)
        pins = circuit.all_pins()
        return all(
            not any(map(other.has, pins))
            and self.rules.can_share(other, circuit, as_found=as_found)
            for other in self.users[selector]
        )

    def _reserved(self, circuit: SelectorSet) -> Collection[int]:
        """An input listens on both of its node's domains, so the ranges of both count."""
        reserved = self.survey.problem.reserved_selectors
        if not any(reserved.values()):
            return ()
        domains = {domain for node in circuit.pins for domain in self.survey.subnets[node]}
        ranges = [reserved[domain] for domain in domains if reserved.get(domain)]
        return ranges[0] if len(ranges) == 1 else {n for numbers in ranges for n in numbers}

    def enter_new(self, circuits: Iterable[SelectorSet]) -> None:
        seen = {entry.selector for entries in self.survey.entries.values() for entry in entries}
        reserved = self.survey.problem.reserved_selectors.values()
        free = sorted(set(range(BOUND_SELECTORS)).difference(seen, self.users, *reserved))
        for circuit in circuits:
            home = _home(circuit.routes[0].flow.source, BOUND_SELECTORS)
            if free:
                self._enter(circuit, _take_nearest(free, home))
            elif not any(
                self.try_to_enter(circuit, (home + step) % BOUND_SELECTORS)
                for step in range(BOUND_SELECTORS)
            ):
                table = Table("selectors", circuit.routes[0].flow.terms.domain.hex())
                held = len(self._reserved(circuit))
                shortage = Shortage(
                    table, BOUND_SELECTORS + 1, BOUND_SELECTORS, held, circuit.routes
                )
                raise DoesNotFit([shortage])
