"""The report and the diagram of a system that brings none of its own.

In its description, a list of objects is a table, and whatever else there is a setting. An object
with an `address` is a box, or a link if its `from` and `to` are the addresses of boxes.
"""

from lonform.engine.plan import JsonObject
from lonform.report.diagrams import Box, Diagram, Link
from lonform.report.sections import Section, Table, table_of

_NOT_COLUMNS = ("address", "name")


def sections(system: str, described: JsonObject) -> list[Section]:
    collections = _collections(described)
    tables = [_table(system, key, items) for key, items in collections.items()]
    settings = [
        {"name": key, "value": value} for key, value in described.items() if key not in collections
    ]
    tables.append(table_of("Settings", f"{system}.setting.", settings, {"Value": "value"}))
    return [Section(system, tables, diagram(system, described))]


def diagram(system: str, described: JsonObject) -> Diagram:
    collections = _collections(described).values()
    items = [item for collection in collections for item in collection if "address" in item]
    boxes = {
        item["address"]: Box(item["address"], _name(item)) for item in items if "from" not in item
    }
    links = []
    for item in items:
        source, target = (boxes.get(str(item.get(end))) for end in ("from", "to"))
        if source and target:
            links.append(Link(source, target, item["address"], str(item.get("name", ""))))
    return Diagram(system, list(boxes.values()), links)


def _collections(described: JsonObject) -> dict[str, list[JsonObject]]:
    return {
        key: value
        for key, value in described.items()
        if isinstance(value, list) and all(isinstance(item, dict) for item in value)
    }


def _table(system: str, key: str, items: list[JsonObject]) -> Table:
    first = next((item["address"] for item in items if "address" in item), f"{system}.{key}")
    kind = ".".join(first.split(".")[:2]) + "."
    columns = {_heading(name): name for item in items for name in item if name not in _NOT_COLUMNS}
    named = [item | {"name": _name(item) or str(row)} for row, item in enumerate(items, 1)]
    return table_of(_heading(key), kind, named, columns)


def _name(item: JsonObject) -> str:
    return str(item.get("name", item.get("address", "").split(".", 2)[-1]))


def _heading(key: str) -> str:
    return key.replace("_", " ").capitalize()
