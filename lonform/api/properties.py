"""An operator's look at a node's configuration properties, declared or not."""

from collections.abc import Iterator

from lonform.api.connection import Access
from lonform.api.lon_access import lon_of, look_at, on_network, split_reference
from lonform.api.site import Site
from lonform.api.variables import value_row
from lonform.engine.plan import JsonObject
from lonform.errors import Refused, did_you_mean
from lonform.lon.declared.field_values import INVALID
from lonform.lon.declared.values import as_text
from lonform.lon.device.changeable import with_types
from lonform.lon.device.data_types import DataType, plain_field_name
from lonform.lon.device.properties import Catalog, Property, catalog_for
from lonform.lon.features.properties.declarations import split_name
from lonform.lon.features.properties.record import read_what_it_gives
from lonform.lon.features.properties.self_installation import with_own_switches
from lonform.lon.features.properties.settings import find_property, split
from lonform.lon.features.properties.store import catalog_from, is_readable
from lonform.lon.features.properties.value_types import value_type
from lonform.lon.procedures.network import Network
from lonform.lon.state.wording import few
from lonform.manifest.unit_system import UnitSystem

_FIELDS_NAMED = 12
_NEEDS_TRANSFER = "it transfers files only while it is online in a declared domain"


def get_properties(site: Site, access: Access, reference: str) -> tuple[list[JsonObject], str]:
    """Reads NODE.NAME, NODE.NAME.FIELD or all of NODE. Also says why some are missing, if so."""
    node, key = split_reference(site, reference)
    units = UnitSystem.of(site.source)

    def wanted(catalog: Catalog) -> list[Property]:
        try:
            return (
                [find_property(catalog, split_name(catalog, key)[0])[0]]
                if key
                else _nameable(catalog)
            )
        except ValueError:  # reported below, once it is known whether the files could be read
            return []

    async def work(network: Network) -> tuple[list[JsonObject], str]:
        with network.reading():
            found, device = await look_at(network, node), network.node(node.name)
            assert found.interface is not None
            interface = with_own_switches(node.interface or found.interface, found.interface)
            types = await lon_of(site).features.properties.read_types(device, node, found)
            interface = with_types(interface, types)
            needs_files = split_name(catalog_for(interface), key)[0] not in interface.by_name
            with_files = needs_files and is_readable(device, interface, found)
            record = await read_what_it_gives(device, interface, None, wanted, with_files)
        problem = record.problem or _NEEDS_TRANSFER * (needs_files and not with_files)
        catalog, element = catalog_from(interface, record.layout or {}), None
        name, field = split_name(catalog, key)
        if name:
            try:
                element = find_property(catalog, name)[1]
            except ValueError as error:
                raise Refused(f"cannot read '{key}': {problem or error}") from None
        rows = [
            {"property": f"{node.name}.{label}"} | row
            for prop in wanted(catalog)
            if (data := record.value(catalog, prop)) is not None
            for label, row in _elements(catalog, prop, data, element, field, units)
        ]
        if name and not rows:
            raise Refused(f"cannot read '{key}': {problem or 'the device gave no value'}")
        return rows, "" if name else problem

    return on_network(site, access, work, about=node.resource)


def _nameable(catalog: Catalog) -> list[Property]:
    return [prop for prop in catalog.properties if catalog.name_of(prop)]


def _elements(
    catalog: Catalog, prop: Property, data: bytes, only: int | None, field: str, units: UnitSystem
) -> Iterator[tuple[str, JsonObject]]:
    """An array has a row for each element, as an array of NVs has."""
    label = catalog.label(prop)
    for position, part in enumerate(split(prop, data)):
        if only in (None, position):
            name = f"{label}[{position}]" if prop.count > 1 else label
            data_type = value_type(catalog, prop, label)
            if field:
                yield from _field_rows(name, data_type, part, plain_field_name(field), units)
            else:
                yield name, value_row(data_type, part, units)


def _field_rows(
    name: str, data_type: DataType | None, data: bytes, field: str, units: UnitSystem
) -> Iterator[tuple[str, JsonObject]]:
    """A row for the field, or for each inside it. `type` and `hex` stay those of the whole."""
    whole = value_row(data_type, data, units)
    fields, units_by_field = whole["value"], whole.pop("units", {})
    if not isinstance(fields, dict):
        raise Refused(f"cannot read '{name}.{field}': {name} has no fields that are known")
    chosen = [each for each in fields if f"{each}.".startswith(f"{field}.")]
    if not chosen:
        remedy = did_you_mean(field, fields) or f"It has {few(list(fields), _FIELDS_NAMED)}."
        raise Refused(f"{name} has no field '{field}'", remedy)
    for each in chosen:
        value, unit = fields[each], units_by_field.get(each)
        text = f"{value} {unit}" if unit and value != INVALID else as_text(value)
        yield f"{name}.{each}", whole | {"value": value, "unit": unit, "text": text}
