"""The gate: replays a plan's steps, and refuses the plan if they break a rule.

It shares what was read, and what is assumed of the rest, with the planner, but none of its
ordering. Steps run side by side, so it trusts only their `needs`, and tries several orders that
those allow. No order locks lonform out, since no edit touches a console.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from lonform.engine.gate import Rule, Unsafe
from lonform.engine.graphs import nx
from lonform.engine.plan import Plan, Remark, Step
from lonform.engine.wiring import Difference, difference
from lonform.netlinx.design import Design, master_address
from lonform.netlinx.dialogue_rule import DialogueRule
from lonform.netlinx.edits import (
    AddUrl,
    Edit,
    RemoveUrl,
    Renumber,
    SetMode,
    TryUrlDialogue,
    from_step,
)
from lonform.netlinx.live import LiveNetwork
from lonform.netlinx.model import RouteMode
from lonform.netlinx.scope import Scope
from lonform.netlinx.unseen import Unseen
from lonform.netlinx.wiring import Wiring, edge_address, linked_pairs, observed_wiring, replay

LOGIN_NOT_HELD = (
    "a backup holds no login: if this entry has one, a restore needs it in the manifest"
)
TEMPORARY_NOT_HELD = "its reboot drops any temporary entries, and no backup holds its URL list"
TRIAL_ENTRY = (
    "added and removed again before any link ends, to see that this master's dialogue works"
)


class Gate:
    def __init__(
        self, design: Design, manifest: Design, live: LiveNetwork, unseen: Unseen, scope: Scope
    ) -> None:
        self._manifest = manifest
        self._design, self._live, self._unseen, self._scope = design, live, unseen, scope

    def check(self, plan: Plan) -> None:
        """Raises Unsafe."""
        if not plan.steps:
            return
        edits = [from_step(step) for step in plan.steps]
        for edit in edits:
            self._check_access(edit, plan)
        observed = observed_wiring(self._live)
        needs = _needs_by_position(plan.steps)
        self._check_orders(observed, edits, needs)
        end = replay(observed, edits)
        made = difference(observed, end)
        self._check_gains(made)
        self._check_shown(plan, made, observed, end)
        self._check_lost_links(plan, linked_pairs(observed), linked_pairs(end))
        rule = DialogueRule(self._design, self._manifest, self._live, observed, edits)
        for position, edit in enumerate(edits):
            if isinstance(edit, RemoveUrl | Renumber):
                rule.judge(position, set(_awaited(position, needs)))

    def _check_access(self, edit: Edit, plan: Plan) -> None:
        if edit.master not in self._live.states:
            raise Unsafe(Rule.NO_LOCK_OUT, f"{edit.master} has a step, and cannot be reached")
        if isinstance(edit, TryUrlDialogue):
            self._check_trial(edit, plan)
        if edit.master in self._live.lists:
            return
        is_named = Remark(edit.change, TEMPORARY_NOT_HELD) in plan.notes
        edits_list = isinstance(edit, AddUrl | RemoveUrl | TryUrlDialogue)
        if edits_list or (isinstance(edit, Renumber) and not is_named):
            cause = f"a step changes the URL list of {edit.master}, which no backup holds"
            raise Unsafe(Rule.A_WAY_BACK, cause)
        needs_consent = any(c.destructive for c in plan.changes if c.address == edit.change)
        if isinstance(edit, Renumber) and not needs_consent:
            cause = f"the reboot of {edit.master} may drop entries without consent"
            raise Unsafe(Rule.NOTHING_LOST_UNSEEN, cause)

    def _check_trial(self, edit: TryUrlDialogue, plan: Plan) -> None:
        """It leaves the wiring as it was, so no difference shows it."""
        if self._scope.is_excluded(edit.change):
            raise Unsafe(Rule.NOTHING_LOST_UNSEEN, f"{edit.change} is excluded, and would be tried")
        if Remark(edit.change, TRIAL_ENTRY) not in plan.notes:
            raise Unsafe(
                Rule.NOTHING_LOST_UNSEEN, f"{edit.change} would be tried, and is not shown"
            )

    def _check_orders(self, observed: Wiring, edits: list[Edit], needs: list[set[int]]) -> None:
        """The plan's order, the last steps as soon as they may, and each step as soon as it may."""
        network = _Network(self._live, self._unseen, observed)
        hasty: dict[int, None] = {}
        for position in reversed(range(len(edits))):
            earlier = _awaited(position, needs)
            hasty |= dict.fromkeys([*earlier, position])
            with network.after(edits[each] for each in earlier):
                network.judge(edits[position])
        for order in (range(len(edits)), hasty):
            with network.after([]):
                for position in order:
                    network.judge(edits[position])
                    network.play(edits[position])

    def _check_gains(self, made: Difference[str]) -> None:
        wanted = {(link.owner, link.url) for link in self._design.links}
        for owner, url in made.added_edges:
            if (owner, url) not in wanted:
                raise Unsafe(Rule.NO_STRAY_EDGE, f"{owner} would dial {url}, which is not wanted")
        for name, (_, after) in made.altered_vertices.items():
            settings = self._design.masters.get(name)
            for key, rule in (("system", Rule.ONE_ADDRESS), ("route_mode", Rule.NO_STRAY_EDGE)):
                if key in after and after[key] != getattr(settings, key, None):
                    raise Unsafe(rule, f"{name} would be left with the {key} {after[key]}")

    def _check_shown(self, plan: Plan, made: Difference[str], old: Wiring, new: Wiring) -> None:
        lost = {edge_address(old, edge) for edge in (*made.removed_edges, *made.altered_edges)}
        touched = lost | {edge_address(new, edge) for edge in made.added_edges}
        touched |= set(map(master_address, made.altered_vertices))
        shown = {change.address: change for change in plan.changes}
        served, notes = _served(plan), set(plan.notes)
        for address in sorted(touched):
            if self._scope.is_excluded(address):
                raise Unsafe(Rule.NOTHING_LOST_UNSEEN, f"{address} is excluded, and would change")
            if address not in shown:
                raise Unsafe(Rule.NOTHING_LOST_UNSEEN, f"{address} would change, and is not shown")
            if address in lost and not (shown[address].destructive and address in served):
                raise Unsafe(Rule.NOTHING_LOST_UNSEEN, f"{address} would go without consent")
            if address in lost and Remark(address, LOGIN_NOT_HELD) not in notes:
                raise Unsafe(Rule.A_WAY_BACK, f"nothing says that {address} may lose a login")

    def _check_lost_links(
        self, plan: Plan, before: set[frozenset[str]], after: set[frozenset[str]]
    ) -> None:
        live, served = self._live, _served(plan)
        known = [*after, *map(frozenset, live.unlisted)]
        hidden = [k.ends for k in self._design.links if any(map(live.hides_its_list, k.ends))]
        left, awaited = _parts(known), _parts(known + hidden)
        for ends in sorted(map(sorted, before - after)):
            link = f"the link {' - '.join(ends)} would end"
            for name in set(ends) & set(live.names):
                address = master_address(name)
                if live.hides_its_list(name) or self._scope.is_excluded(address):
                    raise Unsafe(Rule.NOTHING_LOST_UNSEEN, f"{link}, and {name} is left out")
                if name in live.protected and address not in served:
                    raise Unsafe(Rule.NOTHING_LOST_UNSEEN, f"{link}, and {name} is protected")
            near, far = ends[0], ends[-1]
            if far not in left.get(near, {near}) and far in awaited.get(near, {near}):
                cause = f"{link}, and the way that replaces it leads through a silent master"
                raise Unsafe(Rule.NOTHING_LOST_UNSEEN, cause)


