"""An LIC03 with software 6.3, written from the specification and sharing no code with the client.

Where the specification is silent, it takes the reading that is hardest on a client: PUT gets no
answer and has no way out but `e`, a load switches every output off, and INIT erases.
"""

import re
import struct
from collections.abc import Callable

FACTORY_FRAME_LENGTH = 200

_TOGGLE, _DIMMER, _IOGROUP, _AD_STATE, _CONTROL = 1, 2, 3, 12, 13
_SWITCHED = (_TOGGLE, _DIMMER, _IOGROUP, _AD_STATE)
_DATA_LIMITS = {9: 0xFF, 10: 0xFFF, 11: 0xFFFF, _CONTROL: 0xFFF}
_LINE_ORDER = ("g", "m1", "m0", "n", "d")
_NUMBER = r"(?:0[xX][0-9a-fA-F]+|0[qQ][0-7]+|[0-9]+)"
_BODY_LINE = re.compile(rf"(g|m1|m0|n|d) +({_NUMBER}) +({_NUMBER})")
_INSTRUCTION = re.compile(rf"([SCI+-]) +({_NUMBER})|(O) +({_NUMBER}) +({_NUMBER})")
_MENU = ["CONFIGURE NETWORK", "1. Add group", "2. Add node", "3. Net save"]
_MAX_LINE = 80
_HALF_LEVEL = 50
_LEVEL_STEP = 10


