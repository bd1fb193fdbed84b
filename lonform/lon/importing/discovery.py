"""Who is on the network, set against the manifest. It writes nothing."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from lonform.errors import DeviceError, Unreachable
from lonform.lon import procedures
from lonform.lon.declared.notation import location_text
from lonform.lon.declared.site import Site
from lonform.lon.procedures.configuration import read_configuration
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.discovery import Found
from lonform.lon.procedures.identification import read_identity
from lonform.lon.procedures.network import Network
from lonform.lon.procedures.reading import for_each
from lonform.lon.wire.structures import Status
from lonform.lon.wire.tables import DomainEntry, NodeState

DEVICES_AT_ONCE = 24
_IN_SERVICE = (NodeState.CONFIGURED, NodeState.HARD_OFFLINE)


@dataclass
class Sighting:
    neuron_id: bytes
    program_id: bytes
    declared_as: str | None  # such as lon.node.vav-101
    state: str = "unknown"
    location: str = ""
    places: list[DomainEntry] = field(default_factory=list)  # none unless it is configured
    shares_address_with: list[str] = field(default_factory=list)
    unreadable: str = ""  # why some of the above is missing


async def take_census(network: Network, progress: Callable[[str], None]) -> list[Sighting]:
    """The devices of the declared domains by address, and then the unconfigured ones."""
    progress("asking who is there")
    found = await procedures.discover(network)
    owners, sightings = declared_devices(network.site), []

    async def visit(each: Found) -> None:
        sighting = Sighting(each.neuron_id, each.program_id, owners.get(each.neuron_id))
        if each.address:
            sighting.places = [DomainEntry(each.domain_id, *each.address)]
        await _complete(sighting, device_of(network, each))
        sightings.append(sighting)
        progress(f"read {len(sightings)} of {len(found)} devices")

    with network.reading():
        await for_each(found, visit, DEVICES_AT_ONCE)
    sightings.sort(key=lambda each: (not each.places, each.places, each.neuron_id))
    _mark_shared_addresses(network.site, sightings)
    return sightings


async def await_service_pin(network: Network, seconds: float) -> Sighting:
    """The first device whose button is pressed. It may be in any domain, or in none."""
    with network.client.service_pins() as pins:
        try:
            neuron_id, program_id = await asyncio.wait_for(pins.get(), seconds)
        except TimeoutError:
            raise Unreachable(
                f"no service pin was pressed within {seconds:g} s",
                "Check that the device has power and is on this network.",
            ) from None
    sighting = Sighting(neuron_id, program_id, declared_devices(network.site).get(neuron_id))
    await _complete(sighting, network.device(neuron_id))
    return sighting


def declared_devices(site: Site) -> dict[bytes, str]:
    """The address in the manifest of each Neuron ID."""
    owners = {node.neuron_id: node.resource for node in site.nodes.values()}
    for name, router in site.section.routers.items():
        owners |= {side.neuron_id: f"lon.router.{name}" for side in router.sides}
    return {neuron_id: owner for neuron_id, owner in owners.items() if neuron_id}


def device_of(network: Network, found: Found) -> Device:
    domains = (domain for domain in network.site.domains.values() if domain.id == found.domain_id)
    return network.device(found.neuron_id, next(domains, None))


async def _complete(sighting: Sighting, device: Device) -> None:
    try:
        status = await procedures.query_status(device)
        sighting.state = _state_text(status)
        sighting.location = location_text((await read_configuration(device)).location)
        if status.state in _IN_SERVICE:
            indexes = range((await read_identity(device, status)).domains)
            entries = [await procedures.query_domain(device, index) for index in indexes]
            sighting.places = [entry for entry in entries if entry]
    except DeviceError as error:
        sighting.unreadable = str(error)


def _state_text(status: Status) -> str:
    if status.state is NodeState.CONFIGURED:
        return "online" if status.online else "soft-offline"
    return "offline" if status.state is NodeState.HARD_OFFLINE else status.state.name.lower()


def _mark_shared_addresses(site: Site, sightings: list[Sighting]) -> None:
    holders: dict[tuple[bytes, int, int], list[str]] = defaultdict(list)
    for domain in site.domains.values():
        holders[domain.id, *domain.manager].append("lonform's own 'manager'")
    for each in sightings:
        for address in _exclusive_addresses(each):
            holders[address].append(each.neuron_id.hex().upper())
    for each in sightings:
        others = {holder for address in _exclusive_addresses(each) for holder in holders[address]}
        each.shares_address_with = sorted(others - {each.neuron_id.hex().upper()})


def _exclusive_addresses(sighting: Sighting) -> Iterator[tuple[bytes, int, int]]:
    """A clone's address is meant to be shared."""
    return (place[:3] for place in sighting.places if not place.clone)
