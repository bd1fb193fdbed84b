"""A live device's properties, as `import` declares them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from lonform.errors import Malformed
from lonform.lon.declared.values import as_text, declared_value, shown
from lonform.lon.device.changeable import NvTypes, has_programs, is_nv_type, type_name, with_types
from lonform.lon.device.data_types import DataType
from lonform.lon.device.interface import Interface
from lonform.lon.device.properties import CFG_EXTERNAL, Catalog, Property, catalog_of
from lonform.lon.features.properties.checks import is_calibration, is_portable
from lonform.lon.features.properties.record import Record, read_what_it_gives
from lonform.lon.features.properties.retyping import types_in
from lonform.lon.features.properties.settings import Declared, split
from lonform.lon.features.properties.store import (
    Templates,
    blocks_to_disable,
    catalog_from,
    is_readable,
)
from lonform.lon.features.properties.value_types import value_type
from lonform.lon.procedures.device import Device
from lonform.lon.state.observed import ObservedNode
from lonform.manifest.unit_system import UnitSystem

_INSTALLS_ITSELF = (
    "a plan will still want to switch its self-installation off, unless {name} is bound or kept. "
    "To leave it on, declare '{name}: CFG_LOCAL' under its properties"
)


class Reading(NamedTuple):
    """A property that a manifest can declare."""

    property: Property
    value: Declared
    is_from_factory: bool  # the interface file's default


@dataclass
class AdoptedProperties:
    catalog: Catalog
    units: UnitSystem
    nv_types: NvTypes = field(default_factory=dict)  # of its changeable NVs, as they are now
    data: dict[Property, bytes] = field(default_factory=dict)  # all that was read
    readings: dict[str, Reading] = field(default_factory=dict)  # by the name to declare
    remarks: list[str] = field(default_factory=list)  # on what could not be recovered

    @property
    def declared(self) -> dict[str, Declared]:
        """The node's `properties`, under a type without defaults."""
        return {name: r.value for name, r in self.readings.items() if not r.is_from_factory}

    def read_as(self, name: str) -> Property | None:
        """The one property of that name, if it was read."""
        found = self.catalog.named(name)
        return found[0] if len(found) == 1 and found[0] in self.data else None

    def type_of(self, prop: Property) -> DataType | None:
        return value_type(self.catalog, prop, self.catalog.label(prop))

    def text(self, prop: Property, element: bytes) -> str:
        return as_text(shown(self.type_of(prop), element, self.units))


async def adopt_properties(
    device: Device,
    interface: Interface,
    found: ObservedNode,
    templates: Templates | None = None,
    units: UnitSystem = UnitSystem.SI,
) -> AdoptedProperties:
    """Reads the device's properties, and words those that a manifest can declare."""
    with_files = is_readable(device, interface, found)
    record = await read_what_it_gives(device, interface, templates, _worth_reading, with_files)
    catalog = catalog_from(interface, record.layout or {})
    # A property may inherit the type that SCPTnvType gives its NV. Programs see to their own.
    types = {} if has_programs(interface) else types_in(catalog, record)
    if types:
        catalog = catalog_from(with_types(interface, types), record.layout or {})
    adopted, defaults = AdoptedProperties(catalog, units, types), factory_values(interface)
    remarks = adopted.remarks
    if not with_files:
        remarks.append("the properties in its files cannot be read while it is offline")
    if record.problem:
        which = "the properties in its files" if record.values else "its properties"
        remarks.append(f"{which} cannot be read: {record.problem}")
    for prop in _worth_reading(catalog):
        if not (data := record.value(catalog, prop)):
            continue
        adopted.data[prop] = data
        name, is_from_factory = catalog.label(prop), data == defaults.get(catalog.name_of(prop))
        if prop in catalog.switches:
            if data != CFG_EXTERNAL:
                remarks.append(_INSTALLS_ITSELF.format(name=name))
        elif why := _reason_to_leave_out(catalog, prop, data, record):
            remarks += [] if is_from_factory else [f"{name} is left out{why}"]
        else:
            value = _declared(adopted, prop, data)
            adopted.readings[name] = Reading(prop, value, is_from_factory)
    return adopted


def _declared(adopted: AdoptedProperties, prop: Property, data: bytes) -> Declared:
    interface, kind = adopted.catalog.interface, adopted.type_of(prop)
    if is_nv_type(prop) and (name := type_name(interface, data)):
        return name
    elements = [declared_value(kind, part, adopted.units) for part in split(prop, data)]
    return elements if prop.count > 1 else elements[0]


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


def factory_values(interface: Interface) -> dict[str, bytes | None]:
    """The interface file's defaults, by `Catalog.name_of`."""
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
