"""A table as spreadsheets save it in any locale, with the position of every cell."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from lonform import files
from lonform.errors import Diagnostic, InvalidInput, Position
from lonform.manifest import limits
from lonform.manifest.cells import Cell, cleaned
from lonform.manifest.source import Source
from lonform.manifest.tree import Keys, Origin, descend

MAX_CELLS = limits.MAX_ITEMS
LINES_BEFORE_HEADINGS = 20

_SEPARATORS = ",;\t|"
_EMPTY_ROWS = f"{_SEPARATORS}\n "  # a spreadsheet may save a million of them below the table
_QUOTED = re.compile(r'"[^"]*"')


class Row(NamedTuple):
    line: int
    cells: dict[int, Cell]  # those that are not empty, by column from 0
    width: int = 0  # in CSV, with the empty ones


class Headings(NamedTuple):
    """`keys` gives the key for each folded heading. A table has the first of the `usual` keys."""

    keys: Mapping[str, str]
    usual: tuple[str, ...]

    def rank(self, titles: Iterable[str]) -> int:
        """How many of the keys a row has, or 0 if it cannot be the row of headings."""
        found = {self.keys.get(folded(title)) for title in titles} - {None}
        return len(found) if self.usual[0] in found else 0

    def missing(self, position: Position) -> InvalidInput:
        message = f"no row of headings with a '{self.usual[0]}' column was found"
        remedy = f"Start the table with: {','.join(self.usual)}"
        return InvalidInput(Diagnostic(message, position, remedy))


class Table(NamedTuple):
    origin: Origin
    heading: Row
    rows: list[Row]
    separator: str = ""  # none in a workbook
    text: str = ""  # of a CSV file, as it was read

    @property
    def titles(self) -> dict[int, str]:
        return {index: " ".join(cell.text.split()) for index, cell in self.heading.cells.items()}

    def column(self, index: int) -> Iterator[Cell]:
        return (row.cells[index] for row in self.rows if index in row.cells)

    def heading_position(self, index: int) -> Position:
        return self.origin.position(self.heading.line, index + 1)


def read_csv(path: Path, headings: Headings) -> Table:
    """A title and Excel's `sep=` line may stand above the headings. Raises InvalidInput."""
    as_read = files.read_typed_text(path)
    text = files.composed(as_read)
    origin = Origin(path, is_table=True)
    end = text.find("\n", len(text.rstrip(_EMPTY_ROWS)))
    text = text if end < 0 else text[:end]
    lines = [f"{line}\n" for line in text.split("\n", limits.MAX_TABLE_ROWS)]
    check_size(Position(str(path)), rows=len(lines))
    start, separator = _find_headings(lines, headings, origin)
    check_size(Position(str(path)), cells=sum(line.count(separator) + 1 for line in lines))
    heading, *rows = _rows(lines, start, separator, origin)
    for row in rows:
        if row.cells and max(row.cells) >= heading.width:
            message = f"this row has more cells than the {heading.width} headings"
            remedy = f"Put text that holds '{separator}' in double quotes."
            raise InvalidInput(Diagnostic(message, origin.position(row.line, 0), remedy))
    return table_of(origin, heading, rows)._replace(separator=separator, text=as_read)


def table_of(origin: Origin, heading: Row, rows: Iterable[Row]) -> Table:
    """Without empty rows, and without the headings where a new page repeats them."""

    def texts(row: Row) -> dict[int, str]:
        return {index: cell.text for index, cell in row.cells.items()}

    titles = texts(heading)
    return Table(origin, heading, [row for row in rows if row.cells and texts(row) != titles])


def check_size(position: Position, *, rows: int = 0, cells: int = 0) -> None:
    for count, limit, what in ((rows, limits.MAX_TABLE_ROWS, "rows"), (cells, MAX_CELLS, "cells")):
        if count > limit:
            limits.refuse(f"the table has more than the limit of {limit:,} {what}", position)


def is_in_a_table(source: Source, keys: Keys) -> bool:
    mark = descend(source.root, keys)[2]
    return mark is not None and mark[0].is_table


def folded(heading: str) -> str:
    """A heading matches on its letters and digits alone."""
    return "".join(filter(str.isalnum, heading.casefold()))


def _find_headings(lines: list[str], headings: Headings, origin: Origin) -> tuple[int, str]:
    candidates = []
    for index, line in enumerate(lines[:LINES_BEFORE_HEADINGS]):
        plain = _QUOTED.sub(lambda quoted: folded(quoted[0]), line[: csv.field_size_limit()])
        for choice, separator in enumerate(_SEPARATORS):
            if rank := headings.rank(plain.split(separator)):
                candidates.append((-rank, index, choice))
    if not candidates:
        raise headings.missing(origin.position(1, 0))
    _, index, choice = min(candidates)
    return index, _SEPARATORS[choice]


def _rows(lines: list[str], start: int, separator: str, origin: Origin) -> Iterator[Row]:
    # Strict, or an unclosed quote would swallow the rest of the rows.
    closing = re.compile(f'" +(?=[{separator}\n])')
    tidy = (closing.sub('"', line) for line in lines[start:])
    reader = csv.reader(tidy, delimiter=separator, skipinitialspace=True, strict=True)
    line = start + 1
    try:
        for record in reader:
            cells = {
                column - 1: Cell(text, (origin, line, column, line, column))
                for column, text in enumerate(map(cleaned, record), 1)
                if text
            }
            yield Row(line, cells, len(record))
            line = start + reader.line_num + 1
    except csv.Error as error:
        message = f"this row is not valid CSV: {error}"
        remedy = "Check that its double quotes come in pairs."
        raise InvalidInput(Diagnostic(message, origin.position(line, 0), remedy)) from None
