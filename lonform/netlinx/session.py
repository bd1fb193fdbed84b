"""The consoles of a site's masters, kept open from the read to the last step."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Sequence

from lonform.engine.plan import JsonObject, Step
from lonform.engine.system import Aftermath
from lonform.errors import LonformError, Refused, Unreachable
from lonform.netlinx import procedures
from lonform.netlinx.access import Consoles
from lonform.netlinx.console.master import MasterConsole
from lonform.netlinx.design import Design, Link
from lonform.netlinx.edits import AddUrl, Edit, RemoveUrl, Renumber, SetMode, from_step
from lonform.netlinx.observed import MasterState, Observed

_READS_AT_ONCE = 16


class NetlinxSession:
    def __init__(self, design: Design, access: Consoles, progress: Callable[[str], None]) -> None:
        self._design = design
        self._access = access
        self._progress = progress
        self.consoles = {name: access.console(name) for name in sorted(design.masters)}
        self._serial_numbers: dict[str, str | None] = {}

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
        self._serial_numbers = {name: state.serial_number for name, state in states.items()}
        observed = Observed(
            masters=dict(sorted(states.items())), unread=dict(sorted(unread.items()))
        )
        return observed.model_dump(mode="json")

    async def run(self, step: Step) -> str | None:
        edit = from_step(step)
        console = self.consoles.get(edit.master)
        if console is None:
            raise LonformError(f"the manifest has no master named '{edit.master}'")
        async with console.lock:
            state = await _read_afresh(console)
            if self._serial_numbers.get(edit.master, state.serial_number) != state.serial_number:
                raise Refused("another master answers at this console now", "Plan again.")
            return await self._write(console, state, edit)

    async def recover(self, done: Sequence[Step], failed: Step, left: Sequence[Step]) -> Aftermath:
        try:
            return Aftermath(note=f"By hand: {from_step(failed).by_hand}. Then apply again.")
        except LonformError:
            return Aftermath()

    async def _write(self, console: MasterConsole, state: MasterState, edit: Edit) -> str | None:
        match edit:
            case SetMode():
                await procedures.set_route_mode(console, state, edit)
            case RemoveUrl():
                await procedures.remove_url(console, state, edit)
            case AddUrl():
                link = self._design.login_for(Link(edit.master, edit.peer, edit.host, edit.port))
                login = self._access.link_login(link.owner, link.position) if link else None
                return await procedures.add_url(console, state, edit, login)
            case Renumber():
                self._progress(f"Rebooting {edit.master} as system {edit.system}")
                return await procedures.renumber(console, state, edit)
        return None


async def _read_afresh(console: MasterConsole) -> MasterState:
    """A connection may have lapsed while it was idle, so an old one gets a second try."""
    if console.is_connected:
        try:
            return await console.read()
        except Unreachable:
            pass
    return await console.read()


def _same_device(states: dict[str, MasterState]) -> list[list[str]]:
    by_identity = defaultdict(list)
    for name in sorted(states):
        if states[name].serial_number:
            by_identity[states[name].serial_number, states[name].ip].append(name)
    return [names for names in by_identity.values() if len(names) > 1]
