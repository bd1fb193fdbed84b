"""The site report: one page that needs no network, with drift marked where it is."""

import base64
import hashlib
from collections.abc import Collection, Iterable
from dataclasses import replace
from importlib import resources

from jinja2 import Environment, PackageLoader, StrictUndefined

from lonform.engine.plan import Plan
from lonform.report.differences import counted, differences, visible
from lonform.report.html.figures import BOX_HEIGHT, BOX_WIDTH, Figure, figures
from lonform.report.sections import Row, Section, Table


def site_report(
    name: str, sections: Iterable[Section], audit: Plan | None, caption: str = ""
) -> str:
    """With an audit the page is of the site as found, and without one as declared."""
    environment = Environment(
        loader=PackageLoader(__name__, ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: visible(value) if type(value) is str else value,
    )
    changes = {change.address: change for change in audit.changes} if audit else {}
    unread = [*audit.deferred, *audit.unknown] if audit else []
    unknown = {remark.address: remark.reason for remark in unread}
    script = _asset("report.js")
    return environment.get_template("report.html.j2").render(
        name=name,
        caption=caption,
        audit=audit,
        changes=changes,
        unknown=unknown,
        marks=dict.fromkeys(unknown, "unknown") | dict.fromkeys(changes, "drift"),
        sections=_shown(sections, changes),
        figures_of=_figures,
        differences=differences,
        counted=counted,
        box_width=BOX_WIDTH,
        box_height=BOX_HEIGHT,
        style=_asset("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _shown(sections: Iterable[Section], changed: Collection[str]) -> list[Section]:
    completed = [
        replace(section, tables=[_with_unlisted(table, changed) for table in section.tables])
        for section in sections
    ]
    return [section for section in completed if any(table.rows for table in section.tables)]


def _with_unlisted(table: Table, changed: Collection[str]) -> Table:
    """Drift can be a thing that only the manifest has, or only the network."""
    listed = {row.address for row in table.rows}
    unlisted = [
        Row(address, address.removeprefix(table.kind), [""] * len(table.headings))
        for address in changed
        if address.startswith(table.kind) and address not in listed
    ]
    return replace(table, rows=table.rows + unlisted)


def _figures(section: Section) -> list[Figure]:
    return figures(section.diagram, is_topology=section.is_topology) if section.diagram else []


def _asset(name: str) -> str:
    return resources.files(__name__).joinpath(name).read_text("utf-8")
