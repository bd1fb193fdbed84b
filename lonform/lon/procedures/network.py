"""The open LON network: the link, and one handle for each device on it."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterable
from contextlib import AbstractContextManager, AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import TypeVar

from lonform.errors import LonformError, Unreachable
from lonform.lon.declared.ip852_settings import channel_secret, with_overrides
from lonform.lon.declared.notation import SubnetNode
from lonform.lon.declared.site import DeclaredNode, Domain, Membership, Site
from lonform.lon.declared.topology import Side
from lonform.lon.procedures.access import Access, Expectations
from lonform.lon.procedures.descriptions import Descriptions, forget_blocks
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.own_address import OwnAddresses
from lonform.lon.state.observed import NodeAddress
from lonform.lon.transport.client import Client
from lonform.lon.transport.ip852_link import open_ip852
from lonform.lon.transport.link import Link
from lonform.lon.transport.logged_link import with_logging
from lonform.lon.transport.paths import Paths
from lonform.lon.transport.pcap import record_to
from lonform.lon.transport.peer import NOWHERE, Peer, Place, Route
from lonform.lon.wire.frames import Unicast, UniqueId

Result = TypeVar("Result")

_MOST_MOVES = 3  # in one read, away from addresses at which somebody turns up


class Network:
    def __init__(self, site: Site, link: Link, link_problems: Callable[[], str] = str) -> None:
        self.paths = Paths(site)
        self.client = Client(link, self.paths)
        self.site = site
        self.own = OwnAddresses(site, self.client)
        self._link_problems = link_problems
        self.link_repairs = ""  # what joining the channel found wrong, and put right
        self.keys = {d.id: key for d in site.domains.values() if (key := site.key(d))}
        self.previous_keys = {
            d.id: key for d in site.domains.values() if (key := site.previous_key(d))
        }
        # For a manifest with no domain yet: a Neuron ID can be reached in any.
        self._domain_ids = [domain.id for domain in site.domains.values()] or [b""]
        self._is_for_a_plan = False
        self._claiming = asyncio.Lock()
        self.descriptions: Descriptions = {}
        self.found_in_place: set[bytes] = set()  # Neuron IDs, on their declared channels
        self._borrowed: list[bytes] = []
        self._expectations = Expectations(site)
        self._places = _declared_places(site, self.paths)
        self._devices: dict[bytes, Device] = {}

    @property
    def routes(self) -> list[Route]:
        return [self.route_in(domain_id) for domain_id in self._domain_ids]

    @property
    def link_problems(self) -> str:
        """A likely cause when a node is silent."""
        return "; ".join(filter(None, [self._link_problems(), *self.own.warnings]))

    async def settle(self, *, for_a_plan: bool = False) -> None:
        """Takes an address in each domain, or a new one where another has turned up at it.

        Nothing else may be under way. From the first call `for_a_plan` on, lonform keeps to the
        subnet that plans count on.
        """
        self._is_for_a_plan |= for_a_plan
        domain_ids = dict.fromkeys([*self._domain_ids, *self.own.domain_ids])
        claims = [self._claim(domain_id) for domain_id in domain_ids]
        for failure in await asyncio.gather(*claims, return_exceptions=True):
            if failure is not None:
                raise failure

    async def undisturbed(self, read: Callable[[], Awaitable[Result]]) -> Result:
        """The result of a read during which nobody else was at lonform's address."""
        for moves_left in reversed(range(_MOST_MOVES)):
            await self.settle()
            try:
                result = await read()
            except LonformError:
                if not self.own.conflict:
                    raise
            else:
                if not self.own.conflict:
                    break
            if not moves_left and (conflict := self.own.conflict):
                raise conflict
        return result

    async def enter(self, domain_id: bytes) -> Route:
        """The route in any domain. If lonform has no address there yet, it finds one."""
        async with self._claiming:
            if domain_id not in (*self._domain_ids, *self.own.domain_ids):
                await self._claim(domain_id)
        return self.route_in(domain_id)

    def node(self, name: str) -> Device:
        node = self.site.nodes[name]
        if node.neuron_id is None:
            raise Unreachable("it has no 'neuron_id' yet")
        domains = [membership.domain for membership in node.memberships]
        return self._by_neuron_id(node.neuron_id, domains, node.model.authenticate)

    def device(self, neuron_id: bytes, domain: Domain | None = None, subnet: int = 0) -> Device:
        """Any device. It is looked for first in `domain`, and if it is undeclared by `subnet`."""
        is_locked = self._expectations.expects_authentication(neuron_id)
        if domain and subnet:
            self._places.setdefault(neuron_id, Place(None, {domain.id: subnet}))
        return self._by_neuron_id(neuron_id, [domain] if domain else [], is_locked)

    async def device_in(self, neuron_id: bytes, domain_id: bytes, subnet: int = 0) -> Device:
        """A handle of its own that talks in one domain only, which need not be declared."""
        if subnet:
            self._places.setdefault(neuron_id, Place(None, {domain_id: subnet}))
        return self._handle(neuron_id, UniqueId(neuron_id), [await self.enter(domain_id)], False)

    def whoever_is_at(self, route: Route, address: SubnetNode) -> Device:
        """For finding out a Neuron ID. Writes go by Neuron ID, as an address can be held twice."""
        return self._handle(b"", Unicast(*address), [route], False)

    def route_in(self, domain_id: bytes) -> Route:
        return Route(domain_id, self.own.address_in(domain_id))

    async def borrow_domains(self, domain_ids: Collection[bytes]) -> None:
        """Also try these domains for a device: a router passes them, and not yet a declared one."""
        for domain_id in sorted(set(domain_ids).difference(self._borrowed)):
            await self.enter(domain_id)
            self._borrowed.append(domain_id)

    def leave_borrowed_routes(self) -> None:
        """Start again with a declared domain, as a router has changed what it passes."""
        for device in self._devices.values() if self._borrowed else ():
            if device.route.domain_id in self._borrowed:
                device.peer.use(device.peer.routes[0])

    def use_paths(self, paths: Paths) -> None:
        """For channels that the manifest does not declare. No read may be under way."""
        self.paths = self.client.paths = paths

    def lose_step(self) -> None:
        """After a message to an address, whose ID the devices there now remember."""
        for device in self._devices.values():
            device.peer.lose_step()

    def reading(self) -> AbstractContextManager[None]:
        """Holds all traffic to the manifest's share of each channel."""
        return self.paths.held_to(self.site.section.read_share)

    async def announce_changes(self) -> None:
        await self.client.link.announce_changes()

    async def _claim(self, domain_id: bytes) -> None:
        before = self.route_in(domain_id)
        await self.own.claim(domain_id, for_a_plan=self._is_for_a_plan)
        if (route := self.route_in(domain_id)) != before:
            forget_blocks(self.descriptions)  # what was read may have been meant for somebody else
            for device in self._devices.values():
                device.peer.move(route)

    def _by_neuron_id(self, neuron_id: bytes, domains: list[Domain], locked: bool) -> Device:
        if neuron_id not in self._devices:
            own = (domain.id for domain in domains)
            domain_ids = dict.fromkeys([*own, *self._domain_ids, *self._borrowed])
            routes = [self.route_in(domain_id) for domain_id in domain_ids]
            self._devices[neuron_id] = self._handle(neuron_id, UniqueId(neuron_id), routes, locked)
        return self._devices[neuron_id]

    def _handle(
        self, neuron_id: bytes, to: UniqueId | Unicast, routes: list[Route], locked: bool
    ) -> Device:
        peer = Peer(self.client, to, routes, self._places.get(neuron_id, NOWHERE))
        keys = [
            keys[route.domain_id]
            for route in routes
            for keys in (self.keys, self.previous_keys)
            if route.domain_id in keys
        ]
        return Device(neuron_id, peer, Access(peer, list(dict.fromkeys(keys)), locked), self.keys)


