"""A site as an HTML page."""

from collections.abc import Sequence

from lonform.api.auditing import audit_site
from lonform.api.connection import Access
from lonform.api.site import Site
from lonform.engine.audit import Audit
from lonform.engine.plan import JsonObject
from lonform.report.html import site_report


def as_declared(site: Site) -> dict[str, JsonObject]:
    return {name: system.describe(None) for name, system in site.systems.items()}


def declared_report(site: Site) -> str:
    return site_report(site.name, as_declared(site), None)


def found_report(site: Site, access: Access, ignore: Sequence[str] = ()) -> tuple[str, Audit]:
    found, audit = audit_site(site, access, ignore=ignore)
    described = {
        name: system.describe(found.observed.get(name, {})) for name, system in site.systems.items()
    }
    audit.findings.notes += audit.ignored
    when = found.created[:16].replace("T", " ")
    caption = f"Read {'from the simulator ' * found.simulated}at {when} UTC."
    return site_report(site.name, described, audit.findings, caption), audit
