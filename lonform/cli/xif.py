"""`lonform xif`."""

from pathlib import Path

import click

from lonform.cli import options
from lonform.cli.console import show, show_document


@click.group("xif")
def command() -> None:
    """Look into a device's interface file.

    \b
    Example:
      lonform xif show vav.xif
    """


@command.command("show")
@click.argument("file", type=options.FILE)
@options.view("json")
def show_interface(file: Path, view: str) -> None:
    """List its table sizes, NVs, blocks and properties, by the names that a manifest uses.

    \b
    Example:
      lonform xif show vav.xif --format json
    """
    from lonform.api.interfaces import describe_xif
    from lonform.report.text_tables import interface_text

    described = describe_xif(file)
    if view == "json":
        show_document("interface", **described)
    else:
        show(interface_text(described))
