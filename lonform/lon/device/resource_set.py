"""One maker's set of types and profiles, whichever kind of file it came from."""

from dataclasses import dataclass, field
from typing import NamedTuple

from lonform.lon.device.data_types import DataType


class TypeReference(NamedTuple):
    scope: int
    type_index: int


class Member(NamedTuple):
    """An NV of a functional profile."""

    name: str
    type: TypeReference


@dataclass(frozen=True)
class Profile:
    key: int  # its number in a node's self-documentation
    name: str
    members: dict[int, Member]  # by member number
    principal: int | None = None  # the member whose type an inheriting property takes
    extends_standard: bool = False  # the standard profile of the same key adds its members


@dataclass(frozen=True)
class ResourceSet:
    """It applies to the program IDs that match `program_id` as far as `scope` says."""

    origin: str  # its file, for messages
    program_id: bytes
    scope: int
    nv_types: dict[int, DataType] = field(default_factory=dict)
    property_types: dict[int, DataType] = field(default_factory=dict)
    profiles: dict[int, Profile] = field(default_factory=dict)  # by key
