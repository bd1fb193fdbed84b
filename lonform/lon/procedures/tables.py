"""A node's address, NV and alias tables, by the commands that reach all of their entries."""

from dataclasses import dataclass

from lonform.lon.procedures.device import Device
from lonform.lon.wire import expanded
from lonform.lon.wire.management import QueryAddress, QueryNvConfig, UpdateAddress, UpdateNvConfig
from lonform.lon.wire.request import Command
from lonform.lon.wire.tables import (
    AddressEntry,
    AliasEntry,
    NvEntry,
    Service,
    decode_address,
    decode_alias,
    decode_nv,
    encode_address,
    encode_alias,
    encode_nv,
)


@dataclass(frozen=True)
class ClassicTables:
    """Appendix B's commands. An NV can point at the first 15 address entries only."""

    device: Device
    nv_count: int = 0  # the aliases are numbered on from there

    async def query_address(self, index: int) -> AddressEntry:
        return decode_address(await self.device.call(QueryAddress(index)))

    async def query_nv(self, index: int) -> tuple[NvEntry, bytes]:
        """The entry, and its classic bytes."""
        data = await self.device.call(QueryNvConfig(index))
        return decode_nv(data), data

    async def query_alias(self, index: int) -> tuple[AliasEntry | None, bytes]:
        data = await self.device.call(QueryNvConfig(self.nv_count + index))
        return decode_alias(data), data

    async def update_address(self, index: int, entry: AddressEntry) -> None:
        data = encode_address(entry)

        async def holds() -> bool:
            return await self.query_address(index) == decode_address(data)

        await self.device.write(UpdateAddress(index, data), holds, _differs("address", index))

    async def update_nv(self, index: int, entry: NvEntry) -> None:
        async def holds() -> bool:
            found, _ = await self.query_nv(index)
            return _meaning(found) == _meaning(entry)

        await self.device.write(self._nv_command(index, entry), holds, _differs("NV", index))

    async def update_alias(self, index: int, entry: AliasEntry | None) -> None:
        async def holds() -> bool:
            found, _ = await self.query_alias(index)
            if found is None or entry is None:
                return found is entry
            return (found.primary, _meaning(found.nv)) == (entry.primary, _meaning(entry.nv))

        await self.device.write(self._alias_command(index, entry), holds, _differs("alias", index))

    def _nv_command(self, index: int, entry: NvEntry) -> Command:
        return UpdateNvConfig(index, encode_nv(entry))

    def _alias_command(self, index: int, entry: AliasEntry | None) -> Command:
        return UpdateNvConfig(self.nv_count + index, encode_alias(entry))


class ExpandedTables(ClassicTables):
    """The expanded commands, for a node with more than 15 address entries."""

    async def query_nv(self, index: int) -> tuple[NvEntry, bytes]:
        entry = decode_nv(await self.device.call(expanded.QueryExpandedNv(index)))
        return entry, encode_nv(entry)

    async def query_alias(self, index: int) -> tuple[AliasEntry | None, bytes]:
        data = await self.device.call(expanded.QueryExpandedAlias(index))
        entry = expanded.decode_expanded_alias(data)
        return entry, encode_alias(entry)

    def _nv_command(self, index: int, entry: NvEntry) -> Command:
        return expanded.UpdateExpandedNv(index, encode_nv(entry, wide_address_index=True))

    def _alias_command(self, index: int, entry: AliasEntry | None) -> Command:
        return expanded.UpdateExpandedAlias(index, expanded.encode_expanded_alias(entry))


def tables_of(device: Device, nv_count: int = 0, *, is_wide: bool = False) -> ClassicTables:
    return (ExpandedTables if is_wide else ClassicTables)(device, nv_count)


def _meaning(entry: NvEntry) -> NvEntry:
    """An input has no service, and some stacks do not store one."""
    return entry if entry.output else entry._replace(service=Service.ACKNOWLEDGED)


def _differs(table: str, index: int) -> str:
    return f"{table} entry {index} does not read back as written"
