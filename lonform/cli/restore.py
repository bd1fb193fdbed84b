"""`lonform restore`."""

from pathlib import Path
from typing import Any

import click

from lonform.cli import options
from lonform.cli.consent import Operator, consent_options


@click.command("restore")
@options.words("BACKUP")
@options.together(consent_options, options.simulate, options.pcap)
def command(words: tuple[str, ...], simulate: bool, pcap: Path | None, **consent: Any) -> None:
    """Go back to a backup, or to any snapshot, as an apply would.

    \b
    Example:
      lonform restore .lonform/office/backups/20260301T091500.000000Z/snapshot.json
    """
    from lonform.api.applying import restore_backup
    from lonform.api.snapshots import load_snapshot
    from lonform.cli.opening import blaming, open_site, reaching

    manifest, (name,) = options.split_manifest(words, "BACKUP")
    site, operator = open_site(manifest), Operator(**consent)
    backup = load_snapshot(Path(name), site)
    with reaching(site, simulate, None, pcap, operator.progress) as access, blaming(Path(name)):
        outcome = restore_backup(site, access, operator.terms(site), backup)
    operator.conclude(site, outcome)
