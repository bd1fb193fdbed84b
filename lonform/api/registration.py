"""All that lonform knows of one system. The manifest, snapshots and commands derive from it."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from pydantic import BaseModel

from lonform.engine.plan import JsonObject, Remark
from lonform.engine.system import Context, Session, System
from lonform.manifest.source import Source
from lonform.manifest.types import Model
from lonform.manifest.unit_system import UnitSystem
from lonform.report.diagrams import Diagram
from lonform.report.sections import Section
from lonform.sim.simulation import Simulation


@runtime_checkable
class Adopter(Protocol):
    """A system that `lonform import` can declare from one ordinary read."""

    def adopt(self, observed: JsonObject) -> tuple[JsonObject, list[Remark]]:
        """The manifest's section for what was read, and what could not be recovered. Pure."""


@dataclass(frozen=True)
class ImportRequest:
    seed: Source
    out: Path  # the manifest to be written
    xif_dir: Path | None
    lns: Path | None = None  # an LNS XML export
    units: UnitSystem = UnitSystem.SI
    copies_files: bool = True  # the makers' files, to beside the manifest


@dataclass(frozen=True)
class ImportedSection:
    section: JsonObject
    remarks: list[Remark]  # all that could not be recovered
    is_whole: bool  # whether every device that is known to exist was read
    files: Mapping[Path, bytes] = field(default_factory=dict)  # that the section names
    disagreements: Sequence[Remark] = ()  # between the devices and another tool's database


Importer = Callable[[Session, Context], Awaitable[ImportedSection]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Registration:
    # Its key in manifests and snapshots, the first part of its addresses, and its command's name.
    name: str
    section: type[Model]
    # Makes the system from its section.
    system: Callable[[Any, Source], System]
    # Makes the simulated devices from the system, and from an earlier `dump()` or None.
    simulation: Callable[[Any, JsonObject | None], Simulation]
    # Gives the model of what `Session.read` returns, for `lonform schema snapshot`.
    snapshot_model: Callable[[], type[BaseModel]] | None = None
    # For a system that must search for its devices. Without it, an `Adopter` can be imported.
    importer: Callable[[Any, ImportRequest], Importer] | None = None
    # The collections of its section that an import counts, each with the word for one entry.
    nouns: Mapping[str, str] | None = None
    # These two take what `System.describe` gives. `report.systems.generic` stands in for them.
    report: Callable[[JsonObject], list[Section]] | None = None
    diagrams: Mapping[str, Callable[[JsonObject], Diagram]] | None = None
    # Where its click command or group is, as "package.module:attribute".
    command: str | None = None
