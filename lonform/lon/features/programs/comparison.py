"""How what a block holds differs from its target. The plan and the run decide by the same rules."""

from dataclasses import dataclass
from functools import cached_property

from lonform.errors import LonformError
from lonform.lon.device.interface import Interface
from lonform.lon.device.nv_types import NvSetting
from lonform.lon.device.program_profile import State
from lonform.lon.state.programs import Holding, Target, content_text


@dataclass(frozen=True)
class Comparison:
    found: Holding
    target: Target

    @cached_property
    def identity(self) -> dict[str, tuple[object, object]]:
        """The actual and the expected value of whatever makes it another program."""
        found, target = self.found, self.target
        fields: dict[str, tuple[object, object]] = {}
        if not target.is_named(found.name):
            fields["name"] = found.name, target.name
        if not target.is_revision(found.revision):
            fields["revision"] = found.revision, target.revision
        if found.slots and not found.holds(target.content):
            fields["content"] = content_text(found.content), content_text(target.content)
        if target.slot not in (None, found.slot):
            fields["slot"] = found.slot, target.slot
        return fields

    @cached_property
    def retyped(self) -> dict[int, NvSetting]:
        """The new setting of each NV that needs one."""
        settings = self.found.nvs
        uses = {index: use for index, use in self.target.nvs.items() if index in settings}
        new = {index: settings[index].changed_for(use) for index, use in sorted(uses.items())}
        return {index: setting for index, setting in new.items() if setting != settings[index]}

    @property
    def displaces(self) -> bool:
        """Whether a program is replaced or removed, which needs consent."""
        has_program = self.found.state is not State.NO_PROGRAM
        return has_program and (self.target.is_absent or bool(self.identity))

    @property
    def needs_loading(self) -> bool:
        """Only a restart or a new load clears a halting error, and a restart runs the program."""
        found = self.found
        is_stuck = bool(found.fault) and not (found.has_run and self.target.runs)
        return not found.state.is_loaded or bool(self.identity) or is_stuck

    @property
    def is_in_state(self) -> bool:
        state = self.found.state
        if self.target.is_absent:
            return state is State.NO_PROGRAM
        is_running = state is State.RUNNING
        return state.is_loaded and not self.found.fault and is_running == self.target.runs

    @property
    def is_met(self) -> bool:
        return self.is_in_state and (self.target.is_absent or not (self.identity or self.retyped))

    def require_possible(self, interface: Interface) -> None:
        """Raises for what is sure to fail, before the running program is touched."""
        found, target = self.found, self.target
        if target.is_absent:
            return
        if self.needs_loading and not found.slots:
            raise LonformError(
                "its block has no program file that file transfer or memory access reaches",
                "Load the program with the maker's own tool.",
            )
        if target.slot and target.slot >= found.slots:
            raise LonformError(
                f"its block has no slot {target.slot}", f"Give 'slot' as at most {found.slots - 1}."
            )
        if target.slot in (None, found.slot):
            require_room(target.content, found.capacity)
        for index, use in target.nvs.items():
            if use.in_use and use.type:
                require_type_fits(interface.label(index), use.type.length, found.nvs.get(index))


def require_room(content: bytes, capacity: int | None) -> None:
    if capacity is not None and len(content) > capacity:
        raise LonformError(f"the program has {len(content)} bytes, and its slot holds {capacity}")


def require_type_fits(label: str, length: int, setting: NvSetting | None) -> None:
    if setting is None:
        raise LonformError(f"its NV {label} has no SCPTnvType", "Remove it from 'nvs'.")
    if setting.longest and length > setting.longest:
        raise LonformError(
            f"its NV {label} holds at most {setting.longest} bytes, and that type has {length}",
            "Choose another NV or a shorter type.",
        )
