"""`lonform restore`."""

from pathlib import Path
from typing import Any

import click

from lonform.cli import options
from lonform.cli.consent import Operator, consent_options


@click.command("restore")
@options.words("BACKUP")
@options.together(options.selection, consent_options, options.simulate, options.pcap)
def command(
    words: tuple[str, ...],
    targets: tuple[str, ...],
    excludes: tuple[str, ...],
    simulate: bool,
    pcap: Path | None,
    **consent: Any,
) -> None:
    """Go back to a backup, or to any snapshot, as an apply would.

    \b
    Example:
      lonform backups
      lonform restore 20260301T091500.000000Z --target lon.node.vav-101
    """
    from lonform.api.applying import restore_backup
    from lonform.api.backups import find_backup
    from lonform.api.snapshots import load_snapshot
    from lonform.cli.opening import blaming, open_site, reaching
    from lonform.engine.selection import Selection

    manifest, (name,) = options.split_manifest(words, "BACKUP")
    site, operator = open_site(manifest), Operator(**consent)
    path = find_backup(site, name, simulated=simulate)
    backup, selection = load_snapshot(path, site), Selection(targets, excludes)
    with reaching(site, simulate, None, pcap, operator.progress) as access, blaming(path):
        outcome = restore_backup(site, access, operator.terms(site), backup, selection)
    operator.conclude(site, outcome)
