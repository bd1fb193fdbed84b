"""The network as it stands, pieced together from URL lists and routing tables."""

from collections.abc import Iterator
from itertools import combinations

from networkx.utils import UnionFind

from lonform.netlinx.design import outsider
from lonform.netlinx.model import MAX_URL_ENTRIES, NetlinxSection, RouteMode
from lonform.netlinx.observed import Entry, LiveRoute, Observed
from lonform.netlinx.routing import MAX_HOPS, Topology


class LiveNetwork:
    def __init__(self, section: NetlinxSection, observed: Observed) -> None:
        self._section = section
        self.names = sorted(section.masters)
        self.addresses = {name: master.address for name, master in section.masters.items()}
        self.protected = {name for name, master in section.masters.items() if master.protect}
        self.states = {n: observed.masters[n] for n in self.names if n in observed.masters}
        self._unread = observed.unread | self._mistaken_consoles()
        self.states = {n: state for n, state in self.states.items() if n not in self._unread}
        self.lists = {n: state.urls for n, state in self.states.items() if state.urls is not None}
        self._by_host = {state.ip: name for name, state in self.states.items() if state.ip}
        self._by_host |= {address: name for name, address in self.addresses.items() if address}
        for entries in self.lists.values():
            for entry in entries:
                if entry.ip and entry.host in self._by_host:
                    self._by_host.setdefault(entry.ip, self._by_host[entry.host])
        # A master that could not be read may be in either mode, and normal is the dangerous one.
        self.relays = {
            name
            for name in self.names
            if name not in self.states or self.states[name].route_mode is RouteMode.NORMAL
        }
        self.relays |= {node for node in self._next_hops() if node not in section.masters}
        self.listed = [(owner, self.peer(e)) for owner, urls in self.lists.items() for e in urls]
        self.unlisted = self._unlisted_links()

    def _mistaken_consoles(self) -> dict[str, str]:
        owners = {address: name for name, address in self.addresses.items() if address}
        return {
            name: f"its console leads to the master at {state.ip}, which is the address of "
            f"{owners[state.ip]}. Check 'address' and 'console' of both."
            for name, state in self.states.items()
            if state.ip and owners.get(state.ip, name) != name
        }

    def trial_host(self, name: str) -> str:
        return self._section.dialogue_of(name).trial_host

    def has_room(self, name: str, entries: int, links: int) -> bool:
        """Whether a master can take that many more, before any of its present ones go."""
        master = self._section.masters[name]
        links += sum(name in ends for ends in self.listed + self.unlisted)
        entries += len(self.lists.get(name, []))
        fits = master.connections_used(links) <= master.connection_limit
        return fits and entries <= MAX_URL_ENTRIES

    def why_unread(self, name: str) -> str:
        return self._unread.get(name, "it is not in the snapshot")

    def hides_its_list(self, name: str) -> bool:
        """True of a declared master that is silent, or whose list was not recognised."""
        return name in self.addresses and name not in self.lists

    def is_listed(self, owner: str, url: str) -> bool:
        return any(entry.url == url for entry in self.lists.get(owner, []))

    def master_at(self, host: str) -> str | None:
        return self._by_host.get(host)

    def peer(self, entry: Entry) -> str:
        name = self.master_at(entry.host) or self.master_at(entry.ip or "")
        return name or outsider(entry.host, entry.port)

    def topology(self) -> Topology:
        return Topology(self.relays, self.listed + self.unlisted, self.names)

    def is_dead(self, owner: str, entry: Entry) -> bool:
        """Listed and not working: by the list's own word, or for want of a route."""
        if entry.connected is False:
            return True
        state, peer = self.states[owner], self.states.get(self.peer(entry))
        if peer is None or peer.system == state.system:
            return False
        return all(route.system != peer.system for route in state.neighbours)

    def next_hop(self, owner: str, route: LiveRoute) -> str:
        if route.ip in self._by_host:
            return self._by_host[route.ip]
        for entry in self.lists.get(owner, []):
            if route.ip is not None and route.ip in (entry.host, entry.ip):
                return self.peer(entry)
        system = self.states[owner].system
        for name, state in self.states.items():  # behind address translation
            if state.system == route.via and any(r.system == system for r in state.neighbours):
                return name
        return outsider(route.ip or f"system-{route.via}")

    def _next_hops(self) -> Iterator[str]:
        """The neighbours that are seen to relay."""
        for name, state in self.states.items():
            yield from (self.next_hop(name, r) for r in state.routes if 1 < r.metric <= MAX_HOPS)

    def _unlisted_links(self) -> list[tuple[str, str]]:
        """Links that the routing tables prove, although no list that was read has them."""
        known = {frozenset(ends) for ends in self.listed}
        found = []
        for name, state in self.states.items():
            for route in state.neighbours:
                ends = (name, self.next_hop(name, route))
                if frozenset(ends) not in known:
                    known.add(frozenset(ends))
                    found.append(ends)
        return found + self._links_out_of_sight(self.listed + found)

    def _links_out_of_sight(self, links: list[tuple[str, str]]) -> list[tuple[str, str]]:
        """Two masters with routes to each other are joined, even by masters that nobody read."""
        groups: UnionFind[str] = UnionFind()
        for ends in links:
            if self.relays.issuperset(ends):
                groups.union(*ends)
        routes = {
            name: {r.system: r for r in state.routes if 1 < r.metric <= MAX_HOPS}
            for name, state in self.states.items()
        }
        far = []
        for one, other in combinations(self.states, 2):
            there = routes[one].get(self.states[other].system)
            back = routes[other].get(self.states[one].system)
            if there and back:
                far.append((there.metric, self.next_hop(one, there), self.next_hop(other, back)))
        found = []
        for _, near, distant in sorted(far):
            is_unseen = near not in self.lists and distant not in self.lists
            if is_unseen and groups[near] != groups[distant]:
                groups.union(near, distant)
                found.append((near, distant))
        return found
