"""Defines and removes dynamic NVs.

A definition takes the name and the binding of whatever is in its slot. So it goes out in a single
frame, with no retry, and only just after the slot was seen to be empty. All else is safe to repeat.
"""

import logging
from collections.abc import Callable

from lonform.errors import NotVerified, Refused
from lonform.lon.device.dynamic_nvs import DynamicNv
from lonform.lon.device.interface import NetworkVariable
from lonform.lon.procedures.access import WrongKey
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.nv_descriptors import ask_for_nv
from lonform.lon.wire import dynamic_nvs as wire
from lonform.lon.wire.request import Command

_log = logging.getLogger(__name__)

_MOST_DEFINITIONS = 12  # that may be lost on the way, as a fresh device loses its first
_TEXT_PIECE = 13  # so that its message is no longer than the one for a name
_PLAN_AGAIN = "Another tool may be at work on it. Plan again."


async def define(device: Device, wanted: DynamicNv) -> None:
    """Does what is left to do for the slots to hold that NV: define, type, name, document."""
    index = wanted.first.index
    found = await _defined(device, wanted)
    if not found.can_become(wanted):
        raise Refused(f"its NV #{index} is now {found.label}, a {found}", _PLAN_AGAIN)
    if found.name != wanted.name:
        name = wire.UpdateNvName(index, wanted.name.encode("latin-1", "replace"))
        await _change(device, name, index, "name", lambda nv: nv.name == wanted.first.name)
    for old, new in zip(found.nvs, wanted.nvs, strict=True):
        if old.snvt_index != new.snvt_index:
            await _retype(device, new)
    if found.first.documentation != wanted.first.documentation:
        await _document(device, index, wanted.first.documentation)
    if found.first.rates != wanted.first.rates:
        await _estimate(device, index, *wanted.first.rates)


async def remove(device: Device, index: int, name: str) -> None:
    """`name` is that of its first element. No other NV is removed in its place."""
    found = await _slot(device, index)
    if found is None:
        return
    if found.name != name:
        raise Refused(f"its NV #{index} is now {found.name or 'nameless'}", _PLAN_AGAIN)

    async def holds() -> bool:
        return await _slot(device, index) is None

    _forget_entries(device, range(index, index + (found.elements or 1)))
    await device.write(wire.RemoveNvs(index, 1), holds, f"it still has its NV {found.label}")


async def _defined(device: Device, wanted: DynamicNv) -> DynamicNv:
    """What the slots hold, after a definition if they were all empty."""
    confirmed = False
    for _ in range(_MOST_DEFINITIONS):
        slots = [await _slot(device, index) for index in wanted.slots]
        held = tuple(filter(None, slots))
        if len(held) == len(slots):
            return DynamicNv(held)
        if held:
            raise Refused(f"its NV #{held[0].index} is in use now", _PLAN_AGAIN)
        if confirmed:
            break
        _log.info("%s: NV #%d is empty, and is defined", device.neuron_id.hex(), wanted.first.index)
        _forget_entries(device, wanted.slots)
        try:
            confirmed = await device.command(_definition(wanted.first), attempts=1)
        except WrongKey:
            raise
        except Refused:
            raise Refused(
                f"it refuses to define {wanted.label} as a {wanted}",
                "See in its manual which dynamic NVs it takes.",
            ) from None
    raise NotVerified(f"its NV #{wanted.first.index} is still empty after it was defined")


def _definition(nv: NetworkVariable) -> wire.DefineNv:
    defaults = (
        nv.service
        | wire.OUTPUT * nv.output
        | wire.AUTHENTICATED * nv.authenticated
        | wire.PRIORITY * nv.priority
    )
    attributes = (
        wire.CONFIGURATION * nv.configuration
        | wire.AUTHENTICATION_CONFIGURABLE * nv.authentication_configurable
        | wire.PRIORITY_CONFIGURABLE * nv.priority_configurable
        | wire.SERVICE_CONFIGURABLE * nv.service_configurable
        | wire.OFFLINE * nv.offline_to_change
        | wire.POLLED * nv.polled
        | wire.SYNCHRONOUS * nv.synchronous
    )
    wide = nv.snvt_index if nv.snvt_index >= wire.WIDE_TYPE else None
    snvt = min(nv.snvt_index, wire.WIDE_TYPE)
    return wire.DefineNv(nv.index, nv.elements, nv.length or 0, defaults, attributes, snvt, wide)


async def _retype(device: Device, new: NetworkVariable) -> None:
    kind = wire.UpdateNvType if new.snvt_index < wire.WIDE_TYPE else wire.UpdateWideNvType
    command = kind(new.index, new.snvt_index)
    await _change(device, command, new.index, "type", lambda nv: nv.snvt_index == new.snvt_index)


async def _document(device: Device, index: int, text: bytes) -> None:
    data = text + b"\0"
    *pieces, last = (
        wire.UpdateNvText(index, offset, data[offset : offset + _TEXT_PIECE])
        for offset in range(0, len(data), _TEXT_PIECE)
    )
    for piece in pieces:
        await device.call(piece)
    await _change(device, last, index, "documentation", lambda nv: nv.documentation == text)


async def _estimate(device: Device, index: int, mean: int | None, maximum: int | None) -> None:
    which = wire.MEAN_RATE * (mean is not None) | wire.MAXIMUM_RATE * (maximum is not None)
    command = wire.UpdateNvRates(index, which, mean or 0, maximum or 0)
    await _change(device, command, index, "rates", lambda nv: nv.rates == (mean, maximum))


async def _change(
    device: Device,
    command: Command,
    index: int,
    what: str,
    is_done: Callable[[NetworkVariable], bool],
) -> None:
    """A device reports success for an empty slot too, so only the read-back counts."""

    async def holds() -> bool:
        nv = await _slot(device, index)
        return nv is not None and is_done(nv)

    await device.write(command, holds, f"its NV #{index} does not take its {what}")


async def _slot(device: Device, index: int) -> NetworkVariable | None:
    return await ask_for_nv(device, index, is_dynamic=True)


def _forget_entries(device: Device, slots: range) -> None:
    """The device clears them, so no bit of theirs is to be carried over."""
    for index in slots:
        device.facts.rows.pop(("nvs", index), None)
