"""Which of a simulated device's properties, and which bit, a manifest or a snapshot means."""

import re
from collections.abc import Iterator

from lonform.lon.device.data_types import DataType
from lonform.lon.device.standard_types import scpt_by_index, snvt_by_index
from lonform.sim.lon.application.property_layout import (
    STANDARD_SCOPE,
    AppliesTo,
    PropertyLayout,
    StoredProperty,
)

_ELEMENT = re.compile(r"(.+)\[([0-9]{1,5})\]")


def property_named(layout: PropertyLayout, name: str) -> StoredProperty | None:
    """By its NV, or as [OWNER.]TYPE. Among several, the device's own is meant."""
    owner, _, type_name = name.rpartition(".")
    found = [
        prop
        for prop in layout.properties
        if (prop.nv is not None and name in _nv_names(layout, prop.nv))
        or (
            type_name in _type_names(layout, prop)
            and (not owner or owner in _owner_names(layout, prop))
        )
    ]
    if len(found) > 1:
        found = [prop for prop in found if prop.applies_to is AppliesTo.DEVICE]
    return found[0] if len(found) == 1 else None


def declared_bit(
    layout: PropertyLayout, name: str, value: object
) -> tuple[StoredProperty, int] | None:
    """The property, and a bit that this declaration decides. Bit 0 is the first byte's top one."""
    prop, element = property_named(layout, name), 0
    if prop is None and (match := _ELEMENT.fullmatch(name)):
        prop, element = property_named(layout, match[1]), int(match[2])
    if prop is None and "." in name and isinstance(value, str | dict):
        name, _, outer = name.rpartition(".")  # a column's NAME.FIELD
        inner = [f"{outer}.{field}" for field in value] if isinstance(value, dict) else [outer]
        return None if "CPT" in outer else declared_bit(layout, name, dict.fromkeys(inner))
    if prop is None or element >= prop.elements:
        return None
    first = value[0] if isinstance(value, list) and value else value
    field_names = list(first) if isinstance(first, dict) else [""]
    start = element * prop.length * 8
    for standard in _possible_types(layout, prop):
        for field in standard.fields if prop.length in (0, standard.size) else ():
            if field.name in field_names:
                # What follows a text's end means nothing, so its first character is taken.
                bits = 8 if field.kind == "text" else field.bits
                return prop, start + field.first_bit + bits - 1
    return prop, start + max(prop.length, 1) * 8 - 1


def _nv_names(layout: PropertyLayout, index: int) -> tuple[str, str]:
    return layout.interface.label(index), f"#{index}"


def _makers_type(layout: PropertyLayout, prop: StoredProperty) -> DataType | None:
    interface = layout.interface
    return interface.resources.property_type(interface.program_id, prop.scope, prop.type_index)


def _type_names(layout: PropertyLayout, prop: StoredProperty) -> tuple[str, ...]:
    if not prop.type_index:
        return ()
    if prop.scope != STANDARD_SCOPE:
        numbered = f"UCPT#{prop.type_index}", f"UCPT{prop.scope}#{prop.type_index}"
        return (*numbered, own.name) if (own := _makers_type(layout, prop)) else numbered
    scpt = scpt_by_index(prop.type_index)
    return (scpt.name if scpt else f"SCPT#{prop.type_index}",)


def _owner_names(layout: PropertyLayout, prop: StoredProperty) -> set[str]:
    if prop.applies_to is AppliesTo.NVS:
        return {name for index in prop.owners for name in _nv_names(layout, index)}
    named = {block.name for block in layout.blocks if block.index in prop.owners}
    return named | {f"block#{index}" for index in prop.owners}


def _possible_types(layout: PropertyLayout, prop: StoredProperty) -> Iterator[DataType]:
    """Its NV's type, its own, and then those that it could inherit."""
    nvs = layout.interface.nvs
    if prop.nv is not None and (snvt := snvt_by_index(nvs[prop.nv].snvt_index)):
        yield snvt
    if prop.scope == STANDARD_SCOPE and (scpt := scpt_by_index(prop.type_index)):
        yield scpt
    if own := _makers_type(layout, prop):
        yield own
    parents = list(prop.owners)
    if prop.applies_to is AppliesTo.BLOCKS:
        parents = [nv for block in layout.blocks if block.index in prop.owners for nv in block.nvs]
    yield from filter(None, (snvt_by_index(nvs[i].snvt_index) for i in parents if i < len(nvs)))
