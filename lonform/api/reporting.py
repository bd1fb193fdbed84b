"""A site as an HTML page, and as diagrams."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from lonform.api.auditing import audit_site
from lonform.api.connection import Access
from lonform.api.registration import Registration
from lonform.api.registry import BUILT_IN
from lonform.api.site import Site
from lonform.engine.audit import Audit
from lonform.engine.plan import JsonObject
from lonform.errors import LonformError
from lonform.report.diagrams import Diagram
from lonform.report.html import site_report
from lonform.report.sections import Section
from lonform.report.systems import generic


def _as_declared(site: Site) -> dict[str, JsonObject]:
    return {name: system.describe(None) for name, system in site.systems.items()}


def declared_report(site: Site) -> str:
    return site_report(site.name, _sections(site, _as_declared(site)), None)


def found_report(site: Site, access: Access, ignore: Sequence[str] = ()) -> tuple[str, Audit]:
    found, audit = audit_site(site, access, ignore=ignore)
    described = {
        name: system.describe(found.observed.get(name, {})) for name, system in site.systems.items()
    }
    audit.findings.notes += audit.ignored
    when = found.created[:16].replace("T", " ")
    caption = f"Read {'from the simulator ' * found.simulated}at {when} UTC."
    return site_report(site.name, _sections(site, described), audit.findings, caption), audit


def declared_diagrams(site: Site, names: Sequence[str] = ()) -> list[Diagram]:
    """The diagrams that have these names, or else all that show something."""
    described = _as_declared(site)
    offers = [
        (name, registration.name, draw)
        for registration in (BUILT_IN | site.registrations).values()
        for name, draw in _diagrams_of(registration).items()
    ]
    known = dict.fromkeys(name for name, _, _ in offers)
    diagrams = []
    for wanted in dict.fromkeys(names or known):
        if wanted not in known:
            raise LonformError(f"there is no diagram '{wanted}'", f"There are {', '.join(known)}.")
        drawn = [
            diagram
            for name, system, draw in offers
            if name == wanted and system in described and (diagram := draw(described[system])).boxes
        ]
        if names and not drawn:
            raise LonformError(f"{site.source.path} declares nothing for the diagram '{wanted}'")
        diagrams += drawn
    return diagrams


def _diagrams_of(registration: Registration) -> Mapping[str, Callable[[JsonObject], Diagram]]:
    if registration.diagrams is None:
        return {registration.name: partial(generic.diagram, registration.name)}
    return {name.lower(): draw for name, draw in registration.diagrams.items()}


def _sections(site: Site, described: Mapping[str, JsonObject]) -> list[Section]:
    sections = []
    for name, registration in site.registrations.items():
        report = registration.report or partial(generic.sections, name)
        sections += report(described[name])
    return sections
