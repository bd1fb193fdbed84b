"""The domain table and its keys.

Query Domain and Update Domain carry the key in clear. A node that demands no authentication gives
its key to anyone, so that loses nothing. With a node that does, they are the last resort.
"""

from contextlib import suppress

from lonform.errors import NotVerified, Refused
from lonform.lon.procedures.device import Device
from lonform.lon.wire.authentication import key_increment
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
from lonform.lon.wire.tables import KEY_LENGTH, DomainEntry, encode_domain

_ENTRY_LENGTH = 15
_KEYLESS_LENGTH = _ENTRY_LENGTH - KEY_LENGTH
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
    device: Device, index: int, entry: DomainEntry, key: bytes | None = None
) -> None:
    """Without a key, the entry keeps the one that it has."""
    known = device.facts.unused_domains.pop(index, None)
    before, held = known or await read_domain(device, index)
    command: Command
    if held is None and before.entry and device.facts.has_keyless_commands:
        command = UpdateDomainWithoutKey(index, encode_domain(entry)[:_KEYLESS_LENGTH])
    else:
        held = held or await find_key(device, index, before.entry)
        device.access.remember(held)
        command = UpdateDomain(index, encode_domain(entry, held))
    await _write(device, command, index, entry)
    if key is not None:
        await update_key(device, index, key)


async def leave_domain(device: Device, index: int) -> None:
    """A Neuron chip that leaves its last domain becomes unconfigured, and resets."""
    await _write(device, LeaveDomain(index), index, None)


async def update_key(device: Device, index: int, key: bytes) -> None:
    """Update Key adds to the key, so each one is sent once, after finding out which key holds."""
    entry = await query_domain(device, index)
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
    raise NotVerified(f"domain entry {index} did not take the new key")


async def _write(device: Device, command: Command, index: int, entry: DomainEntry | None) -> None:
    async def holds() -> bool:
        device.doubt_key()
        return await query_domain(device, index) == entry

    await device.write(command, holds, f"domain entry {index} does not read back as written")
    device.prefer_own_domain()


async def _read_keyless(device: Device, index: int) -> bytes | None:
    facts = device.facts
    if facts.has_keyless_commands is not False:
        try:
            data = await device.call(QueryDomainWithoutKey(index))
        except Refused:
            if facts.has_keyless_commands:
                raise
            facts.has_keyless_commands = False
        else:
            facts.has_keyless_commands = True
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
