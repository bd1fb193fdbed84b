"""Takes a Program block to its target from any state, and back if the new program fails."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from lonform.errors import DeviceError, LonformError, NotVerified, Refused
from lonform.lon.device.program_profile import Command, State, Status
from lonform.lon.features.programs.comparison import Comparison, require_room
from lonform.lon.features.programs.control import (
    COMMAND_SECONDS,
    LOAD_SECONDS,
    Control,
    Unsupported,
    polling,
)
from lonform.lon.features.programs.storage import Storage
from lonform.lon.state.programs import Holding, Target, is_stored_as, title


class ProgramChange:
    """It decides by what it reads now, so it also finishes a change that was cut short."""

    def __init__(
        self, control: Control, storage: Storage, save_backup: Callable[[int, bytes], Path]
    ) -> None:
        self._control, self._storage, self._save_backup = control, storage, save_backup
        self._backups: dict[int, Path] = {}  # by slot
        self._overwritten: dict[int, bytes] = {}  # what another slot than the selected one held

    async def carry_out(self, target: Target, *, may_displace: bool) -> str | None:
        before = await self._look()
        comparison = Comparison(before, target)
        if comparison.is_met:
            return None
        comparison.require_possible(self._control.interface)
        if comparison.displaces and not may_displace:
            raise Refused(
                f"it holds {_title(before)}, which the plan did not know of",
                "Apply again: the plan will show that program's replacement.",
            )
        await self._back_up(comparison)
        try:
            await self._reach(comparison)
        except DeviceError as failure:
            outcome = await self._go_back(comparison)
            if outcome is None:
                raise
            cause = f"{'the removal' if target.is_absent else target.title} failed"
            raise NotVerified(f"{cause}: {failure.message}", f"{outcome}{self._kept()}") from None
        return self._kept().strip() or None

    async def _look(self) -> Holding:
        return await self._storage.holding(await self._control.settled(LOAD_SECONDS))

    async def _back_up(self, comparison: Comparison) -> None:
        found, target = comparison.found, comparison.target
        contents = {found.slot: found.content} if comparison.displaces else {}
        if not target.is_absent and comparison.needs_loading:
            slot = _slot(comparison)
            require_room(target.content, self._storage.capacity(slot))
            held = await self._held(found, slot)
            if not is_stored_as(target.content, held, self._storage.capacity(slot)):
                contents[slot] = held
                self._overwritten = {} if slot == found.slot else {slot: held}
        for slot, content in contents.items():
            if content:
                self._backups[slot] = self._save_backup(slot, content)

    def _kept(self) -> str:
        paths = " and ".join(map(str, self._backups.values()))
        return f" What it held before is saved as {paths}." if paths else ""

    async def _go_back(self, comparison: Comparison) -> str | None:
        """Says how the block is left, or None if there was nothing to undo."""
        before, target = comparison.found, comparison.target
        is_loading = not target.is_absent and comparison.needs_loading
        if not (is_loading or comparison.displaces or comparison.retyped):
            return None
        try:
            if not before.state.is_loaded:
                await self._clear()
                left = await self._control.status()
                return f"No program was loaded before, and it is left {left}."
            await self._reach(Comparison(await self._look(), before.as_target(target.block)))
            for slot, content in self._overwritten.items():
                await self._storage.write_slot(slot, content, len(target.content))
        except LonformError as failure:
            return f"The old program could not be restored either: {failure.message}."
        state = "running" if before.state is State.RUNNING else "halted"
        return f"The old program, {_title(before)}, is restored and {state}."

    async def _reach(self, comparison: Comparison) -> None:
        control, target = self._control, comparison.target
        if target.is_absent:
            await self._halt_if_it_can()
            await control.unload()
            return
        if comparison.needs_loading:
            await self._load(comparison)
        else:
            if comparison.retyped:
                await self._halt_if_it_can()
                await self._storage.retype(comparison.retyped)
            if comparison.found.fault:
                await self._restart(comparison)
        await (self._start() if target.runs else self._stop())

    async def _restart(self, comparison: Comparison) -> None:
        try:
            await self._control.restart()
        except Unsupported:
            await self._load(comparison)

    async def _load(self, comparison: Comparison) -> None:
        control, storage = self._control, self._storage
        found, target, slot = comparison.found, comparison.target, _slot(comparison)
        await self._clear()
        # Before the transfer, since a device without commands starts the program at its end.
        await storage.retype(comparison.retyped)
        before = await control.status()
        held = await self._held(found, slot)
        is_sent = not is_stored_as(target.content, held, storage.capacity(slot))
        if is_sent:
            await storage.write_slot(slot, target.content, len(held))
        await storage.select(slot)
        try:
            await control.send(Command.LOAD)
        except Unsupported:
            # Such a device loads when its file is written or another slot is selected.
            if not is_sent and slot == found.slot:
                await storage.write_slot(slot, target.content, len(held))
            await self._verify_load(target, before, COMMAND_SECONDS)
        else:
            await self._verify_load(target, before, 0)

    async def _verify_load(self, target: Target, before: Status, patience: float) -> None:
        """With `patience`, for a device that may go on showing its old program for a while."""
        async for _ in polling(patience):
            await self._control.await_load(before)
            name, revision = await self._storage.identity()
            if target.is_named(name) and target.is_revision(revision):
                return
        raise NotVerified(
            f"once loaded it reports {title(name, revision) or 'no name or revision'}"
        )

    async def _clear(self) -> None:
        await self._halt_if_it_can()
        with suppress(Unsupported):
            await self._control.unload()

    async def _halt_if_it_can(self) -> None:
        if (await self._control.status()).state is State.RUNNING:
            with suppress(Unsupported):
                await self._control.halt()

    async def _start(self) -> None:
        control = self._control
        await self._storage.enable_blocks()
        try:
            await control.run()
        except Unsupported:
            await control.watch(lambda status: status.state is not State.IDLE, COMMAND_SECONDS)
        await control.prove_running()

    async def _stop(self) -> None:
        await self._control.halt()
        if (status := await self._control.status()).fault:
            raise NotVerified(f"it is {status}")

    async def _held(self, found: Holding, slot: int) -> bytes:
        if slot == found.slot:
            return found.content
        return await self._storage.read_slot(slot, is_loaded=False)


def _slot(comparison: Comparison) -> int:
    return comparison.found.slot if comparison.target.slot is None else comparison.target.slot


def _title(found: Holding) -> str:
    return title(found.name, found.revision) or "a program without a name"
