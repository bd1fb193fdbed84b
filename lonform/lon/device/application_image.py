"""An application image, as the writes that load it into a Neuron chip.

The order of the records matters and their addresses overlap, so they are never sorted or merged.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from lonform.errors import Malformed
from lonform.lon.device import self_identification as si
from lonform.lon.device.interface import NetworkVariable
from lonform.lon.device.platforms import Platform
from lonform.lon.wire.frames import NEURON_ID_LENGTH
from lonform.lon.wire.structures import HOST_BASED_POINTER, PROGRAM_ID_OFFSET, READ_ONLY_ADDRESS
from lonform.lon.wire.tables import NodeState

PROTECTION_ADDRESS = READ_ONLY_ADDRESS + 0x0A

_MEMORY_SIZE = 0x10000
_PROTECTED = 0x80
_CHIP_IDENTITY = range(READ_ONLY_ADDRESS, READ_ONLY_ADDRESS + NEURON_ID_LENGTH + 2)  # and model
_SI_POINTER = range(READ_ONLY_ADDRESS + 0x0B, READ_ONLY_ADDRESS + PROGRAM_ID_OFFSET)
_PROGRAM_ID = range(READ_ONLY_ADDRESS + PROGRAM_ID_OFFSET, READ_ONLY_ADDRESS + 0x15)
_READ_ONLY_STRUCTURE = range(READ_ONLY_ADDRESS, READ_ONLY_ADDRESS + 0x2F)
_STATE_ADDRESS, _STATE_BITS = _PROGRAM_ID.stop, 0x07


class Record(NamedTuple):
    """One without data stands for a reset."""

    address: int
    data: bytes

    @property
    def span(self) -> range:
        return range(self.address, self.address + len(self.data))

    @property
    def protects(self) -> bool:
        at = PROTECTION_ADDRESS
        return at in self.span and bool(self.data[at - self.address] & _PROTECTED)


RESET = Record(0, b"")


@dataclass(frozen=True)
class ApplicationImage:
    records: tuple[Record, ...]  # in the order of loading, with at least one reset
    platform: Platform | None = None  # that it is linked for, if that is known

    @property
    def size(self) -> int:
        return sum(len(record.data) for record in self.records)

    @cached_property
    def memory(self) -> dict[int, int]:
        """What the chip holds afterwards, by address."""
        return {at: byte for r in self.records for at, byte in zip(r.span, r.data, strict=True)}

    @cached_property
    def program_id(self) -> bytes:
        return self._held(_PROGRAM_ID)

    @cached_property
    def protects(self) -> bool:
        """Whether it turns read/write protection on."""
        return any(record.protects for record in self.records)

    def own_nvs(self) -> tuple[NetworkVariable, ...] | None:
        """As its self-identification lists them. None if it has none that can be read."""
        pointer = int.from_bytes(self._held(_SI_POINTER))
        if pointer in (0, HOST_BASED_POINTER):
            return None
        try:
            block = si.decode_self_identification(self._held(range(pointer, _MEMORY_SIZE)))
        except Malformed:
            return None
        return block.nvs if block.version < 2 else None

    def _held(self, span: range) -> bytes:
        """Up to the first byte that no record writes."""
        end = next((at for at in span if at not in self.memory), span.stop)
        return bytes(self.memory[at] for at in range(span.start, end))


def assemble(records: Sequence[Record], platform: Platform | None = None) -> ApplicationImage:
    """From records in the order of loading. Raises ValueError unless they can be loaded whole."""
    image = ApplicationImage(tuple(records), platform)
    if len(image.program_id) < len(_PROGRAM_ID):
        raise ValueError("the image holds no program ID")
    if all(address in _READ_ONLY_STRUCTURE for address in image.memory):
        # S-records that stop at their reset would otherwise look whole.
        raise ValueError("the image is cut short: it holds no code")
    if any(record.protects for record in [each for each in records if each.data][:-1]):
        raise ValueError("the image turns write protection on before its last record")
    return image


def check_target(record: Record) -> None:
    """Raises ValueError unless the record is safe to write."""
    span = record.span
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
