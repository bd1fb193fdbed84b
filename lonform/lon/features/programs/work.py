"""Programs, as the planner and the session see them."""

from hashlib import sha256
from pathlib import Path

from lonform.engine.plan import JsonObject, Remark
from lonform.engine.selection import Selection
from lonform.engine.system import Context
from lonform.errors import Diagnostic, InvalidInput, LonformError
from lonform.files import safe_file_name
from lonform.lon.declared.model import DeclaredState
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.device.interface import Interface
from lonform.lon.device.program_profile import State
from lonform.lon.features.operations import NodeWork, Operation
from lonform.lon.features.programs import changes
from lonform.lon.features.programs.blocks import choose_block, program_blocks
from lonform.lon.features.programs.comparison import Comparison
from lonform.lon.features.programs.control import Control
from lonform.lon.features.programs.declared import DeclaredProgram, with_types
from lonform.lon.features.programs.health import health_row
from lonform.lon.features.programs.procedure import ProgramChange
from lonform.lon.features.programs.reading import read_blocks
from lonform.lon.features.programs.storage import Storage
from lonform.lon.features.properties.store import PropertyStore
from lonform.lon.procedures.device import Device
from lonform.lon.state.observed import ObservedNode
from lonform.lon.state.programs import Holding, Target, holdings_of

PROGRAM = "program"


class Programs:
    actions = (PROGRAM,)

    def __init__(self, site: Site) -> None:
        self._site = site
        self.declared = {
            name: DeclaredProgram(site, name, model)
            for name, model in sorted(site.section.programs.items())
        }
        self._by_node: dict[str, list[DeclaredProgram]] = {}
        for program in self.declared.values():
            self._by_node.setdefault(program.model.node, []).append(program)
        self._interfaces: dict[str, Interface] = {}  # as read, by node

    def check(self) -> list[Diagnostic]:
        problems = [problem for p in self.declared.values() for problem in p.problems()]
        for name in self._by_node:
            node = self._site.nodes.get(name)
            # A type without self-documentation leaves it to the device to name its blocks.
            if node and node.interface and node.interface.documentation:
                problems += self._targets(name, node.interface)[1]
        return list(dict.fromkeys(problems))

    def retyped(self, name: str, interface: Interface) -> Interface:
        programs = self._by_node.get(name, ())
        return with_types(
            interface, {i: t for p in programs for i, t in p.types(interface).items()}
        )

    async def read(self, device: Device, node: DeclaredNode, found: ObservedNode) -> JsonObject:
        if found.interface is None or node.is_absent:
            return {}
        self._interfaces[node.name] = found.interface
        return await read_blocks(device, found.interface, found)

    def resources(self, node: DeclaredNode) -> list[str]:
        return [program.address for program in self._by_node.get(node.name, ())]

    def plan(self, node: DeclaredNode, found: ObservedNode, selection: Selection) -> NodeWork:
        work = NodeWork()
        if node.name not in self._by_node or node.model.state is not DeclaredState.ONLINE:
            return work
        expected = node.interface
        is_reloaded = not found.tables or bool(expected and expected.program_id != found.program_id)
        interface = expected if is_reloaded else found.interface
        if interface is None:
            return work
        targets, problems = self._targets(node.name, interface)
        if problems:
            raise InvalidInput(*problems)
        holdings = {} if is_reloaded else holdings_of(found.application)
        missing = Holding(state=State.NO_PROGRAM, out_of_reach=True) if is_reloaded else _NOT_READ
        for program, target in targets.items():
            source = {"program": program.name, "sha256": sha256(target.content).hexdigest()}
            stored = target.model_copy(update={"content": b""}).dump()
            comparison = Comparison(holdings.get(target.block, missing), target)
            # A binding needs the NV types that the program brings.
            is_needed = selection.wants(node.resource) or bool(comparison.retyped)
            address = program.address
            if selection.wants(address) or (is_needed and not selection.is_excluded(address)):
                _plan_block(work, address, comparison, interface, source | {"target": stored})
        return work

    def plan_restore(self, node: DeclaredNode, was: ObservedNode, now: ObservedNode) -> NodeWork:
        work, holdings = NodeWork(), holdings_of(now.application)
        if now.interface is None or not was.online:
            return work
        for block, old in holdings_of(was.application).items():
            address, found = self._address(node.name, now, block), holdings.get(block, _NOT_READ)
            if old.unreadable:
                work.notes.append(Remark(address, "the backup does not hold it, so it stays as is"))
            elif old.is_known and old != found:
                target = old.as_target(block)
                comparison = Comparison(found, target)
                _plan_block(work, address, comparison, now.interface, {"target": target.dump()})
        return work

    async def run(
        self, device: Device, node: DeclaredNode, action: str, data: JsonObject, context: Context
    ) -> str | None:
        target = self._target_of(data)
        interface = self._interfaces.get(node.name) or node.interface
        if interface is None:
            raise LonformError("its node has not been read", "Plan again.")

        def save_backup(slot: int, content: bytes) -> Path:
            name = f"{safe_file_name(node.name)}.block-{target.block}.slot-{slot}.program"
            return context.save_backup(name, content)

        device.prefer_own_domain()
        control = Control(device, interface, choose_block(interface, target.block))
        storage = await Storage.open(control, await PropertyStore.open(device, interface))
        change = ProgramChange(control, storage, save_backup)
        return await change.carry_out(target, may_displace=data.get("displaces") is True)

    def health(self, found: ObservedNode) -> JsonObject:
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

    def _target_of(self, data: JsonObject) -> Target:
        """A restore brings its own content; a plan only names the manifest's file."""
        target = Target.load(data.get("target"))
        if "program" not in data:
            return target
        program = self.declared.get(data["program"])
        if program is None or sha256(program.content).hexdigest() != data.get("sha256"):
            raise LonformError("its file has changed since the plan was made", "Plan again.")
        return target.model_copy(update={"content": program.content})

    def _address(self, node: str, found: ObservedNode, block: int) -> str:
        is_only = found.interface is not None and len(program_blocks(found.interface)) == 1
        for program in self._by_node.get(node, ()):
            if program.model.block == block or (program.model.block is None and is_only):
                return program.address
        return f"lon.node.{node}.block-{block}"


_NOT_READ = Holding(unreadable="it is not in the snapshot")


def _plan_block(
    work: NodeWork, address: str, comparison: Comparison, interface: Interface, data: JsonObject
) -> None:
    found = comparison.found
    if found.unreadable:
        work.unknown.append(Remark(address, found.unreadable))
        return
    if found.out_of_reach and found.state is not State.NO_PROGRAM:
        work.deferred.append(Remark(address, "it can be read only once its node is online"))
        return
    if found.is_known and not found.slots and found.state.is_loaded:
        why = "its block has no program file to read, so the content is not compared"
        work.notes.append(Remark(address, why))
    if comparison.is_met:
        return
    try:
        if found.is_known:
            comparison.require_possible(interface)
    except LonformError as error:
        work.unknown.append(Remark(address, str(error)))
        return
    change = changes.describe(address, comparison, interface)
    work.changes.append(change)
    data = data | {"displaces": change.destructive}
    work.online.append(Operation(PROGRAM, f"program: {change.summary}", data, (address,)))
