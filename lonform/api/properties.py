"""An operator's look at a node's configuration properties, declared or not."""

from collections.abc import Iterator

from lonform.api.connection import Access
from lonform.api.lon_access import lon_of, look_at, on_network, split_reference
from lonform.api.site import Site
from lonform.api.variables import value_row
from lonform.engine.plan import JsonObject
from lonform.errors import Refused
from lonform.lon.device.changeable import with_types
from lonform.lon.device.properties import Catalog, Property
from lonform.lon.features.properties.record import read_what_it_gives
from lonform.lon.features.properties.self_installation import with_own_switches
from lonform.lon.features.properties.settings import find_property, split
from lonform.lon.features.properties.store import catalog_from, is_readable
from lonform.lon.features.properties.value_types import value_type
from lonform.lon.procedures.network import Network
from lonform.manifest.unit_system import UnitSystem

_NEEDS_TRANSFER = "it transfers files only while it is online in a declared domain"


def get_properties(site: Site, access: Access, reference: str) -> tuple[list[JsonObject], str]:
    """Of NODE.NAME, or every one of NODE; and why some are missing, if they are."""
    node, name = split_reference(site, reference)
    units = UnitSystem.of(site.source)

    def wanted(catalog: Catalog) -> list[Property]:
        try:
            return [find_property(catalog, name)[0]] if name else _nameable(catalog)
        except ValueError:  # reported below, once it is known whether the files could be read
            return []

    async def work(network: Network) -> tuple[list[JsonObject], str]:
        with network.reading():
            found, device = await look_at(network, node), network.node(node.name)
            assert found.interface is not None
            interface = with_own_switches(node.interface or found.interface, found.interface)
            types = await lon_of(site).features.properties.read_types(device, node, found)
            interface = with_types(interface, types)
            needs_files = name not in interface.by_name
            with_files = needs_files and is_readable(device, interface, found)
            record = await read_what_it_gives(device, interface, None, wanted, with_files)
        problem = record.problem or _NEEDS_TRANSFER * (needs_files and not with_files)
        catalog, element = catalog_from(interface, record.layout or {}), None
        if name:
            try:
                element = find_property(catalog, name)[1]
            except ValueError as error:
                raise Refused(f"cannot read '{name}': {problem or error}") from None
        rows = [
            {"property": f"{node.name}.{label}"} | row
            for prop in wanted(catalog)
            if (data := record.value(catalog, prop)) is not None
            for label, row in _elements(catalog, prop, data, element, units)
        ]
        if name and not rows:
            raise Refused(f"cannot read '{name}': {problem or 'the device gave no value'}")
        return rows, "" if name else problem

    return on_network(site, access, work, about=node.resource)


def _nameable(catalog: Catalog) -> list[Property]:
    return [prop for prop in catalog.properties if catalog.name_of(prop)]


def _elements(
    catalog: Catalog, prop: Property, data: bytes, only: int | None, units: UnitSystem
) -> Iterator[tuple[str, JsonObject]]:
    """An array has a row for each element, as an array of NVs has."""
    label = catalog.label(prop)
    for position, part in enumerate(split(prop, data)):
        if only in (None, position):
            row = value_row(value_type(catalog, prop, label), part, units)
            yield (f"{label}[{position}]" if prop.count > 1 else label), row
