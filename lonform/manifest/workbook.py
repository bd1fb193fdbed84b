"""A sheet of an .xlsx workbook as a table.

openpyxl gives the values and their formats. It has no bounds, and its streaming mode tells neither
of merged cells nor of formulas without a result, so the XML is surveyed before it gets the file.
"""

import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lonform import files
from lonform.archives import INSIDE, Archive, is_archive
from lonform.errors import Diagnostic, InvalidInput, Position, did_you_mean
from lonform.manifest.cells import Cell, Kind, cleaned
from lonform.manifest.table import LINES_BEFORE_HEADINGS, Headings, Row, Table, check_size, table_of
from lonform.manifest.tree import Origin, shown
from lonform.xml_files import Element, parse_xml

_SAVE_AGAIN = "Save it as .xlsx or CSV, without a password."
_EXCEL_DIGITS = 15  # what a float has beyond them is noise
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|(°[CF]?)|\[[^\]]*\]|[_*].')


@dataclass(frozen=True, eq=False)
class _SheetOrigin(Origin):
    sheet: str = ""

    def position(self, line: int, column: int) -> Position:
        return Position(f"{self.path}{INSIDE}{shown(self.sheet)}", line, column)


@dataclass
class _Survey:
    """Rows and columns count from 1."""

    last_row: int = 0
    last_column: int = 0
    uncalculated: set[tuple[int, int]] = field(default_factory=set)
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)  # left, top, right, end


def read_workbook(path: Path, sheet: str | None, headings: Headings) -> Table:
    """Without a name, the one visible sheet that has the headings. Raises InvalidInput."""
    data = files.read_bytes(path)
    if not is_archive(data):
        raise _invalid(path, "this is not an .xlsx workbook, or it has a password", _SAVE_AGAIN)
    archive = Archive(data, str(path))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that openpyxl passes over
            return _Workbook(path, data, archive, headings).table(sheet)
    except InvalidInput as error:
        found = error.diagnostics[0]
        if found.position and found.position.file in map(archive.place, archive.names):
            raise _invalid(path, f"{found.position.file}: {found.message}", found.remedy) from None
        raise
    except Exception as error:  # openpyxl has no kind of its own for a damaged file
        raise _invalid(path, "this is not an .xlsx workbook, or is damaged", _SAVE_AGAIN) from error


class _Workbook:
    def __init__(self, path: Path, data: bytes, archive: Archive, headings: Headings) -> None:
        import openpyxl

        self._path, self._archive, self._headings = path, archive, headings
        # Programs that cannot calculate store 0 for a formula, and ask Excel to do it on loading.
        self._awaits_calculation = False
        archive.verify()
        for name in archive.names:
            if name.endswith((".xml", ".rels")):
                settings = self._xml(name).find("calcPr")
                if settings and settings.get("fullCalcOnLoad") in ("1", "true"):
                    self._awaits_calculation = True
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )
        self._sheets: dict[str, Any] = {sheet.title: sheet for sheet in book.worksheets}
        if not self._sheets:
            remedy = "Save it as an ordinary .xlsx workbook, not as Strict Open XML."
            raise _invalid(path, "it has no sheet that can be read", remedy)

    def table(self, name: str | None) -> Table:
        sheet = self._only_sheet() if name is None else self._named_sheet(name)
        origin = _SheetOrigin(self._path, is_table=True, sheet=sheet.title)
        survey = self._survey(sheet)
        size = survey.last_row * survey.last_column
        check_size(Position(str(self._path)), rows=survey.last_row, cells=size)
        rows = list(_rows(sheet, origin, survey))
        _spread_merged(rows, origin, survey)
        ranks = [self._rank(row) for row in rows[:LINES_BEFORE_HEADINGS]]
        if not any(ranks):
            raise self._headings.missing(origin.position(1, 0))
        start = ranks.index(max(ranks))
        return table_of(origin, rows[start], rows[start + 1 :])

    def _named_sheet(self, name: str) -> Any:
        for title, sheet in self._sheets.items():
            if files.composed(title).casefold() == files.composed(name).casefold():
                return sheet
        titles = [shown(title) for title in self._sheets]
        remedy = did_you_mean(name, titles) or f"It has {', '.join(titles)}."
        raise _invalid(self._path, f"the workbook has no sheet '{shown(name)}'", remedy)

    def _only_sheet(self) -> Any:
        visible = [sheet for sheet in self._sheets.values() if sheet.sheet_state == "visible"]
        found = visible if len(visible) == 1 else list(filter(self._has_headings, visible))
        if not found:
            raise self._headings.missing(Position(str(self._path)))
        if len(found) > 1:
            titles = [shown(sheet.title) for sheet in found]
            remedy = f"Name each that you mean, as in {self._path.name}{INSIDE}{titles[0]}."
            raise _invalid(self._path, f"the sheets {', '.join(titles)} all hold a table", remedy)
        return found[0]

    def _has_headings(self, sheet: Any) -> bool:
        sheet.reset_dimensions()
        rows = sheet.iter_rows(max_row=LINES_BEFORE_HEADINGS, values_only=True)
        return any(self._headings.rank(str(value) for value in row if value) for row in rows)

    def _rank(self, row: Row) -> int:
        return self._headings.rank(cell.text for cell in row.cells.values())

    def _xml(self, name: str) -> Element:
        return parse_xml(self._archive.read(name), self._archive.place(name))

    def _survey(self, sheet: Any) -> _Survey:
        from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

        root, survey, line = self._xml(sheet._worksheet_path), _Survey(), 0
        for row in root.find_all("sheetData/row"):
            previous, line, column = line, int(row.get("r") or line + 1), 0
            if line <= previous:
                raise ValueError("openpyxl would pass over rows that are out of order")
            for cell in row.children:
                column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
                has_value = bool(cell.text_at("v") or cell.find("is"))
                is_formula = cell.find("f") is not None
                has_result = has_value or (cell.get("t") == "str" and cell.find("v") is not None)
                if is_formula and (self._awaits_calculation or not has_result):
                    survey.uncalculated.add((line, column))
                if has_value or is_formula:
                    survey.last_row, survey.last_column = line, max(survey.last_column, column)
        for merged in root.find_all("mergeCells/mergeCell"):
            left, top, right, bottom = (int(n or 1) for n in range_boundaries(merged.get("ref")))
            right, bottom = min(right, survey.last_column), min(bottom, survey.last_row)
            if left <= right and top <= bottom:
                survey.merged.append((left, top, right, bottom))
        return survey


