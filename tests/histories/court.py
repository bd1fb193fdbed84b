"""Runs each command of one history on the rig, has it judged, and keeps the record."""

import re
import shutil
from contextlib import contextmanager
from fnmatch import fnmatchcase

from tests.histories import claims, device_rules, secrecy, tag_rules
from tests.histories.command import Backup
from tests.histories.coverage import features_of
from tests.histories.judge import Hearing
from tests.histories.rig import Rig
from tests.histories.transcript import Transcript


class Adjourned(Exception):
    """A rule is broken, and what would follow could be a mere consequence."""


class Court:
    def __init__(self, folder, coverage, ignored=(), goes_on=False, evidence=None):
        """`ignored` are globs over kinds. `evidence` gets the folder before each command."""
        self.rig, self.transcript, self.coverage = Rig(folder), Transcript(), coverage
        self.breaches, self.backups = [], []
        self._ignored, self._goes_on, self._evidence = ignored, goes_on, evidence
        self._owed = self._owed_tags = frozenset()
        self._secrecy = secrecy.Secrecy(folder)

    def run(self, command, earlier=None, dies_after=None, first_try=None):
        """`earlier` is the design before the edits that this command is to carry out."""
        remark = "" if dies_after is None else f"after {dies_after} messages"
        run = self.unjudged(command.design, command.words, dies_after, remark)
        self._keep_backups(run, earlier or command.design)
        breaches = list(claims.ends_properly(command, run))
        breaches += self._secrecy.breaches(command.design, run)
        if not command.is_read:
            hearing = Hearing(command, run, self._owed, first_try)
            breaches += [*hearing.breaches(), *claims.succeeds_if_it_can(command, run)]
            breaches += device_rules.breaches(hearing)
            if command.design.hardware.is_extended:
                breaches += tag_rules.breaches(hearing, self._owed_tags)
            self.coverage.count(*features_of(command, run))
            if not hearing.is_complete:
                self._owed |= run.before.sent - run.after.sent
                self._owed_tags |= run.before.tags - run.after.tags
            elif run.code == 0 and command.is_whole:
                self._owed = self._owed_tags = frozenset()
        if run.code == 0 and command.verb in ("apply", "drift"):
            breaches += claims.success_is_true(command, run, self.rig.deliveries_now())
        self.rule(breaches, run)
        return run

    def rehearse(self, command):
        """Runs and judges the command, and puts everything back."""
        with self.rehearsing():
            return self.run(command)

    @contextmanager
    def rehearsing(self):
        backups, owed = self.backups[:], (self._owed, self._owed_tags)
        with self.rig.rehearsing():
            yield
        self.backups, (self._owed, self._owed_tags) = backups, owed
        self.transcript.note("that was a rehearsal: .lonform is put back as it was")

    def unjudged(self, design, words, dies_after=None, remark=""):
        self.rig.write("site.yaml", design.manifest())
        self.transcript.site(design)
        if self._evidence and not self.breaches:
            shutil.rmtree(self._evidence, ignore_errors=True)
            shutil.copytree(self.rig.folder, self._evidence)
        run = self.rig.run(words, design.environment, dies_after)
        self.transcript.command(words, run, remark)
        return run

    def rule(self, breaches, run):
        found = [b for b in breaches if not any(fnmatchcase(b.kind, k) for k in self._ignored)]
        if not found:
            return
        self.transcript.output(run.crash or run.err)
        if run.code and run.document:
            self.transcript.output(claims.why_it_failed(run))
        self.transcript.lines += [f"BREACH {kind}: {detail}" for kind, detail in found]
        self.breaches += found
        if not self._goes_on:
            raise Adjourned

    def _keep_backups(self, run, earlier):
        for folder in run.backups:
            text = (self.rig.folder / folder / "snapshot.json").read_text()
            holds = frozenset(re.findall("05[AC]{2}0000[0-9]{4}", text.upper()))
            self.backups.append(Backup(folder, run.before, holds, earlier))
