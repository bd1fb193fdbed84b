"""The wiring graph of a LON site: what it really does.

Its vertices are lonform, the routers, the nodes with their settings, and the NVs. An edge from an
output to an input means that a value gets there: the tables match, the input takes that source, no
earlier input hides it, every router on the way forwards it and its answer, and the keys agree if
it is authenticated.
Where an end is changeable, it has both types. An edge from lonform means that it can manage
the device.

A message tag is an output too, and its edges end at `msg_in` of the nodes that it reaches.

What the tables connect and something else stops is no edge, and is listed in `blocked`.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple, Self

from lonform.engine.graphs import nx
from lonform.lon.declared.topology import RESOURCE_PREFIX, Hop
from lonform.lon.device.nv_types import TypeKey
from lonform.lon.state.keys import passes_challenge
from lonform.lon.state.observed import GroupAddress, KeyMatch, node_address
from lonform.lon.state.routers import SideState
from lonform.lon.state.wording import settings_of, side_settings
from lonform.lon.verifier.site import LONFORM, Node, Presence, SiteState
from lonform.lon.verifier.tables import Carrier, Destination, Finding, NvRef, Pair
from lonform.lon.verifier.tags import NetworkWithTags, is_tag_pair, presumed_receivers
from lonform.lon.verifier.unseen import Explanation, Unseen
from lonform.lon.wire.tables import AddressKind, Service

Vertex = str | NvRef  # lonform or a device by its address, or an NV


class Cause(Enum):
    ROUTER = auto()
    KEY = auto()
    HIDDEN = auto()


class Blockage(NamedTuple):
    cause: Cause
    text: str
    router: str = ""


class Wiring:
    """`since` is the state as it was read: a device that is not seen is taken to fit that."""

    def __init__(
        self,
        state: SiteState,
        network: NetworkWithTags | None = None,
        since: SiteState | None = None,
    ) -> None:
        self.state, self._since = state, since or state
        self._network: NetworkWithTags | None = network or NetworkWithTags(state)
        self.pairs = self._network.connections()  # all that the tables connect
        self.vacancies: dict[GroupAddress, int] = {}
        self.blocked: dict[Pair, Blockage] = {}
        self._find_blocked()

    @classmethod
    def with_unseen(
        cls, state: SiteState, kept: Collection[NvRef], is_explained: Explanation = lambda *_: False
    ) -> Self:
        """Of a state that was read, with the devices that only its tables show."""
        wiring = cls(state)
        unseen = Unseen(state, wiring.network, wiring.pairs, kept, is_explained)
        wiring.vacancies = unseen.vacancies
        devices = unseen.devices | presumed_receivers(state, unseen.vacancies, is_explained)
        for name, node in devices.items():
            state.nodes[name] = node
            wiring.pairs |= wiring.network.replace(name, node.image.tables)
        return wiring

    def without(self, names: Collection[str], groups: Collection[GroupAddress]) -> "Wiring":
        """The same, without some presumed devices and vacancies that have an explanation."""
        state = self.state.copy()
        state.nodes = {name: node for name, node in state.nodes.items() if name not in names}
        wiring = Wiring(state)
        wiring.vacancies = {g: count for g, count in self.vacancies.items() if g not in groups}
        return wiring

    @property
    def network(self) -> NetworkWithTags:
        if self._network is None:
            self._network = NetworkWithTags(self.state)
        return self._network

    def take_network(self, state: SiteState) -> NetworkWithTags:
        """An index of its tables that the caller may change, along with that copy of its state."""
        network, self._network = self.network, None
        network.state = state
        return network

    def release(self) -> None:
        """Frees the index and the graph, which are large, until they are needed again."""
        self._network = None
        vars(self).pop("graph", None)

    def audit(self) -> list[Finding]:
        """What cannot work as it stands. A presumed device or former self is no evidence."""
        nodes = self.state.nodes.items()
        known = {name: node for name, node in nodes if node.neuron_id}
        if len(known) == len(nodes):
            return self.network.audit()
        return NetworkWithTags(replace(self.state, nodes=known)).audit()

    def works(self, pair: Pair) -> bool:
        return pair in self.pairs and pair not in self.blocked

    def hindrance(self, pair: Pair) -> str:
        """What stops a pair that has the same selector at both ends, if anything does."""
        if pair in self.pairs:
            return self.blocked[pair].text if pair in self.blocked else ""
        refusal = self.network.refusal(pair) if self._has_filters else None
        return f"{self.state.label(refusal[0])} {refusal[1]}" if refusal else ""

    @cached_property
    def _has_filters(self) -> bool:
        return any(node.image.ecs_locked for node in self.state.nodes.values())

    def type_of(self, nv: NvRef) -> TypeKey | None:
        """None if no program uses it. 0 is no known type."""
        node = self.state.nodes[nv[0]]
        if nv[1] in node.given_types:
            return node.given_types[nv[1]]
        return node.interface.nvs[nv[1]].snvt_index if nv[1] < len(node.interface.nvs) else 0

    @cached_property
    def graph(self) -> "nx.DiGraph[Vertex]":
        graph: nx.DiGraph[Vertex] = nx.DiGraph()
        state = self.state
        graph.add_node(LONFORM)
        for name, sides in state.routers.items():
            settings = {
                f"{c}.{k}": v for c, s in sides.items() for k, v in side_settings(s).items()
            }
            graph.add_node(RESOURCE_PREFIX + name, **settings)
            if self.leads_to(state.topology.routers[name].near.channel):
                graph.add_edge(LONFORM, RESOURCE_PREFIX + name)
        for name, node in state.nodes.items():
            if node.presence is not Presence.PRESUMED:
                graph.add_node(node_address(name), **settings_of(node.image, node.keys))
                if self.leads_to(node.channel) and opens(node):
                    graph.add_edge(LONFORM, node_address(name))
        working = self.pairs - self.blocked.keys()
        graph.add_edges_from(working)
        retypable = {name for name, node in state.nodes.items() if node.holdings or node.nv_types}
        for output, target in working if retypable else ():
            if output[0] in retypable or target[0] in retypable:
                graph[output][target]["types"] = self.type_of(output), self.type_of(target)
        return graph

    def leads_to(self, channel: str | None) -> bool:
        """Whether lonform reaches the channel in one of the declared domains."""
        domains = self.state.site.domain_ids
        return not domains or reaches(self.state, channel, domains)

    def unseen_groups(self) -> set[GroupAddress]:
        """Those that have a member which lonform cannot rewrite, or cannot even name."""
        return {*self.vacancies, *self.state.other_groups}

    def _find_blocked(self) -> None:
        state, network = self.state, self.network
        suspects = network.hidden_inputs()
        for name, node in state.nodes.items():
            tables = node.image.tables
            suspects.update((name, i) for i, entry in enumerate(tables.nvs) if entry.authenticated)
        channels = {name: node.channel for name, node in state.nodes.items()}
        for pair in self.pairs if suspects or state.routers else ():
            crosses = state.routers and channels[pair[0][0]] != channels[pair[1][0]]
            if crosses or pair[0] in suspects or pair[1] in suspects:
                blockages = [self._blockage(carrier) for carrier in network.carriers(pair)]
                if blockages[0] and all(blockages):
                    self.blocked[pair] = blockages[0]

    def _blockage(self, carrier: Carrier) -> Blockage | None:
        if carrier.is_hidden:
            return Blockage(Cause.HIDDEN, "an earlier input has its selector")
        if carrier.destination[0] is AddressKind.TURNAROUND:
            return None
        return self._router_blockage(carrier) or self._key_blockage(carrier)

    def _router_blockage(self, carrier: Carrier) -> Blockage | None:
        sender, receiver = (self.state.nodes[nv[0]] for nv in carrier[:2])
        if Presence.PRESUMED in (sender.presence, receiver.presence):
            return self._newly_closed(carrier.destination)
        tables, domain = sender.image.tables, carrier.destination[1]
        home = next(entry.subnet for entry in tables.domains if entry and entry.id == domain)
        is_answered = not carrier.entry.output or carrier.entry.service is Service.ACKNOWLEDGED
        for hop in self.state.topology.hops(sender.channel, receiver.channel):
            back = Hop(hop.router, hop.leaving, hop.entering)
            legs = [(hop, carrier.destination), (back, (AddressKind.NODE, domain, home, 0))]
            for leg, destination in legs[: 1 + is_answered]:
                if not forwards(self.state, leg, destination):
                    return _stopped_by(hop.router, destination)
        return None

    def _newly_closed(self, destination: Destination) -> Blockage | None:
        """The far end may be anywhere, so no router may stop passing its domain or group."""
        is_group = destination[0] is AddressKind.GROUP
        wanted = destination if is_group else (destination[0], destination[1], 0, 0)
        for name, sides in self.state.routers.items():
            for hop in (Hop(name, *sides), Hop(name, *reversed(sides))):
                if forwards(self._since, hop, wanted) and not forwards(self.state, hop, wanted):
                    return _stopped_by(name, wanted)
        return None

    def _key_blockage(self, carrier: Carrier) -> Blockage | None:
        names = carrier.sender[0], carrier.receiver[0]
        if is_tag_pair(carrier[:2]):  # only its application knows whether it authenticates
            return None
        if not self.state.nodes[names[1]].image.tables.nvs[carrier.receiver[1]].authenticated:
            return None
        ends = [self.state.nodes[name] for name in names]
        entry, domain = carrier.entry, carrier.destination[1]
        if not entry.authenticated or (entry.output and entry.service is not Service.ACKNOWLEDGED):
            return Blockage(Cause.KEY, f"{names[1]} demands authentication")
        keys = [_key_in(node, domain) for node in ends]
        if all(node.presence is Presence.READ for node in ends):
            agree = passes_challenge(*keys)
        else:
            earlier = [self._earlier_key(name, domain) for name in names]
            agree = all(
                key is was or (name in self.state.heirs.values() and not was.is_given)
                for name, key, was in zip(names, keys, earlier, strict=True)
            )
        return None if agree else Blockage(Cause.KEY, "its ends have different keys")

    def _earlier_key(self, name: str, domain: object) -> KeyMatch:
        """For a replacement, that of the old device, if that could be read."""
        since = self._since
        key = _key_in(since.nodes[name], domain)
        donors = (since.nodes[old] for old, heir in since.heirs.items() if heir == name)
        known = (_key_in(donor, domain) for donor in donors if donor.presence is Presence.READ)
        return key if key.is_given else next((each for each in known if each.is_given), key)


def connections_among(edges: Iterable[tuple[Vertex, Vertex]]) -> list[Pair]:
    """Those of the graph's edges that join two NVs."""
    return [(a, b) for a, b in edges if isinstance(a, tuple) and isinstance(b, tuple)]


