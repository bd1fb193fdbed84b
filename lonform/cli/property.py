"""`lonform property`."""

import sys
from pathlib import Path

import click

from lonform.cli import options
from lonform.cli.console import FAILED, show, show_document, tell


@click.group("property")
def command() -> None:
    """Read configuration properties. To change one, declare it and apply.

    \b
    Example:
      lonform property get vav-101.nciSetpoints
    """


@command.command()
@options.words("NODE[.NAME]")
@options.together(options.view("json"), options.simulate, options.pcap)
def get(words: tuple[str, ...], view: str, simulate: bool, pcap: Path | None) -> None:
    """Read one property, one of its fields, or all of a node's, declared or not.

    \b
    Example:
      lonform property get vav-101
      lonform property get vav-101.nciSetpoints.occupied_cool
    """
    from lonform.api.properties import get_properties
    from lonform.cli.opening import open_site, reaching
    from lonform.report.text_tables import columns_text

    manifest, (reference,) = options.split_manifest(words, "NODE[.NAME]")
    site = open_site(manifest)
    with reaching(site, simulate, pcap=pcap) as access:
        rows, problem = get_properties(site, access, reference)
    if view == "json":
        show_document("properties", site=site.name, properties=rows)
    elif rows:
        show(columns_text(rows, property="property", type="type", value="text"))
    elif not problem:
        show("The device has no configuration properties.\n")
    if problem:
        tell(f"error: not all properties could be read: {problem}")
        sys.exit(FAILED)
