"""Finding LON devices in the field: who is there, whose button was pressed, which one this is."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import chain, repeat

from lonform.api.connection import Access, Connection, connected
from lonform.api.lon_access import find_node, lon_of, on_network, require_hardware
from lonform.api.service_button import RememberedPress
from lonform.api.simulator import simulated_workspace
from lonform.api.site import Site
from lonform.engine.plan import Action, Change, JsonObject, Plan, Remark
from lonform.errors import LonformError, Unreachable
from lonform.lon import procedures
from lonform.lon.declared.notation import parse_neuron_id
from lonform.lon.device.interface import format_program_id
from lonform.lon.importing.discovery import (
    Census,
    Sighting,
    await_service_pin,
    look_up,
    take_census,
)
from lonform.lon.importing.nodes import device_address
from lonform.lon.procedures.network import Network
from lonform.lon.session import network_of
from lonform.sim.simulation import HasServiceButtons


def census(site: Site, access: Access) -> Census:
    return on_network(site, access, lambda network: take_census(network, access.progress))


def discover(site: Site, access: Access) -> list[Sighting]:
    return census(site, access).sightings


def find_device(site: Site, access: Access, neuron_id: str) -> Sighting:
    try:
        wanted = parse_neuron_id(neuron_id)
    except ValueError as error:
        raise LonformError(f"--neuron-id: {error}") from None
    return on_network(site, access, lambda network: look_up(network, wanted))


def wait_for_button(site: Site, access: Access, seconds: float) -> Sighting:
    heard: list[Sighting] = []

    def hear(sighting: Sighting) -> bool:
        heard.append(sighting)
        return False

    listen_for_buttons(site, access, seconds, hear, only_last=True)
    return heard[0]


def listen_for_buttons(
    site: Site,
    access: Access,
    seconds: float,
    hear: Callable[[Sighting], bool],
    *,
    only_last: bool = False,
) -> None:
    """Passes on each press while `hear` asks for more. Each wait lasts `seconds` at most.

    `only_last` skips all but the last of the simulated presses that were made beforehand.
    """

    async def listen(network: Network) -> None:
        while hear(await await_service_pin(network, seconds)):
            pass

    if not access.simulate:
        on_network(site, access, listen)
        return
    lon_of(site)
    # Simulated time passes at once, so the wait for `sim press` is made outside it.
    kept = RememberedPress(simulated_workspace(site).folder)
    pressed = kept.take()
    while True:
        work = partial(_hear_simulated, pressed[-1:] if only_last else pressed, seconds, hear)
        if not connected(site, access, work, systems=["lon"]):
            return
        if not (pressed := kept.take(seconds)):
            raise Unreachable(
                f"no service pin was pressed within {seconds:g} s",
                "Press a simulated one with `lonform sim press NODE`, beforehand or meanwhile.",
            )


async def _hear_simulated(
    pressed: list[bytes], seconds: float, hear: Callable[[Sighting], bool], connection: Connection
) -> bool:
    """Whether more presses are wanted after these, and after any that devices make themselves."""
    simulation, network = connection.simulations["lon"], network_of(connection.sessions["lon"])
    for neuron_id in chain(pressed, repeat(None)):
        if neuron_id and isinstance(simulation, HasServiceButtons):
            asyncio.get_running_loop().call_soon(simulation.press, neuron_id)
        try:
            sighting = await await_service_pin(network, seconds)
        except Unreachable:
            if neuron_id is None:
                return True
            raise Unreachable(
                f"the service button of {neuron_id.hex().upper()} was pressed, and was not heard",
                "The device must be plugged in, and the routers on its way in service.",
            ) from None
        if not hear(sighting):
            break
    return False


def wink(site: Site, access: Access, name: str) -> str:
    """By a node's name or by any Neuron ID. Returns the device's address."""
    neuron_id = None
    if name not in lon_of(site).site.nodes:
        with suppress(ValueError):
            neuron_id = parse_neuron_id(name.removeprefix("lon.device."))
    if neuron_id:
        target, address = neuron_id, device_address(neuron_id)
    else:
        node = find_node(site, name)
        target, address = require_hardware(node), node.resource
    on_network(site, access, lambda network: procedures.wink(network.device(target)), about=address)
    return address


def as_row(site: Site, sighting: Sighting) -> JsonObject:
    names = {domain.id: name for name, domain in lon_of(site).site.domains.items()}
    return {
        "neuron_id": sighting.neuron_id.hex().upper(),
        "program_id": format_program_id(sighting.program_id),
        "addresses": [
            {
                "domain": names.get(place.id),
                "domain_id": place.id.hex().upper(),
                "address": f"{place.subnet}/{place.node}",
            }
            for place in sighting.places
        ],
        "location": sighting.location,
        "state": sighting.state,
        "declared_as": sighting.declared_as,
        "shares_address_with": sighting.shares_address_with,
        "unreadable": sighting.unreadable or None,
    }


def undeclared(site: Site, sightings: list[Sighting]) -> Plan:
    """A device in a declared domain is drift. An unconfigured one is in no domain."""
    findings = Plan()
    for sighting in (each for each in sightings if each.declared_as is None):
        address, row = device_address(sighting.neuron_id), as_row(site, sighting)
        if not sighting.places:
            findings.notes.append(Remark(address, f"an undeclared device, {sighting.state}"))
            continue
        where = ", ".join(each["address"] for each in row["addresses"] if each["domain"])
        found = {"address": where, "program_id": row["program_id"], "location": row["location"]}
        summary = f"an undeclared device is at {where}"
        findings.changes.append(Change(address, Action.DELETE, found, None, summary))
        findings.resources.append(address)
    return findings
