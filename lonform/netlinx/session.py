"""The consoles of a site's masters, kept open from the read to the last step."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable, Sequence

from lonform.engine.plan import JsonObject, Step
from lonform.engine.system import Aftermath
from lonform.errors import LonformError, NotVerified, Refused, Unreachable
from lonform.netlinx import procedures
from lonform.netlinx.access import Consoles
from lonform.netlinx.console.master import MasterConsole
from lonform.netlinx.console.terminal import Credentials
from lonform.netlinx.design import Design, Link
from lonform.netlinx.edits import (
    AddUrl,
    Edit,
    FindSystemCommand,
    RemoveUrl,
    Renumber,
    SetMode,
    TryUrlDialogue,
    from_step,
)
from lonform.netlinx.observed import MasterState, Observed

_log = logging.getLogger(__name__)

_READS_AT_ONCE = 16
_AFTER_A_TRIAL = (
    "This was a trial, and no link has ended. Adapt 'dialogue' and apply again, or make the plan's "
    "changes in NetLinx Studio. If a trial entry is left, the next plan removes it."
)


class NetlinxSession:
    def __init__(self, design: Design, access: Consoles, progress: Callable[[str], None]) -> None:
        self._design = design
        self._access = access
        self._progress = progress
        self.consoles = {name: access.console(name) for name in sorted(design.masters)}
        self._identities: dict[str, str | None] = {}
        self._dead_additions: dict[str, str] = {}  # by step: the entry is listed, and links nothing

    async def close(self) -> None:
        await asyncio.gather(*(console.close() for console in self.consoles.values()))

    async def read(self) -> JsonObject:
        states: dict[str, MasterState] = {}
        unread: dict[str, str] = {}
        slots = asyncio.Semaphore(_READS_AT_ONCE)

        async def read_one(name: str, console: MasterConsole) -> None:
            async with slots, console.lock:
                try:
                    states[name] = await _read_afresh(console)
                except LonformError as error:
                    unread[name] = str(error)

        await asyncio.gather(*(read_one(*item) for item in self.consoles.items()))
        for names in _same_device(states):
            for name in names:
                del states[name]
                unread[name] = f"the consoles of {' and '.join(names)} lead to the same master"
        self._identities = {name: state.identity for name, state in states.items()}
        observed = Observed(
            masters=dict(sorted(states.items())), unread=dict(sorted(unread.items()))
        )
        return observed.model_dump(mode="json")

    async def run(self, step: Step) -> str | None:
        edit = from_step(step)
        console = self.consoles.get(edit.master)
        if console is None:
            raise LonformError(f"the manifest has no master named '{edit.master}'")
        if dead := self._dead_among(step.needs):
            raise NotVerified(
                f"no link is ended while a new one is down. {dead}",
                "Mend that, or apply again to go on without it.",
            )
        async with console.lock:
            state = await _read_afresh(console)
            if self._identities.get(edit.master, state.identity) != state.identity:
                raise Refused("another master answers at this console now", "Plan again.")
            note = await self._write(console, state, edit)
        if note and isinstance(edit, AddUrl):
            self._dead_additions[step.id] = f"On {edit.master}, {note}"
        return note

    def _dead_among(self, steps: Sequence[str]) -> str | None:
        return next(filter(None, map(self._dead_additions.get, steps)), None)

    async def recover(self, done: Sequence[Step], failed: Step, left: Sequence[Step]) -> Aftermath:
        try:
            edit = from_step(failed)
        except LonformError:
            return Aftermath()
        if isinstance(edit, TryUrlDialogue | FindSystemCommand):
            return Aftermath(note=_AFTER_A_TRIAL)
        if self._dead_among(failed.needs):
            return Aftermath()
        return Aftermath(note=f"By hand: {edit.by_hand}. Then apply again.")

    async def _write(self, console: MasterConsole, state: MasterState, edit: Edit) -> str | None:
        match edit:
            case SetMode():
                await procedures.set_route_mode(console, state, edit)
            case RemoveUrl():
                await procedures.remove_url(console, state, edit)
            case AddUrl():
                link = self._design.login_for(Link(edit.master, edit.peer, edit.host, edit.port))
                return await procedures.add_url(console, state, edit, self._login_of(link))
            case TryUrlDialogue():
                link = next((k for k in self._design.links if k.address == edit.login_of), None)
                await procedures.try_url_dialogue(console, state, edit, self._login_of(link))
            case FindSystemCommand():
                await console.find_system_command()
            case Renumber():
                self._progress(f"Rebooting {edit.master} as system {edit.system}")
                return await procedures.renumber(console, state, edit)
        return None

    def _login_of(self, link: Link | None) -> Credentials | None:
        return self._access.link_login(link.owner, link.position) if link else None


async def _read_afresh(console: MasterConsole) -> MasterState:
    """A connection may have lapsed while it was idle, so an old one gets a second try."""
    if console.is_connected:
        try:
            return await console.read()
        except Unreachable as error:
            _log.info("%s: connecting again, since %s", console.name, error.message)
    return await console.read()


def _same_device(states: dict[str, MasterState]) -> list[list[str]]:
    """Masters that give no identity at all count as one unless their settings differ."""
    by_identity = defaultdict(list)
    for name, state in sorted(states.items()):
        by_identity[state.identity or state.digest(), state.ip].append(name)
    return [names for names in by_identity.values() if len(names) > 1]
