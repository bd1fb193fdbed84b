"""`lonform sim`."""

from pathlib import Path

import click

from lonform.cli import options
from lonform.cli.console import show


@click.group("sim")
def command() -> None:
    """Serve, reset or tamper with the simulated devices.

    They are the devices of --simulate, and are kept in .lonform/ beside the manifest.

    \b
    Example:
      lonform sim serve
    """


@command.command()
@options.manifest
def serve(manifest: Path) -> None:
    """Answer at the manifest's loopback addresses, until Ctrl-C.

    \b
    Example:
      lonform sim serve &
      lonform apply
    """
    from lonform.api import serving
    from lonform.cli.opening import collect_garbage, open_site

    def announce(lines: list[str]) -> None:
        show("".join(f"{line}\n" for line in [*lines, "Ready. Ctrl-C stops it."]))

    site = open_site(manifest)
    collect_garbage()
    serving.serve(site, announce)


@command.command()
@options.manifest
def reset(manifest: Path) -> None:
    """Make every simulated device factory-fresh.

    \b
    Example:
      lonform sim reset
    """
    from lonform.api.simulator import reset_simulator
    from lonform.cli.opening import open_site

    reset_simulator(open_site(manifest))
    show("The simulated devices are factory-fresh.\n")


@command.command()
@options.words("[ADDRESS]")
def tamper(words: tuple[str, ...]) -> None:
    """Change a simulated device behind lonform's back, served or not.

    \b
    Example:
      lonform sim tamper lon.node.lamp-1
      lonform drift --simulate
    """
    from lonform.api import serving
    from lonform.cli.opening import open_site

    manifest, address = options.split_manifest(words, "[ADDRESS]")
    show(serving.tamper(open_site(manifest), address[0] if address else None) + "\n")
