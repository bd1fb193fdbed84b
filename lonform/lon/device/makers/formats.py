"""Makers' formats, which say how a tool prints a type: `text("%d,%f", count, heat*1.8+32(0:855))`.

lonform prints values its own way. It reads a format for what the type does not say: which bytes are
text, which temperatures are differences, and what a default means that is stated in that format.
"""

import re
import struct
from collections.abc import Mapping, Sequence
from decimal import ROUND_HALF_UP, Decimal
from typing import NamedTuple

from lonform.lon.device.data_types import Field

_LONGEST = 20_000  # characters in a format or a stated value
_NUMBER = r"[-+]?(?:[0-9]{1,40}(?:\.[0-9]{0,40})?|\.[0-9]{1,40})(?:[eE][-+]?[0-9]{1,2})?"
_TEXT = re.compile(r'text\s*\(\s*"(?P<layout>[^"]*)"(?P<arguments>[^"?]*)\)')
_SPECIFIER = re.compile(r"%[-+0-9.]{0,8}l?([a-z%])")
_ARGUMENT = re.compile(
    rf"(?P<field>[\w.\[\]]*)(?:\*(?P<factor>{_NUMBER})\+?(?P<addend>{_NUMBER})?(?:\([0-9:]*\))?)?"
)
_ENTRY = re.compile(r'\s*\*?\s*([\w#]+)\s*:((?:"[^"]*"|[^";])*)')
_STATEMENT = re.compile(r'"[^"\n]*"|![^\n]*|;')
_REPEATED_BYTE = re.compile(r"([0-9A-Fa-f]{2})\*([0-9]{1,5})")
_VALUE = re.compile(rf"[\s,;:/()]{{0,99}}({_NUMBER}(?!\w)|\w+)")


class Printed(NamedTuple):
    """One field of a format. What is printed is its value x factor + addend."""

    field: str  # as `Field.name`; empty for a type of one value
    specifier: str  # d, f, x, m (an enumeration's member), s or c
    factor: Decimal = Decimal(1)
    addend: Decimal = Decimal(0)


def parse_format(text: str) -> list[Printed]:
    """Empty for one that chooses between layouts, or is not understood."""
    match = _TEXT.fullmatch(text.strip()) if len(text) <= _LONGEST else None
    if not match:
        return []
    specifiers = [each for each in _SPECIFIER.findall(match["layout"]) if each != "%"]
    arguments = "".join(match["arguments"].split()).removeprefix(",").split(",")
    matches = [found for each in arguments if (found := _ARGUMENT.fullmatch(each))]
    if not len(specifiers) == len(matches) == len(arguments):
        return []
    return [
        Printed(
            found["field"].replace("[", ".").replace("]", ""),
            specifier,
            Decimal(found["factor"] or 1),
            Decimal(found["addend"] or 0),
        )
        for specifier, found in zip(specifiers, matches, strict=True)
    ]


def parse_format_file(text: str) -> dict[str, str]:
    """The formats of a .fmt file, by their names, such as UNVT_flow#US."""
    plain = _STATEMENT.sub(lambda m: {"!": "", ";": "\0"}.get(m[0][0], m[0]), text)
    entries = (_ENTRY.match(part) for part in plain.split("\0") if len(part) <= _LONGEST)
    return {entry[1]: entry[2].strip() for entry in entries if entry}


def variants_of(formats: Mapping[str, str], type_name: str) -> list[list[Printed]]:
    """The US one first, in which the reports of resource files state their values."""
    texts = (formats.get(type_name + suffix, "") for suffix in ("#US", "", "#SI"))
    return [printed for text in texts if (printed := parse_format(text))]


def stated_bytes(
    text: str, printed: Sequence[Printed], fields: Sequence[Field], size: int
) -> bytes:
    """The bytes of a value that is printed in this format. Raises ValueError.

    Without a format, the fields are taken in their order. What a format leaves out is zero.
    """
    if len(text) > _LONGEST:
        raise ValueError("it is too long")
    if (repeated := _REPEATED_BYTE.fullmatch(text.strip())) and int(repeated[2]) == size:
        return bytes.fromhex(repeated[1]) * size
    if len(fields) == 1 and fields[0].kind == "text":
        return _next_text(text, 0, fields[0], is_last=True)[0].to_bytes(size)
    by_name = {part.name: part for whole in fields for part in (whole, *_bytes_of(whole))}
    data, at = bytes(size), 0
    printed = printed or [Printed(each.name, "f") for each in fields]
    others = [item for item in printed if item.specifier != "s"]
    if len(_VALUE.findall(text)) == len(others):  # an empty text may leave no trace
        printed = others
    for item in printed:
        field = fields[0] if len(fields) == 1 and item.field not in by_name else None
        field = field or by_name.get(item.field)
        if field is None:
            raise ValueError(f"its format names '{item.field}', which is no field")
        if field.kind == "text":
            raw, at = _next_text(text, at, field, is_last=item is printed[-1])
        else:
            raw, at = _next_raw(text, at, item, field)
        data = field.with_raw(data, raw)
    if _VALUE.match(text, at):
        raise ValueError("it has more values than its format")
    return data


def _bytes_of(field: Field) -> list[Field]:
    """A format may print the elements of what is one field here."""
    count = field.bits // 8 if field.kind in ("text", "hex") else 0
    return [Field(f"{field.name}.{at}", field.first_bit + at * 8, 8, "u") for at in range(count)]


def _next_text(text: str, at: int, field: Field, *, is_last: bool) -> tuple[int, int]:
    """It follows one separator, and ends at the next unless nothing else is to come."""
    start = at and at + 1
    word = text[start:] if is_last else re.split(r"[\s,]", text[start:], maxsplit=1)[0]
    if len(word) * 8 > field.bits:
        raise ValueError("the text is too long")
    return int.from_bytes(word.encode("latin-1").ljust(field.bits // 8, b"\0")), start + len(word)


def _next_raw(text: str, at: int, item: Printed, field: Field) -> tuple[int, int]:
    """A field's raw value, and where the text goes on."""
    if item.specifier == "c" and at < len(text):
        return text[at].encode("latin-1")[0], at + 1
    match = _VALUE.match(text, at)
    if not match or field.kind == "hex":
        raise ValueError(f"it has no value that is understood for '{field.name}'")
    word = match[1]
    members = field.enumeration.names.items() if field.enumeration else ()
    member = next((number for number, name in members if name == word), None)
    if member is not None:
        return member, match.end()
    if item.specifier == "x":
        return int(word, 16), match.end()
    if not re.fullmatch(_NUMBER, word) or not item.factor:
        raise ValueError(f"'{word[:40]}' is not a value of '{field.name}'")
    return _raw_of((Decimal(word) - item.addend) / item.factor, field), match.end()


def _raw_of(number: Decimal, field: Field) -> int:
    if field.kind == "f":
        try:
            return int.from_bytes(struct.pack(">f" if field.bits == 32 else ">d", float(number)))
        except OverflowError:
            raise ValueError(f"{number} is too large for '{field.name}'") from None
    raw = int((number / field.scale - field.offset).to_integral_value(ROUND_HALF_UP))
    lowest = -(1 << field.bits - 1) if field.is_signed else 0
    if not 0 <= raw - lowest < 1 << field.bits:
        raise ValueError(f"{number} does not fit '{field.name}'")
    return raw
