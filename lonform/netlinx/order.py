"""An order of edits in which no state along the way has a new routing loop.

Direct mode and removals cannot close a loop, so they come first. System numbers follow, so that
no two masters with one number are joined. Normal mode and additions come last: each state among
them is then a part of the final one, and has no loop if that has none.

An edit waits only for those that it needs. That leaves `trials` free to put the others first.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from networkx.utils import UnionFind

from lonform.engine.graphs import nx
from lonform.netlinx.design import Ends
from lonform.netlinx.edits import AddUrl, Edit, RemoveUrl, Renumber, SetMode
from lonform.netlinx.live import LiveNetwork
from lonform.netlinx.model import MAX_SYSTEM, RouteMode
from lonform.netlinx.routing import Graph, Topology, blocks_of
from lonform.netlinx.unseen import Unseen

Groups = dict[str, set[str]]  # for each master, all that links join it to


def _is_mode(edit: Edit, mode: RouteMode) -> bool:
    return isinstance(edit, SetMode) and edit.mode == mode


def _groups(graph: Graph) -> Groups:
    return {name: group for group in nx.connected_components(graph) for name in group}


def prerequisites(
    edits: list[Edit], live: LiveNetwork, links: list[Ends]
) -> dict[Edit, list[Edit]]:
    """What each edit has to wait for, given the links that there are now."""
    now = Topology([], links, live.names).graph
    starting = {edit.master for edit in edits if _is_mode(edit, RouteMode.NORMAL)}
    needs = _loop_prerequisites(edits, now, live.states.keys() - live.relays - starting)
    for addition, removals in _room_prerequisites(edits, live):
        needs[addition] += removals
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


def _loop_prerequisites(edits: list[Edit], now: Graph, direct: set[str]) -> dict[Edit, list[Edit]]:
    """Any ring lies within one biconnected block of the old and the new links taken together.

    A ring through a master that is `direct` from start to end is no loop. Each link of such a
    master is a block of its own, since a second entry for it would still double it.
    """
    union = now.copy()
    union.add_edges_from((e.master, e.peer) for e in edits if isinstance(e, AddUrl))
    blocks = [set(ends) for ends in union.edges if not direct.isdisjoint(ends)]
    union.remove_nodes_from(direct)
    blocks += blocks_of(union)
    blocks_at = defaultdict(list)
    for number, block in enumerate(blocks):
        for name in block:
            blocks_at[name].append(number)

    def touched(edit: Edit) -> Iterator[int]:
        for number in blocks_at[edit.master]:
            is_link = isinstance(edit, AddUrl | RemoveUrl) and edit.peer in blocks[number]
            if is_link or (isinstance(edit, SetMode) and len(blocks[number]) > 2):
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


def _room_prerequisites(edits: list[Edit], live: LiveNetwork) -> Iterator[tuple[Edit, list[Edit]]]:
    """Where old and new links together are too many for a master, the old ones go first."""
    additions = [edit for edit in edits if isinstance(edit, AddUrl)]
    removals: dict[str, list[Edit]] = defaultdict(list)
    for edit in edits:
        if isinstance(edit, RemoveUrl):
            for name in dict.fromkeys((edit.master, edit.peer)):
                removals[name].append(edit)
    for name in filter(removals.__contains__, live.names):
        new = [edit for edit in additions if name in (edit.master, edit.peer)]
        if not live.has_room(name, sum(edit.master == name for edit in new), len(new)):
            yield from ((edit, removals[name]) for edit in new)


@dataclass
class Schedule:
    needs: dict[Edit, list[Edit]] = field(default_factory=dict)  # in the order to run
    withheld: dict[Edit, str] = field(default_factory=dict)  # with the harm that it would do
    relays: set[str] = field(default_factory=set)  # the masters in normal mode afterwards
    # Needs that could be turned round: the two edits only must not run at the same time.
    either_order: dict[Edit, list[RemoveUrl]] = field(default_factory=dict)


def schedule(
    needs: dict[Edit, list[Edit]], renewals: list[AddUrl], live: LiveNetwork, unseen: Unseen
) -> Schedule:
    """Plays the edits on a model of the network, and holds back each one that would harm it.

    Each of the `renewals` is made if its master reboots. The model keeps all temporary entries,
    since a program may add them again.
    """
    result = _Rehearsal(needs, live, unseen).run(renewals)
    rebooted = {edit.master for edit in result.needs if isinstance(edit, Renumber)}
    stranded: dict[Edit, str] = {
        edit: harm
        for edit, harm in result.withheld.items()
        if isinstance(edit, Renumber) and edit.master in rebooted
    }
    if stranded:  # a master would step aside to a spare number, and never leave it
        rest = {edit: first for edit, first in needs.items() if edit not in stranded}
        result = schedule(rest, renewals, live, unseen)
        result.withheld |= stranded
    return result


class _Rehearsal:
    def __init__(self, needs: dict[Edit, list[Edit]], live: LiveNetwork, unseen: Unseen) -> None:
        self.needs = needs
        self.live = live
        self.unseen = unseen
        self.links = Counter(live.listed + live.unlisted + unseen.links)
        self.result = Schedule(relays=set(live.relays))
        self.relays = self.result.relays
        self.numbers = {name: state.system for name, state in live.states.items()}
        self.removals = [edit for edit in needs if isinstance(edit, RemoveUrl)]

    def _graph(self) -> Graph:
        return Topology([], self.links.elements(), self.live.names).graph

    def run(self, renewals: list[AddUrl]) -> Schedule:
        start = self._graph()
        for edit in self.needs:
            if _is_mode(edit, RouteMode.DIRECT):
                self.relays.discard(edit.master)
                self._accept(edit)
        for edit in self.removals:
            self.links[edit.master, edit.peer] -= edit.copies
            self._accept(edit)
        graph = self._graph()
        self._renumber(_groups(start), _groups(graph))
        self._renew(renewals)
        relaying: UnionFind[str] = UnionFind()
        for ends in graph.edges:
            if self.relays.issuperset(ends):
                relaying.union(*ends)
        for edit in self.needs:
            if _is_mode(edit, RouteMode.NORMAL):
                self._start_relaying(edit, graph, relaying)
        # A doubtful link may bring two equal numbers together, or only seem to have done so.
        groupings = [_groups(graph), _groups(nx.restricted_view(graph, [], self.unseen.doubtful))]
        additions = [edit for edit in self.needs if isinstance(edit, AddUrl)]
        safe = [edit for edit in additions if self._add(edit, graph, relaying, groupings)]
        self._accept_additions(safe, _groups(nx.compose(start, graph)))
        return self.result

    def _accept(self, edit: Edit, also: Iterable[Edit] = ()) -> None:
        wanted = [*self.needs.get(edit, []), *also]
        if isinstance(edit, AddUrl):
            edit = replace(edit, peer_system=self.numbers.get(edit.peer))
        self.result.needs[edit] = [each for each in wanted if each in self.result.needs]

    def _may_have(self, name: str) -> set[int]:
        return (
            {self.numbers[name]} if name in self.numbers else self.unseen.numbers.get(name, set())
        )

    def _renumber(self, start: Groups, groups: Groups) -> None:
        """One reboot at a time, and never onto a number that a linked master still has."""
        waiting = [edit for edit in self.needs if isinstance(edit, Renumber)]
        previous: list[Edit] = []
        while waiting:
            moving = {edit.master for edit in waiting}
            holders = {edit: self._holders(edit, groups[edit.master]) for edit in waiting}
            edit = min(waiting, key=lambda e: (bool(holders[e]), set(holders[e]) <= moving))
            if staying := [name for name in holders[edit] if name not in moving]:
                self.result.withheld[edit] = self._why_taken(staying[0])
                waiting.remove(edit)
                continue
            if holders[edit]:  # they all wait for each other: one steps aside
                edit = Renumber(holders[edit][0], self._spare_number(waiting))
            else:
                waiting.remove(edit)
            self.numbers[edit.master] = edit.system
            # Its links are counted before and after the reboot, so none may go meanwhile.
            first = [r for r in self.removals if edit.master in (r.master, r.peer)]
            if self._holders(edit, start[edit.master]):  # a removal parts the two
                first += [r for r in self.removals if r.master in start[edit.master]]
            else:
                self.result.either_order[edit] = first
            self._accept(edit, previous + first)
            previous = [edit]

    def _holders(self, edit: Renumber, group: set[str]) -> list[str]:
        return sorted(
            name
            for name in group - {edit.master}
            if edit.system in self._may_have(name) or name in self.unseen.unnumbered
        )

    def _why_taken(self, holder: str) -> str:
        if holder in self.numbers:
            return f"{holder} has that system number"
        if holder in self.unseen.unnumbered:
            return (
                f"{holder} is silent, and may have that system number. If it is gone for good, "
                "take it out of the manifest"
            )
        return f"{holder} was not read, and it or a master behind it may have that system number"

    def _spare_number(self, waiting: list[Renumber]) -> int:
        taken = {*self.numbers.values(), *(edit.system for edit in waiting)}
        taken |= {route.system for state in self.live.states.values() for route in state.routes}
        taken = taken.union(*self.unseen.numbers.values())
        return next(number for number in range(MAX_SYSTEM, 0, -1) if number not in taken)

    def _renew(self, renewals: list[AddUrl]) -> None:
        reboots = {edit.master: edit for edit in self.result.needs if isinstance(edit, Renumber)}
        for edit in renewals:
            if edit.master in reboots:
                self._accept(edit, [reboots[n] for n in (edit.master, edit.peer) if n in reboots])

    def _start_relaying(self, edit: Edit, graph: Graph, relaying: "UnionFind[str]") -> None:
        peers = [peer for peer in graph[edit.master] if peer in self.relays]
        if len({relaying[peer] for peer in peers}) < len(peers):
            self.result.withheld[edit] = "normal mode would close a routing loop"
            return
        self.relays.add(edit.master)
        relaying.union(edit.master, *peers)
        self._accept(edit)

    def _add(
        self, edit: AddUrl, graph: Graph, relaying: "UnionFind[str]", groupings: list[Groups]
    ) -> bool:
        ends = (edit.master, edit.peer)
        sides = [[groups.get(end, {end}) for end in ends] for groups in groupings]
        both_relay = self.relays.issuperset(ends)
        if edit.master == edit.peer:
            harm = f"{edit.master} would dial itself"
        elif graph.has_edge(*ends):
            harm = f"{edit.master} and {edit.peer} stay linked by another entry"
        elif both_relay and relaying[edit.master] == relaying[edit.peer]:
            harm = "this link would close a routing loop"
        else:
            harm = next(filter(None, (self._clash(*each) for each in sides)), "")
        if harm:
            self.result.withheld[edit] = harm
            return False
        graph.add_edge(*ends)
        for groups, (near, far) in zip(groupings, sides, strict=True):
            if near is not far:
                groups.update(dict.fromkeys(near | far, near | far))
        if both_relay:
            relaying.union(*ends)
        return True

    def _clash(self, near: set[str], far: set[str]) -> str:
        if near is far:
            return ""
        by_number = {number: name for name in sorted(near) for number in self._may_have(name)}
        for name in sorted(far):
            for number in sorted(self._may_have(name) & by_number.keys()):
                twin = by_number[number]
                verb = "are both" if {twin, name} <= self.numbers.keys() else "may both lead to"
                return f"it would join {twin} and {name}, which {verb} system {number}"
        return ""

    def _accept_additions(self, edits: list[AddUrl], ever: Groups) -> None:
        """`ever` groups the masters by the old and the new links together.

        Where such a group has a number twice, only the removals keep the two apart.
        """
        first: dict[str, list[RemoveUrl]] = {}
        for edit in edits:
            if edit.master not in first:
                group = ever[edit.master]
                numbers = [number for name in group for number in self._may_have(name)]
                has_twins = len(set(numbers)) < len(numbers)
                removals = [r for r in self.removals if has_twins and r.master in group]
                first |= dict.fromkeys(group, removals)
            self._accept(edit, first[edit.master])
