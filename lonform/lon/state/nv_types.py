"""The types that a device's changeable NVs had when it was read, as snapshots store them.

Those of a programmable device are in the records of its Program blocks.
"""

from typing import NamedTuple

from lonform.engine.plan import JsonObject
from lonform.errors import Malformed
from lonform.lon.device.nv_types import NvType
from lonform.lon.state.programs import holdings_of

KEY = "nv_types"


class HeldType(NamedTuple):
    type: NvType | None = None  # None if it could not be read
    longest: int | None = None  # SCPTmaxNVLength

    def dump(self) -> JsonObject:
        parts = {"type": self.type and self.type.encode().hex(), "longest": self.longest}
        return {name: part for name, part in parts.items() if part}


def recorded_types(application: JsonObject) -> dict[int, HeldType]:
    """By NV index, without those that programs have."""
    try:
        return {int(index): _load(held) for index, held in application.get(KEY, {}).items()}
    except (ValueError, TypeError, AttributeError):
        raise Malformed("the record of a node's NV types is damaged") from None


def held_types(application: JsonObject) -> dict[int, NvType | None]:
    """By NV index, with those that a program uses."""
    used = {
        index: setting.type
        for holding in holdings_of(application).values()
        for index, setting in holding.nvs.items()
        if setting.in_use
    }
    return {**used, **{index: held.type for index, held in recorded_types(application).items()}}


def _load(stored: JsonObject) -> HeldType:
    nv_type = NvType.decode(bytes.fromhex(stored["type"])) if "type" in stored else None
    return HeldType(nv_type, int(stored.get("longest", 0)) or None)
