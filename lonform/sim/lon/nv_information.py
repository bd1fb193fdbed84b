"""What LON Stack EX says about one NV, static or dynamic, when it is asked with `7004`."""

import struct
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import takewhile
from typing import Annotated

from pydantic import Field

from lonform.lon.device.interface import NetworkVariable
from lonform.lon.wire.tables import Service
from lonform.sim.lon.self_identification import nv_attributes, split_name
from lonform.sim.lon.status import Failure

NAME_LENGTH = 16
GARBAGE = b"\x9d"  # stands for whatever follows in the stack's memory

_STATIC, _DYNAMIC = 1, 2
_HAS_MAXIMUM, _HAS_MEAN, _HAS_NAME, _HAS_TEXT = 0x80, 0x40, 0x28, 0x10
_EMPTY_SLOT = bytes(9)

_Byte = Annotated[int, Field(ge=0, le=0xFF)]
_Word = Annotated[int, Field(ge=0, le=0xFFFF)]


class Part(IntEnum):
    """What is asked for with `7004`, or changed with `7006`."""

    DESCRIPTOR = 0
    RATES = 1
    NAME = 2
    TEXT = 3
    TYPE = 4
    WIDE_DESCRIPTOR = 5
    WIDE_TYPE = 6


@dataclass
class Definition:
    """Of an NV, or of a whole array."""

    first: _Word
    elements: _Word  # 0 unless it is an array
    length: _Byte
    defaults: _Byte
    attributes: _Byte
    types: list[_Word]  # each element has its own
    name: bytes = b""
    text: bytes = b""
    rates: Annotated[list[_Byte | None], Field(min_length=2, max_length=2)] = field(
        default_factory=lambda: [None, None]
    )

    @property
    def slots(self) -> range:
        return range(self.first, self.first + (self.elements or 1))

    def variables(self) -> list[NetworkVariable]:
        name, defaults, attributes = self.name.decode("latin-1"), self.defaults, self.attributes
        return [
            NetworkVariable(
                slot,
                f"{name}[{slot - self.first}]" if name and self.elements else name,
                output=bool(defaults & 0x10),
                snvt_index=snvt,
                length=self.length,
                polled=bool(attributes & 0x20),
                service=Service(defaults & 3),
                service_configurable=bool(attributes & 0x08),
                priority=bool(defaults & 0x04),
                priority_configurable=bool(attributes & 0x04),
                authenticated=bool(defaults & 0x08),
                authentication_configurable=bool(attributes & 0x02),
                configuration=bool(attributes & 0x01),
                offline_to_change=bool(attributes & 0x10),
                documentation=self.text,
                dynamic=True,
                elements=self.elements,
                synchronous=bool(attributes & 0x40),
                rates=(self.rates[0], self.rates[1]),
            )
            for slot, snvt in zip(self.slots, self.types, strict=True)
        ]


def definition_of(nvs: tuple[NetworkVariable, ...], index: int) -> Definition:
    """That of the NV at this index, or of the array that its name puts it in."""
    nv = nvs[index]
    name, element = split_name(nv.name)
    first, members, elements = index, [nv], nv.elements
    if element is not None and element <= index:
        start = index - element
        run = list(takewhile(lambda n: n.name == f"{name}[{n.index - start}]", nvs[start:]))
        if len(run) > element:
            first, members, elements = start, run, len(run)
    elif elements:  # an array without a name, which this is the first of
        members = list(nvs[index : index + elements])
    return Definition(
        first,
        elements,
        nv.length or 2,
        nv.output << 4 | nv.authenticated << 3 | nv.priority << 2 | nv.service,
        nv_attributes(nv),
        [member.snvt_index for member in members],
        name.encode("latin-1", "replace")[:NAME_LENGTH],
        nv.documentation,
        list(nv.rates),
    )


def answer(request: bytes, nv: Definition | None, *, is_dynamic: bool) -> bytes:
    """`request` is the part, the index and any further fields. `nv` is None for an empty slot."""
    part, index = request[0], int.from_bytes(request[1:3])
    if nv is None:
        if part != Part.DESCRIPTOR:
            raise Failure
        return _EMPTY_SLOT
    name = (nv.name + b"\0").ljust(NAME_LENGTH, b"\0" if is_dynamic else GARBAGE)[:NAME_LENGTH]
    snvt = nv.types[index - nv.first]
    match part:
        case Part.DESCRIPTOR | Part.WIDE_DESCRIPTOR:
            size = (nv.length << 3 & 0xFF) | (_DYNAMIC if is_dynamic else _STATIC)
            head = size, nv.defaults, nv.attributes, min(snvt, 0xFF), _extras(nv)
            data = struct.pack(">5BHH", *head, nv.elements, index - nv.first)
            if part == Part.WIDE_DESCRIPTOR:
                data += struct.pack(">HB", snvt, nv.length)
            return data + (name if nv.name else b"")
        case Part.RATES:
            return bytes(0xFF if rate is None else rate for rate in nv.rates)
        case Part.NAME if nv.name:
            return name
        case Part.TEXT if nv.text and len(request) >= 6:
            return text_part(nv.text, int.from_bytes(request[3:5]), request[5])
        case Part.TYPE:
            return bytes([min(snvt, 0xFF)])
        case Part.WIDE_TYPE:
            return snvt.to_bytes(2)
    raise Failure


def text_part(text: bytes, offset: int, count: int) -> bytes:
    """Its length, and then the part. The text's NUL counts."""
    if offset > len(text) + 1:
        raise Failure
    piece = (text + b"\0")[offset : offset + count]
    return bytes([len(piece)]) + piece


def _extras(nv: Definition) -> int:
    mean, maximum = (rate is not None for rate in nv.rates)
    present = {_HAS_MAXIMUM: maximum, _HAS_MEAN: mean, _HAS_NAME: nv.name, _HAS_TEXT: nv.text}
    return sum(bits for bits, is_there in present.items() if is_there)
