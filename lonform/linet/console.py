"""The serial line's instructions (section 4.1 of the specification).

Nothing is assumed about echo, prompts or line endings. INIT, CONFIG, ACK and ECHO are never sent,
and neither is the letter L, which starts the firmware loader of a controller that is booting.
"""

import logging
import re
import time
from collections import deque
from collections.abc import Callable

from lonform.errors import Malformed, Refused, Unreachable
from lonform.linet.links import Port
from lonform.linet.model import ControllerModel
from lonform.linet.netfile import NetFile, parse_number, printable, without_prompt, words_of

_log = logging.getLogger(__name__)

_MAX_BYTES = 256 * 1024  # in answer to one line; the largest net file has about 12 KB
_SLOWEST_ANSWER_BYTES = 32 * 1024  # an answer may take as long as these need on the wire
_MAX_MESSAGES = 10
_BITS_PER_BYTE = 11
_QUIET_SECONDS = 0.1
_PADDING = b"\x00\x07\x11\x13"  # NUL, bell, XON and XOFF
_MENU = re.compile(r"\bmenu\b|\bconfigure network\b|^\(?[0-9]{1,2} ?[.)] *[a-z]", re.IGNORECASE)
_SETTINGS = "Check the cable, and the baud, parity and line_ending under 'serial'."


class Console:
    def __init__(self, port: Port, controller: ControllerModel, log: Callable[[str], None]) -> None:
        assert controller.serial
        self.messages: list[str] = []
        self._port = port
        self._controller = controller
        self._settings = controller.serial
        self._log = log
        self._lines: deque[str] = deque()
        self._partial = ""
        self._echoes = False
        self._bytes_left = 0
        self._deadline = 0.0

    async def get(self) -> list[str]:
        """The net file's lines, from `v` to `e`."""
        await self._start("GET")
        # The echo of a PUT looks like a dump. Where there is echo, ours comes after that of GET.
        awaits_echo = self._echoes
        while (line := await self._next_line(self._controller.timeout)) is not None:
            if line.upper() == "GET":
                self._echoes, awaits_echo = True, False
            elif awaits_echo:
                continue
            elif words_of(line)[:1] == ["v"]:
                return await self._rest_of_dump(line)
            elif _is_error(line):
                remedy = "If a load was cut short, it may still be waiting for the rest."
                raise Refused("the controller answered GET with ERR", remedy)
            else:
                self._note(line)
        heard = f", only '{self.messages[-1]}'" if self.messages else ""
        raise Unreachable(f"no net file came from {self._settings.port}{heard}", _SETTINGS)

    async def put(self, net_file: NetFile) -> None:
        """Send a whole file. At ERR it stops, and sends no `e` that could commit half of it."""
        sent = set()
        for line in ("PUT", *net_file.to_lines()):
            await self._send(line)
            sent.add(line.lower())
            quiet = self._settings.line_pause + self._wire_time(len(line) + 2)
            if line in ("PUT", "v 2"):  # were PUT refused, the file would run as instructions
                quiet = max(quiet, _QUIET_SECONDS)
            elif line == "e":
                quiet = max(quiet, self._controller.settle_time)
            while (answer := await self._next_line(quiet)) is not None:
                if _is_error(answer):
                    raise Refused(f"the controller answered ERR after the line '{line}'")
                if answer.lower() not in sent:
                    self._note(answer)

    async def read_value(self, group: int) -> int:
        answer = await self._ask(f"I {group}", lambda line: parse_number(line) is not None)
        return parse_number(answer) or 0

    async def instruct(self, instruction: str) -> None:
        """Send S, C, +, - or O, once."""
        await self._ask(instruction, _is_ok)

    async def _ask(self, instruction: str, is_answer: Callable[[str], bool]) -> str:
        await self._start(instruction)
        while (line := await self._next_line(self._controller.timeout)) is not None:
            if _is_error(line):
                raise Refused(f"the controller answered '{instruction}' with ERR")
            if is_answer(line):
                return line
            if line.upper() != instruction:
                self._note(line)
        raise Unreachable(f"no answer to '{instruction}' came from {self._settings.port}")

    async def _rest_of_dump(self, first_line: str) -> list[str]:
        dump = [first_line]
        while (line := await self._next_line(self._controller.timeout)) is not None:
            if not re.fullmatch(r"[ -~\t]*", line.partition(";")[0]):
                raise Malformed(f"the net file has the garbled line '{printable(line)}'", _SETTINGS)
            dump.append(line)
            if words_of(line) == ["e"]:
                return dump
        raise Malformed(f"the net file stopped at '{printable(dump[-1])}', before its end line 'e'")

    async def _start(self, instruction: str) -> None:
        """Let whatever came before pass, so that it cannot be taken for the answer."""
        self._renew_limits()
        quiet = max(_QUIET_SECONDS if instruction == "GET" else 0, self._wire_time(3))
        while (line := await self._next_line(quiet)) is not None:
            self._note(line)
        self._note(without_prompt(self._partial))
        self._partial = ""
        await self._send(instruction)

    async def _send(self, line: str) -> None:
        self._renew_limits()
        _log.debug("%s: sent  %r", self._settings.port, line)
        await self._port.write((line + self._settings.line_ending.characters).encode("ascii"))

    def _renew_limits(self) -> None:
        waits = self._controller.timeout + self._controller.settle_time + self._settings.line_pause
        self._deadline = time.monotonic() + waits + self._wire_time(_SLOWEST_ANSWER_BYTES)
        self._bytes_left = _MAX_BYTES

    async def _next_line(self, quiet: float) -> str | None:
        """The next line that is not empty, or None after that many seconds of silence."""
        while not self._lines:
            data = await self._port.read(quiet)
            if not data:
                return self._unended_answer()
            self._bytes_left -= len(data)
            if self._bytes_left < 0 or time.monotonic() > self._deadline:
                raise Malformed(f"{self._settings.port} does not stop sending", _SETTINGS)
            text = self._partial + data.translate(None, _PADDING).decode("latin-1")
            *whole, self._partial = text.replace("\r", "\n").split("\n")
            for line in filter(None, whole):
                _log.debug("%s: heard %r", self._settings.port, line)
            self._lines.extend(filter(None, map(without_prompt, whole)))
        return self._lines.popleft()

    def _unended_answer(self) -> str | None:
        """A last word that no line ending follows. A number would not do: it may be cut short."""
        if self._partial:
            _log.debug("%s: heard %r, and no line end", self._settings.port, self._partial)
        word = without_prompt(self._partial)
        if word not in ("e", "OK!", "ERR"):
            return None
        self._partial = ""
        return word

    def _note(self, line: str) -> None:
        if not words_of(line) or _is_ok(line):
            return
        shown = printable(line)
        if _MENU.search(line):
            remedy = "Leave it from a terminal or the controller's keys, and run again."
            raise Refused(f"the controller seems to be in a menu: it shows '{shown}'", remedy)
        if shown not in self.messages and len(self.messages) < _MAX_MESSAGES:
            self.messages.append(shown)
            self._log(f"the controller said '{shown}'")

    def _wire_time(self, count: int) -> float:
        return count * _BITS_PER_BYTE / self._settings.baud


def _is_ok(line: str) -> bool:
    return line.upper() in ("OK!", "OK")


def _is_error(line: str) -> bool:
    return re.match(r"ERR(OR)?\b", line.upper()) is not None
