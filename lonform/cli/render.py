"""`lonform render`."""

from pathlib import Path

import click

from lonform.cli import options
from lonform.cli.console import show


@click.command("render")
@options.manifest
def command(manifest: Path) -> None:
    """Print a manifest with its includes, templates and schedule expanded.

    \b
    Example:
      lonform render site.yaml
    """
    from lonform.api.site import render_manifest

    show(render_manifest(manifest))
