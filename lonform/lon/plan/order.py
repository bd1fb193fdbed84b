"""In which order the devices are visited, so that no rule is broken in between.

While some nodes are changed and others not, an old entry on one can meet a new entry on another.
Where that would connect what neither the old nor the new network connects, the node with the old
entry goes first. An address is left before it is taken. A router opens before anything behind it
changes, and narrows when all is done.

Most nodes get one visit. These get an earlier one as well:

    SILENCE   it sends with the selector of an unbound NV, so any NV that is released could match
    PREPARE   a bound NV of it is retyped, or it has work that needs it online before it stops
    VACATE    a router needs its address, or it swaps addresses with other nodes
    UNBIND    it and other nodes would each have to go first

A node that is not running yet cannot be prepared, and gets a later visit instead:

    BIND      its retyped NVs, which it has left unbound until they had their types
"""

from collections.abc import Collection, Iterable, Mapping
from enum import IntEnum, auto
from itertools import pairwise
from typing import NamedTuple

from lonform.engine.graphs import nx
from lonform.lon.binder.problem import NvRef
from lonform.lon.features.goal import Goal, NodeUpdate
from lonform.lon.plan.encounters import encounters, stray_encounters
from lonform.lon.plan.tag_order import tag_precedences
from lonform.lon.state.image import Slot, bound_entries
from lonform.lon.state.observed import NodeAddress
from lonform.lon.steps import ChangeProgram, WriteDomain
from lonform.lon.verifier.tables import Pair
from lonform.lon.verifier.wiring import Cause, Wiring


class Stage(IntEnum):
    SILENCE = auto()
    PREPARE = auto()
    VACATE = auto()
    OPEN = auto()  # a router's
    UNBIND = auto()
    CHANGE = auto()
    BIND = auto()
    CONFIRM = auto()  # late, so that no node's wait for its storage holds up another's visit
    FINISH = auto()  # a router's


_NODE_STAGES = [stage for stage in Stage if stage not in (Stage.OPEN, Stage.FINISH)]


class Visit(NamedTuple):
    name: str
    stage: Stage = Stage.CHANGE


class Order(NamedTuple):
    visits: dict[Visit, list[Visit]]  # in a workable order, each with those that it waits for
    releases: dict[Visit, list[Slot]]  # what an early visit unbinds, or a late one binds


def order_visits(goal: Goal, before: Wiring) -> Order:
    updates = {name: update for name, update in goal.nodes.items() if update.has_steps}
    if not updates and not goal.routers:
        return Order({}, {})
    graph: nx.DiGraph[Visit] = nx.DiGraph()
    graph.add_edges_from((Visit(name), Visit(name, Stage.CONFIRM)) for name in updates)
    releases = _order_types_first(graph, updates, goal, before)
    late = _retyped_late(graph, updates, goal)
    releases |= _bind_last(graph, updates, late)
    outdated = _outdated(updates, goal, before, late)
    releases |= _order_old_before_new(graph, updates, _may_meet(goal, before), outdated)
    _vacate_for_routers(graph, updates, goal)
    _chain(graph)
    _order_handovers(graph, updates)
    _order_tags(graph, updates, releases)
    _silence_strays(graph, updates)
    _chain(graph)
    _order_routers(graph, updates, goal, before)
    senders = {name for name, update in updates.items() if _starts_sending(update)}
    outwards = {update.router.name: place for place, update in enumerate(goal.routers)}

    def rank(visit: Visit) -> tuple[Stage, int, str]:
        is_router = visit.stage in (Stage.OPEN, Stage.FINISH)
        return visit.stage, outwards[visit.name] if is_router else visit.name in senders, visit.name

    visits = nx.lexicographical_topological_sort(graph, key=rank)
    return Order({visit: sorted(graph.predecessors(visit)) for visit in visits}, releases)


