"""Lays makers' type trees out as flat fields, following references within and across sets.

Neuron C packs without padding, high byte first. Bit fields fill a byte from its top bit, and the
members of a union all start at its first byte. Each NV type is laid out once and then copied to
wherever it is referred to. A type that cannot be laid out keeps its name and size and has no
fields, so that it stays usable as hex and costs no other type anything.
"""

import logging
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, assert_never

from lonform.lon.device.data_types import STANDARD_SCOPE, DataType, Enumeration, Field
from lonform.lon.device.makers.formats import Printed, variants_of
from lonform.lon.device.makers.stated_values import with_stated_values, with_temperatures
from lonform.lon.device.makers.type_trees import (
    Array,
    BitField,
    Choice,
    Definition,
    Definitions,
    Reference,
    Scalar,
    Structure,
    Tree,
    Unreadable,
)
from lonform.lon.device.resource_set import (
    Member,
    Profile,
    Resources,
    ResourceSet,
    TypeReference,
    masked,
)
from lonform.lon.device.standard_types import (
    enumeration_by_index,
    enumeration_by_name,
    snvt_by_index,
    snvt_by_name,
)

MAX_TYPE_BYTES = 32_767
MAX_FIELDS = 4096  # of one type
MAX_FIELDS_IN_ALL = 1_000_000  # that are made for all sets together
MAX_DEPTH = 32  # of structures, arrays and references
MAX_NAME = 256  # of a field, with those around it

_SHORTEST_TEXT = 5  # where no format tells, a shorter `char` array is a version or a time

_log = logging.getLogger(__name__)


class _Unusable(Exception):
    """Why a type has no fields."""


class _Laid(NamedTuple):
    fields: Sequence[Field]
    size: int


class _Place(NamedTuple):
    """Where in which type a tree is."""

    home: "_Set"
    printed: dict[str, str]  # the specifier with which the type's formats print each field
    name: str
    depth: int

    def inside(self, name: str) -> "_Place":
        return self._replace(name=_joined(self.name, name), depth=self.depth + 1)


def resources_of(sets: Sequence[Definitions]) -> Resources:
    return Resources(lay_out(sets), _newest_first(sets))


def lay_out(sets: Sequence[Definitions], beside: Sequence[Definitions] = ()) -> list[ResourceSet]:
    """The newest first. A reference looks in its own set, in the others, and last `beside` them."""
    layout = _Layout([*_newest_first(sets), *beside])
    return [layout.resource_set(each) for each in layout.sets[: len(sets)]]


def _newest_first(sets: Sequence[Definitions]) -> list[Definitions]:
    return sorted(sets, key=lambda each: each.version, reverse=True)


class _Set:
    def __init__(self, stated: Definitions) -> None:
        self.stated = stated
        self.nv_types = {key: t for t in stated.nv_types for key in (t.index, t.name)}
        enumerations = [(each, _enumeration(each.names)) for each in stated.enumerations]
        self.enumerations = {k: made for e, made in enumerations for k in (e.type_index, e.name)}
        self.laid: dict[int, DataType] = {}
        self.begun: set[int] = set()
        self.problems: dict[str, str] = {}


