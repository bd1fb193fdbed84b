"""Setting values in the user's own YAML and CSV files, with every other byte left as it is.

    edits = Edits(source)
    edits.set(("lon", "nodes", "vav-1", "address"), "1/10")
    draft = edits.draft()
    print(draft.diff(), *draft.refusals)
    draft.write()

This module decides which file an edit belongs in. `yaml_edits` and `csv_edits` make the text.
"""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple, TypeVar

from lonform.errors import Diagnostic, InvalidInput, Position
from lonform.manifest.cells import Reading
from lonform.manifest.csv_edits import CellChange, CsvFile
from lonform.manifest.file_changes import FileChange, TextFile, save_together
from lonform.manifest.source import Source, TableLayout
from lonform.manifest.tree import (
    Keys,
    ListNode,
    MapNode,
    Mark,
    Node,
    Quoted,
    descend,
    dotted,
)
from lonform.manifest.yaml_edits import REMOVED, Assignment, YamlFile, as_text, is_list, one_line

__all__ = ["Cause", "Draft", "Edits", "FileChange", "Refusal"]

_log = logging.getLogger(__name__)
_Edit = TypeVar("_Edit")
_NAME: Keys = ("name",)
_DEPTH_OF_COLLECTIONS = 2  # down to here, a mapping or a list may be spread over files


class Cause(StrEnum):
    TEMPLATE = "it comes from a template"
    WORKBOOK = "it comes from a workbook"
    ANCHOR = "an anchor shares it with other entries"
    SHAPE = "what is written there has another shape"
    TEXT = "the file cannot hold that text"


class Refusal(NamedTuple):
    """An edit that is left to the user. The diagnostic says where, why, and what to enter."""

    keys: Keys
    cause: Cause
    diagnostic: Diagnostic

    def __str__(self) -> str:
        return str(self.diagnostic)


@dataclass(frozen=True)
class Draft:
    """The files as they would be with every edit but the refused ones."""

    files: list[FileChange]
    refusals: list[Refusal]

    def diff(self) -> str:
        return "".join(change.diff() for change in self.files)

    def require_whole(self) -> None:
        if self.refusals:
            raise InvalidInput(*(refusal.diagnostic for refusal in self.refusals))

    def write(self) -> None:
        """Save every file or none. Load the manifest again before any further edit."""
        save_together(self.files)


