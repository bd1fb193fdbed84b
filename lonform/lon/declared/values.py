"""Values as people write them, in engineering units, and as devices store them.

A type of None is one that is not standard. Its values are raw hex.
"""

import math
import re
import struct
from decimal import ROUND_HALF_UP, Decimal

from lonform.errors import did_you_mean
from lonform.lon.declared.application_model import Value
from lonform.lon.device.data_types import DataType, Enumeration, Field
from lonform.manifest.unit_system import UnitSystem

RAW = "hex"  # {hex: 0102} gives the bytes of any type

_INVALID = "invalid"
_NUMBER = re.compile(r"[-+]?([0-9]{1,40}\.?[0-9]{0,40}|\.[0-9]{1,40})([eE][-+]?[0-9]{1,2})?")
_HEX_INTEGER = re.compile(r"0[xX][0-9A-Fa-f]{1,8}")
_SWITCH_WORDS = {"on": "1", "true": "1", "off": "0", "false": "0"}
# Of SNVT_elapsed_tm, where {minute: 5} means five minutes, whatever the hour was.
_ONE_QUANTITY = ["day", "hour", "minute", "second", "millisecond"]


def encode(
    standard: DataType | None, value: Value, current: bytes, units: UnitSystem = UnitSystem.SI
) -> bytes:
    """What `current` becomes. Fields that are not given stay. Raises ValueError."""
    fields = _fields(standard, current)
    if isinstance(value, dict) and list(value) == [RAW]:
        return parse_raw(value[RAW], len(current))
    if standard is None or not fields:
        if isinstance(value, dict):
            raise ValueError("its fields are not known, so give its bytes in hex")
        return parse_raw(value, len(current))
    if not fields[0].name:
        if isinstance(value, dict):
            raise ValueError(f"{standard.name} is one value, and has no fields")
        return _with_field(fields[0], value, current)
    by_name = {field.name: field for field in fields}
    if not isinstance(value, dict) or not value:
        raise ValueError(f"{standard.name} is given by field: {', '.join(by_name)}")
    data = bytes(len(current)) if list(by_name) == _ONE_QUANTITY else current
    for name, text in value.items():
        if name not in by_name:
            remedy = did_you_mean(name, by_name) or f"It has {', '.join(by_name)}."
            raise ValueError(f"{standard.name} has no field '{name}'. {remedy}")
        try:
            data = _with_field(by_name[name], text, data)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return data


def decode(standard: DataType | None, data: bytes, units: UnitSystem = UnitSystem.SI) -> Value:
    fields = _fields(standard, data)
    if not fields:
        return data.hex().upper()
    texts = {field.name: _text(field, data) for field in fields}
    return texts.get("", texts)


def decode_exactly(
    standard: DataType | None, data: bytes, units: UnitSystem = UnitSystem.SI
) -> Value:
    """A value that `encode` takes, and that changes nothing: raw if it is out of its range."""
    value = decode(standard, data)
    try:
        if encode(standard, value, data) == data:
            return value
    except ValueError:
        pass
    return {RAW: data.hex().upper()}


def declared_value(
    standard: DataType | None,
    data: bytes,
    units: UnitSystem = UnitSystem.SI,
    like: Value | None = None,
) -> Value:
    """What a person would write for these bytes. `like` is what is declared now, if anything."""
    return decode_exactly(standard, data, units)


def shown(standard: DataType | None, data: bytes, units: UnitSystem = UnitSystem.SI) -> Value:
    """Like `decode`, with each number's unit after it. `as_text` makes one line of it."""
    value = decode(standard, data, units)
    return value if isinstance(value, dict) else as_text(value, unit_of(standard, units))


def unit_of(standard: DataType | None, units: UnitSystem = UnitSystem.SI) -> str:
    fields = standard.fields if standard else ()
    return fields[0].unit if len(fields) == 1 else ""


def as_text(value: Value | list[Value], unit: str = "") -> str:
    if isinstance(value, list):
        return f"[{', '.join(as_text(element) for element in value)}] {unit}".rstrip()
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name}: {text}" for name, text in value.items()) + "}"
    return f"{value} {unit}" if unit and value != _INVALID else value or '""'


