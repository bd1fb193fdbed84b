"""Finds out which key a device has, and changes it.

A key is changed by adding to it, so the new one does not cross the wire. Adding cannot be
repeated: each command is sent once, after finding out which key holds.

A device has one 96-bit key for all its domains, and a flag in its domain entry asks for it. The
flag and the key change in separate messages. Whichever is the last to arrive, the device then
has a key that `Access` can make from the manifest's:

    48 to 96 bits    old → flag set: old and six zeros → added to: new
    96 to 48 bits    old → flag cleared: first half of old → added to: new

LON Stack EX has a flag and twelve bytes in each entry. Other devices go by entry 0's flag, and
take entry 1's key for the second half. So on those, an entry 1 in use puts its old key in place
of the zeros, and is left with the second half. The same messages serve both kinds.
"""

import logging
from typing import Any

from lonform.errors import NotVerified, Refused
from lonform.lon.device.platforms import LON_STACK_EX
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.domain_commands import EcsDomains, domains_of, query_with_key
from lonform.lon.procedures.domain_entries import (
    KEYLESS_LENGTH,
    is_flagged,
    query_domain,
    read_domain,
    uses_long_key,
)
from lonform.lon.wire.authentication import LONG_KEY_LENGTH, is_long, key_increment
from lonform.lon.wire.diagnostics import QueryStatus
from lonform.lon.wire.expanded import QueryCommandSet, QueryDomainWithoutKey, UpdateLongKey
from lonform.lon.wire.request import Request
from lonform.lon.wire.tables import (
    KEY_KIND,
    KEY_LENGTH,
    LONG_KEY,
    DomainEntry,
    encode_domain,
)

_log = logging.getLogger(__name__)

_KEY_UPDATES = 16
_NOT_KNOWN = b""


async def takes_long_keys(device: Device) -> bool:
    """Only LON Stack EX has room for one without a second domain entry."""
    try:
        if not (await device.call(QueryCommandSet())).has_long_keys:
            return False
    except Refused:
        return False
    if await _has_second_entry(device):
        return True
    return (await device.call(QueryStatus())).model in LON_STACK_EX


async def proven_key(device: Device, index: int, entry: DomainEntry | None) -> bytes | None:
    """The key of a domain entry, if the node's challenge in that domain shows it."""
    access = device.access
    await access.establish()
    route = next((r for r in device.peer.routes if entry and r.domain_id == entry.id), None)
    is_first = all(
        not (other and entry and other.id == entry.id)
        for at, other in device.facts.domains.items()
        if at < index
    )
    if not (access.key and route and is_first) or device.escape:
        return None
    home = device.route
    key = access.key if route == home or await access.try_route(route) else None
    device.peer.use(home)
    return key


async def find_key(device: Device, index: int, entry: DomainEntry | None) -> bytes:
    """The key of a domain entry: by the node's challenge where it can be, or else by asking.

    It is empty for a further entry whose copy of a 96-bit key is none that lonform can make.
    """
    if key := await proven_key(device, index, entry):
        return key
    if not is_flagged(device, index):
        return (await query_with_key(device, index)).key
    access, commands = device.access, domains_of(device)
    await access.establish()
    if access.key and not device.escape:
        is_refused = entry is not None and entry.id in access.refused_in
        if is_long(access.key) and not is_refused:
            return access.key  # it has but one
        if index:
            return _NOT_KNOWN
    key = await commands.query_long_key(index)
    if index and not isinstance(commands, EcsDomains):
        return key[:KEY_LENGTH] + (await commands.query(index)).key
    return key


async def update_key(device: Device, index: int, key: bytes) -> None:
    """A 96-bit key goes to all entries in use."""
    entry = await query_domain(device, index)
    device.access.remember(key)
    if is_long(key):
        await _set_long_key(device, key)
        return
    if await uses_long_key(device):
        await _give_up_long_key(device)
    await _add_until(device, index, entry, key)


async def copy_long_key(device: Device, index: int, head: bytes) -> None:
    """Gives a further entry these nine bytes, which have the flag, and entry 0's 96-bit key."""
    commands = domains_of(device)
    if isinstance(commands, EcsDomains):
        await _send(device, commands.join_keyless(index, head, key_of=0))
    else:
        await _send(device, commands.join_keyless(index, head))
        await _send(device, commands.add_to_key(0, bytes(LONG_KEY_LENGTH)))


async def erase_long_key(device: Device) -> None:
    """Of a device that is out of service. Leave Domain would let anyone read half of it."""
    if not (await device.call(QueryStatus())).state.is_configured and await takes_long_keys(device):
        await _send(device, UpdateLongKey(0, bytes(LONG_KEY_LENGTH)))
        device.facts.unused_domains.clear()


