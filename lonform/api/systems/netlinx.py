"""NetLinx's registration."""

from typing import TYPE_CHECKING

from pydantic import BaseModel

from lonform.api.registration import Registration
from lonform.engine.plan import JsonObject
from lonform.engine.system import System
from lonform.manifest.source import Source
from lonform.netlinx.model import NetlinxSection
from lonform.report.systems import netlinx as views
from lonform.sim.simulation import Simulation

if TYPE_CHECKING:
    from lonform.netlinx.system import NetlinxSystem


def _system(section: NetlinxSection, source: Source) -> System:
    from lonform.netlinx.system import NetlinxSystem

    return NetlinxSystem(section, source)


def _simulation(system: "NetlinxSystem", memory: JsonObject | None) -> Simulation:
    from lonform.sim.netlinx.simulation import NetlinxSimulation

    return NetlinxSimulation(system, memory)


def _snapshot_model() -> type[BaseModel]:
    from lonform.netlinx.observed import Observed

    return Observed


SYSTEM = Registration(
    name="netlinx",
    section=NetlinxSection,
    system=_system,
    simulation=_simulation,
    snapshot_model=_snapshot_model,
    nouns={"masters": "NetLinx master"},
    report=views.sections,
    diagrams={"m2m": views.m2m},
    command="lonform.cli.netlinx:command",
)
