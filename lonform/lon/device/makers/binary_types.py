"""Reads a .typ file: NV types, property types and enumerations.

A type is a tree, stored from its root down. Each node has a name, three references into language
files (its title, a comment and its unit), a category, and what that category needs.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import Decimal
from enum import IntEnum, IntFlag
from typing import TypeVar

from lonform.lon.device.makers.binary_container import Container
from lonform.lon.device.makers.type_trees import (
    IDENTIFIER,
    Array,
    BitField,
    Choice,
    Definition,
    Definitions,
    EnumerationDefinition,
    Reference,
    Scalar,
    Structure,
    Tree,
    Unreadable,
)
from lonform.lon.device.resource_set import TypeReference

DEPENDENCIES_SIZE = 14  # the version that it needs of each scope's file of one kind
STRING_REFERENCE_SIZE = 4
DELETED = "~"  # ends the name of what an editor has deleted and not yet purged

_MAX_DEPTH = 32
_MAX_EXPONENT = 40
_Entry = TypeVar("_Entry")


class _Category(IntEnum):
    ENUM = 7
    ARRAY = 8
    STRUCT = 9
    UNION = 10
    BIT_FIELD = 11
    REFERENCE = 14


_SCALARS = {
    1: Scalar("s", 8, is_character=True),
    2: Scalar("u", 8, is_character=True),
    3: Scalar("s", 8),
    4: Scalar("u", 8),
    5: Scalar("s", 16),
    6: Scalar("u", 16),
    12: Scalar("f", 32),
    13: Scalar("s", 32),
    15: Scalar("u", 32),
    16: Scalar("f", 64),
    17: Scalar("s", 64),
    18: Scalar("u", 64),
}


class _Range(IntFlag):
    """The byte before a number's limits and scale, which says which of them are stored."""

    NO_MINIMUM = 0x80
    FROM_MINUS_ONE = 0x40
    FROM_ZERO = 0x20
    NO_MAXIMUM = 0x10
    UP_TO_ZERO = 0x08
    HAS_MULTIPLIER = 0x04
    HAS_EXPONENT = 0x02
    HAS_OFFSET = 0x01


class _Property(IntFlag):
    INHERITS = 0x80
    HAS_MINIMUM = 0x02
    HAS_MAXIMUM = 0x01


class _Unclear(Exception):
    """Why one type of a sound file cannot be used."""


class _Deleted(Exception):
    """The entry is no longer part of its set."""


def read_types(file: Container, part: Definitions, unit_text: Callable[[int, int], str]) -> None:
    """Adds to `part`. `unit_text` gives a string by scope and index. Raises Damaged."""
    file.take(2 * DEPENDENCIES_SIZE)
    counts = [file.number(2) for _ in range(3)]
    deleted = [file.number_since(4, 2) for _ in counts]
    directories = []
    for count, gaps in zip(counts, deleted, strict=True):
        directories.append(file.directory(count))
        file.directory(count - gaps)  # the same records, by name
    reader = _Reader(file, unit_text)

    def entries(directory: list[int], read: Callable[[int], _Entry]) -> Iterator[_Entry]:
        for index in file.records(directory):
            try:
                yield read(index)
            except _Deleted:
                continue
            except _Unclear as error:
                part.problems.append(f"{part.origin}: entry {index} is left out, since {error}")

    part.nv_types.extend(entries(directories[0], reader.nv_type))
    part.property_types.extend(entries(directories[1], reader.property_type))
    part.enumerations.extend(entries(directories[2], reader.enumeration))


