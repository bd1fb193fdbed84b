"""Edits that give a node's declared properties the values that its device holds.

Only a field that differs is written, where it is written now. A type's default stays as it is,
since other nodes rely on it: the node gets a value of its own.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

from lonform.engine.plan import Remark
from lonform.errors import Malformed
from lonform.lon.declared import values
from lonform.lon.declared.application_model import Value
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.device.changeable import is_nv_type, type_name, with_types
from lonform.lon.device.data_types import DataType
from lonform.lon.device.interface import Interface
from lonform.lon.device.properties import Catalog
from lonform.lon.features.properties.checks import resolve_node
from lonform.lon.features.properties.declarations import WHOLE, Piece
from lonform.lon.features.properties.record import Record
from lonform.lon.features.properties.self_installation import with_own_switches
from lonform.lon.features.properties.settings import Setting, split
from lonform.lon.features.registry import Features
from lonform.lon.importing.applications import with_bare_numbers
from lonform.lon.importing.properties import AdoptedProperties, factory_values
from lonform.lon.pulling.columns import Columns, column_for, columns_by_node
from lonform.lon.pulling.edits import Edit, node_keys
from lonform.lon.state.nv_types import held_types
from lonform.lon.state.observed import ObservedNode
from lonform.manifest.source import Keys
from lonform.manifest.tree import MapNode, Quoted, descend
from lonform.manifest.unit_system import UnitSystem


class PropertyEdits:
    """What was not read stays as it is declared, and so does the self-installation switch."""

    def __init__(self, found: Mapping[str, ObservedNode]) -> None:
        self._found = found
        self._reset: list[tuple[DeclaredNode, str, list[Edit]]] = []  # to the factory's value

    def of_types(self, site: Site) -> Iterator[Edit]:
        """Each SCPTnvType. They come first, since other properties take their types from them."""
        columns = columns_by_node(site)
        for name, device in self._found.items():
            node = site.nodes[name]
            if held_types(device.application) and (interface := node.interface or device.interface):
                yield from self._of_a_node(site, node, interface, columns.get(name, []), types=True)

    def of_values(self, features: Features) -> Iterator[Edit]:
        site, columns = features.site, columns_by_node(features.site)
        for name, device in self._found.items():
            node, held = site.nodes[name], held_types(device.application)
            if interface := node.interface or device.interface:
                typed = features.retyped(name, interface, held)
                yield from self._of_a_node(site, node, typed, columns.get(name, []), types=False)

    def cautions(self, made: Iterable[Edit]) -> Iterator[Remark]:
        """A device that has lost its settings looks like one that somebody has adjusted."""
        addresses = {edit.address for edit in made}
        labels: dict[str, list[str]] = {}
        for node, label, edits in self._reset:
            if any(edit.address in addresses for edit in edits):
                labels.setdefault(f"{node.resource}.properties", []).append(label)
        for address, names in labels.items():
            yield Remark(address, f"back at the factory's value: {', '.join(names)}. Was it reset?")

    def _of_a_node(
        self, site: Site, node: DeclaredNode, interface: Interface, columns: Columns, *, types: bool
    ) -> Iterator[Edit]:
        found = self._found[node.name]
        for catalog, setting, pieces, data in _differing(site, node, found, interface, types=types):
            prop, edits = setting.property, list[Edit]()
            for position in setting.elements:
                own = [piece for piece in pieces if piece.position == position]
                element = _Element(site, node, catalog, setting, own, columns)
                edits += element.edits(split(prop, data)[position])
            if data == factory_values(interface).get(catalog.name_of(prop)):
                self._reset.append((node, catalog.label(prop), edits))
            yield from edits


def first_edits(
    node: DeclaredNode, site: Site, adopted: AdoptedProperties, columns: Columns
) -> Iterator[Edit]:
    """For a new node: the cells of its row, and whatever else is not as from the factory.

    What its type has a default for is compared afterwards, as on any other node.
    """
    defaults = resolve_node(site, node, adopted.catalog, is_whole=False).pieces
    for name, (prop, value, is_from_factory) in adopted.readings.items():
        covered = {piece.field for piece in defaults.get(prop, ())}
        entries: dict[str, object] = {}
        rest = value
        if not isinstance(value, list) and not covered & {WHOLE, values.RAW}:
            fields = dict(value) if isinstance(value, dict) else {WHOLE: value}
            for field in [field for field in fields if field not in covered]:
                if column := column_for(columns, adopted.catalog, prop, 0, field):
                    entries[column.name] = _written(adopted.type_of(prop), field, fields.pop(field))
            rest = fields.get(WHOLE, fields)
        if rest != {} and not (is_from_factory or covered):
            entries[name] = with_bare_numbers(rest)
        for key, each in entries.items():
            address = f"{node.resource}.properties.{name}"
            yield Edit(address, node_keys(node.name, "properties", key), each)


def _differing(
    site: Site, node: DeclaredNode, found: ObservedNode, interface: Interface, *, types: bool
) -> Iterator[tuple[Catalog, Setting, list[Piece], bytes]]:
    """Each declared property that the device holds otherwise, with where it is declared."""
    record, held = Record.of(found.application), held_types(found.application)
    if not record.values:
        return
    try:
        catalog = record.catalog(with_own_switches(interface, found.interface))
        as_held = record.catalog(with_types(catalog.interface, held)) if held else catalog
    except Malformed:  # the plan lists it as unknown
        return
    resolution = resolve_node(site, node, catalog, is_whole=False)
    for setting in resolution.settings:
        prop = setting.property
        data = record.value(catalog, prop)
        if data is None or prop in catalog.switches or is_nv_type(prop) != types:
            continue
        # Bytes of another length, or of another type than the manifest gives, mean something else.
        if (prop.length and len(data) != prop.size) or (
            as_held.type_of(prop) != catalog.type_of(prop)
        ):
            continue
        with suppress(ValueError):
            if setting.applied_to(data) == data:
                continue
        yield catalog, setting, resolution.pieces[prop], data


class _Element:
    """One value of a property, or of its array. `pieces` are where its fields are declared."""

    def __init__(
        self,
        site: Site,
        node: DeclaredNode,
        catalog: Catalog,
        setting: Setting,
        pieces: list[Piece],
        columns: Columns,
    ) -> None:
        self._source, self._node, self._catalog = site.source, node, catalog
        self._setting, self._pieces, self._position = setting, pieces, pieces[0].position
        self._own = [piece for piece in pieces if not piece.given.is_default]
        self._units, self._columns = UnitSystem.of(site.source), columns
        last = pieces[-1]
        self._name = f"{last.name}[{last.position}]" if _is_listed(last) else last.name
        self._address = f"{node.resource}.properties.{self._name}"

    def edits(self, data: bytes) -> Iterator[Edit]:
        declared = self._setting.elements[self._position]
        if self._gives(declared, data):
            return
        if is_nv_type(self._setting.property) and values.is_raw(declared):  # also if by its name
            name = type_name(self._catalog.interface, data)
            yield from self._in_another_form(name or {values.RAW: data.hex().upper()})
            return
        new = values.declared_value(self._setting.type, data, self._units, like=declared)
        texts = new if isinstance(new, dict) else {WHOLE: new}
        if texts.keys() != {piece.field for piece in self._pieces}:
            yield from self._in_another_form(new)
            return
        for piece in self._pieces:
            is_as_declared = piece.field and self._gives(texts | {piece.field: piece.text}, data)
            if is_as_declared:
                texts[piece.field] = piece.text
                continue
            keys, text = self._placed(piece, texts, data)
            address = f"{self._address}.{piece.field}".rstrip(".")
            yield Edit(address, keys, _written(self._setting.type, piece.field, text))

    def _placed(self, piece: Piece, texts: dict[str, str], data: bytes) -> tuple[Keys, str]:
        """What was a default goes into its empty cell, or else into the node's entry."""
        field, text, cell = piece.field, texts[piece.field], piece.given.cell
        if not piece.given.is_default:
            is_bare = cell is not None and cell.unit and not cell.typed.endswith(cell.unit)
            return piece.keys, text.removesuffix(f" {cell.unit}") if cell and is_bare else text
        prop = self._setting.property
        if column := column_for(self._columns, self._catalog, prop, self._position, field):
            if column.unit:
                like = f"0 {column.unit}"
                other = values.restated(self._setting.type, data, field, like, self._units)
                if self._gives(texts | {field: other} if field else other, data):
                    text = other.removesuffix(f" {column.unit}")
            return node_keys(self._node.name, "properties", column.name), text
        keys = self._entry() or node_keys(self._node.name, "properties", self._name)
        return (*keys, field) if field else keys, text

    def _gives(self, value: Value, data: bytes) -> bool:
        try:
            return values.encode(self._setting.type, value, data, self._units) == data
        except ValueError:
            return False

    def _in_another_form(self, new: Value) -> Iterator[Edit]:
        """As when a value is out of its type's range, and can only be given in hex."""
        texts = new if isinstance(new, dict) else {WHOLE: new}
        written = {
            field: _written(self._setting.type, field, text) for field, text in texts.items()
        }
        if (keys := self._entry()) is None:
            entries = {
                node_keys(self._node.name, "properties", f"{self._name}.{field}".rstrip(".")): value
                for field, value in written.items()
            }
            for given, value in ({piece.given.keys: None for piece in self._own} | entries).items():
                yield Edit(self._address, given, value)
            return
        old = descend(self._source.root, keys)[1]
        if isinstance(old, MapNode) and isinstance(new, dict):
            yield from (Edit(self._address, (*keys, key), None) for key in old if key not in new)
        yield Edit(self._address, keys, written.get(WHOLE, written))

    def _entry(self) -> Keys | None:
        """The YAML entry in which the node gives all its own fields, if there is one."""
        first = self._own[0] if self._own else None
        if first is None or first.given.cell or first.given.key != first.name:
            return None
        if any(piece.given.keys != first.given.keys for piece in self._own):
            return None
        return (*first.given.keys, first.position) if _is_listed(first) else first.given.keys


def _written(data_type: DataType | None, field: str, text: str) -> object:
    """Text and hex must not be taken for numbers, and get a decimal comma."""
    fields = data_type.fields if data_type else ()
    kind = next((each.kind for each in fields if each.name == field), "hex" * (not fields))
    is_text = field == values.RAW or kind in ("text", "hex")
    return Quoted(text) if is_text else with_bare_numbers(text)


def _is_listed(piece: Piece) -> bool:
    return isinstance(piece.given.value, list)
