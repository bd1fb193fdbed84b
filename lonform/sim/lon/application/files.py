"""A simulated device's files, and their directory in its memory."""

from collections.abc import Callable
from dataclasses import dataclass

from lonform.engine.plan import JsonObject
from lonform.lon.device.interface import Interface
from lonform.sim.lon.application.self_documentation import node_object_nv
from lonform.sim.lon.plugin import Application, Event

_SNVT_ADDRESS = 114
_DIRECTORY = 0x6000
_END_OF_ROOM = 0xE800


@dataclass
class StoredFile:
    type: int
    data: bytearray
    writable: bool = True
    capacity: int | None = None  # a transfer may resize it up to this; None fixes its size


class FileSystem(Application):
    def __init__(self, interface: Interface) -> None:
        self.files = {f.index: StoredFile(f.type, bytearray(f.data)) for f in interface.files}
        self.may_write: list[Callable[[int], bool]] = []
        self.on_written: list[Callable[[int], None]] = []
        self.directory_version = 0x20
        self._factory = {file.index: file.data for file in interface.files}
        self._pointer = node_object_nv(interface, _SNVT_ADDRESS, output=True)

    @property
    def count(self) -> int:
        return max(self.files, default=-1) + 1

    def is_writable(self, index: int) -> bool:
        return self.files[index].writable and all(allows(index) for allows in self.may_write)

    def announce_write(self, index: int) -> None:
        for hook in self.on_written:
            hook(index)

    def on_event(self, event: Event) -> None:
        if event in (Event.START, Event.RESET) and self._pointer is not None:
            self.node.values[self._pointer] = _DIRECTORY.to_bytes(2)

    def read_memory(self, address: int, count: int) -> bytes | None:
        if self._pointer is None or address < _DIRECTORY:
            return None
        memory = self._directory() + b"".join(self.files[index].data for index in self._addresses())
        window = memory[address - _DIRECTORY :][:count]
        return window if len(window) == count else None

    def write_memory(self, address: int, data: bytes) -> bool:
        """A write to a file that may not be written is taken and has no effect, as in ROM."""
        if self._pointer is None:
            return False
        for index, start in self._addresses().items():
            file, offset = self.files[index], address - start
            if offset >= 0 and offset + len(data) <= len(file.data):
                if self.is_writable(index):
                    file.data[offset : offset + len(data)] = data
                    self.announce_write(index)
                return True
        return False

    def dump(self) -> JsonObject:
        return {
            str(index): file.data.hex()
            for index, file in self.files.items()
            if bytes(file.data) != self._factory.get(index)
        }

    def load(self, state: JsonObject) -> None:
        for index, data in state.items():
            self.files[int(index)].data[:] = bytes.fromhex(data)

    @property
    def _type_bytes(self) -> int:
        return 2 if self.directory_version >= 0x20 else 1

    def _addresses(self) -> dict[int, int]:
        """Of the files that fit into memory."""
        addresses, free = {}, _DIRECTORY + 2 + min(self.count, 255) * (4 + self._type_bytes)
        for index, file in sorted(self.files.items()):
            if free + len(file.data) <= _END_OF_ROOM:
                addresses[index] = free
                free += len(file.data)
        return addresses

    def _directory(self) -> bytes:
        addresses, count = self._addresses(), min(self.count, 255)
        directory = bytes([self.directory_version, count])
        for index in range(count):
            file = self.files[index] if index in addresses else StoredFile(0, bytearray())
            directory += len(file.data).to_bytes(2)
            directory += (file.type & 0xFF).to_bytes(self._type_bytes)
            directory += addresses.get(index, 0).to_bytes(2)
        return directory