class Controller:
    def __init__(self) -> None:
        self.frame_length = FACTORY_FRAME_LENGTH
        self.lines: list[str] = []  # between `m` and `e`
        self.values: dict[int, int] = {}
        self.levels: dict[int, int] = {}  # of dimmers, in percent
        self.loading: list[str] | None = None  # what an open PUT has received

        self.echo = True
        self.line_ending = "\r\n"
        self.prompt = ""
        self.merges = False  # PUT adds to the configuration instead of replacing it

        self.silent = False
        self.drop_put_after: int | None = None  # lines of the next PUT, which are then kept
        self.on_line: Callable[[str], None] | None = None  # called before a line is acted on
        self.received: list[str] = []

        self._typed = ""
        self._in_menu = False

    @property
    def types(self) -> dict[int, int]:
        return {group: code for group, code in self._pairs("g") if code}

    def net_file(self) -> list[str]:
        return ["v 2", f"m {self.frame_length}", *self.lines, "e"]

    def power_cycle(self) -> None:
        self.loading, self._typed, self._in_menu, self.silent = None, "", False, False
        self.values.clear()

    def receive(self, data: bytes) -> bytes:
        """Bytes in on the serial line, and the bytes that go out in return."""
        output = ""
        for character in data.decode("latin-1"):
            if self.silent:
                break
            if character not in "\r\n":
                self._typed = (self._typed + character)[: _MAX_LINE + 1]
                output += character if self.echo else ""
            elif self._typed:
                line, self._typed = self._typed, ""
                output += self.line_ending if self.echo else ""
                output += "".join(answer + self.line_ending for answer in self._take(line))
                output += self.prompt if self.loading is None else ""
        return output.encode("latin-1")

    def datagram(self, request: bytes) -> bytes | None:
        """Answer a status request, with the state before its writes. Anything else is dropped."""
        if self.silent or len(request) != 804 or request[:4] != bytes(4):
            return None
        entries = list(enumerate(struct.iter_unpack(">BBH", request[4:]), start=1))
        if any(flags > 1 for _, (_, flags, _) in entries):
            return None
        types = self.types
        response = b"\x00\x01\x00\x00" + b"".join(
            struct.pack(">BBH", types.get(group, 0), 0, self.values.get(group, 0))
            for group, _ in entries
        )
        for group, (code, flags, value) in entries:
            if flags and code == types.get(group):
                if code not in _SWITCHED:
                    self._act("O", group, value)
                elif value < 4:
                    self._act("CS+-"[value], group, 0)
        return response

    def _take(self, line: str) -> list[str]:
        if self.on_line:
            self.on_line(line)
        self.received.append(line)
        if self.silent:
            return []
        if self._in_menu:
            return _MENU
        if len(line) > _MAX_LINE:
            return ["ERR"]
        if self.loading is not None:
            return self._load(line.partition(";")[0].strip(), self.loading)
        if match := _INSTRUCTION.fullmatch(line):
            letter, group, value = (*filter(None, match.groups()), "0")[:3]
            return [self._act(letter, _number(group), _number(value))]
        return self._system_instruction(line)

    def _system_instruction(self, line: str) -> list[str]:
        match line:
            case "GET":
                return self.net_file()
            case "PUT":
                self.loading = []
                return []
            case "CONFIG":
                self._in_menu = True
                return _MENU
            case "INIT":
                self.frame_length, self.lines, self.values = FACTORY_FRAME_LENGTH, [], {}
            case "ECHO ON" | "ECHO OFF":
                self.echo = not self.echo
            case _ if line != "ACK":
                return ["ERR"]
        return ["OK!"]

    def _load(self, line: str, loaded: list[str]) -> list[str]:
        if not line:
            return []
        if self.drop_put_after is not None and len(loaded) >= self.drop_put_after:
            self.drop_put_after = None
            self._commit(loaded)
            return ["ERR"]
        if line == "e" and len(loaded) >= 2:
            self._commit(loaded)
            return []
        if (accepted := _accepted(line, position=len(loaded))) is None:
            return ["ERR"]
        loaded.append(accepted)
        return []

    def _commit(self, loaded: list[str]) -> None:
        self.loading = None
        if len(loaded) < 2:
            return
        self.frame_length = int(loaded[1].split()[1])
        kept = [line for line in self.lines if self.merges and line not in loaded]
        self.lines = sorted([*kept, *loaded[2:]], key=_place)
        self.values.clear()

    def _act(self, letter: str, group: int, value: int) -> str:
        code = self.types.get(group, 0)
        if letter == "I" and (code in _SWITCHED or code in _DATA_LIMITS):
            return str(self.values.get(group, 0))
        if letter in "SC" and code in _SWITCHED:
            self._switch(group, letter == "S", set())
        elif letter in "+-" and code == _DIMMER:
            level = self.levels.get(group, _HALF_LEVEL) + int(f"{letter}{_LEVEL_STEP}")
            self.levels[group] = min(100, max(0, level))
        elif letter == "O" and value <= _DATA_LIMITS.get(code, -1):
            if code != _CONTROL:  # which reads back its measurement
                self.values[group] = value
        else:
            return "ERR"
        return "OK!"

    def _switch(self, group: int, on: bool, switched: set[int]) -> None:
        code = self.types.get(group, 0)
        if group in switched or code not in _SWITCHED:
            return
        switched.add(group)
        if code != _AD_STATE:  # which reads back its measurement
            self.values[group] = int(on)
        if code == _DIMMER and not on:
            self.levels[group] = _HALF_LEVEL
        masters = dict(self._pairs("m1")) | ({} if on else dict(self._pairs("m0")))
        for slave, master in masters.items():
            if master == group:
                self._switch(slave, on, switched)

    def _pairs(self, word: str) -> list[tuple[int, int]]:
        matches = filter(None, map(_BODY_LINE.fullmatch, self.lines))
        return [(_number(match[2]), _number(match[3])) for match in matches if match[1] == word]


def _accepted(line: str, position: int) -> str | None:
    """A line of a PUT as GET will print it, or None if it is illegal there."""
    if position == 0:
        return line if line == "v 2" else None
    if position == 1:
        match = re.fullmatch(rf"m +({_NUMBER})", line)
        return f"m {_number(match[1])}" if match else None
    if not (match := _BODY_LINE.fullmatch(line)):
        return None
    word, first, second = match[1], _number(match[2]), _number(match[3])
    if not 1 <= (second if word == "n" else first) <= 200 or (word == "g" and second > _CONTROL):
        return None
    return f"{word} {first} {second}"


def _place(line: str) -> int:
    word = line.split()[0]
    return _LINE_ORDER.index(word) if word in _LINE_ORDER else len(_LINE_ORDER)


def _number(text: str) -> int:
    base = {"0x": 16, "0q": 8}.get(text[:2].lower())
    return int(text[2:], base) if base else int(text)