class Edits:
    """A batch of edits. Keys run from the document's root, whichever file holds them.

    A new column touches every line of a schedule. Without `add_columns`, a value that has no
    column goes into a YAML entry that adds to the row.
    """

    def __init__(self, source: Source, *, add_columns: bool = True) -> None:
        self._source = source
        self._add_columns = add_columns
        self._yaml: dict[Path, dict[Keys, Assignment]] = {}
        self._cells: dict[Path, dict[Keys, CellChange]] = {}
        self._new_rows: dict[Path, dict[str, dict[Keys, CellChange]]] = {}
        self._refusals: list[Refusal] = []
        self._homes: dict[Keys, Path] = {}

    def set(self, keys: Keys, value: object, *, near_top: bool = False) -> None:
        """Give the keys this text, number, list or mapping, and add those that are missing.

        A mapping over a mapping sets only its own keys, and a value that is there already
        changes nothing. A new key goes last, or with `near_top` after the first short entry.
        `Quoted` text is never taken for a number, and so never gets a decimal comma.
        """
        followed, old, mark = descend(self._source.root, keys)
        exists = followed == keys
        if exists and isinstance(old, str) and not _is_collection(value) and old == as_text(value):
            return
        if parts := _parts(value, old) if exists else None:
            for key, part in parts:
                self.set((*keys, key), part)
        elif table := self._table_for(keys, followed, old, mark):
            self._set_in_row(table, keys, value)
        else:
            self._set_in_yaml(
                self._file_for(followed, old, mark), Assignment(keys, value, near_top)
            )

    def remove(self, keys: Keys) -> None:
        """Take an entry or an item away, or empty its cells. Indexes stay those of the load."""
        followed, old, mark = descend(self._source.root, keys)
        if followed != keys:
            return
        if table := self._table_for(keys, followed, old, mark):
            if len(keys) == len(table.keys) + 1:
                self._refusals.append(self._refusal(keys, REMOVED, Cause.SHAPE))
                return
            for leaf, _ in _leaves(keys, old):
                if _has_cells(*descend(self._source.root, leaf)[1:]):
                    self._set_in_row(table, leaf, None)
                else:
                    self.remove(leaf)
        else:
            for path in _yaml_files(old, mark):
                self._set_in_yaml(path, Assignment(keys, REMOVED))

    def add_row(self, table: TableLayout, name: str, values: Mapping[str, object]) -> None:
        """Add a row below the last, and the columns that it needs."""
        keys = (*table.keys, name)
        if not table.separator:
            refusal = self._refusal(keys, values, Cause.WORKBOOK, Position(str(table.path)))
            self._refusals.append(refusal)
            return
        cells = self._new_rows.setdefault(table.path, {})[name] = {}
        for inner, value in ((_NAME, name), *_leaves((), values)):
            column = _column(table, inner)
            if self._add_columns or isinstance(column, int):
                cells[inner] = CellChange(name, column, _cell_text(inner, value))
            else:
                self.set((*keys, *inner), value)

    def draft(self, *, separable: bool = False) -> Draft:
        """Make the edits in memory. Raises LonformError if a file has changed since loading.

        `separable` also refuses an edit that would be wrong without the others.
        """
        changes, refusals = [], list(self._refusals)
        for path in sorted({*self._yaml, *self._cells, *self._new_rows}):
            file = TextFile(path, self._source.texts.get(path))
            is_yaml = path in self._yaml
            after, refused = self._edit_yaml(file, separable) if is_yaml else self._edit_csv(file)
            refusals += refused
            if after is not None and after != file.data:
                changes.append(FileChange(path, file.data, after))
        for refusal in refusals:
            _log.info("not editing %s: %s", dotted(refusal.keys), refusal.cause)
        return Draft(changes, refusals)

    def _table_for(
        self, keys: Keys, followed: Keys, node: Node, mark: Mark | None
    ) -> TableLayout | None:
        """The schedule with a row for these keys, unless a YAML entry has the better claim."""
        for table in self._source.tables:
            depth = len(table.keys)
            if keys[:depth] != table.keys or len(keys) <= depth or keys[depth] not in table.rows:
                continue
            if followed == keys:
                return table if _has_cells(node, mark) else None
            inner = _heading(keys[depth + 1 :])
            headings = map(_heading, table.columns)
            if any(
                each == inner or each.startswith((f"{inner}.", f"{inner}[")) for each in headings
            ):
                return table
            if isinstance(node, str):
                return table if _has_cells(node, mark) else None
            is_beside_yaml = len(followed) > depth + 1 and _yaml_files(node, mark)
            return table if self._add_columns and not is_beside_yaml else None
        return None

    def _set_in_yaml(self, path: Path, assignment: Assignment) -> None:
        keys, value, _ = assignment
        if _is_template(path):
            self._refusals.append(self._refusal(keys, value, Cause.TEMPLATE))
        else:
            self._yaml.setdefault(path, {})[keys] = assignment

    def _set_in_row(self, table: TableLayout, keys: Keys, value: object) -> None:
        depth = len(table.keys)
        line = table.rows[str(keys[depth])]
        for leaf, part in _leaves(keys, value):
            inner = leaf[depth + 1 :]
            # A heading may join keys that YAML would nest.
            column = _column(table, inner)
            inner = next((each for each, at in table.columns.items() if at == column), inner)
            followed, old, mark = descend(self._source.root, (*leaf[: depth + 1], *inner))
            exists = len(followed) == depth + 1 + len(inner)
            position = Position(str(table.path), line, column + 1 if isinstance(column, int) else 0)
            is_in_yaml = exists and not _has_cells(old, mark)
            lacks_column = isinstance(column, str) and not self._add_columns
            if is_in_yaml or (lacks_column and not exists and isinstance(old, MapNode)):
                assignment = Assignment(followed if exists else leaf, part)
                self._set_in_yaml(self._file_for(followed, old, mark), assignment)
            elif not table.separator:
                self._refusals.append(self._refusal(leaf, part, Cause.WORKBOOK, position))
            elif old is not None and isinstance(old, str) != exists:
                # One cell for a whole structure cannot stand beside cells for its fields.
                self._refusals.append(self._refusal(leaf, part, Cause.SHAPE, position))
            elif not exists or old != _cell_text(inner, part):
                change = CellChange(line, column, _cell_text(inner, part, like=old))
                self._cells.setdefault(table.path, {})[leaf] = change

    def _file_for(self, followed: Keys, node: Node, mark: Mark | None) -> Path:
        """Where the value is, or else most of its neighbours, for choice not in a template."""
        is_spread = len(followed) <= _DEPTH_OF_COLLECTIONS and isinstance(node, MapNode)
        if mark and not is_spread:
            if not mark[0].is_table:
                return mark[0].path
            beside_the_row = next(iter(_yaml_files(node, mark)), None)
            return beside_the_row or self._file_for(*descend(self._source.root, followed[:-1]))
        if followed not in self._homes:
            counts = _yaml_files(node, mark)
            counts[self._source.path] += 0
            self._homes[followed] = max(counts, key=lambda p: (not _is_template(p), counts[p]))
        return self._homes[followed]

    def _edit_yaml(self, file: TextFile, separable: bool) -> tuple[bytes | None, list[Refusal]]:
        yaml, wanted = YamlFile(file), list(self._yaml[file.path].values())
        misplaced = [
            each
            for each in wanted
            if self._is_in_a_spread_list(each.keys, yaml)
            or (separable and yaml.is_anchored(each.keys) and yaml.edited([each]) is None)
        ]
        wanted = [each for each in wanted if each not in misplaced]
        # A change under an anchor is harmless once every alias has its own value, so it goes last.
        wanted.sort(key=lambda each: yaml.is_anchored(each.keys))
        after, refused = _as_many_as_fit(wanted, yaml.edited)
        return after, [
            self._refusal(keys, value, Cause.ANCHOR if yaml.may_be_shared(keys) else Cause.SHAPE)
            for keys, value, _ in (*misplaced, *refused)
        ]

    def _is_in_a_spread_list(self, keys: Keys, yaml: YamlFile) -> bool:
        """The indexes of a list that several files add to are not those of any one file."""
        whole = descend(self._source.root, keys[:_DEPTH_OF_COLLECTIONS])[1]
        own = descend(yaml.tree, keys[:_DEPTH_OF_COLLECTIONS])[1]
        return isinstance(whole, ListNode) and whole != own

    def _edit_csv(self, file: TextFile) -> tuple[bytes | None, list[Refusal]]:
        table = next(table for table in self._source.tables if table.path == file.path)
        sheet = CsvFile(file, table)
        # A new row is one edit, so that it is whole or left out.
        wanted: list[tuple[Keys, object, list[CellChange]]] = [
            (keys, cell.text, [cell]) for keys, cell in self._cells.get(file.path, {}).items()
        ]
        for name, cells in self._new_rows.get(file.path, {}).items():
            texts = {dotted(inner): cell.text for inner, cell in cells.items()}
            wanted.append(((*table.keys, name), texts, list(cells.values())))
        after, refused = _as_many_as_fit(
            wanted, lambda edits: sheet.edited([c for *_, cells in edits for c in cells])
        )
        return after, [
            self._refusal(keys, value, Cause.TEXT, Position(str(file.path), _line_of(cells[0])))
            for keys, value, cells in refused
        ]

    def _refusal(
        self, keys: Keys, value: object, cause: Cause, position: Position | None = None
    ) -> Refusal:
        is_removal = value is REMOVED or value is None
        message = f"cannot {'remove' if is_removal else 'set'} {dotted(keys)}: {cause}"
        remedy = "Delete it by hand." if is_removal else f"Enter {one_line(value)} by hand."
        position = position or self._source.position(keys)
        return Refusal(keys, cause, Diagnostic(message, position, remedy))