def _declared_places(site: Site, paths: Paths) -> dict[bytes, Place]:
    """Without declared routers, nothing says which subnet would get to a fresh device."""

    def place(channel: str | None, memberships: Iterable[Membership]) -> Place:
        return Place(channel, {each.domain.id: each.address.subnet for each in memberships})

    sides = [side for router in paths.routers.values() for side in router.sides]
    devices: Iterable[DeclaredNode | Side] = (*site.nodes.values(), *sides) if sides else ()
    return {d.neuron_id: place(d.channel, d.memberships) for d in devices if d.neuron_id}


@asynccontextmanager
async def open_network(
    site: Site,
    link: Link | None = None,
    pcap: Path | None = None,
    avoided: Collection[NodeAddress] = (),
) -> AsyncIterator[Network]:
    """Over the given link, or else over the manifest's interface.

    lonform has an address in each declared domain by then, and none of the `avoided` ones.
    """
    async with AsyncExitStack() as stack:
        problems: Callable[[], str] = str
        repairs = ""
        if link is None:
            link, problems, repairs = await _open_interface(site, stack)
        link = with_logging(link)
        if pcap:
            link = stack.enter_context(record_to(pcap, link))
        network = Network(site, link, problems)
        network.link_repairs = repairs
        network.own.avoid(avoided)
        await network.settle()
        yield network


async def _open_interface(site: Site, stack: AsyncExitStack) -> tuple[Link, Callable[[], str], str]:
    """The link, what tells its present problems, and its repairs."""
    interface = site.section.interface
    if interface and interface.ip852:
        opening = open_ip852(with_overrides(interface.ip852), channel_secret(site))
        link = await stack.enter_async_context(opening)
        return link, lambda: link.problems, link.repairs
    if interface and interface.usb:
        from lonform.lon.transport.usb import open_usb  # pyserial is slow to import

        return await stack.enter_async_context(open_usb(interface.usb)), str, ""
    raise Unreachable(
        "the manifest does not say how to reach the LON network",
        "Add lon.interface, or try it with --simulate.",
    )
