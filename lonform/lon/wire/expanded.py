"""The expanded commands (code 0x60), whose responses repeat their sub-code."""

import struct
from dataclasses import dataclass, field
from typing import NamedTuple

from lonform.lon.wire.request import Command, Query, Request, require
from lonform.lon.wire.tables import AliasEntry, decode_nv, encode_nv

EXPANDED_CODE = 0x60


class CommandSet(NamedTuple):
    version: int
    capabilities: int

    @property
    def has_long_keys(self) -> bool:
        return bool(self.capabilities & 0x0001)


@dataclass(frozen=True)
class QueryCommandSet(Request[CommandSet]):
    prefix, echoed, always_open = b"\x60\x01", 1, True

    def _pack_response(self, response: CommandSet) -> bytes:
        return struct.pack(">BH", *response)

    def _unpack_response(self, data: bytes) -> CommandSet:
        return CommandSet(*struct.unpack_from(">BH", data))


@dataclass(frozen=True)
class UpdateNvValue(Command):
    prefix, layout, echoed = b"\x60\x02", "H*", 1
    index: int
    value: bytes


@dataclass(frozen=True)
class UpdateDomainWithoutKey(Command):
    prefix, layout, echoed = b"\x60\x07", "B9s", 1
    index: int
    entry: bytes


@dataclass(frozen=True)
class QueryDomainWithoutKey(Query):
    prefix, layout, echoed, lengths = b"\x60\x08", "B", 1, (9,)
    index: int


@dataclass(frozen=True)
class LongKey:
    data: bytes = field(repr=False)


@dataclass(frozen=True)
class QueryLongKey(Request[LongKey]):
    prefix, echoed = b"\x60\x09", 1

    def _pack_response(self, response: LongKey) -> bytes:
        return response.data

    def _unpack_response(self, data: bytes) -> LongKey:
        require(len(data) == 12)
        return LongKey(data)


@dataclass(frozen=True)
class UpdateLongKey(Command):
    """Replaces the key, or adds to it. It does not set an entry's flag for 96 bits."""

    prefix, layout, echoed = b"\x60\x0a", "B12s", 1
    incremental: int
    key: bytes = field(repr=False)


@dataclass(frozen=True)
class InitializeConfiguration(Command):
    """Unbinds all addresses, NVs and aliases. The bitmap says which NVs stay authenticated."""

    prefix, layout, echoed = b"\x60\x0f", "B*", 1
    length: int
    bitmap: bytes


@dataclass(frozen=True)
class UpdateExpandedNv(Command):
    """The entry is `encode_nv(..., wide_address_index=True)`."""

    prefix, layout, echoed = b"\x60\x11", "H4s", 1
    index: int
    entry: bytes


@dataclass(frozen=True)
class QueryExpandedNv(Query):
    prefix, layout, echoed, lengths = b"\x60\x12", "H", 1, (4,)
    index: int


@dataclass(frozen=True)
class UpdateExpandedAlias(Command):
    """Aliases count from 0 here."""

    prefix, layout, echoed = b"\x60\x13", "H6s", 1
    index: int
    entry: bytes


@dataclass(frozen=True)
class QueryExpandedAlias(Query):
    prefix, layout, echoed, lengths = b"\x60\x14", "H", 1, (5, 6)
    index: int


SHORT_ALIAS_LENGTH = 5


def decode_expanded_alias(data: bytes, has_entry_15: bool = False) -> AliasEntry | None:
    """An extended NV entry, then the primary in two bytes or, from LON Stack DX, in one."""
    nv, primary = decode_nv(data[:4], has_entry_15), data[4:]
    return AliasEntry(int.from_bytes(primary), nv) if primary.strip(b"\xff") else None


def encode_expanded_alias(
    entry: AliasEntry | None, *, is_short: bool = False, flags: int = 0
) -> bytes:
    """A node that gives the primary in one byte takes it so, and still demands six bytes."""
    if entry is None:
        return b"\x7f\xff\x0f\xf0\xff\xff"
    primary = bytes([entry.primary, 0xFF]) if is_short else entry.primary.to_bytes(2)
    return encode_nv(entry.nv, wide_address_index=True, flags=flags) + primary
