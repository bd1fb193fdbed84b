"""Asks a device what it is: its read-only structure, and its self-identification."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from lonform.errors import Refused
from lonform.lon.device import self_identification as si
from lonform.lon.device.documentation import contradiction
from lonform.lon.device.interface import Interface, NetworkVariable, undefined_nv
from lonform.lon.procedures.access import WrongKey
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.memory import LONGEST_READ, read_in_pieces, read_memory
from lonform.lon.wire import ecs
from lonform.lon.wire.expanded import QueryExpandedNv
from lonform.lon.wire.management import Memory, QuerySnvt
from lonform.lon.wire.structures import (
    HOST_BASED_POINTER,
    READ_ONLY_LENGTH,
    ReadOnlyData,
    Status,
    decode_read_only,
)
from lonform.lon.wire.tables import CLASSIC_ADDRESS_ENTRIES, NodeState

_WITH_ALIAS_COUNT, _WITH_FULL_COUNTS = 0x26, 0x2B
_SI_POINTER = slice(0x0B, 0x0D)
_TOTAL_ADDRESS_ENTRIES_OFFSET = 0x2E
_SERIES_6000 = range(36, 40)
_CHANGEABLE_INTERFACE = 0x80  # in a standard program ID's usage byte
_LONGEST_TEXT = 1024


@dataclass
class Description:
    """What all devices with one static interface have in common."""

    by_trailer: dict[bytes, si.SelfIdentification] = field(default_factory=dict)
    trailer_offset: int = 0
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)


# By the read-only structure, and the start of the self-identification, which has its length.
Descriptions = dict[tuple[ReadOnlyData, bytes], Description]


class Expected(NamedTuple):
    """The interface that the manifest gives a node."""

    interface: Interface
    is_makers: bool  # from an XIF file, which says all that self-identification could


async def read_identity(device: Device, status: Status) -> ReadOnlyData:
    """No further than this firmware's structure goes: other data follows it."""
    data = await read_memory(device, Memory.READ_ONLY, 0, LONGEST_READ)
    if int.from_bytes(data[_SI_POINTER]) == HOST_BASED_POINTER:
        length = _WITH_ALIAS_COUNT
    elif status.firmware_version >= 16:
        length = _WITH_FULL_COUNTS
    else:
        length = _WITH_ALIAS_COUNT if status.firmware_version >= 6 else READ_ONLY_LENGTH
    data += await read_memory(device, Memory.READ_ONLY, len(data), length - len(data))
    return decode_read_only(data)


async def read_interface(
    device: Device, identity: ReadOnlyData, expected: Expected | None, known: Descriptions
) -> Interface:
    """The device's own table sizes, with the NVs of `expected` if it has that interface."""
    if expected is None or expected.interface.program_id != identity.program_id:
        return await _described(device, identity, known)
    declared = expected.interface
    if expected.is_makers and _confirms_sizes(identity, declared):
        return await _interface(device, identity, _as_self_identification(declared))
    found = await _described(device, identity, known)
    is_mistyped = not expected.is_makers and contradiction(declared.nvs, found.nvs)
    if len(declared.nvs) != len(found.nvs) or is_mistyped:
        return found
    return replace(
        found, nvs=declared.nvs, documentation=found.documentation or declared.documentation
    )


def _confirms_sizes(identity: ReadOnlyData, declared: Interface) -> bool:
    """Only a Neuron chip's own counts are reliable. No table entry may go unread."""
    if identity.host_based or identity.has_capabilities:
        return False
    return (identity.nv_count, identity.aliases) == (len(declared.nvs), declared.aliases)


def _as_self_identification(interface: Interface) -> si.SelfIdentification:
    return si.SelfIdentification(
        0,
        len(interface.nvs),
        interface.message_tags,
        interface.aliases,
        interface.relaxed_binding,
        nvs=interface.nvs,
        documentation=interface.documentation,
    )


async def _described(device: Device, identity: ReadOnlyData, known: Descriptions) -> Interface:
    if not identity.si_pointer:
        nvs = tuple(NetworkVariable(index, "", False) for index in range(identity.nv_count))
        nameless = si.SelfIdentification(0, len(nvs), identity.message_tags, nvs=nvs)
        return await _interface(device, identity, nameless)
    start = await _read_block(device, identity, 0, si.HEADER_LENGTH)
    description = Description()
    if si.decode_header(start).version < 2 and _is_static(identity.program_id):
        shared = identity._replace(neuron_id=b"", state=NodeState.CONFIGURED)
        description = known.setdefault((shared, start), description)
    async with description.lock:
        block = await _recall_or_read(device, identity, start, description)
    return await _interface(device, identity, block)


