"""A node's properties: its row's and its YAML entry's values, over its type's defaults.

Every entry is cut into pieces, each one field of one element of one property, whatever name was
used for it. A piece *decides* the bits that come out the same whether it is laid over zeros or
over ones. A default gives way where the node's own pieces decide any of its bits. So union members
and the parts of an elapsed time need no rule of their own.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

from lonform.lon.declared import values
from lonform.lon.declared.application_model import Value
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.device.data_types import DataType
from lonform.lon.device.properties import Catalog, Property
from lonform.lon.features.properties import declarations
from lonform.lon.features.properties.declarations import WHOLE, Given, Piece, value_of
from lonform.lon.features.properties.settings import Declared, Setting, UnknownProperty, resolve
from lonform.lon.features.properties.value_types import value_type
from lonform.manifest.source import Keys
from lonform.manifest.unit_system import UnitSystem

_ALL = (WHOLE, values.RAW, values.MASK)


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
    """One that shares its memory with the site's others, so that a value is resolved once."""
    return Merger(site, catalog, _memories.setdefault(site, defaultdict(_Memory))[catalog])


@dataclass
class _Memory:
    defaults: dict[str, Merged] = field(default_factory=dict)
    types: dict[str, DataType | None] = field(default_factory=dict)
    resolved: dict[tuple[str, str], Setting | ValueError] = field(default_factory=dict)
    decided: dict[int, int] = field(default_factory=dict)  # by the id of a resolved setting


_memories: WeakKeyDictionary[Site, defaultdict[Catalog, _Memory]] = WeakKeyDictionary()


class Merger:
    def __init__(self, site: Site, catalog: Catalog, memory: _Memory) -> None:
        self._site, self._catalog, self._memory = site, catalog, memory

    def defaults(self, type_name: str) -> Merged:
        if type_name not in self._memory.defaults:
            declared = self._site.section.types[type_name].properties
            layer = self._layer(("lon", "types", type_name), declared)
            for prop, pieces in layer.pieces.items():
                self._settle(layer, prop, [], pieces)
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
            self._settle(merged, prop, under.pieces.get(prop, []), pieces)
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
                data_type = self._type(found[0], name) if found and given.cell else None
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

    def _type(self, prop: Property, name: str) -> DataType | None:
        if name not in self._memory.types:
            self._memory.types[name] = value_type(self._catalog, prop, name)
        return self._memory.types[name]

    def _resolve(self, name: str, value: Declared) -> Setting:
        key, resolved = (name, repr(value)), self._memory.resolved
        if key not in resolved:
            try:
                resolved[key] = resolve(
                    self._catalog, name, value, UnitSystem.of(self._site.source)
                )
            except ValueError as error:
                resolved[key] = type(error)(str(error))  # its traceback would hold the site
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
        if not self._bits([first]) & self._bits([second]):
            return False
        # Columns may give the hours and the minutes of one time, but not two members of a union.
        fields = {each.name: each for each in like.type.fields} if like.type else {}
        a, b = fields.get(first.field), fields.get(second.field)
        overlap = a and b and -b.bits < b.first_bit - a.first_bit < a.bits
        return bool(overlap) or (first.given.cell is None) != (second.given.cell is None)

    def _settle(self, merged: Merged, prop: Property, under: list[Piece], own: list[Piece]) -> None:
        try:
            merged.settings[prop], merged.pieces[prop] = self._settings(under, own)
        except ValueError as error:  # values that are sound alone, and not together
            merged.faults.append(Fault(own[-1].name, str(error), own[-1].keys))
            merged.broken.add(prop)

    def _settings(
        self, defaults: list[Piece], own: list[Piece]
    ) -> tuple[list[Setting], list[Piece]]:
        """Each element goes under the name that the node uses, and a list stays one setting."""
        under, over = _by_position(defaults), _by_position(own)
        settings, counting = [], []
        for position in sorted({*under, *over}):
            setting, kept = self._over(under[position], over[position])
            settings.append(setting)
            counting += kept
        lists = [piece for piece in counting if isinstance(piece.given.value, list)]
        if not lists:
            return settings, counting
        whole, elements = self._alone(lists[-1:]), dict[int, Value]()
        for setting in settings:
            # The name has a say in what a text means: under UCPT#4, 20 is hex.
            elements |= setting.elements if setting.type == whole.type else setting.as_bytes(None)
        return [replace(whole, name=lists[-1].name, elements=elements)], counting

    def _over(self, defaults: list[Piece], own: list[Piece]) -> tuple[Setting, list[Piece]]:
        """One element, and the pieces that have a part in it."""
        if not (defaults and own):
            return self._alone(defaults or own), defaults or own
        decided = self._bits(own)
        if defaults[0].field in _ALL:
            kept = defaults if self._bits(defaults) & ~decided else []
        else:
            kept = [piece for piece in defaults if not self._bits([piece]) & decided]
        if not kept or not any(piece.field in _ALL for piece in kept + own):
            return self._alone(kept + own), kept + own
        under, over = self._alone(kept), self._alone(own)
        value = laid_over(_length(over), *map(_layer_of, (under, over)))
        return replace(over, elements={own[0].position: value}), kept + own

    def _alone(self, pieces: list[Piece]) -> Setting:
        """Of pieces of one element, under the name of the last."""
        name, position = pieces[-1].name, pieces[-1].position
        is_of_a_list = isinstance(pieces[-1].given.value, list)
        return self._resolve(f"{name}[{position}]" if is_of_a_list else name, value_of(pieces))

    def _bits(self, pieces: list[Piece]) -> int:
        """Those of their element that they decide."""
        setting, decided = self._alone(pieces), self._memory.decided
        if id(setting) not in decided:
            decided[id(setting)] = _decided(_length(setting), _layer_of(setting))[1]
        return decided[id(setting)]


def laid_over(length: int, *layers: Callable[[bytes], bytes]) -> Value:
    """In hex, what the layers make of a value in turn."""
    data, mask = _decided(length, *layers)
    value = {values.RAW: data.hex().upper()}
    if mask.bit_count() < 8 * len(data):
        value[values.MASK] = mask.to_bytes(len(data)).hex().upper()
    return value


def _decided(length: int, *layers: Callable[[bytes], bytes]) -> tuple[bytes, int]:
    zeros, ones = b"\x00" * length, b"\xff" * length
    for layer in layers:
        zeros, ones = layer(zeros), layer(ones)
    return zeros, ~(int.from_bytes(zeros) ^ int.from_bytes(ones)) & (1 << 8 * len(zeros)) - 1


def _layer_of(setting: Setting) -> Callable[[bytes], bytes]:
    (value,) = setting.elements.values()
    return lambda data: values.encode(setting.type, value, data, setting.units)


def _length(setting: Setting) -> int:
    return setting.property.length or (setting.type and setting.type.size) or 0


def _by_position(pieces: Iterable[Piece]) -> dict[int, list[Piece]]:
    found = defaultdict(list)
    for piece in pieces:
        found[piece.position].append(piece)
    return found
