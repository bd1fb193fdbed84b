"""What the operator asks for, and consents to."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from tests.histories.design import Design
from tests.histories.sight import Sight


class Backup(NamedTuple):
    folder: Path
    sight: Sight  # of the site when it was taken
    holds: frozenset[str]  # the Neuron IDs that it names
    earlier: Design  # before the edits that were then applied


@dataclass(frozen=True)
class Command:
    verb: str  # apply, restore, plan or drift
    design: Design
    options: tuple[str, ...] = ()
    target: str | None = None
    exclude: str | None = None
    reload: str | None = None  # a node's name
    allow_destroy: bool = False
    allow_protected: bool = False
    backup: Backup | None = None
    saved_plan: dict | None = None  # as its reviewer left it
    is_edited: bool = False
    is_stale: bool = False  # a device was locked after its plan was saved

    @property
    def is_read(self):
        return self.verb in ("plan", "drift")

    @property
    def is_whole(self):
        return not (self.target or self.exclude)

    @property
    def consents(self):
        return self.allow_destroy or self.saved_plan is not None

    @property
    def words(self):
        words = [self.verb, *([self.backup.folder.as_posix()] if self.backup else [])]
        if self.saved_plan is None:
            words += ["--target", self.target] if self.target else []
            words += ["--exclude", self.exclude] if self.exclude else []
            words += ["--reload", self.reload] if self.reload else []
        else:
            words += ["--plan", "plan.json"]
        words += [] if self.is_read else ["--yes"]
        words += ["--allow-destroy"] * self.allow_destroy
        words += ["--allow-protected"] * self.allow_protected
        return [*words, *self.options, "--simulate", "--format", "json"]
