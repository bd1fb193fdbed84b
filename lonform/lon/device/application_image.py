"""An application image (.nxe) in Intel HEX or Motorola S-records, as the writes that load it.

The order of the records matters and their addresses overlap, so they are never sorted or merged.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from lonform import files
from lonform.errors import Diagnostic, InvalidInput, Position
from lonform.lon.wire.frames import NEURON_ID_LENGTH
from lonform.lon.wire.structures import PROGRAM_ID_OFFSET, READ_ONLY_ADDRESS
from lonform.lon.wire.tables import NodeState

_MEMORY_SIZE = 0x10000
_CHIP_IDENTITY = range(READ_ONLY_ADDRESS, READ_ONLY_ADDRESS + NEURON_ID_LENGTH + 2)  # and model
_PROGRAM_ID = range(READ_ONLY_ADDRESS + PROGRAM_ID_OFFSET, READ_ONLY_ADDRESS + 0x15)
_READ_ONLY_STRUCTURE = range(READ_ONLY_ADDRESS, READ_ONLY_ADDRESS + 0x2F)
_STATE_ADDRESS, _STATE_BITS = _PROGRAM_ID.stop, 0x07
_LARGEST_FILE = 2 * files.MEGABYTE  # 64 KB, one byte to a record, is under half of that
_RECORD = re.compile(r"(:|S[0-9])((?:[0-9A-Fa-f]{2})+)")
_S_ADDRESS_BYTES = {"S1": 2, "S2": 3, "S3": 4, "S7": 4, "S8": 3, "S9": 2}
_S_HEADER, _S_COUNTS = "S0", ("S5", "S6")
_EXPORT_AGAIN = "Get the .nxe file again from the device's maker."


class Record(NamedTuple):
    """One without data stands for a reset."""

    address: int
    data: bytes


@dataclass(frozen=True)
class ApplicationImage:
    program_id: bytes
    records: tuple[Record, ...]  # in the order of loading, with at least one reset

    @property
    def size(self) -> int:
        return sum(len(record.data) for record in self.records)


class _Line(NamedTuple):
    record: Record | None
    is_end: bool = False
    may_be_reset: bool = False  # S-records have one form for the reset and the end


def read_image(path: Path) -> ApplicationImage:
    return parse_image(files.read_text(path, limit=_LARGEST_FILE), str(path))


def parse_image(text: str, file: str) -> ApplicationImage:
    """Raises InvalidInput unless every record is whole and safe to write."""
    records = list(_records(text, file))
    memory = {r.address + i: byte for r in records for i, byte in enumerate(r.data)}
    if not all(address in memory for address in _PROGRAM_ID):
        raise _invalid("the image holds no program ID", Position(file))
    if all(address in _READ_ONLY_STRUCTURE for address in memory):
        # S-records that stop at their reset would otherwise look whole.
        raise _invalid("the image is cut short: it holds no code", Position(file))
    program_id = bytes(memory[address] for address in _PROGRAM_ID)
    return ApplicationImage(program_id, _in_loading_order(records))


def _in_loading_order(records: list[Record]) -> tuple[Record, ...]:
    if len(records[0].data) == 1:
        # It holds the read/write protect bit, which would stop the rest.
        records = [*records[1:], records[0]]
    if all(record.data for record in records):
        records = [*records, Record(0, b"")]
    return tuple(records)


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
            data_records += record is not None
            if is_end and not is_last:
                if not may_be_reset:
                    raise ValueError("more records follow the end record")
                record = Record(0, b"")
            if is_last and not is_end:
                raise ValueError("the image is cut short: its end record is missing")
            if record:
                _check_target(record)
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


def _check_target(record: Record) -> None:
    span = range(record.address, record.address + len(record.data))
    if span.stop > _MEMORY_SIZE:
        raise ValueError("the record lies beyond a Neuron chip's 64 KB")
    if any(address in span for address in _CHIP_IDENTITY):
        raise ValueError("the record would overwrite the Neuron ID or the chip's model")
    if _STATE_ADDRESS in span:
        state = record.data[_STATE_ADDRESS - span.start] & _STATE_BITS
        if state != NodeState.APPLICATIONLESS:
            raise ValueError(
                "the record would start the application half loaded, as an .nei image would"
            )


def _invalid(message: str, position: Position) -> InvalidInput:
    return InvalidInput(Diagnostic(message, position, _EXPORT_AGAIN))
