"""`lonform linet`."""

from pathlib import Path

import click

from lonform.cli import options
from lonform.cli.console import show, show_document, tell

_out = click.option("--out", type=options.FILE, metavar="FILE", help="Default: standard output.")
_via = click.option(
    "--via",
    type=click.Choice(["serial", "udp"], case_sensitive=False),
    help="Default: udp, where it is declared.",
)


@click.group("linet")
def command() -> None:
    """Convert Linet net files, and read or set live values.

    \b
    Example:
      lonform linet get hall.lobby
    """


@command.command("import")
@click.argument("file", type=options.FILE)
@click.option("--controller", metavar="NAME", help="Default: from the file's name.")
@click.option("--serial", metavar="PORT", help="The controller's serial port.")
@click.option("--udp", metavar="HOST:PORT", help="The controller's status port.")
@options.together(_out, click.option("--overwrite", is_flag=True, help="Replace that file."))
def import_(
    file: Path,
    controller: str | None,
    serial: str | None,
    udp: str | None,
    out: Path | None,
    overwrite: bool,
) -> None:
    """Turn a saved net file into a manifest.

    \b
    Example:
      lonform linet import hall.net --serial /dev/ttyUSB0 --out site.yaml
    """
    import re

    from lonform.api.linet import net_file_as_manifest
    from lonform.files import require_absent, write_atomically

    if out and not overwrite:
        require_absent(out)
    name = controller or "-".join(re.findall("[a-z0-9]+", file.stem.lower()))[:40] or "main"
    text, warnings = net_file_as_manifest(file, name, serial, udp)
    for warning in warnings:
        tell(str(warning))
    if out:
        write_atomically(out, text)
        tell(f"Saved to {out}.")
    else:
        show(text)


@command.command()
@options.manifest
@click.option("--controller", metavar="NAME", help="Needed if there are several.")
@click.option("--frame-length", type=click.IntRange(0, 0xFFFF_FFFF), metavar="N", help="For `m`.")
@_out
def export(
    manifest: Path, controller: str | None, frame_length: int | None, out: Path | None
) -> None:
    """Write a controller's declared groups as a net file.

    \b
    Example:
      lonform linet export --out hall.net
    """
    from lonform.api.linet import controller_as_net_file
    from lonform.cli.opening import deliver, open_site

    site = open_site(manifest)
    deliver(site, controller_as_net_file(site, controller, frame_length), out)


@command.command()
@options.words("[GROUP]")
@options.together(_via, options.view("json"), options.simulate)
def get(words: tuple[str, ...], via: str | None, view: str, simulate: bool) -> None:
    """Read the live value of one group, or of all.

    \b
    Example:
      lonform linet get hall.lobby
    """
    from lonform.api.linet import get_values
    from lonform.cli.opening import open_site, reaching
    from lonform.report.text_tables import columns_text

    manifest, group = options.split_manifest(words, "[GROUP]")
    site = open_site(manifest)
    with reaching(site, simulate) as access:
        rows = get_values(site, access, group[0] if group else None, via)
    if view == "json":
        show_document("values", site=site.name, groups=rows)
    else:
        show(columns_text(rows, group="address", id="id", type="type", value="value"))


@command.command("set")
@options.words("GROUP VALUE")
@options.together(_via, options.allow_protected, options.simulate)
def set_(words: tuple[str, ...], via: str | None, allow_protected: bool, simulate: bool) -> None:
    """Set a group to on, off or a number, or step a dimmer up or down.

    \b
    Example:
      lonform linet set hall.all on
    """
    from lonform.api.linet import set_value
    from lonform.cli.opening import open_site, reaching
    from lonform.report.differences import visible

    manifest, (group, value) = options.split_manifest(words, "GROUP", "VALUE")
    site = open_site(manifest)
    with reaching(site, simulate) as access:
        outcome = set_value(site, access, group, value, via, allow_protected=allow_protected)
    show(visible(outcome) + "\n")
