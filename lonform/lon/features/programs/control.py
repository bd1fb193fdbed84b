"""Commands to a Program block, each followed until the block's status shows its effect."""

import asyncio
from collections.abc import AsyncIterator, Callable

from lonform.errors import Malformed, NotVerified, Refused
from lonform.lon import procedures
from lonform.lon.device.documentation import Block
from lonform.lon.device.interface import Interface
from lonform.lon.device.program_profile import Command, State, Status, error_name
from lonform.lon.features.programs.blocks import status_nv
from lonform.lon.procedures import node_object
from lonform.lon.procedures.device import Device

COMMAND_SECONDS = 10
LOAD_SECONDS = 60
_FIRST_PAUSE, _LONGEST_PAUSE = 0.02, 1.0
_ANSWER_SECONDS = 2
_PROVING_SECONDS = 3  # a program that has been started must still run after this
_RUNTIME_RESOLUTION = 1.0


class Unsupported(Refused):
    """The profile lets a device do without any command."""


async def polling(seconds: float) -> AsyncIterator[None]:
    """At once, then ever less often, and a last time when the seconds are over."""
    loop = asyncio.get_running_loop()
    deadline, pause = loop.time() + seconds, _FIRST_PAUSE
    while True:
        is_last = loop.time() >= deadline
        yield
        if is_last:
            return
        await asyncio.sleep(pause)
        pause = min(pause * 2, _LONGEST_PAUSE)


class Control:
    def __init__(self, device: Device, interface: Interface, block: Block) -> None:
        index = status_nv(interface, block)
        if index is None:
            raise Malformed(f"its Program block {block.index} has no status NV")
        self.device, self.interface, self.block = device, interface, block
        self._status_nv = index

    async def status(self) -> Status:
        return Status.decode(await procedures.fetch_nv(self.device, self._status_nv))

    async def watch(self, ends: Callable[[Status], bool], seconds: float) -> Status:
        """The first status that `ends` the wait, or the last one within the time."""
        async for _ in polling(seconds):
            status = await self.status()
            if ends(status):
                break
        return status

    async def settled(self, seconds: float) -> Status:
        return await self.watch(lambda status: status.state.is_settled, seconds)

    async def send(self, command: Command) -> None:
        if not node_object.takes_requests(self.interface):
            raise Unsupported(f"it has no nviRequest, so it takes no {command.text} command")
        await self._clear_refusal()
        before = await self.status()
        await node_object.request(self.device, self.interface, self.block.index, command)
        # The application answers in its own time, and no answer differs from the last good one.
        async for _ in polling(_ANSWER_SECONDS):
            answer = await node_object.fetch_status(self.device, self.interface)
            if answer.block == self.block.index and answer.invalid_id:
                raise Refused(f"its node object knows no block {self.block.index}")
            if answer.block == self.block.index and answer.invalid_request:
                raise Unsupported(f"it does not support the {command.text} command")
            now = await self.status()
            if now.state is not before.state or _has_new_fault(now, before):
                return

    async def _clear_refusal(self) -> None:
        """An earlier invalid_request would be taken for the answer to the next command."""
        device, interface = self.device, self.interface
        if not (await node_object.fetch_status(device, interface)).invalid_request:
            return
        await node_object.request(device, interface, self.block.index, node_object.UPDATE_STATUS)
        async for _ in polling(COMMAND_SECONDS):
            if not (await node_object.fetch_status(device, interface)).invalid_request:
                return
        raise NotVerified("its node object reports invalid_request whatever it is asked")

    async def halt(self) -> None:
        if (await self._loaded()).state is State.RUNNING:
            await self.send(Command.HALT)
            await self._expect(Command.HALT, lambda status: status.state is not State.RUNNING)

    async def run(self) -> None:
        status = await self._loaded()
        if status.state is State.HALTED and status.fault:
            raise Refused(
                f"it is {status}, which a run does not clear",
                "Restart it." if status.has_run else "Apply, to load it again.",
            )
        if status.state is not State.RUNNING:
            await self.send(Command.RUN)
            await self._expect_running(Command.RUN, status, lambda _: True)

    async def prove_running(self) -> None:
        status = await self.watch(lambda now: now.state is not State.RUNNING, _PROVING_SECONDS)
        if status.state is not State.RUNNING:
            raise NotVerified(f"it does not keep running: it is {status}")

    async def restart(self) -> None:
        status = await self._loaded()
        if not status.has_run:
            raise Refused(
                "it has not run since it was loaded, and the profile forbids a restart until then",
                "Apply, to load it again." if status.fault else "Run it instead.",
            )
        loop = asyncio.get_running_loop()
        began = loop.time() - _RUNTIME_RESOLUTION
        await self.send(Command.RESTART)
        await self._expect_running(
            Command.RESTART, status, lambda now: (now.runtime or 0) <= loop.time() - began
        )

    async def step(self) -> None:
        status = await self._loaded()
        if status.state is State.RUNNING or status.fault:
            remedy = "Restart it." if status.fault else "Halt it first."
            raise Refused(f"it is {status}, so it would ignore a step", remedy)
        await self.send(Command.STEP)
        await self._expect(Command.STEP, lambda status: status.state is State.HALTED)

    async def unload(self) -> None:
        if (await self.status()).state is not State.NO_PROGRAM:
            await self.send(Command.UNLOAD)
            await self._expect(
                Command.UNLOAD, lambda status: status.state is State.NO_PROGRAM, LOAD_SECONDS
            )

    async def await_load(self, before: Status) -> None:
        """`before` tells an error of this load from one that an earlier program left behind."""

        def has_failed(status: Status) -> bool:
            return status.state.is_settled and _has_new_fault(status, before)

        status = await self.watch(lambda s: s.state.is_loaded or has_failed(s), LOAD_SECONDS)
        if has_failed(status) or (status.fault and status.state is State.NO_PROGRAM):
            raise NotVerified(f"it failed to load with {error_name(status.fault)}")
        if not status.state.is_loaded:
            raise NotVerified(f"{LOAD_SECONDS} s after the load it is still {status}")

    async def _loaded(self) -> Status:
        status = await self.settled(COMMAND_SECONDS)
        if not status.state.is_loaded:
            raise Refused(f"it is {status}", "Apply, to load the program.")
        return status

    async def _expect(
        self, command: Command, holds: Callable[[Status], bool], seconds: int = COMMAND_SECONDS
    ) -> Status:
        status = await self.watch(holds, seconds)
        if not holds(status):
            raise NotVerified(f"{seconds} s after the {command.text} command it is still {status}")
        return status

    async def _expect_running(
        self, command: Command, before: Status, is_fresh: Callable[[Status], bool]
    ) -> None:
        def ends(now: Status) -> bool:
            return (now.state is State.RUNNING and is_fresh(now)) or _has_new_fault(now, before)

        status = await self._expect(command, ends)
        if status.state is not State.RUNNING:
            raise NotVerified(f"after the {command.text} command it is {status}")


def _has_new_fault(now: Status, before: Status) -> bool:
    return bool(now.fault) and (now.error, now.error_stamp) != (before.error, before.error_stamp)
