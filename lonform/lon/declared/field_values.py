"""One field of a type: its bits, and its value as text."""

import math
import re
import struct
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction

from lonform.lon.declared.quantities import HEX_INTEGER, NUMBER, Measure, Quantity, roundings
from lonform.lon.device.data_types import STANDARD_SCOPE, DataType, Enumeration, Field
from lonform.lon.device.units.conversions import SAME, Conversion
from lonform.lon.device.units.unit_words import unit_named
from lonform.manifest.unit_system import UnitSystem

INVALID = "invalid"

_SWITCH_WORDS = {"on": "1", "true": "1", "off": "0", "false": "0"}
_OPPOSITES = {"on": ("off", "on"), "off": ("off", "on")} | dict.fromkeys(
    ("true", "false"), ("false", "true")
)
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}")
_ODD_SCALE_DIGITS = 4  # makers write 1/128 as 0.007812


def parse_raw(text: str, length: int) -> bytes:
    """The bytes of a text in hex. A length of 0 allows any. Raises ValueError."""
    try:
        data = bytes.fromhex(re.sub(r"0[xX]|[:,]", " ", text))
    except ValueError:
        data = b""
    if not data or length not in (0, len(data)):
        size = f"{length} byte{'s' * (length != 1)}" if length else "bytes"
        raise ValueError(f"expected {size} in hex, such as {'00' * min(length or 2, 31)}")
    return data