def parse_raw(text: str, length: int) -> bytes:
    """A length of 0 allows any."""
    try:
        data = bytes.fromhex(re.sub(r"0[xX]|[:,]", " ", text))
    except ValueError:
        data = b""
    if not data or length not in (0, len(data)):
        size = f"{length} byte{'s' * (length != 1)}" if length else "bytes"
        raise ValueError(f"expected {size} in hex, such as {'00' * min(length or 2, 31)}")
    return data


def _fields(standard: DataType | None, data: bytes) -> tuple[Field, ...]:
    return standard.fields if standard and standard.size == len(data) else ()


def _shift(field: Field, data: bytes) -> int:
    return len(data) * 8 - field.first_bit - field.bits


def _text(field: Field, data: bytes) -> str:
    raw = int.from_bytes(data) >> _shift(field, data) & (1 << field.bits) - 1
    if field.kind in ("text", "hex", "f"):
        part = raw.to_bytes(field.bits // 8)
        if field.kind == "f":
            return _float_text(part)
        return part.hex().upper() if field.kind == "hex" else _terminated(part)
    if field.is_signed and raw >> field.bits - 1:
        raw -= 1 << field.bits
    if field.enumeration:
        return field.enumeration.names.get(raw, str(raw))
    return _INVALID if raw == field.invalid else _scaled(field, raw)


def _terminated(part: bytes) -> str:
    return part.partition(b"\0")[0].decode("latin-1")


def _scaled(field: Field, raw: int) -> str:
    return format((field.scale * (raw + field.offset)).normalize(), "f")


def _float_text(part: bytes) -> str:
    """The shortest that gives these bytes again."""
    (number,) = struct.unpack(">f", part)
    if math.isfinite(number):
        for digits in range(1, 10):
            shortened = float(f"{number:.{digits}g}")
            if abs(shortened) < 3.4028235e38 and struct.pack(">f", shortened) == part:
                return repr(shortened).removesuffix(".0")
    return repr(number)


def _with_field(field: Field, text: str, data: bytes) -> bytes:
    if field.kind == "text" and text == _text(field, data):
        return data  # whatever lies after its end
    shift, mask = _shift(field, data), (1 << field.bits) - 1
    others = int.from_bytes(data) & ~(mask << shift)
    return (others | (_raw(field, text) & mask) << shift).to_bytes(len(data))


def _raw(field: Field, text: str) -> int:
    if field.kind == "text":
        return int.from_bytes(_characters(text, field.bits // 8))
    if field.kind == "hex":
        return int.from_bytes(parse_raw(text, field.bits // 8))
    text = text.strip()
    if field.kind == "f":
        try:
            return int.from_bytes(struct.pack(">f", float(_number(text))))
        except OverflowError:
            raise ValueError(f"{text} is too large for a 32-bit float") from None
    if field.enumeration and not _NUMBER.fullmatch(text):
        return _member(field.enumeration, text)
    if text.casefold() == _INVALID and field.invalid is not None:
        return field.invalid
    return _integer(field, text)


def _integer(field: Field, text: str) -> int:
    lowest, highest = field.limits
    if highest == 1:
        text = _SWITCH_WORDS.get(text.casefold(), text)
    number = _number(text)
    raw = int((number / field.scale - field.offset).to_integral_value(ROUND_HALF_UP))
    if not lowest <= raw <= highest and raw != field.invalid:
        raise ValueError(
            f"{text} is not between {_scaled(field, lowest)} and {_scaled(field, highest)}"
        )
    if raw != number and (field.enumeration or highest == 1):
        raise ValueError(f"{text} is not a whole number")
    return raw


def _number(text: str) -> Decimal:
    if _HEX_INTEGER.fullmatch(text):
        return Decimal(int(text, 16))
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"expected a number without a unit, such as 21.5, not '{text[:40]}'")
    return Decimal(text)


def _member(enumeration: Enumeration, text: str) -> int:
    for prefix in ("", enumeration.prefix):
        for number, name in enumeration.names.items():
            if name.casefold() == (prefix + text).casefold():
                return number
    raise ValueError(f"expected a number or one of {', '.join(enumeration.names.values())}")


def _characters(text: str, room: int) -> bytes:
    if len(text) >= room:
        raise ValueError(f"the text has {len(text)} characters, and {room - 1} fit")
    if not all(0 < ord(character) < 0x100 for character in text):
        raise ValueError("a device stores only Latin-1 characters")
    return text.encode("latin-1").ljust(room, b"\0")
