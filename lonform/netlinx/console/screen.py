"""Console bytes to lines of text. No I/O."""

import re

_IAC, _SUBNEGOTIATION, _SUBNEGOTIATION_END = 0xFF, 0xFA, 0xF0
_WITH_OPTION = range(0xFB, 0xFF)  # WILL, WONT, DO, DONT
_UNPRINTABLE = re.compile(r"\x1b\[[0-9;?]{0,20}[A-Za-z]|[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Screen:
    """Telnet negotiation is dropped and never answered: a master would negotiate for ever."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._line = bytearray()
        self._command = bytearray()
        self._after_return = False

    @property
    def last_line(self) -> str:
        """The line that has not ended: a prompt, a question, or a part of some output."""
        return _UNPRINTABLE.sub("", self._line.decode("latin-1"))

    @property
    def lines(self) -> list[str]:
        return self._lines

    def clear(self) -> None:
        self._lines = []
        self._line.clear()

    def feed(self, data: bytes) -> None:
        for byte in data:
            if self._command or byte == _IAC:
                self._skip(byte)
            elif byte in b"\r\n":
                if self._line or not self._after_return:
                    self._lines.append(self.last_line)
                    self._line.clear()
                self._after_return = byte in b"\r"
            elif byte:
                self._line.append(byte)

    def _skip(self, byte: int) -> None:
        command = self._command
        command.append(byte)
        if len(command) < 2:
            return
        if command[1] == _SUBNEGOTIATION:
            is_complete = command.endswith(bytes([_IAC, _SUBNEGOTIATION_END]))
        else:
            is_complete = len(command) == (3 if command[1] in _WITH_OPTION else 2)
        if is_complete:
            command.clear()
