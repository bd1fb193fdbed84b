"""The type of each of a device's NVs, by the standard and by its maker's resource sets.

A device states only the index of a standard type. Any other NV is a member of a functional block,
whose profile gives the member's type, or it holds a property, whose scope and index it states.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from lonform.lon.device.data_types import STANDARD_SCOPE, DataType
from lonform.lon.device.documentation import Block, Member, blocks_of
from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.device.resource_set import Resources, TypeReference
from lonform.lon.device.standard_types import (
    as_difference,
    difference_members,
    inherited_type,
    principal_members,
    scpt_by_index,
    snvt_by_index,
)
from lonform.lon.device.template import Declaration, parse_nv_declaration

__all__ = [
    "Resources",
    "Typing",
    "fitted",
    "load_resources",
    "nv_type",
    "nv_typing",
    "principal_nv",
    "property_type",
]

_PREFIX = len("nvo")


class Typing(NamedTuple):
    type: DataType | None
    problem: str = ""  # why the resources' type is not used, or has no fields


def load_resources(paths: Iterable[Path]) -> Resources:
    """From files, folders and archives. Raises InvalidInput."""
    from lonform.lon.device.makers.resource_files import files_behind, read_sets
    from lonform.lon.device.makers.type_layout import resources_of

    return resources_of(read_sets(file for path in paths for file in files_behind(path)).sets)


def nv_type(interface: Interface, index: int) -> DataType | None:
    return nv_typing(interface, index).type


def nv_typing(interface: Interface, index: int) -> Typing:
    nv = interface.nvs[index]
    found = nv.given_type or snvt_by_index(nv.snvt_index)
    if declared := parse_nv_declaration(nv.documentation):
        found = _holding(interface, declared, found, is_standard=bool(found or nv.snvt_index))
    place = _places(interface.strings).get(index) if nv.documentation.startswith(b"@") else None
    if place and not (found or nv.snvt_index):
        found = _of_member(interface, nv, *place)
    if found and place and place[1].standard and place[1].number in difference_members(place[0]):
        found = as_difference(found)
    return Typing(found) if nv.given_type or nv.snvt_index else fitted(interface, found, nv.length)


def property_type(interface: Interface, scope: int, index: int) -> DataType | None:
    if scope == STANDARD_SCOPE:
        return scpt_by_index(index)
    return interface.resources.property_type(interface.program_id, scope, index)


def fitted(interface: Interface, found: DataType | None, length: int | None) -> Typing:
    """A type of another size is another version's, and would put values in the wrong bytes."""
    if found is None:
        return Typing(None)
    if found.size and length and found.size != length:
        return Typing(None, f"{found.name} has {found.size} bytes, and the device has {length}")
    problem = interface.resources.problem_of(interface.program_id, found.name)
    return Typing(found if found.size else None, problem and f"{found.name} in {problem}")


def principal_nv(interface: Interface, block: Block) -> int | None:
    """The index of the NV whose type an inheriting property of the block takes."""
    for profile in interface.resources.profiles(interface.program_id, block.profile):
        if profile.principal is not None:
            alike = [m for m in block.members if m.number == profile.principal]
            alike = [m for m in alike if not (m.standard and profile.extends_standard)]
            return alike[0].nv if len(alike) == 1 else None
    return block.member(principal_members().get(block.profile, -1))


def _holding(
    interface: Interface, declared: Declaration, own: DataType | None, *, is_standard: bool
) -> DataType | None:
    """A configuration NV's type, with what the type of its property adds to it."""
    stated = property_type(interface, declared.scope, declared.type_index)
    if stated is None:
        return own
    base = interface.resources.base_of(interface.program_id, declared.scope, declared.type_index)
    if base and stated.fields and (not is_standard or (own and own.identity == base.identity)):
        return replace(base, fields=stated.fields, default=stated.default)
    if is_standard:
        return own and inherited_type(stated, own)
    return replace(stated, index=-stated.index)  # so that it equals no NV type


def _of_member(
    interface: Interface, nv: NetworkVariable, key: int, member: Member
) -> DataType | None:
    """A member is the standard profile's or the maker's, and the two are numbered apart.

    Some profiles restate the standard members and count on, while the device counts the maker's
    from 1. So where the number does not lead to a maker's type of the NV's size, the name decides.
    """
    profiles = interface.resources.profiles(interface.program_id, key)
    own = [each for each in profiles if not (member.standard and each.extends_standard)]
    stated = next((p.members[member.number] for p in own if member.number in p.members), None)
    numbered = _referred_to(interface, stated.type) if stated else None
    if numbered and numbered.scope == STANDARD_SCOPE:
        numbered = None
    if numbered and nv.length in (None, numbered.size):
        return numbered
    name, members = nv.name.partition("[")[0], [m for p in own for m in p.members.values()]
    namesakes = [m for m in members if m.name == name] or [
        m for m in members if name[_PREFIX:] and m.name[_PREFIX:] == name[_PREFIX:]
    ]
    return _referred_to(interface, namesakes[0].type) if len(namesakes) == 1 else numbered


def _referred_to(interface: Interface, reference: TypeReference) -> DataType | None:
    if reference.scope == STANDARD_SCOPE:
        return snvt_by_index(reference.type_index)
    return interface.resources.nv_type(interface.program_id, reference.scope, reference.type_index)


@lru_cache(maxsize=64)  # by the strings, since a whole interface is slow to hash
def _places(strings: tuple[bytes, ...]) -> dict[int, tuple[int, Member]]:
    """By NV: the key of its block's profile, and which member it is."""
    nvs = (NetworkVariable(i, "", False, documentation=text) for i, text in enumerate(strings[1:]))
    interface = Interface(b"", tuple(nvs), documentation=strings[0])
    return {m.nv: (block.profile, m) for block in blocks_of(interface) for m in block.members}
