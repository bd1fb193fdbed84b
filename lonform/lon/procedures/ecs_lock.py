"""Finds out whether a device is locked, so that only the extended command set (ECS) serves.

A locked device gives the bare failure code to the classic table commands, as it does to a wrong
key or a bad index. So a refusal only raises the question, and a device that refuses nothing is
never asked it.
"""

import logging
from collections.abc import Awaitable, Callable
from typing import NamedTuple, TypeVar

from lonform.errors import Malformed, Refused
from lonform.lon.procedures.access import WrongKey
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.memory import read_memory
from lonform.lon.wire import ecs
from lonform.lon.wire.management import Memory, QueryAddress, QueryDomain, QueryNvConfig
from lonform.lon.wire.structures import decode_read_only

_log = logging.getLogger(__name__)

Result = TypeVar("Result")

_HOST_STRUCTURE = 0x26  # the length of a host's read-only structure


class Listed(NamedTuple):
    slot: int
    data: bytes


async def next_in_use(device: Device, request: ecs.ExtendedCommand) -> Listed | None:
    """One step of an enumeration. None at its end."""
    try:
        response = await device.call(request)
    except ecs.ExtendedRefusal as refusal:
        if refusal.reason == ecs.Reason.END_OF_ENUMERATION:
            return None
        raise
    if len(response) < 2 or response[:2] < request.data[:2]:
        raise Malformed("it enumerates its tables out of order")
    return Listed(int.from_bytes(response[:2]), response[2:])


async def read_either_way(device: Device, read: Callable[[], Awaitable[Result]]) -> Result:
    """Runs a read once more if it was refused because the device turns out to be locked."""
    try:
        return await read()
    except WrongKey:
        raise
    except Refused:
        if device.facts.ecs_locked or not await find_lock(device):
            raise
    return await read()


async def find_lock(device: Device) -> bool:
    """Asks the device, and notes the answer. Raises WrongKey if that is why it refuses."""
    facts = device.facts
    is_locked = not device.escape and await _refuses_classic(device) and await _enumerates(device)
    if is_locked != facts.ecs_locked:
        name = device.neuron_id.hex().upper()
        _log.info("%s is %s by ECS", name, "locked" if is_locked else "no longer locked")
        facts.ecs_locked = is_locked
        facts.rows.clear()
        facts.unused_domains.clear()
    return is_locked


async def _refuses_classic(device: Device) -> bool:
    """Query Domain is last, since an answer to it shows the key."""
    for query in (QueryAddress(0), QueryNvConfig(0), QueryDomain(0)):
        try:
            await device.request(query.prefix[0], query.encode()[1:])  # never from memory
        except WrongKey:
            raise
        except Refused:
            continue
        return False
    return True


async def _enumerates(device: Device) -> bool:
    device.access.forget()  # so that a key which it no longer takes is named as that
    if device.facts.capabilities is None:  # a device that does not announce ECS would wink
        identity = decode_read_only(await read_memory(device, Memory.READ_ONLY, 0, _HOST_STRUCTURE))
        if not (identity.host_based and identity.has_capabilities):
            return False
    try:
        await next_in_use(device, ecs.EnumerateDomainWithoutKey.at(ecs.Resource.DOMAIN, 0))
    except ecs.ExtendedRefusal:
        return False
    return True
