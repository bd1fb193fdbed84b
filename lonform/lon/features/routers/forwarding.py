"""What each router side has to forward, derived from the nodes' tables."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from lonform.lon.declared.site import Domain
from lonform.lon.declared.topology import Side, Topology
from lonform.lon.state.observed import ObservedNetwork
from lonform.lon.state.routers import Forwarding, SideState
from lonform.lon.verifier.tables import destination_of
from lonform.lon.verifier.unseen import vacancies
from lonform.lon.wire.router import Algorithm
from lonform.lon.wire.tables import AddressKind, Tables

_Number = tuple[bytes, int]  # a domain ID, and a subnet or a group


class Stages(NamedTuple):
    """One table while the nodes change, and once they have."""

    meanwhile: Forwarding
    final: Forwarding
    before_nodes: frozenset[str] = frozenset()  # these nodes need what `meanwhile` adds
    after_nodes: frozenset[str] = frozenset()  # `final` waits until these have changed
    for_this_plan: bool = False  # the nodes' changes are what calls for more forwarding


class _Users:
    """The nodes that use each number in one way, and the channels that they are on."""

    def __init__(self) -> None:
        self.nodes: dict[_Number, set[str]] = defaultdict(set)
        self._channels: dict[_Number, set[str | None]] = defaultdict(set)

    def add(self, number: _Number, name: str, channel: str | None) -> None:
        self.nodes[number].add(name)
        self._channels[number].add(channel)

    def on(self, domain: Domain, channels: frozenset[str]) -> frozenset[int]:
        wanted = domain.id
        return frozenset(
            number
            for (domain_id, number), places in self._channels.items()
            if domain_id == wanted and not places.isdisjoint(channels)
        )


class _Usage:
    """Who uses which subnets and groups."""

    def __init__(
        self, topology: Topology, tables: Mapping[str, Tables], tags: Mapping[str, int]
    ) -> None:
        self.channels = {name: topology.channel_of(name) for name in tables}
        self.residents = _Users()
        self.callers = _Users()  # nodes with an entry aimed at the subnet
        self.members = _Users()
        self.speakers = _Users()  # members that send to the group
        self.open_groups: set[tuple[bytes, int]] = set()  # without a size, on nodes with `keep`
        for name, each in tables.items():
            declared = topology.site.nodes.get(name)
            self._add(name, each, tags.get(name, 0), bool(declared and declared.model.keep))

    def _add(self, name: str, tables: Tables, tags: int, keeps: bool) -> None:
        channel = self.channels[name]
        for domain in filter(None, tables.domains):
            self.residents.add((domain.id, domain.subnet), name, channel)
        entries = (*tables.nvs, *(alias.nv for alias in tables.aliases if alias))
        sent_through = {entry.address for entry in entries}.union(range(tags))
        for index, entry in enumerate(tables.addresses):
            to = destination_of(tables, entry)
            if not to or not isinstance(to[1], bytes):
                continue
            if entry.kind is not AddressKind.GROUP:
                self.callers.add((to[1], entry.subnet), name, channel)
                continue
            group = to[1], entry.group
            self.members.add(group, name, channel)
            if index in sent_through:
                self.speakers.add(group, name, channel)
            if keeps and not entry.size:
                self.open_groups.add(group)

    def crossing(self, side: Side, domain: Domain) -> Forwarding:
        """Answers come back by subnet, so every subnet beyond passes, whoever calls it."""
        here = self.speakers.on(domain, side.hears)
        there = self.members.on(domain, side.passes_to)
        subnets = self.residents.on(domain, side.passes_to)
        return Forwarding(subnets=subnets - {0}, groups=here & there)

    def spanning(self, side: Side, domain: Domain) -> Forwarding:
        here, there = (self.members.on(domain, half) for half in (side.hears, side.passes_to))
        return Forwarding(groups=here & there)

    def users(self, domain: Domain, numbers: Forwarding) -> set[str]:
        asked = [(self.members, number) for number in numbers.groups]
        asked += [(users, n) for users in (self.residents, self.callers) for n in numbers.subnets]
        return set[str]().union(*(users.nodes[domain.id, number] for users, number in asked))


class Needs:
    """Numbers that no declared device uses are left as they are: they are someone else's."""

    def __init__(
        self, topology: Topology, observed: ObservedNetwork, tables: Mapping[str, Tables]
    ) -> None:
        live = {
            n: o.tables for n, o in observed.nodes.items() if o.tables and o.state.is_configured
        }
        self._topology, self._observed = topology, observed
        tags = {n: o.interface.message_tags for n, o in observed.nodes.items() if o.interface}
        self._live, self._end = _Usage(topology, live, tags), _Usage(topology, tables, tags)
        self._vacant = vacancies(tables)
        self._movers = _movers(topology, observed, tables)
        self._changing = {name for name in live if live[name] != tables.get(name)}
        # A node that was not read may need anything.
        self._may_drop = all(
            name in observed.nodes for name, node in topology.site.nodes.items() if node.neuron_id
        )

    def stages(self, side: Side, domain: Domain, found: SideState, keep_surplus: bool) -> Stages:
        index = found.joined_at(domain.id)
        held = passing = Forwarding()
        if index is not None and found.stored and found.active:
            held = found.stored[index] | found.active[index]
            passing = found.active[index] if found.online else passing
        foreign = Forwarding(groups=self._foreign_groups(domain))
        live = self._live.crossing(side, domain)
        followed = self._followed(side, domain)
        wanted = self._wanted(side, domain) | followed
        wanted -= Forwarding(groups=domain.reserved_groups)
        if index is None or found.algorithm is not Algorithm.CONFIGURED:
            # Its tables are no record of what others need.
            called = self._end.callers.on(domain, side.hears) - {0}
            wanted |= foreign | Forwarding(subnets=called - self._placed(domain, side.hears))
        if found.online and index is not None and not found.filters:
            held, passing = held | live, passing | live | wanted
        surplus = self._ours(domain) - foreign - self._end.spanning(side, domain)
        final = (held - surplus if self._may_drop and not keep_surplus else held) | wanted
        meanwhile = (held | wanted) - self._premature(side, domain, (held | wanted) - passing)
        return Stages(
            meanwhile,
            final,
            frozenset(self._end.users(domain, meanwhile - passing)),
            frozenset(self._live.users(domain, (final - meanwhile) | (meanwhile - final))),
            bool(((self._end.crossing(side, domain) - live) | followed) - passing),
        )

    def _wanted(self, side: Side, domain: Domain) -> Forwarding:
        declared = Forwarding(subnets=self._placed(domain, side.passes_to))
        return declared | self._end.crossing(side, domain)

    def _followed(self, side: Side, domain: Domain) -> Forwarding:
        """What the nodes that are replaced across this router need to reach undeclared devices.

        Those may be anywhere. Joining the old channel to the new keeps them all in reach.
        """
        movers = self._movers.get((side.hears, domain.id))
        if not movers:
            return Forwarding()
        end = self._end
        foreign = self._foreign_groups(domain) - domain.reserved_groups
        arrived = {name for name in movers if end.channels[name] in side.hears}
        called = end.callers.on(domain, side.hears) - self._own_subnets(side, domain) - {0}
        return Forwarding(
            subnets=frozenset(n for n in called if end.callers.nodes[domain.id, n] & arrived),
            groups=frozenset(g for g in foreign if end.members.nodes[domain.id, g] & movers),
        )

    def _own_subnets(self, side: Side, domain: Domain) -> frozenset[int]:
        """Those that the manifest places on this side, or that the other side forwards to it."""
        [router] = (each for each in self._topology.routers.values() if side in each.sides)
        [other] = (each for each in router.sides if each != side)
        found = self._observed.routers[router.name].sides[other.channel]
        inbound = frozenset(n for n in range(256) if found.passes(domain.id, n))
        return self._placed(domain, side.hears) | inbound

    def _placed(self, domain: Domain, channels: frozenset[str]) -> frozenset[int]:
        subnets = self._topology.subnets.items()
        return frozenset(n for (i, n), places in subnets if i == domain.id and places & channels)

    def _ours(self, domain: Domain) -> Forwarding:
        """The numbers whose users the manifest places, all of them."""
        connected = self._topology.connected
        elsewhere = frozenset(self._topology.graph) - connected
        here, there = (
            self._live.members.on(domain, channels) | self._end.members.on(domain, channels)
            for channels in (connected, elsewhere)
        )
        return Forwarding(subnets=self._placed(domain, connected), groups=here - there)

    def _foreign_groups(self, domain: Domain) -> frozenset[int]:
        """Those that are reserved, or may have members that were not read."""
        unseen = (*self._vacant, *self._end.open_groups)
        return domain.reserved_groups.union(group[1] for group in unseen if group[0] == domain.id)

    def _premature(self, side: Side, domain: Domain, opening: Forwarding) -> Forwarding:
        """What the router now holds apart, and nodes that are yet to change would misuse."""
        live = self._live
        groups = opening.groups & live.crossing(side, domain).groups
        subnets = opening.subnets - {domain.manager.subnet}  # that one is the way back to lonform
        leaving = {name for name in self._changing if live.channels[name] in side.hears}
        return Forwarding(
            subnets=frozenset(n for n in subnets if live.callers.nodes[domain.id, n] & leaving),
            groups=frozenset(
                n for n in groups if live.members.nodes[domain.id, n] & self._changing
            ),
        )


