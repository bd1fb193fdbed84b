"""CSV as spreadsheets save it in any locale, with the position of every cell."""

import csv
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from lonform import files
from lonform.errors import Diagnostic, InvalidInput, Position, Severity, did_you_mean
from lonform.manifest import limits
from lonform.manifest.tree import Mark, Origin, shown

_SEPARATORS = ",;\t|"
_EMPTY_ROWS = f"{_SEPARATORS}\n "  # a spreadsheet may save a million of them below the table
_LINES_BEFORE_HEADINGS = 20
_MAX_CELLS = limits.MAX_ITEMS
_QUOTED = re.compile(r'"[^"]*"')
_TEXT_FORMULA = re.compile(r'="([^"]*)"')


class Cell(NamedTuple):
    """The column in the mark counts cells, not characters."""

    text: str
    mark: Mark


class Table(NamedTuple):
    """Each row has its cells that are not empty, by the keys of their columns."""

    rows: list[dict[str, Cell]]
    warnings: list[Diagnostic]


def read_table(path: Path, headings: Mapping[str, str], usual: tuple[str, ...]) -> Table:
    """`headings` gives the key for each heading, which matches on its letters and digits alone.

    The row of headings is the one with the first of the `usual` keys, so a title and Excel's
    `sep=` line may stand above it. Raises InvalidInput.
    """
    text = files.composed(files.read_typed_text(path))
    origin = Origin(path, is_table=True)
    keys = {_folded(heading): key for heading, key in headings.items()}
    lines = [f"{line}\n" for line in text.rstrip(_EMPTY_ROWS).split("\n", limits.MAX_TABLE_ROWS)]
    if len(lines) > limits.MAX_TABLE_ROWS:
        message = f"the table has more than the limit of {limits.MAX_TABLE_ROWS:,} rows"
        limits.refuse(message, Position(str(path)))
    start, separator = _find_headings(lines, keys, usual, origin)
    if sum(line.count(separator) + 1 for line in lines) > _MAX_CELLS:
        message = f"the table has more than the limit of {_MAX_CELLS:,} cells"
        limits.refuse(message, Position(str(path)))
    records = _records(lines, start, separator, origin)
    titles = next(records)[1]
    columns, warnings = _columns(titles, keys, usual, origin, start + 1)
    rows = []
    for line, cells in records:
        if any(cells[len(titles) :]):
            message = f"this row has more cells than the {len(titles)} headings"
            remedy = f"Put text that holds '{separator}' in double quotes."
            raise InvalidInput(Diagnostic(message, origin.position(line, 0), remedy))
        row = {
            columns[index]: Cell(cell, (origin, line, index + 1, line, index + 1))
            for index, cell in enumerate(cells)
            if cell and index in columns
        }
        if row and cells != titles:
            rows.append(row)
    if not rows:
        position = origin.position(start + 1, 0)
        warnings.append(Diagnostic("no row follows the headings", position, "", Severity.WARNING))
    return Table(rows, warnings)


def _find_headings(
    lines: list[str], keys: Mapping[str, str], usual: tuple[str, ...], origin: Origin
) -> tuple[int, str]:
    candidates = []
    for index, line in enumerate(lines[:_LINES_BEFORE_HEADINGS]):
        for separator in _SEPARATORS:
            plain = _QUOTED.sub(lambda quoted: _folded(quoted[0]), line[: csv.field_size_limit()])
            found = {keys.get(_folded(title)) for title in plain.split(separator)} - {None}
            if usual[0] in found:
                candidates.append((-len(found), index, _SEPARATORS.index(separator)))
    if not candidates:
        message = f"no row of headings with a '{usual[0]}' column was found"
        remedy = f"Start the table with: {','.join(usual)}"
        raise InvalidInput(Diagnostic(message, origin.position(1, 0), remedy))
    _, index, choice = min(candidates)
    return index, _SEPARATORS[choice]


def _records(
    lines: list[str], start: int, separator: str, origin: Origin
) -> Iterator[tuple[int, list[str]]]:
    # Strict, or an unclosed quote would swallow the rest of the rows.
    closing = re.compile(f'" +(?=[{separator}\n])')
    tidy = (closing.sub('"', line) for line in lines[start:])
    reader = csv.reader(tidy, delimiter=separator, skipinitialspace=True, strict=True)
    line = start + 1
    try:
        for cells in reader:
            yield line, [_cleaned(cell) for cell in cells]
            line = start + reader.line_num + 1
    except csv.Error as error:
        message = f"this row is not valid CSV: {error}"
        remedy = "Check that its double quotes come in pairs."
        raise InvalidInput(Diagnostic(message, origin.position(line, 0), remedy)) from None


def _columns(
    titles: list[str], keys: Mapping[str, str], usual: tuple[str, ...], origin: Origin, line: int
) -> tuple[dict[int, str], list[Diagnostic]]:
    columns: dict[int, str] = {}
    for index, title in enumerate(titles):
        if (key := keys.get(_folded(title))) is None:
            continue
        if key in columns.values():
            message = f"two columns give '{key}'"
            raise InvalidInput(Diagnostic(message, origin.position(line, index + 1), "Keep one."))
        columns[index] = key
    absent = set(keys.values()) - set(columns.values())
    warnings = []
    for index, title in enumerate(titles[: limits.MAX_PROBLEMS]):
        # Schedules have columns of their own; one matters only if it may stand for one of ours.
        hint = did_you_mean(shown(title), absent)
        if title and index not in columns and (hint or absent.intersection(usual)):
            remedy = hint or f"The usual columns are {', '.join(usual)}."
            position = origin.position(line, index + 1)
            message = f"the column '{shown(title)}' is ignored"
            warnings.append(Diagnostic(message, position, remedy, Severity.WARNING))
    return columns, warnings


def _cleaned(cell: str) -> str:
    """Without padding, and without the ways of making a spreadsheet keep digits as text."""
    cell = cell.replace("\xa0", " ").strip(" \t\n\u200b\ufeff\u202f")
    if formula := _TEXT_FORMULA.fullmatch(cell):
        return formula[1]
    return cell[1:] if cell[:1] == "'" and cell[1:2].isdigit() else cell


def _folded(heading: str) -> str:
    return "".join(filter(str.isalnum, heading.casefold()))
