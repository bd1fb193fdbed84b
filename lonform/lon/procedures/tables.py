"""A node's address, NV and alias tables, by the commands that reach all of their entries.

A write carries over the bits of the old entry that lonform does not manage.
"""

from dataclasses import dataclass

from lonform.lon.device.platforms import DX_MODELS, EX_MODELS
from lonform.lon.procedures.device import Device
from lonform.lon.wire import expanded
from lonform.lon.wire.management import QueryAddress, QueryNvConfig, UpdateAddress, UpdateNvConfig
from lonform.lon.wire.request import Command
from lonform.lon.wire.tables import (
    NO_ADDRESS,
    UNUSED_ADDRESS,
    AddressEntry,
    AliasEntry,
    NvEntry,
    Service,
    decode_address,
    decode_alias,
    decode_nv,
    encode_address_over,
    encode_alias,
    encode_nv,
    nv_flags,
)


@dataclass(frozen=True)
class ClassicTables:
    """Appendix B's commands. An NV can point at the first 15 address entries only."""

    device: Device
    nv_count: int = 0  # the aliases are numbered on from there

    async def query_address(self, index: int) -> AddressEntry:
        return decode_address(await read_address(self.device, index))

    async def query_nv(self, index: int) -> tuple[NvEntry, bytes]:
        """The entry, and its classic bytes."""
        data = await self.device.call(QueryNvConfig(index))
        return decode_nv(data), data

    async def query_alias(self, index: int) -> tuple[AliasEntry | None, bytes]:
        data = await self.device.call(QueryNvConfig(self.nv_count + index))
        return decode_alias(data), data

    async def update_address(self, index: int, entry: AddressEntry) -> None:
        data = encode_address_over(entry, self.device.facts.rows.get(("addresses", index)))

        async def holds() -> bool:
            return await self.query_address(index) == decode_address(data)

        await self.device.write(UpdateAddress(index, data), holds, _differs("address", index))

    async def update_nv(self, index: int, entry: NvEntry) -> None:
        async def holds() -> bool:
            found, _ = await self.query_nv(index)
            return _meaning(found) == _meaning(entry)

        command = await self._nv_command(index, entry)
        await self.device.write(command, holds, _differs("NV", index))

    async def update_alias(self, index: int, entry: AliasEntry | None) -> None:
        async def holds() -> bool:
            found, _ = await self.query_alias(index)
            if found is None or entry is None:
                return found is entry
            return (found.primary, _meaning(found.nv)) == (entry.primary, _meaning(entry.nv))

        command = await self._alias_command(index, entry)
        await self.device.write(command, holds, _differs("alias", index))

    async def _nv_command(self, index: int, entry: NvEntry) -> Command:
        if self._runs_dx and await self._expanded.nv_flags(index):
            return await self._expanded._nv_command(index, entry)
        return UpdateNvConfig(index, encode_nv(entry))

    async def _alias_command(self, index: int, entry: AliasEntry | None) -> Command:
        if self._runs_dx and await self._expanded.alias_flags(index, entry):
            return await self._expanded._alias_command(index, entry)
        return UpdateNvConfig(self.nv_count + index, encode_alias(entry))

    @property
    def _runs_dx(self) -> bool:
        """Its entries always have the fourth byte, and a classic write clears it."""
        return self._model in DX_MODELS

    @property
    def _model(self) -> int | None:
        status = self.device.facts.status
        return status.model if status else None

    @property
    def _expanded(self) -> "ExpandedTables":
        return ExpandedTables(self.device, self.nv_count)


class ExpandedTables(ClassicTables):
    """The expanded commands, for a node with more than 15 address entries."""

    async def query_nv(self, index: int) -> tuple[NvEntry, bytes]:
        entry = decode_nv(await self._row("nvs", index, anew=True), self._has_entry_15)
        return entry, encode_nv(entry)

    async def query_alias(self, index: int) -> tuple[AliasEntry | None, bytes]:
        data = await self._row("aliases", index, anew=True)
        entry = expanded.decode_expanded_alias(data, self._has_entry_15)
        return entry, encode_alias(entry)

    async def nv_flags(self, index: int) -> int:
        return nv_flags(await self._row("nvs", index))

    async def alias_flags(self, index: int, entry: AliasEntry | None) -> int:
        """Those of the alias that is there, if the new one is for the same NV."""
        if entry is None:
            return 0
        data = await self._row("aliases", index)
        old = expanded.decode_expanded_alias(data)
        return nv_flags(data) if old and old.primary == entry.primary else 0

    async def _nv_command(self, index: int, entry: NvEntry) -> Command:
        data = encode_nv(entry, wide_address_index=True, flags=await self.nv_flags(index))
        return expanded.UpdateExpandedNv(index, data)

    async def _alias_command(self, index: int, entry: AliasEntry | None) -> Command:
        is_short = len(await self._row("aliases", index)) == expanded.SHORT_ALIAS_LENGTH
        flags = await self.alias_flags(index, entry)
        data = expanded.encode_expanded_alias(entry, is_short=is_short, flags=flags)
        return expanded.UpdateExpandedAlias(index, data)

    async def _row(self, table: str, index: int, *, anew: bool = False) -> bytes:
        rows = self.device.facts.rows
        if anew or (table, index) not in rows:
            query = expanded.QueryExpandedNv if table == "nvs" else expanded.QueryExpandedAlias
            rows[table, index] = await self.device.call(query(index))
        return rows[table, index]

    @property
    def _has_entry_15(self) -> bool:
        """The host stacks send through that entry. DX stores a classic "no address" as its index,
        which does no harm while the entry is unused.
        """
        row = self.device.facts.rows.get(("addresses", NO_ADDRESS))
        is_host = self._model in (*EX_MODELS, *DX_MODELS)
        return is_host and row is not None and decode_address(row) != UNUSED_ADDRESS


async def read_address(device: Device, index: int) -> bytes:
    row = device.facts.rows["addresses", index] = await device.call(QueryAddress(index))
    return row


def tables_of(device: Device, nv_count: int = 0, *, is_wide: bool = False) -> ClassicTables:
    return (ExpandedTables if is_wide else ClassicTables)(device, nv_count)


def _meaning(entry: NvEntry) -> NvEntry:
    """An input has no service, and some stacks do not store one."""
    return entry if entry.output else entry._replace(service=Service.ACKNOWLEDGED)


def _differs(table: str, index: int) -> str:
    return f"{table} entry {index} does not read back as written"
