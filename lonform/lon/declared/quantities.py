"""A number with its unit, as text: `74 F`, `1.5 in wc`, `1 h 30 min`."""

import re
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from lonform.errors import did_you_mean
from lonform.lon.device.data_types import DataType, Field
from lonform.lon.device.units.conversions import SAME, Conversion, conversion, have_different_zeros
from lonform.lon.device.units.temperatures import Sense, sense_of
from lonform.lon.device.units.unit_words import Unit, cleaned, unit_named, us_unit
from lonform.manifest.unit_system import UnitSystem

_DIGITS = r"[-+]?(?:[0-9]{1,40}(?:\.[0-9]{0,40})?|\.[0-9]{1,40})"
NUMBER = re.compile(_DIGITS + r"(?:[eE][-+]?[0-9]{1,2})?")
HEX_INTEGER = re.compile(r"0[xX][0-9A-Fa-f]{1,16}")
_GROUPED = re.compile(r"[-+]?[0-9.]*[0-9](?:[,'\u2019_\s]|\.[0-9]{3}\.)[0-9]")
_TIME_PART = re.compile(rf"\s*({_DIGITS})\s*([A-Za-z]+)\.?")
_LONGEST = 200
_MOST_DIGITS = 20
_MILLISECONDS = {"day": 86_400_000, "hour": 3_600_000, "minute": 60_000, "second": 1000}
_MILLISECONDS["millisecond"] = 1
TIME_FIELDS = tuple(_MILLISECONDS)


class Quantity(NamedTuple):
    digits: str
    words: str  # its unit as written, or empty

    @property
    def number(self) -> Decimal:
        is_hex = HEX_INTEGER.fullmatch(self.digits)
        return Decimal(int(self.digits, 16) if is_hex else self.digits)


class Measure:
    """What one field measures, and so which units a number for it may have."""

    def __init__(self, data_type: DataType, field: Field) -> None:
        is_number = field.kind in ("u", "s", "f") and not field.enumeration
        self.words = cleaned(field.unit) if is_number else ""
        self.unit = unit_named(self.words) if self.words else None
        self.sense = None
        if self.unit and self.unit.is_temperature:
            self.sense = sense_of(data_type, field, self.unit)

    def shown_unit(self, units: UnitSystem) -> Unit | None:
        """None where the field's own unit is shown."""
        other = self._counterpart(units)
        if not other or not self.unit or self.sense is Sense.UNCLEAR:
            return None
        return None if have_different_zeros(other, self.unit) else other

    def parse(self, text: str) -> Quantity:
        """Splits a text into its number and its unit. Raises ValueError."""
        text = " ".join(text.replace("\u2212", "-").split())
        if HEX_INTEGER.fullmatch(text):
            return Quantity(text, "")
        if self.unit and self.unit.expression in _MILLISECONDS and _has_several_times(text):
            total = _milliseconds(text)
            return Quantity(format(Decimal(total) / 1000, "f"), "s")
        match = NUMBER.match(text) if len(text) <= _LONGEST + len(self.words) else None
        words = text[match.end() :].strip() if match else ""
        # A maker's unit may begin with a digit, as "0.1 seconds" does.
        if match and not (self.words and text == f"{match[0]} {self.words}"):
            refuse_separators(text)
        if not match:
            unit = f" or 21.5 {self.unit.symbol}" if self.unit else ""
            raise ValueError(f"expected a number, such as 21.5{unit}, not '{text[:40]}'")
        return Quantity(match[0], words)

    def conversion_of(self, quantity: Quantity, units: UnitSystem) -> Conversion:
        """Into the field's own unit. Raises ValueError."""
        digits, words = quantity
        if not words:
            if self.unit and (other := self._counterpart(units)):
                choices = [self.unit] if self.shown_unit(units) is None else [other, self.unit]
                listed = " or ".join(f"'{digits} {unit.symbol}'" for unit in choices)
                raise ValueError(f"{digits} needs its unit under `units: us`: write {listed}")
            return SAME
        if self.unit is None:
            if self.words and cleaned(words).casefold() == self.words.casefold():
                return SAME
            own = f"is in '{self.words}', which is not converted" if self.words else "has no unit"
            raise ValueError(f"it {own}: expected a number without '{words[:40]}'")
        unit = unit_named(words)
        if unit is None:
            usual = dict.fromkeys((self.unit.symbol, us_unit(self.unit).symbol))
            remedy = did_you_mean(words, usual) or f"Write it in {' or '.join(usual)}."
            raise ValueError(f"'{words[:40]}' is not a unit that lonform knows. {remedy}")
        if unit.is_temperature and self.sense and unit != self.unit:
            self._require_its_sense(quantity, unit, self.unit)
        if found := self.conversion_from(unit):
            return found
        if have_different_zeros(unit, self.unit):
            raise ValueError(
                f"enthalpy has another zero in Btu/lb than in kJ/kg: write it in {self.unit.symbol}"
            )
        tons = ", and a mass is in 'short ton' or 'tonne'" * (unit.symbol == "ton")
        raise ValueError(
            f"'{words}' is the wrong kind of unit: it cannot be converted to {self.words}{tons}"
        )

    def conversion_from(self, unit: Unit) -> Conversion | None:
        if self.unit is None or unit.is_temperature != self.unit.is_temperature:
            return None
        if self.sense is Sense.DIFFERENCE or unit.is_difference:
            return conversion(unit.as_difference, self.unit.as_difference)
        return conversion(unit, self.unit)

    def _counterpart(self, units: UnitSystem) -> Unit | None:
        if self.unit and self.unit.expression == "kelvin" and self.sense is Sense.TEMPERATURE:
            return None  # the colour of light
        other = us_unit(self.unit) if self.unit and units is UnitSystem.US else self.unit
        return None if other == self.unit else other

    def _require_its_sense(self, quantity: Quantity, unit: Unit, own: Unit) -> None:
        text = " ".join(quantity)
        if unit.is_difference and self.sense is Sense.TEMPERATURE:
            raise ValueError(f"it is a temperature, and {text} is a difference")
        if not unit.is_difference and self.sense is Sense.UNCLEAR:
            readings = conversion(unit, own), conversion(unit.as_difference, own.as_difference)
            level, difference = (
                f"{float(reading.forward(Fraction(quantity.number))):.5g} {own.symbol}"
                for reading in readings
                if reading
            )
            raise ValueError(
                "its type does not say whether it is a temperature or a difference. "
                f"For {text}, write '{level}' if it is a temperature, or else '{difference}'."
            )


