"""`lon.nodes_from`: the rows of the schedules, as nodes and as what templates loop over."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

from lonform.errors import Diagnostic, InvalidInput
from lonform.lon.declared.schedule import Schedule, file_and_sheet, read_schedule
from lonform.lon.declared.template_rows import columns_named_in, template_rows
from lonform.manifest import limits
from lonform.manifest.document import Document
from lonform.manifest.loader import Feed, load_document
from lonform.manifest.source import Source, TableLayout, beside
from lonform.manifest.table import Row
from lonform.manifest.tree import (
    Keys,
    ListNode,
    MapNode,
    Node,
    building_a_tree,
    defined_twice,
    descend,
    key_position,
    shown,
)

_log = logging.getLogger(__name__)

_KEY = ("lon", "nodes_from")
_NODES = ("lon", "nodes")


def load_with_schedules(path: Path | str) -> Document:
    """The manifest, with its schedules' rows among `lon.nodes`. Raises InvalidInput."""
    schedules = _Schedules()
    document = load_document(path, Feed("rows", _KEY, schedules.rows_for))
    schedules.add_to(document)
    return document


class _Schedules:
    """Each is read once, so that templates and nodes get the same rows."""

    def __init__(self) -> None:
        self._read: dict[tuple[Path, str | None], Schedule] = {}
        self._words_of_templates: set[str] = set()

    def rows_for(self, code: str, trees: list[MapNode]) -> ListNode:
        self._words_of_templates.update(re.findall(r"\w+", code.casefold()))
        rows = ListNode()
        for tree in trees:
            source = Source(Path(), tree, [])
            for keys, text in _entries(source):
                rows.extend(template_rows(self._schedule(source, keys, text)))
        return rows

    @building_a_tree()
    def add_to(self, document: Document) -> None:
        source, nodes, seen = document.source, MapNode(), set()
        for keys, text in _entries(source):
            source.file(keys, file_and_sheet(text)[0])
            try:
                schedule = self._schedule(source, keys, text)
                if (place := schedule.table.origin.position(0, 0)) in seen:
                    message = f"the schedule {place} is listed twice"
                    raise InvalidInput(source.error(keys, message, "Remove one."))
            except InvalidInput as error:
                document.problems += error.diagnostics
                source.drop(_NODES)
                continue
            seen.add(place)
            _log.info("%s has %d nodes", place, len(schedule.rows))
            _record(document, schedule, columns_named_in(schedule, self._words_of_templates))
            for row in schedule.rows:
                has_too_many = len(nodes) >= limits.MAX_TABLE_ROWS
                if has_too_many or len(document.problems) > limits.MAX_PROBLEMS:
                    _give_up(document, keys)
                    return
                _add_row(document, schedule, row, nodes)
        if source.was_dropped(_NODES):
            _drop_additions(source, nodes)
        if seen:
            _join_entries(document, nodes)
            document.graft(_NODES, nodes)

    def _schedule(self, source: Source, keys: Keys, text: str) -> Schedule:
        name, sheet = file_and_sheet(text)
        mark = descend(source.root, keys)[2]
        path = beside(mark[0].path if mark else source.path, name)
        try:
            if (path, sheet) not in self._read:
                self._read[path, sheet] = read_schedule(path, sheet)
        except InvalidInput as error:
            problem = error.diagnostics[0]
            if problem.position and problem.position.line:
                raise
            message = f"cannot use {path}: {problem.message}"
            raise InvalidInput(source.error(keys, message, problem.remedy)) from None
        return self._read[path, sheet]


def _entries(source: Source) -> Iterator[tuple[Keys, str]]:
    """What is not a text is left for the model to report."""
    followed, listed, _ = descend(source.root, _KEY)
    if followed == _KEY and isinstance(listed, str):
        yield _KEY, listed
    elif followed == _KEY and isinstance(listed, list):
        texts = ((i, text) for i, text in enumerate(listed) if isinstance(text, str))
        yield from (((*_KEY, i), text) for i, text in texts)


def _record(document: Document, schedule: Schedule, used_by_templates: set[int]) -> None:
    """Its layout, for editing it, and the warnings about its columns."""
    source, table, name = document.source, schedule.table, schedule.name_column
    warnings = list(schedule.warnings(used_by_templates))
    document.problems += warnings
    settled = {w.position for w in warnings} | set(map(table.heading_position, used_by_templates))
    others = ((title, table.heading_position(at)) for at, title in schedule.others.items())
    unused = tuple((title, place) for title, place in others if place not in settled)
    columns: dict[Keys, int] = {(key,): index for index, key in schedule.keys.items()}
    columns |= {("properties", column.name): at for at, column in schedule.properties.items()}
    rows = {row.cells[name].text: row.line for row in schedule.rows if name in row.cells}
    path = table.origin.path
    source.tables.append(
        TableLayout(path, _NODES, table.separator, table.heading.line, columns, rows, unused)
    )
    if table.separator:
        source.texts[path] = table.text


def _give_up(document: Document, keys: Keys) -> None:
    if len(document.problems) <= limits.MAX_PROBLEMS:
        message = f"the schedules have more than the limit of {limits.MAX_TABLE_ROWS:,} rows"
        document.problems.append(document.source.error(keys, message))
    document.problems = limits.cut_short(document.problems)
    document.source.drop(_NODES)


def _add_row(document: Document, schedule: Schedule, row: Row, nodes: MapNode) -> None:
    title = row.cells.get(schedule.name_column)
    if title is None:
        position = schedule.table.origin.position(row.line, 0)
        document.problems.append(Diagnostic("this row has no name", position))
    elif damage := list(schedule.damage(row)):
        document.problems += damage
        document.source.drop((*_NODES, title.text))
        _written(document.source).pop(title.text, None)
    elif title.text in nodes:
        document.problems.append(defined_twice(title.text, nodes.marks[title.text], title.mark))
    else:
        nodes.put(title.text, schedule.node(row), title.mark)


def _written(source: Source) -> MapNode:
    """The nodes of the YAML files."""
    followed, nodes, _ = descend(source.root, _NODES)
    return nodes if followed == _NODES and isinstance(nodes, MapNode) else MapNode()


def _drop_additions(source: Source, nodes: MapNode) -> None:
    """An entry without an address may add to a row that could not be read, and is not at fault."""
    written = _written(source)
    for name, entry in list(written.items()):
        if name not in nodes and isinstance(entry, MapNode) and "address" not in entry:
            del written[name]


def _join_entries(document: Document, nodes: MapNode) -> None:
    """Move each YAML entry that has a row into that row's node."""
    written = _written(document.source)
    for name in [name for name in written if name in nodes]:
        entry, row = written[name], nodes[name]
        if isinstance(entry, MapNode | None) and isinstance(row, MapNode):
            document.problems += _join(name, row, entry or MapNode())
            del written[name]


def _join(name: str, row: MapNode, entry: MapNode) -> Iterator[Diagnostic]:
    for key, value in entry.items():
        in_row: Node = row.get(key)
        if in_row is None:
            # An anchor may share the entry's values, so the row is what changes.
            row.put(key, value, entry.marks[key])
        elif isinstance(in_row, MapNode) and isinstance(value, MapNode):
            yield from _join(name, in_row, value)
        elif value is not None:
            cell = key_position(row.marks[key])
            message = f"node '{shown(name)}' gets '{shown(key)}' twice, here and at {cell}"
            yield Diagnostic(message, key_position(entry.marks[key]), "Remove one of them.")
