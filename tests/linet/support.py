"""One controller called hall, with its simulator and a folder of backups."""

import json
import socket

from lonform.engine.selection import Selection
from lonform.engine.system import Context
from lonform.errors import Severity
from lonform.linet.model import LinetSection
from lonform.linet.system import LinetSystem
from lonform.manifest.loader import parse_text
from lonform.sim.linet.simulation import LinetSimulation

SERIAL = {"serial": {"port": "COM9"}}
UDP = {"udp": "127.0.0.1:1313"}
GROUPS = {
    "all": {"id": 1, "type": "toggle", "nodes": [1]},
    "lobby": {"id": 2, "type": "dimmer", "nodes": [2, 3], "master_on": "all", "master_off": "all"},
    "stairs": {"id": 3, "type": "xdelay", "nodes": [4], "delay": 600},
    "heat": {"id": 4, "type": "control", "nodes": [5], "setpoint": 2048},
}
# The same groups, in the order of the specification's table.
LINES = [
    *("g 1 1", "g 2 2", "g 3 6", "g 4 13", "m1 2 1", "m0 2 1"),
    *("n 1 1", "n 2 2", "n 3 2", "n 4 3", "n 5 4", "d 3 600", "d 4 2048"),
]


def groups_with(**edits):
    return {name: GROUPS.get(name, {}) | edits.get(name, {}) for name in GROUPS | edits}


def check(text):
    document = parse_text(text)
    section, problems = document.build(LinetSection, ("linet",))
    system = LinetSystem(section, document.source)
    return system, problems + system.check()


def system_of(controller):
    system, problems = check(json.dumps({"linet": {"controllers": {"hall": controller}}}))
    assert [problem for problem in problems if problem.severity is Severity.ERROR] == []
    return system


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Bench:
    def __init__(self, folder, controller, lines=(), real=False):
        self.system = system_of(controller)
        self.simulation = LinetSimulation(self.system, None)
        self.controller = self.simulation.controllers["hall"]
        self.controller.lines = list(lines)
        self.links = None if real else self.simulation.links()
        self.folder = folder
        self.runs = []

    def declare(self, controller):
        self.system = system_of(controller)

    def connect(self):
        run = self.folder / str(len(self.runs))
        self.runs.append(run)

        def save_backup(name, data):
            run.mkdir(exist_ok=True)
            (run / name).write_bytes(data)
            return run / name

        def latest_backup(name):
            return next((run / name for run in self.runs[::-1] if (run / name).exists()), None)

        return self.system.connect(Context(save_backup, latest_backup=latest_backup), self.links)

    async def read(self):
        async with self.connect() as session:
            return json.loads(json.dumps(await session.read()))

    async def plan(self, targets=(), excludes=()):
        return self.system.plan(await self.read(), Selection(targets, excludes))

    async def run(self, plan):
        async with self.connect() as session:
            return [await session.run(step) for step in plan.steps]

    async def apply(self, targets=(), excludes=()):
        async with self.connect() as session:
            plan = self.system.plan(await session.read(), Selection(targets, excludes))
            assert plan.unknown == []
            return [await session.run(step) for step in plan.steps]

    async def plan_restore(self, backup, targets=(), excludes=()):
        return self.system.plan_restore(backup, await self.read(), Selection(targets, excludes))

    async def is_clean(self):
        plan = await self.plan()
        return not (plan.changes or plan.steps or plan.unknown)


def reasons(remarks):
    return "\n".join(remark.reason for remark in remarks)
