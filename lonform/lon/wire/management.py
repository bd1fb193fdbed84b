"""The network management messages of Appendix B.

Table entries travel as their bytes, which `tables` decodes, so that nothing is lost on the way.
"""

import struct
from dataclasses import dataclass, field
from enum import IntEnum, IntFlag
from typing import NamedTuple, Self

from lonform.errors import Refused
from lonform.lon.wire.request import (
    Command,
    Message,
    Query,
    Request,
    pack_index,
    require,
    unpack_index,
)
from lonform.lon.wire.structures import DomainRecord, Identity


class Selection(IntEnum):
    UNCONFIGURED = 0
    SELECTED = 1
    SELECTED_AND_UNCONFIGURED = 2


class Memory(IntEnum):
    """What an offset is relative to."""

    ABSOLUTE = 0
    READ_ONLY = 1
    CONFIGURATION = 2
    STATISTICS = 3


class AfterWrite(IntFlag):
    """The host-based stack needs CONFIGURATION_CHECKSUM even where BOTH_CHECKSUMS is set."""

    NOTHING = 0
    BOTH_CHECKSUMS = 1
    CONFIGURATION_CHECKSUM = 4
    RESET = 8


class Mode(IntEnum):
    OFFLINE = 0
    ONLINE = 1
    RESET = 2
    CHANGE_STATE = 3


class MemoryMatch(NamedTuple):
    memory: int
    offset: int
    data: bytes


@dataclass(frozen=True)
class QueryId(Request[Identity]):
    prefix, always_open = b"\x61", True
    selection: int
    match: MemoryMatch | None = None

    def _pack(self) -> bytes:
        if self.match is None:
            return bytes([self.selection])
        memory, offset, data = self.match
        return struct.pack(">BBHB", self.selection, memory, offset, len(data)) + data

    @classmethod
    def _unpack(cls, data: bytes) -> Self:
        if len(data) == 1:
            return cls(data[0])
        selection, memory, offset, count = struct.unpack_from(">BBHB", data)
        require(len(data) == 5 + count)
        return cls(selection, MemoryMatch(memory, offset, data[5:]))

    def _pack_response(self, response: Identity) -> bytes:
        return b"".join(response)

    def _unpack_response(self, data: bytes) -> Identity:
        return Identity(*struct.unpack("6s8s", data))


@dataclass(frozen=True)
class RespondToQuery(Command):
    prefix, layout, always_open, writes = b"\x62", "B", True, False
    selected: int


@dataclass(frozen=True)
class ServicePin(Message):
    prefix, layout = b"\x7f", "6s8s"
    neuron_id: bytes
    program_id: bytes


@dataclass(frozen=True)
class UpdateDomain(Command):
    prefix, layout = b"\x63", "B15s"
    index: int
    entry: bytes = field(repr=False)


@dataclass(frozen=True)
class LeaveDomain(Command):
    prefix, layout = b"\x64", "B"
    index: int


@dataclass(frozen=True)
class UpdateKey(Command):
    prefix, layout = b"\x65", "B6s"
    index: int
    increment: bytes = field(repr=False)


@dataclass(frozen=True)
class QueryDomain(Request[DomainRecord]):
    prefix, layout = b"\x6a", "B"
    index: int

    def _pack_response(self, response: DomainRecord) -> bytes:
        return response.data

    def _unpack_response(self, data: bytes) -> DomainRecord:
        if not data:  # how the host-based stack answers for an index that it lacks
            raise Refused(f"the device has no domain entry {self.index}")
        require(len(data) == 15)
        return DomainRecord(data)


@dataclass(frozen=True)
class UpdateAddress(Command):
    prefix, layout = b"\x66", "B5s"
    index: int
    entry: bytes


@dataclass(frozen=True)
class QueryAddress(Query):
    prefix, layout, lengths = b"\x67", "B", (5,)
    index: int


@dataclass(frozen=True)
class UpdateGroupAddress(Command):
    """Sent to a group: its members take the entry's size and timers."""

    prefix, layout = b"\x69", "5s"
    entry: bytes


