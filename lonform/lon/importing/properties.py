"""A live device's properties, as `import` declares them."""

from typing import NamedTuple

from lonform.engine.plan import JsonObject
from lonform.errors import Malformed
from lonform.lon.declared.values import decode_exactly
from lonform.lon.device.interface import Interface
from lonform.lon.device.properties import CFG_EXTERNAL, Catalog, Property, catalog_of
from lonform.lon.features.properties.checks import is_calibration, is_portable
from lonform.lon.features.properties.record import Record, read_what_it_gives
from lonform.lon.features.properties.settings import Declared, split
from lonform.lon.features.properties.store import (
    Templates,
    blocks_to_disable,
    catalog_from,
    is_readable,
)
from lonform.lon.procedures.device import Device
from lonform.lon.state.observed import ObservedNode

_INSTALLS_ITSELF = (
    "a plan will still want to switch its self-installation off, unless {name} is bound or kept. "
    "To leave it on, declare '{name}: CFG_LOCAL' under its properties"
)


class AdoptedProperties(NamedTuple):
    declared: dict[str, Declared]  # the node's `properties`
    application: JsonObject  # what a read with those declarations gives
    remarks: list[str]  # on what could not be recovered


async def adopt_properties(
    device: Device, interface: Interface, found: ObservedNode, templates: Templates | None = None
) -> AdoptedProperties:
    """Writes nothing. A value that equals the interface file's default is left out."""
    with_files = is_readable(device, interface, found)
    record = await read_what_it_gives(device, interface, templates, _worth_reading, with_files)
    remarks = (
        [] if with_files else ["the properties in its files cannot be read while it is offline"]
    )
    if record.problem:
        which = "the properties in its files" if record.values else "its properties"
        remarks.append(f"{which} cannot be read: {record.problem}")
    catalog = catalog_from(interface, record.layout or {})
    defaults, declared, kept = _defaults(interface), {}, Record(record.layout)
    for prop in _worth_reading(catalog):
        name, data = catalog.name_of(prop), record.value(catalog, prop)
        if prop in catalog.switches:
            if data not in (None, CFG_EXTERNAL):
                remarks.append(_INSTALLS_ITSELF.format(name=name))
        elif not data or data == defaults.get(name):
            continue
        elif why := _reason_to_leave_out(catalog, prop, data, record):
            remarks.append(f"{name} is left out{why}")
        else:
            elements = [decode_exactly(catalog.type_of(prop), part) for part in split(prop, data)]
            declared[name] = elements if prop.count > 1 else elements[0]
            kept.values[name] = data.hex()
    return AdoptedProperties(declared, kept.as_json() if declared else {}, remarks)


def _worth_reading(catalog: Catalog) -> list[Property]:
    """Those that can be declared, and those that there is something to say about."""
    return [
        prop
        for prop in catalog.properties
        if catalog.name_of(prop)
        and (is_portable(catalog, prop) or is_calibration(prop) or prop in catalog.switches)
    ]


def _reason_to_leave_out(catalog: Catalog, prop: Property, data: bytes, record: Record) -> str:
    if is_calibration(prop):
        return (
            f", since the factory may have set it for this unit alone: it is {data.hex().upper()}"
        )
    if prop.nv is None and set(blocks_to_disable(catalog, prop)) & set(record.disabled):
        return ", since declaring it would enable its block"
    if prop.length and len(data) != prop.size:
        return f": it has {len(data)} bytes, not {prop.size}"
    return ""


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
