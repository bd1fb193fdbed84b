"""Address, NV and alias entries. A node with over 15 addresses needs `wide_address_index`."""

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


async def query_address(device: Device, index: int) -> AddressEntry:
    return decode_address(await device.call(QueryAddress(index)))


async def query_nv(device: Device, index: int, *, wide_address_index: bool = False) -> NvEntry:
    query = expanded.QueryExpandedNv(index) if wide_address_index else QueryNvConfig(index)
    return decode_nv(await device.call(query))


async def query_alias(
    device: Device, index: int, *, nv_count: int, wide_address_index: bool = False
) -> AliasEntry | None:
    if wide_address_index:
        return expanded.decode_expanded_alias(await device.call(expanded.QueryExpandedAlias(index)))
    return decode_alias(await device.call(QueryNvConfig(nv_count + index)))


async def update_address(device: Device, index: int, entry: AddressEntry) -> None:
    data = encode_address(entry)

    async def holds() -> bool:
        return await query_address(device, index) == decode_address(data)

    await device.write(UpdateAddress(index, data), holds, _differs("address", index))


async def update_nv(
    device: Device, index: int, entry: NvEntry, *, wide_address_index: bool = False
) -> None:
    async def holds() -> bool:
        return _meaning(
            await query_nv(device, index, wide_address_index=wide_address_index)
        ) == _meaning(entry)

    data = encode_nv(entry, wide_address_index=wide_address_index)
    command = (
        expanded.UpdateExpandedNv(index, data)
        if wide_address_index
        else UpdateNvConfig(index, data)
    )
    await device.write(command, holds, _differs("NV", index))


async def update_alias(
    device: Device,
    index: int,
    entry: AliasEntry | None,
    *,
    nv_count: int,
    wide_address_index: bool = False,
) -> None:
    async def holds() -> bool:
        found = await query_alias(
            device, index, nv_count=nv_count, wide_address_index=wide_address_index
        )
        if found is None or entry is None:
            return found is entry
        return (found.primary, _meaning(found.nv)) == (entry.primary, _meaning(entry.nv))

    command: Command = UpdateNvConfig(nv_count + index, encode_alias(entry))
    if wide_address_index:
        command = expanded.UpdateExpandedAlias(index, expanded.encode_expanded_alias(entry))
    await device.write(command, holds, _differs("alias", index))


def _meaning(entry: NvEntry) -> NvEntry:
    """An input has no service, and some stacks do not store one."""
    return entry if entry.output else entry._replace(service=Service.ACKNOWLEDGED)


def _differs(table: str, index: int) -> str:
    return f"{table} entry {index} does not read back as written"
