"""`lonform pull`."""

import sys
from functools import partial
from pathlib import Path

import click

from lonform.cli import console, options
from lonform.errors import LonformError


@click.command("pull")
@options.manifest
@click.option("--yes", "-y", is_flag=True, help="Do not ask.")
@click.option("--dry-run", is_flag=True, help="Only show the diff. Exit 2 if there is one.")
@options.together(options.selection, options.view("json"))
@options.together(options.simulate, options.from_snapshot, options.pcap)
def command(
    manifest: Path,
    yes: bool,
    dry_run: bool,
    targets: tuple[str, ...],
    excludes: tuple[str, ...],
    view: str,
    simulate: bool,
    snapshot: Path | None,
    pcap: Path | None,
) -> None:
    """Write live values and new devices into the manifest. No device is changed.

    It shows the diff, and asks. Exit 2 if differences remain that it cannot write.

    \b
    Example:
      lonform pull --target 'lon.node.vav-1*'
    """
    from lonform.api.pull_result import pull_document
    from lonform.api.pulling import prepare_pull
    from lonform.api.results import as_json
    from lonform.cli.opening import open_site, reaching
    from lonform.engine.selection import Selection
    from lonform.report.text_pull import pull_summary, pull_text

    if yes and dry_run:
        raise click.UsageError("--dry-run writes nothing, so it cannot go with --yes.")
    site = open_site(manifest)
    with reaching(site, simulate, snapshot, pcap) as access:
        pull = prepare_pull(site, access, Selection(targets, excludes))
    show = console.show if view == "text" else console.show_aside
    draft = pull.draft
    remarks = {
        "Warnings": pull.warnings,
        "To enter by hand": pull.by_hand,
        "Not added": pull.undeclared,
        "Notes": pull.notes,
    }
    show(pull_text(draft.diff(), remarks, pull.remaining, pull.unknown))
    left = len(pull.remaining) + len(pull.undeclared)
    edited, unknown = ({each.address for each in part} for part in (pull.edits, pull.unknown))
    counts = len(edited), len(draft.files), left, len(unknown), len(pull.warnings)
    summary = partial(pull_summary, *counts, is_partial=bool(targets or excludes))
    is_written = bool(draft.files) and not dry_run
    if is_written:
        if not yes:
            _confirm(summary(is_written=False))
        draft.write()
    show(summary(is_written=is_written))
    if view == "json":
        console.show(as_json(pull_document(site, pull, is_written=is_written)))
    if unknown:
        sys.exit(console.FAILED)
    if left or (draft.files and not is_written):
        sys.exit(console.DIFFERENCES)


def _confirm(summary: str) -> None:
    console.show_aside(summary)
    if not console.has_terminal():
        raise LonformError(
            "there is no terminal to ask at, so nothing was written",
            "Pass --yes, or --dry-run to see the diff only.",
        )
    if console.ask("\nType 'yes' to write these changes: ").lower() != "yes":
        raise LonformError("the answer was not 'yes', so nothing was written")
