"""A site with edits that are not written yet. Each batch is loaded and checked before it counts."""

import logging
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from lonform import files
from lonform.api.site import Site, load_site
from lonform.engine.plan import Remark
from lonform.errors import InvalidInput, LonformError, Severity
from lonform.lon.pulling.edits import Edit
from lonform.manifest.edit import Draft, Edits, FileChange
from lonform.manifest.source import Source, TableLayout
from lonform.manifest.tree import descend, dotted
from lonform.manifest.yaml_edits import one_line

Check = Callable[[Site], object]  # raises LonformError for a site that will not do

_log = logging.getLogger(__name__)


class WorkingCopy:
    """The edits of one address are made together or not at all."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.made: list[Edit] = []
        self.by_hand: list[Remark] = []  # what a template, a workbook or an anchor is in the way of
        self.invalid: list[Remark] = []  # what the manifest could not say without an error
        self._changes: dict[Path, FileChange] = {}

    @property
    def draft(self) -> Draft:
        changes = (self._changes[path] for path in sorted(self._changes))
        return Draft([change for change in changes if change.before != change.after], [])

    def fork(self) -> "WorkingCopy":
        """A copy to try something on."""
        twin = WorkingCopy(self.site)
        twin.made, twin._changes = list(self.made), dict(self._changes)
        twin.by_hand, twin.invalid = list(self.by_hand), list(self.invalid)
        return twin

    def edit(self, edits: Iterable[Edit], check: Check = lambda _site: None) -> None:
        """Makes as many as leave the manifest valid. Halving finds the others."""
        groups: dict[str, list[Edit]] = {}
        for edit in edits:
            groups.setdefault(edit.address, []).append(edit)
        waiting = [list(groups.values())]
        while waiting:
            batch, draft = self._without_the_refused(waiting.pop())
            try:
                self._accept(batch, draft, check)
            except LonformError as error:
                if len(batch) > 1:
                    waiting += [batch[len(batch) // 2 :], batch[: len(batch) // 2]]
                else:
                    self._reject(batch[0], error)

    def _without_the_refused(self, batch: list[list[Edit]]) -> tuple[list[list[Edit]], Draft]:
        while (draft := self._draft_of(batch)).refusals:
            refused = dict(_refused(batch, draft))
            if not refused:
                draft.require_whole()
            for address, remarks in refused.items():
                self.by_hand += [Remark(address, remark) for remark in remarks]
            batch = [group for group in batch if group[0].address not in refused]
        return batch, draft

    def _draft_of(self, batch: list[list[Edit]]) -> Draft:
        source = self.site.source
        edits = Edits(source, add_columns=False)
        for edit in (edit for group in batch for edit in group):
            if edit.value is None:
                edits.remove(edit.keys)
            elif isinstance(edit.value, dict) and (table := _schedule_for(source, edit)):
                edits.add_row(table, str(edit.keys[-1]), edit.value)
            else:
                edits.set(edit.keys, edit.value)
        with files.as_if({path: change.after for path, change in self._changes.items()}):
            return edits.draft()

    def _accept(self, batch: list[list[Edit]], draft: Draft, check: Check) -> None:
        if not draft.files:
            return
        changes = dict(self._changes)
        for change in draft.files:
            changes[change.path] = changes.get(change.path, change)._replace(after=change.after)
        with files.as_if({path: change.after for path, change in changes.items()}):
            site = load_site(self.site.source.path)
        check(site)
        self.site, self._changes = site, changes
        self.made += [edit for group in batch for edit in group]

    def _reject(self, group: list[Edit], error: LonformError) -> None:
        problems = error.diagnostics if isinstance(error, InvalidInput) else ()
        cause = next((p.message for p in problems if p.severity is Severity.ERROR), error.message)
        _log.info("%s is not pulled: %s", group[0].address, cause)
        self.invalid.append(Remark(group[0].address, f"cannot {_wording(group)}: {cause}"))


def _refused(batch: list[list[Edit]], draft: Draft) -> Iterator[tuple[str, list[str]]]:
    """The address of each group with a refused edit, and all that is then left to the user."""
    for group in batch:
        found = {
            at: [r for r in draft.refusals if r.keys[: len(edit.keys)] == edit.keys]
            for at, edit in enumerate(group)
        }
        texts = [
            f"{r.diagnostic.position}: {r.diagnostic.message}. {r.diagnostic.remedy}"
            for refusals in found.values()
            for r in refusals
        ]
        if texts:
            rest = [edit for at, edit in enumerate(group) if not found[at]]
            yield group[0].address, texts + [f"then {_wording(rest)}"] * bool(rest)


def _wording(edits: list[Edit]) -> str:
    return " and ".join(
        f"remove {dotted(keys)}" if value is None else f"set {dotted(keys)} to {one_line(value)}"
        for _, keys, value in edits
    )


def _schedule_for(source: Source, edit: Edit) -> TableLayout | None:
    """For a new entry, the schedule with the most rows of its type, unless YAML has more."""
    entries = descend(source.root, edit.keys[:-1])[1]
    tables = [table for table in source.tables if table.keys == edit.keys[:-1]]
    if not tables or not isinstance(entries, dict) or not isinstance(edit.value, dict):
        return None
    kind = edit.value.get("type")
    alike = {name for name, e in entries.items() if isinstance(e, dict) and e.get("type") == kind}
    best = max(tables, key=lambda table: len(alike.intersection(table.rows)))
    in_yaml = alike.difference(*(table.rows for table in tables))
    in_best = alike.intersection(best.rows)
    return best if in_best and len(in_best) >= len(in_yaml) else None
