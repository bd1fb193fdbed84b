"""Joins, changes and leaves domains. An entry keeps its key.

Update Domain carries the key in clear, so with a node that demands authentication it is the last
resort. It also loses or garbles the second half of a 96-bit key, as Leave Domain does. A node with
such a key is only written to by the commands that leave keys alone.
"""

from typing import Any

from lonform.lon.procedures.device import Device
from lonform.lon.procedures.domain_commands import EcsDomains, domains_of
from lonform.lon.procedures.domain_entries import (
    KEYLESS_LENGTH,
    is_flagged,
    query_domain,
    read_domain,
    uses_long_key,
)
from lonform.lon.procedures.keys import copy_long_key, erase_long_key, find_key, update_key
from lonform.lon.wire.authentication import is_long
from lonform.lon.wire.request import Request
from lonform.lon.wire.tables import LONG_KEY, DomainEntry, encode_domain, has_long_key

_ID_LENGTH = 6
_UNUSED = encode_domain(None)[:KEYLESS_LENGTH]
_UNUSED_WITH_FLAG = _UNUSED[:-1] + bytes([0x87 | LONG_KEY])


async def update_domain(
    device: Device, index: int, entry: DomainEntry, key: bytes | None = None, flags: int = 0
) -> None:
    """The entry keeps its key, unless one is given, and its flags. An unused one gets `flags`."""
    facts = device.facts
    known = facts.unused_domains.pop(index, None)
    before, held = known or await read_domain(device, index)
    if any(map(is_long, device.domain_keys.values())):
        await uses_long_key(device)  # a router's far side has not been read through this handle
    if before.entry:
        flags = facts.domain_flags[index]
    elif index and is_flagged(device, 0):
        flags |= LONG_KEY
    data = encode_domain(entry, flags=flags)[:KEYLESS_LENGTH]
    if has_long_key(data) and before.entry and before.entry.id == entry.id:
        data = before.data[:_ID_LENGTH] + data[_ID_LENGTH:]  # its peers may have the same padding
    commands = domains_of(device)
    if isinstance(commands, EcsDomains):
        # The key of an unused entry cannot be read, so it gets that of one in use.
        in_use = (at for at, other in sorted(facts.domains.items()) if other)
        needs_key = not before.entry and (device.access.key or has_long_key(data))
        command = commands.join_keyless(index, data, next(in_use, index) if needs_key else index)
    elif facts.has_long_key or (held is None and before.entry and facts.has_keyless_commands):
        if has_long_key(data) and not before.entry:
            await copy_long_key(device, index, _UNUSED_WITH_FLAG)
        command = commands.join_keyless(index, data)
    else:
        held = held or await find_key(device, index, before.entry)
        device.access.remember(held)
        command = commands.join(index, data, held)
    await _write(device, command, index, entry)
    if key is not None:
        await update_key(device, index, key)


async def leave_domain(device: Device, index: int) -> None:
    """A Neuron chip that leaves its last domain becomes unconfigured, and resets."""
    commands = domains_of(device)
    command = commands.leave(index)
    if index:
        if await uses_long_key(device) and is_flagged(device, 0) and not device.facts.ecs_locked:
            command = commands.join_keyless(index, _UNUSED)
    elif is_flagged(device, 0) and not device.facts.ecs_locked:
        await erase_long_key(device)
    await _write(device, command, index, None)


async def _write(
    device: Device, command: Request[Any], index: int, entry: DomainEntry | None
) -> None:
    async def holds() -> bool:
        device.doubt_key()
        return await query_domain(device, index) == entry

    await device.write(command, holds, f"domain entry {index} does not read back as written")
    device.prefer_own_domain()
