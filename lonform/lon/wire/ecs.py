"""Requests with code 0x70. A node whose read-only structure does not announce them winks."""

from dataclasses import dataclass, field
from enum import IntEnum

from lonform.lon.wire.request import Query, require


@dataclass(frozen=True)
class QueryNvDescriptor(Query):
    prefix, layout = b"\x70\x04\x00", "H"
    index: int


@dataclass(frozen=True)
class QueryNvName(Query):
    """The name ends at a NUL, or after 16 bytes."""

    prefix, layout = b"\x70\x04\x02", "H"
    index: int


@dataclass(frozen=True)
class QueryWideNvDescriptor(Query):
    """The descriptor with a 2-byte type and a full length byte."""

    prefix, layout = b"\x70\x04\x05", "H"
    index: int


class _TextQuery(Query):
    """The response is a part of a self-documentation string."""

    def _pack_response(self, response: bytes) -> bytes:
        return bytes([len(response)]) + response

    def _unpack_response(self, data: bytes) -> bytes:
        require(len(data) > data[0])
        return data[1 : 1 + data[0]]


@dataclass(frozen=True)
class QueryNvText(_TextQuery):
    prefix, layout = b"\x70\x04\x03", "HHB"
    index: int
    offset: int
    count: int


@dataclass(frozen=True)
class QueryNodeText(_TextQuery):
    prefix, layout = b"\x70\x05\x03", "HB"
    offset: int
    count: int


@dataclass(frozen=True)
class QueryCapabilities(Query):
    """The record starts at offset 0 with self-identification version 2, and at 7 with version 1."""

    prefix, layout = b"\x70\x07", "HB"
    offset: int
    count: int


class Resource(IntEnum):
    NODE = 1
    DOMAIN = 2
    ADDRESS = 3
    NV_DEFINITION = 4
    NV_CONFIGURATION = 5
    ALIAS = 6


@dataclass(frozen=True)
class ExtendedCommand(Query):
    """The extended command set. Once it has changed a table, the classic commands fail."""

    layout, writes = "B*", True
    resource: int
    data: bytes = field(default=b"", repr=False)  # but for a node, it starts with a 2-byte index


class InitializeResource(ExtendedCommand):
    prefix = b"\x70\x20"


class CreateResource(ExtendedCommand):
    prefix = b"\x70\x21"


class RemoveResource(ExtendedCommand):
    prefix = b"\x70\x22"


class UpdateResource(ExtendedCommand):
    prefix = b"\x70\x25"


class EnumerateResource(ExtendedCommand):
    prefix, writes = b"\x70\x26", False
