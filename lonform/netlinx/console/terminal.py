"""One connection to a console: a line goes out, and text comes back up to the next prompt."""

import asyncio
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from lonform.errors import DeviceError, LonformError, Malformed, Refused, Unreachable
from lonform.netlinx.console.channel import Channel
from lonform.netlinx.console.screen import Screen
from lonform.netlinx.dialogue import is_one_line

_SILENCE_SECONDS = 15.0
_QUESTION_SECONDS = 2.0  # an unfinished line that stands this long in a dialogue is a question
_SETTLE_SECONDS = 0.2
_REPLY_SECONDS = 120.0
_BOOT_SILENCE_SECONDS = 30.0
_MAX_REPLY_BYTES = 512 * 1024
_MAX_LINE_LENGTH = 2000

_LOGIN = re.compile(r"\s*login\s*:\s*", re.IGNORECASE)
_PASSWORD = re.compile(r"\s*password\s*:\s*", re.IGNORECASE)
_REFUSAL = re.compile(r"login not (authorized|allowed)|invalid user", re.IGNORECASE)
_SHOWN_PASSWORD = re.compile(r"(pass(?:word)?\s*[=:]\s*)[^\s>-]\S*", re.IGNORECASE)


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
    def __init__(self, channel: Channel, is_program_port: bool, secrets: Collection[str]) -> None:
        self._channel = channel
        self._screen = Screen()
        self._is_program_port = is_program_port
        self._secrets = secrets
        self._is_at_prompt = False
        self._has_logged_in = False
        self.is_open = True

    def redact(self, text: str) -> str:
        for secret in sorted(self._secrets, key=len, reverse=True):
            text = text.replace(secret, "***")
        return _SHOWN_PASSWORD.sub(r"\1***", text)

    def quote(self, text: str) -> str:
        return repr(self.redact(text).strip()[:200])

    def unexpected(self, reply: Reply) -> UnexpectedPrompt:
        return UnexpectedPrompt(
            f"the console asked {self.quote(reply.question or '')}, which lonform does not "
            "recognise here, so it hung up without an answer"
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
        if not _LOGIN.fullmatch(greeting.question):
            raise self.unexpected(greeting)
        if login is None:
            raise Refused("the console asks for a login", "Add 'login' with a user and a password.")
        reply = await self.answer(login.user)
        if not _PASSWORD.fullmatch(reply.question or ""):
            raise self.unexpected(reply)
        self._send(login.password)
        try:
            reply = await self._reply(_SILENCE_SECONDS, stop_at=_REFUSAL)
        except DeviceError as error:  # it may have counted as a failure, so it is not repeated
            raise login_refused(login) from error
        if reply.asks_for_login or any(map(_REFUSAL.search, reply.lines)):
            raise login_refused(login)
        if reply.question is not None:
            raise self.unexpected(reply)
        self._has_logged_in = True
        return reply

    async def command(self, text: str) -> list[str]:
        self._send(text)
        reply = await self._reply(_SILENCE_SECONDS, echo=text)
        if reply.asks_for_login:
            raise Unreachable("the console's login has expired")
        if reply.question is not None:
            raise self.unexpected(reply)
        return reply.lines

    async def answer(self, text: str) -> Reply:
        """Send a line that may bring a question."""
        self._send(text)
        return await self._reply(_QUESTION_SECONDS, echo=text)

    async def reboot(self) -> None:
        """Returns once the master has hung up, greeted anew, or long been silent.

        No key is pressed until then: on a program port, one could stop the boot loader.
        """
        self._send("reboot")
        try:
            await self._read_until(self._has_restarted, _BOOT_SILENCE_SECONDS)
        except DeviceError:
            return
        if self._screen.last_line.rstrip().endswith(("?", "->", ")", "]")):
            raise self.unexpected(Reply([], self._screen.last_line))

    async def close(self) -> None:
        """Anywhere but at the main prompt, even `exit` would be taken as an answer."""
        if not self.is_open:
            return
        self.is_open = False
        try:
            if self._is_at_prompt and not self._is_program_port:
                self._send("exit")
            elif self._is_at_prompt and self._has_logged_in:
                self._send("logout")  # a login on the program port outlives the cable
        finally:
            await self._channel.close()

    def _has_restarted(self) -> bool:
        has_banner = any(line.startswith("Welcome to ") for line in self._screen.lines)
        return has_banner or _LOGIN.fullmatch(self._screen.last_line) is not None

    def _send(self, text: str) -> None:
        if not is_one_line(text):
            raise LonformError("console input must be one line of printable ASCII")
        self._is_at_prompt = False
        self._screen.clear()
        # CR alone: a LF after it could be taken as an empty answer to the next question.
        self._channel.write(text.encode("ascii") + b"\r")

    async def _reply(
        self, question_seconds: float, echo: str = "", stop_at: re.Pattern[str] | None = None
    ) -> Reply:
        screen = self._screen

        def is_complete() -> bool:
            has_stopped = stop_at is not None and any(map(stop_at.search, screen.lines))
            return has_stopped or _awaits_input(screen.last_line)

        def is_mid_line() -> bool:
            return screen.last_line.strip() not in ("", echo[: len(screen.last_line.strip())])

        while not await self._read_until(is_complete, question_seconds) and not is_mid_line():
            if question_seconds >= _SILENCE_SECONDS:
                raise Unreachable("the console does not answer")
            question_seconds = _SILENCE_SECONDS
        lines = screen.lines
        if echo and lines and lines[0].strip() == echo:
            lines = lines[1:]
        self._is_at_prompt = screen.last_line.rstrip() == ">"
        return Reply(lines, None if self._is_at_prompt else screen.last_line)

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
            is_too_long = size > _MAX_REPLY_BYTES or len(self._screen.last_line) > _MAX_LINE_LENGTH
            if is_too_long or loop.time() > deadline:
                raise Malformed("the console keeps talking and never shows a prompt")
        return True
