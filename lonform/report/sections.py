"""The parts of a site report that a system fills: sections, with a diagram and tables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from lonform.engine.plan import JsonObject
from lonform.report.diagrams import Diagram
from lonform.report.differences import shown


class Meter(NamedTuple):
    used: int
    size: int


# A list is shown an item to a line, and folded when it is long.
Cell = str | Meter | list[str]


@dataclass(frozen=True)
class Row:
    address: str
    name: str
    cells: list[Cell]
    detail: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Table:
    """`kind` is how its rows' addresses start, and `headings` follow that of the name."""

    title: str
    kind: str
    headings: tuple[str, ...]
    rows: list[Row]


@dataclass(frozen=True)
class Section:
    title: str
    tables: list[Table]
    diagram: Diagram | None = None
    is_topology: bool = False  # the diagram is there to show its shape, so it is kept whole


def table_of(
    title: str, kind: str, items: Iterable[JsonObject], columns: Mapping[str, str]
) -> Table:
    """`columns` gives the key for each heading. An item may have its own `detail`."""
    rows = [
        Row(
            item.get("address", kind + item["name"]),
            item["name"],
            [_cell(item.get(key)) for key in columns.values()],
            _detail(item.get("detail")),
        )
        for item in items
    ]
    return Table(title, kind, tuple(columns), rows)


def _detail(facts: object) -> dict[str, str]:
    if not isinstance(facts, dict):
        return {}
    return {label: shown(value) for label, value in facts.items() if value}


def _cell(value: object) -> Cell:
    if isinstance(value, dict) and value.keys() >= {"used", "size"}:
        return Meter(value["used"], value["size"])
    if isinstance(value, list):
        return [shown(item) for item in value]
    return "" if value in (None, "") else shown(value)
