"""One schedule of nodes: what its columns are, and what spreadsheets do to their values."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from lonform.errors import Diagnostic, InvalidInput, Position, Severity, did_you_mean
from lonform.manifest import cells, limits
from lonform.manifest.cells import FORMAT_AS_TEXT, Cell, Reading
from lonform.manifest.table import Headings, Row, Table, folded, read_csv
from lonform.manifest.tree import MapNode, key_position, shown

_USUAL = ("name", "type", "neuron_id", "address", "location")
_SWITCHES = ("authenticate", "protect")
_KEYS = (*_USUAL, "domain", "channel", "state", *_SWITCHES)
_SYNONYMS = {"nodename": "name", "devicetype": "type", "subnetnode": "address"}
_HEADINGS = Headings({folded(key): key for key in _KEYS} | _SYNONYMS, _USUAL)
# A SmartServer's device list has these. Its `uid` is the Neuron ID, or `auto` until one is found.
_OF_A_DEVICE_LIST = {"devicetype", "protocol", "uid"}

_LONGEST_HEADING = 500
_WORKBOOK = re.compile(r"(.+?\.xls[xm])(?:!(.*))?", re.IGNORECASE | re.DOTALL)
_OTHER_WORKBOOK = re.compile(r"\.(xls|xlsb|ods|numbers)(!|$)", re.IGNORECASE)
_PROPERTY = re.compile(
    r"properties ?\. ?(.+?)(?: ?[(\uff08](.+)[)\uff09]| ?\[([^\[\]0-9][^\[\]]*)\])?", re.I
)
_LIKE_A_PROPERTY = re.compile(r"(?i:^prop(ert(y|ies)|s)?(\b|_)|(^|\W)(nci|[SU]CPT))|(^|\.)cp[A-Z]")

_SCIENTIFIC = re.compile(r"[0-9](?:[.,][0-9]+E[-+]?|E[-+])[0-9]{1,3}", re.IGNORECASE)
_SUBNET_NODE = re.compile(r"[0-9]+ ?/ ?[0-9]+")
_SHORTENED = re.compile(r"[1-9][0-9]{3,10}")
# 10-Jan, 01. Okt, Jan-45, 1/10/2026, 2026-01-10, or the day's serial number.
_DATE = re.compile(
    r"[0-9]{1,2}[-./ ]+[^\W\d]{3,9}\.?|[^\W\d]{3,9}[-./ ]+[0-9]{1,4}"
    r"|[0-9]{1,4}[-./][0-9]{1,2}[-./][0-9]{1,4}.*|[0-9]{5}"
)
# What becomes of 21.5 where the comma is the decimal mark: 21. Mai, 21-mai or 21.05.2026.
_WAS_A_FRACTION = re.compile(
    r"[0-9]{1,2}(?:\. ?|-)[^\W\d]{3,5}\.?|[0-9]{1,2}([-./])[0-9]{1,2}\1[0-9]{4}"
)


class PropertyColumn(NamedTuple):
    name: str  # with its field, if it has one: only a catalog can tell the two apart
    unit: str
    decimal_mark: str


def file_and_sheet(text: str) -> tuple[str, str | None]:
    """Of an entry of `nodes_from`, such as `plant.xlsx!Floor 1`."""
    match = _WORKBOOK.fullmatch(text)
    return (match[1], match[2]) if match else (text, None)


def read_schedule(path: Path, sheet: str | None) -> "Schedule":
    """From a CSV file or a workbook's sheet. Raises InvalidInput."""
    if _WORKBOOK.fullmatch(path.name):
        from lonform.manifest.workbook import read_workbook  # most sites never need its imports

        return Schedule(read_workbook(path, sheet, _HEADINGS))
    if other := _OTHER_WORKBOOK.search(path.name):
        message = f"workbooks in the .{other[1]} format are not read"
        raise InvalidInput(Diagnostic(message, Position(str(path)), "Save it as .xlsx or CSV."))
    return Schedule(read_csv(path, _HEADINGS))