class _Network:
    """Links, modes and numbers midway.

    A temporary entry outlasts a reboot here, since the master's program may add it again.
    """

    def __init__(self, live: LiveNetwork, unseen: Unseen, observed: Wiring) -> None:
        self._observed, self._unnumbered = observed, unseen.unnumbered
        self._relays = set(live.relays)
        self._numbers = unseen.numbers | {name: {s.system} for name, s in live.states.items()}
        self._links: nx.MultiGraph[str] = nx.MultiGraph()
        self._links.add_nodes_from(live.names)
        self._links.add_edges_from(live.listed + live.unlisted + unseen.links)
        self._views: list[nx.Graph[str]] = [self._links]
        if doubtful := [edge for edge in self._links.edges(keys=True) if unseen.doubts(*edge[:2])]:
            self._views.append(nx.restricted_view(self._links, [], doubtful))
        self._counted: list[tuple[str, str, int]] = []

    @contextmanager
    def after(self, edits: Iterable[Edit]) -> Iterator[None]:
        """Plays the edits, and takes back all that was played when the block ends."""
        relays, numbers = set(self._relays), dict(self._numbers)
        for edit in edits:
            self.play(edit)
        yield
        for master, peer, count in reversed(self._counted):
            self._count(master, peer, -count)
        self._relays, self._numbers, self._counted = relays, numbers, []

    def play(self, edit: Edit) -> None:
        if isinstance(edit, Renumber):
            self._numbers[edit.master] = {edit.system}
        elif isinstance(edit, SetMode) and edit.mode == RouteMode.NORMAL:
            self._relays.add(edit.master)
        elif isinstance(edit, SetMode):
            self._relays.discard(edit.master)
        elif isinstance(edit, AddUrl | RemoveUrl) and (count := self._links_gained(edit)):
            self._count(edit.master, edit.peer, count)
            self._counted.append((edit.master, edit.peer, count))

    def judge(self, edit: Edit) -> None:
        """Raises Unsafe if the edit would do harm now."""
        if isinstance(edit, Renumber):
            others = nx.node_connected_component(self._links, edit.master) - {edit.master}
            for name in sorted(others):
                if name in self._unnumbered or edit.system in self._numbers.get(name, ()):
                    cause = f"{edit.master} would become system {edit.system}, as {name} may be"
                    raise Unsafe(Rule.ONE_ADDRESS, cause)
        elif isinstance(edit, SetMode) and edit.mode == RouteMode.NORMAL:
            relaying = self._links.subgraph(self._relays - {edit.master})
            peers = set(self._links[edit.master]) & set(relaying)
            if any(len(part & peers) > 1 for part in nx.connected_components(relaying)):
                cause = f"normal mode on {edit.master} would close a routing loop"
                raise Unsafe(Rule.NO_STRAY_EDGE, cause)
        elif isinstance(edit, AddUrl) and self._links_gained(edit):
            self._judge_link(edit.master, edit.peer)

    def _judge_link(self, master: str, peer: str) -> None:
        links = self._links
        links.add_node(peer)
        if master == peer or links.has_edge(master, peer):
            raise Unsafe(Rule.NO_STRAY_EDGE, f"{master} and {peer} would be linked twice")
        if {master, peer} <= self._relays and nx.has_path(
            links.subgraph(self._relays), master, peer
        ):
            cause = f"linking {master} to {peer} would close a routing loop"
            raise Unsafe(Rule.NO_STRAY_EDGE, cause)
        for view in self._views:
            if nx.has_path(view, master, peer):
                continue
            if shared := self._numbers_around(view, master) & self._numbers_around(view, peer):
                cause = f"linking {master} to {peer} would join two systems {min(shared)}"
                raise Unsafe(Rule.ONE_ADDRESS, cause)

    def _numbers_around(self, links: "nx.Graph[str]", name: str) -> set[int]:
        linked = nx.node_connected_component(links, name)
        return {number for each in linked for number in self._numbers.get(each, ())}

    def _links_gained(self, edit: AddUrl | RemoveUrl) -> int:
        found = self._observed.get_edge_data(edit.master, edit.subject)
        if isinstance(edit, AddUrl):
            return 0 if found else 1
        return min(0, edit.keep - found["stored"]) if found else 0

    def _count(self, master: str, peer: str, count: int) -> None:
        self._links.add_edges_from([(master, peer)] * count)
        self._links.remove_edges_from([(master, peer)] * -count)


def _needs_by_position(steps: Sequence[Step]) -> list[set[int]]:
    """Only a need on an earlier step counts: the executor refuses any other that it cannot meet."""
    positions = {step.id: position for position, step in enumerate(steps)}
    return [
        {positions[need] for need in step.needs if positions.get(need, position) < position}
        for position, step in enumerate(steps)
    ]


def _awaited(position: int, needs: list[set[int]]) -> list[int]:
    """The steps that one waits for, directly or not, in the plan's order."""
    found: set[int] = set()
    fresh = needs[position]
    while fresh:
        found |= fresh
        fresh = {need for each in fresh for need in needs[each]} - found
    return sorted(found)


def _served(plan: Plan) -> set[str]:
    """The addresses that the guards see."""
    return {address for step in plan.steps for address in (step.device, *step.changes)}


def _parts(links: Iterable[frozenset[str]]) -> dict[str, set[str]]:
    graph: nx.Graph[str] = nx.Graph((min(ends), max(ends)) for ends in links)
    return {name: part for part in nx.connected_components(graph) for name in part}
