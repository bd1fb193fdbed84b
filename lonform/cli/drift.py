"""`lonform drift`."""

import sys
from pathlib import Path

import click

from lonform.cli import options
from lonform.cli.console import DIFFERENCES, FAILED, show


@click.command("drift")
@options.manifest
@click.option("--discover", is_flag=True, help="Also report undeclared LON devices in the domains.")
@options.together(options.ignore, options.selection)
@options.view("json", "markdown", "junit")
@options.together(options.simulate, options.from_snapshot, options.pcap)
def command(
    manifest: Path,
    discover: bool,
    ignore: tuple[str, ...],
    targets: tuple[str, ...],
    excludes: tuple[str, ...],
    view: str,
    simulate: bool,
    snapshot: Path | None,
    pcap: Path | None,
) -> None:
    """Audit the site: exit 2 if it differs from its manifest.

    \b
    Example:
      lonform drift --ignore 'lon.node.*.location' --format junit > drift.xml
    """
    from lonform.api.auditing import audit_site
    from lonform.api.results import as_json, drift_document
    from lonform.cli.opening import open_site, reaching
    from lonform.engine.selection import Selection
    from lonform.report.junit import junit_xml
    from lonform.report.markdown import drift_markdown
    from lonform.report.text import drift_text

    if discover and snapshot and not simulate:
        raise click.UsageError("--discover asks the network, so it cannot go with --from.")
    site, selection = open_site(manifest), Selection(targets, excludes)
    with reaching(site, simulate, snapshot, pcap) as access:
        found, audit = audit_site(site, access, selection, ignore, discover=discover)
    if view == "json":
        show(as_json(drift_document(site, audit, found.created)))
    elif view == "markdown":
        warnings = [f"{remark.address}: {remark.reason}" for remark in audit.ignored]
        show(drift_markdown(site.name, audit.findings, warnings))
    elif view == "junit":
        show(junit_xml(site.name, audit.findings, audit.ignored))
    else:
        show(drift_text(audit))
    if audit.findings.unknown:
        sys.exit(FAILED)
    if audit.findings.changes:
        sys.exit(DIFFERENCES)
