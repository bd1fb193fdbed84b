"""A node's address, NV and alias tables, by the commands that reach all of their entries.

A write carries over the bits of the old entry that lonform does not manage.
"""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass

from lonform.errors import Refused
from lonform.lon.device.platforms import DX_MODELS, EX_MODELS
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.ecs_lock import either_way, if_supported, next_in_use
from lonform.lon.wire import ecs, ecs_entries, expanded
from lonform.lon.wire.ecs_entries import REACH_WITHOUT_ECS, is_enumerated, needs_ecs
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
    unbound_selector,
)

_NVS = ecs.Resource.NV_CONFIGURATION
_UNUSED_ROW = ecs_entries.dump_address(UNUSED_ADDRESS)


@dataclass(frozen=True)
class ClassicTables:
    """Appendix B's commands. An NV can point at the first 15 address entries only."""

    device: Device
    nv_count: int = 0  # the aliases are numbered on from there

    async def read_addresses(self, first: int, size: int) -> list[bytes]:
        """The rows from `first` on, as `RawTables` holds them."""
        reach = range(first, min(size, REACH_WITHOUT_ECS))
        rows = [await self._read_address(index) for index in reach]
        return rows + [_UNUSED_ROW] * (size - first - len(rows))

    async def read_nvs(self, as_made: Mapping[int, NvEntry]) -> dict[int, tuple[NvEntry, bytes]]:
        """The NVs at these indexes. `as_made` stands for an entry that no command can read."""
        return {index: await self.query_nv(index) for index in as_made}

    async def read_aliases(self, count: int) -> list[tuple[AliasEntry | None, bytes]]:
        return [await self.query_alias(index) for index in range(count)]

    async def query_address(self, index: int) -> AddressEntry:
        return decode_address(await self._read_address(index))

    async def query_nv(self, index: int) -> tuple[NvEntry, bytes]:
        """The entry, and its classic bytes."""
        data = await self.device.call(QueryNvConfig(index))
        return decode_nv(data), data

    async def query_alias(self, index: int) -> tuple[AliasEntry | None, bytes]:
        data = await self.device.call(QueryNvConfig(self.nv_count + index))
        return decode_alias(data), data

    async def update_address(self, index: int, entry: AddressEntry) -> None:
        _require_classic(entry, index)
        data = encode_address_over(entry, self.device.facts.rows.get(("addresses", index)))

        async def holds() -> bool:
            return await self.query_address(index) == decode_address(data)

        await self.device.write(UpdateAddress(index, data), holds, _differs("address", index))

    async def update_nv(self, index: int, entry: NvEntry) -> None:
        async def holds() -> bool:
            found, _ = await self.query_nv(index)
            return _meaning(found) == _meaning(entry)

        _require_classic(entry, index)
        command = await self._nv_command(index, entry)
        await self.device.write(command, holds, _differs("NV", index))

    async def update_alias(self, index: int, entry: AliasEntry | None) -> None:
        async def holds() -> bool:
            found, _ = await self.query_alias(index)
            return _alias_meaning(found) == _alias_meaning(entry)

        _require_classic(entry, index)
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

    async def _read_address(self, index: int) -> bytes:
        row = await self.device.call(QueryAddress(index))
        self.device.facts.rows["addresses", index] = row
        return row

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