async def _erase_second_half(device: Device) -> None:
    """Zeroes the key of entry 1 if that is unused. Only while entry 0 has 48 bits."""
    if device.facts.ecs_locked or not await _has_second_entry(device):
        return
    if await query_domain(device, 1) is None:
        unused = encode_domain(None)[:KEYLESS_LENGTH]
        await _send(device, domains_of(device).join(1, unused, bytes(KEY_LENGTH)))
        device.facts.unused_domains.pop(1, None)


async def _set_long_key(device: Device, key: bytes) -> None:
    if not await takes_long_keys(device):
        raise Refused("it cannot take a 96-bit key", "Plan again.")
    entries = await _entries_in_use(device)
    if 0 not in entries:
        raise Refused("a 96-bit key needs domain entry 0, which it does not use", "Plan again.")
    if not is_flagged(device, 0):
        _log.info("%s goes from a 48-bit key to 96 bits", device.neuron_id.hex().upper())
        await _prepare_halves(device, entries, key)
    for index, entry in entries.items():
        await _set_flag(device, index, entry, on=True)
    await _add_until(device, 0, entries[0], key)
    for index, entry in entries.items():
        if index and await find_key(device, index, entry) != key:
            await copy_long_key(device, index, _head(device, index, entry, LONG_KEY))
            if await find_key(device, index, entry) != key:
                raise NotVerified(f"domain entry {index} did not take the new key")


async def _prepare_halves(device: Device, entries: dict[int, DomainEntry], key: bytes) -> None:
    """Sees to it that the flag will make a key of halves that the next run can find."""
    await _erase_second_half(device)
    await device.access.establish()
    for index, entry in entries.items() if device.access.key else ():
        if not is_flagged(device, index):
            held = await find_key(device, index, entry)
            if held not in device.access.first_halves:
                half = bytes(KEY_LENGTH) if index else key[:KEY_LENGTH]
                await _add_until(device, index, entry, half)


async def _give_up_long_key(device: Device) -> None:
    """A key that the manifest lacks is given up only out of service, when no peer relies on it."""
    entries = await _entries_in_use(device)
    flagged = [index for index in entries if is_flagged(device, index)]
    if flagged and (await device.call(QueryStatus())).state.is_configured:
        held = await find_key(device, flagged[0], entries[flagged[0]])
        if not device.access.can_find(held):
            raise Refused("it is in service with a 96-bit key, which would be lost", "Plan again.")
    _log.info("%s goes back from a 96-bit key to 48 bits", device.neuron_id.hex().upper())
    for index in reversed(flagged):
        await _set_flag(device, index, entries[index], on=False)
    await _erase_second_half(device)


async def _add_until(device: Device, index: int, entry: DomainEntry | None, key: bytes) -> None:
    access, confirmed = device.access, 0
    access.remember(key)
    for _ in range(_KEY_UPDATES):
        held = await find_key(device, index, entry)
        if held == key:
            return
        if confirmed or len(held) != len(key):  # Update Key would garble a 96-bit key
            break
        access.remember(held)
        try:
            command = domains_of(device).add_to_key(index, key_increment(held, key))
            confirmed += await device.command(command, 1)
        finally:
            access.forget(likely_key=key if access.key == held else None)
            access.likely_keys |= {entry.id: key} if entry else {}
    raise NotVerified(f"domain entry {index} did not take the new key")


async def _set_flag(device: Device, index: int, entry: DomainEntry, *, on: bool) -> None:
    """It also pads the domain's ID with zeros, since the padding goes into each 96-bit reply."""
    head = _head(device, index, entry, LONG_KEY if on else 0)

    async def holds() -> bool:
        record, _ = await read_domain(device, index)
        return record.data.startswith(head)

    async def holds_now() -> bool:
        device.access.forget()
        return await holds()

    if not await holds():
        failure = f"domain entry {index} does not change to a key of {96 if on else 48} bits"
        await device.write(domains_of(device).join_keyless(index, head), holds_now, failure)


def _head(device: Device, index: int, entry: DomainEntry, kind: int) -> bytes:
    flags = device.facts.domain_flags[index] & ~KEY_KIND | kind
    return encode_domain(entry, flags=flags)[:KEYLESS_LENGTH]


async def _send(device: Device, request: Request[Any]) -> None:
    """For a write that is safe to repeat, and may change the key that the device demands."""
    try:
        await device.call(request)
    finally:
        device.access.forget()


async def _entries_in_use(device: Device) -> dict[int, DomainEntry]:
    count = 2 if await _has_second_entry(device) else 1
    return {i: entry for i in range(count) if (entry := await query_domain(device, i))}


async def _has_second_entry(device: Device) -> bool:
    """For a device with the expanded commands."""
    if 1 not in device.facts.domains:
        await device.access.establish()
        try:
            await device.call(QueryDomainWithoutKey(1))
        except Refused:
            return False
    return True
