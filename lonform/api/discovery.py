"""Finding LON devices in the field: who is there, whose button was pressed, which one this is."""

import asyncio
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from lonform.api.connection import Access, Connection, connected
from lonform.api.lon_access import find_node, lon_of, on_network, require_hardware
from lonform.api.service_button import RememberedPress
from lonform.api.simulator import simulated_workspace
from lonform.api.site import Site
from lonform.engine.plan import Action, Change, JsonObject, Plan, Remark
from lonform.errors import LonformError, Unreachable
from lonform.lon import procedures
from lonform.lon.declared.notation import parse_neuron_id
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.device.interface import format_program_id
from lonform.lon.importing.discovery import (
    Census,
    Sighting,
    await_service_pin,
    look_up,
    take_census,
)
from lonform.lon.importing.nodes import device_address
from lonform.lon.session import network_of
from lonform.manifest.edit import Draft, Edits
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
    if access.simulate:
        return _wait_for_simulated_button(site, access, seconds)
    return on_network(site, access, lambda network: await_service_pin(network, seconds))


def _wait_for_simulated_button(site: Site, access: Access, seconds: float) -> Sighting:
    """Simulated time passes at once, so the wait for `sim press` is made outside it."""
    lon_of(site)
    press = RememberedPress(simulated_workspace(site).folder)

    async def listen(neuron_id: bytes | None, connection: Connection) -> Sighting | None:
        simulation = connection.simulations["lon"]
        if neuron_id and isinstance(simulation, HasServiceButtons):
            asyncio.get_running_loop().call_soon(simulation.press, neuron_id)
        with suppress(Unreachable):
            return await await_service_pin(network_of(connection.sessions["lon"]), seconds)
        return None

    deadline, pressed = time.monotonic() + seconds, press.take()
    while not (sighting := connected(site, access, partial(listen, pressed), systems=["lon"])):
        if pressed:
            raise Unreachable(
                f"the service button of {pressed.hex().upper()} was pressed, and was not heard",
                "The device must be plugged in, and the routers on its way in service.",
            )
        if not (pressed := press.take(deadline - time.monotonic())):
            raise Unreachable(
                f"no service pin was pressed within {seconds:g} s",
                "Press a simulated one with `lonform sim press NODE`, beforehand or meanwhile.",
            )
    return sighting


def assignable_node(site: Site, name: str) -> DeclaredNode:
    """Checked before anyone climbs a ladder."""
    node = find_node(site, name)
    _draft(site, node, "the ID")
    return node


def assign(site: Site, node: DeclaredNode, sighting: Sighting) -> Path:
    """Writes the Neuron ID into the file that declares the node, and says which file that is."""
    neuron_id = sighting.neuron_id.hex().upper()
    if sighting.declared_as not in (None, node.resource):
        raise LonformError(f"{neuron_id} is already {sighting.declared_as}, so it is not assigned")
    if node.type and not node.type.image and node.type.interface.program_id != sighting.program_id:
        raise LonformError(
            f"{neuron_id} is not of type '{node.type.name}', so it is not assigned: it has program "
            f"ID {format_program_id(sighting.program_id)}, not "
            f"{format_program_id(node.type.interface.program_id)}",
            "Press the other device's button, or change the node's 'type'.",
        )
    _draft(site, node, neuron_id).write()
    return Path(site.source.position(_key_of(node)).file)


def _draft(site: Site, node: DeclaredNode, text: str) -> Draft:
    edits = Edits(site.source)
    edits.set(_key_of(node), text, near_top=True)
    draft = edits.draft()
    draft.require_whole()
    return draft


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


def _key_of(node: DeclaredNode) -> tuple[str, ...]:
    return ("lon", "nodes", node.name, "neuron_id")
