"""How long things take, and what goes wrong on the way. docs/simulator.md states the model."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

_BITS_PER_SECOND = 78_125
_PACKET_OVERHEAD = 0.0043  # preamble, gap and the mean wait for a slot
_CRC_LENGTH = 2


def wire_time(frame_length: int) -> float:
    """The seconds for which a frame occupies a TP/FT-10 channel."""
    return _PACKET_OVERHEAD + (frame_length + _CRC_LENGTH) * 8 / _BITS_PER_SECOND


class Timing(NamedTuple):
    """Times are in seconds."""

    wire: bool = False  # frames take their wire time, one after another
    response: float = 0.0
    eeprom_byte: float = 0.0
    checksum: float = 0.0
    reset: float = 0.0


INSTANT = Timing()
# With these two EEPROM figures, domain, key and address updates take Appendix B's longest times.
REALISTIC = Timing(wire=True, response=0.005, eeprom_byte=0.020, checksum=0.030, reset=0.5)


class Faults(NamedTuple):
    """The probability of each mishap, for each frame on each channel."""

    loss: float = 0.0
    duplication: float = 0.0
    reordering: float = 0.0


class Damage(Enum):
    """What a power loss does to the write that it interrupts."""

    ERASED_BYTE = auto()  # one of its bytes is left at 0xFF, and no answer is sent
    FAILED_CHECKSUM = auto()  # it is stored but its checksum is not, and no answer is sent
    STORED_LATE = auto()  # it is confirmed, and the power fails half a second later


@dataclass
class PowerTrap:
    """A power loss that waits for a node's write with this number."""

    write: int
    damage: Damage
    outage: float
    rows_before: dict[str, list[bytes]] = field(default_factory=dict)
