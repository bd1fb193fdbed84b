"""Import a simulated network, and plan against it."""

from contextlib import asynccontextmanager
from pathlib import Path

from lonform.engine.selection import Selection
from lonform.engine.system import Context
from lonform.errors import Severity
from lonform.files import write_atomically
from lonform.lon.importing.device_types import TypeCatalog
from lonform.lon.importing.run import ImportTask, import_network
from lonform.manifest.unit_system import UnitSystem
from lonform.manifest.writer import to_yaml
from tests.lon.building import load, run

SI = UnitSystem.SI
SEED = {"domains": {"main": {"id": "2A"}}}


@asynccontextmanager
async def connected(system, channel):
    link = channel.open_link()
    try:
        async with system.connect(Context(save_backup=lambda name, data: None), link) as session:
            yield session
    finally:
        link.close()


class Import:
    """Also checks the promises: no device is written to, and the manifest is valid."""

    def __init__(self, network, seed=SEED, xif_dir=None, channel=None, lns=None, units=SI):
        self.network, self.channel = network, network.channel(channel)
        writes = [len(node.writes) for node in network.nodes.values()]
        imported = run(self._import(seed, xif_dir, lns=lns, units=units))
        assert [len(node.writes) for node in network.nodes.values()] == writes
        for path, content in imported.files.items():
            write_atomically(path, content)
        self.section = imported.section
        self.text = to_yaml({"lon": self.section})
        self.remarks = [f"{remark.address}: {remark.reason}" for remark in imported.remarks]
        self.disagreements = [f"{r.address}: {r.reason}" for r in imported.disagreements]
        self.system = load(self.section, units=units)
        assert [str(p) for p in self.system.check() if p.severity is Severity.ERROR] == []

    async def _import(self, seed, xif_dir, **options):
        system = load(seed)
        connection = {key: seed[key] for key in ("interface", "domains") if key in seed}
        types = TypeCatalog(system.site, xif_dir, Path())
        async with connected(system, self.channel) as session:
            task = ImportTask(connection, types, Path("site.yaml"), copies_files=True, **options)
            return await import_network(session.network, task, lambda _: None)

    def plan(self):
        async def read():
            async with connected(self.system, self.channel) as session:
                return await session.read()

        return self.system.plan(run(read()), Selection())

    def assert_plan_is_empty(self):
        plan = self.plan()
        assert (plan.changes, plan.steps, plan.unknown) == ([], [], []), self.text

    def pin(self, text):
        """The simulated node and the NV's index."""
        name, _, label = text.rpartition(".")
        declared = self.system.site.nodes[name]
        node = next(n for n in self.network.nodes.values() if n.neuron_id == declared.neuron_id)
        return node.name, declared.interface.by_name[label].index

    def bound(self):
        return {
            (self.pin(source), self.pin(target))
            for binding in self.system.site.section.bindings.values()
            for source in binding.sources
            for target in binding.to
        }

    def kept(self):
        return {
            self.pin(f"{name}.{label}")
            for name, node in self.system.site.nodes.items()
            for label in node.model.keep
            if "#" not in label
        }
