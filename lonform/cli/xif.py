"""`lonform xif`."""

from pathlib import Path

import click

from lonform.cli import options
from lonform.cli.console import show, show_document


@click.group("xif")
def command() -> None:
    """Look into a device's interface file or package.

    \b
    Example:
      lonform xif show vav.xif
    """


@command.command("show")
@click.argument("file", type=options.FILE)
@click.option(
    "--resources",
    type=options.FILE,
    metavar="PATH",
    multiple=True,
    help="A maker's types: a file, a folder or a zip. May be repeated.",
)
@options.view("json")
def show_interface(file: Path, resources: tuple[Path, ...], view: str) -> None:
    """List its table sizes, NVs, blocks and properties, by the names that a manifest uses.

    FILE is an XIF file, a .dtp package, or PACKAGE.dtp!NAME.xif where a package has several.

    \b
    Example:
      lonform xif show vav.xif --format json
      lonform xif show vav.dtp
    """
    from lonform.api.interfaces import describe_xif
    from lonform.report.interface_text import interface_text

    described = describe_xif(file, resources)
    if view == "json":
        show_document("interface", **described)
    else:
        show(interface_text(described))
