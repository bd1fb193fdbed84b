"""Files that lie in the device's memory, listed in a directory that an NV points to."""

import struct
from collections.abc import Mapping, Sequence

from lonform.errors import Malformed
from lonform.lon.device.documentation import node_object_nv
from lonform.lon.device.interface import Interface
from lonform.lon.procedures import fetch_nv, read_memory, write_memory
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.files.base import FileEntry, Files, Span, spans_of
from lonform.lon.wire.management import AfterWrite, Memory

_SNVT_ADDRESS = 114
_WIDE_TYPES_VERSION = 0x20
_END_OF_MEMORY = 0x10000
_SYSTEM_STRUCTURES = range(0xF000, 0xF029)  # no file lies there, and a write there is fatal


def directory_nv(interface: Interface) -> int | None:
    return node_object_nv(interface, _SNVT_ADDRESS, output=True)


class DirectFiles(Files):
    needs_application = False

    def __init__(self, device: Device, nv: int) -> None:
        self._device, self._nv = device, nv
        self._entries: list[FileEntry] | None = None
        self._addresses: list[int] = []

    async def directory(self) -> list[FileEntry]:
        if self._entries is None:
            rows = await self._read_directory()
            self._addresses = [address for _, _, address in rows]
            self._entries = [FileEntry(index, *row[:2]) for index, row in enumerate(rows)]
        return self._entries

    async def read(self, index: int) -> bytes:
        entry = await self.entry(index)
        return await self._read(self._addresses[index], entry.size)

    async def write(self, index: int, data: bytes) -> None:
        await self.write_parts(index, {0: data})

    async def read_parts(self, index: int, spans: Sequence[Span]) -> list[bytes]:
        await self.entry(index, spans)
        return [await self._read(self._addresses[index] + at, length) for at, length in spans]

    async def write_parts(self, index: int, parts: Mapping[int, bytes]) -> None:
        await self.entry(index, spans_of(parts))
        for offset, data in parts.items():
            # A file may lie inside the application's checksum, and nothing says whether it does.
            form, address = AfterWrite.BOTH_CHECKSUMS, self._addresses[index] + offset
            await write_memory(self._device, Memory.ABSOLUTE, address, data, form=form)

    async def _read_directory(self) -> list[tuple[int, int, int]]:
        pointer = await fetch_nv(self._device, self._nv)
        start = int.from_bytes(pointer)
        if len(pointer) != 2 or not start:
            raise Malformed("it does not say where its file directory is")
        version, count = await self._read(start, 2)
        if not 1 <= version >> 4 <= 2:
            raise Malformed(f"its file directory has the unknown version {version:#04x}")
        row = struct.Struct(">HHH" if version >= _WIDE_TYPES_VERSION else ">HBH")
        rows = list(row.iter_unpack(await self._read(start + 2, count * row.size)))
        for size, _, address in rows:
            system = _SYSTEM_STRUCTURES
            covers_system = address < system.stop and address + size > system.start
            if size and (address + size > _END_OF_MEMORY or covers_system):
                raise Malformed(f"its file directory lists an impossible file at {address:#06x}")
        return rows

    async def _read(self, address: int, count: int) -> bytes:
        if address + count > _END_OF_MEMORY:
            raise Malformed("its file directory runs past the end of its memory")
        data = await read_memory(self._device, Memory.ABSOLUTE, address, count)
        if len(data) != count:
            raise Malformed(f"it gave {len(data)} bytes of memory when asked for {count}")
        return data