class FieldCodec:
    def __init__(self, data_type: DataType, field: Field, units: UnitSystem) -> None:
        self.field, self.units = field, units
        self.measure = Measure(data_type, field)
        self._scale = field.scale or Decimal(1)
        self._has_odd_scale = (
            data_type.scope != STANDARD_SCOPE
            and len(self._scale.normalize().as_tuple().digits) >= _ODD_SCALE_DIGITS
        )
        self._float = struct.Struct(">d" if field.bits == 64 else ">f")

    def write(self, text: str, data: bytes) -> bytes:
        """The data, with this text as the field's value. Raises ValueError."""
        field = self.field
        if field.kind == "text" and text == self.read(data).digits:
            return data  # whatever lies after its end
        return field.with_raw(data, self._raw(text))

    def read(self, data: bytes, *, for_a_file: bool = False) -> Quantity:
        """In the site's units. A file gets short symbols, and only of units that are understood."""
        own, measure = self._own_text(self.field.raw_in(data)), self.measure
        if not measure.words or not NUMBER.fullmatch(own):
            return Quantity(own, "")
        unit = measure.shown_unit(self.units)
        if unit and (digits := self._in(measure.conversion_from(unit), self.field.raw_in(data))):
            return Quantity(digits, unit.symbol if for_a_file else unit.display)
        if for_a_file:
            return Quantity(own, measure.unit.symbol if measure.unit else "")
        return Quantity(own, measure.words)

    def text(self, data: bytes, *, for_a_file: bool = False) -> str:
        digits, words = self.read(data, for_a_file=for_a_file)
        return f"{digits} {words}" if words else digits

    def restated(self, data: bytes, like: str) -> str:
        """In the unit and the spelling of `like`, as far as those can give this value."""
        if self.field.kind in ("text", "hex"):
            return like if self._gives(like, data) else self.text(data)
        has_comma = bool(re.match(r"\s*[-+]?[0-9]+,[0-9]", like))
        pointed = like.replace(",", ".", 1) if has_comma else like
        if self._gives(pointed, data):
            return like
        text = self._spelled_like(self.field.raw_in(data), pointed.strip())
        if not text or not self._gives(text, data):
            text = self.text(data, for_a_file=True)
        return re.sub(r"^([-+]?[0-9]+)\.", r"\1,", text) if has_comma else text

    def is_its_notation(self, text: str) -> bool:
        """Whether the text has the form of one of its values, be that in range or not."""
        field, match = self.field, NUMBER.match(text := text.strip())
        if field.kind in ("text", "hex"):
            return False
        if field.enumeration and _member(field.enumeration, text) is not None:
            return True
        if HEX_INTEGER.fullmatch(text) or NUMBER.fullmatch(text):
            return True
        words = text[match.end() :].strip() if match else ""
        return bool(words and (words == self.measure.words or unit_named(words)))

    def has_unit(self, text: str) -> bool:
        is_number = self.field.kind not in ("text", "hex") and NUMBER.match(text := text.strip())
        return bool(is_number and not NUMBER.fullmatch(text) and not HEX_INTEGER.fullmatch(text))

    def can_state(self, data: bytes) -> bool:
        """Whether what the field holds is within its range."""
        with suppress(ValueError):
            written = self.write(self.text(data), bytes(len(data)))
            return self.field.raw_in(written) == self.field.raw_in(data)
        return False

    def _gives(self, text: str, data: bytes) -> bool:
        with suppress(ValueError):
            return self.write(text, data) == data
        return False

    def _spelled_like(self, raw: int, like: str) -> str | None:
        own, enumeration = self._own_text(raw), self.field.enumeration
        if like.casefold() in _OPPOSITES and own in ("0", "1"):
            return _OPPOSITES[like.casefold()][int(own)]
        if HEX_INTEGER.fullmatch(like) and own.isdigit():
            return f"{like[:2]}{int(own):0{len(like) - 2}X}"
        if enumeration:
            if NUMBER.fullmatch(like):
                return str(raw)
            if not like.casefold().startswith(enumeration.prefix.casefold()):
                own = own.removeprefix(enumeration.prefix)
            return own.lower() if like.islower() else own
        if (match := NUMBER.match(like)) and NUMBER.fullmatch(own):
            with suppress(ValueError):
                found = self.measure.conversion_of(self.measure.parse(like), self.units)
                digits = self._in(found, raw)
                return digits and digits + like[match.end() :]
        return None

    def _own_text(self, raw: int) -> str:
        field = self.field
        if field.kind == "f":
            return self._float_text(raw)
        if field.kind == "hex":
            return raw.to_bytes(field.bits // 8).hex().upper()
        if field.kind == "text":
            return raw.to_bytes(field.bits // 8).partition(b"\0")[0].decode("latin-1")
        if field.enumeration:
            return field.enumeration.names.get(raw, str(raw))
        return INVALID if raw == field.invalid else self._scaled(raw)

    def _scaled(self, raw: int) -> str:
        if self._has_odd_scale and (digits := self._roundest(SAME, raw)):
            return digits
        return format((self._scale * (raw + self.field.offset) + 0).normalize(), "f")

    def _number(self, raw: int) -> Fraction:
        if self.field.kind == "f":
            return Fraction(self._float.unpack(raw.to_bytes(self._float.size))[0])
        return Fraction(self._scale) * (raw + self.field.offset)

    def _float_text(self, raw: int) -> str:
        """The shortest that gives these bytes again."""
        (number,) = self._float.unpack(raw.to_bytes(self._float.size))
        for digits in range(1, 18) if math.isfinite(number) else ():
            shortened = float(f"{number:.{digits}g}")
            with suppress(OverflowError):
                if int.from_bytes(self._float.pack(shortened)) == raw:
                    return repr(shortened).removesuffix(".0")
        return repr(number)

    def _in(self, conversion: Conversion | None, raw: int) -> str | None:
        """The roundest number in another unit that gives this raw value, if there is one."""
        if conversion is None:
            return None
        if conversion == SAME:
            return self._float_text(raw) if self.field.kind == "f" else self._scaled(raw)
        return self._roundest(conversion, raw)

    def _roundest(self, conversion: Conversion, raw: int) -> str | None:
        for digits in roundings(conversion.back(self._number(raw))):
            with suppress(OverflowError):
                if self._nearest(conversion.forward(Fraction(digits))) == raw:
                    return digits if NUMBER.fullmatch(digits) else None
        return None

    def _nearest(self, number: Fraction) -> int:
        """The raw value, be it in range or not. A half goes away from zero."""
        if self.field.kind == "f":
            return int.from_bytes(self._float.pack(float(number)))
        exact = number / Fraction(self._scale) - self.field.offset
        whole = (2 * abs(exact.numerator) + exact.denominator) // (2 * exact.denominator)
        return -whole if exact < 0 else whole

    def _raw(self, text: str) -> int:
        field = self.field
        if field.kind == "text":
            return int.from_bytes(_characters(text, field.bits // 8))
        if field.kind == "hex":
            return int.from_bytes(parse_raw(text, field.bits // 8))
        text = text.strip()
        if field.enumeration and not NUMBER.fullmatch(text):
            if (member := _member(field.enumeration, text)) is None:
                names = ", ".join(field.enumeration.names.values())
                raise ValueError(f"expected a number or one of {names}")
            return member
        if text.casefold() == INVALID and field.invalid is not None:
            return field.invalid
        if field.limits[1] == 1:
            text = _SWITCH_WORDS.get(text.casefold(), text)
        quantity = self.measure.parse(text)
        conversion = self.measure.conversion_of(quantity, self.units)
        if field.kind == "f":
            return self._raw_float(text, quantity, conversion)
        return self._raw_integer(text, quantity, conversion)

    def _raw_float(self, text: str, quantity: Quantity, conversion: Conversion) -> int:
        number, lowest, highest = (
            conversion.forward(Fraction(quantity.number)),
            self.field.minimum,
            self.field.maximum,
        )
        for limit, sign, word in ((lowest, -1, "below"), (highest, 1, "above")):
            if limit is not None and (number - limit) * sign > 0:
                end = f"{float(conversion.back(Fraction(limit))):.7g} {quantity.words}"
                raise ValueError(f"{text} is {word} its limit of {end.strip()}")
        try:
            if conversion == SAME:  # a fraction has no negative zero
                return int.from_bytes(self._float.pack(float(quantity.number)))
            return self._nearest(number)
        except OverflowError:
            raise ValueError(f"{text} is too large for a {self.field.bits}-bit float") from None

    def _raw_integer(self, text: str, quantity: Quantity, conversion: Conversion) -> int:
        field, (lowest, highest) = self.field, self.field.limits
        given = Fraction(quantity.number)
        raw = self._nearest(number := conversion.forward(given))
        is_exact = self._number(raw) == number
        if quantity.words:  # only a bare number may stand for `invalid`
            lowest, highest = (
                lowest + (lowest == field.invalid),
                highest - (highest == field.invalid),
            )
            if raw == field.invalid and lowest <= raw <= highest:
                raise ValueError(f"{text} would be stored as '{INVALID}'")
        if not lowest <= raw <= highest and (raw != field.invalid or quantity.words):
            ends = sorted((lowest, highest), key=self._number)
            low, high = (f"{self._in(conversion, end)} {quantity.words}".strip() for end in ends)
            raise ValueError(f"{text} is not between {low} and {high}")
        if not is_exact and (field.enumeration or field.limits[1] == 1):
            raise ValueError(f"{text} is not a whole number")
        # Zero often switches a function off, which a short time or a small flow does not mean.
        if quantity.words and given and not conversion.offset and not self._number(raw):
            step = f"{float(Fraction(self._scale) / conversion.factor):.4g} {quantity.words}"
            raise ValueError(f"{text} would be stored as 0, since it goes in steps of {step}")
        if quantity.words and _MAY_BE_THOUSANDS.fullmatch(quantity.digits):
            is_coarse = abs(self._scale) * 100 >= conversion.factor
            fits = lowest <= self._nearest(conversion.forward(given * 1000)) <= highest
            if is_coarse and fits and (not is_exact or quantity.digits.endswith("0")):
                raise ValueError(
                    f"the point in {text} may be a thousands separator: "
                    f"write {quantity.digits.replace('.', '')}, or fewer decimals"
                )
        return raw


def _member(enumeration: Enumeration, text: str) -> int | None:
    for prefix in ("", enumeration.prefix):
        for fold in (str, str.casefold):  # a maker's names may differ only in case
            for number, name in enumeration.names.items():
                if fold(name) == fold(prefix + text):
                    return number
    return None


def _characters(text: str, room: int) -> bytes:
    if len(text) >= room:
        raise ValueError(f"the text has {len(text)} characters, and {room - 1} fit")
    if not all(0 < ord(character) < 0x100 for character in text):
        raise ValueError("a device stores only Latin-1 characters")
    return text.encode("latin-1").ljust(room, b"\0")
