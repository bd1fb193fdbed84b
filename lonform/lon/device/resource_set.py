"""Makers' sets of types and profiles, and which program IDs each one applies to."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from lonform.lon.device.data_types import DataType

if TYPE_CHECKING:
    from lonform.lon.device.makers.type_trees import Definitions

# The digits of FM:MM:MM:CC:CC:UU:TT:NN that a scope looks at. None looks at the format, which
# changes when a device is certified, or at the usage's top bit, which marks a changeable interface.
_MASKS = {
    1: 0x000000_FFFF_0000_00,  # device class
    2: 0x000000_FFFF_7FFF_00,  # and subclass
    3: 0x0FFFFF_0000_0000_00,  # maker
    4: 0x0FFFFF_FFFF_0000_00,  # and device class
    5: 0x0FFFFF_FFFF_7FFF_00,  # and subclass
    6: 0x0FFFFF_FFFF_7FFF_FF,  # and model
}
MAKERS_SCOPES = tuple(_MASKS)


def masked(program_id: bytes, scope: int) -> bytes:
    """The program ID, with zeros where the scope does not look."""
    return (int.from_bytes(program_id) & _MASKS.get(scope, 0)).to_bytes(8)


def is_in_scope(program_id: bytes, of_the_set: bytes, scope: int) -> bool:
    """Whether a set applies to a device. Below format 8 a program ID is a name, of no maker."""
    return program_id[:1] >= b"\x80" and masked(program_id, scope) == masked(of_the_set, scope)


class TypeReference(NamedTuple):
    scope: int
    type_index: int  # 0 where a file gives only the name, or a profile leaves the type open
    name: str = ""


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


@dataclass(frozen=True, eq=False)
class ResourceSet:
    """It applies to the program IDs that match `program_id` as far as `scope` says."""

    origin: str  # its file, for messages
    program_id: bytes
    scope: int
    nv_types: dict[int, DataType] = field(default_factory=dict)
    property_types: dict[int, DataType] = field(default_factory=dict)
    profiles: dict[int, Profile] = field(default_factory=dict)  # by key
    bases: dict[int, DataType] = field(default_factory=dict)  # the NV type that a property type is
    problems: dict[str, str] = field(default_factory=dict)  # why a type has no fields, by its name

    def applies_to(self, program_id: bytes) -> bool:
        return is_in_scope(program_id, self.program_id, self.scope)


class Resources:
    """The sets that are at hand. Of two that define the same thing, the earlier one counts."""

    def __init__(
        self, sets: Iterable[ResourceSet] = (), definitions: Iterable["Definitions"] = ()
    ) -> None:
        self.sets = tuple(sets)
        self.definitions = tuple(definitions)  # to which the types of a package may refer
        self._applying: dict[bytes, list[ResourceSet]] = {}

    def __bool__(self) -> bool:
        return bool(self.sets)

    def for_program(self, program_id: bytes) -> list[ResourceSet]:
        """The most specific first."""
        if program_id not in self._applying:
            found = (each for each in self.sets if each.applies_to(program_id))
            self._applying[program_id] = sorted(found, key=lambda each: -each.scope)
        return self._applying[program_id]

    def nv_type(self, program_id: bytes, scope: int, index: int) -> DataType | None:
        sets = self._of_scope(program_id, scope)
        return next((each.nv_types[index] for each in sets if index in each.nv_types), None)

    def nv_type_named(self, program_id: bytes, name: str) -> DataType | None:
        """In any letter case."""
        types = (t for each in self.for_program(program_id) for t in each.nv_types.values())
        return next((found for found in types if found.name.casefold() == name.casefold()), None)

    def property_type(self, program_id: bytes, scope: int, index: int) -> DataType | None:
        holder = self._with_property_type(program_id, scope, index)
        return holder.property_types[index] if holder else None

    def base_of(self, program_id: bytes, scope: int, index: int) -> DataType | None:
        """The NV type that a property type refers to as a whole."""
        holder = self._with_property_type(program_id, scope, index)
        return holder.bases.get(index) if holder else None

    def profiles(self, program_id: bytes, key: int) -> list[Profile]:
        """The most specific profile of this key, and then those that it extends."""
        found: list[Profile] = []
        for each in self.for_program(program_id):
            if key in each.profiles and (not found or found[-1].extends_standard):
                found.append(each.profiles[key])
        return found

    def problem_of(self, program_id: bytes, name: str) -> str:
        """Why a type has no fields."""
        sets = self.for_program(program_id)
        return next((each.problems[name] for each in sets if name in each.problems), "")

    def disagreements(self) -> Iterator[str]:
        """For each set that puts a type's values elsewhere than an earlier one, or scales them."""
        first: dict[object, tuple[str, object]] = {}
        for each in self.sets:
            named: dict[str, str] = {}
            for is_nv, types in ((True, each.nv_types), (False, each.property_types)):
                for found in (found for found in types.values() if found.fields):
                    layout = [(f.first_bit, f.bits, f.scale, f.offset) for f in found.fields]
                    origin, known = first.setdefault((is_nv, found.identity), (each.origin, layout))
                    if known != layout:
                        named.setdefault(origin, found.name)
            for origin, name in named.items():
                yield f"{origin} and {each.origin} define {name} differently, and the first counts"

    def _with_property_type(self, program_id: bytes, scope: int, index: int) -> ResourceSet | None:
        sets = self._of_scope(program_id, scope)
        return next((each for each in sets if index in each.property_types), None)

    def _of_scope(self, program_id: bytes, scope: int) -> list[ResourceSet]:
        return [each for each in self.for_program(program_id) if each.scope == scope]


NO_RESOURCES = Resources()
