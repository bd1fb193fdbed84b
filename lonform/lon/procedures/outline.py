"""Asks a node only where it is and where it sends: its domain and address tables."""

import logging
from contextlib import suppress

from lonform.errors import DeviceError
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.procedures.domain_entries import query_domain
from lonform.lon.procedures.ecs_lock import with_whole_address_table
from lonform.lon.procedures.identification import Expected, read_identity, read_interface
from lonform.lon.procedures.modes import query_status
from lonform.lon.procedures.network import Network
from lonform.lon.procedures.roll_call import twins_at
from lonform.lon.procedures.tables import read_addresses
from lonform.lon.state.conformity import has_xif
from lonform.lon.state.image import NO_TABLES
from lonform.lon.wire.ecs_entries import load_address
from lonform.lon.wire.tables import Tables

_log = logging.getLogger(__name__)


async def read_outline(network: Network, node: DeclaredNode) -> Tables | None:
    """None unless the node answers at its declared addresses, and no other device does.

    The caller ends with `Network.lose_step`.
    """
    with suppress(DeviceError):
        outline = await _read_tables(network, node)
        is_in_place = {m.entry for m in node.memberships} == set(filter(None, outline.domains))
        if is_in_place and not await others_at(network, node):
            return outline
    _log.info("%s is not simply where it is declared, so an outline will not do", node.name)
    return None


async def others_at(network: Network, node: DeclaredNode) -> set[bytes]:
    """The Neuron IDs of the devices that answer beside a node, at its declared addresses."""
    found: set[bytes] = set()
    for domain, address in node.memberships:
        found |= await twins_at(network, network.route_in(domain.id), address)
    return {neuron_id for neuron_id in found if neuron_id != node.neuron_id}


async def _read_tables(network: Network, node: DeclaredNode) -> Tables:
    device = network.node(node.name)
    status = await query_status(device)
    if not status.state.is_configured:
        return NO_TABLES
    identity = await read_identity(device, status)
    domains = [await query_domain(device, index) for index in range(identity.domains)]
    device.prefer_own_domain()
    # Only its description may tell of an extended table. Nodes of one type share that.
    expected = Expected(node.interface, has_xif(network.site, node)) if node.interface else None
    interface = (await read_interface(device, identity, expected, network.descriptions)).interface
    rows = await read_addresses(device, min(interface.address_entries, 1))  # it shows a lock
    interface = with_whole_address_table(device, interface)
    size = interface.extended_address_entries or interface.address_entries
    rows += await read_addresses(device, size, len(rows))
    return Tables(tuple(domains), tuple(map(load_address, rows)), (), ())
