"""Made-up programmable controllers, as XIF files, and a plant room to try them in."""

import asyncio
import copy
from pathlib import Path

from lonform.engine.selection import Selection
from lonform.engine.system import Context
from lonform.errors import InvalidInput, Severity
from lonform.sim.lon.simulation import LonSimulation
from lonform.sim.virtual_time import VirtualLoop
from tests.lon.building import load

PROGRAM_ID = "9F:FF:FF:04:0A:BF:04:01"
SLOT_IN_MEMORY = 96
EVERYTHING = Selection()

_AS_MADE = bytes(9) + bytes.fromhex("00080002000100000000")  # SNVT_count, not in use


def program(revision, *lines, name="AHU"):
    header = ["lonform simulated program", f"name: {name}", f"revision: {revision}"]
    return "\n".join([*header, *lines, ""]).encode()


def xif(*, route="transfer", requests=True, blocks=1, slots=2, usage=False, flags=0, history=0):
    """Each block has a status NV, nviIn<block> and nvoOut<block>. `flags` are SCPTnvType's."""
    nvs = [("nviRequest", 92, 3, "@0|1"), ("nvoStatus", 93, 6, "@0|2")] * requests
    if route == "transfer":
        nvs += [("nviFileReq", 73, 12, "@0|5"), ("nvoFileStat", 74, 27, "@0|6")]
        nvs += [("nviFilePos", 90, 6, "@0|7")]
    elif route == "memory":
        nvs += [("nvoFileDirectory", 114, 2, "@0|8")]
    properties = []
    for block in range(1, blocks + 1):
        nvs += [(f"nvoProgStatus{block}", 202, 16, f"@{block}|1")]
        first = 3 + (block - 1) * slots
        properties += _block_properties(block, bytes([first, first + slots - 1]), history)
        for member, name in enumerate((f"nviIn{block}", f"nvoOut{block}"), 1):
            properties += [(f"2,{len(nvs)}", 0x80 | flags, 254, 1, _AS_MADE)]
            properties += [(f"2,{len(nvs)}", 0x84, 255, 1, b"\x04")]
            properties += [(f"2,{len(nvs)}", 0x80, 364, 1, b"\x05")] * usage
            nvs += [(name, 8, 2, f"@{block}#{member}?")]
    files = [bytes(SLOT_IN_MEMORY)] * blocks * slots * (route == "memory")
    return xif_text(f"&3.4@0Node,410[{blocks}Program", nvs, properties, files)


def _block_properties(block, files, history):
    rows = [(0xA4, 351, 1, bytes(31)), (0xA4, 352, 1, bytes(11)), (0x84, 355, 1, files)]
    rows += [(0x80, 353, 1, b"\0")] * (files[0] != files[1])
    if history:
        rows += [(0xA4, 354, 1, bytes(255)), (0xA4, 356, history, bytes(88))]
        rows += [(0xA4, 357, history, bytes(8)), (0xA4, 363, history, bytes(8))]
    return [(f"1,{block}", *row) for row in rows]


def xif_text(documentation, nvs, properties, program_files=()):
    lines = ["File: controller.xif, XIF Version 4.0", "Made up", "For tests", "", PROGRAM_ID]
    lines += [f"2 15 1 {len(nvs)} 0 3 3 3 3 3 3 11 11 11 11 0 0 16 4 1 1 11 {len(nvs)}"]
    lines += ["0 5 13 13 28 0 0 15 5 3 200 4", "*", f'"{documentation}', ""]
    for index, (name, snvt, length, text) in enumerate(nvs):
        lines += [f"VAR {name} {index} 0 0 0", f"0 1 63 {int(name[2] == 'o')} 0 1 0 1 0 1 0 0 0"]
        lines += [f'"{text}', f"{snvt} * 1", f"4 0 {length} 0 0"]
    lines += ["", "FILE template 0 2", '"1.1;']
    values = {False: b"", True: b""}
    for target, flags, scpt, count, default in properties:
        dimension = f",{count}" * (count > 1)
        lines += [f'"{target},0\\x{flags:02x},{scpt},{len(default)}{dimension};']
        values[bool(flags & 0x04)] += default * count
    files = [("value", 1, values[False]), ("readOnly", 1, values[True])]
    files += [("program", 4, content) for content in program_files]
    for index, (name, kind, data) in enumerate(files, 1):
        lines += ["", f"FILE {name} {index} {kind}"]
        lines += ["0x" + data[at : at + 32].hex(" ") for at in range(0, len(data), 32)]
    return "\n".join([*lines, ""])


