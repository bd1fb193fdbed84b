"""A node's condition: its state and mode, resets, and checksums."""

import asyncio
from collections.abc import Callable

from lonform.errors import NotVerified, Refused
from lonform.lon.device.platforms import EX_MODELS
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.storing import wait_until_stored
from lonform.lon.transport.peer import Silent
from lonform.lon.wire.diagnostics import ClearStatus, QueryStatus
from lonform.lon.wire.frames import Kind
from lonform.lon.wire.management import AfterWrite, ChecksumRecalculate, Mode, SetNodeMode, Wink
from lonform.lon.wire.structures import Status
from lonform.lon.wire.tables import NodeState

# An application changes its mode only between tasks, so the status is read again after each pause.
_PAUSES = (0.02, 0.1, 0.4, 1.0)
_RESETS = 10
_STATE_CHANGES = 16
_WINK_ATTEMPTS = 8
_SOFTWARE_RESET = "software"


async def query_status(device: Device) -> Status:
    device.facts.status = await device.call(QueryStatus())
    device.peer.has_faltered = False
    return device.facts.status


async def set_offline(device: Device) -> None:
    await _set_mode(device, Mode.OFFLINE, lambda status: not status.online)


async def set_online(device: Device) -> None:
    await _set_mode(device, Mode.ONLINE, lambda status: status.online)


async def set_state(device: Device, state: NodeState) -> None:
    """A chip that is put into service without an application crashes, and a power failure in the
    middle of a write can take its application. So nothing is repeated without a look at its state.

    An unconfigured node goes into service with its last error cleared.
    """
    starts = state.is_configured
    status = device.facts.status
    if status is None or (device.peer.has_faltered and status.model not in EX_MODELS):
        status = await query_status(device)
    if starts and status.error and status.state is NodeState.UNCONFIGURED:
        await device.call(ClearStatus())  # it is from the factory, or from an earlier life
    for _ in range(_STATE_CHANGES):
        if starts and (device.facts.status or status).state is NodeState.APPLICATIONLESS:
            raise Refused("it has lost its application", "Give its type an 'image' to load.")
        await device.command(SetNodeMode(Mode.CHANGE_STATE, state), 1)
        device.doubt_key()
        if await _becomes(device, lambda now: now.state is state):
            return
    raise NotVerified(f"it did not become {state.name.lower().replace('_', ' ')}")


async def reset(device: Device) -> None:
    """Returns once the node is back. One that was soft off-line comes back on-line."""
    before = await query_status(device)
    is_soft_offline = before.state is NodeState.CONFIGURED and not before.online
    if before.reset_cause_name == _SOFTWARE_RESET and not is_soft_offline:
        # Nothing else would show that the reset happened.
        await device.call(ClearStatus())
        before = await query_status(device)

    def has_reset(status: Status) -> bool:
        return status.reset_cause != before.reset_cause or (is_soft_offline and status.online)

    for _ in range(_RESETS):
        # A Neuron chip does not acknowledge it, and would take a retry for another reset.
        await device.command(SetNodeMode(Mode.RESET), 1, Kind.ACKNOWLEDGED)
        device.doubt_key()
        if await _becomes(device, has_reset):
            return
    raise NotVerified("it did not reset")


async def recalculate_checksum(device: Device, *, application: bool = False) -> None:
    which = AfterWrite.BOTH_CHECKSUMS if application else AfterWrite.CONFIGURATION_CHECKSUM
    await device.call(ChecksumRecalculate(which))


async def wink(device: Device) -> None:
    if not await device.command(Wink(), _WINK_ATTEMPTS, Kind.ACKNOWLEDGED):
        raise Silent("it did not acknowledge the wink")


async def confirm(device: Device, state: NodeState, *, online: bool) -> None:
    """Checks the node's state once it has stored its writes."""
    await wait_until_stored(device)
    status = await query_status(device)
    if status.state is not state or (online and not status.online):
        found = "soft offline" if status.state is state else status.state.name.lower()
        raise NotVerified(
            f"it has not kept its configuration: it is {found.replace('_', ' ')} again",
            "Check its power supply, then apply again.",
        )


async def _set_mode(device: Device, mode: Mode, test: Callable[[Status], bool]) -> None:
    failure = f"it did not go {mode.name.lower()}"
    # A Neuron chip takes these two by any service but request.
    await device.write(
        SetNodeMode(mode), lambda: _becomes(device, test), failure, Kind.ACKNOWLEDGED
    )


async def _becomes(device: Device, test: Callable[[Status], bool]) -> bool:
    """If the command went unanswered it was probably lost, and is not waited for."""
    pauses = _PAUSES if device.peer.was_answered else _PAUSES[:1]
    if test(await query_status(device)):
        return True
    for pause in pauses:
        await asyncio.sleep(pause)
        if test(await query_status(device)):
            return True
    return False
