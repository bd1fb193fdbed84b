"""Programs as a feature: which Program block is to hold what, and carrying that out."""

from dataclasses import replace
from hashlib import sha256
from pathlib import Path

from lonform.engine.plan import JsonObject, Remark
from lonform.engine.system import Context
from lonform.errors import Diagnostic, InvalidInput, LonformError
from lonform.files import safe_file_name
from lonform.lon.declared.model import DeclaredState
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.device.data_types import DataType
from lonform.lon.device.interface import Interface
from lonform.lon.device.program_profile import State
from lonform.lon.features.feature import Feature
from lonform.lon.features.goal import Goal, NodeUpdate
from lonform.lon.features.programs import changes
from lonform.lon.features.programs.blocks import choose_block, program_blocks
from lonform.lon.features.programs.comparison import Comparison
from lonform.lon.features.programs.control import Control
from lonform.lon.features.programs.declared import DeclaredProgram
from lonform.lon.features.programs.health import health_row
from lonform.lon.features.programs.procedure import ProgramChange
from lonform.lon.features.programs.reading import read_blocks
from lonform.lon.features.programs.storage import Storage
from lonform.lon.features.properties.store import PropertyStore
from lonform.lon.procedures import node_object
from lonform.lon.procedures.device import Device
from lonform.lon.state.observed import Donor, ObservedNetwork, ObservedNode, node_address
from lonform.lon.state.programs import Holding, Target, holdings_of, running_types, title
from lonform.lon.steps import ChangeProgram, LonStep


class Programs(Feature):
    def __init__(self, site: Site) -> None:
        self._site = site
        self.declared = {
            name: DeclaredProgram(site, name, model)
            for name, model in sorted(site.section.programs.items())
        }
        self._by_node: dict[str, list[DeclaredProgram]] = {}
        for program in self.declared.values():
            self._by_node.setdefault(program.model.node, []).append(program)

    def check(self) -> list[Diagnostic]:
        problems = [problem for p in self.declared.values() for problem in p.problems()]
        for name in self._by_node:
            node = self._site.nodes.get(name)
            # A type without self-documentation leaves it to the device to name its blocks.
            if node and node.interface and node.interface.documentation:
                problems += self._targets(name, node.interface)[1]
        return list(dict.fromkeys(problems))

    def nv_types(self, name: str, interface: Interface) -> dict[int, DataType]:
        return {i: t for p in self._by_node.get(name, ()) for i, t in p.types(interface).items()}

    async def read(self, device: Device, node: DeclaredNode, found: ObservedNode) -> JsonObject:
        if found.interface is None or node.is_absent:
            return {}
        return await read_blocks(device, found.interface, found)

    def resources(self, node: DeclaredNode) -> list[str]:
        return [program.address for program in self._by_node.get(node.name, ())]

    def add_declared(self, goal: Goal) -> None:
        for name, update in goal.nodes.items():
            if name in self._by_node and update.declared.model.state is DeclaredState.ONLINE:
                self._add_declared(goal, update)
            if update.donor:
                self._note_lost(goal, update, update.donor)

    def add_restored(self, goal: Goal, backup: ObservedNetwork) -> None:
        for update in goal.nodes.values():
            holdings = holdings_of(update.former.application) if update.former else {}
            for block, old in holdings.items() if update.name in self._site.nodes else ():
                address = self._address(update.name, update.found, block)
                found = holdings_of(update.found.application).get(block, _NOT_READ)
                retypes = old.is_known and found.is_known and old.nvs != found.nvs
                if goal.includes(address, is_needed=retypes or goal.includes(update.resource)):
                    goal.findings.resources.append(address)
                    _restore_block(goal, update, address, block, old, found)

    async def change(
        self, device: Device, name: str, interface: Interface, step: ChangeProgram, context: Context
    ) -> str | None:
        target = self._target_of(step)

        def save_backup(slot: int, content: bytes) -> Path:
            file = f"{safe_file_name(name)}.block-{target.block}.slot-{slot}.program"
            return context.save_backup(file, content)

        device.prefer_own_domain()
        control = Control(device, interface, choose_block(interface, target.block))
        storage = await Storage.open(control, await PropertyStore.open(device, interface))
        change = ProgramChange(control, storage, save_backup)
        return await change.carry_out(target, may_displace=step.displaces)

    def _add_declared(self, goal: Goal, update: NodeUpdate) -> None:
        node, found = update.declared, update.found
        interface = node.interface if update.blank else found.interface
        if interface is None:
            return
        targets, problems = self._targets(node.name, interface)
        if problems:
            raise InvalidInput(*problems)
        holdings = {} if update.blank else holdings_of(found.application)
        missing = Holding(state=State.NO_PROGRAM, out_of_reach=True) if update.blank else _NOT_READ
        for program, target in targets.items():
            comparison = Comparison(holdings.get(target.block, missing), target)
            # A binding needs the NV types that the program brings.
            is_needed = goal.includes(node.resource) or bool(comparison.retyped)
            if goal.includes(program.address, is_needed=is_needed):
                step = ChangeProgram(
                    target.model_copy(update={"content": b""}),
                    False,
                    program.name,
                    sha256(target.content).hexdigest(),
                )
                _add_block(goal, update, program.address, comparison, interface, step)

    def _note_lost(self, goal: Goal, update: NodeUpdate, donor: Donor) -> None:
        for block, holding in holdings_of(donor.device.application).items():
            address = self._address(update.name, donor.device, block)
            if holding.state.is_loaded and not address.startswith("lon.program."):
                what = title(holding.name, holding.revision) or "its program"
                reason = (
                    f"not carried over from {donor.source}: {what}. Declare it under 'programs'"
                )
                goal.findings.notes.append(Remark(address, reason))

    def node_health(self, found: ObservedNode) -> JsonObject:
        """Under "programs", a row for each Program block, declared or not."""
        holdings = holdings_of(found.application)
        if not holdings:
            return {}
        node = next(n.name for n in self._site.nodes.values() if n.neuron_id == found.neuron_id)
        live = found.application.get("live", {}).get("programs", {})
        rows = [
            health_row(self._address(node, found, block), block, holding, live.get(str(block), {}))
            for block, holding in holdings.items()
        ]
        return {"programs": rows}

    def _targets(
        self, node: str, interface: Interface
    ) -> tuple[dict[DeclaredProgram, Target], list[Diagnostic]]:
        programs = self._by_node[node]
        problems: list[Diagnostic] = []
        targets: dict[DeclaredProgram, Target] = {}
        owners: dict[int, DeclaredProgram] = {}
        for program in programs:
            others = {nv for p in programs if p is not program for nv in p.types(interface)}
            try:
                target = targets[program] = program.target(interface, others)
                if (first := owners.setdefault(target.block, program)) is not program:
                    message = f"block {target.block} of node '{node}' already has '{first.name}'"
                    raise program.invalid(message, "A block runs one program.", "node")
            except InvalidInput as error:
                problems += error.diagnostics
        return targets, problems

    def _target_of(self, step: ChangeProgram) -> Target:
        """A restore brings its own content; a plan only names the manifest's file."""
        target = step.target
        if step.program is None:
            return target
        program = self.declared.get(step.program)
        if program is None or sha256(program.content).hexdigest() != step.sha256:
            raise LonformError("its file has changed since the plan was made", "Plan again.")
        return target.model_copy(update={"content": program.content})

    def _address(self, node: str, found: ObservedNode, block: int) -> str:
        is_only = found.interface is not None and len(program_blocks(found.interface)) == 1
        for program in self._by_node.get(node, ()):
            if program.model.block == block or (program.model.block is None and is_only):
                return program.address
        return f"{node_address(node)}.block-{block}"


