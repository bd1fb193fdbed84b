"""The tables that commands print: health, budgets, devices found."""

from collections.abc import Iterator, Sequence

from lonform.engine.plan import JsonObject, Remark
from lonform.report.differences import counted, shown, visible
from lonform.report.text import paragraphs, remark_lines, table_lines


def columns_text(rows: Sequence[JsonObject], **columns: str) -> str:
    """`columns` gives each heading its key in the rows."""
    return paragraphs(_columns(rows, **columns))


def health_text(rows: Sequence[JsonObject]) -> str:
    """A Program block follows its node, with its histories under it."""
    flat = [each for row in rows for each in (row, *row.get("programs", ()))]
    heading, *cells = _columns(flat, device="address", state="state", detail="detail")
    lines = [heading]
    for line, row in zip(cells, flat, strict=True):
        lines += [line, *(visible(f"    {more}") for more in row.get("lines", ()))]
    return paragraphs(lines)


def budgets_text(rows: Sequence[JsonObject]) -> str:
    headings = [heading.replace("_", " ").upper() for heading in rows[0]]
    return paragraphs(table_lines([headings, *([_use(v) for v in row.values()] for row in rows)]))


def sightings_text(rows: Sequence[JsonObject]) -> str:
    cells = [
        row | {"address": _places(row["addresses"]), "manifest": "; ".join(_marks(row))}
        for row in rows
    ]
    table = _columns(cells, "neuron_id", "program_id", "address", "location", "state", "manifest")
    undeclared = sum(row["declared_as"] is None for row in rows)
    summary = f"{counted(len(rows), 'device')}, {undeclared:,} undeclared."
    return paragraphs(table if rows else [], [summary])


def import_text(counts: Sequence[tuple[int, str]], remarks: Sequence[Remark], out: str) -> str:
    """Each count comes with the word for one of its things."""
    saved = ", ".join(counted(count, noun) for count, noun in counts if count)
    summary = f"Saved {saved or 'no device'} to {visible(out)}."
    return paragraphs(remark_lines("Not recovered, or worth a look", remarks), [summary])


def _columns(rows: Sequence[JsonObject], *keys: str, **named: str) -> list[str]:
    """The `named` columns come first. A key is its own heading."""
    columns = named | {key: key for key in keys}
    headings = [heading.replace("_", " ").upper() for heading in columns]
    cells = [[_cell(row.get(key)) for key in columns.values()] for row in rows]
    return table_lines([headings, *cells])


def _cell(value: object) -> str:
    return "" if value in (None, "", []) else shown(value)


def _use(value: object) -> str:
    if isinstance(value, dict):
        return " of ".join(map(str, value.values()))
    return shown(value)


def _places(addresses: Sequence[JsonObject]) -> str:
    def domain(place: JsonObject) -> str:
        return str(place["domain"] or f'domain "{place["domain_id"]}"')

    return ", ".join(f"{place['address']} in {domain(place)}" for place in addresses)


def _marks(row: JsonObject) -> Iterator[str]:
    yield row["declared_as"] or "undeclared"
    if row["shares_address_with"]:
        yield f"shares its address with {', '.join(row['shares_address_with'])}"
    if row["unreadable"]:
        yield row["unreadable"]
