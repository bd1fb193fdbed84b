"""The standard NV types (SNVTs) and configuration property types (SCPTs)."""

import csv
from collections import defaultdict
from decimal import Decimal
from functools import cache
from importlib.resources import files

from lonform.lon.device.data_types import DataType, Enumeration, Field

_Row = dict[str, str]


def snvt_by_index(index: int) -> DataType | None:
    return _standard_type("snvt", index) if index in _by_index("snvt") else None


def snvt_by_name(name: str) -> DataType | None:
    """In any letter case."""
    return snvt_by_index(_snvt_indexes().get(name.casefold(), 0))


def snvt_names() -> list[str]:
    return [row["name"] for row in _by_index("snvt").values()]


def scpt_by_index(index: int) -> DataType | None:
    return _standard_type("scpt", index) if index in _by_index("scpt") else None


@cache
def principal_members() -> dict[int, int]:
    """By standard profile: the member whose type an inheriting property of the block takes."""
    return {int(row["profile"]): int(row["principal_member"]) for row in table_rows("profiles")}


def table_rows(table: str) -> list[_Row]:
    text = files("lonform.lon.device").joinpath(f"{table}.csv").read_text("utf-8")
    return list(csv.DictReader(text.splitlines()))


@cache
def _standard_type(table: str, index: int) -> DataType:
    row = _by_index(table)[index]
    base = _by_index("snvt").get(_snvt_indexes().get(row["base"].casefold(), 0), row)
    rows = _field_rows().get(row["name"]) or _field_rows().get(row["base"], [])
    return DataType(
        index,
        row["name"],
        int(row["size"]) if row["size"] else None,
        tuple(_field(each, "" if each["field"] else base.get("unit", "")) for each in rows),
        inherits=row["base"] == "inherited",
    )


def _field(row: _Row, unit: str) -> Field:
    kind, _, enumeration = row["kind"].partition(":")
    minimum, maximum, invalid = (
        int(row[key]) if row[key] else None for key in ("minimum", "maximum", "invalid")
    )
    return Field(
        row["field"],
        int(row["first_bit"]),
        int(row["bits"]),
        kind,
        Decimal(row["scale"] or 1),
        int(row["offset"] or 0),
        minimum,
        maximum,
        invalid,
        _enumerations().get(enumeration),
        unit,
    )


@cache
def _by_index(table: str) -> dict[int, _Row]:
    return {int(row["index"]): row for row in table_rows(table)}


@cache
def _snvt_indexes() -> dict[str, int]:
    return {row["name"].casefold(): index for index, row in _by_index("snvt").items()}


@cache
def _field_rows() -> dict[str, list[_Row]]:
    rows = defaultdict(list)
    for row in table_rows("fields"):
        rows[row["type"]].append(row)
    return dict(rows)


@cache
def _enumerations() -> dict[str, Enumeration]:
    enumerations = {}
    for row in table_rows("enumerations"):
        members = (member.split("=") for member in row["members"].split())
        names = {int(number): name for number, name in members}
        enumerations[row["enumeration"]] = Enumeration(row["prefix"], names)
    return enumerations
