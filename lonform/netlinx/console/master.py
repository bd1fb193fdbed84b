"""What can be asked of one master through its console."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import NamedTuple

from lonform.errors import DeviceError, Malformed, Refused
from lonform.netlinx.console import replies
from lonform.netlinx.console.channel import Channel
from lonform.netlinx.console.cues import cue_for, described, take_cue
from lonform.netlinx.console.terminal import Credentials, Terminal, UnexpectedPrompt
from lonform.netlinx.console.transcript import Transcript
from lonform.netlinx.console.url_menu import UrlMenu
from lonform.netlinx.dialogue import Dialogue, Task
from lonform.netlinx.observed import Entry, MasterState

_log = logging.getLogger(__name__)

_CAPTURED = ("help", "show device", "show system", "route mode", "show route", "get ip", "show tcp")


@dataclass(frozen=True)
class Access:
    """How to reach one master's console."""

    name: str
    open_channel: Callable[[], Awaitable[Channel]]
    is_program_port: bool
    is_ssh: bool  # then the channel has logged in
    login: Callable[[], Credentials | None]
    dialogue: Dialogue
    secrets: Collection[str]  # every password fetched so far


class Addition(NamedTuple):
    """How the dialogue that adds an entry went."""

    took_password: bool
    last_lines: str


