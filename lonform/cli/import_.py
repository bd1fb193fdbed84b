"""`lonform import`."""

import sys
from pathlib import Path

import click

from lonform.cli import options
from lonform.cli.console import FAILED, show, tell
from lonform.errors import Severity


@click.command("import")
@options.manifest
@click.option("--out", type=options.FILE, metavar="FILE", required=True, help="The new manifest.")
@click.option(
    "--xif-dir", type=options.FILE, metavar="FOLDER", help="Match devices to these XIF files."
)
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
@options.together(options.simulate, options.from_snapshot, options.pcap)
def command(
    manifest: Path,
    out: Path,
    xif_dir: Path | None,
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
    from lonform.api.importing import import_site
    from lonform.cli.opening import open_site, reaching
    from lonform.report.text_tables import import_text

    if snapshot and not simulate:
        raise click.UsageError("An import asks the network. To rehearse, add --simulate.")
    seed = open_site(manifest)
    with reaching(seed, simulate, snapshot, pcap) as access:
        imported = import_site(seed, access, out, xif_dir, overwrite=overwrite)
    show(import_text(imported.counts, imported.remarks, str(out)))
    for problem in imported.problems:
        tell(str(problem))
    if not imported.is_whole or any(p.severity is Severity.ERROR for p in imported.problems):
        sys.exit(FAILED)
