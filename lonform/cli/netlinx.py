"""`lonform netlinx`."""

import sys
from pathlib import Path

import click

from lonform.cli import options
from lonform.cli.console import FAILED, show, show_document, tell

_master = click.option("--master", metavar="NAME", help="Default: every master.")


@click.group("netlinx")
def command() -> None:
    """Show NetLinx routes, write include files, or capture a console.

    \b
    Example:
      lonform netlinx routes
    """


@command.command()
@options.together(options.manifest, _master, options.view("json"))
def routes(manifest: Path, master: str | None, view: str) -> None:
    """Print the routing table that each master should have.

    \b
    Example:
      lonform netlinx routes --master lobby
    """
    from lonform.api.netlinx import expected_routes
    from lonform.cli.opening import open_site
    from lonform.netlinx.views import format_routing_table

    site = open_site(manifest)
    tables = expected_routes(site, master)
    if view == "json":
        show_document("routes", site=site.name, masters=tables)
    else:
        show("\n".join(f"{format_routing_table(table)}\n" for table in tables))


@command.command()
@options.together(options.manifest, _master)
@click.option("--out", type=options.FILE, metavar="FOLDER", default=".", help="Default: here.")
def export(manifest: Path, master: str | None, out: Path) -> None:
    """Write NAME.axi for each master, which sets it up from its own program.

    \b
    Example:
      lonform netlinx export --out includes
    """
    from lonform.api.netlinx import includes
    from lonform.cli.opening import deliver, open_site
    from lonform.files import safe_file_name

    site = open_site(manifest)
    for name, text in includes(site, master).items():
        deliver(site, text, out / f"{safe_file_name(name)}.axi")


@command.command()
@options.together(options.manifest, _master, options.simulate)
@click.option("--menu", is_flag=True, help="Also open the URL menu, and store nothing.")
@click.option("--out", type=options.FILE, metavar="FILE", help="Default: standard output.")
def capture(
    manifest: Path, master: str | None, simulate: bool, menu: bool, out: Path | None
) -> None:
    """Save what a console says to the commands that read, for a bug report.

    \b
    Example:
      lonform netlinx capture --master lobby --menu --out lobby.txt
    """
    from lonform.api import netlinx
    from lonform.cli.opening import deliver, open_site, reaching

    site = open_site(manifest)
    with reaching(site, simulate) as access:
        text, failures = netlinx.capture(site, access, master, menu)
    deliver(site, text, out)
    for failure in failures:
        tell(f"error: {failure}")
    if failures:
        sys.exit(FAILED)
