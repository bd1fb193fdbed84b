"""`lonform validate`."""

import os
import sys
from pathlib import Path

import click

from lonform.cli import options
from lonform.cli.console import FAILED, show, show_document, tell
from lonform.errors import Diagnostic, Position, Severity


@click.command("validate")
@options.manifest
@options.view("json", "github")
@click.option("--verbose", "-v", is_flag=True, help="Show each LON node's table budget.")
def command(manifest: Path, view: str, verbose: bool) -> None:
    """Check a manifest, without any network.

    In GitHub Actions, and with --format github, problems also annotate the manifest's lines.

    \b
    Example:
      lonform validate site.yaml --verbose
    """
    from lonform.api.site import check_site
    from lonform.report.annotations import github_annotations
    from lonform.report.differences import counted, visible
    from lonform.report.text_tables import budgets_text

    site, problems = check_site(manifest, budgets=True)
    budgets = site.lon.budgets() if site and site.lon and verbose else []
    if view == "json":
        listed = list(map(_as_json, problems))
        show_document("validation", valid=bool(site), problems=listed, budgets=budgets)
        sys.exit(0 if site else FAILED)
    for problem in problems:
        tell(str(problem))
    if view == "github" or os.environ.get("GITHUB_ACTIONS") == "true":
        show(github_annotations(problems))
    if site is None:
        errors = sum(problem.severity is Severity.ERROR for problem in problems)
        tell(f"{counted(errors, 'error')}.")
        sys.exit(FAILED)
    if budgets:
        show(budgets_text(budgets) + "\n")
    warned = f", with {counted(len(problems), 'warning')}" if problems else ""
    show(f"{visible(str(manifest))} is valid{warned}.\n")


def _as_json(problem: Diagnostic) -> dict[str, object]:
    place = (problem.position or Position(""))._asdict()
    return {
        "severity": problem.severity,
        **{name: value or None for name, value in place.items()},
        "message": problem.message,
        "remedy": problem.remedy,
    }