def _rows(sheet: Any, origin: Origin, survey: _Survey) -> Iterator[Row]:
    if not survey.last_row:
        return
    for line, row in enumerate(sheet.iter_rows(1, survey.last_row, 1, survey.last_column), 1):
        cells = {}
        for column, cell in enumerate(row, 1):
            is_calculated = (line, column) not in survey.uncalculated
            text, kind = _content(cell) if is_calculated else ("=", Kind.UNCALCULATED)
            if text:
                cells[column - 1] = Cell(text, (origin, line, column, line, column), kind)
        yield Row(line, cells)


def _spread_merged(rows: list[Row], origin: Origin, survey: _Survey) -> None:
    covered = 0
    for left, top, right, bottom in survey.merged:
        covered += (right - left + 1) * (bottom - top + 1)
        check_size(Position(str(origin.path)), cells=covered)
        first = rows[top - 1].cells.get(left - 1)
        for line in range(top, bottom + 1):
            for column in range(left + (line == top), right + 1):
                cells, mark = rows[line - 1].cells, (origin, line, column, line, column)
                if first:
                    cells[column - 1] = Cell(first.text, mark, Kind.MERGED)
                else:
                    cells.pop(column - 1, None)  # LibreOffice keeps what a merge hides


def _content(cell: Any) -> tuple[str, Kind]:
    value = cell.value
    if value is None:
        return "", Kind.TEXT
    if isinstance(value, bool):
        return str(value).upper(), Kind.TEXT
    if isinstance(value, str):
        return cleaned(files.composed(value.replace("_x000D_", ""))), Kind.TEXT
    if isinstance(value, int | float):
        return _number(value, cell.number_format), Kind.NUMBER
    return str(value).removesuffix(" 00:00:00"), Kind.DATE


def _number(value: float, number_format: str) -> str:
    """With all its digits, and with what its format adds: leading zeros, a percent sign, a unit."""
    number_format = number_format.partition(";")[0]
    layout = _LITERAL.sub("", number_format).strip()
    unit = "".join(map("".join, _LITERAL.findall(number_format))).strip()
    if "%" in layout:
        value, unit = value * 100, "%"
    text = f"{value:.{_EXCEL_DIGITS}G}"
    if "E+" in layout.upper():  # typed as 12E3, which may have been meant as hex
        text = re.sub(r"(?<=[0-9])0+E", "E", f"{value:.{_EXCEL_DIGITS - 1}E}")
    elif set(layout) == {"0"} and text.isdigit():
        text = text.zfill(len(layout))
    return f"{text} {unit}".rstrip()


def _invalid(path: Path, message: str, remedy: str) -> InvalidInput:
    return InvalidInput(Diagnostic(message, Position(str(path)), remedy))