def refuse_separators(text: str) -> None:
    """Raises ValueError for a number such as 1,200, which is 1200 here and 1.2 there."""
    if _GROUPED.match(text):
        raise ValueError(
            f"expected a number with no thousands separator, and a point for decimals, "
            f"not '{text[:40]}'"
        )


def roundings(number: Fraction) -> Iterator[str]:
    """The roundest first: 300, 350, 320, 325, 324, 324.0 and so on."""
    exact = Decimal(number.numerator) / number.denominator
    for exponent in range(max(exact.adjusted(), 0), min(exact.adjusted(), 0) - _MOST_DIGITS, -1):
        for step in (Decimal(1).scaleb(exponent), Decimal(5).scaleb(exponent - 1)):
            rounded = ((exact / step).to_integral_value() * step + 0).normalize()
            yield format(rounded, "f" if -9 < rounded.adjusted() < 16 else "e")


def parse_duration(text: str) -> dict[str, int]:
    """The fields of an elapsed time, from one such as `90 s` or `1 h 30 min`. Raises ValueError."""
    rest = _milliseconds(text, f", or else it is given by field: {', '.join(TIME_FIELDS)}")
    fields = {}
    for name, length in _MILLISECONDS.items():
        fields[name], rest = divmod(rest, length)
    return fields


def _milliseconds(text: str, other_form: str = "") -> int:
    refuse_separators(text := text.strip())
    parts = _TIME_PART.findall(text) if len(text) <= _LONGEST else []
    lengths = [_MILLISECONDS.get(u.expression, 0) if (u := unit_named(w)) else 0 for _, w in parts]
    is_ordered = lengths == sorted(set(lengths), reverse=True)
    if not parts or _TIME_PART.sub("", text) or not all(lengths) or not is_ordered or "-" in text:
        raise ValueError(
            f"expected a time such as '5 min' or '1 h 30 min', not '{text[:40]}'{other_form}"
        )
    return round(sum(Fraction(n) * length for (n, _), length in zip(parts, lengths, strict=True)))


def _has_several_times(text: str) -> bool:
    parts = _TIME_PART.findall(text) if len(text) <= _LONGEST else []
    units = [unit_named(words) for _, words in parts]
    return len(units) > 1 and all(unit and unit.expression in _MILLISECONDS for unit in units)


def duration_text(fields: list[str]) -> str:
    """From the numbers of an elapsed time's fields, in their order."""
    parts = zip(fields, ("d", "h", "min", "s", "ms"), strict=True)
    return " ".join(f"{number} {unit}" for number, unit in parts if number != "0") or "0 s"
