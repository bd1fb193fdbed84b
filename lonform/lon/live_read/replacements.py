"""Finds the devices that declared nodes have replaced, and what those held."""

from collections.abc import Collection
from contextlib import suppress

from lonform.errors import DeviceError
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.device.properties import Catalog
from lonform.lon.live_read.applications import Applications
from lonform.lon.procedures.descriptions import confirm_description
from lonform.lon.procedures.files import needs_transfer
from lonform.lon.procedures.network import Network
from lonform.lon.procedures.reading import read_node
from lonform.lon.procedures.workers import for_each
from lonform.lon.state.identity import (
    is_in_a_declared_domain,
    is_same_kind,
    is_yet_to_replace,
)
from lonform.lon.state.memory import Memory
from lonform.lon.state.observed import (
    Donor,
    ObservedNetwork,
    ObservedNode,
    node_name,
)


class Replacements:
    def __init__(self, network: Network, applications: Applications, memory: Memory) -> None:
        self._network, self._site = network, network.site
        self._applications, self._memory = applications, memory

    async def find_returned(self, observed: ObservedNetwork) -> None:
        """Looks for replaced devices at their old addresses, where no node has those any more.

        Or not yet: while a node is in another domain, routers may not lead to its declared address.
        """
        network, site = self._network, self._site
        declared = {m.entry[:3] for node in site.nodes.values() for m in node.memberships}

        async def look(name: str) -> None:
            old, node = observed.remembered[name], site.nodes.get(node_name(name))
            found = observed.nodes.get(node.name) if node else None
            if not (node and found and is_same_kind(node, found, old)):
                return
            device = network.device(old.neuron_id)
            joining = {a[0] for a in old.addresses} - {a[0] for a in found.addresses}
            is_overlooked = not declared.issuperset(old.addresses) or (found.addresses and joining)
            with suppress(DeviceError):
                if is_overlooked and await device.peer.answers():
                    now = await read_node(network, device, node)
                    if set(now.addresses) & set(old.addresses) and is_same_kind(node, found, now):
                        observed.add_predecessor(node.name, now)
                        del observed.remembered[name]

        await for_each([name for name in observed.remembered if name not in site.nodes], look)

    def put_the_last_holder_first(self, observed: ObservedNetwork) -> None:
        """Of several devices at a node's address, the predecessor is the one that was it last."""
        for name, first in observed.predecessors.items():
            others = observed.beside_predecessor(name)
            last = self._memory.last_holder(name) if others else None
            for key in (key for key, device in others.items() if device.neuron_id == last):
                observed.predecessors[name] = observed.undeclared.pop(key)
                observed.add_predecessor(name, first)

    async def find_donors(
        self, observed: ObservedNetwork, earlier: dict[str, Donor], finished: Collection[bytes]
    ) -> None:
        """`earlier` are those of the last read, and `finished` the devices that need none now."""

        async def find(node: DeclaredNode) -> None:
            found = observed.nodes.get(node.name)
            if not node.neuron_id or node.is_absent or node.neuron_id in finished:
                return
            pending = earlier.get(node.name) or self._memory.pending_donor(node.neuron_id)
            donor = await self._donor(node, found, observed, pending) if found else pending
            if donor:
                observed.donors[node.name] = donor
            if donor and found:
                observed.nodes[node.name] = await self._applications.comparable(
                    node, found, donor.device
                )

        await for_each(self._site.nodes.values(), find, channel_of=lambda node: node.channel)

    async def _donor(
        self,
        node: DeclaredNode,
        found: ObservedNode,
        observed: ObservedNetwork,
        pending: Donor | None,
    ) -> Donor | None:
        """The device that this one replaces, unless it has all that is to come from there."""
        is_in_service = is_in_a_declared_domain(node, found)
        if all(membership.entry[:3] in found.addresses for membership in node.memberships):
            # Configuration NVs and file transfers are written once the node is in service.
            # So are the kept entries of one that was in service before it took this address.
            own = found.interface
            is_late = pending and own and (needs_transfer(own) or Catalog(own).properties)
            return pending if is_late or node.model.keep else None
        old = observed.predecessors.get(node.name)
        old = old if old and is_yet_to_replace(node, found, old) else None
        donor = (
            Donor(old, found.neuron_id)
            if old
            else pending or self._memory.donor(node, by_address=not is_in_service)
        )
        if donor is None or not is_same_kind(node, found, donor.device):
            return None
        if donor.device.neuron_id == found.neuron_id and not is_in_service:
            return donor  # its reload was cut short, so it holds defaults, wherever it is now
        with suppress(DeviceError):
            device = self._network.device(donor.device.neuron_id)
            old = old or await read_node(self._network, device, node)
            if not await confirm_description(device, self._network.descriptions):
                old = await read_node(self._network, device, node)
                if observed.predecessors.get(node.name) is donor.device:
                    observed.predecessors[node.name] = old
                if not is_same_kind(node, found, old):
                    return None
            if old.addresses and is_same_kind(node, found, old):
                whole = await self._applications.with_settings(
                    node, await self._applications.read_declared(node, old)
                )
                return Donor(self._memory.completed(whole), found.neuron_id)
        return donor
