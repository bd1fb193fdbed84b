"""`lonform import`."""

import sys
from pathlib import Path

import click

from lonform.cli import options
from lonform.cli.console import FAILED, show, show_aside, tell
from lonform.errors import Severity


@click.command("import")
@options.manifest
@click.option(
    "--out",
    type=options.FILE,
    metavar="FILE",
    required=True,
    help="The new manifest, or - to print it.",
)
@click.option(
    "--xif-dir",
    type=options.FILE,
    metavar="FOLDER",
    help="Match devices to the XIF files, packages and resource sets in it.",
)
@click.option(
    "--lns",
    type=options.FILE,
    metavar="EXPORT.xml",
    help="Take names from an LNS XML export, and list where the devices differ from it.",
)
@click.option(
    "--units",
    type=click.Choice(["si", "us"], case_sensitive=False),
    help="Write values in these units. Default: those of MANIFEST.",
)
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
@options.together(options.simulate, options.from_snapshot, options.pcap)
def command(
    manifest: Path,
    out: Path,
    xif_dir: Path | None,
    lns: Path | None,
    units: str | None,
    overwrite: bool,
    simulate: bool,
    snapshot: Path | None,
    pcap: Path | None,
) -> None:
    """Write a manifest for a site that already runs. No device is changed.

    MANIFEST needs only the connection details. With a device that cannot be read, the new
    manifest is still written, and the exit code is 1.

    \b
    Example:
      lonform import connection.yaml --xif-dir xif --out site.yaml
    """
    from lonform.api.importing import DISAGREEMENTS, import_site, is_standard_output
    from lonform.cli.opening import open_site, reaching
    from lonform.manifest.unit_system import UnitSystem
    from lonform.report.text import paragraphs, remark_lines
    from lonform.report.text_tables import import_text

    if snapshot and not simulate:
        raise click.UsageError("An import asks the network. To rehearse, add --simulate.")
    seed = open_site(manifest)
    chosen = UnitSystem(units) if units else None
    with reaching(seed, simulate, snapshot, pcap) as access:
        imported = import_site(
            seed, access, out, xif_dir, overwrite=overwrite, lns=lns, units=chosen
        )
    is_printed = is_standard_output(out)
    report = import_text(
        imported.counts, imported.remarks, "standard output" if is_printed else str(out)
    )
    if lns:
        listed = remark_lines(DISAGREEMENTS, imported.disagreements)
        report = f"{paragraphs(listed or ['The devices agree with the LNS export.'])}\n{report}"
    if is_printed:
        show(imported.text)
        show_aside(report)
    else:
        show(report)
    for problem in imported.problems:
        tell(str(problem))
    if not imported.is_whole or any(p.severity is Severity.ERROR for p in imported.problems):
        sys.exit(FAILED)
