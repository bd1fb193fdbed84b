"""`lonform discover`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from lonform.cli import options
from lonform.cli.console import show, show_document, tell

if TYPE_CHECKING:
    from lonform.api.connection import Access
    from lonform.api.neuron_ids import Walk
    from lonform.api.site import Site
    from lonform.lon.importing.discovery import Sighting


@click.command("discover")
@options.manifest
@click.option("--service-pin", is_flag=True, help="Wait for one device's button instead.")
@click.option("--neuron-id", metavar="ID", help="Show that one device, whatever its domain.")
@click.option(
    "--assign",
    metavar="[NODE]",
    multiple=True,
    is_flag=False,
    flag_value="*",
    help="Write each pressed device's Neuron ID into the manifest: names or globs, with commas "
    "between. Repeatable. Alone, it means all nodes that await hardware.",
)
@click.option(
    "--timeout",
    type=click.FloatRange(min=0, min_open=True, max=86400),
    default=120,
    metavar="SECONDS",
    help="How long to wait for each button. Default: 120.",
)
@options.together(options.view("json"), options.simulate, options.pcap)
def command(
    manifest: Path,
    service_pin: bool,
    neuron_id: str | None,
    assign: tuple[str, ...],
    timeout: float,
    view: str,
    simulate: bool,
    pcap: Path | None,
) -> None:
    """List the LON devices in the declared domains, and the unconfigured ones.

    \b
    Example:
      lonform discover
      lonform discover --neuron-id 050000000011
      lonform discover --service-pin --assign vav-101
      lonform discover --service-pin --assign 'vav-1*'
    """
    from lonform.api import discovery
    from lonform.api.neuron_ids import Walk
    from lonform.cli.opening import open_site, reaching

    if assign and not service_pin:
        raise click.UsageError("--assign needs --service-pin, which says what device is meant.")
    if service_pin and neuron_id is not None:
        raise click.UsageError("--service-pin and --neuron-id both say what device is meant.")
    if assign and assign[-1].lower().endswith(options.MANIFEST_ENDINGS):  # after a bare --assign
        manifest, assign = Path(assign[-1]), (*assign[:-1], "*")
    site, notes = open_site(manifest), list[str]()
    walk = Walk(site, assign) if assign else None
    how = ", with `lonform sim press NODE`" if simulate else ""
    with reaching(site, simulate, pcap=pcap) as access:
        if walk and not walk.is_one_name:
            _work_through(walk, site, access, timeout, view, how)
            return
        if service_pin:
            tell(f"Press the device's service button{how}.")
            sightings = [discovery.wait_for_button(site, access, timeout)]
        elif neuron_id is not None:
            sightings = [discovery.find_device(site, access, neuron_id)]
        else:
            sightings, notes = discovery.census(site, access)
    _show(site, sightings, view)
    for note in notes:
        tell(f"note: {note}")
    if walk:
        tell(f"{_save(walk, sightings[0])} Run `lonform apply`.")


def _work_through(
    walk: "Walk", site: "Site", access: "Access", timeout: float, view: str, how: str
) -> None:
    """Whatever ends the walk, it shows what was saved and which nodes are left."""
    from lonform.api.discovery import listen_for_buttons
    from lonform.api.neuron_ids import AlreadyDeclared, WrongType

    saved: list[Sighting] = []

    def ask_for_next() -> bool:
        if walk.waiting:
            count = f"{len(saved) + 1} of {walk.total}"
            tell(f"Press the service button of {walk.waiting[0]} ({count}){how}.")
        return bool(walk.waiting)

    def hear(sighting: "Sighting") -> bool:
        name = walk.waiting[0]
        try:
            tell(_save(walk, sighting))
            saved.append(replace(sighting, declared_as=f"lon.node.{name}"))
        except AlreadyDeclared as error:
            tell(f"ignored: {error}.")
        except WrongType as error:
            tell(f"refused: {error}")
            if sys.stderr.isatty():  # whoever presses the buttons is not looking at the screen
                click.echo("\a", nl=False, err=True)
        return ask_for_next()

    try:
        if ask_for_next():
            listen_for_buttons(site, access, timeout, hear)
    finally:
        _show(site, saved, view)
        if walk.waiting:
            tell(f"Saved {len(saved)} of {walk.total}. Left: {','.join(walk.waiting)}")
    tell("Run `lonform apply`." if saved else "None of those nodes awaits hardware.")


def _save(walk: "Walk", sighting: "Sighting") -> str:
    name = walk.waiting[0]
    return f"{walk.assign(sighting)}: {name} is now {sighting.neuron_id.hex().upper()}."


def _show(site: "Site", sightings: list["Sighting"], view: str) -> None:
    from lonform.api.discovery import as_row
    from lonform.report.text_tables import sightings_text

    rows = [as_row(site, sighting) for sighting in sightings]
    if view == "json":
        show_document("discovery", site=site.name, devices=rows)
    else:
        show(sightings_text(rows))
