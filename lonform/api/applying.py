"""An apply from end to end: read, show, ask, back up, write, and read again."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from lonform.api.connection import Access, Connection, connected
from lonform.api.planning import checked_plan, make_plan, systems_for
from lonform.api.results import PlanDocument
from lonform.api.site import Site
from lonform.api.snapshots import BACKUP_NAME, Observed, Snapshot, take_snapshot
from lonform.engine.executor import DEFAULT_PARALLEL, Executor
from lonform.engine.guards import Guards
from lonform.engine.outcome import Outcome
from lonform.engine.plan import Plan, Remark
from lonform.engine.selection import EVERYTHING, Selection
from lonform.engine.staleness import reviewed_part
from lonform.errors import LonformError

_FRESH_SECONDS = 60  # after a longer wait for an answer, the site is read again


@dataclass(frozen=True)
class Terms:
    guards: Guards
    parallel: int = DEFAULT_PARALLEL
    show: Callable[[Plan], None] = lambda _plan: None
    # Asks a person, and raises unless they agree. None when unattended.
    confirm: Callable[[Plan], None] | None = None
    yes: bool = True  # whether an unattended run may go ahead without a saved plan


def apply_manifest(
    site: Site, access: Access, terms: Terms, selection: Selection = EVERYTHING
) -> Outcome:
    def goal(observed: Observed) -> Plan:
        return checked_plan(site, observed, selection)

    return _Apply(site, terms, goal, goal).over(access, systems_for(site, selection))


def apply_saved(site: Site, access: Access, terms: Terms, saved: PlanDocument) -> Outcome:
    selection = saved.selection

    def first(observed: Observed) -> Plan:
        nonlocal selection
        fresh = make_plan(site, observed, selection)
        plan = reviewed_part(saved.plan, fresh)
        reviewed = {change.address for change in plan.changes}
        unrelated = [change.address for change in fresh.changes if change.address not in reviewed]
        reason = "it differs too, since the plan was made: left for the next plan"
        plan.notes += [Remark(address, reason) for address in unrelated]
        selection = replace(selection, excludes=(*selection.excludes, *unrelated))
        return plan

    def later(observed: Observed) -> Plan:
        return make_plan(site, observed, selection)

    run = _Apply(site, terms, first, later, is_reviewed=True)
    return run.over(access, systems_for(site, selection))


def restore_backup(site: Site, access: Access, terms: Terms, backup: Snapshot) -> Outcome:
    if backup.simulated and not access.simulate:
        raise LonformError(
            "this backup is of simulated devices, and is not put on real ones", "Add --simulate."
        )

    def goal(observed: Observed) -> Plan:
        plan = Plan()
        for name, section in backup.observed.items():
            if name in site.systems:
                plan.extend(site.systems[name].plan_restore(section, observed[name], EVERYTHING))
            else:
                plan.unknown.append(Remark(name, "the backup has it, and the manifest does not"))
        return plan

    return _Apply(site, terms, goal, goal).over(access, list(backup.observed))


@dataclass
class _Apply:
    site: Site
    terms: Terms
    first_plan: Callable[[Observed], Plan]
    later_plan: Callable[[Observed], Plan]
    is_reviewed: bool = False  # a saved plan is consent to what it shows

    def over(self, access: Access, systems: list[str]) -> Outcome:
        return connected(self.site, access, self._run, systems=systems, writes=True)

    async def _run(self, connection: Connection) -> Outcome:
        observed = await connection.read()
        plan = self.first_plan(observed)
        self.terms.show(plan)
        if not plan.steps:
            plan = replace(plan, unknown=plan.unknown + plan.deferred)
            return Outcome(plan, remaining=list(plan.changes))
        asked = time.monotonic()
        self._get_consent(plan, [], self.is_reviewed)
        if time.monotonic() - asked > _FRESH_SECONDS:
            observed = await connection.read()
            plan = reviewed_part(plan, self.later_plan(observed))

        workspace, outcome = connection.workspace, Outcome()
        outcome.backup = self._back_up(connection, observed)
        workspace.journal.write("started", backup=str(outcome.backup), steps=len(plan.steps))
        try:
            await self._converge(connection, plan, observed, outcome)
        except LonformError as error:
            if not outcome.done:
                raise
            outcome.stopped = str(error)
        with suppress(LonformError):
            workspace.journal.write("ended", ok=outcome.ok, offline=outcome.offline)
        return outcome

    def _back_up(self, connection: Connection, observed: Observed) -> Path:
        snapshot = take_snapshot(self.site, observed, simulated=connection.access.simulate)
        return connection.workspace.save_backup(BACKUP_NAME, snapshot.to_json().encode())

    def _get_consent(self, plan: Plan, already_changed: list[str], is_reviewed: bool) -> None:
        guards, confirm = self.terms.guards, self.terms.confirm
        if not (confirm or self.terms.yes or is_reviewed):
            if self.is_reviewed:
                raise LonformError(
                    "the saved plan is done, and nobody has reviewed the further one",
                    "Plan again, or add --yes to go on unreviewed.",
                )
            raise LonformError(
                "there is no terminal to confirm this plan on, so nothing was written",
                "Pass --yes, or apply a saved plan with --plan FILE.",
            )
        if is_reviewed or confirm:
            guards = replace(guards, allow_destroy=True)
        guards.enforce(plan, already_changed)
        if confirm and not is_reviewed:
            confirm(plan)

    async def _converge(
        self, connection: Connection, plan: Plan, observed: Observed, outcome: Outcome
    ) -> None:
        """One round, and one more each time that a round brings something into reach."""
        journal, progress = connection.workspace.journal, connection.access.progress
        executor = Executor(connection.sessions, journal, outcome, self.terms.parallel, progress)
        backup = observed
        while True:
            outcome.plan.extend(plan)
            await executor.run(plan.steps)
            if not outcome.ran_through:
                return
            observed = observed | await connection.read_again(plan.devices)
            after = self.later_plan(observed)
            reached = _addresses(plan.deferred) - _addresses(after.deferred)
            if not reached or not after.steps:
                _verify(outcome, after)
                return
            self.terms.show(after)
            self._get_consent(after, outcome.plan.devices, is_reviewed=False)
            if lon := self.site.lon:  # only its devices can be out of reach
                backup = backup | {"lon": lon.complete_backup(backup["lon"], observed["lon"])}
                self._back_up(connection, backup)
            outcome.plan.deferred.clear()
            outcome.plan.unknown.clear()
            plan = after


def _verify(outcome: Outcome, after: Plan) -> None:
    """Holds the plan of a fresh read against what was to be done."""
    plan = outcome.plan
    planned = {change.address for change in plan.changes}
    attempted = {address for step in plan.steps for address in step.changes}
    written = set(plan.devices)
    unfinished = {a for step in after.steps if step.device in written for a in step.changes}
    for change in after.changes:
        if change.address in unfinished or change.address in planned - attempted:
            outcome.remaining.append(change)
        else:
            outcome.notes.append(Remark(change.address, f"it differs now: {change.summary}"))
    known = _addresses(plan.unknown)
    plan.unknown += [r for r in (*after.unknown, *after.deferred) if r.address not in known]
    plan.deferred = []


def _addresses(remarks: list[Remark]) -> set[str]:
    return {remark.address for remark in remarks}
