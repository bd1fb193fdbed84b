"""The site report: one page that needs no network, with drift marked where it is."""

import base64
import hashlib
from importlib import resources

from jinja2 import Environment, PackageLoader, StrictUndefined

from lonform.engine.plan import Plan
from lonform.report.diagrams import Descriptions
from lonform.report.differences import counted, differences, visible
from lonform.report.html.figures import BOX_HEIGHT, BOX_WIDTH
from lonform.report.html.sections import sections


def site_report(name: str, site: Descriptions, audit: Plan | None, caption: str = "") -> str:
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
        sections=sections(site, changes),
        differences=differences,
        counted=counted,
        box_width=BOX_WIDTH,
        box_height=BOX_HEIGHT,
        style=_asset("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return resources.files(__name__).joinpath(name).read_text("utf-8")
