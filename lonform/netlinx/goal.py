"""The wiring that a design asks for, and the edits that lead there from the observed one."""

from collections import defaultdict

from lonform.engine.plan import Plan, Remark
from lonform.engine.wiring import difference
from lonform.netlinx.design import Design, Link, Settings, master_address, url_address
from lonform.netlinx.edits import AddUrl, Edit, RemoveUrl, Renumber, SetMode
from lonform.netlinx.hosts import can_be_dialled, is_ip
from lonform.netlinx.live import LiveNetwork
from lonform.netlinx.observed import Entry, MasterState, Origin
from lonform.netlinx.wiring import Edge, Wiring, add_entry, limit_entries

LEFT_ALONE = {
    Origin.TEMPORARY: "this entry is temporary and goes at the next reboot",
    Origin.PROGRAM: "the master's program added this entry",
}


def _without_serial_number(state: MasterState) -> str:
    if state.mac:
        return "it gives no serial number, so lonform tells it from others by its MAC address"
    effect = "only its IP address tells it" if state.ip else "nothing tells it"
    return f"it gives no serial number or MAC address, so {effect} from another master"


class Goal:
    """A design, laid over the observed wiring.

    A live entry that serves a wanted link is kept as it is spelt. What could not be read, and
    what is not lonform's to change, is taken over from the observed wiring, and so is no drift.
    """

    def __init__(self, design: Design, live: LiveNetwork, observed: Wiring) -> None:
        self.design, self._live, self._observed = design, live, observed
        self.wiring = observed.copy()
        self.findings = Plan()  # its resources, notes and unknowns
        self._serving: dict[Edge, Entry] = {}  # the entries that wanted links rely on
        self._between: dict[frozenset[str], list[tuple[str, Entry]]] = defaultdict(list)
        for owner, entries in live.lists.items():
            for entry in entries:
                self._between[frozenset((owner, live.peer(entry)))].append((owner, entry))
        for name, settings in design.masters.items():
            self.findings.resources.append(master_address(name))
            if state := live.states.get(name):
                self._set_master(name, settings, state)
            else:
                self.findings.unknown.append(Remark(master_address(name), live.why_unread(name)))
        for link in design.links:
            self._provide(link)
        for name, settings in design.masters.items():
            if settings.owns_list:
                self._drop_spare_entries(name)
        self.drift = difference(observed, self.wiring)

    def edits(self) -> list[Edit]:
        """Those that remove the drift, in the design's order."""
        edits: list[Edit] = []
        for name in self.design.masters:
            wanted = altered.after if (altered := self.drift.altered_vertices.get(name)) else {}
            if "system" in wanted:
                edits.append(Renumber(name, wanted["system"]))
            if "route_mode" in wanted:
                edits.append(SetMode(name, wanted["route_mode"]))
        missing = set(self.drift.added_edges)
        edits += [
            AddUrl(link.owner, link.peer, link.host, link.port, None)
            for link in self.design.links
            if (link.owner, link.url) in missing
        ]
        spare = set(self.drift.removed_edges)
        spare.update(
            edge for edge, each in self.drift.altered_edges.items() if "stored" in each.after
        )
        edges = (edge for name in self.design.masters for edge in self._observed.out_edges(name))
        return edits + [self._removal(edge) for edge in edges if edge in spare]

    def renewals(self) -> list[AddUrl]:
        """A stored entry for each temporary one that serves, in case its master reboots."""
        return [
            AddUrl(owner, self._live.peer(entry), entry.host, entry.port, None)
            for (owner, _), entry in self._serving.items()
            if entry.origin is Origin.TEMPORARY and can_be_dialled(entry.host, entry.port)
        ]

    def _removal(self, edge: Edge) -> RemoveUrl:
        owner, found = edge[0], self._observed.edges[edge]
        peer, stored = found["peer"], found["stored"]
        keep = self.wiring.edges[edge]["stored"] if self.wiring.has_edge(*edge) else 0
        is_only_link = len(self._between[frozenset((owner, peer))]) == stored
        unlinks = not keep and peer in self._live.lists and is_only_link
        return RemoveUrl(owner, peer, found["host"], found["port"], unlinks, stored - keep, keep)

    def _set_master(self, name: str, settings: Settings, state: MasterState) -> None:
        system, address = settings.system or state.system, master_address(name)
        self.wiring.add_node(name, system=system, route_mode=settings.route_mode.value)
        declared = self._live.addresses[name]
        if declared and is_ip(declared) and state.ip not in (None, declared):
            reason = f"the master gives its own address as {state.ip}, not {declared}"
            self.findings.notes.append(Remark(address, reason))
        if not state.serial_number:
            self.findings.notes.append(Remark(address, _without_serial_number(state)))
        if state.urls is None:
            wanted = ", ".join(link.url for link in self.design.links_of(name))
            reason = (
                f"{state.urls_error} By hand: connect NetLinx Studio to {name}, open Diagnostics > "
                f"URL Listing and make the list {f'hold only {wanted}' if wanted else 'empty'}."
            )
            self.findings.unknown.append(Remark(address, reason))

    def _provide(self, link: Link) -> None:
        if found := self._entry_for(link):
            owner, entry = found
            address = url_address(owner, entry.host, entry.port)
            self._serving[owner, entry.url] = entry
            self.wiring.edges[owner, entry.url]["connected"] |= address not in self.design.dead
            self.findings.resources.append(address)
            return
        self.findings.resources.append(link.address)
        if link.owner not in self._live.lists:
            return
        if self._live.hides_its_list(link.peer):
            reason = f"not added while the URL list of {link.peer} is unknown"
            self.findings.unknown.append(Remark(link.address, reason))
        elif not can_be_dialled(link.host, link.port):
            reason = "not added, because it is not a valid host and port"
            self.findings.unknown.append(Remark(link.address, reason))
        else:
            add_entry(self.wiring, link.owner, link.host, link.port, link.peer)

    def _entry_for(self, link: Link) -> tuple[str, Entry] | None:
        found = [
            (link.owner, entry)
            for entry in self._live.lists.get(link.owner, [])
            if entry.port == link.port
            and (entry.host == link.host or (is_ip(link.host) and entry.ip == link.host))
        ]
        if link.either_way:
            found += [
                (owner, entry)
                for owner, entry in self._between.get(link.ends, [])
                if owner == link.peer and entry.port == link.port
            ]
        return min(found, key=lambda each: self._rank(*each), default=None)

    def _rank(self, owner: str, entry: Entry) -> int:
        """An entry that stays in any case comes first, since a stored one would double it."""
        reboots = self.wiring.nodes[owner]["system"] != self._observed.nodes[owner]["system"]
        if entry.origin is Origin.TEMPORARY and reboots:
            return 2
        return int(entry.origin is Origin.STORED)

    def _drop_spare_entries(self, owner: str) -> None:
        for entry in self._live.lists.get(owner, []):
            address, edge = url_address(owner, entry.host, entry.port), (owner, entry.url)
            if entry.origin is not Origin.STORED:
                reason = f"left alone: {LEFT_ALONE[entry.origin]}"
                self.findings.notes.append(Remark(address, reason))
            elif self.wiring.has_edge(*edge):
                serves = edge in self._serving and self._serving[edge].origin is Origin.STORED
                limit_entries(self.wiring, edge, Origin.STORED, int(serves))
                self.findings.resources.append(address)
