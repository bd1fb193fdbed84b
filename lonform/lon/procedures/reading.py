"""The live read of LON nodes. It writes nothing."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Iterable
from dataclasses import replace
from typing import TypeVar

from lonform.engine.plan import JsonObject
from lonform.errors import DeviceError
from lonform.lon.declared.site import DeclaredNode, Membership
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.identification import Expected
from lonform.lon.procedures.inspection import inspect_node
from lonform.lon.procedures.memory import read_memory
from lonform.lon.procedures.network import Network
from lonform.lon.state.observed import ObservedNetwork, ObservedNode
from lonform.lon.transport.peer import Silent
from lonform.lon.wire.frames import NEURON_ID_LENGTH
from lonform.lon.wire.management import Memory
from lonform.lon.wire.tables import NodeState

Item = TypeVar("Item")
ApplicationReader = Callable[[Device, DeclaredNode, ObservedNode], Awaitable[JsonObject]]

_NODES_AT_ONCE = 24
# A look at an empty address is mostly waiting, and these can share their transaction IDs.
_ADDRESSES_AT_ONCE = 256
_CONFIGURED = (NodeState.CONFIGURED, NodeState.HARD_OFFLINE)


async def read_node(
    network: Network, device: Device, declared: DeclaredNode | None = None
) -> ObservedNode:
    expected = None
    if declared and declared.type:
        model = network.site.section.types.get(declared.type.name)
        expected = Expected(declared.type.interface, is_makers=bool(model and model.xif))
    return await inspect_node(network, device, expected)


async def read_network(
    network: Network,
    names: Iterable[str] | None = None,
    *,
    read_application: ApplicationReader | None = None,
    progress: Callable[[str], None] | None = None,
) -> ObservedNetwork:
    """A node that cannot be read is listed in `unreadable`, with the cause."""
    site, observed = network.site, ObservedNetwork()
    nodes = [site.nodes[name] for name in (site.nodes if names is None else names)]
    nodes = [node for node in nodes if node.neuron_id]

    async def read(node: DeclaredNode) -> None:
        try:
            observed.nodes[node.name] = await _read_declared(network, node, read_application)
        except DeviceError as error:
            observed.unreadable[node.name] = _reason(network, node, error)
        if progress:
            progress(f"read {len(observed.nodes) + len(observed.unreadable)} of {len(nodes)} nodes")

    with network.reading():
        await for_each(nodes, read)
        await _find_predecessors(network, observed)
    observed.nodes = dict(sorted(observed.nodes.items()))
    return observed


async def _read_declared(
    network: Network, node: DeclaredNode, read_application: ApplicationReader | None
) -> ObservedNode:
    device = network.node(node.name)
    found = await read_node(network, device, node)
    is_expected = node.interface is None or node.interface.program_id == found.program_id
    if read_application and found.tables and is_expected:
        return replace(found, application=await read_application(device, node, found))
    return found


def _reason(network: Network, node: DeclaredNode, error: DeviceError) -> str:
    if not isinstance(error, Silent) or network.node(node.name).peer.has_answered:
        return str(error)
    neuron_id = network.node(node.name).neuron_id.hex().upper()
    if network.link_problems:
        return f"no answer from Neuron ID {neuron_id}; {network.link_problems}"
    return f"no answer from Neuron ID {neuron_id}. Check its power, its wiring and its 'neuron_id'."


async def _find_predecessors(network: Network, observed: ObservedNetwork) -> None:
    """Look at each declared address that no declared node has yet."""
    site = network.site
    held = {
        entry
        for found in observed.nodes.values()
        if found.tables and found.state in _CONFIGURED
        for entry in found.tables.domains
    }
    declared = {node.neuron_id for node in site.nodes.values()}
    declared |= {side.neuron_id for r in site.section.routers.values() for side in r.sides}

    async def look(node: DeclaredNode) -> None:
        for place in node.memberships:
            try:
                neuron_id = None if place.entry in held else await _occupant(network, place)
                if neuron_id and neuron_id not in declared:
                    device = network.device(neuron_id, place.domain)
                    observed.predecessors[node.name] = await read_node(network, device, node)
                    return
            except DeviceError as error:
                del observed.nodes[node.name]
                observed.unreadable[node.name] = (
                    f"another device answers at its address {place.address}, "
                    f"and cannot be read: {error}"
                )
                return

    await for_each([site.nodes[name] for name in sorted(observed.nodes)], look, _ADDRESSES_AT_ONCE)


async def _occupant(network: Network, place: Membership) -> bytes | None:
    device = network.whoever_is_at(place.domain, place.address)
    if not await device.peer.answers():
        return None
    return await read_memory(device, Memory.READ_ONLY, 0, NEURON_ID_LENGTH)


async def for_each(
    items: Collection[Item], visit: Callable[[Item], Awaitable[None]], at_once: int = _NODES_AT_ONCE
) -> None:
    waiting = iter(items)

    async def work() -> None:
        for item in waiting:
            await visit(item)

    workers = [asyncio.create_task(work()) for _ in range(min(at_once, len(items)))]
    try:
        await asyncio.gather(*workers)
    finally:
        # Unlike a task group, this lets an error through as itself.
        for worker in workers:
            worker.cancel()
        await asyncio.gather(*workers, return_exceptions=True)
