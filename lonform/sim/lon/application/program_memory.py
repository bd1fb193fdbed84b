"""Where a simulated Program block shows itself: its status NV, its properties and its files."""

from collections import Counter
from collections.abc import Callable

from lonform.engine.plan import JsonObject
from lonform.lon.device.interface import FileType
from lonform.lon.device.program_profile import (
    PROGRAM_PROFILE,
    STATUS_MEMBER,
    STATUS_SNVT,
    Command,
    Revision,
    Scpt,
    State,
    Status,
    stamp_since_start_up,
)
from lonform.lon.state.programs import Holding
from lonform.sim.lon.application.files import StoredFile
from lonform.sim.lon.application.parts import Parts
from lonform.sim.lon.application.program_file import Program
from lonform.sim.lon.application.property_layout import AppliesTo, StoredProperty
from lonform.sim.lon.application.self_documentation import FunctionalBlock, node_object_nv
from lonform.sim.lon.clock import Timer
from lonform.sim.lon.core import NodeCore

_FIRST_PROGRAM_FILE = 3
_SNVT_FILE_REQ = 73
_ROOM_BY_TRANSFER, _ROOM_IN_MEMORY = 1 << 20, 8192  # of a slot that the interface does not size


def program_blocks(parts: Parts) -> list[FunctionalBlock]:
    return [block for block in parts.settings.layout.blocks if block.profile == PROGRAM_PROFILE]


class BlockMemory:
    def __init__(self, node: NodeCore, parts: Parts, block: FunctionalBlock) -> None:
        self.node, self._parts, self.block = node, parts, block
        self._installation = node.installations
        self._is_only_block = len(program_blocks(parts)) == 1
        self._status_nv = self._find_status_nv()
        self._logged: Counter[int] = Counter()  # entries so far, by history
        self.started_at = node.clock.now()
        self.files = self._make_slots()

    @property
    def selected(self) -> int:
        return int.from_bytes(self._get(Scpt.SELECT))

    def file_of(self, slot: int) -> int | None:
        return self.files[slot] if slot < len(self.files) else None

    def content(self, slot: int) -> bytes:
        index = self.file_of(slot)
        return b"" if index is None else bytes(self._parts.files.files[index].data)

    def now(self) -> bytes:
        """It has no calendar."""
        return stamp_since_start_up(self.node.clock.now() - self.started_at)

    def later(self, seconds: float, action: Callable[[], None]) -> Timer:
        def unless_replaced() -> None:
            if self.node.installations == self._installation:
                action()

        return self.node.clock.call_later(seconds, unless_replaced)

    def publish(self, status: Status, *, quietly: bool = False) -> None:
        if self._status_nv is not None and quietly:
            self.node.values[self._status_nv] = status.encode()
        elif self._status_nv is not None:
            self.node.set_value(self._status_nv, status.encode())

    def show(self, program: Program) -> None:
        self._set(Scpt.NAME, program.name.encode()[:30])
        self._set(Scpt.REVISION, Revision.parse(program.revision).encode())
        self._set(Scpt.SOURCE_LOCATION, program.source.encode()[:254])

    def log_command(self, command: Command, text: str) -> None:
        self._log(Scpt.COMMAND_HISTORY, bytes([command]) + text.encode())

    def log_state(self, state: State) -> None:
        self._log(Scpt.STATE_HISTORY, bytes([state & 0xFF]))

    def log_error(self, error: int) -> None:
        self._log(Scpt.ERROR_HISTORY, bytes([error]))

    def copy(self, holding: Holding) -> None:
        self._set(Scpt.SELECT, bytes([holding.slot & 0xFF]))
        if (index := self.file_of(holding.slot)) is not None:
            file = self._parts.files.files[index]
            size = 0 if file.capacity else holding.capacity or len(file.data)
            file.data[:] = holding.content.ljust(size, b"\0")

    def dump(self) -> JsonObject:
        return {str(int(scpt)): count for scpt, count in sorted(self._logged.items())}

    def load(self, state: JsonObject) -> None:
        self._logged = Counter({int(scpt): int(count) for scpt, count in state.items()})

    def _make_slots(self) -> list[int]:
        """Those that the interface names; or else one, and two where it can select."""
        files, span = self._parts.files.files, self._get(Scpt.FILE_INDEXES)
        listed = sorted(index for index, file in files.items() if file.type == FileType.PROGRAM)
        if span and _FIRST_PROGRAM_FILE <= span[0] <= span[-1]:
            indexes = list(range(span[0], span[-1] + 1))
        elif listed and self._is_only_block:
            indexes = listed
        else:
            first = max(self._parts.files.count, _FIRST_PROGRAM_FILE)
            indexes = list(range(first, first + (2 if self._find(Scpt.SELECT) else 1)))
            self._set(Scpt.FILE_INDEXES, bytes([indexes[0] & 0xFF, indexes[-1] & 0xFF]))
        transfers = node_object_nv(self.node.interface, _SNVT_FILE_REQ, output=False) is not None
        for index in indexes:
            blank = bytearray(0 if transfers else _ROOM_IN_MEMORY)
            file = files.setdefault(index, StoredFile(FileType.PROGRAM, blank))
            if transfers and file.type == FileType.PROGRAM:
                file.capacity = _ROOM_BY_TRANSFER
        return indexes

    def _find_status_nv(self) -> int | None:
        """The block's member, or else the device's only output of that type."""
        if STATUS_MEMBER in self.block.standard_members:
            return self.block.standard_members[STATUS_MEMBER]
        alike = [nv for nv in self.node.interface.nvs if nv.snvt_index == STATUS_SNVT and nv.output]
        return alike[0].index if self._is_only_block and len(alike) == 1 else None

    def _find(self, scpt: Scpt) -> StoredProperty | None:
        layout = self._parts.settings.layout
        found = layout.standard(scpt, AppliesTo.BLOCKS, self.block.index)
        return found or (layout.standard(scpt) if self._is_only_block else None)

    def _get(self, scpt: Scpt) -> bytes:
        prop = self._find(scpt)
        return self._parts.settings.get(prop) if prop else b""

    def _set(self, scpt: Scpt, value: bytes) -> None:
        if prop := self._find(scpt):
            size = prop.size or len(value)
            self._parts.settings.set(prop, value.ljust(size, b"\0")[:size])

    def _log(self, scpt: Scpt, entry: bytes) -> None:
        if (prop := self._find(scpt)) and prop.size:
            buffer = bytearray(self._get(scpt))
            at = self._logged[scpt] % prop.elements * prop.length
            record = (self.now() + entry).ljust(prop.length, b"\0")
            buffer[at : at + prop.length] = record[: prop.length]
            self._logged[scpt] += 1
            self._set(scpt, bytes(buffer))
