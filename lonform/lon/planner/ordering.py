"""Which node must be changed before which, so that nothing is misdelivered in between.

While some nodes are changed and others not, an old entry on one can meet a new entry on another.
Where that would connect what neither the old nor the new network connects, the node with the old
entry goes first. Where that forms a circle, a node gets an early visit that only unbinds.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from lonform.lon.binder.problem import Pin
from lonform.lon.graphs import nx
from lonform.lon.planner.image import Transition, bound_entries
from lonform.lon.planner.writes import Slot
from lonform.lon.wire.tables import (
    BOUND_SELECTORS,
    AddressEntry,
    AddressKind,
    Tables,
    unbound_selector,
)

PREVIOUS = ".previous"


class Visit(NamedTuple):
    name: str
    only_unbinds: bool = False


class Schedule(NamedTuple):
    visits: dict[Visit, list[Visit]]  # in a workable order, each with those that it waits for
    unbind_early: dict[str, list[Slot]]


class _End(NamedTuple):
    pin: Pin
    slot: Slot
    selector: int
    output: bool
    tables: Tables
    address: AddressEntry | None


def schedule(
    transitions: Mapping[str, Transition], allowed: Collection[tuple[Pin, Pin]]
) -> Schedule:
    """`allowed` holds the output and input of every connection that exists before or after."""
    encounters, handovers = list(_encounters(transitions, allowed)), list(_handovers(transitions))
    senders = {name for name, transition in transitions.items() if _starts_sending(transition)}

    def rank(visit: Visit) -> tuple[bool, bool, str]:
        return not visit.only_unbinds, visit.name in senders, visit.name

    if not encounters and not handovers:
        return Schedule({visit: [] for visit in sorted(map(Visit, transitions), key=rank)}, {})
    blocking: nx.DiGraph[str] = nx.DiGraph()
    for stale, other in encounters:
        if not blocking.has_edge(stale.pin[0], other):
            blocking.add_edge(stale.pin[0], other, slots=set())
        blocking[stale.pin[0]][other]["slots"].add(stale.slot)
    circle = {n: i for i, c in enumerate(nx.strongly_connected_components(blocking)) for n in c}

    order: nx.DiGraph[Visit] = nx.DiGraph()
    order.add_nodes_from(map(Visit, transitions))
    early: dict[str, set[Slot]] = {}
    for first, then, edge in blocking.edges(data=True):
        must_split = circle[first] == circle[then] and first > then
        order.add_edge(Visit(first, must_split), Visit(then))
        if must_split:
            early.setdefault(first, set()).update(edge["slots"])
            order.add_edge(Visit(first, True), Visit(first))
    # Two nodes may hold one address for a moment, but only where they swap.
    for leaving, arriving in handovers:
        if not nx.has_path(order, Visit(arriving), Visit(leaving)):
            order.add_edge(Visit(leaving), Visit(arriving))

    visits = nx.lexicographical_topological_sort(order, key=rank)
    return Schedule(
        {visit: sorted(order.predecessors(visit)) for visit in visits},
        {name: sorted(slots) for name, slots in early.items()},
    )


def _starts_sending(transition: Transition) -> bool:
    old, new = transition.old.tables, transition.new.tables
    return any(e.address is not None and e not in old.nvs for e in new.nvs)


def _handovers(transitions: Mapping[str, Transition]) -> Iterator[tuple[str, str]]:
    holders: dict[tuple[bytes, int, int], list[str]] = {}
    for name, transition in transitions.items():
        for entry in transition.old.tables.domains if transition.old.is_configured else ():
            if entry and entry not in transition.new.tables.domains:
                holders.setdefault(entry[:3], []).append(name)
    for name, transition in transitions.items():
        for entry in filter(None, transition.new.tables.domains):
            yield from ((holder, name) for holder in holders.get(entry[:3], ()) if holder != name)


def _encounters(
    transitions: Mapping[str, Transition], allowed: Collection[tuple[Pin, Pin]]
) -> Iterator[tuple[_End, str]]:
    """Old entries, each with a node whose new entries it must not meet."""
    old: dict[int, list[_End]] = {}
    for name, transition in transitions.items():
        for end in _ends(name, transition.old.active_tables):
            old.setdefault(end.selector, []).append(end)
    if not old:
        return
    # A sender that has gone wrong can hit the selector of an NV that is unbound, or about to be.
    with_unbound = max(old) >= BOUND_SELECTORS
    for name, transition in transitions.items():
        unbound = _unbound_ends(name, transition) if with_unbound else ()
        for new in (*_ends(name, transition.new.active_tables), *unbound):
            for stale in old.get(new.selector, ()):
                if stale.output == new.output or stale.pin[0] == name:
                    continue
                pair = (stale.pin, new.pin) if stale.output else (new.pin, stale.pin)
                if pair not in allowed and (_reaches(stale, new) or _reaches(new, stale)):
                    yield stale, name


def _ends(name: str, tables: Tables | None) -> Iterator[_End]:
    if tables is None:
        return
    for table, index, nv, entry in bound_entries(tables):
        has_address = entry.address is not None and entry.address < len(tables.addresses)
        address = tables.addresses[entry.address or 0] if has_address else None
        yield _End((name, nv), (table, index), entry.selector, entry.output, tables, address)


def _unbound_ends(name: str, transition: Transition) -> Iterator[_End]:
    """An NV is released while its node is still at its old address and in its old groups."""
    for tables in filter(None, (transition.old.active_tables, transition.new.active_tables)):
        for nv, entry in enumerate(tables.nvs):
            yield _End((name, nv), ("nvs", nv), unbound_selector(nv), entry.output, tables, None)


def _reaches(sender: _End, receiver: _End) -> bool:
    address = sender.address
    if address is None or address.domain >= len(sender.tables.domains):
        return False
    domain = sender.tables.domains[address.domain]
    for index, own in enumerate(receiver.tables.domains):
        if not (domain and own and own.id == domain.id):
            continue
        if address.kind is AddressKind.NODE:
            is_reached = (own.subnet, own.node) == (address.subnet, address.node)
        elif address.kind is AddressKind.BROADCAST:
            is_reached = address.subnet in (0, own.subnet)
        else:
            is_reached = address.kind is AddressKind.GROUP and any(
                entry.kind is AddressKind.GROUP
                and (entry.domain, entry.group) == (index, address.group)
                for entry in receiver.tables.addresses
            )
        if is_reached:
            return True
    return False
