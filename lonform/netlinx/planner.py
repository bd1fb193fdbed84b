"""From a design and what was read to a plan: goal, edits, order, trials, replay, gate."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from lonform.engine.graphs import nx
from lonform.engine.plan import Change, Plan, Remark, Step
from lonform.engine.wiring import difference
from lonform.netlinx.changes import changes_of, with_outstanding
from lonform.netlinx.design import Design, master_address
from lonform.netlinx.edits import AddUrl, Edit, Renumber, TryUrlDialogue, to_step
from lonform.netlinx.gate import LOGIN_NOT_HELD, TEMPORARY_NOT_HELD, TRIAL_ENTRY, Gate
from lonform.netlinx.goal import Goal
from lonform.netlinx.live import LiveNetwork
from lonform.netlinx.losses import Hold, LinkKeeper, losses
from lonform.netlinx.order import Schedule, prerequisites, schedule
from lonform.netlinx.routing import Topology, format_loop
from lonform.netlinx.scope import Scope
from lonform.netlinx.trials import Prover
from lonform.netlinx.unseen import Unseen, assume
from lonform.netlinx.wiring import linked_pairs, observed_wiring, replay

_log = logging.getLogger(__name__)


def make_plan(design: Design, manifest: Design, live: LiveNetwork, scope: Scope) -> Plan:
    """The way to `design`, which is the manifest's or a backup's."""
    unseen = assume(live, [design, manifest])
    plan = _Planner(design, manifest, live, unseen, scope).plan()
    Gate(design, manifest, live, unseen, scope).check(plan)
    return plan


class _Planner:
    def __init__(
        self, design: Design, manifest: Design, live: LiveNetwork, unseen: Unseen, scope: Scope
    ) -> None:
        self._live, self._unseen, self._scope = live, unseen, scope
        self._links = live.listed + live.unlisted + unseen.links
        self._observed = observed_wiring(live)
        self._goal = Goal(design, live, self._observed)
        edits = self._goal.edits()
        self._prover = Prover(edits, manifest, live, self._observed, scope)
        needs = prerequisites(edits, live, self._links)
        chosen = _with_prerequisites(needs, scope)
        self._is_whole = len(chosen) == len(needs)
        self._taken_along = {edit.change for edit in chosen if not scope.wants(edit.change)}
        self._ordered, self._held = self._schedule({e: needs[e] for e in needs if e in chosen})
        self._end = replay(self._observed, self._ordered.needs)

    def plan(self) -> Plan:
        findings, changes = self._goal.findings, self._changes()
        resources = {*filter(self._is_shown, findings.resources), *changes}
        plan = Plan(
            changes=[changes[address] for address in sorted(changes)],
            steps=list(self._steps()),
            unknown=[each for each in findings.unknown if self._concerns(each.address, resources)],
            notes=[
                note
                for note in findings.notes
                if self._is_shown(note.address)
                and not (note.address in changes and changes[note.address].destructive)
            ],
            resources=sorted(resources),
            basis=self._basis(),
        )
        reason = "taken along: a target depends on it"
        plan.notes += [Remark(address, reason) for address in sorted(self._taken_along)]
        plan.notes += self._beyond_the_backup()
        tried = {edit.change for edit in self._ordered.needs if isinstance(edit, TryUrlDialogue)}
        plan.notes += [Remark(address, TRIAL_ENTRY) for address in sorted(tried)]
        harms = {edit: Hold(harm) for edit, harm in self._ordered.withheld.items()}
        for edit, hold in (harms | self._held).items():
            remarks = plan.notes if hold.is_asked_for else plan.unknown
            _log.info("%s waits: %s", edit.change, hold.reason)
            remarks.append(Remark(edit.change, f"cannot {edit.summary}: {hold.reason}"))
        if self._is_whole and not self._unseen.links:
            plan.unknown += self._lasting_loops()
        return plan

    def _schedule(self, needs: dict[Edit, list[Edit]]) -> tuple[Schedule, dict[Edit, Hold]]:
        """A link that stays may rule out an addition, so each hold calls for a new schedule."""
        keeper = LinkKeeper(self._goal.design, self._live, self._observed, self._scope)
        held: dict[Edit, Hold] = {}
        while True:
            free = {edit: first for edit, first in needs.items() if edit not in held}
            ordered = schedule(free, self._goal.renewals(), self._live, self._unseen)
            if not (more := keeper.holds(ordered, free)):
                proven = self._prover.prove(ordered)
                if not proven.held:
                    return replace(ordered, needs=proven.needs), held
                more = _as_asked(proven.held, free)
            held |= more

    def _is_shown(self, address: str) -> bool:
        return address in self._taken_along or self._scope.wants(address)

    def _concerns(self, address: str, resources: set[str]) -> bool:
        """A master that is unknown also concerns a run about its entries alone."""
        name = address.rpartition(".")[2]
        if self._is_shown(address) or address != master_address(name):
            return self._is_shown(address)
        links = self._goal.design.links_of(name)
        return self._scope.wants_list_of(name) or any(link.address in resources for link in links)

    def _changes(self) -> dict[str, Change]:
        """All that the steps do, and the selected drift that they leave."""
        observed, looping = self._observed, self._live.topology().looping_links()
        drift = changes_of(self._goal.drift, observed, self._goal.wiring, looping)
        made = changes_of(difference(observed, self._end), observed, self._end, looping)
        for address in self._blind_reboots():
            made[address] = replace(made[address], destructive=True)
        shown = {address: each for address, each in drift.items() if self._is_shown(address)}
        return shown | {a: with_outstanding(each, shown.get(a)) for a, each in made.items()}

    def _steps(self) -> Iterator[Step]:
        """For the guards, a step names what it drops, and a protected peer that it unlinks."""
        left = linked_pairs(self._end)
        for edit, first in self._ordered.needs.items():
            affected = []
            for address, peer in losses(edit, self._observed):
                affected.append(address)
                if peer in self._live.protected and frozenset((edit.master, peer)) not in left:
                    affected.append(master_address(peer))
            yield to_step(edit, first, affected)

    def _beyond_the_backup(self) -> list[Remark]:
        lost = {a for edit in self._ordered.needs for a, _ in losses(edit, self._observed)}
        remarks = [Remark(address, LOGIN_NOT_HELD) for address in sorted(lost)]
        return remarks + [Remark(each, TEMPORARY_NOT_HELD) for each in self._blind_reboots()]

    def _blind_reboots(self) -> list[str]:
        """The masters that reboot although their lists are unknown, and so may lose entries."""
        reboots = {edit.master for edit in self._ordered.needs if isinstance(edit, Renumber)}
        return [master_address(name) for name in sorted(reboots - self._live.lists.keys())]

    def _basis(self) -> dict[str, str]:
        """A write is safe only while the masters that are or become linked stay as they are."""
        live, edits = self._live, self._ordered.needs
        added = [(edit.master, edit.peer) for edit in edits if isinstance(edit, AddUrl)]
        written = {edit.master for edit in edits}
        groups = nx.connected_components(Topology([], self._links + added, live.names).graph)
        relied_on = {name for group in groups if group & written for name in group}
        return {
            master_address(name): live.states[name].digest() if name in live.states else "unknown"
            for name in live.names
            if name in relied_on
        }

    def _lasting_loops(self) -> Iterator[Remark]:
        links = [
            (owner, facts["peer"])
            for owner, _, facts in self._end.edges(data=True)
            for _ in range(facts["stored"] + facts["temporary"] + facts["program"])
        ]
        outcome = Topology(self._ordered.relays, links + self._live.unlisted, self._live.names)
        for ring in outcome.loops():
            addresses = [master_address(name) for name in ring if name in outcome.masters]
            if address := next(filter(self._scope.wants, addresses), None):
                yield Remark(
                    address,
                    f"the routing loop {format_loop(ring)} stays, because of a link that "
                    "lonform leaves alone. Remove it in the program or the master that makes it.",
                )


def _as_asked(held: dict[Edit, Hold], edits: Iterable[Edit]) -> dict[Edit, Hold]:
    """A reboot to a spare number is none of the edits: it stands for its master's own."""
    by_change = {edit.change: hold for edit, hold in held.items()}
    return {
        edit: by_change[edit.change]
        for edit in edits
        if edit in held or (isinstance(edit, Renumber) and edit.change in by_change)
    }


def _with_prerequisites(needs: dict[Edit, list[Edit]], scope: Scope) -> set[Edit]:
    by_change = defaultdict(list)
    for edit in needs:
        by_change[edit.change].append(edit)
    queue = [edit for edit in needs if scope.wants(edit.change)]
    chosen = set(queue)
    for edit in queue if len(chosen) < len(needs) else []:
        # A change is made whole, so that what the plan shows is what the steps do.
        for other in needs[edit] + by_change[edit.change]:
            if other not in chosen and not scope.is_excluded(other.change):
                chosen.add(other)
                queue.append(other)
    return chosen
