"""The writes and their trial. Each is judged by reading the master again, never by its reply."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import suppress

from lonform.errors import DeviceError, Malformed, NotVerified, Refused, Unreachable
from lonform.netlinx.console.master import MasterConsole
from lonform.netlinx.console.terminal import Credentials
from lonform.netlinx.edits import TRIAL_PORT, AddUrl, RemoveUrl, Renumber, SetMode, TryUrlDialogue
from lonform.netlinx.observed import Entry, MasterState, Origin

_LINK_SECONDS = 20.0  # masters exchange routes after a random delay of up to 5 s
_SHUTDOWN_SECONDS = 60.0
_BOOT_SECONDS = 300.0


async def _polls(seconds: float) -> AsyncIterator[float]:
    """Yields the time gone by, ever more seldom."""
    clock = asyncio.get_running_loop().time
    start, pause = clock(), 0.05
    while clock() - start < seconds:
        await asyncio.sleep(pause)
        pause = min(2 * pause, 5.0)
        yield clock() - start


async def _comes_true(
    console: MasterConsole, state: MasterState, holds: Callable[[MasterState], bool]
) -> bool:
    if holds(state):
        return True
    async for _ in _polls(_LINK_SECONDS):
        if holds(await console.read()):
            return True
    return False


def _urls(state: MasterState) -> list[Entry]:
    if state.urls is None:
        raise Malformed(state.urls_error)
    return state.urls


def _stored(state: MasterState) -> Counter[str]:
    return Counter(e.url for e in _urls(state) if e.origin is Origin.STORED)


def _verify_list(state: MasterState, expected: Counter[str], last_lines: str) -> None:
    found = _stored(state)
    if found != expected:
        faults = [f"lacks {url}" for url in expected - found]
        faults += [f"holds {url}" for url in found - expected]
        raise NotVerified(f"after the change the URL list {' and '.join(faults)}", last_lines)


async def set_route_mode(console: MasterConsole, state: MasterState, edit: SetMode) -> None:
    if state.route_mode == edit.mode:
        return
    last_lines = await console.set_route_mode(edit.mode)
    if not await _comes_true(console, await console.read(), lambda s: s.route_mode == edit.mode):
        raise NotVerified(
            f"'show route' does not show {edit.mode} mode after it was set", last_lines
        )


async def add_url(
    console: MasterConsole, state: MasterState, edit: AddUrl, login: Credentials | None
) -> str | None:
    if any(entry.is_to(edit.host, edit.port) for entry in _urls(state)):
        return None
    exchange = await console.add_url(edit.host, edit.port, login)
    expected = _stored(state) + Counter([edit.subject])
    state = await console.read()
    _verify_list(state, expected, exchange.last_lines)
    if login and not exchange.took_password:
        return (
            f"the console did not ask for the login of {edit.subject}: enter it in NetLinx Studio"
        )

    def is_up(now: MasterState) -> bool:
        if edit.peer_system is not None:
            return any(route.system == edit.peer_system for route in now.neighbours)
        return all(e.connected is not False for e in _urls(now) if e.is_to(edit.host, edit.port))

    if not await _comes_true(console, state, is_up):
        return f"{edit.subject} is listed, but the link has not come up"
    return None


async def try_url_dialogue(
    console: MasterConsole, state: MasterState, edit: TryUrlDialogue, login: Credentials | None
) -> None:
    """Raises unless an entry can be added and deleted. Either way it takes its entry out."""
    expected = _stored(state) + Counter([f"{edit.host}:{TRIAL_PORT}"])
    try:
        exchange = await console.add_url(edit.host, TRIAL_PORT, login)
        _verify_list(await console.read(), expected, exchange.last_lines)
        if login and not exchange.took_password:
            raise NotVerified("the console did not ask for the entry's login", exchange.last_lines)
    except DeviceError:
        with suppress(DeviceError):
            await _take_out_trial(console, state, edit.host)
        raise
    await _take_out_trial(console, state, edit.host)


async def _take_out_trial(console: MasterConsole, before: MasterState, host: str) -> None:
    """A dialogue that went wrong may have stored the entry with another port, or as temporary."""

    def surplus(state: MasterState) -> Entry | None:
        old, now = (Counter(e.url for e in _urls(s) if e.host == host) for s in (before, state))
        return next((entry for entry in reversed(_urls(state)) if entry.url in now - old), None)

    if entry := surplus(await console.read()):
        last_lines = await console.delete_url(entry)
        after = await console.read()
        _verify_list(after, _stored(before), last_lines)


async def remove_url(console: MasterConsole, state: MasterState, edit: RemoveUrl) -> None:
    ips = {e.ip or e.host for e in _urls(state) if edit.unlinks and e.is_to(edit.host, edit.port)}
    while (before := _stored(state))[edit.subject] > edit.keep:
        copies = [e for e in _urls(state) if e.is_to(edit.host, edit.port)]
        stored = [e for e in reversed(copies) if e.origin is Origin.STORED]
        # Copies may differ in their login, and then the one that works must stay.
        entry = min(stored, key=lambda entry: entry.connected is not False)
        last_lines = await console.delete_url(entry)
        state = await console.read()
        try:
            _verify_list(state, before - Counter([edit.subject]), last_lines)
        except NotVerified as error:
            if _stored(state) != before:
                raise
            remedy = f"The master's program may be adding it. {last_lines}"
            raise NotVerified(error.message, remedy) from None
    if not await _comes_true(console, state, lambda s: all(r.ip not in ips for r in s.neighbours)):
        raise NotVerified(f"the entry is gone, but the link to {edit.peer} is still up")


async def renumber(console: MasterConsole, state: MasterState, edit: Renumber) -> str | None:
    if state.system == edit.system:
        return None
    last_lines = await console.set_system_number(edit.system)
    await console.reboot()
    after = await _wait_for_boot(console, edit.system)
    # Whether the route mode outlives a reboot is not documented.
    await set_route_mode(console, after, SetMode(edit.master, state.route_mode.value))
    if after.system != edit.system:
        raise NotVerified(
            f"after the reboot the master is system {after.system}, not {edit.system}",
            f"Its program may set the number at every start. {last_lines}",
        )
    links = len(state.neighbours)
    if not await _comes_true(console, after, lambda s: len(s.neighbours) >= links):
        return "not every link has come back since the reboot"
    return None


async def _wait_for_boot(console: MasterConsole, system: int) -> MasterState:
    went_away = False
    async for seconds in _polls(_BOOT_SECONDS):
        try:
            state = await console.read()
        except Refused:
            raise
        except DeviceError:
            went_away = True
            continue
        # A master may answer for a while before it goes down.
        if state.system == system or went_away or seconds > _SHUTDOWN_SECONDS:
            return state
    raise Unreachable(f"the master has not come back within {_BOOT_SECONDS:.0f} s of its reboot")
