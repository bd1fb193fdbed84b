"""The programs that a node runs, as a manifest would declare them."""

from typing import NamedTuple

from lonform.engine.plan import JsonObject
from lonform.lon.declared.application_model import PROGRAM_NAME_LENGTH
from lonform.lon.device.documentation import Block
from lonform.lon.device.interface import Interface
from lonform.lon.device.nv_types import NvType, NvUse
from lonform.lon.device.program_profile import Revision, State
from lonform.lon.features.programs.blocks import own_nvs, program_blocks
from lonform.lon.state.observed import ObservedNode
from lonform.lon.state.programs import Holding, holdings_of


class ExportedProgram(NamedTuple):
    block: int
    entry: JsonObject  # for `lon.programs`, less `node` and `file`
    content: bytes
    omission: str = ""  # why there is no entry


def export_programs(found: ObservedNode) -> list[ExportedProgram]:
    """A block without a program is left out."""
    if found.interface is None:
        return []
    blocks, holdings = program_blocks(found.interface), holdings_of(found.application)
    exported = []
    for block in blocks:
        holding = holdings.get(block.index, Holding(unreadable="it was not read"))
        if holding.state is State.NO_PROGRAM:
            continue
        if omission := _omission(holding):
            exported.append(ExportedProgram(block.index, {}, b"", omission))
            continue
        entry: JsonObject = {"block": block.index} if len(blocks) > 1 else {}
        entry |= _entry(found.interface, block, holding)
        exported.append(ExportedProgram(block.index, entry, holding.content))
    return exported


def _omission(holding: Holding) -> str:
    if not holding.is_known:
        return holding.unreadable or "its node is not online"
    if not holding.state.is_loaded:
        return f"it is {holding.state.text}"
    return "" if holding.content else "it has no program file that can be read"


def _entry(interface: Interface, block: Block, holding: Holding) -> JsonObject:
    entry = {
        "name": holding.name if len(holding.name) <= PROGRAM_NAME_LENGTH else None,
        "revision": holding.revision if holding.revision != str(Revision()) else None,
        # One that an error has halted is meant to run, and shows as drift.
        "state": None if holding.state is State.RUNNING or holding.fault else "halted",
        "slot": holding.slot,
        "nvs": _nvs(interface, block, holding),
    }
    return {key: value for key, value in entry.items() if value}


def _nvs(interface: Interface, block: Block, holding: Holding) -> dict[str, str] | None:
    """None unless the manifest can say all of it, since `nvs` marks whatever it lacks as unused."""
    own, nvs = own_nvs(interface, block, ()), {}
    for index, setting in holding.nvs.items():
        if index in own and setting.in_use:
            snvt = setting.type.standard
            if not snvt or setting.changed_for(NvUse(True, NvType.of(snvt))) != setting:
                return None
            nvs[interface.label(index)] = snvt.name
    return nvs
