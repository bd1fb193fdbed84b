"""Every failure that lonform reports on purpose, and the diagnostics that point into files."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from enum import StrEnum
from typing import NamedTuple


class Position(NamedTuple):
    """A place in a file. Lines and columns count from 1; 0 means not known."""

    file: str
    line: int = 0
    column: int = 0

    def __str__(self) -> str:
        return ":".join(str(part) for part in self if part)


class Severity(StrEnum):
    ERROR = "error"
    WARNING = "warning"


@dataclass(frozen=True)
class Diagnostic:
    """One problem in the user's input: where it is, its cause, and what to do about it."""

    message: str
    position: Position | None = None
    remedy: str = ""
    severity: Severity = Severity.ERROR

    def __str__(self) -> str:
        place = f"{self.position}: " if self.position else ""
        return f"{place}{self.severity}: {_with_remedy(self.message, self.remedy)}"


class LonformError(Exception):
    """The root of all expected failures. Its text is fit to show, and never holds a secret."""

    def __init__(self, message: str, remedy: str = "") -> None:
        super().__init__(_with_remedy(message, remedy))
        self.message = message
        self.remedy = remedy


class InvalidInput(LonformError):
    """A manifest, or a file that it names, has problems."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__("\n".join(map(str, diagnostics)))
        self.diagnostics = diagnostics


class DeviceError(LonformError):
    """Talking to a device went wrong."""


class Unreachable(DeviceError):
    """No answer came, or the link could not be opened."""


class Refused(DeviceError):
    """The device answered, and said no."""


class Malformed(DeviceError):
    """The bytes or text received do not follow the protocol."""


class NotVerified(DeviceError):
    """What was read back differs from what was written."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A remedy that names the closest known word, or an empty one if none is close."""
    by_folded = {name.casefold(): name for name in sorted(known)}
    matches = get_close_matches(word.casefold(), by_folded, n=1)
    return f"Did you mean '{by_folded[matches[0]]}'?" if matches else ""


def _with_remedy(message: str, remedy: str) -> str:
    return f"{message.rstrip('.')}. {remedy}" if remedy else message
