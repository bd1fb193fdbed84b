"""The commands that reach a node's domain table and keys: one class for each command set.

`entry` is always the 9 bytes before the key. The caller sends a command, and reads it back.
"""

from dataclasses import dataclass
from typing import Any

from lonform.errors import Malformed
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.ecs_lock import either_way, next_in_use
from lonform.lon.wire import ecs, expanded
from lonform.lon.wire.management import LeaveDomain, QueryDomain, UpdateDomain, UpdateKey
from lonform.lon.wire.request import Request
from lonform.lon.wire.structures import DomainRecord
from lonform.lon.wire.tables import KEY_LENGTH, encode_domain

_DOMAIN = ecs.Resource.DOMAIN
_UNUSED = encode_domain(None)


@dataclass(frozen=True)
class ClassicDomains:
    """Appendix B's commands, and the expanded ones. A long key has a half in each entry."""

    device: Device

    async def query(self, index: int) -> DomainRecord:
        """With the key, which crosses the wire in clear."""
        return await self.device.call(QueryDomain(index))

    async def query_keyless(self, index: int) -> bytes:
        """Raises Refused if the node lacks the command."""
        return await self.device.call(expanded.QueryDomainWithoutKey(index))

    async def query_long_key(self, index: int) -> bytes:
        """All 12 bytes, in clear."""
        return (await self.device.call(expanded.QueryLongKey())).data

    def join(self, index: int, entry: bytes, key: bytes) -> Request[Any]:
        return UpdateDomain(index, entry + key)

    def join_keyless(self, index: int, entry: bytes) -> Request[Any]:
        return expanded.UpdateDomainWithoutKey(index, entry)

    def leave(self, index: int) -> Request[Any]:
        return LeaveDomain(index)

    def add_to_key(self, index: int, increment: bytes) -> Request[Any]:
        """An increment of 12 bytes is for a long key, and changes it in both entries."""
        if len(increment) == KEY_LENGTH:
            return UpdateKey(index, increment)
        return expanded.UpdateLongKey(1, increment)


class EcsDomains(ClassicDomains):
    """For a locked node: each write would lock any other. Every entry has a whole key of its own.

    An unused entry cannot be read, and neither can its key, which is given as zeros.
    """

    async def query(self, index: int) -> DomainRecord:
        data = await self._entry(ecs.EnumerateResource.at(_DOMAIN, index), len(_UNUSED))
        return DomainRecord(data or _UNUSED)

    async def query_keyless(self, index: int) -> bytes:
        unused = _UNUSED[:-KEY_LENGTH]
        request = ecs.EnumerateDomainWithoutKey.at(_DOMAIN, index)
        return await self._entry(request, len(unused)) or unused

    async def query_long_key(self, index: int) -> bytes:
        data = await self._entry(ecs.EnumerateLongKey.at(_DOMAIN, index), 1 + 2 * KEY_LENGTH)
        return data[1:] if data else bytes(2 * KEY_LENGTH)

    def join(self, index: int, entry: bytes, key: bytes) -> Request[Any]:
        return ecs.UpdateResource.at(_DOMAIN, index, entry + key)

    def join_keyless(self, index: int, entry: bytes, key_of: int | None = None) -> Request[Any]:
        """The entry keeps its key, or takes that of entry `key_of`."""
        source = index if key_of is None else key_of
        return ecs.JoinDomainWithoutKey.at(_DOMAIN, index, source.to_bytes(2) + entry)

    def leave(self, index: int) -> Request[Any]:
        """It zeroes the key. Unlike Leave Domain, it never changes the node's state."""
        return ecs.InitializeResource.at(_DOMAIN, index, index.to_bytes(2))

    def add_to_key(self, index: int, increment: bytes) -> Request[Any]:
        """The increment has the key's length, and changes that one entry."""
        command = ecs.SetDomainKey if len(increment) == KEY_LENGTH else ecs.SetLongDomainKey
        return command.at(_DOMAIN, index, bytes([ecs.ADD_TO_KEY]) + increment)

    async def _entry(self, request: ecs.ExtendedCommand, length: int) -> bytes | None:
        listed = await next_in_use(self.device, request)
        if listed is None or listed.slot != int.from_bytes(request.data):
            return None
        if len(listed.data) != length:
            raise Malformed(f"{len(listed.data)} bytes are not a valid entry of {request.title()}")
        return listed.data


def domains_of(device: Device) -> ClassicDomains:
    """By what is known of its lock."""
    return (EcsDomains if device.facts.ecs_locked else ClassicDomains)(device)


async def query_with_key(device: Device, index: int) -> DomainRecord:
    """Also of a device that is not yet known to be locked."""
    return await either_way(device, lambda: domains_of(device).query(index))