class Schedule:
    """A table with its columns, from 0, sorted by use. Raises InvalidInput for bad headings."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.keys: dict[int, str] = {}
        self.properties: dict[int, PropertyColumn] = {}
        self.others: dict[int, str] = {}  # their headings
        self._sort_columns()
        self.rows = [row for row in table.rows if row.cells.keys() - self.others.keys()]
        by_title = {folded(title): index for index, title in self.others.items()}
        self._is_device_list = set(map(folded, table.titles.values())) >= _OF_A_DEVICE_LIST
        if self._is_device_list and "neuron_id" not in self.keys.values():
            self._take_as_device_list(by_title["uid"], by_title["protocol"])
        self.name_column = next(index for index, key in self.keys.items() if key == "name")

    def node(self, row: Row) -> MapNode:
        """The row as its entry under `lon.nodes` would be written."""
        node, properties = MapNode(), MapNode()
        for index, cell in row.cells.items():
            if column := self.properties.get(index):
                properties.put(column.name, _property_value(cell, column), cell.mark)
            elif (key := self.keys.get(index, "name")) != "name":
                node.put(key, cells.truth(cell.text) if key in _SWITCHES else cell.text, cell.mark)
        if properties:
            node.put("properties", properties, next(iter(properties.marks.values())))
        return node

    def damage(self, row: Row) -> Iterator[Diagnostic]:
        for index, cell in row.cells.items():
            is_used = index in self.keys or index in self.properties
            if is_used and (fault := _damage(self.keys.get(index), cell) or cells.fault(cell)):
                yield Diagnostic(fault[0], key_position(cell.mark), fault[1])
        if self.table.separator == "," and row.width > self.table.heading.width:
            yield from self._split_number(row)

    def warnings(self, used_elsewhere: Collection[int] = ()) -> Iterator[Diagnostic]:
        """Schedules have columns of their own; one matters only if it may stand for one of ours."""
        absent = set(_KEYS) - set(self.keys.values())
        for index, title in list(self.others.items())[: limits.MAX_PROBLEMS]:
            remedy = "" if self._is_device_list else did_you_mean(shown(title), absent)
            first, dot, rest = title.partition(".")
            if dot and did_you_mean(shown(first), ["properties"]):
                remedy = f"Did you mean 'properties.{shown(rest) or 'NAME'}'?"
            elif _LIKE_A_PROPERTY.search(title):
                name = "NAME" if title.casefold().startswith("prop") else shown(title)
                remedy = f"To set a property, head its column 'properties.{name}'."
            elif not remedy and absent.intersection(_USUAL) and not self._is_device_list:
                remedy = f"The usual columns are {', '.join(_USUAL)}."
            if remedy and index not in used_elsewhere:
                message = f"the column '{shown(title)}' is ignored"
                position = self.table.heading_position(index)
                yield Diagnostic(message, position, remedy, Severity.WARNING)
        if not self.rows:
            position = self.table.origin.position(self.table.heading.line, 0)
            yield Diagnostic("no row follows the headings", position, "", Severity.WARNING)

    def _sort_columns(self) -> None:
        table, taken = self.table, set()
        named: dict[int, tuple[str, str]] = {}
        for index, title in table.titles.items():
            if self.table.heading.cells[index].kind is cells.Kind.UNCALCULATED:
                message, remedy = cells.fault(table.heading.cells[index]) or ("", "")
                raise InvalidInput(Diagnostic(message, table.heading_position(index), remedy))
            if key := _HEADINGS.keys.get(folded(title)):
                self.keys[index] = key
            elif match := _PROPERTY.fullmatch(title[:_LONGEST_HEADING]):
                named[index] = match[1], (match[2] or match[3] or "").strip()
                key = f"properties.{match[1]}"
            else:
                self.others[index] = title
                continue
            if key in taken:
                message = f"two columns give '{shown(key)}'"
                raise InvalidInput(Diagnostic(message, table.heading_position(index), "Keep one."))
            taken.add(key)
        if "name" not in taken:
            raise _HEADINGS.missing(table.origin.position(table.heading.line, 0))
        marks = {index: cells.marks_shown(table.column(index)) for index in named}
        in_file = set().union(*marks.values())
        for index, (name, unit) in named.items():
            mark = cells.decimal_mark(marks[index], in_file, table.separator)
            self.properties[index] = PropertyColumn(name, unit, mark)

    def _take_as_device_list(self, uid: int, protocol: int) -> None:
        def is_lon(row: Row) -> bool:
            if protocol not in row.cells or row.cells[protocol].text.casefold().startswith("lon"):
                return True
            # Whatever the column calls its protocol, only a LON node has such an address.
            texts = (cell.text for at, cell in row.cells.items() if self.keys.get(at) == "address")
            return any(map(_SUBNET_NODE.fullmatch, texts))

        self.keys[uid] = "neuron_id"
        del self.others[uid]
        self.rows = list(filter(is_lon, self.rows))
        for row in self.rows:
            if uid in row.cells and row.cells[uid].text.casefold() == "auto":
                del row.cells[uid]

    def _split_number(self, row: Row) -> Iterator[Diagnostic]:
        """An empty last cell would hide that 21,5 has moved the rest of its row along."""
        for index in self.properties:
            whole, rest = row.cells.get(index), row.cells.get(index + 1)
            if whole and rest and re.match(r"-?[0-9]+,[0-9]", both := f"{whole.text},{rest.text}"):
                message = f"this row is too long, and '{shown(both)}' may be one number"
                remedy = "Put it in double quotes, or remove the row's last comma."
                yield Diagnostic(message, key_position(whole.mark), remedy)
                return


def _property_value(cell: Cell, column: PropertyColumn) -> Reading:
    if _WAS_A_FRACTION.fullmatch(cell.text):
        doubt = f"a spreadsheet seems to have turned this number into the date {cell.text}."
        return Reading(cell.text, cell.text, f"{doubt} {FORMAT_AS_TEXT}")
    return cells.read_value(cell, column.decimal_mark, column.unit)


def _damage(key: str | None, cell: Cell) -> tuple[str, str] | None:
    for damaged, pattern, cause in (
        ("neuron_id", _SCIENTIFIC, "turned this Neuron ID into the number {}, and digits are lost"),
        ("neuron_id", _SHORTENED, "seems to have dropped leading zeros from the Neuron ID {}"),
        ("address", _DATE, "turned this subnet/node address into the date {}"),
    ):
        if key == damaged and pattern.fullmatch(cell.text):
            return f"Excel or another spreadsheet {cause.format(cell.text)}", FORMAT_AS_TEXT
    return None
