"""LON's registration."""

from typing import TYPE_CHECKING

from pydantic import BaseModel

from lonform.api.registration import ImportedSection, Importer, ImportRequest, Registration
from lonform.engine.plan import JsonObject
from lonform.engine.system import Context, Session, System
from lonform.lon.declared.model import LonSection
from lonform.manifest.source import Source
from lonform.report.systems import lon as views
from lonform.sim.simulation import Simulation

if TYPE_CHECKING:
    from lonform.lon.system import LonSystem

_CONNECTION = ("interface", "reset", "read_share", "domains")


def _system(section: LonSection, source: Source) -> System:
    from lonform.lon.system import LonSystem

    return LonSystem(section, source)


def _simulation(system: "LonSystem", memory: JsonObject | None) -> Simulation:
    from lonform.sim.lon.simulation import LonSimulation

    return LonSimulation(system, memory)


def _snapshot_model() -> type[BaseModel]:
    from lonform.lon.state.snapshot import NetworkRecord

    return NetworkRecord


def _importer(system: "LonSystem", request: ImportRequest) -> Importer:
    from lonform.lon.importing.device_types import TypeCatalog
    from lonform.lon.importing.lns.export import read_export
    from lonform.lon.importing.run import ImportTask, import_network
    from lonform.lon.session import network_of

    types = TypeCatalog(system.site, request.xif_dir, request.out.parent)
    connection = _connection(system, request.seed)
    lns = read_export(request.lns) if request.lns else None
    task = ImportTask(connection, types, request.out, request.units, lns, request.copies_files)

    async def run(session: Session, context: Context) -> ImportedSection:
        found = await import_network(network_of(session), task, context.progress)
        return ImportedSection(
            found.section, found.remarks, found.is_whole, found.files, found.disagreements
        )

    return run


def _connection(system: "LonSystem", seed: Source) -> JsonObject:
    """As it was typed. With several channels, only the routers can say which devices are where."""
    typed = seed.root["lon"]
    assert isinstance(typed, dict)
    connection: JsonObject = {key: typed[key] for key in _CONNECTION if key in typed}
    if len(system.site.section.channels) == 1:
        connection["channels"] = typed["channels"]
    return connection


SYSTEM = Registration(
    name="lon",
    section=LonSection,
    system=_system,
    simulation=_simulation,
    snapshot_model=_snapshot_model,
    importer=_importer,
    nouns={"nodes": "node", "bindings": "binding", "routers": "router", "programs": "program"},
    report=views.sections,
    diagrams={"bindings": views.bindings, "channels": views.channels},
)
