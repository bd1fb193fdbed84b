"""The numbers and byte layouts of profile 410."""

import struct
from datetime import datetime, timedelta
from enum import IntEnum
from typing import NamedTuple, Self

from lonform.errors import Malformed

PROGRAM_PROFILE = 410
STATUS_MEMBER = 1
STATUS_SNVT = 202
STAMP_LENGTH = 7

NO_ERROR, LOAD_ERROR, PROGRAM_FAULT, CORRUPTED_PROGRAM = 0, 32, 33, 40

_HALTING_BIT, _MAKER_BIT = 0x20, 0x40
_ERROR_CAUSES = {
    1: "PROGRAM_FAULT",
    2: "INVALID_OPERATION",
    3: "INVALID_PARAMETER",
    4: "STACK_OVERFLOW",
    5: "STACK_UNDERFLOW",
    6: "INSUFFICIENT_MEMORY",
    7: "WATCHDOG",
    31: "UNKNOWN_ERROR",
}
_SINGULAR_ERRORS = {
    NO_ERROR: "PSE_NO_ERROR",
    LOAD_ERROR: "PSE_LOAD_ERROR_HALT",
    CORRUPTED_PROGRAM: "PSE_CORRUPTED_PROGRAM_HALT",
}
_STAMP = struct.Struct(">h5B")
_STATUS = struct.Struct(">bH3BHB7s")
_REVISION = struct.Struct(">BBH7s")
_INVALID_DAYS = 0xFFFF
# A device without a clock counts from 1 January of year 0, whose calendar is that of 2000.
_FIRST_REAL_YEAR = 2000
_START_UP = datetime(_FIRST_REAL_YEAR, 1, 1)


class Scpt(IntEnum):
    MAJOR_VERSION = 167
    MINOR_VERSION = 168
    NV_TYPE = 254
    MAX_NV_LENGTH = 255
    NAME = 351
    REVISION = 352
    SELECT = 353
    SOURCE_LOCATION = 354
    FILE_INDEXES = 355
    COMMAND_HISTORY = 356
    STATE_HISTORY = 357
    BLOCK_INDEX = 358
    ERROR_HISTORY = 363
    NV_USAGE = 364


class Command(IntEnum):
    LOAD = 19
    RUN = 20
    HALT = 21
    RESTART = 22
    UNLOAD = 23
    STEP = 24

    @property
    def text(self) -> str:
        return self.name.lower()


class State(IntEnum):
    UNKNOWN = -1
    NO_PROGRAM = 0
    IDLE = 1
    LOADING = 2
    RUNNING = 3
    HALTED = 4
    UNLOADING = 5

    @classmethod
    def _missing_(cls, value: object) -> "State":
        return cls.UNKNOWN

    @classmethod
    def named(cls, text: str) -> "State":
        return cls[text.upper().replace(" ", "_")]

    @property
    def text(self) -> str:
        return self.name.lower().replace("_", " ")

    @property
    def is_loaded(self) -> bool:
        return self in (State.IDLE, State.RUNNING, State.HALTED)

    @property
    def is_settled(self) -> bool:
        return self.is_loaded or self is State.NO_PROGRAM


def halts(error: int) -> bool:
    return error < 0x80 and bool(error & _HALTING_BIT)


def error_name(error: int) -> str:
    ending = "HALT" if halts(error) else "NOHALT"
    if error in _SINGULAR_ERRORS:
        return _SINGULAR_ERRORS[error]
    if cause := _ERROR_CAUSES.get(error & ~_HALTING_BIT):
        return f"PSE_{cause}_{ending}"
    origin = "MANUFACTURER" if error < 0x80 and error & _MAKER_BIT else "RESERVED"
    return f"PSE_{origin}_{error}_{ending}"


class Status(NamedTuple):
    """SNVT_program_status."""

    state: State
    runtime: float | None = 0  # in seconds
    error: int = NO_ERROR
    error_stamp: bytes = bytes(STAMP_LENGTH)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        if len(data) != _STATUS.size:
            raise Malformed(f"its program status has {len(data)} bytes, not {_STATUS.size}")
        state, days, hours, minutes, seconds, milliseconds, error, stamp = _STATUS.unpack(data)
        runtime = ((days * 24 + hours) * 60 + minutes) * 60 + seconds + milliseconds / 1000
        error = NO_ERROR if error == 0xFF else error  # the enumeration's null
        return cls(State(state), None if days == _INVALID_DAYS else runtime, error, stamp)

    def encode(self) -> bytes:
        runtime = _split(int(self.runtime or 0))
        return _STATUS.pack(self.state, *runtime, 0, self.error, self.error_stamp)

    @property
    def fault(self) -> int:
        """The error that keeps the program from running. One that it runs in spite of is past."""
        return self.error if halts(self.error) and self.state is not State.RUNNING else NO_ERROR

    @property
    def has_run(self) -> bool:
        """Whether the program is known to have been started since it was loaded."""
        if self.state is not State.HALTED:
            return self.state is State.RUNNING
        if self.fault:
            return self.fault not in (LOAD_ERROR, CORRUPTED_PROGRAM)
        return self.runtime != 0

    def __str__(self) -> str:
        state = "without a program" if self.state is State.NO_PROGRAM else self.state.text
        return state + (f" with {error_name(self.fault)}" if self.fault else "")


class Revision(NamedTuple):
    """SCPTprogRevision."""

    major: int = 0
    minor: int = 0
    build: int = 0
    stamp: bytes = bytes(STAMP_LENGTH)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        if len(data) != _REVISION.size:
            raise Malformed(f"its program revision has {len(data)} bytes, not {_REVISION.size}")
        return cls(*_REVISION.unpack(data))

    @classmethod
    def parse(cls, text: str) -> Self:
        major, minor, build = [*map(int, text.split(".")), 0][:3]
        return cls(major, minor, build)

    def encode(self) -> bytes:
        return _REVISION.pack(*self)

    def __str__(self) -> str:
        return f"{self.major}.{self.minor}.{self.build}"


def decode_text(data: bytes) -> str:
    """The profile says ASCII, and devices that go beyond it do so in either of two ways."""
    data = data.partition(b"\0")[0]
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def stamp_since_start_up(seconds: float) -> bytes:
    year, *rest = (_START_UP + timedelta(seconds=seconds)).timetuple()[:6]
    return _STAMP.pack(year - _FIRST_REAL_YEAR, *rest)


def stamp_text(stamp: bytes) -> str | None:
    """None for a blank or invalid one."""
    year, *rest = _STAMP.unpack(stamp)
    has_clock = year >= _FIRST_REAL_YEAR
    try:
        time = datetime(year + (_FIRST_REAL_YEAR if 0 <= year < _FIRST_REAL_YEAR else 0), *rest)
    except ValueError:
        return None
    if has_clock:
        return time.isoformat(" ")
    return f"{duration_text((time - _START_UP).total_seconds())} after start-up"


def duration_text(seconds: float) -> str:
    days, hours, minutes, whole_seconds = _split(int(seconds))
    return (f"{days}d " if days else "") + f"{hours}:{minutes:02}:{whole_seconds:02}"


def _split(seconds: int) -> tuple[int, int, int, int]:
    return seconds // 86400, seconds // 3600 % 24, seconds // 60 % 60, seconds % 60
