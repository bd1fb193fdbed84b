"""What an apply did, and what it left undone."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from lonform.engine.plan import Change, Plan, Remark, Step


class Failure(NamedTuple):
    step: Step
    error: str
    aftermath: str = ""  # how the device was left


@dataclass
class Outcome:
    plan: Plan = field(default_factory=Plan)  # all that was to be done, and what stayed unknown
    backup: Path | None = None  # the snapshot from before the first write
    done: list[Step] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    offline: list[str] = field(default_factory=list)  # devices that a failure left offline
    notes: list[Remark] = field(default_factory=list)
    stopped: str = ""  # why the run ended early, if no step failed
    remaining: list[Change] = field(default_factory=list)  # planned, and still there afterwards

    @property
    def not_done(self) -> list[Step]:
        """The steps that were never begun, or were cut off."""
        ended = {id(step) for step in self.done} | {id(each.step) for each in self.failures}
        return [step for step in self.plan.steps if id(step) not in ended]

    @property
    def ran_through(self) -> bool:
        return not self.failures and not self.stopped

    @property
    def ok(self) -> bool:
        """Everything was read, written and found again as the manifest has it."""
        return self.ran_through and not self.remaining and not self.plan.unknown
