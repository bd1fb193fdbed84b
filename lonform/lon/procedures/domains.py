"""The domain table and its keys.

Query Domain and Update Domain carry the key in clear. A node that demands no authentication gives
its key to anyone, so that loses nothing. With a node that does, they are the last resort.

A 96-bit key has a half in each entry. The classic commands lose or garble the second half, so a
node with such a key is only written to by the commands that leave keys alone.
"""

import logging
from contextlib import suppress
from functools import partial

from lonform.errors import NotVerified, Refused
from lonform.lon.procedures.device import Device
from lonform.lon.wire.authentication import key_increment
from lonform.lon.wire.diagnostics import QueryStatus
from lonform.lon.wire.expanded import QueryDomainWithoutKey, UpdateDomainWithoutKey
from lonform.lon.wire.management import (
    LeaveDomain,
    Memory,
    QueryDomain,
    ReadMemory,
    UpdateDomain,
    UpdateKey,
)
from lonform.lon.wire.request import Command
from lonform.lon.wire.structures import CONFIGURATION_LENGTH, DomainRecord
from lonform.lon.wire.tables import (
    DOMAIN_LENGTH_OFFSET,
    KEY_KIND,
    KEY_LENGTH,
    DomainEntry,
    domain_flags,
    encode_domain,
    has_long_key,
)

_log = logging.getLogger(__name__)

_ENTRY_LENGTH = 15
_KEYLESS_LENGTH = _ENTRY_LENGTH - KEY_LENGTH
_ID_LENGTH = 6
_KEY_UPDATES = 16


async def read_domain(device: Device, index: int) -> tuple[DomainRecord, bytes | None]:
    """The entry with its key zeroed, and the key if reading the entry revealed it."""
    await device.access.establish()
    keyless = await _read_keyless(device, index) if device.access.key else None
    if keyless is None:
        record = await device.call(QueryDomain(index))
        record, key = DomainRecord(record.without_key), record.key
    else:
        record, key = DomainRecord(keyless + bytes(KEY_LENGTH)), None
    device.facts.domains[index] = record.entry
    # Firmware without the expanded commands has no flags. There, such bits are garbage.
    flags = domain_flags(record.data)
    has_flags = flags and await _query_keyless(device, index) is not None
    device.facts.domain_flags[index] = flags if has_flags else 0
    device.facts.unused_domains.pop(index, None)
    if record.entry is None and key is not None:
        device.facts.unused_domains[index] = record, key
    return record, key


async def query_domain(device: Device, index: int) -> DomainEntry | None:
    record, _ = await read_domain(device, index)
    return record.entry


async def find_key(device: Device, index: int, entry: DomainEntry | None) -> bytes:
    """The key of a domain entry: by the node's challenge where it can be, or else by asking."""
    access = device.access
    await access.establish()
    route = next((r for r in device.peer.routes if entry and r.domain_id == entry.id), None)
    is_first = all(
        not (other and entry and other.id == entry.id)
        for at, other in device.facts.domains.items()
        if at < index
    )
    if access.key and route and is_first and not device.escape:
        home = device.route
        key = access.key if route == home or await access.try_route(route) else None
        device.peer.use(home)
        if key:
            return key
    return (await device.call(QueryDomain(index))).key


async def update_domain(
    device: Device, index: int, entry: DomainEntry, key: bytes | None = None, flags: int = 0
) -> None:
    """The entry keeps its key, unless one is given, and its flags. An unused one gets `flags`."""
    known = device.facts.unused_domains.pop(index, None)
    before, held = known or await read_domain(device, index)
    command: Command
    flags = device.facts.domain_flags[index] if before.entry else flags
    data = encode_domain(entry, flags=flags)[:_KEYLESS_LENGTH]
    if has_long_key(data):
        if before.entry and before.entry.id == entry.id:  # the padding goes into each reply
            data = before.data[:_ID_LENGTH] + data[_ID_LENGTH:]
        command = UpdateDomainWithoutKey(index, data)
    elif held is None and before.entry and device.facts.has_keyless_commands:
        command = UpdateDomainWithoutKey(index, data)
    else:
        held = held or await find_key(device, index, before.entry)
        device.access.remember(held)
        command = UpdateDomain(index, data + held)
    await _write(device, command, index, entry)
    if key is not None:
        await update_key(device, index, key)


