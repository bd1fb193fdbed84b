"""The lock that leaves a device's tables to the extended command set (ECS).

A locked device gives the bare failure code to the classic table commands, as it does to a wrong
key or a bad index. So a refusal only raises the question, and a device that refuses nothing is
never asked it.
"""

import logging
from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

from lonform.errors import Malformed, Refused
from lonform.lon.device.interface import Interface
from lonform.lon.procedures.access import WrongKey
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.memory import read_memory
from lonform.lon.procedures.modes import query_status
from lonform.lon.wire import ecs
from lonform.lon.wire.management import Memory, QueryAddress, QueryDomain, QueryNvConfig
from lonform.lon.wire.request import Query
from lonform.lon.wire.structures import decode_read_only
from lonform.lon.wire.tables import CLASSIC_ADDRESS_ENTRIES, KEY_LENGTH, NodeState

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


async def if_supported(device: Device, query: Query) -> bytes | None:
    """None if the device refuses."""
    try:
        return await device.call(query)
    except WrongKey:
        raise
    except Refused:
        return None


async def either_way(device: Device, procedure: Callable[[], Awaitable[Result]]) -> Result:
    """Runs a procedure once more if it was refused because the device turns out to be locked."""
    try:
        return await procedure()
    except WrongKey:
        raise
    except Refused:
        if device.facts.ecs_locked or not await find_lock(device):
            raise
    return await procedure()


async def find_lock(device: Device) -> bool:
    """Asks the device, and notes the answer. Raises WrongKey if that is why it refuses."""
    facts = device.facts
    is_locked = not device.escape and await _refuses_classic(device) and await _enumerates(device)
    if is_locked != facts.ecs_locked:
        name = device.neuron_id.hex().upper()
        _log.info("%s is %s by ECS", name, "locked" if is_locked else "no longer locked")
        facts.ecs_locked = is_locked
        facts.answers.forget()
        facts.rows.clear()
        facts.unused_domains.clear()
    return is_locked


def has_ecs(device: Device) -> bool:
    """By its capability record, once its identity has been read."""
    stated = device.facts.capabilities
    return device.facts.ecs_locked or bool(stated and stated.highest_version)


def with_whole_address_table(device: Device, interface: Interface) -> Interface:
    """With the entries too that only ECS reaches."""
    stated = device.facts.capabilities
    is_wide = device.facts.ecs_locked or interface.extended_address_entries
    known = max(interface.extended_address_entries, CLASSIC_ADDRESS_ENTRIES)
    if stated and has_ecs(device) and is_wide and stated.address_entries > known:
        return replace(interface, extended_address_entries=stated.address_entries)
    return interface


async def lock(device: Device) -> None:
    """Any write by ECS locks a device. This one adds zeros to a key, and so changes nothing."""
    increment = bytes([ecs.ADD_TO_KEY]) + bytes(KEY_LENGTH)
    command = ecs.SetDomainKey.at(ecs.Resource.DOMAIN, 0, increment)
    await device.write(command, partial(find_lock, device), "it did not become locked")


async def unlock(device: Device) -> None:
    """It erases the node's tables, keys, priority slot and dynamic NVs, and unconfigures it."""

    async def holds() -> bool:
        device.access.forget()
        status = await query_status(device)
        return status.state is NodeState.UNCONFIGURED and not await find_lock(device)

    command = ecs.InitializeResource(ecs.Resource.NODE, bytes([NodeState.UNCONFIGURED]))
    await device.write(command, holds, "it did not become unlocked")
    device.facts.domains = dict.fromkeys(device.facts.domains)
    device.facts.domain_flags = dict.fromkeys(device.facts.domain_flags, 0)


async def write_either_way(device: Device, write: Callable[[], Awaitable[object]]) -> str | None:
    """Goes on by ECS if another tool has locked the device meanwhile, and returns a note then."""
    was_locked = device.facts.ecs_locked
    await either_way(device, write)
    if device.facts.ecs_locked and not was_locked:
        return "another tool has locked it by ECS since it was read"
    return None


async def confirm_lock(device: Device) -> None:
    """Another tool may have unlocked it since it was read, and a write would then lock it again."""
    if device.facts.ecs_locked and not await find_lock(device):
        raise Refused("another tool has unlocked and erased it since it was read", "Plan again.")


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