class MasterConsole:
    """Connects when it is needed, and hangs up after any failure.

    Each write returns the console's last lines, to be shown if it turns out to have had no effect.
    """

    def __init__(self, access: Access) -> None:
        self._access = access
        self._dialogue = access.dialogue
        self._terminal: Terminal | None = None
        self._banner: list[str] = []
        self._barred: DeviceError | None = None
        self._unused_login: Credentials | None = None  # this connection has not asked for it
        self.name = access.name
        self.lock = asyncio.Lock()

    @property
    def is_connected(self) -> bool:
        return self._terminal is not None

    async def close(self) -> None:
        terminal, self._terminal = self._terminal, None
        if terminal:
            await terminal.close()

    @asynccontextmanager
    async def _talking(self, *, logged_in: bool = True) -> AsyncIterator[Terminal]:
        """A master may refuse a write in any words, so a login that is declared precedes each."""
        if self._barred:
            raise self._barred
        try:
            terminal = self._terminal or await self._connect()
            if logged_in:
                await self._type_login(terminal)
            terminal.transcript.lines.clear()
            yield terminal
        except DeviceError as error:
            last_lines = self._terminal.last_lines() if self._terminal else ""
            failure = type(error)(error.message, f"{last_lines} {error.remedy}".strip())
            # A refused login is never repeated. A program port cannot be hung up: its question
            # stays open, and would take whatever came next as the answer.
            is_stuck = isinstance(error, UnexpectedPrompt) and self._access.is_program_port
            if is_stuck or isinstance(error, Refused):
                self._barred = failure
            await self.close()
            raise failure from error

    async def _connect(self) -> Terminal:
        access = self._access
        login = access.login()
        _log.info("%s: connecting, with the user %s", self.name, login.user if login else "(none)")
        channel = await access.open_channel()
        transcript = Transcript(self.name, access.secrets)
        self._terminal = terminal = Terminal(channel, access.is_program_port, transcript)
        greeting = await terminal.greeting()
        if access.is_program_port:
            greeting = await UrlMenu(terminal, self._dialogue).abandon(greeting)
        self._banner = (await terminal.log_in(greeting, login)).lines
        self._unused_login = None if terminal.has_logged_in or access.is_ssh else login
        return terminal

    async def _type_login(self, terminal: Terminal) -> bool:
        """Logs in at a console that shows its prompt to anyone. Returns whether it did so now."""
        login, self._unused_login = self._unused_login, None
        if login is None:
            return False
        _log.info("%s: typing 'login', to log in as %s", self.name, login.user)
        await terminal.log_in(await terminal.answer("login"), login)
        return terminal.has_logged_in

    async def read(self) -> MasterState:
        """No source gives the words of a refusal, so any reply not understood may be one."""
        async with self._talking(logged_in=False) as terminal:
            try:
                state = await self._read(terminal)
                if state.urls is not None or not await self._type_login(terminal):
                    return state
            except UnexpectedPrompt:
                raise
            except Malformed:
                if not terminal.is_at_prompt or not await self._type_login(terminal):
                    raise
            return await self._read(terminal)

    async def _read(self, terminal: Terminal) -> MasterState:
        identity = replies.parse_show_device(await terminal.command("show device"))
        table = replies.parse_show_route(await terminal.command("show route"))
        if identity.system != table.system:
            raise Malformed(
                f"'show device' says system {identity.system}, and 'show route' says {table.system}"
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
            mac=identity.mac,
        )

    async def _read_urls(self, terminal: Terminal) -> tuple[list[Entry] | None, str]:
        failures = []
        for command in self._dialogue.list_commands:
            try:
                return replies.parse_url_list(await terminal.command(command), self._dialogue), ""
            except replies.UnrecognisedList as error:
                failures.append(f"'{command}' gave {terminal.transcript.quote(error.line)}")
        return None, (
            f"the URL list is not recognised: {'; '.join(failures)}. Adapt 'netlinx.dialogue' "
            "with the help of `lonform netlinx capture`."
        )

    async def transcript(self, menu: bool) -> AsyncIterator[str]:
        """The replies to commands that only read, with passwords taken out.

        With `menu`, also the URL menu, and the first question of an addition where the console
        can be hung up.
        """
        async with self._talking() as terminal:
            redact = terminal.transcript.redact
            yield redact("\n".join(self._banner))
            for command in (*_CAPTURED, *self._dialogue.list_commands):
                yield f">{command}"
                yield redact("\n".join(await terminal.command(command)))
            if not menu:
                return
            terminal.transcript.lines.clear()
            url_menu = UrlMenu(terminal, self._dialogue)
            try:
                await url_menu.look()
                if not self._access.is_program_port:
                    await url_menu.look_at_first_question()
            except DeviceError:
                yield "\n".join(terminal.conversation())
                raise
            yield "\n".join(terminal.conversation())
        await self.close()

    async def _instruct(self, terminal: Terminal, command: str, task: Task, **values: str) -> str:
        if cues := described(self._dialogue, task, values):
            reply = await terminal.answer(command)
            while reply.question is not None:
                reply = await terminal.answer(take_cue(terminal, reply, cues).answer)
        else:
            await terminal.command(command)
        return terminal.last_lines()

    async def set_route_mode(self, mode: str) -> str:
        async with self._talking() as terminal:
            return await self._instruct(terminal, f"route mode {mode}", Task.ROUTE_MODE, mode=mode)

    async def find_system_command(self) -> None:
        """Raises unless `help` lists the command that sets the system number."""
        command = self._dialogue.system_command
        async with self._talking() as terminal:
            help_text = " ".join(" ".join(await terminal.command("help")).lower().split())
            if not command or command.lower() not in help_text:
                raise Malformed(
                    f"the master's help does not list '{command}', so it was not sent",
                    "`lonform netlinx capture` shows the whole help, and 'system_command' under "
                    "'dialogue' names another command.",
                )

    async def set_system_number(self, system: int) -> str:
        await self.find_system_command()
        async with self._talking() as terminal:
            command = f"{self._dialogue.system_command} {system}"
            return await self._instruct(terminal, command, Task.SYSTEM, system=str(system))

    async def reboot(self) -> None:
        cues, line = described(self._dialogue, Task.REBOOT, {}), "reboot"
        async with self._talking() as terminal:
            while reply := await terminal.reboot(line, lambda each: bool(cue_for(each, cues))):
                line = take_cue(terminal, reply, cues).answer
        await self.close()

    async def add_url(self, host: str, port: int, login: Credentials | None) -> Addition:
        async with self._talking() as terminal:
            took_password = await UrlMenu(terminal, self._dialogue).add(host, port, login)
            return Addition(took_password, terminal.last_lines())

    async def delete_url(self, entry: Entry) -> str:
        async with self._talking() as terminal:
            await UrlMenu(terminal, self._dialogue).delete(entry)
            return terminal.last_lines()