def _as_many_as_fit(
    edits: list[_Edit], attempt: Callable[[Sequence[_Edit]], bytes | None]
) -> tuple[bytes | None, list[_Edit]]:
    """The file with the edits that can be made, and the others. Halving finds those."""
    made: list[_Edit] = []
    refused: list[_Edit] = []
    result, waiting = None, [edits]
    while waiting:
        batch = waiting.pop()
        if (data := attempt([*made, *batch])) is not None:
            made, result = [*made, *batch], data
        elif len(batch) > 1:
            waiting += [batch[len(batch) // 2 :], batch[: len(batch) // 2]]
        else:
            refused += batch
    return result, refused


def _parts(value: object, old: Node) -> list[tuple[str | int, object]]:
    """The parts of a value that can be set one by one, which keeps the comments between them."""
    if isinstance(value, Mapping) and isinstance(old, MapNode):
        return list(value.items())
    if isinstance(value, Sequence) and is_list(value) and isinstance(old, ListNode):
        return list(enumerate(value)) if len(value) >= len(old) else []
    return []


def _leaves(keys: Keys, value: object) -> Iterator[tuple[Keys, object]]:
    if isinstance(value, Mapping):
        for key, part in value.items():
            yield from _leaves((*keys, key), part)
    elif isinstance(value, Sequence) and is_list(value):
        for index, part in enumerate(value):
            yield from _leaves((*keys, index), part)
    else:
        yield keys, value


def _column(table: TableLayout, inner: Keys) -> int | str:
    """The index of the column for these keys, or the heading of a new one."""
    if inner in table.columns:
        return table.columns[inner]
    heading = _heading(inner)
    return next((i for keys, i in table.columns.items() if _heading(keys) == heading), heading)


def _heading(keys: Keys) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys)[1:]


def _cell_text(inner: Keys, value: object, like: Node = None) -> str:
    """An entry's own keys hold names and IDs. Only those further in hold measures."""
    text = "" if value is None else as_text(value)
    if len(inner) == 1 or isinstance(value, Quoted):
        return Quoted(text)
    if isinstance(like, Reading) and like.unit and not like.typed.endswith(like.unit):
        return text.removesuffix(f" {like.unit}")  # the heading says it
    return text


def _marks(node: Node, mark: Mark | None) -> Iterator[Mark]:
    """The marks of the single values in a node, or its own if it has none."""
    if isinstance(node, MapNode) and node:
        for key, inner in node.items():
            yield from _marks(inner, node.marks[key])
    elif isinstance(node, ListNode) and node:
        for inner, inner_mark in zip(node, node.marks, strict=True):
            yield from _marks(inner, inner_mark)
    elif mark:
        yield mark


def _has_cells(node: Node, mark: Mark | None) -> bool:
    return any(each[0].is_table for each in _marks(node, mark))


def _yaml_files(node: Node, mark: Mark | None) -> Counter[Path]:
    return Counter(each[0].path for each in _marks(node, mark) if not each[0].is_table)


def _is_collection(value: object) -> bool:
    return isinstance(value, Mapping) or is_list(value)


def _is_template(path: Path) -> bool:
    return path.suffix.lower() == ".j2"


def _line_of(cell: CellChange) -> int:
    return cell.row if isinstance(cell.row, int) else 0
