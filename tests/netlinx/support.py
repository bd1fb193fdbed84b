"""Sites made from plain data, and a bare stand-in for the executor."""

import json

from lonform.engine.selection import Selection
from lonform.engine.system import Context
from lonform.errors import Severity
from lonform.manifest.loader import parse_text
from lonform.netlinx.model import NetlinxSection
from lonform.netlinx.system import NetlinxSystem
from lonform.sim.netlinx.network import Url
from lonform.sim.netlinx.simulation import NetlinxSimulation

CONTEXT = Context(save_backup=lambda name, data: None)
EVERYTHING = Selection()


def ip(number):
    return f"192.0.2.{number}"


def masters(count, **overrides):
    """Masters m1, m2 and so on, as systems 1, 2 and so on. No test dials their addresses."""
    return {
        f"m{n}": {"system": n, "address": ip(n), **overrides.get(f"m{n}", {})}
        for n in range(1, count + 1)
    }


def build(section):
    document = parse_text(json.dumps({"netlinx": section}, indent=1), "site.yaml")
    return document, *document.build(NetlinxSection, ("netlinx",))


def system_of(masters, **keys):
    document, model, diagnostics = build({"masters": masters, **keys})
    assert not diagnostics
    return NetlinxSystem(model, document.source)


def messages(system, severity=Severity.ERROR):
    return [each.message for each in system.check() if each.severity is severity]


class Site:
    def __init__(self, masters, memory=None, **keys):
        self.system = system_of(masters, **keys)
        self.simulation = NetlinxSimulation(self.system, memory)
        self.network = self.simulation.network
        self.masters = self.network.masters
        self.lines = []
        self.network.on_line = lambda name, line: self.lines.append((name, line))

    def then(self, masters, **keys):
        """The same devices under another manifest."""
        return Site(masters, self.simulation.dump(), **keys)

    def numbered(self):
        for name, master in self.masters.items():
            master.system = int(name[1:])
        return self

    def link(self, owner, peer, **flags):
        self.masters[f"m{owner}"].urls.append(Url(host=ip(peer), **flags))
        return self

    async def read(self):
        async with self.simulation.connect(CONTEXT) as session:
            return json.loads(json.dumps(await session.read()))

    async def plan(self, selection=EVERYTHING):
        return self.system.plan(await self.read(), selection)

    async def run(self, steps):
        async with self.simulation.connect(CONTEXT) as session:
            return [await session.run(step) for step in steps]

    async def apply(self, selection=EVERYTHING):
        async with self.simulation.connect(CONTEXT) as session:
            plan = self.system.plan(await session.read(), selection)
            for step in plan.steps:
                await session.run(step)
        return plan

    async def assert_settled(self):
        plan = await self.plan()
        assert (plan.changes, plan.steps, plan.unknown, self.network.harm) == ([], [], [], [])


def outline(plan):
    return [step.id.removeprefix("netlinx.master.") for step in plan.steps]