async def _recall_or_read(
    device: Device, identity: ReadOnlyData, start: bytes, description: Description
) -> si.SelfIdentification:
    """Makers do reuse a program ID with other table sizes, which a host has in its trailer."""
    length = si.decode_header(start).length
    if description.by_trailer:
        trailer = await _read_block(device, identity, description.trailer_offset, length)
        if trailer in description.by_trailer:
            return description.by_trailer[trailer]
    data = start + await _read_block(device, identity, len(start), length)
    block = si.decode_self_identification(data)
    if block.version == 2:
        return await _ask_one_by_one(device, block)
    if not description.by_trailer:
        description.trailer_offset = 0 if identity.host_based else length
    description.by_trailer[data[description.trailer_offset :]] = block
    return block


def _is_static(program_id: bytes) -> bool:
    """A standard program ID promises one interface, unless it says that it may change."""
    return program_id[0] >= 0x80 and not program_id[5] & _CHANGEABLE_INTERFACE


async def _read_block(device: Device, identity: ReadOnlyData, start: int, end: int) -> bytes:
    if not identity.host_based:
        return await read_memory(device, Memory.ABSOLUTE, identity.si_pointer + start, end - start)
    return await read_in_pieces(device, QuerySnvt, start, end)


async def _ask_one_by_one(device: Device, block: si.SelfIdentification) -> si.SelfIdentification:
    nvs = [await _ask_for_nv(device, index) for index in range(block.nvs_to_query)]
    nvs += map(undefined_nv, range(len(nvs), block.nv_count))
    text = await _read_text(
        lambda at, count: device.call(ecs.QueryNodeText(at, count)), block.documentation_length
    )
    return replace(block, nvs=tuple(nvs), documentation=text)


async def _ask_for_nv(device: Device, index: int) -> NetworkVariable:
    try:
        data = await device.call(ecs.QueryNvDescriptor(index))
    except WrongKey:
        raise
    except Refused:
        return undefined_nv(index)
    descriptor = si.decode_nv_descriptor(index, data)
    name = await device.call(ecs.QueryNvName(index)) if descriptor.needs_name else b""
    length = _LONGEST_TEXT if descriptor.needs_documentation else 0
    text = await _read_text(partial(_nv_text, device, index), length)
    return descriptor.completed(name, text)


async def _nv_text(device: Device, index: int, offset: int, count: int) -> bytes:
    return await device.call(ecs.QueryNvText(index, offset, count))


async def _read_text(read: Callable[[int, int], Awaitable[bytes]], longest: int) -> bytes:
    text = b""
    while len(text) < longest:
        count = min(LONGEST_READ, longest - len(text))
        part = await read(len(text), count)
        text += part
        if len(part) < count or b"\0" in part:
            break
    return text.partition(b"\0")[0]


async def _interface(
    device: Device, identity: ReadOnlyData, block: si.SelfIdentification
) -> Interface:
    return Interface(
        identity.program_id,
        block.nvs,
        domains=identity.domains,
        address_entries=identity.address_entries,
        extended_address_entries=await _extended_address_entries(device, identity, block),
        aliases=block.aliases if identity.host_based else identity.aliases or block.aliases,
        message_tags=block.message_tags,
        relaxed_binding=block.relaxed_binding,
        host_based=identity.host_based,
        documentation=block.documentation,
    )


async def _extended_address_entries(
    device: Device, identity: ReadOnlyData, block: si.SelfIdentification
) -> int:
    """0 unless the table is larger than the classic one, and NVs can point into the rest."""
    if identity.address_entries < CLASSIC_ADDRESS_ENTRIES or not block.nvs:
        return 0
    try:
        total = await _total_address_entries(device, identity, block)
        if total <= CLASSIC_ADDRESS_ENTRIES:
            return 0
        await device.call(QueryExpandedNv(0))
    except WrongKey:
        raise
    except Refused:
        return 0
    return min(total, 0xFF)


async def _total_address_entries(
    device: Device, identity: ReadOnlyData, block: si.SelfIdentification
) -> int:
    capabilities = block.capabilities
    if capabilities is None and identity.has_capabilities and block.version:
        query = ecs.QueryCapabilities(si.CAPABILITY_OFFSETS[block.version], 18)
        capabilities = si.decode_capabilities(await device.call(query))
    if capabilities:
        return capabilities.extended_address_entries or capabilities.address_entries
    if identity.model in _SERIES_6000:
        return (await read_memory(device, Memory.READ_ONLY, _TOTAL_ADDRESS_ENTRIES_OFFSET, 1))[0]
    return 0
