"""A node's properties: its row's and its YAML entry's values, over its type's defaults.

Every entry is cut into pieces, each one field of one element of one property, whatever name was
used for it. A piece *decides* the bits that come out the same whether it is laid over zeros or
over ones. A default gives way where the node's own pieces decide any of its bits. So union members
and the parts of an elapsed time need no rule of their own.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

from lonform.lon.declared import values
from lonform.lon.declared.application_model import Value
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.device.properties import Catalog, Property
from lonform.lon.features.properties import declarations
from lonform.lon.features.properties.declarations import WHOLE, Given, Piece, value_of
from lonform.lon.features.properties.settings import Declared, Setting, UnknownProperty, resolve
from lonform.manifest.source import Keys
from lonform.manifest.unit_system import UnitSystem

_ALL = (WHOLE, values.RAW)


class Fault(NamedTuple):
    name: str
    cause: str
    keys: Keys


@dataclass
class Merged:
    settings: dict[Property, list[Setting]] = field(default_factory=dict)
    pieces: dict[Property, list[Piece]] = field(default_factory=dict)  # those that count
    faults: list[Fault] = field(default_factory=list)
    unknown: list[tuple[Given, Fault]] = field(default_factory=list)  # defaults come first
    broken: set[Property] = field(default_factory=set)


def merger_for(site: Site, catalog: Catalog) -> "Merger":
    """It lasts as long as the catalog, so that each distinct value is resolved once."""
    memory = _memories.get(catalog)
    if memory is None or memory.site is not site:
        memory = _memories[catalog] = _Memory(site)
    return Merger(site, catalog, memory)


@dataclass
class _Memory:
    site: Site
    defaults: dict[str, Merged] = field(default_factory=dict)
    resolved: dict[tuple[str, str], Setting | ValueError] = field(default_factory=dict)
    decided: dict[tuple[Property, str], int] = field(default_factory=dict)


_memories: WeakKeyDictionary[Catalog, _Memory] = WeakKeyDictionary()


class Merger:
    def __init__(self, site: Site, catalog: Catalog, memory: _Memory) -> None:
        self._site, self._catalog, self._memory = site, catalog, memory

    def defaults(self, type_name: str) -> Merged:
        if type_name not in self._memory.defaults:
            declared = self._site.section.types[type_name].properties
            layer = self._layer(("lon", "types", type_name), declared)
            for prop, pieces in layer.pieces.items():
                layer.settings[prop] = self._settings(prop, [], pieces)[0]
            self._memory.defaults[type_name] = layer
        return self._memory.defaults[type_name]

    def node(self, node: DeclaredNode) -> Merged:
        """A property with a fault is left out whole: its default is not what the node asks for."""
        section, under, written = self._site.section, Merged(), node.model
        device_type = section.types.get(node.model.type or "")
        if node.model.type and device_type and device_type.properties and not node.is_absent:
            under, written = self.defaults(node.model.type), section.nodes.get(node.name, written)
        own = self._layer(("lon", "nodes", node.name), written.properties)
        merged = Merged(
            dict(under.settings),
            dict(under.pieces),
            under.faults + own.faults,
            under.unknown + own.unknown,
            under.broken | own.broken,
        )
        for prop, pieces in own.pieces.items():
            found = self._settings(prop, under.pieces.get(prop, []), pieces)
            merged.settings[prop], merged.pieces[prop] = found
        for prop in merged.broken:
            merged.settings.pop(prop, None)
            merged.pieces.pop(prop, None)
        return merged

    def _layer(self, holder: Keys, declared: dict[str, Declared]) -> Merged:
        layer = Merged()
        for given in declarations.entries(self._site.source, holder, declared):
            name, outer = declarations.split_name(self._catalog, given.key)
            found = declarations.named(self._catalog, name)
            try:
                data_type = self._catalog.type_of(found[0]) if found and given.cell else None
                value = declarations.as_meant(given, data_type, outer)
                setting = self._resolve(name, declarations.under_field(outer, value))
            except UnknownProperty as error:
                layer.unknown.append((given, Fault(name, str(error), given.keys)))
                layer.broken.update(found)
            except ValueError as error:
                layer.faults.append(Fault(name, str(error), self._place_of_fault(given, name)))
                layer.broken.update(found)
            else:
                new = list(declarations.pieces(self._site.source, given, name, setting.elements))
                earlier = layer.pieces.setdefault(setting.property, [])
                if fault := self._given_twice(setting, earlier, new):
                    layer.faults.append(fault)
                    layer.broken.add(setting.property)
                else:
                    earlier += new
        return layer

    def _resolve(self, name: str, value: Declared) -> Setting:
        key, resolved = (name, repr(value)), self._memory.resolved
        if key not in resolved:
            try:
                resolved[key] = resolve(
                    self._catalog, name, value, UnitSystem.of(self._site.source)
                )
            except ValueError as error:
                resolved[key] = type(error)(str(error))  # its traceback would hold the catalog
        if isinstance(found := resolved[key], ValueError):
            raise type(found)(str(found))
        return found

    def _place_of_fault(self, given: Given, name: str) -> Keys:
        """The first element and field that is wrong by itself."""
        value = given.value
        is_list = isinstance(value, list) and name == given.key
        found = self._catalog.named(name)
        if is_list and (len(found) != 1 or found[0].count != len(value) or len(value) == 1):
            return given.keys
        for position, element in enumerate(value if isinstance(value, list) else [value]):
            keys = (*given.keys, position) if is_list else given.keys
            parts = element.items() if isinstance(element, dict) else [(WHOLE, element)]
            for inner, text in parts:
                alone = declarations.under_field(inner, text)
                try:
                    alone = declarations.under_field(given.key[len(name) + 1 :], alone)
                    self._resolve(f"{name}[{position}]" if is_list else name, alone)
                except ValueError:
                    return declarations.place(self._site.source, keys, inner)
        return given.keys

    def _given_twice(self, like: Setting, earlier: list[Piece], new: list[Piece]) -> Fault | None:
        for piece in new:
            for other in earlier:
                if other.position == piece.position and self._clash(like, other, piece):
                    place = self._site.source.position(other.keys)
                    what = piece.field if piece.field == other.field != values.RAW else WHOLE
                    cause = f"{what or 'it'} is given twice, here and at {place}"
                    if other.name != piece.name:
                        cause = f"it is the same property as '{other.name}', and {cause}"
                    return Fault(piece.name, f"{cause}. Remove one.", piece.keys)
        return None

    def _clash(self, like: Setting, first: Piece, second: Piece) -> bool:
        if first.field == second.field or first.field in _ALL or second.field in _ALL:
            return True
        if not self._bits(like, value_of([first])) & self._bits(like, value_of([second])):
            return False
        # Columns may give the hours and the minutes of one time, but not two members of a union.
        fields = {each.name: each for each in like.type.fields} if like.type else {}
        a, b = fields.get(first.field), fields.get(second.field)
        overlap = a and b and -b.bits < b.first_bit - a.first_bit < a.bits
        return bool(overlap) or (first.given.cell is None) != (second.given.cell is None)

    def _settings(
        self, prop: Property, defaults: list[Piece], own: list[Piece]
    ) -> tuple[list[Setting], list[Piece]]:
        under, over = _by_position(defaults), _by_position(own)
        like = Setting("", prop, self._catalog.type_of(prop), {})
        elements: dict[int, Value] = {}
        counting: list[Piece] = []
        for position in sorted({*under, *over}):
            elements[position], kept = self._over(like, under[position], over[position])
            counting += kept
        # Each is shown under the name that the node uses, and a list stays one setting.
        lists = [piece.name for piece in counting if isinstance(piece.given.value, list)]
        if lists:
            return [self._resolve(lists[-1], list(elements.values()))], counting
        names = {piece.position: piece.name for piece in counting}
        return [self._resolve(names[at], value) for at, value in elements.items()], counting

    def _over(
        self, like: Setting, defaults: list[Piece], own: list[Piece]
    ) -> tuple[Value, list[Piece]]:
        """One element's value, and the pieces that have a part in it."""
        if not (defaults and own):
            return value_of(defaults or own), defaults or own
        if own[0].field in _ALL:
            return value_of(own), own
        decided = self._bits(like, value_of(own))
        if defaults[0].field not in _ALL:
            kept = [p for p in defaults if not self._bits(like, value_of([p])) & decided]
            return value_of(kept + own), kept + own
        if not self._bits(like, value_of(defaults)) & ~decided:
            return value_of(own), own
        data = values.encode(like.type, value_of(defaults), _blank(like, 0))
        data = values.encode(like.type, value_of(own), data)
        return {values.RAW: data.hex().upper()}, defaults + own

    def _bits(self, like: Setting, value: Value) -> int:
        """Those that the value decides."""
        key, decided = (like.property, repr(value)), self._memory.decided
        if key not in decided:
            zeros, ones = (values.encode(like.type, value, _blank(like, n)) for n in (0, 0xFF))
            same = ~(int.from_bytes(zeros) ^ int.from_bytes(ones))
            decided[key] = same & (1 << 8 * len(zeros)) - 1
        return decided[key]


def _blank(like: Setting, byte: int) -> bytes:
    return bytes([byte]) * (like.property.length or (like.type and like.type.size) or 0)


def _by_position(pieces: Iterable[Piece]) -> dict[int, list[Piece]]:
    found = defaultdict(list)
    for piece in pieces:
        found[piece.position].append(piece)
    return found
