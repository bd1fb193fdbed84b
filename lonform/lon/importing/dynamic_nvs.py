"""A device's dynamic NVs in a manifest's words."""

from collections.abc import Iterable
from dataclasses import replace

from lonform.engine.plan import JsonObject
from lonform.lon.declared.dynamic_nvs import name_fault, static_names, text_fault
from lonform.lon.device.dynamic_nvs import DynamicNv, dynamic_nvs
from lonform.lon.device.interface import Interface
from lonform.lon.device.standard_types import snvt_by_index


def declarable(interface: Interface) -> list[DynamicNv]:
    """Those that a manifest can give just as they are. The others have to be kept."""
    taken, found = static_names(interface), []
    every = dynamic_nvs(interface)
    names = [each.name for each in every]
    for each in every:
        first, snvt = each.first, snvt_by_index(each.first.snvt_index)
        is_named = not name_fault(each.name) and each.name not in taken
        is_typed = not first.snvt_index or (snvt and snvt.size in (None, first.length))
        is_uniform = each.meanings == DynamicNv.of(replace(first, name=each.name)).meanings
        if is_named and is_typed and is_uniform and first.length and names.count(each.name) == 1:
            found.append(each)
    return found


def undeclarable_slots(interface: Interface) -> set[int]:
    return _slots(dynamic_nvs(interface)) - _slots(declarable(interface))


def _slots(every: Iterable[DynamicNv]) -> set[int]:
    return {index for each in every for index in each.slots}


def dynamic_entry(each: DynamicNv) -> JsonObject:
    nv, snvt = each.first, snvt_by_index(each.first.snvt_index)
    text = nv.documentation.decode("latin-1")
    entry = {
        "name": each.name,
        "direction": "output" if nv.output else "input",
        "type": snvt and snvt.name,
        "length": not (snvt and snvt.size) and nv.length,
        "elements": nv.elements,
        "polled": nv.polled,
        "documentation": not text_fault(text) and text,
    }
    return {key: value for key, value in entry.items() if value}
