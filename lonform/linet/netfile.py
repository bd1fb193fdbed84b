"""The net file, version 2: what GET prints and PUT takes (section 3 of the specification)."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from lonform.errors import Diagnostic, InvalidInput, Position
from lonform.files import MEGABYTE, read_text, with_plain_line_endings
from lonform.linet.groups import TYPES

VERSION = 2
MAX_NUMBER = 0xFFFF_FFFF
MAX_LINES = 20_000
MAX_BYTES = MEGABYTE

_NUMBER = re.compile(r"([-+]?)(?:0x([0-9a-f]{1,20})|0q([0-7]{1,20})|([0-9]{1,20}))")
_PROMPT = re.compile(r"^(?:\w{0,16} ?>\s*)+")
_AROUND_A_CAPTURE = {"get", "put", "ok!"}


class Code(StrEnum):
    """The lines between `m` and `e`, in the order in which a controller prints them."""

    GROUP = "g"
    MASTER_ON = "m1"
    MASTER_OFF = "m0"
    NODE = "n"
    PARAMETER = "d"


_RANKS = {code: rank for rank, code in enumerate(Code)}
_NUMBERS_AFTER = {"v": 1, "m": 1, "e": 0} | {code.value: 2 for code in Code}


class Line(NamedTuple):
    code: Code
    subject: int  # the node in an `n` line, and otherwise the group
    value: int

    @property
    def group(self) -> int:
        return self.value if self.code is Code.NODE else self.subject

    def __str__(self) -> str:
        return f"{self.code} {self.subject} {self.value}"


@dataclass(frozen=True)
class NetFile:
    frame_length: int
    lines: tuple[Line, ...] = ()
    # Lines and type codes that the specification does not have, which add-ons may bring.
    foreign: tuple[str, ...] = ()
    # Where each line, known or foreign, was last seen in the text.
    line_numbers: dict[str, int] = field(default_factory=dict, compare=False)

    @property
    def types(self) -> dict[int, int]:
        return {line.subject: line.value for line in meaning(self.lines) if line.code is Code.GROUP}

    @property
    def repeats(self) -> list[Line]:
        counts = Counter(line for line in self.lines if line.value)
        return list((counts - Counter(set(counts))).elements())

    def digest(self) -> str:
        """Equal for files that mean the same."""
        facts = (self.frame_length, sorted(map(str, meaning(self.lines))))
        return hashlib.sha256(repr(facts).encode()).hexdigest()

    def to_lines(self) -> list[str]:
        # The sort is stable, so lines that contradict each other stay in their order.
        ordered = sorted(self.lines, key=lambda line: (_RANKS[line.code], line.subject))
        return [f"v {VERSION}", f"m {self.frame_length}", *map(str, ordered), "e"]


def meaning(lines: Iterable[Line]) -> list[Line]:
    """Each line once. One that ends in 0 (no type, group, master or delay) equals no line."""
    return list(dict.fromkeys(line for line in lines if line.value))


def parse_number(word: str) -> int | None:
    """Decimal whatever zeros lead it, hex after 0x, or octal after 0q."""
    if not (match := _NUMBER.fullmatch(word.lower())):
        return None
    sign, hexadecimal, octal, decimal = match.groups()
    number = int(
        sign + (hexadecimal or octal or decimal), 16 if hexadecimal else 8 if octal else 10
    )
    return number if abs(number) <= MAX_NUMBER else None


def without_prompt(text: str) -> str:
    return _PROMPT.sub("", text.strip())


def words_of(text: str) -> list[str]:
    return text.partition(";")[0].lower().replace(",", " ").split()


def printable(text: str) -> str:
    """Text from a device or a file, short and safe to show."""
    shown = text[:80].encode("unicode_escape").decode()
    return shown + "..." if len(text) > 80 else shown


def parse_line(text: str) -> Line:
    """One line of a known kind, from between `m` and `e`. Raises ValueError."""
    words = words_of(text)
    if not words or words[0] not in _RANKS:
        raise ValueError("expected a g, m1, m0, n or d line of a net file, such as 'n 5 2'")
    line = Line(Code(words[0]), *_numbers(words))
    if _has_foreign_type(line):
        raise ValueError(f"{line.value} is not one of the group types 0 to {len(TYPES) - 1}")
    return line


def read_net_file(path: Path) -> NetFile:
    return parse_net_file(read_text(path, limit=MAX_BYTES), str(path))


def parse_net_file(text: str, name: str) -> NetFile:
    """Raises InvalidInput, with the line, unless the text is one whole file of version 2."""
    reader = _Reader()
    number = 0
    try:
        for number, row in _rows(text):
            reader.take(number, row)
        return reader.finish()
    except ValueError as error:
        raise InvalidInput(Diagnostic(str(error), Position(name, number))) from None


class _Reader:
    def __init__(self) -> None:
        self._header: list[int] = []
        self._lines: list[Line] = []
        self._foreign: list[str] = []
        self._line_numbers: dict[str, int] = {}
        self._has_ended = False

    def take(self, number: int, row: str) -> None:
        words = words_of(row)
        if (self._has_ended or not self._header) and " ".join(words) in _AROUND_A_CAPTURE:
            return
        if self._has_ended:
            raise ValueError(f"'{printable(row)}' comes after the end line 'e'")
        if len(self._lines) + len(self._foreign) >= MAX_LINES:
            raise ValueError(f"a net file has at most {MAX_LINES:,} lines")
        if len(self._header) < 2:
            self._take_header(row, words)
        elif words[0] in ("v", "m"):
            raise ValueError(f"a second '{words[0]}' line; master lines start with 'm1' or 'm0'")
        elif words[0] == "e":
            _numbers(words)
            self._has_ended = True
        else:
            line = Line(Code(words[0]), *_numbers(words)) if words[0] in _RANKS else None
            if line is None or _has_foreign_type(line):
                self._foreign.append(printable(row))
                self._line_numbers[printable(row)] = number
            else:
                self._lines.append(line)
                self._line_numbers[str(line)] = number

    def finish(self) -> NetFile:
        if not self._header:
            raise ValueError(f"this is not a net file: it has no 'v {VERSION}' line")
        if not self._has_ended:
            raise ValueError("the end line 'e' is missing, so the net file may have been cut short")
        lines, foreign = tuple(self._lines), tuple(self._foreign)
        return NetFile(self._header[1], lines, foreign, self._line_numbers)

    def _take_header(self, row: str, words: list[str]) -> None:
        word, title = ("m", "frame length") if self._header else ("v", "version")
        if words[0] != word:
            raise ValueError(f"expected the {title} line '{word}', and found '{printable(row)}'")
        (value,) = _numbers(words)
        if word == "v" and value != VERSION:
            raise ValueError(f"net file version {value} is not supported, only version {VERSION}")
        if value < 0:
            raise ValueError("a frame length cannot be negative")
        self._header.append(value)


def _rows(text: str) -> Iterator[tuple[int, str]]:
    for number, row in enumerate(with_plain_line_endings(text).split("\n"), start=1):
        if words_of(row := without_prompt(row)):
            yield number, row


def _numbers(words: list[str]) -> list[int]:
    word, *rest = words
    if len(rest) != (expected := _NUMBERS_AFTER[word]):
        count = ("no number", "one number", "two numbers")[expected]
        raise ValueError(f"'{word}' takes {count}, and the line is '{printable(' '.join(words))}'")
    numbers = []
    for text in rest:
        if (number := parse_number(text)) is None:
            raise ValueError(f"'{printable(text)}' is not a 32-bit number such as 14, 0x0E or 0q16")
        numbers.append(number)
    return numbers


def _has_foreign_type(line: Line) -> bool:
    return line.code is Code.GROUP and line.value not in TYPES
