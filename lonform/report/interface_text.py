"""`xif show` as text."""

from collections.abc import Iterator, Sequence

from lonform.engine.plan import JsonObject
from lonform.report.differences import shown, visible
from lonform.report.text import paragraphs, table_lines
from lonform.report.text_tables import columns_text

_LISTS = ("resources", "nvs", "tags", "blocks", "properties")
_STANDARD = ("SNVT", "SCPT")


def interface_text(described: JsonObject) -> str:
    facts = [
        (key.replace("_", " "), shown(value))
        for key, value in described.items()
        if key not in _LISTS and value is not None
    ]
    resources, nvs, tags, blocks, properties = (described[key] for key in _LISTS)
    facts += [("resources", f"{each['file']} (scope {each['scope']})") for each in resources]
    typed = [*nvs, *properties]
    problems = {row["name"]: row["type_problem"] for row in typed if "type_problem" in row}
    return paragraphs(
        table_lines(facts),
        _table(nvs, "name", "direction", "type", "length", nv="index"),
        _table(tags, "name", "bindable", tag="index"),
        _table(blocks, "profile", "name", "nvs", block="index"),
        _table(properties, "type", "length", "count", "kept_in", "flags", property="name"),
        _table(list(_makers_fields(typed)), "type", "field", "unit", "values"),
        [visible(f"{name} stays hex: {problem}") for name, problem in problems.items()],
    )


def _table(rows: Sequence[JsonObject], *keys: str, **named: str) -> list[str]:
    columns = named | {key: key for key in keys}
    return columns_text(rows, **columns).splitlines() if rows else []


def _makers_fields(typed: Sequence[JsonObject]) -> Iterator[JsonObject]:
    """Each type once. The standard's are left to the JSON."""
    for name, row in {row["type"]: row for row in typed if row["type"]}.items():
        if not name.startswith(_STANDARD):
            for field in row.get("fields") or filter(None, [row.get("value")]):
                values = _values(field)
                yield {
                    "type": name,
                    "field": field.get("name"),
                    "unit": field["unit"],
                    "values": values,
                }


def _values(field: JsonObject) -> str:
    if "members" in field:
        return ", ".join(field["members"])
    if "step" in field:
        step = "" if field["step"] == 1 else f" by {field['step']:.10g}"
        return f"{field['minimum']:.10g} to {field['maximum']:.10g}{step}"
    return "float" if field["kind"] == "float" else f"{field['bits'] // 8} bytes of {field['kind']}"
