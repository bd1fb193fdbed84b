"""Reads an application image (.nxe) in Intel HEX or Motorola S-records."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from lonform.errors import Diagnostic, InvalidInput, Position
from lonform.lon.device.application_image import (
    RESET,
    ApplicationImage,
    Record,
    assemble,
    check_target,
)
from lonform.lon.wire.structures import READ_ONLY_ADDRESS

NAME_A_LOADABLE_FILE = "Name the build's .apb or .nxe file. Series 6000 chips take neither."

_NODELOAD_HEADER = range(READ_ONLY_ADDRESS + 8, READ_ONLY_ADDRESS + 12)  # it names the chip
_RECORD = re.compile(r"(:|S[0-9])((?:[0-9A-Fa-f]{2})+)")
_S_ADDRESS_BYTES = {"S1": 2, "S2": 3, "S3": 4, "S7": 4, "S8": 3, "S9": 2}
_S_HEADER, _S_COUNTS = "S0", ("S5", "S6")
_EXPORT_AGAIN = "Get the .nxe file again from the device's maker."


class _Line(NamedTuple):
    record: Record | None
    is_end: bool = False
    may_be_reset: bool = False  # S-records have one form for the reset and the end


def parse_nxe(text: str, file: str) -> ApplicationImage:
    """Raises InvalidInput unless every record is whole and safe to write."""
    records = list(_records(text, file))
    try:
        return assemble(_in_loading_order(records))
    except ValueError as error:
        raise _invalid(str(error), Position(file)) from None


def _in_loading_order(records: list[Record]) -> list[Record]:
    if records and len(records[0].data) == 1:
        # It holds the read/write protect bit, which would stop the rest.
        records = [*records[1:], records[0]]
    return records if any(not record.data for record in records) else [*records, RESET]


def _records(text: str, file: str) -> Iterator[Record]:
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not lines:
        raise _invalid("the image is empty", Position(file))
    is_intel = lines[0][1].startswith(":")
    data_records = 0
    for number, line in lines:
        is_last = number == lines[-1][0]
        try:
            record, is_end, may_be_reset = _decode(line, is_intel, data_records)
            if record and not data_records and record.span == _NODELOAD_HEADER:
                message = "this is an .ndl or .nei image, and those formats cannot be loaded"
                raise InvalidInput(Diagnostic(message, Position(file), NAME_A_LOADABLE_FILE))
            data_records += record is not None
            if is_end and not is_last:
                if not may_be_reset:
                    raise ValueError("more records follow the end record")
                record = RESET
            if is_last and not is_end:
                raise ValueError("the image is cut short: its end record is missing")
            if record:
                check_target(record)
                yield record
        except ValueError as error:
            raise _invalid(str(error), Position(file, number)) from None


def _decode(line: str, is_intel: bool, data_records: int) -> _Line:
    match = _RECORD.fullmatch(line)
    if not match or (match[1] == ":") != is_intel:
        raise ValueError("this line is not a record of an Intel HEX or S-record image")
    body = bytes.fromhex(match[2])
    overhead, total = (5, 0x00) if is_intel else (1, 0xFF)
    if len(body) != body[0] + overhead:
        raise ValueError("the record's length differs from its count")
    if sum(body) & 0xFF != total:
        raise ValueError("the record's checksum is wrong")
    return _intel(body) if is_intel else _motorola(match[1], body[1:-1], data_records)


def _intel(body: bytes) -> _Line:
    kind, data = body[3], body[4:-1]
    if kind == 0:
        return _Line(Record(int.from_bytes(body[1:3]), data))
    if kind == 1 and not data:
        return _Line(None, is_end=True)
    if kind in (2, 4) and data == bytes(2):  # a base address that changes nothing
        return _Line(None)
    raise ValueError(f"a record of type {kind:02X} has no place in a Neuron chip's image")


def _motorola(kind: str, content: bytes, data_records: int) -> _Line:
    # The checksum leaves out the type, so a data record must not pass for one that is skipped.
    if kind == _S_HEADER and not data_records and content.startswith(bytes(2)):
        return _Line(None)
    if kind in _S_COUNTS and int.from_bytes(content) == data_records:
        return _Line(None)
    width, is_end = _S_ADDRESS_BYTES.get(kind, 0), kind >= "S7"
    if not width or len(content) < width or (is_end and len(content) > width):
        raise ValueError(f"this is not a valid {kind} record")
    record = Record(int.from_bytes(content[:width]), content[width:])
    return _Line(None if is_end else record, is_end, may_be_reset=not record.address)


def _invalid(message: str, position: Position) -> InvalidInput:
    return InvalidInput(Diagnostic(message, position, _EXPORT_AGAIN))