class _Layout:
    def __init__(self, sets: Sequence[Definitions]) -> None:
        self.sets = [_Set(each) for each in sets]
        self._fields_left = MAX_FIELDS_IN_ALL

    def resource_set(self, home: _Set) -> ResourceSet:
        stated = home.stated
        nv_types = {each.index: self._nv_type(home, each, 0) for each in stated.nv_types}
        property_types, bases = {}, {}
        for each in stated.property_types:
            property_types[each.index] = self._type(home, each, 0)
            if isinstance(each.tree, Reference) and (base := self._find(home, each.tree.type, 0)):
                bases[each.index] = base
        return ResourceSet(
            stated.origin,
            stated.program_id,
            stated.scope,
            nv_types,
            property_types,
            {each.key: self._profile(home, each) for each in stated.profiles},
            bases,
            home.problems,
        )

    def _profile(self, home: _Set, profile: Profile) -> Profile:
        def numbered(member: Member) -> Member:
            found = self._find(home, member.type, 0)
            known = TypeReference(found.scope, found.index, found.name) if found else member.type
            return Member(member.name, known)

        return replace(profile, members={n: numbered(m) for n, m in profile.members.items()})

    def _within_reach(self, home: _Set, scope: int) -> Iterable[_Set]:
        wanted = masked(home.stated.program_id, scope)
        for each in (home, *self.sets):
            if each.stated.scope == scope and masked(each.stated.program_id, scope) == wanted:
                yield each

    def _find(self, home: _Set, reference: TypeReference, depth: int) -> DataType | None:
        if reference.scope == STANDARD_SCOPE:
            return snvt_by_index(reference.type_index) or snvt_by_name(reference.name)
        for each in self._within_reach(home, reference.scope):
            if found := each.nv_types.get(reference.type_index or reference.name):
                return self._nv_type(each, found, depth)
        return None

    def _nv_type(self, home: _Set, stated: Definition, depth: int) -> DataType:
        if stated.index not in home.laid:
            if stated.index in home.begun:
                raise _Unusable(f"{stated.name} contains itself")
            home.begun.add(stated.index)
            home.laid[stated.index] = self._type(home, stated, depth)
        return home.laid[stated.index]

    def _type(self, home: _Set, stated: Definition, depth: int) -> DataType:
        scope = home.stated.scope
        size = stated.size if stated.size and 0 < stated.size <= MAX_TYPE_BYTES else None
        maker = masked(home.stated.program_id, scope)
        bare = DataType(stated.index, stated.name, size, (), scope, maker)
        if stated.tree is None:
            return replace(bare, size=None, inherits=True)
        variants = variants_of(home.stated.formats, stated.name)
        try:
            tree = self._text_in_place_of(stated.tree, home, variants, size, depth)
            laid = self._tree(tree, _Place(home, _specifiers(variants), "", depth))
            if stated.size not in (None, laid.size):
                raise _Unusable(f"its fields make {laid.size} bytes, and it states {stated.size}")
        except _Unusable as error:
            home.problems[stated.name] = f"{home.stated.origin}: {error}"
            _log.info("%s stays hex: %s", stated.name, home.problems[stated.name])
            return bare
        fields = with_temperatures(laid.fields, variants)
        made = with_stated_values(replace(bare, size=laid.size, fields=fields), stated, variants)
        if len(made.fields) == 1 and made.fields[0].kind == "text":
            return replace(made, fields=(replace(made.fields[0], name=""),))  # as SNVT_str_asc
        return made

    def _text_in_place_of(
        self, tree: Tree, home: _Set, variants: list[list[Printed]], size: int | None, depth: int
    ) -> Tree:
        """A type that is printed as nothing but characters is text, even if its base is missing."""
        if not (size and variants and isinstance(tree, Reference)):
            return tree
        is_text = "".join(item.specifier for item in variants[0]) in ("s", "c" * size)
        if is_text and not self._find(home, tree.type, depth + 1):
            return Array(Scalar("u", 8, is_character=True), size)
        return tree

    def _tree(self, tree: Tree, place: _Place) -> _Laid:
        if place.depth > MAX_DEPTH:
            raise _Unusable(f"it is nested more than {MAX_DEPTH} deep")
        match tree:
            case Scalar():
                return _Laid([_number(tree)], tree.bits // 8)
            case BitField(offset, value):
                if offset < 0 or not 0 < value.bits <= 8 - offset:
                    raise _Unusable(f"its bit field '{place.name}' does not lie in one byte")
                return _Laid([replace(_number(value), first_bit=offset)], 1)
            case Choice():
                return _Laid([self._choice(tree, place.home)], 1)
            case Array():
                return self._array(tree, place)
            case Structure():
                return self._structure(tree, place)
            case Reference():
                return self._reference(tree, place)
            case Unreadable(cause):
                raise _Unusable(cause)
            case _:
                assert_never(tree)

    def _choice(self, tree: Choice, home: _Set) -> Field:
        """A plain number where its enumeration is not at hand."""
        scope, index, name = tree.enumeration
        if scope == STANDARD_SCOPE:
            found = enumeration_by_name(name) or enumeration_by_index(index)
        else:
            sets = self._within_reach(home, scope)
            found = next(filter(None, (s.enumerations.get(index or name) for s in sets)), None)
        number = _number(Scalar("s", 8, minimum=tree.minimum, maximum=tree.maximum))
        return replace(number, kind="enum", enumeration=found) if found else number

    def _array(self, tree: Array, place: _Place) -> _Laid:
        element = self._tree(tree.element, place.inside("0"))
        size = element.size * tree.count
        if not 0 < size <= MAX_TYPE_BYTES:
            raise _Unusable(f"it has an array of {tree.count} elements")
        if _is_text(tree, place):
            return _Laid([Field("", 0, size * 8, "text")], size)
        fields: list[Field] = []
        for at in range(tree.count):
            self._append(fields, element.fields, str(at), at * element.size)
        return _Laid(fields, size)

    def _structure(self, tree: Structure, place: _Place) -> _Laid:
        fields: list[Field] = []
        names: set[str] = set()
        size, bits_taken = 0, 8  # of the last byte
        for number, (name, member) in enumerate(tree.members):
            name = name or f"unnamed{number}"
            if name in names:
                raise _Unusable(f"it has two members called '{name}'")
            names.add(name)
            laid = self._tree(member, place.inside(name))
            start = 0 if tree.is_union else size
            if isinstance(member, BitField) and not tree.is_union:
                start -= member.offset >= bits_taken
                bits_taken = member.offset + member.value.bits
            else:
                bits_taken = 8
            self._append(fields, laid.fields, name, start)
            size = max(size, start + laid.size)
        if not 0 < size <= MAX_TYPE_BYTES:
            raise _Unusable(f"it has a structure of {size} bytes")
        return _Laid(fields, size)

    def _reference(self, tree: Reference, place: _Place) -> _Laid:
        found = self._find(place.home, tree.type, place.depth + 1)
        if found is None or not found.size:
            scope, index, name = tree.type
            wanted = name or f"NV type {index}"
            raise _Unusable(f"it needs {wanted} of scope {scope}, which no set at hand defines")
        if not found.fields and not place.name:
            raise _Unusable(f"it is a {found.name}, whose fields are not known")
        fields = found.fields or (Field("", 0, found.size * 8, "hex"),)
        if len(fields) == 1 and not fields[0].unit and not fields[0].enumeration:
            fields = (replace(fields[0], unit=tree.unit),)
        return _Laid(fields, found.size)

    def _append(self, fields: list[Field], more: Sequence[Field], name: str, start: int) -> None:
        self._fields_left -= len(more)
        if len(fields) + len(more) > MAX_FIELDS:
            raise _Unusable(f"it has more than {MAX_FIELDS} fields")
        if self._fields_left < 0:
            raise _Unusable(f"the resources have more than {MAX_FIELDS_IN_ALL:,} fields in all")
        for each in more:
            if len(name) + len(each.name) >= MAX_NAME:
                raise _Unusable(f"it has a field whose name is longer than {MAX_NAME} characters")
            first_bit = each.first_bit + start * 8
            fields.append(replace(each, name=_joined(name, each.name), first_bit=first_bit))


def _joined(outer: str, inner: str) -> str:
    return ".".join(filter(None, (outer, inner)))


def _number(tree: Scalar) -> Field:
    """Limits that say nothing, or that no value could meet, are left out."""
    if tree.kind == "f":
        if tree.bits != 32:
            return Field("", 0, tree.bits, "hex")
        return Field("", 0, 32, "f", minimum=tree.minimum, maximum=tree.maximum, unit=tree.unit)
    if (tree.scale and abs(tree.scale.adjusted()) > 20) or abs(tree.offset) >> 32:
        raise _Unusable("it has a scaling that no device could mean")
    if tree.scale < 0:
        raise _Unusable("it has a negative scaling")
    field = Field("", 0, tree.bits, tree.kind, offset=tree.offset, unit=tree.unit)
    lowest, highest = field.limits
    low, high, invalid = (
        each if each is not None and lowest <= each <= highest else None
        for each in (tree.minimum, tree.maximum, tree.invalid)
    )
    if low is not None and high is not None and (low > high or low == high == 0):
        low = high = None
    return replace(
        field,
        scale=tree.scale or field.scale,
        minimum=None if low == lowest else low,
        maximum=None if high == highest else high,
        invalid=invalid,
    )


def _specifiers(variants: list[list[Printed]]) -> dict[str, str]:
    return {item.field: item.specifier for printed in variants for item in printed}


def _is_text(tree: Array, place: _Place) -> bool:
    element = tree.element
    if not isinstance(element, Scalar) or element.bits != 8 or tree.count < 2:
        return False
    specifier = place.printed.get(place.name) or place.printed.get(_joined(place.name, "0"))
    if specifier:
        return specifier in "sc"
    return element.is_character and tree.count >= _SHORTEST_TEXT


def _enumeration(names: dict[int, str]) -> Enumeration | None:
    shared = os.path.commonprefix(list(names.values()))  # noqa: RUF071, as these are no paths
    return Enumeration(shared[: shared.rfind("_") + 1], names) if names else None
