"""`lonform snapshot`."""

import sys
from pathlib import Path

import click

from lonform.cli import options
from lonform.cli.console import FAILED, show, tell


@click.command("snapshot")
@options.manifest
@click.option("--out", type=options.FILE, metavar="FILE", help="Default: standard output.")
@options.view("json")
@options.together(options.simulate, options.pcap)
def command(manifest: Path, out: Path | None, view: str, simulate: bool, pcap: Path | None) -> None:
    """Save what is read from the site, as JSON.

    With a device that cannot be read, the snapshot is still saved, and the exit code is 1.

    \b
    Example:
      lonform snapshot --out site.json
    """
    from lonform.api.planning import health, read_site
    from lonform.cli.opening import open_site, reaching, require_free
    from lonform.files import write_atomically
    from lonform.report.differences import counted, visible

    site = open_site(manifest)
    if out:
        require_free(site, out)
    with reaching(site, simulate, pcap=pcap) as access:
        snapshot = read_site(site, access)
    rows, text = health(site, snapshot), snapshot.to_json()
    unread = [row for row in rows if row["state"] == "unknown"]
    if out:
        write_atomically(out, text)
    if out and view == "text":
        devices = counted(len(rows), "device") + (f", {len(unread)} unknown," if unread else "")
        show(f"Saved {devices} to {visible(str(out))}.\n")
    else:
        show(text)
    if not rows:
        tell(
            "note: a snapshot holds the devices that the manifest declares, and there are none. "
            "`lonform import` writes a manifest of those that are there."
        )
    for row in unread:
        tell(f"unknown: {row['address']}: {row['detail']}")
    if unread:
        sys.exit(FAILED)
