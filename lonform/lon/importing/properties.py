"""A live device's properties, as `import` declares them."""

from typing import NamedTuple

from lonform.engine.plan import JsonObject
from lonform.errors import DeviceError, Malformed
from lonform.lon.declared.values import decode_exactly
from lonform.lon.device.interface import Interface
from lonform.lon.device.properties import catalog_of
from lonform.lon.features.properties.checks import is_portable
from lonform.lon.features.properties.record import Record, read_record
from lonform.lon.features.properties.settings import Declared, split
from lonform.lon.features.properties.store import (
    PropertyStore,
    Templates,
    blocks_to_disable,
    is_readable,
)
from lonform.lon.procedures.device import Device
from lonform.lon.state.observed import ObservedNode


class AdoptedProperties(NamedTuple):
    declared: dict[str, Declared]  # the node's `properties`
    application: JsonObject  # what a read with those declarations gives
    remarks: list[str]  # on what could not be recovered


async def adopt_properties(
    device: Device, interface: Interface, found: ObservedNode, templates: Templates | None = None
) -> AdoptedProperties:
    """Writes nothing. A value that equals the interface file's default is left out."""
    remarks = []
    try:
        store = PropertyStore(device, interface, None, {})
        if is_readable(device, interface, found):
            store = await PropertyStore.open(device, interface, templates)
        else:
            remarks.append("the properties in its files cannot be read while it is offline")
        catalog = store.catalog
        wanted = [prop for prop in catalog.properties if is_portable(catalog, prop)]
        record = await read_record(device, store, wanted)
    except DeviceError as error:
        return AdoptedProperties({}, {}, [f"its properties cannot be read: {error}"])
    defaults, declared, kept = _defaults(interface), {}, Record(record.layout)
    for prop in wanted:
        name, data = catalog.name_of(prop), record.value(catalog, prop)
        if not data or data == defaults.get(name):
            continue
        if prop.nv is None and set(blocks_to_disable(catalog, prop)) & set(record.disabled):
            remarks.append(f"{name} is left out, since declaring it would enable its block")
        elif prop.length and len(data) != prop.size:
            remarks.append(f"{name} is left out: it has {len(data)} bytes, not {prop.size}")
        else:
            elements = [decode_exactly(catalog.type_of(prop), part) for part in split(prop, data)]
            declared[name] = elements if prop.count > 1 else elements[0]
            kept.values[name] = data.hex()
    return AdoptedProperties(declared, kept.as_json() if declared else {}, remarks)


def _defaults(interface: Interface) -> dict[str, bytes | None]:
    try:
        catalog = catalog_of(interface)
    except Malformed:
        return {}
    files = {file.index: file.data for file in interface.files}
    return {
        catalog.name_of(prop): files[prop.file][prop.offset :][: prop.size]
        if prop.nv is None
        else interface.nv_defaults.get(prop.nv)
        for prop in catalog.properties
    }
