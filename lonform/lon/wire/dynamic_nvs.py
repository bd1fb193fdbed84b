"""Defining, changing and removing dynamic NVs. None of these locks a device.

The queries for an NV's descriptor, name and text serve static NVs too, and are in `ecs`.
"""

import struct
from dataclasses import dataclass
from typing import Self

from lonform.lon.wire.request import Command, Query, require

ALL_THAT_FOLLOW = 0xFFFF
WIDE_TYPE = 0xFF  # in a one-byte field, it stands for any SNVT from 255 on

# The bits of `defaults`. Its lowest two are the service.
OUTPUT, AUTHENTICATED, PRIORITY = 0x10, 0x08, 0x04
# The bits of `attributes`.
CONFIGURATION, AUTHENTICATION_CONFIGURABLE, PRIORITY_CONFIGURABLE = 0x01, 0x02, 0x04
SERVICE_CONFIGURABLE, OFFLINE, POLLED, SYNCHRONOUS = 0x08, 0x10, 0x20, 0x40
# The bits of `which`, for the rate estimates.
MEAN_RATE, MAXIMUM_RATE = 0x01, 0x02

_DEFINITION = ">HHBBBB"


@dataclass(frozen=True)
class DefineNv(Command):
    """Not safe to repeat: it takes the name and the binding of an NV that is in the slot."""

    prefix = b"\x70\x02"
    index: int
    elements: int  # 0 for a scalar
    length: int
    defaults: int
    attributes: int
    snvt: int
    wide_snvt: int | None = None  # it counts in place of `snvt`

    def _pack(self) -> bytes:
        *fixed, wide = vars(self).values()
        return struct.pack(_DEFINITION, *fixed) + (b"" if wide is None else wide.to_bytes(2))

    @classmethod
    def _unpack(cls, data: bytes) -> Self:
        rest = data[struct.calcsize(_DEFINITION) :]
        require(len(rest) in (0, 2))
        wide = [int.from_bytes(rest)] if rest else []
        return cls(*struct.unpack_from(_DEFINITION, data), *wide)


@dataclass(frozen=True)
class RemoveNvs(Command):
    """An element takes its whole array along. Aliases and address entries stay."""

    prefix, layout = b"\x70\x03", "HH"
    index: int
    count: int


@dataclass(frozen=True)
class UpdateNvRates(Command):
    prefix, layout = b"\x70\x06\x01", "HBBB"
    index: int
    which: int
    mean: int
    maximum: int


@dataclass(frozen=True)
class UpdateNvName(Command):
    """On an empty slot it succeeds and does nothing."""

    prefix, layout = b"\x70\x06\x02", "H16s"
    index: int
    name: bytes  # sent with NULs up to 16 bytes


@dataclass(frozen=True)
class UpdateNvText(Command):
    """A part of the self-documentation string. The last part ends with the NUL."""

    prefix = b"\x70\x06\x03"
    index: int
    offset: int
    text: bytes

    def _pack(self) -> bytes:
        return struct.pack(">HBH", self.index, len(self.text), self.offset) + self.text

    @classmethod
    def _unpack(cls, data: bytes) -> Self:
        index, length, offset = struct.unpack_from(">HBH", data)
        require(len(data) == 5 + length)
        return cls(index, offset, data[5:])


@dataclass(frozen=True)
class UpdateNvType(Command):
    """Of one element. The length stays."""

    prefix, layout = b"\x70\x06\x04", "HB"
    index: int
    snvt: int


@dataclass(frozen=True)
class UpdateWideNvType(Command):
    prefix, layout = b"\x70\x06\x06", "HH"
    index: int
    snvt: int


@dataclass(frozen=True)
class QueryNvRates(Query):
    """The mean estimate and the maximum. The descriptor says which of them are set."""

    prefix, layout, lengths = b"\x70\x04\x01", "H", (2,)
    index: int


@dataclass(frozen=True)
class QueryNvType(Query):
    prefix, layout, lengths = b"\x70\x04\x04", "H", (1,)
    index: int
