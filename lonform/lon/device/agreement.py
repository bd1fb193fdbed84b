"""Whether two descriptions of an interface mean the same NVs. A program ID does not promise it."""

from collections.abc import Sequence

from lonform.lon.device.documentation import is_changeable
from lonform.lon.device.interface import NetworkVariable
from lonform.lon.device.self_identification import NAME_LENGTH
from lonform.lon.device.standard_types import snvt_by_index

_DIRECTIONS = {"nvo": True, "nvi": False, "nci": False}


def contradiction(
    described: Sequence[NetworkVariable],
    own: Sequence[NetworkVariable],
    *,
    has_makers_names: bool = False,
    source: str = "its type",
) -> str:
    """How a description differs from a device's own, as far as both go. Empty if it does not.

    A person may call an NV anything but another NV's name. A maker's file has the device's names.
    Dynamic NVs are no part of a description.
    """
    described = [nv for nv in described if not nv.dynamic]
    places = {nv.name: nv.index for nv in described if nv.name}
    for typed, found in zip(described, own, strict=False):
        if found.name != typed.name and found.name in places:
            return f"its NV {found.name} is #{found.index}, and #{places[found.name]} in {source}"
        if has_makers_names and found.name and typed.name and _stem(found) != _stem(typed):
            return f"its NV #{found.index} is {found.name}, and {typed.name} in {source}"
        is_typed = typed.snvt_index or has_makers_names
        is_other_type = is_typed and found.snvt_index not in (0, typed.snvt_index)
        if is_other_type and not (is_changeable(found) or is_changeable(typed)):
            snvt = snvt_by_index(found.snvt_index)
            kind = snvt.name if snvt else f"SNVT {found.snvt_index}"
            return f"its NV {typed.label} (#{typed.index}) is {kind}, unlike in {source}"
    return ""


def is_named_as_output(nv: NetworkVariable) -> bool | None:
    """By the LonMark prefix of its name. None if it has none."""
    return _DIRECTIONS.get(nv.name[:3])


def _stem(nv: NetworkVariable) -> str:
    """Devices cut long names, and differ in how they name the elements of an array."""
    return nv.name.partition("[")[0][:NAME_LENGTH].casefold()
