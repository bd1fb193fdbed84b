"""A schedule's rows as a template sees them."""

import re
from collections.abc import Collection, Iterator

from lonform.lon.declared.schedule import Schedule
from lonform.manifest import cells
from lonform.manifest.cells import Cell, Kind
from lonform.manifest.loader import Unusable
from lonform.manifest.table import Row
from lonform.manifest.tree import MapNode, Quoted, key_position

_NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]+)?")
_AS_TYPED = "typed"


def identifier(heading: str) -> str:
    """`Served by` is `served_by`."""
    return "_".join(re.findall(r"[^\W_]+", heading.casefold()))


def columns_named_in(schedule: Schedule, words: Collection[str]) -> set[int]:
    return {index for index, title in schedule.others.items() if identifier(title) in words}


def template_rows(schedule: Schedule) -> Iterator[MapNode]:
    """Every row has every column, and under `typed` the very text of the further ones."""
    others = {index: _other_column(schedule, index) for index in schedule.others}
    # Of two columns with one heading the first counts, and lonform's own come before both.
    names = {identifier(title): index for index, title in reversed(schedule.others.items())}
    for row in schedule.rows:
        if schedule.name_column not in row.cells:
            continue
        entry, typed, properties, node = MapNode(), MapNode(), MapNode(), schedule.node(row)
        for name, index in names.items():
            entry[name] = others[index].get(row.line, "")
            typed[name] = Quoted(_one_line(row, index))
        for index, key in schedule.keys.items():
            value = node.get(key)
            is_switch = value in ("true", "false")
            entry[key] = value if is_switch else Quoted(_one_line(row, index))
        declared = node.get("properties")
        for index, column in schedule.properties.items():
            value = declared.get(column.name) if isinstance(declared, MapNode) else None
            is_read = isinstance(value, cells.Reading)
            properties[column.name] = _usable(row.cells[index], value) if is_read else ""
        entry["properties"], entry[_AS_TYPED] = properties, typed
        yield entry


def _one_line(row: Row, index: int) -> str:
    """A line break would let a cell write YAML of its own."""
    return " ".join(row.cells[index].text.split()) if index in row.cells else ""


def _other_column(schedule: Schedule, index: int) -> dict[int, str]:
    """By line. A column of numbers and words is all text, so that it can be sorted."""
    found = {row.line: row.cells[index] for row in schedule.rows if index in row.cells}
    mark = cells.decimal_mark(cells.marks_shown(found.values()), set(), "")
    values = {line: _usable(cell, cells.read_value(cell, mark)) for line, cell in found.items()}
    numbers = [line for line, value in values.items() if _NUMBER.fullmatch(value)]
    if len(numbers) < sum(not isinstance(value, Unusable) for value in values.values()):
        values |= {line: Quoted(values[line]) for line in numbers}
    return values


def _usable(cell: Cell, reading: object) -> str:
    assert isinstance(reading, cells.Reading)
    fault = None if cell.kind in (Kind.DATE, Kind.MERGED) else cells.fault(cell)
    if cause := fault[0] if fault else reading.doubt:
        return Unusable(f"{key_position(cell.mark)}: {cause}")
    return " ".join(reading.split())
