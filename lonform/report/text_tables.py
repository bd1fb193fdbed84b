"""The health table of `status`, and the table budgets of `validate`."""

from collections.abc import Sequence

from lonform.engine.plan import JsonObject
from lonform.report.differences import shown
from lonform.report.text import paragraphs, table_lines


def health_text(rows: Sequence[JsonObject]) -> str:
    cells = [(row["address"], row["state"], row.get("detail") or "") for row in rows]
    return paragraphs(table_lines([("DEVICE", "STATE", "DETAIL"), *cells]))


def budgets_text(rows: Sequence[JsonObject]) -> str:
    headings = [heading.replace("_", " ").upper() for heading in rows[0]]
    return paragraphs(table_lines([headings, *([_use(v) for v in row.values()] for row in rows)]))


def _use(value: object) -> str:
    if isinstance(value, dict):
        return " of ".join(map(str, value.values()))
    return shown(value)