def _may_meet(goal: Goal, before: Wiring) -> set[Pair]:
    """The pairs that an old entry and a new one may form: the goal's, and most live ones.

    A live pair is left out if a new program, application or dynamic NV gives one of its ends
    another meaning, which is never so for a kept one. So is a pair into a hidden input: the tables
    connect it, yet a write could uncover it too soon.
    """
    hidden = {p for p, b in before.blocked.items() if b.cause is Cause.HIDDEN}
    hidden -= {pair for pair in hidden if pair[1] in goal.intent.kept}
    changing = {
        n: u for n, u in goal.nodes.items() if u.is_reloaded or u.work.retyped or u.work.redefined
    }

    def changes_meaning(nv: NvRef) -> bool:
        update = changing.get(nv[0])
        is_new = update and (
            update.is_reloaded or nv[1] in update.work.retyped or nv[1] in update.work.redefined
        )
        return bool(is_new) and not _is_not_ours(nv, goal)

    def lasting(pairs: Iterable[Pair]) -> set[Pair]:
        return {pair for pair in pairs if not (changing and any(map(changes_meaning, pair)))}

    live = lasting(before.pairs - hidden)
    inherited = lasting(map(before.state.inherited, live if before.state.heirs else ()))
    return {*goal.intent.allowed, *inherited}.difference(goal.intent.postponed) | live


def _order_old_before_new(
    graph: "nx.DiGraph[Visit]",
    updates: Mapping[str, NodeUpdate],
    allowed: Collection[Pair],
    outdated: Collection[NvRef],
) -> dict[Visit, list[Slot]]:
    blocking: nx.DiGraph[str] = nx.DiGraph()
    for stale, other in encounters(updates, allowed, outdated):
        if not blocking.has_edge(stale.nv[0], other):
            blocking.add_edge(stale.nv[0], other, slots=set())
        blocking[stale.nv[0]][other]["slots"].add(stale.slot)
    circle = {n: i for i, c in enumerate(nx.strongly_connected_components(blocking)) for n in c}
    early: dict[Visit, set[Slot]] = {}
    for first, then, edge in blocking.edges(data=True):
        must_split = circle[first] == circle[then] and first > then
        visit = Visit(first, Stage.UNBIND if must_split else Stage.CHANGE)
        graph.add_edge(visit, Visit(then))
        if must_split:
            early.setdefault(visit, set()).update(edge["slots"])
    return {visit: sorted(slots) for visit, slots in early.items()}


def _order_types_first(
    graph: "nx.DiGraph[Visit]", updates: Mapping[str, NodeUpdate], goal: Goal, before: Wiring
) -> dict[Visit, list[Slot]]:
    """An NV is unbound while its type changes, and no peer changes until that has succeeded."""
    releases = {}
    touching = _pairs_at_retyped_nvs(updates, goal, before)
    for name, update in updates.items():
        retyped = update.work.retyped
        if not ((update.work.online or retyped) and update.old.online):
            continue
        pairs = touching.get(name, [])
        in_use = {(name, index): new for index, (old, new) in retyped.items() if old is not None}
        is_at_risk = any(
            nv in in_use and (in_use[nv] is not None or pair not in before.pairs)
            for pair in pairs
            for nv in pair
        )
        has_program = any(isinstance(s.operation, ChangeProgram) for s in update.work.online)
        can_go_first = has_program or (goal.runs(update.old) and not update.is_reloaded)
        if (is_at_risk and can_go_first) or (update.work.online and not goal.runs(update.new)):
            visit = Visit(name, Stage.PREPARE)
            graph.add_node(visit)
            graph.add_edges_from(
                (visit, Visit(nv[0])) for pair in pairs for nv in pair if nv[0] in updates
            )
            releases[visit] = [
                (table, index)
                for table, index, nv, _ in bound_entries(update.old.tables)
                if retyped.get(nv, (None, None))[1] is not None
                and not _is_not_ours((name, nv), goal)
            ]
    return releases


