"""Which entries can stand as they are, of those whose selector depends on the extended command set.

Another tool may give many connections one selector, and tell them apart by source. The search
knows nothing of that, so such a selector is *shared*: each entry that has it either *stands*, or
gives it up. Nothing new ever gets it. An input that loses its filter therefore loses its selector
too, and cannot come to hear a sender that the filter kept out, seen or not.

What stands is the largest set found in which every entry serves a flow, and no message is taken
that no flow wants. An address entry follows the node that it names to a new address first.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from lonform.lon.binder.live_tables import LiveTables
from lonform.lon.binder.messages import End, ends_of
from lonform.lon.binder.problem import (
    BROADCAST,
    GROUP,
    NODE,
    BindableNode,
    Destination,
    Flow,
    NvRef,
    Problem,
    SendEntry,
)
from lonform.lon.state.image import Slot
from lonform.lon.wire.ecs_entries import needs_ecs
from lonform.lon.wire.tables import (
    BOUND_SELECTORS,
    CLASSIC_FIELDS,
    AddressEntry,
    NvEntry,
    Restriction,
    Selection,
)

Place = tuple[str, Slot]  # a node, and an NV or alias entry of it


class Standing(NamedTuple):
    nv: NvRef
    entry: NvEntry  # with the service, priority and authentication that its flows ask for
    send_entries: list[SendEntry]  # all that start or end in it


def shared_selectors(nodes: Mapping[str, BindableNode]) -> set[int]:
    """Those of entries that select by source, go by index, or use a restricted group."""
    groups = restricted_groups(nodes)
    return {
        end.entry.selector
        for name, node in nodes.items()
        if groups or _has_extended_entries(node)
        for end in ends_of(name, node.live)
        if end.entry.ecs != CLASSIC_FIELDS or end.group in groups
    }


def restricted_groups(nodes: Mapping[str, BindableNode]) -> set[tuple[bytes, int]]:
    return {
        (domain.id, entry.group)
        for node in nodes.values()
        for entry in node.live.addresses
        if entry.restriction
        for domain in node.live.domains[entry.domain : entry.domain + 1]
        if domain
    }


def _has_extended_entries(node: BindableNode) -> bool:
    entries = (*node.live.nvs, *(alias.nv for alias in node.live.aliases if alias))
    return any(entry.ecs is not CLASSIC_FIELDS for entry in entries)


def _is_held(node: BindableNode, end: End) -> bool:
    table, index = end.slot
    return node.holds_alias(index) if table == "aliases" else index in node.held_nvs


def _place(end: End) -> Place:
    return end.nv[0], end.slot


class SharedEntries:
    """`problem` is the given one, with the address entries that have followed their nodes."""

    def __init__(self, problem: Problem, selectors: Collection[int]) -> None:
        self._selectors = selectors
        self._flows_from: dict[NvRef, list[Flow]] = defaultdict(list)
        self._peers: dict[NvRef, set[NvRef]] = defaultdict(set)
        self._authenticated: set[NvRef] = set()
        for flow in problem.flows:
            self._flows_from[flow.source].append(flow)
            self._peers[flow.source].update(flow.targets)
            for target in flow.targets:
                self._peers[target].add(flow.source)
            if flow.terms.authenticated:
                self._authenticated.update((flow.source, *flow.targets))
        nodes = {name: self._following(name, problem.nodes) for name in problem.nodes}
        self.problem = replace(problem, nodes=nodes)
        self.live_tables = LiveTables(self.problem)
        self._ends: dict[Place, End] = {}
        self._held: set[Place] = set()
        for name, node in nodes.items():
            self._add_ends(name, node)
        self._links = list(self._find_links())

    def standing(self, loose: Collection[NvRef] = ()) -> dict[Place, Standing]:
        """No entry of a `loose` NV stands."""
        left = {place for place, end in self._ends.items() if end.nv not in loose} - self._held
        while True:
            present = left | self._held
            links = [link for link in self._links if present.issuperset(link)]
            served = self._served([link for link in links if left.issuperset(link)])
            # An entry that serves nothing goes first, since it may be all that leaks.
            going = left - served.keys() or left.intersection(self._leaking(links, served))
            if not going:
                return {place: self._standing(place, served[place]) for place in sorted(left)}
            left -= going

    def _following(self, name: str, nodes: Mapping[str, BindableNode]) -> BindableNode:
        node = nodes[name]
        fixed = {*node.held_addresses, *range(node.interface.message_tags)}
        peers: dict[int, set[str]] = defaultdict(set)  # by address slot
        for end in ends_of(name, node.live):
            if end.entry.address is None or not (end.address and end.address.kind is NODE):
                continue
            if _is_held(node, end):
                fixed.add(end.entry.address)
            elif end.entry.selector in self._selectors:
                peers[end.entry.address].update(peer for peer, _ in self._peers[end.nv])
        if not peers:
            return node
        addresses = list(node.live.addresses)
        for slot in peers.keys() - fixed:
            addresses[slot] = _followed(node, addresses[slot], [nodes[n] for n in peers[slot]])
        return replace(node, live=node.live._replace(addresses=tuple(addresses)))

    def _add_ends(self, name: str, node: BindableNode) -> None:
        first_inputs: dict[int, NvRef] = {}  # by selector, of those that take every source
        for end in ends_of(name, node.live._replace(domains=node.domains)):
            if end.entry.selector not in self._selectors or end.nv[1] >= len(node.live.nvs):
                continue
            is_open = not end.entry.output and end.selection is Selection.ALWAYS
            is_hidden = is_open and first_inputs.setdefault(end.entry.selector, end.nv) != end.nv
            if _is_held(node, end):
                self._held.add(_place(end))
            elif is_hidden or not self._could_stand(node, end):
                continue
            self._ends[_place(end)] = end

    def _could_stand(self, node: BindableNode, end: End) -> bool:
        entry, reserved = end.entry, self.problem.reserved_selectors
        if entry.selector >= BOUND_SELECTORS or end.goes_by_index:
            return False
        if entry.output != node.interface.nvs[end.nv[1]].output:
            return False
        if any(own and entry.selector in reserved.get(own.id, ()) for own in node.domains):
            return False
        if needs_ecs(entry) and not node.is_locked:  # a replacement, which classic entries serve
            return False
        was = end._replace(tables=node.live).home
        if (was and was.id) != (end.home and end.home.id):
            return False
        return end.group is None or self._is_sound(
            Destination(GROUP, end.group[0], "", end.group[1])
        )

    def _is_sound(self, group: Destination) -> bool:
        """Whether a group can stay as it is: with all its members, and locking none of them."""
        if group in self.live_tables.pinned_groups:
            return True
        entries = self._entries_for(group)
        if any(needs_ecs(e, s) and not self.problem.nodes[n].is_locked for n, s, e in entries):
            return False
        listening = {n for n, _, e in entries if e.restriction is not Restriction.SEND_ONLY}
        most = min(len(listening) + 1, len({name for name, *_ in entries}))  # with one that sends
        is_complete = all(entry.size <= most for *_, entry in entries)
        return is_complete and not self.live_tables.is_reserved(group)

    def _entries_for(self, group: Destination) -> list[tuple[str, int, AddressEntry]]:
        return [
            (name, slot, self.problem.nodes[name].live.addresses[slot])
            for name in self.live_tables.groups.get(group, ())
            for slot, key in enumerate(self.live_tables.keys[name])
            if key and key.destination == group
        ]

    def _find_links(self) -> Iterator[tuple[Place, Place]]:
        """Each entry with one that takes its updates or polls."""
        holders: dict[tuple[int, bool], dict[str, list[End]]] = defaultdict(dict)
        for end in self._ends.values():
            holders[end.entry.selector, end.entry.output].setdefault(end.nv[0], []).append(end)
        for place, end in self._ends.items():
            listeners = holders[end.entry.selector, not end.entry.output]
            key = self.live_tables.key_of(place[0], end.entry)
            if key is None and not end.entry.turnaround:
                continue
            is_unicast = key and key.destination.kind is NODE
            for name in {key.destination.node, place[0]} if key and is_unicast else listeners:
                yield from ((place, _place(o)) for o in listeners.get(name, ()) if end.gets_to(o))

    def _served(self, links: Iterable[tuple[Place, Place]]) -> dict[Place, list[SendEntry]]:
        reached: dict[Place, list[Place]] = defaultdict(list)
        for sender, receiver in links:
            reached[sender].append(receiver)
        served: dict[Place, list[SendEntry]] = defaultdict(list)
        for sender, receivers in reached.items():
            nvs = {self._ends[place].nv for place in receivers}
            if send_entry := self._send_entry(self._ends[sender], nvs):
                targets = set(send_entry.targets)
                for place in (sender, *(p for p in receivers if self._ends[p].nv in targets)):
                    served[place].append(send_entry)
        return served

    def _send_entry(self, end: End, reached: set[NvRef]) -> SendEntry | None:
        """For the flow that the entry serves, and of several, the one whose service it has."""
        key = self.live_tables.key_of(end.nv[0], end.entry)
        flows = [f for f in self._flows_from[end.nv] if not reached.isdisjoint(f.targets)]
        for flow in sorted(flows, key=lambda flow: flow.terms.service is not end.entry.service):
            if key and self._suits(flow, end, key.destination):
                targets = tuple(target for target in flow.targets if target in reached)
                is_local = all(name == end.nv[0] for name, _ in targets)
                if is_local and key.destination.kind in (NODE, GROUP, BROADCAST):
                    continue  # it would go on sending to where nobody wants it
                return SendEntry(flow, key, targets, end.entry.selector, True)
        return None

    def _suits(self, flow: Flow, end: End, destination: Destination) -> bool:
        terms, own = flow.terms, end.address
        if own and terms.timers.for_sender(own.timers) != own.timers:
            return False
        if own is None or destination.kind not in (NODE, GROUP, BROADCAST):
            return True
        if destination.domain != terms.domain or not terms.allows(destination.kind):
            return False
        if destination.kind is not GROUP:
            return True
        members = {
            name: entry
            for name, _, entry in reversed(self._entries_for(destination))
            if entry.restriction is not Restriction.SEND_ONLY
        }
        if any(terms.timers.receive not in (None, e.timers.receive) for e in members.values()):
            return False
        numbers = [entry.member for entry in members.values() if not entry.restriction]
        is_counted = own.size >= len(numbers) == len(set(numbers)) and own.size > 0
        if destination not in self.live_tables.pinned_groups:
            is_counted &= own.size <= len({*members, end.nv[0]})
        return is_counted or not terms.is_answered

    def _leaking(
        self, links: Iterable[tuple[Place, Place]], served: Mapping[Place, list[SendEntry]]
    ) -> Iterator[Place]:
        """For each message that no flow wants so, the entry that is to give up its selector.

        That is the sender's, so that other bindings stay as they are. But where the message is
        meant for a neighbour of the receiver, it is the receiver that lacks a filter.
        """
        for link in links:
            sender, receiver = (self._ends[place] for place in link)
            flows = [f for f in self._flows_from[sender.nv] if receiver.nv in f.targets]
            is_on_its_terms = not flows or any(e.flow in flows for e in served.get(link[0], ()))
            if receiver.nv not in self._peers[sender.nv] or not is_on_its_terms:
                meant = {name for each in served.get(link[0], ()) for name, _ in each.targets}
                first, second = link[::-1] if receiver.nv[0] in meant else link
                yield second if first in self._held else first

    def _standing(self, place: Place, send_entries: list[SendEntry]) -> Standing:
        end = self._ends[place]
        entry, nv = end.entry, self.problem.nodes[place[0]].interface.nvs[end.nv[1]]
        if nv.authentication_configurable:
            entry = entry._replace(authenticated=end.nv in self._authenticated)
        for terms in (each.flow.terms for each in send_entries if each.flow.source == end.nv):
            if nv.output:
                entry = entry._replace(service=terms.service)
            if terms.priority is not None and nv.priority_configurable:
                entry = entry._replace(priority=terms.priority)
        return Standing(end.nv, entry, send_entries)


def _followed(node: BindableNode, entry: AddressEntry, peers: list[BindableNode]) -> AddressEntry:
    """The entry with the new address of the peer that it names, unless a peer is to be there."""
    home = node.domains[entry.domain] if entry.domain < len(node.domains) else None
    if home is None:
        return entry
    named = home.id, entry.subnet, entry.node
    moves = [
        (old[:3], new[:3])
        for peer in peers
        for old, new in zip(peer.live.domains, peer.domains, strict=True)
        if old and new and new.id == home.id
    ]
    followed = sorted(new for old, new in moves if old == named)
    if not followed or any(new == named for _, new in moves):
        return entry
    return entry._replace(subnet=followed[0][1], node=followed[0][2])
