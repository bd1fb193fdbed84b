"""Puts the declared message tags into the address tables, before the NVs are bound.

A tag has one slot and no selector, so there is nothing to search. To the rest of the binder the
result looks live and held: NVs make do with the other slots, and none newly joins a tag's group.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from lonform.lon.binder.problem import (
    GROUP,
    NODE,
    BindableNode,
    DoesNotFit,
    Problem,
    SendEntry,
    Shortage,
    Table,
    TagFlow,
    index_of_domain,
)
from lonform.lon.binder.tag_groups import (
    Group,
    GroupChoice,
    LiveGroup,
    Place,
    group_of,
    live_groups,
)
from lonform.lon.wire.tables import (
    NO_ADDRESS,
    UNUSED_ADDRESS,
    AddressEntry,
    NvEntry,
    Restriction,
    Timers,
)


class OtherTags(NamedTuple):
    """What the tags of nodes outside the problem depend on."""

    groups: Collection[Group] = frozenset()  # they send to these
    receivers: Collection[str] = frozenset()  # they are to reach these nodes, by whatever group


class TagEntries:
    """`problem` is what is left for the NVs. Raises DoesNotFit."""

    def __init__(self, problem: Problem, flows: Sequence[TagFlow], others: OtherTags) -> None:
        self._given, self._nodes = problem, problem.nodes
        self._live = live_groups(problem, flows, others.groups)
        self._new: dict[Place, AddressEntry] = {}
        self._held: set[Place] = {
            place
            for live in self._live.values()
            for place in live.entries
            if live.has_other_tags or (place[0] in others.receivers and not live.is_complete)
        }
        self.serves: dict[Place, list[SendEntry]] = {}
        self._too_small: dict[str, list[TagFlow]] = {}  # a flow for each entry that is lacking
        by_group = [flow for flow in flows if flow.targets and not self._place_unicast(flow)]
        self._new |= {flow.place: UNUSED_ADDRESS for flow in flows if not flow.targets}
        groups = GroupChoice(problem, self._live, by_group).flows_on
        self._clear_unused(flows, groups)
        self._new |= {flow.place: UNUSED_ADDRESS for flow in by_group}
        self._held |= {place for g in groups.keys() & self._live for place in self._live[g].entries}
        for group, sharing in groups.items():
            self._place_group(group, sharing)
        if self._too_small:
            raise DoesNotFit([self._shortage(name) for name in sorted(self._too_small)])
        for flow in flows:
            self._stay_in_others_group(flow)
        self.problem = replace(problem, nodes={**self._nodes, **self._changed_nodes()})

    def _entry(self, place: Place) -> AddressEntry:
        return self._new.get(place, self._nodes[place[0]].live.addresses[place[1]])

    def _place_unicast(self, flow: TagFlow) -> bool:
        """False if it needs a group. It stays in a live group of two, if it may."""
        name, terms = flow.source[0], flow.terms
        node, old = self._nodes[name], self._entry(flow.place)
        live = self._live.get(group_of(node, old) or (b"", -1))
        is_pair = live and live.members == flow.members and live.least_size <= 2
        if len(flow.targets) > 1 or not terms.allows(NODE) or (is_pair and terms.allows(GROUP)):
            return False
        receiver = flow.targets[0][0]
        theirs = self._nodes[receiver].domains
        home = theirs[index_of_domain(terms.domain, theirs)]
        assert home is not None
        domain = index_of_domain(terms.domain, node.domains)
        new = AddressEntry(NODE, domain, home.subnet, home.node)
        if old[:4] == new[:4]:
            new = old._replace(timers=terms.timers.for_sender(old.timers))
        else:
            usual = self._given.timers(name, [receiver], terms.service, False)
            timers = _slower(usual, old.timers) if old.kind is NODE else usual
            new = new._replace(timers=terms.timers.for_sender(timers)._replace(receive=0))
        self._new[flow.place] = new
        self.serves[flow.place] = [flow.send_entry(new.timers, is_live=new == old)]
        return True

    def _clear_unused(self, flows: Sequence[TagFlow], groups: Collection[Group]) -> None:
        """Ends the groups that only these tags have used, and that they leave."""
        for flow in flows:
            node = self._nodes[flow.source[0]]
            group = group_of(node, node.live.addresses[flow.slot])
            if group and group not in groups and self._live[group].is_ours_alone:
                live = self._live[group]
                for place in live.entries if live.is_complete else ():
                    self._new.setdefault(place, UNUSED_ADDRESS)

    def _place_group(self, group: Group, flows: list[TagFlow]) -> None:
        live, members = self._live.get(group, LiveGroup()), flows[0].members
        size = live.size_for(members, is_counted=any(flow.is_counted for flow in flows))
        numbers, usual = live.member_numbers(members, size), self._usual_timers(flows)
        senders = {flow.place: flow for flow in flows}
        receivers = {name for flow in flows for name, _ in flow.targets}
        is_spreading = any(_changes_subnet(self._nodes[name]) for name in members)
        send_entries = [flow.send_entry() for flow in flows]
        for place in self._places(live, flows):
            name = place[0]
            domain = index_of_domain(group[0], self._nodes[name].domains)
            entry = live.entries.get(place) or AddressEntry(GROUP, domain, group=group[1])
            timers = entry.timers
            is_reshaped = entry.size != size or place not in live.entries or is_spreading
            if is_reshaped and place not in live.fixed:  # a member may be further off now
                timers = _slower(timers, usual)
            if (receive := flows[0].terms.timers.receive) is not None:
                timers = timers._replace(receive=receive)
            if place in senders:
                timers = senders[place].terms.timers.for_sender(timers)
            member = numbers[name] if size else entry.member
            if entry.restriction is Restriction.SEND_ONLY and name in receivers:
                entry = entry._replace(restriction=Restriction.NONE)
            self._new[place] = entry._replace(size=size, member=member, timers=timers)
            self._held.add(place)
            self.serves[place] = send_entries

    def _places(self, live: LiveGroup, flows: list[TagFlow]) -> list[Place]:
        """Where the group's entries go. Those of members that leave it are cleared."""
        members, places = flows[0].members, [flow.place for flow in flows]
        for place in live.entries:
            if place in self._new:  # a declared tag's, which has its own say
                continue
            if place[0] in members:
                places.append(place)
            else:
                self._new[place] = UNUSED_ADDRESS
                self._held.discard(place)
        for name in sorted(members - {name for name, _ in places}):
            if spare := self._spare_slots(name):
                places.append((name, spare[0]))
            else:
                self._too_small.setdefault(name, []).append(flows[0])
        return places

    def _usual_timers(self, flows: list[TagFlow]) -> Timers:
        """Those of the group's slowest path, since every member answers every sender."""
        members = sorted(flows[0].members)
        each = (
            flow.terms.timers.outlasted(
                self._given.timers(flow.source[0], members, flow.terms.service, False)
            )
            for flow in flows
        )
        return _slower(*each)

    def _spare_slots(self, name: str) -> list[int]:
        """The unused ones, and then those whose NVs can be bound in another way."""
        node = self._nodes[name]
        taken = {NO_ADDRESS, *node.held_addresses, *(e.address for e in _held_entries(node))}
        slots = range(node.interface.message_tags, len(node.live.addresses))
        kinds = {
            slot: self._entry((name, slot)).kind
            for slot in slots
            if slot not in taken and (name, slot) not in self._held
        }
        return sorted(kinds, key=lambda slot: (bool(kinds[slot]), kinds[slot] is GROUP))

    def _stay_in_others_group(self, flow: TagFlow) -> None:
        """Another's tag may reach this node through the entry that this tag gives up."""
        name = flow.source[0]
        node = self._nodes[name]
        old = node.live.addresses[flow.slot]
        group = group_of(node, old)
        if group is None or not self._live[group].has_other_tags:
            return
        slots = range(len(node.live.addresses))
        is_member = any(group_of(node, self._entry((name, slot))) == group for slot in slots)
        spare = [slot for slot in self._spare_slots(name) if not self._entry((name, slot)).kind]
        if spare and not is_member:
            self._new[name, spare[0]] = old
            self._held.add((name, spare[0]))

    def _shortage(self, name: str) -> Shortage:
        node = self._nodes[name]
        size, lacking = len(node.live.addresses), self._too_small[name]
        served = [
            entry for place, each in self.serves.items() if place[0] == name for entry in each
        ]
        entries = served + [flow.send_entry() for flow in lacking]
        return Shortage(Table("addresses", name), size + len(lacking), size, size, entries)

    def _changed_nodes(self) -> dict[str, BindableNode]:
        held: dict[str, set[int]] = {name: set() for name, _ in (*self._new, *self._held)}
        for name, slot in self._held:
            held[name].add(slot)
        return {name: self._changed(name, slots) for name, slots in held.items()}

    def _changed(self, name: str, held: set[int]) -> BindableNode:
        """An NV follows an entry to a node's new address, but not into a tag's group."""
        node = self._nodes[name]
        addresses = tuple(self._entry((name, slot)) for slot in range(len(node.live.addresses)))
        regrouped = {
            slot
            for slot, (old, new) in enumerate(zip(node.live.addresses, addresses, strict=True))
            if new.kind is GROUP and group_of(node, old) != group_of(node, new)
        }

        def detached(entry: NvEntry, is_held: bool) -> NvEntry:
            stays = is_held or entry.address not in regrouped
            return entry if stays else entry._replace(address=None)

        nvs = tuple(detached(e, index in node.held_nvs) for index, e in enumerate(node.live.nvs))
        aliases = tuple(
            alias and alias._replace(nv=detached(alias.nv, node.holds_alias(slot)))
            for slot, alias in enumerate(node.live.aliases)
        )
        live = node.live._replace(addresses=addresses, nvs=nvs, aliases=aliases)
        return replace(node, live=live, held_addresses=held.union(node.held_addresses))


def _changes_subnet(node: BindableNode) -> bool:
    pairs = zip(node.live.domains, node.domains, strict=False)
    return any(old and new and old.subnet != new.subnet for old, new in pairs)


def _held_entries(node: BindableNode) -> list[NvEntry]:
    nvs = [entry for index, entry in enumerate(node.live.nvs) if index in node.held_nvs]
    return nvs + [a.nv for slot, a in enumerate(node.live.aliases) if a and node.holds_alias(slot)]


def _slower(*timers: Timers) -> Timers:
    return Timers(*map(max, zip(*timers, strict=True)))
