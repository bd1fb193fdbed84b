"""The standard NV types (SNVTs), configuration property types (SCPTs), enumerations and profiles.

The tables beside this file hold the facts of LonMark's standard resource set 14.0. Each is read
when it is first needed.
"""

import csv
from collections import defaultdict
from dataclasses import replace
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


def scpt_by_name(name: str) -> DataType | None:
    rows = _grouped("scpt", "name").get(name)
    return scpt_by_index(int(rows[0]["index"])) if rows else None


def enumeration_by_name(name: str) -> Enumeration | None:
    return _enumeration(name) if name in _grouped("enumerations", "enumeration") else None


def enumeration_by_index(index: int) -> Enumeration | None:
    row = _by_index("enumerations").get(index)
    return _enumeration(row["enumeration"]) if row else None


@cache
def principal_members() -> dict[int, int]:
    """By standard profile: the member whose type an inheriting property of the block takes."""
    rows = (row for row in table_rows("profiles") if row["principal_member"])
    return {int(row["profile"]): int(row["principal_member"]) for row in rows}


@cache
def difference_members(profile: int) -> frozenset[int]:
    """Those whose type is that of a temperature, and that carry an offset or a shift of one."""
    rows = _grouped("difference_members", "profile").get(str(profile), [])
    return frozenset(int(row["member"]) for row in rows)


def as_difference(data_type: DataType) -> DataType:
    """The same type, where it holds a difference between two of its values."""
    fields = tuple(replace(field, is_difference=True) for field in data_type.fields)
    return replace(data_type, fields=fields, is_difference=True)


def inherited_type(property_type: DataType, nv_type: DataType) -> DataType:
    """What an inheriting property is on an NV of this type."""
    return as_difference(nv_type) if property_type.is_difference else nv_type


def table_rows(table: str) -> list[_Row]:
    text = files("lonform.lon.device").joinpath(f"{table}.csv").read_text("utf-8")
    return list(csv.DictReader(text.splitlines()))


@cache
def _standard_type(table: str, index: int) -> DataType:
    row = _by_index(table)[index]
    by_type = _grouped("fields", "type")
    rows = by_type.get(row["name"]) or by_type.get(row["base"], [])
    data_type = DataType(
        index,
        row["name"],
        int(row["size"]) if row["size"] else None,
        tuple(map(_field, rows)),
        inherits=row["base"] == "inherited",
    )
    return as_difference(data_type) if row["difference"] else data_type


def _field(row: _Row) -> Field:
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
        _enumeration(enumeration) if enumeration else None,
        row["unit"],
    )


@cache
def _by_index(table: str) -> dict[int, _Row]:
    return {int(row["index"]): row for row in table_rows(table)}


@cache
def _snvt_indexes() -> dict[str, int]:
    return {row["name"].casefold(): index for index, row in _by_index("snvt").items()}


@cache
def _grouped(table: str, column: str) -> dict[str, list[_Row]]:
    rows = defaultdict(list)
    for row in table_rows(table):
        rows[row[column]].append(row)
    return dict(rows)


@cache
def _enumeration(name: str) -> Enumeration:
    (row,) = _grouped("enumerations", "enumeration")[name]
    members = (member.split("=") for member in row["members"].split())
    return Enumeration(row["prefix"], {int(number): name for number, name in members})