def _pairs_at_retyped_nvs(
    updates: Mapping[str, NodeUpdate], goal: Goal, before: Wiring
) -> dict[str, list[Pair]]:
    """Live or allowed, by the node that has the retyped NV."""
    retyped = {(name, index) for name, update in updates.items() for index in update.work.retyped}
    pairs: dict[str, list[Pair]] = {}
    for pair in (*before.pairs, *goal.intent.allowed) if retyped else ():
        for name, _ in retyped.intersection(pair):
            pairs.setdefault(name, []).append(pair)
    return pairs


def _retyped_late(
    graph: "nx.DiGraph[Visit]", updates: Mapping[str, NodeUpdate], goal: Goal
) -> set[NvRef]:
    """The NVs in use that are retyped in their node's main visit, and may be unbound for it."""
    return {
        (name, index)
        for name, update in updates.items()
        if update.work.retyped and Visit(name, Stage.PREPARE) not in graph
        for index, types in update.work.retyped.items()
        if None not in types
        if not (_is_not_ours((name, index), goal) and _stays_bound(update, index))
    }


def _stays_bound(update: NodeUpdate, index: int) -> bool:
    if update.is_reloaded or not update.old.is_configured:
        return False
    lasting = set(bound_entries(update.old.tables)).intersection(bound_entries(update.new.tables))
    return any(nv == index for _, _, nv, _ in lasting)


def _bind_last(
    graph: "nx.DiGraph[Visit]", updates: Mapping[str, NodeUpdate], late: Collection[NvRef]
) -> dict[Visit, list[Slot]]:
    """Also on a new node, whose application may refuse a type once it starts."""
    withheld = {}
    for name in sorted({name for name, _ in late}):
        update = updates[name]
        slots = [(t, i) for t, i, nv, _ in bound_entries(update.new.tables) if (name, nv) in late]
        if slots and update.new.is_configured:
            withheld[Visit(name, Stage.BIND)] = slots
            nx.add_path(graph, [Visit(name), Visit(name, Stage.BIND), Visit(name, Stage.CONFIRM)])
    return withheld


def _outdated(
    updates: Mapping[str, NodeUpdate], goal: Goal, before: Wiring, late: Collection[NvRef]
) -> set[NvRef]:
    """The NVs that still have another type when their node's main visit begins.

    Their old entries may meet no new one, not even for a connection that stays.
    """
    retyped = {(name, index) for name, u in updates.items() for index in u.work.retyped}
    reloaded = {name for name, update in updates.items() if update.is_reloaded}
    pairs = goal.intent.allowed if retyped and reloaded else ()
    peers = {nv for pair in pairs if retyped.intersection(pair) for nv in pair if nv[0] in reloaded}
    lost = {(name, index) for name in reloaded for index in before.state.nodes[name].nv_types}
    slots = {(name, index) for name, u in updates.items() for index in u.work.redefined}
    return {nv for nv in (*late, *peers, *lost, *slots) if not _is_not_ours(nv, goal)}


def _is_not_ours(nv: NvRef, goal: Goal) -> bool:
    return nv in goal.intent.kept or nv in goal.intent.held


def _vacate_for_routers(
    graph: "nx.DiGraph[Visit]", updates: Mapping[str, NodeUpdate], goal: Goal
) -> None:
    leaving = _leaving(updates) if goal.routers else {}
    for update in goal.routers:
        for step in update.opening:
            if isinstance(step.operation, WriteDomain) and step.operation.entry:
                for name in leaving.get(step.operation.entry[:3], ()):
                    graph.add_edge(Visit(name, Stage.VACATE), Visit(update.router.name, Stage.OPEN))


def _order_handovers(graph: "nx.DiGraph[Visit]", updates: Mapping[str, NodeUpdate]) -> None:
    leaving = _leaving(updates)
    for name, update in updates.items() if leaving else ():
        for holder in (h for address in update.new.addresses for h in leaving.get(address, ())):
            is_swap = nx.has_path(graph, Visit(name), Visit(holder))
            if holder != name:
                graph.add_edge(
                    Visit(holder, Stage.VACATE if is_swap else Stage.CHANGE), Visit(name)
                )


