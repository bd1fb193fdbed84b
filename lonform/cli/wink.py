"""`lonform wink`."""

from pathlib import Path

import click

from lonform.cli import options
from lonform.cli.console import show


@click.command("wink")
@options.words("NODE")
@options.together(options.simulate, options.pcap)
def command(words: tuple[str, ...], simulate: bool, pcap: Path | None) -> None:
    """Make a LON device show itself. NODE is a name or a Neuron ID.

    What a wink does is up to the device: most blink, and some switch their load.

    \b
    Example:
      lonform wink lamp-1
    """
    from lonform.api.discovery import wink
    from lonform.cli.opening import open_site, reaching

    manifest, (name,) = options.split_manifest(words, "NODE")
    site = open_site(manifest)
    with reaching(site, simulate, pcap=pcap) as access:
        address = wink(site, access, name)
    show(f"{address} acknowledged the wink.\n")
