"""The standard NV types (SNVTs) and configuration property types (SCPTs)."""

import csv
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from importlib.resources import files

INHERITED = "inherited"


@dataclass(frozen=True)
class StandardType:
    """An integer's value is scale x (raw + offset)."""

    index: int
    name: str
    size: int | None  # None when it is not known, or is inherited
    base: str  # u8 to s32, f32, enum:NAME, struct, union, inherited, an SNVT's name, or empty
    scale: Decimal = Decimal(1)
    offset: int = 0
    unit: str = ""


def snvt_by_index(index: int) -> StandardType | None:
    return _by_index("snvt").get(index)


def snvt_by_name(name: str) -> StandardType | None:
    """In any letter case."""
    return _by_name("snvt").get(name.casefold())


def snvt_names() -> list[str]:
    return [snvt.name for snvt in _by_index("snvt").values()]


def scpt_by_index(index: int) -> StandardType | None:
    return _by_index("scpt").get(index)


@cache
def principal_members() -> dict[int, int]:
    """By standard profile: the member whose type an inheriting property of the block takes."""
    return {int(row["profile"]): int(row["principal_member"]) for row in table_rows("profiles")}


def table_rows(table: str) -> list[dict[str, str]]:
    text = files("lonform.lon.device").joinpath(f"{table}.csv").read_text("utf-8")
    return list(csv.DictReader(text.splitlines()))


@cache
def _by_index(table: str) -> dict[int, StandardType]:
    return {
        int(row["index"]): StandardType(
            int(row["index"]),
            row["name"],
            int(row["size"]) if row["size"] else None,
            row["base"],
            Decimal(row["scale"] or 1),
            int(row["offset"] or 0),
            row.get("unit", ""),
        )
        for row in table_rows(table)
    }


@cache
def _by_name(table: str) -> dict[str, StandardType]:
    return {entry.name.casefold(): entry for entry in _by_index(table).values()}
