"""The open LON network: the link, and one handle for each device on it."""

from collections.abc import AsyncIterator, Collection
from contextlib import AbstractContextManager, AsyncExitStack, asynccontextmanager
from pathlib import Path

from lonform.errors import Unreachable
from lonform.lon.declared.channel_model import ChannelType
from lonform.lon.declared.notation import SubnetNode
from lonform.lon.declared.site import Domain, Site
from lonform.lon.procedures.access import Access
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.identification import Descriptions
from lonform.lon.transport.client import Client
from lonform.lon.transport.ip852_link import open_ip852
from lonform.lon.transport.link import Link
from lonform.lon.transport.logged_link import with_logging
from lonform.lon.transport.pacing import POWER_LINE, TP_FT_10
from lonform.lon.transport.pcap import record_to
from lonform.lon.transport.peer import Peer, Route
from lonform.lon.wire.frames import Unicast, UniqueId

# For a manifest with no domain yet: a Neuron ID can be reached in any.
_ANY_ROUTE = Route(b"", SubnetNode(1, 127))


class Network:
    def __init__(self, site: Site, link: Link, link_problems: str = "") -> None:
        # Messages by Neuron ID cross every router, so the slowest channel sets the pace.
        types = {channel.type for channel in site.section.channels.values()}
        self.client = Client(link, POWER_LINE if ChannelType.POWER_LINE in types else TP_FT_10)
        self.site = site
        self.link_problems = link_problems  # a likely cause when a node is silent
        self.keys = {d.id: key for d in site.domains.values() if (key := site.key(d))}
        self.previous_keys = {
            d.id: key for d in site.domains.values() if (key := site.previous_key(d))
        }
        self.routes = [Route(d.id, d.manager) for d in site.domains.values()] or [_ANY_ROUTE]
        self.descriptions: Descriptions = {}
        self._borrowed: list[Route] = []
        self._devices: dict[bytes, Device] = {}

    def node(self, name: str) -> Device:
        node = self.site.nodes[name]
        if node.neuron_id is None:
            raise Unreachable("it has no 'neuron_id' yet")
        domains = [membership.domain for membership in node.memberships]
        return self._by_neuron_id(node.neuron_id, domains, node.model.authenticate)

    def device(self, neuron_id: bytes, domain: Domain | None = None) -> Device:
        """Any device. `domain` is the one in which to look for it first."""
        return self._by_neuron_id(neuron_id, [domain] if domain else [], False)

    def whoever_is_at(self, route: Route, address: SubnetNode) -> Device:
        """For finding out a Neuron ID. Writes go by Neuron ID, as an address can be held twice."""
        return self._handle(b"", Unicast(*address), [route], False)

    def route_in(self, domain_id: bytes) -> Route:
        return Route(domain_id, self.site.manager_in(domain_id))

    def borrow(self, domain_ids: Collection[bytes]) -> None:
        """Also try these domains for a device: a router passes them, and not yet a declared one."""
        for route in map(self.route_in, sorted(domain_ids)):
            if route not in self._borrowed:
                self._borrowed.append(route)

    def leave_borrowed_routes(self) -> None:
        """Start again with a declared domain, as a router has changed what it passes."""
        for device in self._devices.values() if self._borrowed else ():
            if device.route in self._borrowed:
                device.peer.use(device.peer.routes[0])

    def lose_step(self) -> None:
        """After a message to an address, whose ID the devices there now remember."""
        for device in self._devices.values():
            device.peer.lose_step()

    def reading(self) -> AbstractContextManager[None]:
        """Holds all traffic to the manifest's share of the channel."""
        return self.client.pacer.held_to(self.site.section.read_share)

    async def announce_changes(self) -> None:
        await self.client.link.announce_changes()

    def _by_neuron_id(self, neuron_id: bytes, domains: list[Domain], locked: bool) -> Device:
        if neuron_id not in self._devices:
            own = (Route(domain.id, domain.manager) for domain in domains)
            routes = list(dict.fromkeys([*own, *self.routes, *self._borrowed]))
            self._devices[neuron_id] = self._handle(neuron_id, UniqueId(neuron_id), routes, locked)
        return self._devices[neuron_id]

    def _handle(
        self, neuron_id: bytes, to: UniqueId | Unicast, routes: list[Route], locked: bool
    ) -> Device:
        peer = Peer(self.client, to, routes)
        keys = [
            keys[route.domain_id]
            for route in routes
            for keys in (self.keys, self.previous_keys)
            if route.domain_id in keys
        ]
        return Device(neuron_id, peer, Access(peer, list(dict.fromkeys(keys)), locked), self.keys)


@asynccontextmanager
async def open_network(
    site: Site, link: Link | None = None, pcap: Path | None = None
) -> AsyncIterator[Network]:
    """Over the given link, or else over the manifest's interface."""
    async with AsyncExitStack() as stack:
        problems = ""
        if link is None:
            link, problems = await _open_interface(site, stack)
        link = with_logging(link)
        if pcap:
            link = stack.enter_context(record_to(pcap, link))
        yield Network(site, link, problems)


async def _open_interface(site: Site, stack: AsyncExitStack) -> tuple[Link, str]:
    interface = site.section.interface
    if interface and interface.ip852:
        link = await stack.enter_async_context(open_ip852(interface.ip852))
        return link, link.problems
    if interface and interface.usb:
        from lonform.lon.transport.usb import open_usb  # pyserial is slow to import

        return await stack.enter_async_context(open_usb(interface.usb)), ""
    raise Unreachable(
        "the manifest does not say how to reach the LON network",
        "Add lon.interface, or try it with --simulate.",
    )
