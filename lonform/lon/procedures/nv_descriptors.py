"""Asks a device with version 2 self-identification for its NVs, one by one."""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial

from lonform.errors import Malformed, Refused
from lonform.lon.device import self_identification as si
from lonform.lon.device.interface import NetworkVariable, empty_slot, undefined_nv
from lonform.lon.procedures.access import WrongKey
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.memory import LONGEST_READ
from lonform.lon.wire import ecs
from lonform.lon.wire.dynamic_nvs import QueryNvRates


async def ask_one_by_one(device: Device, block: si.SelfIdentification) -> si.SelfIdentification:
    """The header counts the dynamic NVs, so the search of the slots ends with the last of them."""
    start = block.nv_count - block.dynamic_slots
    static = [await ask_for_nv(device, index) or undefined_nv(index) for index in range(start)]
    defined: dict[int, NetworkVariable] = {}
    slots = range(start, block.nvs_to_query)
    for index in (*slots[-1:], *slots[:-1]):  # the highest is in use, however far out it lies
        if nv := await ask_for_nv(device, index, is_dynamic=True):
            defined[index] = nv
            if len(defined) == block.dynamic_count:
                break
    dynamic = [defined.get(index) or empty_slot(index) for index in range(start, block.nv_count)]
    text = await _read_text(
        lambda at, count: device.call(ecs.QueryNodeText(at, count)), block.documentation_length
    )
    _require_whole_arrays(dynamic)
    return replace(block, nvs=(*static, *dynamic), documentation=text)


async def ask_for_nv(
    device: Device, index: int, *, is_dynamic: bool = False
) -> NetworkVariable | None:
    """None if there is none at that index."""
    try:
        data = await device.call(ecs.QueryNvDescriptor(index))
    except WrongKey:
        raise
    except Refused:
        return None
    descriptor = si.decode_nv_descriptor(index, data, is_dynamic=is_dynamic)
    if not descriptor.nv.bindable:
        return None
    name = await device.call(ecs.QueryNvName(index)) if descriptor.needs_name else b""
    length = si.LONGEST_TEXT if descriptor.needs_documentation else 0
    nv = descriptor.completed(name, await _read_text(partial(_nv_text, device, index), length))
    if descriptor.needs_wide_form:
        nv = await _widened(device, nv)
    if any(descriptor.has_rates):
        mean, maximum = await device.call(QueryNvRates(index))
        has_mean, has_maximum = descriptor.has_rates
        nv = replace(nv, rates=(mean if has_mean else None, maximum if has_maximum else None))
    return nv


async def _widened(device: Device, nv: NetworkVariable) -> NetworkVariable:
    try:
        return si.with_wide_form(nv, await device.call(ecs.QueryWideNvDescriptor(nv.index)))
    except WrongKey:
        raise
    except Refused:  # a stack without that form has no NV that needs it
        return nv


def _require_whole_arrays(slots: list[NetworkVariable]) -> None:
    at = 0
    while at < len(slots):
        count = slots[at].elements
        if [nv.elements for nv in slots[at : at + count]] != [count] * count:
            raise Malformed(f"its dynamic NV {slots[at].label} is an array that lacks elements")
        at += count or 1


async def _nv_text(device: Device, index: int, offset: int, count: int) -> bytes:
    return await device.call(ecs.QueryNvText(index, offset, count))


async def _read_text(read: Callable[[int, int], Awaitable[bytes]], longest: int) -> bytes:
    text = b""
    while len(text) < longest:
        count = min(LONGEST_READ, longest - len(text))
        part = await read(len(text), count)
        text += part
        if len(part) < count or b"\0" in part:
            break
    return text.partition(b"\0")[0]