def _order_tags(
    graph: "nx.DiGraph[Visit]", updates: Mapping[str, NodeUpdate], releases: dict[Visit, list[Slot]]
) -> None:
    for first, then, slots in tag_precedences(updates):
        visit = Visit(first)
        if nx.has_path(graph, Visit(then), visit):
            visit = Visit(first, Stage.UNBIND if slots else Stage.VACATE)
            releases[visit] = sorted({*releases.get(visit, ()), *slots})
        graph.add_edge(visit, Visit(then))


def _silence_strays(graph: "nx.DiGraph[Visit]", updates: Mapping[str, NodeUpdate]) -> None:
    for sender, reached in sorted(set(stray_encounters(updates))):
        for name in (sender, reached):
            first = next(visit for visit in _visits_of(graph, name) if visit.stage > Stage.SILENCE)
            graph.add_edge(Visit(sender, Stage.SILENCE), first)


def _chain(graph: "nx.DiGraph[Visit]") -> None:
    """A node's own visits follow one another."""
    for name in {
        visit.name
        for visit in graph
        if visit.stage < Stage.CHANGE and visit.stage is not Stage.OPEN
    }:
        graph.add_edges_from(pairwise(_visits_of(graph, name)))


def _order_routers(
    graph: "nx.DiGraph[Visit]", updates: Mapping[str, NodeUpdate], goal: Goal, before: Wiring
) -> None:
    """Nobody talks through a router while it is being set up."""
    opened = {update.router.name for update in goal.routers if update.opening}
    visits = {name: _visits_of(graph, name) for name in updates} if opened else {}
    on_channel: dict[str | None, list[str]] = {}
    arriving: dict[NodeAddress, list[str]] = {}
    for name in visits:
        on_channel.setdefault(before.state.nodes[name].channel, []).append(name)
        for address in updates[name].new.addresses:
            arriving.setdefault(address, []).append(name)
    for update in goal.routers:
        router = update.router
        opening, closing = Visit(router.name, Stage.OPEN), Visit(router.name, Stage.FINISH)
        earlier = [Visit(name, Stage.OPEN) for name in router.upstream if name in opened]
        if update.opening:
            graph.add_node(opening)
            graph.add_edges_from((visit, opening) for visit in earlier)
            sides = before.state.routers[router.name].values()
            affected = visits.keys() & update.before_nodes
            affected.update(n for channel in router.far.hears for n in on_channel.get(channel, ()))
            affected.update(n for s in sides for a in s.addresses for n in arriving.get(a, ()))
            graph.add_edges_from(
                (opening, visit) if visit.stage > Stage.OPEN else (visit, opening)
                for name in affected
                for visit in visits[name]
            )
        if update.closing:
            graph.add_node(closing)
            earlier += [opening] if update.opening else []
            earlier += [
                Visit(name, Stage.CONFIRM) for name in update.after_nodes if name in updates
            ]
            graph.add_edges_from((visit, closing) for visit in earlier)


def _visits_of(graph: "nx.DiGraph[Visit]", name: str) -> list[Visit]:
    return [visit for stage in _NODE_STAGES if (visit := Visit(name, stage)) in graph]


def _starts_sending(update: NodeUpdate) -> bool:
    old, new = update.old.tables, update.new.tables
    return any(e.address is not None and e not in old.nvs for e in new.nvs)


def _leaving(updates: Mapping[str, NodeUpdate]) -> dict[NodeAddress, list[str]]:
    """The nodes that give up each address."""
    holders: dict[NodeAddress, list[str]] = {}
    for name, update in updates.items():
        for address in update.old.addresses:
            if address not in update.new.addresses:
                holders.setdefault(address, []).append(name)
    return holders
