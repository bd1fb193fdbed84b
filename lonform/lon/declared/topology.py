"""The declared channels as a tree whose root is the channel that lonform is attached to."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from lonform.engine.graphs import nx
from lonform.lon.declared.channel_model import RouterModel, SideModel
from lonform.lon.declared.site import Membership, Site
from lonform.lon.wire.router import Algorithm

RESOURCE_PREFIX = "lon.router."


@dataclass(frozen=True)
class Side:
    channel: str
    neuron_id: bytes | None
    memberships: tuple[Membership, ...]
    hears: frozenset[str]  # its own channel, and every other on that side of the router
    passes_to: frozenset[str]


@dataclass(frozen=True)
class Router:
    name: str
    model: RouterModel
    near: Side  # faces lonform
    far: Side
    upstream: tuple[str, ...]  # the routers between lonform and this one

    @property
    def resource(self) -> str:
        return RESOURCE_PREFIX + self.name

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.near, self.far

    @property
    def algorithm(self) -> Algorithm:
        return Algorithm[self.model.algorithm.name]

    @property
    def has_tables(self) -> bool:
        return self.algorithm is Algorithm.CONFIGURED

    @property
    def awaits_hardware(self) -> bool:
        return self.near.neuron_id is None or self.far.neuron_id is None


class Hop(NamedTuple):
    router: str
    entering: str  # the channel that the message comes from
    leaving: str


class Topology:
    """A router that closes a loop, or that nothing leads to, is left out of `routers`."""

    def __init__(self, site: Site) -> None:
        self.site = site
        channels, interface = site.section.channels, site.section.interface
        named = interface.channel if interface else None
        self.home = named if named in channels else next(iter(sorted(channels)), None)
        self._hops: dict[tuple[str | None, str | None], list[Hop]] = {}
        self.loops: dict[str, list[str]] = {}  # a router -> the others in the loop that it closes
        for name, model in sorted(site.section.routers.items()):
            first, second = (side.channel for side in model.sides)
            if first in channels and second in channels:
                if path := self.path(first, second):
                    self.loops[name] = self._routers_on(path)
                else:
                    self.graph.add_edge(first, second, router=name)

    @cached_property
    def graph(self) -> "nx.Graph[str]":
        """Channels, joined by the routers."""
        graph: nx.Graph[str] = nx.Graph()
        graph.add_nodes_from(sorted(self.site.section.channels))
        return graph

    def path(self, start: str, end: str) -> list[str]:
        """The channels from one to the other, both included; none if nothing joins them."""
        try:
            return list(nx.shortest_path(self.graph, start, end))
        except nx.NetworkXNoPath:
            return []

    def hops(self, start: str | None, end: str | None) -> list[Hop]:
        """The routers that a message crosses from one channel to another."""
        if (start, end) not in self._hops:
            is_known = start != end and start in self.graph and end in self.graph
            path = self.path(start, end) if is_known and start and end else []
            self._hops[start, end] = [
                Hop(self.graph.edges[edge]["router"], *edge) for edge in nx.utils.pairwise(path)
            ]
        return self._hops[start, end]

    @cached_property
    def connected(self) -> frozenset[str]:
        return frozenset(nx.node_connected_component(self.graph, self.home) if self.home else ())

    @cached_property
    def routers(self) -> dict[str, Router]:
        """Outwards: each comes after those upstream of it."""
        if self.home is None:
            return {}
        tree = nx.bfs_tree(self.graph, self.home)
        routers = {}
        for near, far in nx.bfs_edges(tree, self.home):
            name = self.graph.edges[near, far]["router"]
            model = self.site.section.routers[name]
            sides = {side.channel: side for side in model.sides}
            beyond = frozenset({far, *nx.descendants(tree, far)})
            routers[name] = Router(
                name,
                model,
                self._side(model, sides[near], self.connected - beyond),
                self._side(model, sides[far], beyond),
                tuple(self._routers_on(self.path(self.home, near))),
            )
        return routers

    def memberships(self, router: RouterModel, side: SideModel) -> tuple[Membership, ...]:
        domains = self.site.domains
        only = next(iter(domains)) if len(domains) == 1 else ""
        wanted = {router.domain or only: side.address}
        if second := side.second_domain:
            wanted.setdefault(second.domain, second.address)
        return tuple(Membership(domains[n], at) for n, at in wanted.items() if n in domains)

    def channel_of(self, device: str) -> str | None:
        """For a node's name, alone or followed by a dot and more."""
        node = self.site.nodes.get(device.partition(".")[0])
        return node.channel if node else None

    def bindings_beyond(self, router: Router) -> list[str]:
        """The names of the bindings that have an end behind the router."""
        return [
            name
            for name, binding in self.site.section.bindings.items()
            if any(
                self.channel_of(end) in router.far.hears for end in (*binding.sources, *binding.to)
            )
        ]

    @cached_property
    def subnets(self) -> dict[tuple[bytes, int], set[str]]:
        """The channels that the manifest puts each domain's subnets on."""
        places = [(n.channel, m) for n in self.site.nodes.values() for m in n.memberships]
        places += [(self.home, Membership(d, d.manager)) for d in self.site.domains.values()]
        for router in self.routers.values():
            places += [(side.channel, m) for side in router.sides for m in side.memberships]
        subnets: dict[tuple[bytes, int], set[str]] = {}
        for channel, (domain, address) in places:
            if channel in self.connected:
                subnets.setdefault((domain.id, address.subnet), set()).add(channel)
        return subnets

    def _side(self, router: RouterModel, side: SideModel, hears: frozenset[str]) -> Side:
        memberships = self.memberships(router, side)
        return Side(side.channel, side.neuron_id, memberships, hears, self.connected - hears)

    def _routers_on(self, path: list[str]) -> list[str]:
        return [self.graph.edges[edge]["router"] for edge in nx.utils.pairwise(path)]
