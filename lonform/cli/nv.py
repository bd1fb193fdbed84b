"""`lonform nv`."""

from pathlib import Path

import click

from lonform.cli import options
from lonform.cli.console import show, show_document


@click.group("nv")
def command() -> None:
    """Read or write network variables, in engineering units.

    \b
    Example:
      lonform nv get sensor-101.nvoSpaceTemp
    """


@command.command()
@options.words("NODE[.NV]")
@options.together(options.view("json"), options.simulate, options.pcap)
def get(words: tuple[str, ...], view: str, simulate: bool, pcap: Path | None) -> None:
    """Read one NV, or all of a node's.

    \b
    Example:
      lonform nv get vav-101
    """
    from lonform.api.variables import get_variables
    from lonform.cli.opening import open_site, reaching
    from lonform.report.text_tables import columns_text

    manifest, (reference,) = options.split_manifest(words, "NODE[.NV]")
    site = open_site(manifest)
    with reaching(site, simulate, pcap=pcap) as access:
        rows = get_variables(site, access, reference)
    if view == "json":
        show_document("variables", site=site.name, nvs=rows)
    else:
        show(columns_text(rows, nv="nv", direction="direction", type="type", value="text"))


# A negative number is a value, and not an option.
@command.command("set", context_settings={"ignore_unknown_options": True})
@options.words("NODE.NV VALUE")
@options.together(options.allow_protected, options.simulate, options.pcap)
def set_(words: tuple[str, ...], allow_protected: bool, simulate: bool, pcap: Path | None) -> None:
    """Update one input, and read it back. Fields that are not given stay.

    \b
    Example:
      lonform nv set vav-101.nviSpaceTemp 21.5
      lonform nv set vav-101.nviSpaceTemp 71 F
      lonform nv set lamp-1.nviLamp value=100,state=on
    """
    from lonform.api.variables import set_variable
    from lonform.cli.opening import open_site, reaching
    from lonform.report.differences import visible

    for word in words:
        if word.startswith("-") and word[1:2] not in set("0123456789."):
            raise click.NoSuchOption(word)
    manifest, (reference, value) = options.split_manifest(_with_its_unit(words), "NODE.NV", "VALUE")
    site = open_site(manifest)
    with reaching(site, simulate, pcap=pcap) as access:
        row = set_variable(site, access, reference, value, allow_protected=allow_protected)
    show(visible(f"{row['nv']} is now {row['text']}.") + "\n")


def _with_its_unit(words: tuple[str, ...]) -> tuple[str, ...]:
    """`74 F` needs no quotes: its unit is not taken for a manifest."""
    from lonform.lon.device.units.unit_words import unit_named

    for start in range(1, len(words) - 1):
        for end in range(len(words), start + 1, -1):
            if words[start][-1:].isdigit() and unit_named(" ".join(words[start + 1 : end])):
                return (*words[:start], " ".join(words[start:end]), *words[end:])
    return words
