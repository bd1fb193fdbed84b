"""A simulated Static Programmable Device: its Program blocks."""

from lonform.engine.plan import JsonObject
from lonform.lon.device.nv_types import NvSetting
from lonform.lon.device.program_profile import Command, Scpt, State, error_name
from lonform.lon.state.programs import holdings_of
from lonform.sim.lon.application.parts import Parts
from lonform.sim.lon.application.program_block import ProgramBlock
from lonform.sim.lon.application.program_memory import BlockMemory, program_blocks
from lonform.sim.lon.application.property_layout import AppliesTo
from lonform.sim.lon.application.self_documentation import node_object_nv
from lonform.sim.lon.plugin import Application, Event

_SNVT_OBJ_REQUEST = 92
_WATCHDOG_HALT = 39


def build_programs(parts: Parts) -> Application | None:
    return ProgrammableDevice(parts) if program_blocks(parts) else None


class ProgrammableDevice(Application):
    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self.blocks: dict[int, ProgramBlock] = {}

    def on_event(self, event: Event) -> None:
        if event is Event.START:
            self._assemble()
        elif event is Event.POWER_LOST:
            for block in self.blocks.values():
                block.stop()
        elif event is Event.RESET:
            for block in self.blocks.values():
                block.memory.started_at = self.node.clock.now()
                block.resume()

    def tamper(self) -> str | None:
        for block in self.blocks.values():
            if block.state is State.RUNNING:
                block.fail(_WATCHDOG_HALT)
                return f"halted it with {error_name(_WATCHDOG_HALT)}"
        return None

    def copy_snapshot(self, observed: JsonObject) -> None:
        for index, holding in holdings_of(observed).items():
            if index in self.blocks and holding.is_known:
                self.blocks[index].copy(holding)
                for nv, setting in holding.nvs.items():
                    self._copy_setting(nv, setting)
        self._parts.changeable.take_types()

    def dump(self) -> JsonObject:
        return {str(index): block.dump() for index, block in self.blocks.items()}

    def load(self, state: JsonObject) -> None:
        for index, block in state.items():
            self.blocks[int(index)].load(block)

    def _assemble(self) -> None:
        parts, interface = self._parts, self.node.interface
        takes_requests = node_object_nv(interface, _SNVT_OBJ_REQUEST, output=False) is not None
        for declared in program_blocks(parts):
            memory = BlockMemory(self.node, parts, declared)
            block = ProgramBlock(memory, set(Command) if takes_requests else ())
            self.blocks[declared.index] = block
            parts.node_object.handlers[declared.index] = block.on_request
            parts.files.may_write.append(block.may_write)
            parts.files.on_written.append(block.on_file_written)
            parts.settings.on_changed.append(block.on_properties_changed)
            memory.show(block.program)
            block.resume()

    def _copy_setting(self, nv: int, setting: NvSetting) -> None:
        settings = self._parts.settings
        if prop := settings.layout.standard(Scpt.NV_TYPE, AppliesTo.NVS, nv):
            settings.set(prop, setting.type.encode())
        for scpt, number in ((Scpt.NV_USAGE, setting.usage), (Scpt.MAX_NV_LENGTH, setting.longest)):
            if number is not None and (prop := settings.layout.standard(scpt, AppliesTo.NVS, nv)):
                settings.set(prop, bytes([number & 0xFF]))
