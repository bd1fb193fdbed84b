"""A site as an HTML page."""

from collections.abc import Sequence
from typing import NamedTuple

from lonform.api.auditing import audit_site
from lonform.api.connection import Access
from lonform.api.site import Site
from lonform.engine.plan import JsonObject, Remark
from lonform.report.html import site_report


class Report(NamedTuple):
    page: str
    verdict: str
    unknown: list[Remark]


def as_declared(site: Site) -> dict[str, JsonObject]:
    return {name: system.describe(None) for name, system in site.systems.items()}


def declared_report(site: Site) -> Report:
    return Report(site_report(site.name, as_declared(site), None), "", [])


def found_report(site: Site, access: Access, ignore: Sequence[str] = ()) -> Report:
    found, audit = audit_site(site, access, ignore=ignore)
    described = {name: system.describe(found.observed.get(name, {})) for name, system in site.systems.items()}
    return Report(site_report(site.name, described, audit.findings), "", audit.findings.unknown)