@dataclass(frozen=True)
class UpdateNvConfig(Command):
    """Aliases follow the NVs in index order."""

    prefix = b"\x6b"
    index: int
    entry: bytes
    escaped: bool = False  # use the long form of the index although the short one would do

    def _pack(self) -> bytes:
        return pack_index(self.index, self.escaped) + self.entry

    @classmethod
    def _unpack(cls, data: bytes) -> Self:
        index, escaped, entry = unpack_index(data)
        require(len(entry) in (3, 4, 6))
        return cls(index, entry, escaped)


@dataclass(frozen=True)
class _NvQuery(Query):
    index: int
    escaped: bool = False

    def _pack(self) -> bytes:
        return pack_index(self.index, self.escaped)

    @classmethod
    def _unpack(cls, data: bytes) -> Self:
        index, escaped, rest = unpack_index(data)
        require(not rest)
        return cls(index, escaped)


class QueryNvConfig(_NvQuery):
    prefix, lengths = b"\x68", (3, 4, 6)


class NvFetch(_NvQuery):
    """The response is the NV's value."""

    prefix = b"\x73"

    def _pack_response(self, response: bytes) -> bytes:
        return self._pack() + response

    def _unpack_response(self, data: bytes) -> bytes:
        index, _, value = unpack_index(data)
        require(index == self.index)
        return value


@dataclass(frozen=True)
class QuerySnvt(Query):
    prefix, layout = b"\x72", "HB"
    offset: int
    count: int

    def _unpack_response(self, data: bytes) -> bytes:
        require(len(data) == self.count)
        return data


@dataclass(frozen=True)
class ReadMemory(Query):
    prefix, layout = b"\x6d", "BHB"
    memory: int
    offset: int
    count: int

    def _unpack_response(self, data: bytes) -> bytes:
        require(len(data) == self.count)
        return data


@dataclass(frozen=True)
class WriteMemory(Command):
    prefix = b"\x6e"
    memory: int
    offset: int
    data: bytes = field(repr=False)  # an image may hold a domain table
    after: int = AfterWrite.NOTHING

    def _pack(self) -> bytes:
        head = struct.pack(">BHBB", self.memory, self.offset, len(self.data), self.after)
        return head + self.data

    @classmethod
    def _unpack(cls, data: bytes) -> Self:
        memory, offset, count, after = struct.unpack_from(">BHBB", data)
        require(len(data) == 5 + count)
        return cls(memory, offset, data[5:], after)


@dataclass(frozen=True)
class ChecksumRecalculate(Command):
    prefix, layout = b"\x6f", "B"
    which: int = AfterWrite.CONFIGURATION_CHECKSUM


@dataclass(frozen=True)
class MemoryRefresh(Command):
    prefix, layout = b"\x71", "HBB"
    offset: int
    count: int
    off_chip: int = False


@dataclass(frozen=True)
class SetNodeMode(Command):
    """A Neuron chip takes off-line and on-line by any service but request, and answers no reset."""

    prefix = b"\x6c"
    mode: int
    state: int | None = None  # with CHANGE_STATE

    def _pack(self) -> bytes:
        return bytes([self.mode] if self.state is None else [self.mode, self.state])

    @classmethod
    def _unpack(cls, data: bytes) -> Self:
        require(len(data) == 2 or (len(data) == 1 and data[0] != Mode.CHANGE_STATE))
        return cls(*data)


@dataclass(frozen=True)
class Wink(Command):
    """A Neuron chip takes it by any service but request."""

    prefix, writes = b"\x70", False
    subcommand: bool = False  # the form for host-based nodes

    def _pack(self) -> bytes:
        return b"\0" if self.subcommand else b""

    @classmethod
    def _unpack(cls, data: bytes) -> Self:
        require(data in (b"", b"\0"))
        return cls(bool(data))


@dataclass(frozen=True)
class SendIdInfo(Request[Identity | None]):
    """The response is None when that network interface of the host is down."""

    prefix, layout = b"\x70\x01", "B"
    interface: int

    def _pack_response(self, response: Identity | None) -> bytes:
        return b"\0" + b"".join(response) if response else b"\x01" + bytes(14)

    def _unpack_response(self, data: bytes) -> Identity | None:
        return None if data[0] else Identity(*struct.unpack("x6s8s", data))


@dataclass(frozen=True)
class DeviceEscape(Query):
    """Its data means what the device's maker says, so it may write."""

    prefix, layout, writes = b"\x7d", "*", True
    data: bytes = field(repr=False)