_NOT_READ = Holding(unreadable="it is not in the snapshot")


def _restore_block(
    goal: Goal, update: NodeUpdate, address: str, block: int, old: Holding, found: Holding
) -> None:
    interface = update.interface
    was_empty = old.state is State.NO_PROGRAM
    if old == found or (was_empty and found.state is State.NO_PROGRAM):
        return
    if not old.is_known and not (was_empty and node_object.takes_requests(interface)):
        reason = "the backup does not hold it, so it stays as is"
    elif found.out_of_reach and not goal.runs(update.new):
        reason = "its node does not run in a declared domain, then or now, so it stays as is"
    else:
        target = old.as_target(block)
        step = ChangeProgram(target, False)
        _add_block(goal, update, address, Comparison(found, target), interface, step)
        return
    goal.findings.notes.append(Remark(address, reason))


def _add_block(
    goal: Goal,
    update: NodeUpdate,
    address: str,
    comparison: Comparison,
    interface: Interface,
    step: ChangeProgram,
) -> None:
    found, findings = comparison.found, goal.findings
    if found.unreadable:
        findings.unknown.append(Remark(address, found.unreadable))
        return
    if found.hides_types:
        findings.deferred.append(Remark(address, "it can be read only once its node is online"))
        return
    if found.is_known and not found.slots and found.state.is_loaded:
        why = "its block has no program file to read, so the content is not compared"
        findings.notes.append(Remark(address, why))
    if comparison.is_met:
        return
    try:
        if found.is_known:
            comparison.require_possible(interface)
    except LonformError as error:
        findings.unknown.append(Remark(address, str(error)))
        return
    change = changes.describe(address, comparison, interface)
    findings.changes.append(change)
    step = replace(step, displaces=change.destructive)
    update.work.online.append(LonStep(step, f"program: {change.summary}", (address,)))
    old, new = (running_types(h, interface) for h in (found, found.after(comparison.target)))
    update.work.retyped |= {
        index: (old.get(index), new.get(index))
        for index in old | new
        if old.get(index) != new.get(index)
    }
