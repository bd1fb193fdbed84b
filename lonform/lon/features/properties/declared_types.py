"""What a manifest's SCPTnvType says: by a type's name, by fields, or in hex."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

from lonform.lon.declared import values
from lonform.lon.device.changeable import (
    NvTypes,
    as_made,
    default_of,
    is_nv_type,
    type_named,
    with_types,
)
from lonform.lon.device.interface import Interface
from lonform.lon.device.nv_types import INITIAL, NvType
from lonform.lon.device.program_profile import Scpt
from lonform.lon.device.properties import Catalog, retyped
from lonform.lon.device.standard_types import scpt_by_index
from lonform.lon.features.properties.settings import Declared, Setting

_NAME = "SCPTnvType"


def without_name(catalog: Catalog, name: str, declared: Declared) -> Declared:
    """As a step can write it. Raises ValueError."""
    wanted = type_named(catalog.interface, declared) if typed_nvs(catalog, name) else None
    return {values.RAW: wanted.encode().hex()} if wanted else declared


def typed_nvs(catalog: Catalog, name: str) -> list[int]:
    """The NVs whose SCPTnvType has this name, also in a template that is not at hand."""
    interface = catalog.interface
    if found := catalog.named(name):
        owners = found[0].selected if len(found) == 1 and is_nv_type(found[0]) else ()
        return [index for index in owners if index < len(interface.nvs)]
    owner, _, kind = name.rpartition(".")
    if kind != _NAME or catalog.has_template:
        return []
    if not owner:
        changeable = list(as_made(interface))
        return changeable if len(changeable) == 1 else []
    return [nv.index for nv in interface.nvs if owner in (nv.name, f"#{nv.index}")]


def declared_types(
    catalog: Catalog, properties: Mapping[str, Declared], held: NvTypes
) -> dict[int, NvType]:
    """By NV index. A field that is not declared is as held, or else as the device was made."""
    types = {}
    for name, declared in properties.items():
        for index in typed_nvs(catalog, name):
            interface = catalog.interface
            base = held.get(index) or as_made(interface).get(index)
            base = base or NvType.initial(interface.nvs[index])
            with suppress(ValueError):  # reported where the property is resolved
                value = without_name(catalog, name, declared)
                if not isinstance(value, list):
                    data = values.encode(scpt_by_index(Scpt.NV_TYPE), value, base.encode())
                    types[index] = NvType.decode(data)
    return types


def type_problems(catalog: Catalog, setting: Setting) -> Iterator[tuple[str, bool]]:
    """What a new device would make of an SCPTnvType, each with whether that is certain."""
    interface = catalog.interface
    for index, wanted in declared_types(catalog, values_of([setting]), {}).items():
        limit = catalog.find(Scpt.MAX_NV_LENGTH, nv=index)
        longest = int.from_bytes(default_of(interface, limit)) if limit else None
        if problem := too_long(interface, index, wanted, longest):
            yield problem, True
        elif problem := wrong_length(interface, wanted):
            yield problem, False


def with_declared_types(catalog: Catalog, settings: Iterable[Setting]) -> Catalog:
    """As a new device has it with these settings: some properties inherit an NV's type."""
    types = as_made(catalog.interface) | declared_types(catalog, values_of(settings), {})
    return retyped(catalog, with_types(catalog.interface, types))


def values_of(settings: Iterable[Setting]) -> dict[str, Declared]:
    """Of those that are an SCPTnvType."""
    return {each.name: each.elements[0] for each in settings if is_nv_type(each.property)}


def too_long(interface: Interface, index: int, wanted: NvType, longest: int | None) -> str:
    if wanted.category <= INITIAL or not longest or wanted.length <= longest:
        return ""
    return (
        f"{interface.label(index)} holds at most {longest} bytes, and "
        f"{wanted.data_type(interface).name} has {wanted.length}. Choose a shorter type."
    )


def wrong_length(interface: Interface, wanted: NvType) -> str:
    known = wanted.definition(interface)
    if wanted.category <= INITIAL or not known or known.size in (None, wanted.length):
        return ""
    return (
        f"{known.name} has {known.size} bytes, and its type_length would be {wanted.length}. "
        f"Write {known.name} in place of the fields."
    )
