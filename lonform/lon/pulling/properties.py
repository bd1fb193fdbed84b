"""Edits that give a node's declared properties the values that its device holds.

Only a field that differs is written, where it is written now. A type's default stays as it is,
since other nodes rely on it: the node gets a value of its own.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress

from lonform.errors import Malformed
from lonform.lon.declared import values
from lonform.lon.declared.application_model import Value
from lonform.lon.declared.schedule import PropertyColumn, read_schedule
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.device.properties import Catalog
from lonform.lon.features.properties import declarations
from lonform.lon.features.properties.checks import resolve_node
from lonform.lon.features.properties.declarations import WHOLE, Piece
from lonform.lon.features.properties.record import Record
from lonform.lon.features.properties.self_installation import with_own_switches
from lonform.lon.features.properties.settings import Setting, find_property, split
from lonform.lon.importing.applications import with_bare_numbers
from lonform.lon.pulling.edits import Edit, node_keys
from lonform.lon.state.observed import ObservedNode
from lonform.manifest.source import Keys
from lonform.manifest.tree import MapNode, Quoted, descend
from lonform.manifest.unit_system import UnitSystem

_Columns = list[PropertyColumn]


def property_edits(site: Site, found: Mapping[str, ObservedNode]) -> Iterator[Edit]:
    """What was not read stays as it is declared, and so does the self-installation switch."""
    columns: dict[str, _Columns] = {}
    for table in site.source.tables:
        if table.separator:
            headed = list(read_schedule(table.path, None).properties.values())
        else:
            headed = [PropertyColumn(str(k[1]), "", "") for k in table.columns if k[1:]]
        columns |= dict.fromkeys(table.rows, headed)
    for name, device in found.items():
        yield from _of_a_node(site, site.nodes[name], device, columns.get(name, []))


def _of_a_node(
    site: Site, node: DeclaredNode, found: ObservedNode, columns: _Columns
) -> Iterator[Edit]:
    interface, record = node.interface or found.interface, Record.of(found.application)
    if interface is None or not record.values:
        return
    try:
        catalog = record.catalog(with_own_switches(interface, found.interface))
    except Malformed:  # the plan lists it as unknown
        return
    resolution = resolve_node(site, node, catalog, is_whole=False)
    for setting in resolution.settings:
        prop = setting.property
        data = record.value(catalog, prop)
        if data is None or prop in catalog.switches or (prop.length and len(data) != prop.size):
            continue
        for position in setting.elements:
            pieces = [piece for piece in resolution.pieces[prop] if piece.position == position]
            element = _Element(site, node, catalog, setting, pieces, columns)
            yield from element.edits(split(prop, data)[position])


class _Element:
    """One value of a property, or of its array. `pieces` are where its fields are declared."""

    def __init__(
        self,
        site: Site,
        node: DeclaredNode,
        catalog: Catalog,
        setting: Setting,
        pieces: list[Piece],
        columns: _Columns,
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
            yield Edit(address, keys, self._as_written(piece.field, text))

    def _placed(self, piece: Piece, texts: dict[str, str], data: bytes) -> tuple[Keys, str]:
        """What was a default goes into its empty cell, or else into the node's entry."""
        field, text, cell = piece.field, texts[piece.field], piece.given.cell
        if not piece.given.is_default:
            is_bare = cell is not None and cell.unit and not cell.typed.endswith(cell.unit)
            return piece.keys, text.removesuffix(f" {cell.unit}") if cell and is_bare else text
        if column := self._column(field):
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
        written = {field: self._as_written(field, text) for field, text in texts.items()}
        if (keys := self._entry()) is None:
            for given in dict.fromkeys(piece.given.keys for piece in self._own):
                yield Edit(self._address, given, None)
            for field, value in written.items():
                key = f"{self._name}.{field}".rstrip(".")
                yield Edit(self._address, node_keys(self._node.name, "properties", key), value)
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

    def _column(self, field: str) -> PropertyColumn | None:
        """A heading may use another of the property's names than the default does."""
        for column in self._columns:
            name, inner = declarations.split_name(self._catalog, column.name)
            with suppress(ValueError):  # the column is for nodes of another type
                prop, position = find_property(self._catalog, name)
                if (prop, position or 0, inner) == (self._setting.property, self._position, field):
                    return column
        return None

    def _as_written(self, field: str, text: str) -> object:
        """Text and hex must not be taken for numbers, and get a decimal comma."""
        fields = self._setting.type.fields if self._setting.type else ()
        kind = next((each.kind for each in fields if each.name == field), "hex" * (not fields))
        if field == values.RAW or kind in ("text", "hex"):
            return Quoted(text)
        return with_bare_numbers(text)


def _is_listed(piece: Piece) -> bool:
    return isinstance(piece.given.value, list)
