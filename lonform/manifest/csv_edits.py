"""Cells set in the text of a CSV file, in that file's own habits.

Each cell becomes a splice of the text. The result is then read with Python's csv module, and must
be the old table with just those cells set.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lonform.manifest.cells import cleaned, unmistakable
from lonform.manifest.file_changes import Splice, TextFile
from lonform.manifest.source import TableLayout
from lonform.manifest.tree import Quoted

_MEASURE = re.compile(r"([-+]?[0-9]+)([.,])([0-9]+)((?:[eE][-+]?[0-9]+)?(?: ?[^\d\s.,].*)?)")
_NUMBER = re.compile(r"[-+]?[0-9]+(?:[.,][0-9]+)?(?:[eE][-+]?[0-9]+)?")
_EMPTY_ROWS = ",;\t|\n "
_STARTS_A_FORMULA = ("=", "+", "-", "@")
# What a spreadsheet takes for a date, or for a number whose digits it does not keep.
_MISREAD = re.compile(r"[0-9]+(?:[-/:][0-9]+)+|0[0-9]+|[0-9]{12,}|[0-9]+[eE][0-9]+")


class CellChange(NamedTuple):
    """A row is its line or, if it is new, its name. A column is its index or a new heading."""

    row: int | str
    column: int | str
    text: str


class _Record(NamedTuple):
    line: int
    cells: list[tuple[int, int]]  # where each starts and ends, with its padding and quotes


class CsvFile:
    def __init__(self, file: TextFile, layout: TableLayout) -> None:
        self.file = file
        self._text = file.text
        self._separator = layout.separator
        self._heading_line = layout.heading_line
        self._records = list(self._split())
        self._grid = self._read(file.text)
        self._width = len(self._records[0].cells)
        headings = [self._text[start:end] for start, end in self._records[0].cells]
        self._quotes_all = all(each.strip().startswith('"') for each in headings if each.strip())
        is_spaced = len(headings) > 1 and all(each.startswith(" ") for each in headings[1:])
        self._gap = self._separator + " " * is_spaced
        self._has_decimal_comma = self._prefers_decimal_comma(layout)
        self._guarded_columns = {
            index
            for row in self._grid[1:]
            for index, cell in enumerate(row)
            if cell.strip().startswith(("'", '="'))
        }

    def edited(self, changes: Sequence[CellChange]) -> bytes | None:
        """The new bytes, or None if they would not read back as exactly these changes."""
        rows = self._by_row(changes)
        width = max([self._width, *(index + 1 for cells in rows.values() for index in cells)])
        splices = [
            splice
            for number, record in enumerate(self._records)
            for splice in self._of_record(record, rows.get(number, {}), width)
        ]
        end = self._records[-1].cells[-1][1]
        for number in sorted(number for number in rows if number >= len(self._records)):
            cells = (self._written(rows[number].get(index, ""), index) for index in range(width))
            splices.append(Splice(end, end, "\n" + self._gap.join(cells)))
        result = self.file.with_splices(splices)
        return result[0] if result and self._reads_back(result[1], rows) else None

    def _by_row(self, changes: Sequence[CellChange]) -> dict[int, dict[int, str]]:
        """The new texts, by the indexes of their records and columns."""
        numbers: dict[int | str, int] = {each.line: n for n, each in enumerate(self._records)}
        headings: dict[str, int] = {}
        rows: dict[int, dict[int, str]] = {}
        for row, column, text in changes:
            if isinstance(column, str):
                column = headings.setdefault(column, self._width + len(headings))
            rows.setdefault(numbers.setdefault(row, len(numbers)), {})[column] = self._local(text)
        titles = list(map(cleaned, self._grid[0]))
        for number, cells in enumerate(self._grid) if headings else ():
            if list(map(cleaned, cells)) == titles:  # a printed schedule repeats its headings
                rows[number] = {index: heading for heading, index in headings.items()}
        return rows

    def _of_record(self, record: _Record, new: dict[int, str], width: int) -> Iterator[Splice]:
        count = len(record.cells)
        for index in (index for index in new if index < count):
            start, end = record.cells[index]
            cell = self._text[start:end]
            old = cell.strip(" ")
            start += cell.index(old) if old else min(len(cell), 1)
            yield Splice(start, start + len(old), self._written(new[index], index, old))
        end = record.cells[-1][1]
        # A full row stays full when a column is added. A short one grows only as far as it must.
        is_full = count >= self._width and end > record.cells[0][0]
        needed = width if is_full else max(new, default=0) + 1
        if needed > count:
            added = (self._written(new.get(index, ""), index) for index in range(count, needed))
            yield Splice(end, end, "".join(self._gap + cell for cell in added))

    def _local(self, text: str) -> str:
        """With the file's decimal mark, and in no danger of being read as thousands."""
        measure = None if isinstance(text, Quoted) else _MEASURE.fullmatch(text)
        if measure is None:
            return text
        return unmistakable(
            text.replace(".", ",", 1) if self._has_decimal_comma and measure[2] == "." else text
        )

    def _written(self, text: str, column: int, old: str = "") -> str:
        """An apostrophe keeps text from becoming a formula.

        It guards an ID or an address only in a column that has that habit, since other programs
        that read the file would take it for part of the value.
        """
        is_formula = text.startswith(_STARTS_A_FORMULA) and not _NUMBER.fullmatch(text)
        is_at_risk = _MISREAD.fullmatch(text) and column in self._guarded_columns
        if is_formula or is_at_risk or cleaned(text) != text:
            text = f"'{text}"
        # Another locale splits at another separator, and a formula could start there.
        needs_quotes = re.search(f'["\n{self._separator}]|[,;\t|]([-=+@]|$)', text)
        if needs_quotes or old.startswith('"') or (self._quotes_all and not old):
            return '"{}"'.format(text.replace('"', '""'))
        return text

    def _prefers_decimal_comma(self, layout: TableLayout) -> bool:
        """As most of its values have it. Without any, a semicolon tells of such a locale."""
        columns = [index for keys, index in layout.columns.items() if len(keys) > 1]
        cells = (row[index] for row in self._grid[1:] for index in columns if index < len(row))
        measures = filter(None, (_MEASURE.fullmatch(cleaned(cell).lstrip("'")) for cell in cells))
        signs = [measure[2] for measure in measures if len(measure[3]) != 3]
        lead = signs.count(",") - signs.count(".")
        return lead > 0 or (lead == 0 and self._separator == ";")

    def _table(self, text: str) -> tuple[int, int]:
        """From the headings to the end of the last line that holds anything."""
        start = len(text) - len(text.split("\n", self._heading_line - 1)[-1])
        end = text.find("\n", len(text.rstrip(_EMPTY_ROWS)))
        return start, len(text) if end < 0 else end

    def _split(self) -> Iterator[_Record]:
        text, separator = self._text, self._separator
        cell = re.compile(f' *"(?:[^"]|"")*+" *(?=[{separator}\n]|\\Z)|[^{separator}\n]*')
        (at, end), line = self._table(text), self._heading_line
        record = _Record(line, [])
        while at <= end:
            found = cell.match(text, at)
            assert found is not None
            record.cells.append(found.span())
            at = found.end() + 1
            if text[at - 1 : at] != separator:
                yield record
                line += text.count("\n", record.cells[0][0], at)
                record = _Record(line, [])

    def _read(self, text: str) -> list[list[str]]:
        table = text[slice(*self._table(text))]
        table = re.sub(f'" +(?=[{self._separator}\n])', '"', f"{table}\n")
        lines = (f"{line}\n" for line in table[:-1].split("\n"))
        return list(csv.reader(lines, delimiter=self._separator, skipinitialspace=True))

    def _reads_back(self, text: str, rows: dict[int, dict[int, str]]) -> bool:
        def filled(grid: list[list[str]]) -> dict[tuple[int, int], str]:
            return {
                (number, index): cleaned(cell)
                for number, row in enumerate(grid)
                for index, cell in enumerate(row)
                if cleaned(cell)
            }

        expected = filled(self._grid)
        expected |= {(n, index): new for n, cells in rows.items() for index, new in cells.items()}
        try:
            return filled(self._read(text)) == {at: new for at, new in expected.items() if new}
        except csv.Error:
            return False
