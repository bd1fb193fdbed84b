"""Read Memory and Write Memory, in pieces that fit every node's buffers."""

from collections.abc import Callable
from functools import partial

from lonform.lon.procedures.device import Device
from lonform.lon.wire.management import AfterWrite, ReadMemory, WriteMemory
from lonform.lon.wire.request import Request

LONGEST_READ = 16
LONGEST_WRITE = 11


async def read_memory(device: Device, mode: int, offset: int, count: int) -> bytes:
    return await read_in_pieces(device, partial(ReadMemory, mode), offset, offset + count)


async def read_in_pieces(
    device: Device, query: Callable[[int, int], Request[bytes]], start: int, end: int
) -> bytes:
    """`query` makes the request for an offset and a count."""
    pieces = [
        await device.call(query(at, min(LONGEST_READ, end - at)))
        for at in range(start, end, LONGEST_READ)
    ]
    return b"".join(pieces)


async def write_memory(
    device: Device, mode: int, offset: int, data: bytes, *, form: int = 0, verify: bool = True
) -> None:
    """`form` applies to every piece, but its reset only to the last."""
    for start in range(0, len(data), LONGEST_WRITE):
        piece, at = data[start : start + LONGEST_WRITE], offset + start
        is_last = start + LONGEST_WRITE >= len(data)
        command = WriteMemory(mode, at, piece, form if is_last else form & ~AfterWrite.RESET.value)
        if verify:
            failure = f"the memory at {at:#06x} does not read back as written"
            await device.write(command, partial(_holds, device, command), failure)
        else:
            await device.call(command)


async def _holds(device: Device, write: WriteMemory) -> bool:
    return await read_memory(device, write.memory, write.offset, len(write.data)) == write.data
