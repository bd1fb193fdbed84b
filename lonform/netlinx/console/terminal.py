"""One connection to a console: a line goes out, and text comes back up to the next prompt."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import dataclass, field

from lonform.errors import DeviceError, LonformError, Malformed, Refused, Unreachable
from lonform.netlinx.console.channel import Channel
from lonform.netlinx.console.screen import Screen
from lonform.netlinx.console.transcript import HIDDEN, Transcript
from lonform.netlinx.dialogue import is_one_line

_SILENCE_SECONDS = 15.0
_QUESTION_SECONDS = 2.0  # an unfinished line that stands this long in a dialogue is a question
_SETTLE_SECONDS = 0.2
_REPLY_SECONDS = 120.0
_BOOT_SILENCE_SECONDS = 30.0
_MAX_REPLY_BYTES = 512 * 1024
_MAX_LINE_LENGTH = 2000
_LINES_IN_A_FAILURE = 8

_LOGIN = re.compile(r"\s*login\s*:\s*", re.IGNORECASE)
_PASSWORD = re.compile(r"\s*password\s*:\s*", re.IGNORECASE)
_REFUSAL = re.compile(r"login not (authorized|allowed)|invalid user", re.IGNORECASE)


class UnexpectedPrompt(Malformed):
    """The console asked something that lonform does not know how to answer."""


@dataclass(frozen=True)
class Credentials:
    user: str
    password: str = field(repr=False)


@dataclass(frozen=True)
class Reply:
    lines: list[str]
    question: str | None  # None at the main prompt

    @property
    def wordings(self) -> list[str]:
        """The texts that may be the question, the fullest first.

        A bare arrow, or any other prompt without a word, goes with the line before it.
        """
        if self.question is None:
            return []
        before = next(filter(str.strip, reversed(self.lines)), None)
        if before is None or any(map(str.isalnum, self.question)):
            return [self.question]
        return [f"{before.rstrip()} {self.question.strip()}", before, self.question]

    @property
    def asks_for_user(self) -> bool:
        return _LOGIN.fullmatch(self.question or "") is not None

    @property
    def asks_for_login(self) -> bool:
        return any(prompt.fullmatch(self.question or "") for prompt in (_LOGIN, _PASSWORD))


def login_refused(login: Credentials) -> Refused:
    return Refused(
        f"the master refused the login as '{login.user}'",
        "Check the user and the password. lonform tries only once, since three failures can lock "
        "the account for 15 minutes.",
    )


def _awaits_input(line: str) -> bool:
    if line == ">" or _LOGIN.fullmatch(line) or _PASSWORD.fullmatch(line):
        return True
    # A row of a table may begin with the same arrow that ends a question.
    return line.rstrip().endswith("->") and line.strip() != "->"


class Terminal:
    def __init__(self, channel: Channel, is_program_port: bool, transcript: Transcript) -> None:
        self._channel = channel
        self._screen = Screen()
        self._is_program_port = is_program_port
        self.is_at_prompt = False
        self._sent, self._sent_a_password = "", False
        self._lines_recorded = 0  # of those on the screen
        self.transcript = transcript
        self.has_logged_in = False
        self.is_open = True

    def conversation(self) -> list[str]:
        """The transcript, and the line at which the console stands."""
        return [*self.transcript.lines, self.transcript.redact(self._unfinished_line())]

    def last_lines(self) -> str:
        """A sentence that quotes the end of the conversation, or nothing if there was none."""
        lines = list(filter(str.strip, self.conversation()))[-_LINES_IN_A_FAILURE:]
        quoted = ", ".join(map(self.transcript.quote, lines))
        return f"The console's last lines were {quoted}." if lines else ""

    def unexpected(self, reply: Reply) -> UnexpectedPrompt:
        return UnexpectedPrompt(
            f"the console asked {self.transcript.quote(reply.wordings[0])}, which lonform does not "
            "recognise here, so it hung up without an answer",
            "Describe it under 'dialogue': the menu as 'ask_menu', any other in 'questions'.",
        )

    async def greeting(self) -> Reply:
        if not self._is_program_port:
            return await self._reply(_SILENCE_SECONDS)
        # The port says nothing until a key is pressed, and an old prompt may come before the new.
        self._send("")
        await self._read_until(lambda: False, _SETTLE_SECONDS)
        return await self._reply(_QUESTION_SECONDS)

    async def log_in(self, greeting: Reply, login: Credentials | None) -> Reply:
        if greeting.question is None:
            return greeting
        if not greeting.asks_for_user:
            raise self._not_a_login(greeting)
        if login is None:
            raise Refused("the console asks for a login", "Add 'login' with a user and a password.")
        reply = await self.answer(login.user)
        if reply.question is None:
            raise Refused(f"the console asked for no password after the user '{login.user}'")
        if not _PASSWORD.fullmatch(reply.question):
            raise self._not_a_login(reply)
        self._send(login.password, is_password=True)
        try:
            reply = await self._reply(_SILENCE_SECONDS, stop_at=_REFUSAL)
        except DeviceError as error:  # it may have counted as a failure, so it is not repeated
            raise login_refused(login) from error
        if reply.asks_for_login or any(map(_REFUSAL.search, reply.lines)):
            raise login_refused(login)
        if reply.question is not None:
            raise self._not_a_login(reply)
        self.has_logged_in = True
        return reply

    def _not_a_login(self, reply: Reply) -> UnexpectedPrompt:
        """No `dialogue` key reaches a login, so that remedy would mislead."""
        return UnexpectedPrompt(self.unexpected(reply).message)

    async def command(self, text: str) -> list[str]:
        self._send(text)
        reply = await self._reply(_SILENCE_SECONDS)
        if reply.asks_for_login:
            raise Unreachable("the console's login has expired")
        if reply.question is not None:
            raise self.unexpected(reply)
        return reply.lines

    async def answer(self, text: str, is_password: bool = False) -> Reply:
        """Send a line that may bring a question."""
        self._send(text, is_password)
        return await self._reply(_QUESTION_SECONDS)

    async def reboot(self, text: str, is_expected: Callable[[Reply], bool]) -> Reply | None:
        """Sends a line that may reboot the master, and returns any question that it brings.

        Without one, it returns once the master has hung up, greeted anew, or long been silent.
        No key is pressed until then: on a program port, one could stop the boot loader.
        """

        def reply() -> Reply:
            return Reply(self._heard(), self._unfinished_line())

        self._send(text)
        try:
            await self._read_until(self._has_restarted, _QUESTION_SECONDS)
            if not self._has_restarted() and self._unfinished_line() and is_expected(reply()):
                return reply()
            await self._read_until(self._has_restarted, _BOOT_SILENCE_SECONDS)
        except DeviceError:
            return None
        is_question = self._screen.last_line.rstrip().endswith(("?", "->", ")", "]"))
        return reply() if is_question else None

    async def close(self) -> None:
        """Anywhere but at the main prompt, even `exit` would be taken as an answer."""
        if not self.is_open:
            return
        self.is_open = False
        try:
            if self.is_at_prompt and not self._is_program_port:
                self._send("exit")
            elif self.is_at_prompt and self.has_logged_in:
                self._send("logout")  # a login on the program port outlives the cable
        finally:
            await self._channel.close()

    def _has_restarted(self) -> bool:
        has_banner = any(line.startswith("Welcome to ") for line in self._screen.lines)
        return has_banner or _LOGIN.fullmatch(self._screen.last_line) is not None

    def _is_echo(self, line: str) -> bool:
        """Of what was sent last. That of a password may be asterisks, or cut short."""
        line, sent = line.strip(), self._sent.strip()
        if self._sent_a_password:
            return sent.startswith(line) or not line.strip("*")
        return line == sent

    def _heard(self) -> list[str]:
        """The whole lines that came since the last one was sent."""
        lines = self._screen.lines
        return lines[1:] if lines and self._is_echo(lines[0]) else lines

    def _unfinished_line(self) -> str:
        line = self._screen.last_line
        return "" if not self._screen.lines and self._is_echo(line) else line

    def _send(self, text: str, is_password: bool = False) -> None:
        if not is_one_line(text):
            raise LonformError("console input must be one line of printable ASCII")
        self.transcript.typed(self._unfinished_line(), HIDDEN if is_password and text else text)
        self._sent, self._sent_a_password = text, is_password
        self.is_at_prompt, self._lines_recorded = False, 0
        self._screen.clear()
        # CR alone: a LF after it could be taken as an empty answer to the next question.
        self._channel.write(text.encode("ascii") + b"\r")

    async def _reply(
        self, question_seconds: float, stop_at: re.Pattern[str] | None = None
    ) -> Reply:
        screen = self._screen

        def is_complete() -> bool:
            has_stopped = stop_at is not None and any(map(stop_at.search, screen.lines))
            return has_stopped or _awaits_input(screen.last_line)

        def is_mid_line() -> bool:
            line = self._unfinished_line().strip()
            return not self._sent.startswith(line)

        while not await self._read_until(is_complete, question_seconds) and not is_mid_line():
            if question_seconds >= _SILENCE_SECONDS:
                raise Unreachable("the console does not answer")
            question_seconds = _SILENCE_SECONDS
        self.is_at_prompt = screen.last_line.rstrip() == ">"
        return Reply(self._heard(), None if self.is_at_prompt else screen.last_line)

    async def _read_until(self, is_complete: Callable[[], bool], silence_seconds: float) -> bool:
        """False if the console falls silent first."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + _REPLY_SECONDS
        size = 0
        while not is_complete():
            try:
                async with asyncio.timeout(silence_seconds):
                    data = await self._channel.read()
            except TimeoutError:
                return False
            if not data:
                raise Unreachable("the master closed the console connection")
            size += len(data)
            self._screen.feed(data)
            heard = self._heard()
            self.transcript.heard(heard[self._lines_recorded :])
            self._lines_recorded = len(heard)
            is_too_long = size > _MAX_REPLY_BYTES or len(self._screen.last_line) > _MAX_LINE_LENGTH
            if is_too_long or loop.time() > deadline:
                raise Malformed("the console keeps talking and never shows a prompt")
        return True
