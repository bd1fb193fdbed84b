"""A manifest, loaded and checked, with a system for each of its sections."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, cast

from lonform.api import registry
from lonform.api.model import MANIFEST_VERSION, Manifest, manifest_model
from lonform.api.registration import Registration
from lonform.engine.system import System
from lonform.errors import Diagnostic, InvalidInput, LonformError, Position, Severity
from lonform.lon.declared.nodes_csv import load_with_schedules
from lonform.manifest.document import Document
from lonform.manifest.source import Source

if TYPE_CHECKING:
    from lonform.linet.system import LinetSystem
    from lonform.lon.system import LonSystem
    from lonform.netlinx.system import NetlinxSystem

_FLAGS_OF_RESULTS = {"plan": "apply --plan", "snapshot": "plan --from"}


@dataclass(eq=False, repr=False)
class Site:
    manifest: Manifest
    source: Source
    warnings: list[Diagnostic]
    # Both by name, for the sections that the manifest has.
    systems: dict[str, System] = field(default_factory=dict)
    registrations: dict[str, Registration] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.manifest.site

    @property
    def folder(self) -> Path:
        return self.source.path.parent

    @property
    def lon(self) -> "LonSystem | None":
        return cast("LonSystem | None", self.systems.get("lon"))

    @property
    def linet(self) -> "LinetSystem | None":
        return cast("LinetSystem | None", self.systems.get("linet"))

    @property
    def netlinx(self) -> "NetlinxSystem | None":
        return cast("NetlinxSystem | None", self.systems.get("netlinx"))

    def lacks(self, section: str) -> LonformError:
        """For a command that is about one system."""
        return LonformError(f"{self.source.path} has no '{section}' section")


def load_site(path: Path | str) -> Site:
    """Raises InvalidInput with every problem found."""
    site, problems = check_site(path)
    if site is None:
        raise InvalidInput(*problems)
    return site


def check_site(path: Path | str, *, budgets: bool = False) -> tuple[Site | None, list[Diagnostic]]:
    """The site, unless there is an error, and all errors and warnings.

    `budgets` also binds the LON nodes as if factory-fresh. A plan binds against live tables.
    """
    try:
        document = load_with_schedules(path)
        _require_not_a_result(document.source)
        registrations = _registrations(document)
    except InvalidInput as error:
        return None, list(error.diagnostics)
    manifest, problems = document.build(manifest_model(*registrations))
    problems += _missing_version(document)
    site = None
    if manifest is not None:
        site = _site(manifest, document.source, registrations)
        for system in site.systems.values():
            problems += system.check()
        if budgets and site.lon:
            problems += site.lon.check_budgets()
    problems = sorted(dict.fromkeys(problems), key=lambda p: (not p.position, p.position or ()))
    if site is None or any(problem.severity is Severity.ERROR for problem in problems):
        return None, problems
    site.warnings = problems
    return site, problems


def render_manifest(path: Path | str) -> str:
    document = load_with_schedules(path)
    if errors := [problem for problem in document.problems if problem.severity is Severity.ERROR]:
        raise InvalidInput(*errors)
    if isinstance(lon := document.source.root.get("lon"), dict):
        lon.pop("nodes_from", None)  # its rows are among the nodes now
    return document.render(manifest_model(*_registrations(document)))


def _require_not_a_result(source: Source) -> None:
    """JSON is YAML too, so a saved plan would be reported as a list of unknown keys."""
    kind = source.root.get("kind")
    if "format_version" in source.root and isinstance(kind, str) and kind in _FLAGS_OF_RESULTS:
        remedy = f"Name it with its flag, as in `lonform {_FLAGS_OF_RESULTS[kind]} {source.path}`."
        message = f"this is a saved {kind}, not a manifest"
        raise InvalidInput(Diagnostic(message, Position(str(source.path)), remedy))


def _missing_version(document: Document) -> list[Diagnostic]:
    """Without this line, an empty or a foreign file would pass as a site with no drift."""
    if document.source.root.get("lonform") is not None:
        return []
    remedy = f"Begin the manifest with 'lonform: {MANIFEST_VERSION}'."
    return [document.source.error((), "the key 'lonform' is missing", remedy)]


def _registrations(document: Document) -> list[Registration]:
    """The systems that the manifest may have sections for."""
    keys = [key for key in document.source.root if key not in Manifest.model_fields]
    try:
        found = registry.registrations(keys)
    except registry.BrokenPlugin as error:
        problem = document.source.error((error.name,), error.message, error.remedy)
        raise InvalidInput(problem) from error
    is_misspelt = set(keys) - {each.name for each in found}
    return registry.survey()[0] if is_misspelt else found  # all of them, for "did you mean"


def _site(manifest: Manifest, source: Source, registrations: list[Registration]) -> Site:
    site = Site(manifest, source, [])
    for registration in registrations:
        name = registration.name
        if (section := getattr(manifest, name)) is not None:
            site.registrations[name] = registration
            site.systems[name] = registration.system(section, source)
            registry.require_interface(name, site.systems[name])
    return site