async def leave_domain(device: Device, index: int) -> None:
    """A Neuron chip that leaves its last domain becomes unconfigured, and resets."""
    command: Command = LeaveDomain(index)
    if index and await _has_long_key(device):
        command = UpdateDomainWithoutKey(index, encode_domain(None)[:_KEYLESS_LENGTH])
    await _write(device, command, index, None)


async def update_key(device: Device, index: int, key: bytes) -> None:
    """Update Key adds to the key, so each one is sent once, after finding out which key holds."""
    entry = await query_domain(device, index)
    if await _has_long_key(device):
        await _give_up_long_key(device)
    device.access.remember(key)
    confirmed = 0
    for _ in range(_KEY_UPDATES):
        held = await find_key(device, index, entry)
        if held == key:
            return
        if confirmed:
            break
        device.access.remember(held)
        try:
            confirmed += await device.command(UpdateKey(index, key_increment(held, key)), 1)
        finally:
            device.access.forget(likely_key=key if device.access.key == held else None)
            device.access.likely_keys |= {entry.id: key} if entry else {}
    raise NotVerified(f"domain entry {index} did not take the new key")


async def _has_long_key(device: Device) -> bool:
    if 0 not in device.facts.domain_flags:
        await read_domain(device, 0)
    return device.facts.has_long_key


async def _give_up_long_key(device: Device) -> None:
    """Only a node that is out of service, for no peer relies on its key."""
    if (await device.call(QueryStatus())).state.is_configured:
        raise Refused("it is in service with a 96-bit key, which would be lost", "Plan again.")
    _log.info("%s goes back from a 96-bit key to 48 bits", device.neuron_id.hex().upper())
    for index in [index for index, flags in device.facts.domain_flags.items() if flags & KEY_KIND]:
        record, _ = await read_domain(device, index)
        data = bytearray(record.data[:_KEYLESS_LENGTH])
        data[DOMAIN_LENGTH_OFFSET] &= ~KEY_KIND
        await device.write(
            UpdateDomainWithoutKey(index, bytes(data)),
            partial(_has_short_key, device, index),
            f"domain entry {index} keeps its 96-bit key",
        )


async def _has_short_key(device: Device, index: int) -> bool:
    record, _ = await read_domain(device, index)
    return not has_long_key(record.data)


async def _write(device: Device, command: Command, index: int, entry: DomainEntry | None) -> None:
    async def holds() -> bool:
        device.doubt_key()
        return await query_domain(device, index) == entry

    await device.write(command, holds, f"domain entry {index} does not read back as written")
    device.prefer_own_domain()


async def _query_keyless(device: Device, index: int) -> bytes | None:
    """None if the node lacks the command."""
    facts = device.facts
    if facts.has_keyless_commands is False:
        return None
    try:
        data = await device.call(QueryDomainWithoutKey(index))
    except Refused:
        if facts.has_keyless_commands:
            raise
        data = None
    facts.has_keyless_commands = data is not None
    return data


async def _read_keyless(device: Device, index: int) -> bytes | None:
    facts = device.facts
    if data := await _query_keyless(device, index):
        return data
    if facts.has_domains_in_memory is None and device.address and not device.escape:
        facts.has_domains_in_memory = await _has_domains_in_memory(device)
    return await _read_from_memory(device, index) if facts.has_domains_in_memory else None


async def _has_domains_in_memory(device: Device) -> bool:
    """A Neuron chip keeps the table after its configuration structure.

    No specification promises that, so it counts only if the address that the node answers from
    is found there.
    """
    with suppress(Refused):
        for index in range(2):
            entry = DomainRecord(await _read_from_memory(device, index) + bytes(KEY_LENGTH)).entry
            if entry and (entry.id, entry[1:3]) == (device.route.domain_id, device.address):
                return True
    return False


async def _read_from_memory(device: Device, index: int) -> bytes:
    offset = CONFIGURATION_LENGTH + index * _ENTRY_LENGTH
    return await device.call(ReadMemory(Memory.CONFIGURATION, offset, _KEYLESS_LENGTH))
