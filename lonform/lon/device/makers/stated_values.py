"""What a maker's formats, defaults and ranges add to the fields of a type."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

from lonform.lon.device.data_types import DataType, Field
from lonform.lon.device.makers.formats import Printed, stated_bytes
from lonform.lon.device.makers.type_trees import Definition

# How a format turns a temperature into the other scale: its factor and addend, and the first unit.
_CONVERSIONS = (
    (Decimal("1.8"), Decimal(32), "degrees Celsius"),
    (Decimal(5) / 9, Decimal(-160) / 9, "degrees Fahrenheit"),
)
_ROUNDING = Decimal("0.01")  # makers write 5/9 as anything from 0.555 to 0.56

_log = logging.getLogger(__name__)


def with_temperatures(fields: Sequence[Field], variants: list[list[Printed]]) -> tuple[Field, ...]:
    """A format that converts between °C and °F without the 32 degrees shows a difference.

    One that converts with them shows a temperature, and says which scale it is stored in.
    """
    found = {field.name: field for field in fields}
    for item in (item for printed in variants for item in printed):
        field = fields[0] if len(fields) == 1 else found.get(item.field)
        for factor, addend, unit in _CONVERSIONS:
            if field is None or abs(item.factor / factor - 1) > _ROUNDING:
                continue
            if not item.addend:
                found[field.name] = replace(field, is_difference=True)
            elif abs(item.addend / addend - 1) <= _ROUNDING:
                found[field.name] = replace(field, unit=field.unit or unit)
    return tuple(found[field.name] for field in fields)


def with_stated_values(
    made: DataType, stated: Definition, variants: list[list[Printed]]
) -> DataType:
    """With its default, and with its own range where that is credible.

    Some files state leftovers of memory as a range. A range that excludes its own default is one.
    """
    default, lows, highs = (
        _as_bytes(value, made, variants)
        for value in (stated.default, stated.minimum, stated.maximum)
    )
    # Text does not say which of the formats it is in, and a range in the wrong one refuses values.
    is_text = isinstance(stated.minimum, str) or isinstance(stated.maximum, str)
    converted = {
        made.fields[0].name if len(made.fields) == 1 else item.field
        for printed in (variants if is_text else ())
        for item in printed
        if item.factor != 1 or item.addend
    }
    fields = [f if f.name in converted else _narrowed(f, lows, highs) for f in made.fields]
    if default is not None and any(
        _allows(wide, default) and not _allows(narrow, default)
        for wide, narrow in zip(made.fields, fields, strict=True)
    ):
        _log.info("the range of %s is not used: it excludes its own default", made.name)
        return replace(made, default=default)
    return replace(made, fields=tuple(fields), default=default)


def _as_bytes(
    value: bytes | str | None, made: DataType, variants: list[list[Printed]]
) -> bytes | None:
    if not isinstance(value, str):
        return value if value and len(value) == made.size else None
    try:
        return stated_bytes(value, variants[0] if variants else [], made.fields, made.size or 0)
    except ValueError as error:
        _log.debug("%s states a value that is not understood: %s", made.name, error)
        return None


def _allows(field: Field, data: bytes) -> bool:
    raw, (lowest, highest) = field.raw_in(data), field.limits
    return raw == field.invalid or lowest <= raw <= highest


def _narrowed(field: Field, lows: bytes | None, highs: bytes | None) -> Field:
    if field.kind not in ("u", "s", "enum") or not (lows or highs):
        return field
    lowest, highest = field.limits
    low = max(lowest, field.raw_in(lows)) if lows else lowest
    high = min(highest, field.raw_in(highs)) if highs else highest
    if low > high or low == high == 0:
        return field
    return replace(
        field,
        minimum=field.minimum if low == lowest else low,
        maximum=field.maximum if high == highest else high,
    )
