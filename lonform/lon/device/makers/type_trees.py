"""A maker's types as their files state them: trees, whose references are not yet followed.

The XML reader and the binary reader both give these, and `type_layout` makes fields of them.
"""

import re
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple, TypeAlias

from lonform.lon.device.resource_set import Profile, TypeReference, is_in_scope

IDENTIFIER = re.compile(r"[A-Za-z_][A-Za-z0-9_$]{0,127}")  # of a type, a field or a member


@dataclass(frozen=True)
class Scalar:
    """The limits and `invalid` are raw. A float's limits are whole numbers, rounded outwards."""

    kind: str  # u, s or f
    bits: int
    scale: Decimal = Decimal(1)
    offset: int = 0
    minimum: int | None = None
    maximum: int | None = None
    invalid: int | None = None
    unit: str = ""
    is_character: bool = False  # a `char`, of which an array may be text


@dataclass(frozen=True)
class BitField:
    offset: int  # from the top bit of its byte
    value: Scalar


@dataclass(frozen=True)
class Choice:
    """A member of an enumeration, in one signed byte."""

    enumeration: TypeReference
    minimum: int | None = None
    maximum: int | None = None


@dataclass(frozen=True)
class Array:
    element: "Tree"
    count: int


@dataclass(frozen=True)
class Structure:
    members: "tuple[tuple[str, Tree], ...]"
    is_union: bool = False


@dataclass(frozen=True)
class Reference:
    """To an NV type."""

    type: TypeReference
    unit: str = ""  # for a type of one value that has none of its own


@dataclass(frozen=True)
class Unreadable:
    cause: str  # a clause, such as "line 12 has the unknown type 'x'"


Tree: TypeAlias = Scalar | BitField | Choice | Array | Structure | Reference | Unreadable


@dataclass(frozen=True)
class Definition:
    """An NV type or a property type. A stated value is its bytes, or text in the type's format."""

    index: int
    name: str
    size: int | None
    tree: Tree | None  # None for a property that has the type of its NV
    default: bytes | str | None = None
    minimum: bytes | str | None = None  # a property's, inside the limits of its tree
    maximum: bytes | str | None = None


class EnumerationDefinition(NamedTuple):
    type_index: int
    name: str
    names: dict[int, str]


@dataclass
class Definitions:
    """One set, or the part of it that one file holds."""

    origin: str  # its file, for messages
    program_id: bytes
    scope: int
    version: tuple[int, ...] = ()
    nv_types: list[Definition] = field(default_factory=list)
    property_types: list[Definition] = field(default_factory=list)
    enumerations: list[EnumerationDefinition] = field(default_factory=list)
    profiles: list[Profile] = field(default_factory=list)
    formats: dict[str, str] = field(default_factory=dict)  # by TYPE, TYPE#SI, TYPE#US and so on
    problems: list[str] = field(default_factory=list)  # what had to be left out, and why

    def applies_to(self, program_id: bytes) -> bool:
        return is_in_scope(program_id, self.program_id, self.scope)