class EcsTables(ClassicTables):
    """The extended command set, for a locked node: each write would lock any other.

    An enumeration lists only the entries in use. An NV that it skips is read by the expanded
    query, which a locked node still answers. That cuts an address index to 8 bits and has no ECS
    fields, so it is never asked for a bound one.
    """

    async def read_addresses(self, first: int, size: int) -> list[bytes]:
        rows = await self._enumerate(ecs.Resource.ADDRESS, first, size)
        return [
            ecs_entries.dump_address(ecs_entries.decode_address(row)) if row else _UNUSED_ROW
            for row in map(rows.get, range(first, size))
        ]

    async def read_nvs(self, as_made: Mapping[int, NvEntry]) -> dict[int, tuple[NvEntry, bytes]]:
        rows = await self._enumerate(_NVS, 0, max(as_made, default=-1) + 1)
        return {i: await self._nv(i, rows.get(i), made) for i, made in as_made.items()}

    async def read_aliases(self, count: int) -> list[tuple[AliasEntry | None, bytes]]:
        rows = await self._enumerate(ecs.Resource.ALIAS, 0, count)
        return [_alias(rows.get(index)) for index in range(count)]

    async def query_address(self, index: int) -> AddressEntry:
        row = await self._entry(ecs.Resource.ADDRESS, index)
        return ecs_entries.decode_address(row) if row else UNUSED_ADDRESS

    async def query_nv(self, index: int) -> tuple[NvEntry, bytes]:
        unbound_input = NvEntry(unbound_selector(index), False)
        return await self._nv(index, await self._entry(_NVS, index), unbound_input)

    async def query_alias(self, index: int) -> tuple[AliasEntry | None, bytes]:
        return _alias(await self._entry(ecs.Resource.ALIAS, index))

    async def update_address(self, index: int, entry: AddressEntry) -> None:
        async def holds() -> bool:
            return await self.query_address(index) == entry

        data = ecs_entries.encode_address(entry, self._last_read(ecs.Resource.ADDRESS, index))
        await self._write(
            ecs.Resource.ADDRESS, index, data if entry.kind else None, holds, "address"
        )

    async def update_nv(self, index: int, entry: NvEntry) -> None:
        async def holds() -> bool:
            row = await self._entry(_NVS, index)
            if not (row or is_enumerated(entry)):  # a stack need not store the flags of such a one
                found, _ = await self._nv(index, None, entry)
                return (found.selector, found.turnaround) == (entry.selector, entry.turnaround)
            return row is not None and _meaning(ecs_entries.decode_nv(row)) == _meaning(entry)

        data = ecs_entries.encode_nv(entry, self._last_read(_NVS, index))
        await self._write(_NVS, index, data, holds, "NV")

    async def update_alias(self, index: int, entry: AliasEntry | None) -> None:
        async def holds() -> bool:
            found, _ = await self.query_alias(index)
            return _alias_meaning(found) == _alias_meaning(entry)

        data = entry and ecs_entries.encode_alias(entry, self._last_read(ecs.Resource.ALIAS, index))
        await self._write(ecs.Resource.ALIAS, index, data, holds, "alias")

    async def _write(
        self,
        resource: ecs.Resource,
        index: int,
        data: bytes | None,
        holds: Callable[[], Awaitable[bool]],
        name: str,
    ) -> None:
        """Without data, it clears the entry."""
        command: ecs.ExtendedCommand = ecs.InitializeResource.at(resource, index, index.to_bytes(2))
        if data:
            command = ecs.UpdateResource.at(resource, index, data)
        self.device.facts.answers.forget_enumerated(resource, index)
        await self.device.write(command, holds, _differs(name, index))

    async def _nv(self, index: int, row: bytes | None, as_made: NvEntry) -> tuple[NvEntry, bytes]:
        entry = as_made
        if row:
            entry = ecs_entries.decode_nv(row)
        elif data := await if_supported(self.device, expanded.QueryExpandedNv(index)):
            entry = decode_nv(data)._replace(address=None)
        return entry, ecs_entries.dump_nv(entry)

    async def _entry(self, resource: ecs.Resource, index: int) -> bytes | None:
        return (await self._enumerate(resource, index, index + 1)).get(index)

    async def _enumerate(self, resource: ecs.Resource, first: int, end: int) -> dict[int, bytes]:
        """The entries in use, by index."""
        rows: dict[int, bytes] = {}
        while first < end:
            listed = await next_in_use(self.device, ecs.EnumerateResource.at(resource, first))
            if listed is None or listed.slot >= end:
                break
            rows[listed.slot] = self.device.facts.rows[resource.name, listed.slot] = listed.data
            first = listed.slot + 1
        return rows

    def _last_read(self, resource: ecs.Resource, index: int) -> bytes | None:
        return self.device.facts.rows.get((resource.name, index))


def tables_of(device: Device, nv_count: int = 0, *, is_wide: bool = False) -> ClassicTables:
    """By what is known of its lock."""
    if device.facts.ecs_locked:
        return EcsTables(device, nv_count)
    return (ExpandedTables if is_wide else ClassicTables)(device, nv_count)


async def read_addresses(device: Device, size: int, first: int = 0) -> list[bytes]:
    """Also of a device that is not yet known to be locked."""
    return await either_way(device, lambda: tables_of(device).read_addresses(first, size))


async def query_nv(device: Device, index: int) -> NvEntry:
    """Also of a device that is not yet known to be locked."""
    entry, _ = await either_way(device, lambda: tables_of(device).query_nv(index))
    return entry


def _require_classic(entry: AddressEntry | NvEntry | AliasEntry | None, index: int) -> None:
    """The other commands would cut such an entry short, or fail to reach it."""
    if needs_ecs(entry, index):
        raise Refused(
            "the entry needs the extended command set, and it is not locked", "Plan again."
        )


def _alias(row: bytes | None) -> tuple[AliasEntry | None, bytes]:
    entry = ecs_entries.decode_alias(row) if row else None
    return entry, ecs_entries.dump_alias(entry)


def _alias_meaning(entry: AliasEntry | None) -> AliasEntry | None:
    return entry and entry._replace(nv=_meaning(entry.nv))


def _meaning(entry: NvEntry) -> NvEntry:
    """An input has no service, and some stacks do not store one."""
    return entry if entry.output else entry._replace(service=Service.ACKNOWLEDGED)


def _differs(table: str, index: int) -> str:
    return f"{table} entry {index} does not read back as written"
