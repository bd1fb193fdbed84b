"""Linet's registration."""

from typing import TYPE_CHECKING

from pydantic import BaseModel

from lonform.api.registration import Registration
from lonform.engine.plan import JsonObject
from lonform.engine.system import System
from lonform.linet.model import LinetSection
from lonform.manifest.source import Source
from lonform.report.systems import linet as views
from lonform.sim.simulation import Simulation

if TYPE_CHECKING:
    from lonform.linet.system import LinetSystem


def _system(section: LinetSection, source: Source) -> System:
    from lonform.linet.system import LinetSystem

    return LinetSystem(section, source)


def _simulation(system: "LinetSystem", memory: JsonObject | None) -> Simulation:
    from lonform.sim.linet.simulation import LinetSimulation

    return LinetSimulation(system, memory)


def _snapshot_model() -> type[BaseModel]:
    from lonform.linet.observed import Readings

    return Readings


SYSTEM = Registration(
    name="linet",
    section=LinetSection,
    system=_system,
    simulation=_simulation,
    snapshot_model=_snapshot_model,
    nouns={"controllers": "Linet controller"},
    report=views.sections,
    diagrams={"linet": views.groups},
    command="lonform.cli.linet:command",
)