def _movers(
    topology: Topology, observed: ObservedNetwork, tables: Mapping[str, Tables]
) -> dict[tuple[frozenset[str], bytes], set[str]]:
    """The nodes that are replaced across a router, by domain and by what either side hears.

    The old device of such a node has a subnet that the router forwards away from the new one.
    """
    former = {
        name: donor.device.addresses
        for name, donor in observed.donors.items()
        if donor.device.neuron_id != donor.heir
    }
    movers: dict[tuple[frozenset[str], bytes], set[str]] = defaultdict(set)
    for router in topology.routers.values():
        found = observed.routers[router.name].sides if router.name in observed.routers else {}
        if not found or not all(side.filters for side in found.values()):
            continue
        for name in former.keys() & tables.keys():
            is_near = topology.channel_of(name) in router.near.hears
            own, other = router.sides if is_near else router.sides[::-1]
            for domain_id, subnet, _ in former[name]:
                is_sent_away = found[own.channel].passes(domain_id, subnet)
                is_placed_here = own.hears & topology.subnets.get((domain_id, subnet), set())
                is_at_home = is_placed_here and found[other.channel].passes(domain_id, subnet)
                if is_sent_away and not is_at_home:
                    movers[own.hears, domain_id].add(name)
                    movers[other.hears, domain_id].add(name)
    return movers
