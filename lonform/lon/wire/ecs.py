"""Requests with code 0x70. A node whose read-only structure does not announce them winks."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Self

from lonform.errors import Refused
from lonform.lon.wire.request import Command, Query, failure_code, require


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


@dataclass(frozen=True)
class UpdateNvByIndex(Command):
    """It reaches that one input, whatever its selector and its source selection."""

    prefix, layout = b"\x70\x08", "H*"
    index: int
    value: bytes


class Resource(IntEnum):
    NODE = 1
    DOMAIN = 2
    ADDRESS = 3
    NV_DEFINITION = 4
    NV_CONFIGURATION = 5
    ALIAS = 6


class Reason(IntEnum):
    """What follows the failure code."""

    UNSUPPORTED = 2
    NO_SUCH_INDEX = 3
    END_OF_ENUMERATION = 4
    BAD_PARAMETER = 5
    AUTHENTICATION = 7
    WRITE_FAILED = 8
    OTHER = 9


def reason_text(failure: bytes) -> str:
    """To follow "refused". Empty for a failure response without a known reason."""
    names = (each.name.lower().replace("_", " ") for each in Reason if each in failure[1:2])
    return "".join(f" ({name})" for name in names)


class ExtendedRefusal(Refused):
    def __init__(self, title: str, failure: bytes) -> None:
        super().__init__(f"the device refused {title}{reason_text(failure)}")
        self.reason = failure[1] if failure[1:] else None


ADD_TO_KEY, REPLACE_KEY = 0x80, 0x00


@dataclass(frozen=True)
class ExtendedCommand(Query):
    """The extended command set. Once it has changed a table, the classic commands fail."""

    layout, writes = "B*", True
    resource: int
    data: bytes = field(default=b"", repr=False)  # but for a node, it starts with a 2-byte index

    @classmethod
    def at(cls, resource: Resource, index: int, data: bytes = b"") -> Self:
        return cls(resource, index.to_bytes(2) + data)

    def decode_response(self, apdu: bytes) -> bytes:
        if apdu[:1] == failure_code(self.prefix[0]):
            raise ExtendedRefusal(self.title(), apdu)
        return super().decode_response(apdu)


class InitializeResource(ExtendedCommand):
    """Clears entries from a first index to a last. For the node: a state, and maybe options."""

    prefix = b"\x70\x20"


class CreateResource(ExtendedCommand):
    prefix = b"\x70\x21"


class RemoveResource(ExtendedCommand):
    prefix = b"\x70\x22"


class UpdateResource(ExtendedCommand):
    prefix = b"\x70\x25"


class EnumerateResource(ExtendedCommand):
    """The response is the index and entry of the first one in use at or after the index."""

    prefix, writes = b"\x70\x26", False


class SetDomainKey(ExtendedCommand):
    """After the index: `ADD_TO_KEY` or `REPLACE_KEY`, and 6 bytes."""

    prefix = b"\x70\x81"


class JoinDomainWithoutKey(ExtendedCommand):
    """After the index: the index of the entry whose key it takes, and 9 bytes of entry."""

    prefix = b"\x70\x82"


class EnumerateDomainWithoutKey(ExtendedCommand):
    prefix, writes = b"\x70\x83", False


class EnumerateLongKey(ExtendedCommand):
    """The response is the index, whether the key has 96 bits, and 12 bytes in clear."""

    prefix, writes = b"\x70\x84", False


class SetLongDomainKey(ExtendedCommand):
    """After the index: `ADD_TO_KEY` or `REPLACE_KEY`, and 12 bytes."""

    prefix = b"\x70\x85"
