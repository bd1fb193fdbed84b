"""A simulated building that outlives its manifests, and checks every write for misdelivery."""

import asyncio
import copy
import re

from lonform.engine.plan import Plan
from lonform.engine.selection import Selection
from lonform.engine.system import Context
from lonform.errors import InvalidInput, Severity
from lonform.lon.declared.model import LonSection
from lonform.lon.system import LonSystem
from lonform.manifest.loader import parse_text
from lonform.manifest.writer import to_yaml
from lonform.sim.lon.simulation import LonSimulation
from lonform.sim.virtual_time import VirtualLoop

NVS = [
    {"name": f"{prefix}{letter}", "direction": direction, "type": "SNVT_switch"}
    for prefix, direction in (("nvo", "output"), ("nvi", "input"))
    for letter in "ABC"
]
EVERYTHING = Selection()


def section(nodes="a b c", bindings=None, **box):
    """Nodes of one type, `box`, with the outputs nvoA to nvoC and the inputs nviA to nviC."""
    return {
        "domains": {"main": {"id": "2A", "manager": "1/127"}},
        "types": {
            "box": {"program_id": "9FFFFF0000040401", "aliases": 4, "nvs": copy.deepcopy(NVS)} | box
        },
        "nodes": {
            name: {
                "type": "box",
                "neuron_id": f"05AA{number + 1:08X}",
                "address": f"{1 + number // 100}/{1 + number % 100}",
            }
            for number, name in enumerate(nodes.split())
        },
        "bindings": {name: binding(text) for name, text in (bindings or {}).items()},
    }


def binding(text, **keys):
    """From `a.nvoA > b.nviA c.nviA`."""
    if isinstance(text, dict):
        return text
    sources, targets = text.split(">")
    return {"from": sources.split(), "to": targets.split()} | keys


def join_channels(lon, pairs, **router):
    """A router for each pair of channels, named after the second. lonform is on `main`.

    The channels have the subnets 1, 11, 21 and so on, in the order in which they are named.
    """
    channels = list(dict.fromkeys(["main", *(channel for pair in pairs for channel in pair)]))
    lon["interface"] = {"ip852": {"members": ["127.0.0.1:1701"]}, "channel": "main"}
    lon["channels"] = {channel: {"type": "TP/FT-10"} for channel in channels}
    lon["routers"] = {}
    for number, pair in enumerate(pairs):
        sides = [
            {
                "channel": channel,
                "neuron_id": f"05CC{number:04X}{side:04X}",
                "address": f"{1 + 10 * channels.index(channel)}/{110 + number}",
            }
            for side, channel in enumerate(pair)
        ]
        lon["routers"][pair[1]] = {"sides": sides} | router
    return lon


def load(lon, name="site.yaml", **top_level):
    document = parse_text(to_yaml({"lon": lon} | top_level), name)
    model, problems = document.build(LonSection, ("lon",))
    if model is None or problems:
        raise InvalidInput(*problems)
    return LonSystem(model, document.source)


def problems_of(lon):
    system = load(lon)
    return [str(problem) for problem in system.check() + system.check_budgets()]


def declared(lon):
    return {
        (source, target)
        for entry in lon["bindings"].values()
        for source in _listed(entry["from"])
        for target in _listed(entry["to"])
    }


def _listed(ends):
    return [ends] if isinstance(ends, str) else ends


def written(plan):
    return {step.device.removeprefix("lon.node.") for step in plan.steps}


def show(plan):
    lines = [f"{c.action} {c.address}: {c.summary}" for c in plan.changes]
    return "\n".join(lines + [f"{s.id} {s.summary} {s.changes}" for s in plan.steps])


def run(coroutine):
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(coroutine)


class Building:
    def __init__(self, lon=None):
        self.simulation = None
        if lon:
            self.apply(lon)

    @property
    def nodes(self):
        return self.simulation.network.nodes

    def declare(self, lon):
        self.system = load(lon)
        errors = [p for p in self.system.check() if p.severity is Severity.ERROR]
        if errors:
            raise InvalidInput(*errors)
        plugged = self.simulation and self.simulation.dump()
        self.simulation = LonSimulation(self.system, plugged)

    def connections(self):
        def label(pin):
            return f"{pin[0]}.{self.nodes[pin[0]].interface.label(pin[1])}"

        pairs = self.simulation.network.connections(even_offline=True)
        return {(label(o), label(target)) for o, target in pairs if self.nodes[o.node].plugged}

    def connect(self):
        return self.simulation.connect(Context(save_backup=lambda name, data: None))

    def read(self):
        async def read():
            async with self.connect() as session:
                return await session.read()

        return run(read())

    def plan(self, lon=None, selection=EVERYTHING):
        if lon:
            self.declare(lon)
        return self.system.plan(self.read(), selection)

    def apply(self, lon, selection=EVERYTHING, *, stop_after=None):
        self.declare(lon)
        before = self.connections()
        # What a replaced device, NODE.NEURON_ID, is connected to, its replacement may be.
        inherited = {tuple(re.sub(r"\.\w{12}\.", ".", end) for end in pair) for pair in before}
        allowed = before | inherited | declared(lon)
        return self.carry_out(lambda now: self.system.plan(now, selection), allowed, stop_after)

    def carry_out(self, make_plan, allowed, stop_after=None):
        """All the work in one plan: like `apply`, it reads again while some is deferred."""

        async def carry_out():
            whole = Plan()
            async with self.connect() as session:
                while True:
                    plan = make_plan(await session.read())
                    whole.extend(plan)
                    for step in plan.steps[:stop_after]:
                        await session.run(step)
                        self.check(step, allowed)
                    if not (plan.deferred and plan.steps and stop_after is None):
                        return whole

        return run(carry_out())

    def check(self, step, allowed):
        strays = self.connections() - allowed
        assert not strays, (strays, step)

    def converge(self, lon):
        """Apply, and see that exactly the manifest is delivered and nothing is left to do."""
        plan = self.apply(lon)
        assert not plan.unknown, plan.unknown
        served = {change for step in plan.steps for change in step.changes}
        assert {change.address for change in plan.changes} <= served, show(plan)
        assert bool(plan.steps) == bool(plan.changes), show(plan)
        assert self.connections() == declared(lon)
        again = self.plan()
        assert again.changes + again.steps + again.unknown + again.deferred == [], show(again)
        return plan
