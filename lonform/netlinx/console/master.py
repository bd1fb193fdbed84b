"""What can be asked of one master through its console."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

from lonform.errors import DeviceError, Malformed, Refused
from lonform.netlinx.console import replies
from lonform.netlinx.console.channel import Channel
from lonform.netlinx.console.terminal import Credentials, Reply, Terminal, UnexpectedPrompt
from lonform.netlinx.dialogue import Dialogue, says
from lonform.netlinx.hosts import ICSP_PORT
from lonform.netlinx.observed import Entry, MasterState

_CAPTURED = ("help", "show device", "show system", "route mode", "show route", "get ip", "show tcp")
_MAX_QUESTIONS = 8


@dataclass(frozen=True)
class Access:
    """How to reach one master's console."""

    open_channel: Callable[[], Awaitable[Channel]]
    is_program_port: bool
    login: Callable[[], Credentials | None]
    dialogue: Dialogue
    secrets: Collection[str]  # every password fetched so far


class MasterConsole:
    """Connects when it is needed, and hangs up after any failure."""

    def __init__(self, access: Access) -> None:
        self._access = access
        self._dialogue = access.dialogue
        self._terminal: Terminal | None = None
        self._banner: list[str] = []
        self._barred: DeviceError | None = None
        self.lock = asyncio.Lock()

    @property
    def is_connected(self) -> bool:
        return self._terminal is not None

    async def close(self) -> None:
        terminal, self._terminal = self._terminal, None
        if terminal:
            await terminal.close()

    @asynccontextmanager
    async def _talking(self) -> AsyncIterator[Terminal]:
        if self._barred:
            raise self._barred
        try:
            yield self._terminal or await self._connect()
        except DeviceError as error:
            # A refused login is never repeated. A program port cannot be hung up: its question
            # stays open, and would take whatever came next as the answer.
            is_stuck = isinstance(error, UnexpectedPrompt) and self._access.is_program_port
            if is_stuck or isinstance(error, Refused):
                self._barred = error
            await self.close()
            raise

    async def _connect(self) -> Terminal:
        access = self._access
        login = access.login()
        channel = await access.open_channel()
        self._terminal = terminal = Terminal(channel, access.is_program_port, access.secrets)
        greeting = await terminal.greeting()
        if access.is_program_port:
            greeting = await self._leave_dialogue(terminal, greeting)
        self._banner = (await terminal.log_in(greeting, login)).lines
        return terminal

    async def _leave_dialogue(self, terminal: Terminal, reply: Reply) -> Reply:
        """A run that was killed leaves a program port at a question, and Enter is the way out."""
        known = [self._dialogue.ask_menu, self._dialogue.ask_index]
        known += self._answers_to_add("", ICSP_PORT, None)
        for _ in range(_MAX_QUESTIONS):
            question = reply.question or ""
            if reply.asks_for_login or not any(says(pattern, question) for pattern in known):
                break
            reply = await terminal.answer("")
        return reply

    async def read(self) -> MasterState:
        async with self._talking() as terminal:
            identity = replies.parse_show_device(await terminal.command("show device"))
            table = replies.parse_show_route(await terminal.command("show route"))
            if identity.system != table.system:
                raise Malformed(
                    f"'show device' says system {identity.system}, and 'show route' says "
                    f"{table.system}"
                )
            ip = replies.parse_get_ip(await terminal.command("get ip"))
            urls, urls_error = await self._read_urls(terminal)
        return MasterState(
            system=table.system,
            route_mode=table.route_mode,
            routes=table.routes,
            urls=urls,
            urls_error=urls_error,
            ip=ip,
            firmware=identity.firmware,
            serial_number=identity.serial_number,
        )

    async def _read_urls(self, terminal: Terminal) -> tuple[list[Entry] | None, str]:
        failures = []
        for command in self._dialogue.list_commands:
            try:
                return replies.parse_url_list(await terminal.command(command), self._dialogue), ""
            except replies.UnrecognisedList as error:
                failures.append(f"'{command}' gave {terminal.quote(error.line)}")
        return None, (
            f"the URL list is not recognised: {'; '.join(failures)}. Adapt 'netlinx.dialogue' "
            "with the help of `lonform netlinx capture`."
        )

    async def transcript(self) -> AsyncIterator[str]:
        """The replies to commands that only read, with passwords taken out."""
        async with self._talking() as terminal:
            yield terminal.redact("\n".join(self._banner))
            for command in (*_CAPTURED, *self._dialogue.list_commands):
                yield f">{command}"
                yield terminal.redact("\n".join(await terminal.command(command)))

    async def set_route_mode(self, mode: str) -> None:
        async with self._talking() as terminal:
            await terminal.command(f"route mode {mode}")

    async def set_system_number(self, system: int) -> None:
        command = self._dialogue.system_command
        async with self._talking() as terminal:
            help_text = " ".join(" ".join(await terminal.command("help")).lower().split())
            if not command or command.lower() not in help_text:
                raise Malformed(f"the master's help does not list '{command}', so it was not sent")
            await terminal.command(f"{command} {system}")

    async def reboot(self) -> None:
        async with self._talking() as terminal:
            await terminal.reboot()
        await self.close()

    def _answers_to_add(self, host: str, port: int, login: Credentials | None) -> dict[str, str]:
        dialogue = self._dialogue
        return {
            dialogue.ask_password: login.password if login else "",
            dialogue.ask_user: login.user if login else "",
            dialogue.ask_type: dialogue.permanent_key,
            dialogue.ask_port: str(port),
            dialogue.ask_host: host,
        }

    async def add_url(self, host: str, port: int, login: Credentials | None) -> bool:
        """Returns whether the master asked for a password."""
        answers = self._answers_to_add(host, port, login)
        async with self._talking() as terminal:
            await self._open_menu(terminal)
            await self._converse(terminal, self._dialogue.add_key, answers)
        return self._dialogue.ask_password not in answers

    async def delete_url(self, entry: Entry) -> None:
        async with self._talking() as terminal:
            menu = await self._open_menu(terminal)
            # Indexes shift, so the one just read must still name this entry in the menu's list.
            with suppress(replies.UnrecognisedList):
                listed = replies.parse_url_list(menu.lines, self._dialogue)
                if not any(
                    e.index == entry.index and e.is_to(entry.host, entry.port) for e in listed
                ):
                    await terminal.answer("")
                    raise Malformed("the URL list changed while it was being edited")
            answers = {self._dialogue.ask_index: str(entry.index)}
            await self._converse(terminal, self._dialogue.delete_key, answers)

    async def _open_menu(self, terminal: Terminal) -> Reply:
        reply = await terminal.answer(self._dialogue.edit_command)
        if reply.question is None:
            said = terminal.quote(" ".join(reply.lines))
            raise Malformed(f"'{self._dialogue.edit_command}' opened no menu, and gave {said}")
        if not says(self._dialogue.ask_menu, reply.question):
            raise terminal.unexpected(reply)
        return reply

    async def _converse(self, terminal: Terminal, choice: str, answers: dict[str, str]) -> None:
        """Uses up `answers`: a question that comes twice is not answered again."""
        reply = await terminal.answer(choice)
        has_left_menu = False
        while (question := reply.question) is not None:
            pattern = next((each for each in answers if says(each, question)), None)
            if says(self._dialogue.ask_menu, question) and not has_left_menu:
                has_left_menu = True
                reply = await terminal.answer("")
            elif pattern is None or has_left_menu:
                raise terminal.unexpected(reply)
            else:
                reply = await terminal.answer(answers.pop(pattern))
