"""Reads a device's self-identification, and spares the bus where many devices have the same.

The block is often longer than all the tables. So only the first device of a kind is read whole. A
further one *borrows* that block if a sample agrees: every NV's type and flags, a host's table
sizes, and the name of each NV that is bound. Makers do reorder NVs under one program ID, so a
borrowed block is confirmed whole before a plan writes to its device. A device with room for dynamic
NVs neither lends nor borrows.
"""

import asyncio
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from lonform.errors import Refused
from lonform.lon.device import self_identification as si
from lonform.lon.procedures.access import WrongKey
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.memory import LONGEST_READ, read_in_pieces, read_memory
from lonform.lon.procedures.nv_descriptors import ask_one_by_one
from lonform.lon.wire.management import Memory, QuerySnvt
from lonform.lon.wire.structures import ReadOnlyData
from lonform.lon.wire.tables import NodeState

_CHANGEABLE_INTERFACE = 0x80  # in a standard program ID's usage byte


class _Block(NamedTuple):
    data: bytes
    decoded: si.SelfIdentification


@dataclass
class _Kind:
    """Devices with one read-only structure and one header, which has the block's length."""

    identity: ReadOnlyData
    blocks: list[_Block] = field(default_factory=list)
    owners: dict[bytes, _Block] = field(default_factory=dict)  # read whole, by Neuron ID
    borrowers: dict[bytes, _Block] = field(default_factory=dict)
    # By the seconds that a frame takes to get to the device that is read.
    first_reads: dict[float, asyncio.Lock] = field(default_factory=dict)


Descriptions = dict[tuple[ReadOnlyData, bytes], _Kind]


async def read_description(
    device: Device, identity: ReadOnlyData, known: Descriptions
) -> si.SelfIdentification | None:
    """None if it has none: a chip may be built without, and a host may refuse the query."""
    if not identity.si_pointer:
        return None
    try:
        start = await _read(device, identity, range(si.HEADER_LENGTH))
    except Refused as error:
        if isinstance(error, WrongKey) or not identity.host_based:
            raise
        return None
    length, version = si.decode_header(start)
    if version == 2 or not _is_static(identity.program_id):
        data = start + await _read(device, identity, range(len(start), length))
        block = si.decode_self_identification(data)
        return await ask_one_by_one(device, block) if version == 2 else block
    shared = identity._replace(neuron_id=b"", state=NodeState.CONFIGURED)
    kind = known.setdefault((shared, start), _Kind(shared))
    pace = device.peer.path.seconds(1)
    for lock in [lock for other, lock in kind.first_reads.items() if other < pace]:
        async with lock:  # it waits for a device on a faster channel, and never for a slower one
            pass
    async with kind.first_reads.setdefault(pace, asyncio.Lock()):
        if not kind.blocks:
            return await _read_whole(device, kind, length)
    own = kind.owners.get(device.neuron_id)
    for candidate in [own] if own else tuple(kind.blocks):
        decoded = candidate.decoded
        trailer = range(decoded.trailer_offset, length if identity.host_based else 0)
        if await _agrees(device, kind, candidate, [*decoded.outline, trailer]):
            if not own:
                kind.borrowers[device.neuron_id] = candidate
            return decoded
    return await _read_whole(device, kind, length)


async def confirm_names(device: Device, known: Descriptions, indexes: Iterable[int]) -> bool:
    """Whether these NVs have the names of a borrowed block. If not, its own is known now."""
    kind = _lender(device, known)
    if kind is None:
        return True
    block = kind.borrowers[device.neuron_id]
    if await _agrees(device, kind, block, [block.decoded.name_places[i] for i in indexes]):
        return True
    return await confirm_description(device, known)


async def confirm_description(device: Device, known: Descriptions) -> bool:
    """Whether a borrowed block is the device's to the last byte. Its own is known afterwards."""
    kind = _lender(device, known)
    if kind is None:
        return True
    borrowed = kind.borrowers[device.neuron_id]
    await _read_whole(device, kind, len(borrowed.data))
    return kind.owners[device.neuron_id].data == borrowed.data


def forget_blocks(known: Descriptions) -> None:
    """Each is read anew. A device that has borrowed one is still to be confirmed."""
    for kind in known.values():
        kind.blocks.clear()
        kind.owners.clear()


def forget_description(device: Device, known: Descriptions) -> None:
    """It gets another application, which a sample may not tell from the old one."""
    for kind in known.values():
        kind.owners.pop(device.neuron_id, None)
        kind.borrowers.pop(device.neuron_id, None)


def _lender(device: Device, known: Descriptions) -> _Kind | None:
    return next((kind for kind in known.values() if device.neuron_id in kind.borrowers), None)


async def _read_whole(device: Device, kind: _Kind, length: int) -> si.SelfIdentification:
    data = await _read(device, kind.identity, range(length))
    block = next((block for block in kind.blocks if block.data == data), None)
    if block is None:
        kind.blocks.append(block := _Block(data, si.decode_self_identification(data)))
    kind.owners[device.neuron_id] = block
    kind.borrowers.pop(device.neuron_id, None)
    return block.decoded


async def _agrees(device: Device, kind: _Kind, block: _Block, places: Iterable[range]) -> bool:
    for piece in _pieces(places, len(block.data)):
        if await _read(device, kind.identity, piece) != block.data[piece.start : piece.stop]:
            return False
    return True


def _pieces(places: Iterable[range], length: int) -> Iterator[range]:
    """The fewest reads that cover the places. The header has been compared already."""
    covered = si.HEADER_LENGTH
    for place in sorted(places, key=lambda place: place.start):
        for start in range(max(place.start, covered), place.stop, LONGEST_READ):
            covered = min(start + LONGEST_READ, length)
            yield range(start, covered)


def _is_static(program_id: bytes) -> bool:
    """A standard program ID promises one interface, unless it says that it may change."""
    return program_id[0] >= 0x80 and not program_id[5] & _CHANGEABLE_INTERFACE


async def _read(device: Device, identity: ReadOnlyData, place: range) -> bytes:
    if identity.host_based:
        return await read_in_pieces(device, QuerySnvt, place.start, place.stop)
    return await read_memory(device, Memory.ABSOLUTE, identity.si_pointer + place.start, len(place))
