"""Reads a binary application image (.apb).

No specification was found. The layout is that of the makers' files, checked against the .nxe
files of the same builds:

    file    "APPIMAGE", version 1 (2 bytes), chip model, firmware version, then the records
    record  address (2 bytes), count, kind, check, data; all its bytes XOR to zero

The records are in the order of loading. No record marks the end, but the last write is always
the byte with the protect bit. Newer files also write empty tables, and the configuration structure
without its communication parameters.
"""

import operator
from collections.abc import Iterator
from functools import reduce

from lonform.errors import Diagnostic, InvalidInput, Position
from lonform.lon.device.application_image import (
    PROTECTION_ADDRESS,
    RESET,
    ApplicationImage,
    Record,
    assemble,
    check_target,
)
from lonform.lon.device.platforms import NO_SERIES_6000, SERIES_6000, USE_THE_MAKERS_TOOL, Platform
from lonform.lon.wire.structures import READ_ONLY_ADDRESS

MAGIC = b"APPIMAGE"

_VERSION = b"\x00\x01"
_FILE_HEADER, _RECORD_HEADER = 12, 5
_ANY_SERIES_6000 = 0xFF  # in place of the model
_MEMORY, _RESET = 0x00, 0x05
_NV_TABLE, _ABOUT_THE_BUILD = 0x02, 0x20  # a plan writes every NV entry itself
# In the configuration structure.
_CHANNEL_ID, _COMMUNICATION = range(2), range(0x08, 0x18)
_GET_IT_AGAIN = "Get the .apb file again from the device's maker."


def parse_apb(data: bytes, file: str) -> ApplicationImage:
    """Raises InvalidInput unless every record is whole and safe to write."""
    try:
        platform = _platform(data)
        if platform.model == _ANY_SERIES_6000 or platform.model in SERIES_6000:
            raise InvalidInput(Diagnostic(NO_SERIES_6000, Position(file), USE_THE_MAKERS_TOOL))
        records = list(_records(data, platform))
        spans = [record.span for record in records if record.data]
        last = range(PROTECTION_ADDRESS, PROTECTION_ADDRESS + 1)
        if spans[-1:] != [last] or RESET not in records:
            raise ValueError("the image is cut short: its last records are missing")
        return assemble(records, platform)
    except ValueError as error:
        raise InvalidInput(Diagnostic(str(error), Position(file), _GET_IT_AGAIN)) from None


def _platform(data: bytes) -> Platform:
    if not data.startswith(MAGIC):
        raise ValueError(f"this is not an .apb image, which begins with {MAGIC.decode()}")
    if len(data) < _FILE_HEADER:
        raise ValueError("the image is cut short in its header")
    if (version := data[8:10]) != _VERSION:
        raise ValueError(f"version {int.from_bytes(version)} of the .apb format is unknown")
    return Platform(data[10], data[11])


def _records(data: bytes, platform: Platform) -> Iterator[Record]:
    start = _FILE_HEADER
    while start < len(data):
        length = _RECORD_HEADER + int.from_bytes(data[start + 2 : start + 3])
        try:
            if start + length > len(data):
                raise ValueError("the image is cut short in a record")
            yield from _decode(data[start : start + length], platform)
        except ValueError as error:
            raise ValueError(f"at byte {start}, {error}") from None
        start += length


def _decode(body: bytes, platform: Platform) -> list[Record]:
    if reduce(operator.xor, body):
        raise ValueError("the record's checksum is wrong")
    kind, record = body[3], Record(int.from_bytes(body[:2]), body[_RECORD_HEADER:])
    if kind == _MEMORY and record.data:
        check_target(record)
        return _around_the_channel(record, READ_ONLY_ADDRESS + platform.config_offset)
    if kind == _RESET and record == RESET:
        return [RESET]
    if kind in (_NV_TABLE, _ABOUT_THE_BUILD):
        return []
    raise ValueError(f"a record of kind {kind:02X} with {len(record.data)} bytes is unknown")


def _around_the_channel(record: Record, configuration: int) -> list[Record]:
    """The record without the channel ID, which is another tool's to set."""
    if any(configuration + offset in record.span for offset in _COMMUNICATION):
        raise ValueError("the record would overwrite the communication parameters")
    first, after = (max(configuration + at - record.address, 0) for at in (0, _CHANNEL_ID.stop))
    parts = (
        Record(record.address, record.data[:first]),
        Record(record.address + after, record.data[after:]),
    )
    return [part for part in parts if part.data]
