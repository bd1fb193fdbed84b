"""Reads the domain table.

Query Domain carries the key in clear. A node that demands no authentication gives its key to
anyone, so that loses nothing. With a node that does, it is the last resort.
"""

from contextlib import suppress

from lonform.errors import Refused
from lonform.lon.device.platforms import LON_STACK_EX
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.domain_commands import domains_of, query_with_key
from lonform.lon.wire.management import Memory, ReadMemory
from lonform.lon.wire.structures import CONFIGURATION_LENGTH, DomainRecord
from lonform.lon.wire.tables import KEY_KIND, KEY_LENGTH, LONG_KEY, DomainEntry, domain_flags

_ENTRY_LENGTH = 15
KEYLESS_LENGTH = _ENTRY_LENGTH - KEY_LENGTH


async def read_domain(device: Device, index: int) -> tuple[DomainRecord, bytes | None]:
    """The entry with its key zeroed, and the key's field if reading the entry revealed it."""
    await device.access.establish()
    facts, key = device.facts, None
    data = await _read_keyless(device, index) if device.access.key else None
    if data is None:
        record = await query_with_key(device, index)
        data, key = record.data[:KEYLESS_LENGTH], record.key
        if index and _may_hide_flag(device, record):
            data = await _query_keyless(device, index) or data
    record = DomainRecord(data + bytes(KEY_LENGTH))
    facts.domains[index] = record.entry
    # Firmware without the expanded commands has no flags. There, such bits are garbage.
    flags = domain_flags(record.data)
    has_flags = flags and await _query_keyless(device, index) is not None
    facts.domain_flags[index] = flags if has_flags else 0
    facts.unused_domains.pop(index, None)
    if record.entry is None and key is not None and not facts.ecs_locked:
        facts.unused_domains[index] = record, key
    return record, key


def _may_hide_flag(device: Device, second: DomainRecord) -> bool:
    """Query Domain hides entry 1's own flag. On LON Stack EX, that outlasts entry 0."""
    facts = device.facts
    is_alone = second.entry is not None and 0 in facts.domains and facts.domains[0] is None
    is_stack_ex = facts.status is not None and facts.status.model in LON_STACK_EX
    return is_flagged(device, 0) or (is_alone and is_stack_ex)


async def query_domain(device: Device, index: int) -> DomainEntry | None:
    record, _ = await read_domain(device, index)
    return record.entry


def is_flagged(device: Device, index: int) -> bool:
    """Whether the entry asked for a 96-bit key when it was last read."""
    return device.facts.domain_flags.get(index, 0) & KEY_KIND == LONG_KEY


async def uses_long_key(device: Device) -> bool:
    if 0 not in device.facts.domain_flags:
        await read_domain(device, 0)
    return device.facts.has_long_key


async def _query_keyless(device: Device, index: int) -> bytes | None:
    """None if the node lacks the command."""
    facts = device.facts
    if facts.has_keyless_commands is False:
        return None
    try:
        data = await domains_of(device).query_keyless(index)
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
    return await device.call(ReadMemory(Memory.CONFIGURATION, offset, KEYLESS_LENGTH))
