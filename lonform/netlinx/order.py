"""An order of edits in which no state along the way has a new routing loop.

Direct mode and removals cannot close a loop, so they come first. System numbers follow, so that
no two masters with one number are joined. Normal mode and additions come last: each state among
them is then a part of the final one, and has no loop if that has none.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import networkx as nx
from networkx.utils import UnionFind

from lonform.netlinx.edits import AddUrl, Edit, RemoveUrl, Renumber, SetMode
from lonform.netlinx.live import LiveNetwork
from lonform.netlinx.model import MAX_SYSTEM, RouteMode
from lonform.netlinx.routing import Graph, Topology, blocks_of

Ends = tuple[str, str]


def _is_mode(edit: Edit, mode: RouteMode) -> bool:
    return isinstance(edit, SetMode) and edit.mode == mode


def _groups(graph: Graph) -> dict[str, set[str]]:
    return {name: group for group in nx.connected_components(graph) for name in group}


def prerequisites(
    edits: list[Edit], live: LiveNetwork, links: list[Ends]
) -> dict[Edit, list[Edit]]:
    """What each edit has to wait for, given the links that there are now."""
    now = Topology([], links, live.names).graph
    needs = _loop_prerequisites(edits, now)
    groups = _groups(now)
    renumbers = {edit.master: edit for edit in edits if isinstance(edit, Renumber)}
    for edit in edits:
        if isinstance(edit, AddUrl):
            joined = groups[edit.master] | groups.get(edit.peer, set())
            needs[edit] += [renumbers[name] for name in sorted(joined & renumbers.keys())]
        elif isinstance(edit, Renumber):
            others = groups[edit.master] - {edit.master}
            holders = [n for n, s in live.states.items() if n in others and s.system == edit.system]
            rivals = [r for n, r in renumbers.items() if n in others and r.system == edit.system]
            if holders or rivals:
                needs[edit] += [renumbers[name] for name in holders if name in renumbers]
                needs[edit] += [
                    each
                    for each in edits
                    if isinstance(each, RemoveUrl) and each.master in groups[edit.master]
                ]
    return needs


def _loop_prerequisites(edits: list[Edit], now: Graph) -> dict[Edit, list[Edit]]:
    """Any ring lies within one biconnected block of the old and the new links taken together."""
    union = now.copy()
    union.add_edges_from((e.master, e.peer) for e in edits if isinstance(e, AddUrl))
    blocks = blocks_of(union)

    def touched(edit: Edit) -> Iterator[int]:
        for number, block in enumerate(blocks):
            if isinstance(edit, AddUrl | RemoveUrl):
                if {edit.master, edit.peer} <= block:
                    yield number
            elif edit.master in block and len(block) > 2:
                yield number

    opening = defaultdict(list)
    for edit in edits:
        if isinstance(edit, RemoveUrl) or _is_mode(edit, RouteMode.DIRECT):
            for number in touched(edit):
                opening[number].append(edit)
    return {
        edit: [first for number in touched(edit) for first in opening[number]]
        if isinstance(edit, AddUrl) or _is_mode(edit, RouteMode.NORMAL)
        else []
        for edit in edits
    }


@dataclass
class Schedule:
    needs: dict[Edit, list[Edit]] = field(default_factory=dict)  # in the order to run
    withheld: dict[Edit, str] = field(default_factory=dict)  # with the harm that it would do


def schedule(
    needs: dict[Edit, list[Edit]], live: LiveNetwork, links: list[Ends]
) -> tuple[Schedule, Topology]:
    """Plays the edits on a model of the network, and holds back each one that would harm it."""
    rehearsal = _Rehearsal(needs, live, links)
    return rehearsal.run(), rehearsal.topology()


class _Rehearsal:
    def __init__(self, needs: dict[Edit, list[Edit]], live: LiveNetwork, links: list[Ends]) -> None:
        self.needs = needs
        self.live = live
        self.links = Counter(links)
        self.relays = set(live.relays)
        self.numbers = {name: state.system for name, state in live.states.items()}
        self.result = Schedule()

    def topology(self) -> Topology:
        return Topology(self.relays, self.links.elements(), self.live.names)

    def run(self) -> Schedule:
        for edit in self.needs:
            if _is_mode(edit, RouteMode.DIRECT):
                self.relays.discard(edit.master)
                self._accept(edit)
        for edit in self.needs:
            if isinstance(edit, RemoveUrl):
                self.links[edit.master, edit.peer] -= edit.copies
                self._accept(edit)
        graph = self.topology().graph
        self._renumber([edit for edit in self.needs if isinstance(edit, Renumber)], _groups(graph))
        relaying: UnionFind[str] = UnionFind()
        for ends in graph.edges:
            if self.relays.issuperset(ends):
                relaying.union(*ends)
        for edit in self.needs:
            if _is_mode(edit, RouteMode.NORMAL):
                self._start_relaying(edit, graph, relaying)
        groups = _groups(graph)
        for edit in self.needs:
            if isinstance(edit, AddUrl):
                self._add(edit, graph, relaying, groups)
        return self.result

    def _accept(self, edit: Edit, also: Iterable[Edit] = ()) -> None:
        wanted = [*self.needs.get(edit, []), *also]
        self.result.needs[edit] = [each for each in wanted if each in self.result.needs]

    def _renumber(self, waiting: list[Renumber], groups: dict[str, set[str]]) -> None:
        """One reboot at a time, and never onto a number that a linked master still has."""
        previous: list[Edit] = []
        removals = [edit for edit in self.needs if isinstance(edit, RemoveUrl)]
        while waiting:
            moving = {edit.master for edit in waiting}
            holders = {edit: self._holders(edit, groups[edit.master]) for edit in waiting}
            edit = min(waiting, key=lambda e: (bool(holders[e]), set(holders[e]) <= moving))
            if not set(holders[edit]) <= moving:
                self.result.withheld[edit] = f"{holders[edit][0]} has that system number"
                waiting.remove(edit)
                continue
            if holders[edit]:  # they all wait for each other: one steps aside
                edit = Renumber(holders[edit][0], self._spare_number(waiting))
            else:
                waiting.remove(edit)
            self.numbers[edit.master] = edit.system
            # Its links are counted before and after the reboot, so none may go meanwhile.
            self._accept(
                edit, previous + [r for r in removals if edit.master in (r.master, r.peer)]
            )
            previous = [edit]

    def _holders(self, edit: Renumber, group: set[str]) -> list[str]:
        holders = sorted(n for n in group - {edit.master} if self.numbers.get(n) == edit.system)
        declared = {state.system for state in self.live.states.values()}
        routes = self.live.states[edit.master].routes
        is_routed = any(route.system == edit.system and route.is_alive for route in routes)
        if is_routed and edit.system not in declared and group - self.live.states.keys():
            holders.append("a linked master that was not read")
        return holders

    def _spare_number(self, waiting: list[Renumber]) -> int:
        taken = {*self.numbers.values(), *(edit.system for edit in waiting)}
        taken |= {route.system for state in self.live.states.values() for route in state.routes}
        return next(number for number in range(MAX_SYSTEM, 0, -1) if number not in taken)

    def _start_relaying(self, edit: Edit, graph: Graph, relaying: "UnionFind[str]") -> None:
        peers = [peer for peer in graph[edit.master] if peer in self.relays]
        if len({relaying[peer] for peer in peers}) < len(peers):
            self.result.withheld[edit] = "normal mode would close a routing loop"
            return
        self.relays.add(edit.master)
        relaying.union(edit.master, *peers)
        self._accept(edit)

    def _add(
        self, edit: AddUrl, graph: Graph, relaying: "UnionFind[str]", groups: dict[str, set[str]]
    ) -> None:
        ends = (edit.master, edit.peer)
        near, far = (groups.get(end, {end}) for end in ends)
        both_relay = self.relays.issuperset(ends)
        if graph.has_edge(*ends):
            harm = f"{edit.master} and {edit.peer} stay linked by another entry"
        elif both_relay and relaying[edit.master] == relaying[edit.peer]:
            harm = "this link would close a routing loop"
        else:
            harm = "" if near is far else self._clash(near, far)
        if harm:
            self.result.withheld[edit] = harm
            return
        graph.add_edge(*ends)
        self.links[ends] += 1
        if near is not far:
            groups.update(dict.fromkeys(near | far, near | far))
        if both_relay:
            relaying.union(*ends)
        self._accept(edit)

    def _clash(self, near: set[str], far: set[str]) -> str:
        by_number = {self.numbers[name]: name for name in sorted(near & self.numbers.keys())}
        for name in sorted(far & self.numbers.keys()):
            if twin := by_number.get(self.numbers[name]):
                return (
                    f"it would join {twin} and {name}, which are both system {self.numbers[name]}"
                )
        return ""
