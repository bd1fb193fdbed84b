"""`lonform assign`."""

import sys
from pathlib import Path

import click

from lonform.cli import options
from lonform.cli.console import FAILED, show, show_document, tell


@click.command("assign")
@options.manifest
@click.option("--dry-run", is_flag=True, help="Show the addresses and the diff, and save nothing.")
@options.view("json")
def command(manifest: Path, dry_run: bool, view: str) -> None:
    """Give each LON node without an address a free one on its channel.

    The address goes into the node's YAML or CSV file. No device is contacted.

    \b
    Example:
      lonform assign --dry-run
      lonform assign
    """
    from lonform.api.addressing import draft_addresses
    from lonform.report.differences import counted
    from lonform.report.text import paragraphs
    from lonform.report.text_pull import diff_lines
    from lonform.report.text_tables import columns_text

    site, rows, draft, warnings = draft_addresses(manifest)
    for warning in warnings:
        tell(str(warning))
    if not dry_run:
        draft.write()
    if view == "json":
        saved = bool(draft.files) and not dry_run
        show_document("assignment", site=site, addresses=rows, saved=saved, diff=draft.diff())
    elif not rows:
        show("Every node has an address.\n")
    else:
        columns = ("node", "address", "domain", "channel", "file")
        show(columns_text(rows, **{key: key for key in columns if any(r[key] for r in rows)}))
        if dry_run and draft.files:
            show("\n" + paragraphs(diff_lines(draft.diff())))
        addresses = counted(len(rows) - len(draft.refusals), "address")
        show(f"\n{'Would save' if dry_run else 'Saved'} {addresses}.\n")
    for refusal in draft.refusals:
        tell(str(refusal))
    if draft.refusals:
        sys.exit(FAILED)