class Killed(BaseException):
    pass


class Plant:
    """One controller, `plc`, and a sensor. The devices outlive each manifest and each run."""

    def __init__(self, folder, **variant):
        self.folder = Path(folder)
        (self.folder / "controller.xif").write_text(xif(**variant))
        sensor = {"name": "nvoTemp", "direction": "output", "type": "SNVT_temp_p"}
        self.lon = {
            "domains": {"main": {"id": "2A"}},
            "types": {
                "controller": {"xif": "controller.xif"},
                "sensor": {"program_id": "9FFFFF0A28040401", "nvs": [sensor]},
            },
            "nodes": {"plc": {"type": "controller", "neuron_id": "05AA00000001", "address": "1/1"}},
            "programs": {},
        }
        self.simulation = None
        self.backups, self.notes, self.sent = {}, [], 0
        self.prepare = lambda network: None

    @property
    def node(self):
        return self.simulation.network.nodes["plc"]

    @property
    def block(self):
        return self.node.application.programs.blocks[1]

    @property
    def commands(self):
        """Those of the last run."""
        return [code for _, code in self._requests if code >= 19]

    def declare(self, content=None, key="logic", **entry):
        if content is not None:
            (self.folder / f"{key}.prg").write_bytes(content)
            self.lon["programs"][key] = {"node": "plc", "file": f"{key}.prg"} | entry
        elif entry:
            self.lon["programs"][key] |= entry
        self.restore(self.simulation and self.simulation.dump())
        return self

    def problems(self):
        return [str(p) for p in load(self.lon, str(self.folder / "site.yaml")).check()]

    def restore(self, memory):
        self.system = load(copy.deepcopy(self.lon), str(self.folder / "site.yaml"))
        if errors := [p for p in self.system.check() if p.severity is Severity.ERROR]:
            raise InvalidInput(*errors)
        self.simulation = LonSimulation(self.system, memory)
        self.prepare(self.simulation.network)

    def within(self, work, kill_at=None):
        """Runs `work(session)`. With `kill_at`, that message of lonform's is its last."""

        def save(name, content):
            self.backups[name] = content
            return Path(name)

        async def run():
            async with self.simulation.connect(Context(save)) as session:
                link = self.simulation.channel.links[-1]
                send, task = link.send, asyncio.current_task()

                def counted(*arguments):
                    if kill_at is None or self.sent < kill_at:
                        self.sent += 1
                        send(*arguments)
                    elif not task.cancelling():
                        task.cancel()

                link.send = counted
                return await work(session)

        self.sent, self._requests = 0, []
        self._watch_requests()
        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            try:
                return runner.run(run())
            except asyncio.CancelledError:
                raise Killed from None

    def _watch_requests(self):
        if programs := self.node.application.programs:
            for index, block in programs.blocks.items():

                def handle(code, index=index, block=block):
                    self._requests.append((index, code))
                    return block.on_request(code)

                self.node.application.parts.node_object.handlers[index] = handle

    def read(self):
        return self.within(lambda session: session.read())

    def plan(self, selection=EVERYTHING):
        return self.system.plan(self.read(), selection)

    def apply(self, kill_at=None, goal=None):
        """As `lonform apply` does, with a second round for what the first brings into reach."""
        goal = goal or (lambda observed: self.system.plan(observed, EVERYTHING))

        async def work(session):
            while True:
                plan = goal(await session.read())
                self.notes = [await session.run(step) for step in plan.steps]
                if not (plan.deferred and plan.steps):
                    return plan

        return self.within(work, kill_at)

    def converge(self, content=None, key="logic", **entry):
        plan = self.declare(content, key, **entry).apply()
        commands = self._requests
        self.check_converged()
        self._requests = commands
        return plan

    def check_converged(self):
        again = self.plan()
        assert (again.changes, again.steps, again.unknown, again.deferred) == ([], [], [], [])
        programs = self.node.application.programs
        assert not [
            v for block in (programs.blocks if programs else {}).values() for v in block.violations
        ]
