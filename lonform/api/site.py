"""A manifest, loaded and checked, with a system for each of its sections."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from lonform.api.model import MANIFEST_VERSION, Manifest
from lonform.engine.system import System
from lonform.errors import Diagnostic, InvalidInput, LonformError, Severity
from lonform.lon.declared.nodes_csv import add_csv_nodes
from lonform.manifest.document import Document
from lonform.manifest.loader import load_document
from lonform.manifest.source import Source

if TYPE_CHECKING:
    from lonform.linet.system import LinetSystem
    from lonform.lon.system import LonSystem
    from lonform.netlinx.system import NetlinxSystem


@dataclass(eq=False, repr=False)
class Site:
    manifest: Manifest
    source: Source
    warnings: list[Diagnostic]
    lon: "LonSystem | None" = None
    linet: "LinetSystem | None" = None
    netlinx: "NetlinxSystem | None" = None

    @property
    def name(self) -> str:
        return self.manifest.site

    @property
    def folder(self) -> Path:
        return self.source.path.parent

    @property
    def systems(self) -> dict[str, System]:
        systems: list[System | None] = [self.lon, self.linet, self.netlinx]
        return {system.name: system for system in systems if system}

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
        document = _document(path)
    except InvalidInput as error:
        return None, list(error.diagnostics)
    manifest, problems = document.build(Manifest)
    problems += _missing_version(document)
    site = None
    if manifest is not None:
        site = _with_systems(Site(manifest, document.source, []))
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
    document = _document(path)
    if errors := [problem for problem in document.problems if problem.severity is Severity.ERROR]:
        raise InvalidInput(*errors)
    if isinstance(lon := document.source.root.get("lon"), dict):
        lon.pop("nodes_from", None)  # its rows are among the nodes now
    return document.render(Manifest)


def _document(path: Path | str) -> Document:
    document = load_document(path)
    add_csv_nodes(document)
    return document


def _missing_version(document: Document) -> list[Diagnostic]:
    """Without this line, an empty or a foreign file would pass as a site with no drift."""
    if document.source.root.get("lonform") is not None:
        return []
    remedy = f"Begin the manifest with 'lonform: {MANIFEST_VERSION}'."
    return [document.source.error((), "the key 'lonform' is missing", remedy)]


def _with_systems(site: Site) -> Site:
    # Imported only for the sections in use: they are most of the start-up time.
    manifest = site.manifest
    if manifest.lon is not None:
        from lonform.lon.system import LonSystem

        site.lon = LonSystem(manifest.lon, site.source)
    if manifest.linet is not None:
        from lonform.linet.system import LinetSystem

        site.linet = LinetSystem(manifest.linet, site.source)
    if manifest.netlinx is not None:
        from lonform.netlinx.system import NetlinxSystem

        site.netlinx = NetlinxSystem(manifest.netlinx, site.source)
    return site
