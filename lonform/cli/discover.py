"""`lonform discover`."""

from pathlib import Path

import click

from lonform.cli import options
from lonform.cli.console import show, show_document, tell


@click.command("discover")
@options.manifest
@click.option("--service-pin", is_flag=True, help="Wait for one device's button instead.")
@click.option("--neuron-id", metavar="ID", help="Show that one device, whatever its domain.")
@click.option("--assign", metavar="NODE", help="Write that device's Neuron ID into the manifest.")
@click.option(
    "--timeout",
    type=click.FloatRange(min=0, min_open=True, max=86400),
    default=120,
    metavar="SECONDS",
    help="How long to wait for the button. Default: 120.",
)
@options.together(options.view("json"), options.simulate, options.pcap)
def command(
    manifest: Path,
    service_pin: bool,
    neuron_id: str | None,
    assign: str | None,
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
    """
    from lonform.api import discovery
    from lonform.cli.opening import open_site, reaching
    from lonform.report.text_tables import sightings_text

    if assign and not service_pin:
        raise click.UsageError("--assign needs --service-pin, which says what device is meant.")
    if service_pin and neuron_id is not None:
        raise click.UsageError("--service-pin and --neuron-id both say what device is meant.")
    site, notes = open_site(manifest), list[str]()
    node = discovery.assignable_node(site, assign) if assign else None
    with reaching(site, simulate, pcap=pcap) as access:
        if service_pin:
            how = ", with `lonform sim press NODE`" if simulate else ""
            tell(f"Press the device's service button{how}.")
            sightings = [discovery.wait_for_button(site, access, timeout)]
        elif neuron_id is not None:
            sightings = [discovery.find_device(site, access, neuron_id)]
        else:
            sightings, notes = discovery.census(site, access)
    rows = [discovery.as_row(site, sighting) for sighting in sightings]
    if view == "json":
        show_document("discovery", site=site.name, devices=rows)
    else:
        show(sightings_text(rows))
    for note in notes:
        tell(f"note: {note}")
    if node:
        path = discovery.assign(site, node, sightings[0])
        tell(f"{path}: {node.name} is now {rows[0]['neuron_id']}. Run `lonform apply`.")