class _Reader:
    def __init__(self, file: Container, unit_text: Callable[[int, int], str]) -> None:
        self._file = file
        self._unit_text = unit_text

    def nv_type(self, index: int) -> Definition:
        return self._definition(index, "NVT")

    def _definition(self, index: int, kind: str) -> Definition:
        """The file leaves out the start of the name: UNVT, UCPT, SNVT or SCPT."""
        file = self._file
        file.take(2)  # the record's size
        file.number_since(3, 1)  # whether it is obsolete, which devices in the field do not mind
        file.number_since(6, 2)  # flags
        size = file.number(2)
        name = f"{file.owner}{kind}{file.counted_text()}"
        if name.endswith(DELETED):
            raise _Deleted
        _check_name(name)
        try:
            tree = self._tree(0)
        except _Unclear as error:
            tree = Unreadable(str(error))
        return Definition(index, name, size, tree)

    def property_type(self, index: int) -> Definition:
        file, plain = self._file, self._definition(index, "CPT")
        if isinstance(plain.tree, Unreadable):
            return plain
        size, flags = plain.size or 0, file.number(1)
        if flags & _Property.INHERITS:
            return replace(plain, size=None, tree=None)
        minimum = file.take(size) if flags & _Property.HAS_MINIMUM else None
        maximum = file.take(size) if flags & _Property.HAS_MAXIMUM else None
        return replace(plain, minimum=minimum, maximum=maximum, default=file.take(size))

    def enumeration(self, index: int) -> EnumerationDefinition:
        file = self._file
        start = file.position - 2
        file.take(2)  # the record's size
        tag = file.counted_text()
        if tag.endswith(DELETED):
            raise _Deleted
        file.counted_text()  # its C header file
        members = []
        for _ in range(int.from_bytes(file.take(2), file.order)):
            members.append((file.number(1, signed=True), start + file.number(2)))
            file.take(STRING_REFERENCE_SIZE)
        names: dict[int, str] = {}
        for value, address in members:
            file.position = address
            names.setdefault(value, self._name())
        return EnumerationDefinition(index, tag, names)

    def _name(self, *, may_be_empty: bool = False) -> str:
        name = self._file.counted_text()
        if name or not may_be_empty:
            _check_name(name)
        return name

    def _tree(self, depth: int, outer_unit: str = "") -> Tree:
        """From after the node's name."""
        if depth > _MAX_DEPTH:
            raise _Unclear(f"it is nested more than {_MAX_DEPTH} deep")
        file = self._file
        file.take(2 * STRING_REFERENCE_SIZE)
        unit = self._unit_text(file.number(1), file.number(3)) or outer_unit
        match category := file.number(1):
            case _Category.STRUCT | _Category.UNION:
                members = tuple(
                    (self._name(may_be_empty=True), self._tree(depth + 1))
                    for _ in range(file.number(2))
                )
                return Structure(members, category == _Category.UNION)
            case _Category.ARRAY:
                count = file.number(2)
                return Array(self._tree(depth + 1, unit), count)
            case _Category.REFERENCE:
                target = TypeReference(file.number(1), file.number(2))
                file.take(1)  # the target's size
                return Reference(target, unit)
            case _Category.ENUM:
                enumeration = TypeReference(file.number(1), file.number(2))
                value = self._ranged(Scalar("s", 8), 1)
                return Choice(enumeration, value.minimum, value.maximum)
            case _Category.BIT_FIELD:
                shape = file.number(1)
                value = Scalar("s" if shape & 0x80 else "u", shape & 0x0F, unit=unit)
                return BitField(shape >> 4 & 7, self._ranged(value, 1))
        if category not in _SCALARS:
            raise _Unclear(f"it has a part of the unknown category {category}")
        return self._scalar(replace(_SCALARS[category], unit=unit))

    def _scalar(self, plain: Scalar) -> Scalar:
        file, size = self._file, plain.bits // 8
        if plain.kind == "f":
            self._limits(file.number(1), size, signed=False)  # a field has none for a float
            return plain
        scalar = self._ranged(plain, size)
        if not file.number_since(3, 1):
            return scalar
        raw = file.take(max(size, 4))[-size:]
        return replace(scalar, invalid=int.from_bytes(raw, signed=plain.kind == "s"))

    def _ranged(self, plain: Scalar, size: int) -> Scalar:
        """With limits and a scale. A value means multiplier x 10^exponent x (raw + offset)."""
        file = self._file
        flags = file.number(1)
        minimum, maximum = self._limits(flags, size, signed=plain.kind == "s")
        multiplier, exponent, offset = (
            file.number(2, signed=True) if flags & flag else 0
            for flag in (_Range.HAS_MULTIPLIER, _Range.HAS_EXPONENT, _Range.HAS_OFFSET)
        )
        if abs(exponent) > _MAX_EXPONENT:
            raise _Unclear(f"it has the exponent {exponent}")
        scale = Decimal(multiplier or 1).scaleb(exponent)
        return replace(plain, scale=scale, offset=offset, minimum=minimum, maximum=maximum)

    def _limits(self, flags: int, size: int, *, signed: bool) -> tuple[int | None, int | None]:
        minimum = maximum = None
        if not flags & _Range.NO_MINIMUM:
            if flags & (_Range.FROM_MINUS_ONE | _Range.FROM_ZERO):
                minimum = -1 if flags & _Range.FROM_MINUS_ONE else 0
            else:
                minimum = self._file.number(size, signed=signed)
        if not flags & _Range.NO_MAXIMUM:
            maximum = 0 if flags & _Range.UP_TO_ZERO else self._file.number(size, signed=signed)
        return minimum, maximum


def _check_name(name: str) -> None:
    if not IDENTIFIER.fullmatch(name):
        raise _Unclear(f"it has {name[:40]!r} as a name")
