"""Asks the wire who is at an address or in a group. Nothing is stored on a device.

Query Status is never authenticated and every device answers it, so the answers say who heard.
The devices remember these messages, so the caller ends with `Network.lose_step`.

A device that left a Query ID unanswered, in this run or the last, takes the next message with that
transaction ID for a retry and stays silent. So silence counts only under two IDs.

Answers to a group come in a burst, of which a router passes on only as many as it has buffers for,
and the same ones may get through each time. So a call that drew answers does not show who else is
there, and neither does a silent one that was under way beside it.
"""

import logging
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress

from lonform.errors import DeviceError
from lonform.lon.declared.notation import SubnetNode
from lonform.lon.procedures.discovery import discover_others, identify
from lonform.lon.procedures.identification import read_identity
from lonform.lon.procedures.modes import query_status
from lonform.lon.procedures.network import Network
from lonform.lon.procedures.tables import read_addresses
from lonform.lon.procedures.workers import for_each
from lonform.lon.state.observed import GroupAddress, NodeAddress
from lonform.lon.transport.client import Transaction
from lonform.lon.transport.peer import Route, source_address
from lonform.lon.wire.diagnostics import QueryStatus
from lonform.lon.wire.ecs_entries import load_address
from lonform.lon.wire.frames import Destination, Frame, Group, Kind, Unicast
from lonform.lon.wire.tables import AddressKind

_log = logging.getLogger(__name__)

_ATTEMPTS, _ATTEMPTS_WITH_LOSS = 2, 6
_MOST_ANSWERS = 4096
_FEWEST_BUFFERS = 2  # of any router


async def roll_call(
    network: Network, route: Route, to: Destination, attempts: int | None = None
) -> list[SubnetNode]:
    """Where each answer came from. A device answers every attempt."""
    heard: list[SubnetNode] = []
    route = await network.enter(route.domain_id)

    def collect(frame: Frame) -> bool:
        """Accepts no answer, so that the transaction stays open for them all."""
        source = source_address(frame)
        if source and frame.domain == route.domain_id and len(heard) < _MOST_ANSWERS:
            heard.append(source)
        return False

    attempts = attempts or (_ATTEMPTS_WITH_LOSS if network.client.has_seen_loss else _ATTEMPTS)
    frame = route.frame(Kind.REQUEST, to, QueryStatus().encode())
    with_second_id = 0 if isinstance(to, Group) else attempts // 2  # no group gets a Query ID
    first = Transaction(frame, attempts - with_second_id, accepts=collect)
    await network.client.carry_out(first)
    if with_second_id:
        second = Transaction(frame, with_second_id, accepts=collect)
        await network.client.carry_out(second, avoid=[first.frame.transaction])
    return heard


async def is_anyone_at(network: Network, route: Route, address: SubnetNode) -> bool:
    attempts = 2 * (_ATTEMPTS_WITH_LOSS if network.client.has_seen_loss else _ATTEMPTS)
    return bool(await roll_call(network, route, Unicast(*address), attempts))


async def is_alone_at(network: Network, route: Route, address: SubnetNode) -> bool:
    """Whether no second device answers at an address. That proves nothing if frames get lost."""
    to = Unicast(*address)
    heard = await roll_call(network, route, to, 1) or await roll_call(network, route, to, 2)
    return len(heard) < 2


async def twins_at(network: Network, route: Route, address: SubnetNode) -> set[bytes]:
    """The Neuron IDs of the devices at an address, if more than one may be there."""
    if not network.client.has_seen_loss and await is_alone_at(network, route, address):
        return set()
    return {found.neuron_id for found in await identify(network, route, Unicast(*address))}


async def group_members(
    network: Network, groups: Collection[GroupAddress]
) -> dict[GroupAddress, set[SubnetNode]]:
    """The addresses of those in each group, as far as the routers forward it."""
    members: dict[GroupAddress, set[SubnetNode]] = {}

    async def call(group: GroupAddress) -> None:
        members[group] = set(await roll_call(network, network.route_in(group[0]), Group(group[1])))

    unsure = list(groups)
    while unsure:
        await for_each(unsure, call)
        if sum(_routed(network, group[0], members[group]) for group in unsure) < _FEWEST_BUFFERS:
            break
        # One at a time, since a search draws every device that is selected.
        for domain_id, number in filter(members.get, unsure):
            _log.info("searching group %d, as a router may have dropped answers", number)
            found = await identify(network, network.route_in(domain_id), Group(number))
            members[domain_id, number].update(each.address for each in found if each.address)
        unsure = [group for group in unsure if not members[group]]
    return members


def _routed(network: Network, domain_id: bytes, answers: Iterable[SubnetNode]) -> int:
    """How many may have come through a router."""
    home, has_routers = network.route_in(domain_id).manager.subnet, network.site.section.routers
    return sum(bool(has_routers) or address.subnet != home for address in answers)


async def other_addresses(
    network: Network, route: Route, known: Mapping[bytes, Iterable[NodeAddress]]
) -> set[SubnetNode]:
    """The addresses of the domain's devices, but for the `known` Neuron IDs, which keep quiet."""
    subnets = {
        neuron_id: subnet
        for neuron_id, addresses in known.items()
        for domain_id, subnet, _ in addresses
        if domain_id == route.domain_id
    }
    return {each.address for each in await discover_others(network, route, subnets) if each.address}


async def groups_at(network: Network, route: Route, address: SubnetNode) -> set[int]:
    """The groups of the device at an address, in either domain. None if it will not say."""
    device = network.whoever_is_at(route, address)
    with suppress(DeviceError):
        identity = await read_identity(device, await query_status(device))
        size = identity.total_address_entries or identity.address_entries
        entries = map(load_address, await read_addresses(device, size))
        return {entry.group for entry in entries if entry.kind is AddressKind.GROUP}
    return set()
