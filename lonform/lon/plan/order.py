"""Which node must be changed before which, so that nothing is misdelivered in between.

While some nodes are changed and others not, an old entry on one can meet a new entry on another.
Where that would connect what neither the old nor the new network connects, the node with the old
entry goes first. Where that forms a circle, a node gets an early visit that only unbinds.
A stray sender could meet any NV that is released, so it is silenced in a visit before both.
"""

from collections.abc import Collection, Iterator, Mapping
from enum import IntEnum, auto
from typing import NamedTuple

from lonform.engine.graphs import nx
from lonform.lon.binder.problem import NvRef
from lonform.lon.plan.table_writes import Slot, stray_senders
from lonform.lon.state.image import Transition, bound_entries
from lonform.lon.wire.tables import AddressEntry, AddressKind, Tables

PREVIOUS = ".previous"


class Stage(IntEnum):
    SILENCE = auto()
    UNBIND = auto()
    CHANGE = auto()


class Visit(NamedTuple):
    name: str
    stage: Stage = Stage.CHANGE


class Schedule(NamedTuple):
    visits: dict[Visit, list[Visit]]  # in a workable order, each with those that it waits for
    unbind_early: dict[Visit, list[Slot]]


class _End(NamedTuple):
    pin: NvRef
    slot: Slot
    selector: int
    output: bool
    tables: Tables
    address: AddressEntry | None


def schedule(
    transitions: Mapping[str, Transition], allowed: Collection[tuple[NvRef, NvRef]]
) -> Schedule:
    """`allowed` holds the output and input of every connection that exists before or after."""
    encounters, handovers = list(_encounters(transitions, allowed)), list(_handovers(transitions))
    strays = set(_stray_encounters(transitions))
    senders = {name for name, transition in transitions.items() if _starts_sending(transition)}

    def rank(visit: Visit) -> tuple[Stage, bool, str]:
        return visit.stage, visit.name in senders, visit.name

    if not (encounters or handovers or strays):
        return Schedule({visit: [] for visit in sorted(map(Visit, transitions), key=rank)}, {})
    blocking: nx.DiGraph[str] = nx.DiGraph()
    for stale, other in encounters:
        if not blocking.has_edge(stale.pin[0], other):
            blocking.add_edge(stale.pin[0], other, slots=set())
        blocking[stale.pin[0]][other]["slots"].add(stale.slot)
    circle = {n: i for i, c in enumerate(nx.strongly_connected_components(blocking)) for n in c}

    order: nx.DiGraph[Visit] = nx.DiGraph()
    order.add_nodes_from(map(Visit, transitions))
    early: dict[Visit, set[Slot]] = {}
    for first, then, edge in blocking.edges(data=True):
        must_split = circle[first] == circle[then] and first > then
        visit = Visit(first, Stage.UNBIND if must_split else Stage.CHANGE)
        order.add_edge(visit, Visit(then))
        if must_split:
            early.setdefault(visit, set()).update(edge["slots"])
            order.add_edge(visit, Visit(first))
    first_visits = {visit.name: visit for visit in (*map(Visit, transitions), *early)}
    order.add_edges_from(
        (Visit(sender, Stage.SILENCE), first_visits[name])
        for sender, reached in strays
        for name in (sender, reached)
    )
    # Two nodes may hold one address for a moment, but only where they swap.
    for leaving, arriving in handovers:
        if not nx.has_path(order, Visit(arriving), Visit(leaving)):
            order.add_edge(Visit(leaving), Visit(arriving))

    visits = nx.lexicographical_topological_sort(order, key=rank)
    return Schedule(
        {visit: sorted(order.predecessors(visit)) for visit in visits},
        {visit: sorted(slots) for visit, slots in early.items()},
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
    transitions: Mapping[str, Transition], allowed: Collection[tuple[NvRef, NvRef]]
) -> Iterator[tuple[_End, str]]:
    """Old entries, each with a node whose new entries it must not meet."""
    old: dict[int, list[_End]] = {}
    for name, transition in transitions.items():
        for end in _ends(name, transition.old.active_tables):
            old.setdefault(end.selector, []).append(end)
    if not old:
        return
    for name, transition in transitions.items():
        for new in _ends(name, transition.new.active_tables):
            for stale in old.get(new.selector, ()):
                if stale.output == new.output or stale.pin[0] == name:
                    continue
                pair = (stale.pin, new.pin) if stale.output else (new.pin, stale.pin)
                if pair not in allowed and (
                    _reaches(stale, new.tables) or _reaches(new, stale.tables)
                ):
                    yield stale, name


def _stray_encounters(transitions: Mapping[str, Transition]) -> Iterator[tuple[str, str]]:
    """Nodes with a stray sender, each with a node that it reaches before or after its change."""
    for name, transition in transitions.items():
        strays = stray_senders(transition.old.tables, transition.new.tables)
        ends = _ends(name, transition.old.active_tables) if strays else ()
        for stray in (end for end in ends if end.slot in strays):
            for other, change in transitions.items():
                states = filter(None, (change.old.active_tables, change.new.active_tables))
                if other != name and any(_reaches(stray, tables) for tables in states):
                    yield name, other


def _ends(name: str, tables: Tables | None) -> Iterator[_End]:
    if tables is None:
        return
    for table, index, nv, entry in bound_entries(tables):
        has_address = entry.address is not None and entry.address < len(tables.addresses)
        address = tables.addresses[entry.address or 0] if has_address else None
        yield _End((name, nv), (table, index), entry.selector, entry.output, tables, address)


def _reaches(sender: _End, receiver: Tables) -> bool:
    address = sender.address
    if address is None or address.domain >= len(sender.tables.domains):
        return False
    domain = sender.tables.domains[address.domain]
    for index, own in enumerate(receiver.domains):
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
                for entry in receiver.addresses
            )
        if is_reached:
            return True
    return False