def reaches(state: SiteState, channel: str | None, domains: Collection[bytes]) -> bool:
    """Whether lonform's messages get to a channel, and the answers back, in one of the domains."""
    hops = state.topology.hops(state.topology.home, channel) if state.routers else ()
    return not hops or any(
        all(
            forwards(state, hop, (AddressKind.NODE, domain, 0, 0))
            and forwards(
                state,
                Hop(hop.router, hop.leaving, hop.entering),
                (AddressKind.NODE, domain, home, 0),
            )
            for hop in hops
        )
        for domain in domains
        for home in [state.site.manager_in(domain).subnet]
    )


def opens(node: Node) -> bool:
    """Whether lonform has a key with which the node lets itself be managed."""
    image = node.image
    in_use = {index for index, entry in enumerate(image.tables.domains) if entry}
    return not (image.authenticate and image.is_configured) or bool(in_use & node.known_keys)


def forwards(state: SiteState, hop: Hop, destination: Destination) -> bool:
    """A router that was not read gets the benefit of the doubt."""
    sides: dict[str, SideState] | None = state.routers.get(hop.router)
    if sides is None:
        return True
    kind, domain, number, _ = destination
    assert isinstance(domain, bytes)
    side = sides[hop.entering]
    passes = side.passes_group if kind is AddressKind.GROUP else side.passes
    return sides[hop.leaving].online and passes(domain, number)


def _stopped_by(router: str, destination: Destination) -> Blockage:
    kind, _, number, _ = destination
    what = f"group {number}" if kind is AddressKind.GROUP else f"subnet {number}"
    what = what if number or kind is AddressKind.GROUP else "its domain"
    return Blockage(Cause.ROUTER, f"{RESOURCE_PREFIX}{router} does not forward {what}", router)


def _key_in(node: Node, domain: object) -> KeyMatch:
    entries = zip(node.image.tables.domains, node.keys, strict=False)
    return next(
        (key for entry, key in entries if entry and entry.id == domain), KeyMatch.UNDECLARED
    )
