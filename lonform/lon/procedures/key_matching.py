"""Compares a device's keys with the manifest's, and keeps only the verdict."""

from collections.abc import Sequence

from lonform.lon.procedures.device import Device
from lonform.lon.procedures.keys import find_key, takes_long_keys
from lonform.lon.procedures.network import Network
from lonform.lon.state.keys import KeyMatch, LongKeys
from lonform.lon.wire.authentication import fitted, is_long
from lonform.lon.wire.structures import DomainRecord
from lonform.lon.wire.tables import DomainEntry, encode_domain, has_long_key

_ID_FIELD = slice(0, 6)


async def long_keys_of(network: Network, device: Device) -> LongKeys | None:
    """None, and nothing is asked, unless the manifest has a 96-bit `key`."""
    sharing: dict[bytes, list[str]] = {}
    for domain_id, key in sorted(network.keys.items()):
        if is_long(key):
            sharing.setdefault(key, []).append(domain_id.hex().upper())
    if not sharing:
        return None
    return LongKeys(await takes_long_keys(device), tuple(map(tuple, sharing.values())))


async def match_keys(
    network: Network, device: Device, records: Sequence[tuple[DomainRecord, bytes | None]]
) -> tuple[KeyMatch, ...]:
    """`records` are the domain entries, each with its key if reading it revealed that."""
    if device.facts.has_long_key:
        return await _match_long_key(network, device, [record for record, _ in records])
    matches = []
    for index, (record, key) in enumerate(records):
        if (entry := record.entry) and entry.id in network.keys:
            held = key or await find_key(device, index, entry)
            matches.append(match(network, device, entry, held))
        else:
            matches.append(KeyMatch.UNDECLARED)
    return tuple(matches)


def match(network: Network, device: Device, entry: DomainEntry, held: bytes) -> KeyMatch:
    """For an entry of a domain that has a `key`."""
    key, previous = network.keys[entry.id], network.previous_keys.get(entry.id)
    if held == key:
        return KeyMatch.CURRENT
    if held == fitted(key, long=is_long(held)):
        return KeyMatch.EXTENDED if is_long(held) else KeyMatch.HALF
    if held == previous:
        return KeyMatch.EXTENDED if held.startswith(key) else KeyMatch.PREVIOUS
    if previous and held == fitted(previous, long=is_long(held)):
        return KeyMatch.PREVIOUS_EXTENDED if is_long(held) else KeyMatch.PREVIOUS_HALF
    access = device.access
    is_pieced = access.can_find(held) if is_long(held) else held in access.pieced_keys
    return KeyMatch.UNFINISHED if is_pieced else KeyMatch.OTHER


async def _match_long_key(
    network: Network, device: Device, records: Sequence[DomainRecord]
) -> tuple[KeyMatch, ...]:
    first = records[0]
    is_comparable = network.keys and has_long_key(first.data)
    held = await find_key(device, 0, first.entry) if is_comparable else b""
    is_ours = device.access.can_find(held)

    async def of(index: int, record: DomainRecord) -> KeyMatch:
        if (entry := record.entry) is None:
            return KeyMatch.UNDECLARED
        key = network.keys.get(entry.id)
        if not is_ours:
            if key and is_long(key):
                return KeyMatch.OTHER
            return KeyMatch.LONG_ALIKE if key and held.startswith(key) else KeyMatch.LONG
        if key is None:
            return KeyMatch.UNDECLARED
        # LON Stack EX keeps a flag and a copy of the key in each entry.
        if not has_long_key(record.data):
            return KeyMatch.UNFINISHED
        if index and await find_key(device, index, entry) != held:
            return KeyMatch.UNFINISHED
        verdict = match(network, device, entry, held)
        is_padded = record.data[_ID_FIELD] != encode_domain(entry)[_ID_FIELD]
        return KeyMatch.PADDED if is_padded and verdict is KeyMatch.CURRENT else verdict

    return tuple([await of(index, record) for index, record in enumerate(records)])
