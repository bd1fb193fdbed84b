"""The inside of the standard types: fields, ranges and enumerations."""

from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal
from functools import cache

from lonform.lon.device.standard_types import StandardType, table_rows


@dataclass(frozen=True)
class Enumeration:
    prefix: str  # what most of the members' names start with
    names: dict[int, str]


@dataclass(frozen=True)
class Field:
    """An integer's value is scale x (raw + offset). Its limits and `invalid` are raw."""

    name: str  # empty in a type that has only this one
    first_bit: int  # 0 is the top bit of the first byte
    bits: int
    kind: str  # u, s, f, text, hex or enum:NAME
    scale: Decimal = Decimal(1)
    offset: int = 0
    minimum: int | None = None
    maximum: int | None = None
    invalid: int | None = None

    @property
    def is_signed(self) -> bool:
        return self.kind == "s" or self.enumeration is not None

    @property
    def limits(self) -> tuple[int, int]:
        lowest = -(1 << self.bits - 1) if self.is_signed else 0
        return (
            lowest if self.minimum is None else self.minimum,
            lowest + (1 << self.bits) - 1 if self.maximum is None else self.maximum,
        )

    @property
    def enumeration(self) -> Enumeration | None:
        return _enumerations().get(self.kind.removeprefix("enum:"))


def fields_of(standard: StandardType) -> list[Field]:
    """Empty where the layout depends on the value, as a union's does."""
    return _fields().get(standard.name) or _fields().get(standard.base, [])


@cache
def _fields() -> dict[str, list[Field]]:
    fields = defaultdict(list)
    for row in table_rows("fields"):
        limits = [int(row[key]) if row[key] else None for key in ("minimum", "maximum", "invalid")]
        place = int(row["first_bit"]), int(row["bits"])
        scaling = Decimal(row["scale"] or 1), int(row["offset"] or 0)
        fields[row["type"]].append(Field(row["field"], *place, row["kind"], *scaling, *limits))
    return dict(fields)


@cache
def _enumerations() -> dict[str, Enumeration]:
    enumerations = {}
    for row in table_rows("enumerations"):
        members = (member.split("=") for member in row["members"].split())
        names = {int(number): name for number, name in members}
        enumerations[row["enumeration"]] = Enumeration(row["prefix"], names)
    return enumerations
