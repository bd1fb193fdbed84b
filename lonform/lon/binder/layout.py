"""From selector sets to each node's tables, with live entries kept in their places."""

from collections.abc import Iterable, Sequence
from itertools import count
from typing import NamedTuple

from lonform.lon.binder.allocation import Allocation
from lonform.lon.binder.live_tables import NO_ENTRY
from lonform.lon.binder.problem import (
    BROADCAST,
    GROUP,
    AddressKey,
    Destination,
    Overrides,
    SendEntry,
    index_of_domain,
)
from lonform.lon.binder.selector_sets import SelectorSet
from lonform.lon.binder.selectors import number_groups
from lonform.lon.device.interface import NetworkVariable
from lonform.lon.wire.tables import (
    BOUND_SELECTORS,
    UNUSED_ADDRESS,
    AddressEntry,
    AddressKind,
    AliasEntry,
    NvEntry,
    Service,
    Tables,
    Timers,
    unbound_selector,
)


class Need(NamedTuple):
    """One entry that an NV must have."""

    selector: int
    sends: SendEntry | None
    send_entries: Sequence[SendEntry]  # all that start or end in it


class NodeLayout(NamedTuple):
    tables: Tables
    # The send entries that each slot serves, by table ("addresses", "nvs", "aliases") and index.
    serves: dict[tuple[str, int], Sequence[SendEntry]]


def lay_out(allocation: Allocation, selector_sets: Iterable[SelectorSet]) -> dict[str, NodeLayout]:
    needs: dict[str, dict[int, list[Need]]] = {name: {} for name in allocation.live_tables.nodes}
    for selector_set in selector_sets:
        assert selector_set.selector is not None
        arriving: dict[tuple[str, int], list[SendEntry]] = {}
        for send_entry in selector_set.send_entries:
            for target in send_entry.targets:
                arriving.setdefault(target, []).append(send_entry)
        for send_entry in selector_set.send_entries:
            node, index = send_entry.flow.source
            send_entries = [send_entry, *arriving.pop(send_entry.flow.source, ())]
            needs[node].setdefault(index, []).append(
                Need(selector_set.selector, send_entry, send_entries)
            )
        for (node, index), send_entries in arriving.items():
            needs[node].setdefault(index, []).append(
                Need(selector_set.selector, None, send_entries)
            )
    groups = _Groups(allocation)
    return {name: _Node(allocation, groups, name, needs[name]).lay_out() for name in needs}


class _Groups:
    """Each member's entry for each group that is ours to write."""

    def __init__(self, allocation: Allocation) -> None:
        self.allocation = allocation
        self.numbers = number_groups(allocation)
        self.send_entries: dict[Destination, list[SendEntry]] = {}
        self._overriding: dict[Destination, list[SendEntry]] = {}  # those that set timers
        self.sizes: dict[Destination, int] = {}
        self.member_numbers: dict[Destination, dict[str, int]] = {}
        self.usual_timers: dict[Destination, Timers] = {}
        for group, flows in allocation.flows_on.items():
            self.send_entries[group] = [
                r
                for flow in flows
                for r in allocation.send_entries[flow]
                if r.key.destination == group
            ]
            self._overriding[group] = [
                entry
                for entry in self.send_entries[group]
                if entry.flow.terms.timers != Overrides()
            ]
            self.sizes[group] = allocation.group_size(group)
            self.member_numbers[group] = self._number_members(group)

    def _number_members(self, group: Destination) -> dict[str, int]:
        live = self.allocation.live_tables.groups.get(group, {})
        members = sorted(self.allocation.members[group])
        if not self.sizes[group]:
            return {node: live[node].member if node in live else 0 for node in members}
        holders: dict[int, str] = {}
        for node in members:
            if node in live and live[node].member < 64:
                holders.setdefault(live[node].member, node)
        numbers = {node: number for number, node in holders.items()}
        free = (number for number in count() if number not in holders)
        return {node: numbers[node] if node in numbers else next(free) for node in members}

    def entry(self, node: str, key: AddressKey, domain: int, live: Timers | None) -> AddressEntry:
        group = key.destination
        timers = live or self._usual(group)
        for send_entry in self._overriding[group]:
            overrides = send_entry.flow.terms.timers
            if overrides.receive is not None:
                timers = timers._replace(receive=overrides.receive)
            if send_entry.flow.source[0] == node and send_entry.key == key:
                timers = overrides.for_sender(timers)
        return AddressEntry(
            GROUP,
            domain,
            group=self.numbers[group],
            size=self.sizes[group],
            member=self.member_numbers[group][node],
            timers=timers,
        )

    def _usual(self, group: Destination) -> Timers:
        """The timers of the group's slowest path, since every member answers every sender."""
        if group not in self.usual_timers:
            timers_for = self.allocation.live_tables.problem.timers
            members = list(self.allocation.members[group])
            paths = {(f.source[0], f.terms) for f in self.allocation.flows_on[group]}
            each = [
                terms.timers.outlasted(
                    timers_for(node, members, terms.service, terms.authenticated)
                )
                for node, terms in paths
            ]
            self.usual_timers[group] = Timers(*map(max, zip(*each, strict=True)))
        return self.usual_timers[group]


class _Node:
    def __init__(
        self, allocation: Allocation, groups: _Groups, name: str, needs: dict[int, list[Need]]
    ) -> None:
        self.allocation, self.live_tables, self.groups = allocation, allocation.live_tables, groups
        self.name, self.needs = name, needs
        self.node = self.live_tables.nodes[name]
        self.live = self.node.live
        self.serves: dict[tuple[str, int], Sequence[SendEntry]] = {}

    def lay_out(self) -> NodeLayout:
        primaries, aliases = self._place_needs()
        self.slots = self._place_addresses(primaries, aliases)
        nvs = [
            self._bound(nv, primaries[nv.index], live)
            if nv.index in primaries
            else self._unbound(nv, live)
            for nv, live in zip(self.node.interface.nvs, self.live.nvs, strict=True)
        ]
        self.serves |= {("nvs", index): need.send_entries for index, need in primaries.items()}
        tables = Tables(self.node.domains, self._addresses(), tuple(nvs), self._aliases(aliases))
        return NodeLayout(tables, self.serves)

    def _place_needs(self) -> tuple[dict[int, Need], dict[int, tuple[int, Need]]]:
        """Which need takes each NV's own entry, and which NV and need each alias."""
        live_aliases: dict[int, list[tuple[int, NvEntry]]] = {}
        for slot, alias in enumerate(self.live.aliases):
            if alias and slot not in self.node.held_aliases:
                live_aliases.setdefault(alias.primary, []).append((slot, alias.nv))
        primaries: dict[int, Need] = {}
        aliases: dict[int, tuple[int, Need]] = {}
        homeless: list[tuple[int, Need]] = []
        for index, needs in sorted(self.needs.items()):
            if len(needs) == 1 and index not in live_aliases:
                primaries[index] = needs[0]
                continue
            placed, left = self._match(
                needs, [(-1, self.live.nvs[index]), *live_aliases.get(index, [])]
            )
            is_primary_bound = self.live.nvs[index].selector < BOUND_SELECTORS
            if -1 not in placed and (left or is_primary_bound):
                placed[-1] = left.pop(0) if left else placed.pop(max(placed))
            if -1 in placed:
                primaries[index] = placed.pop(-1)
            aliases |= {slot: (index, need) for slot, need in placed.items()}
            homeless += [(index, need) for need in left]
        self._house(homeless, primaries, aliases)
        return primaries, aliases

    def _match(
        self, needs: list[Need], entries: list[tuple[int, NvEntry]]
    ) -> tuple[dict[int, Need], list[Need]]:
        """Pair needs with the live entries that have their selector, exact ones first."""
        placed: dict[int, Need] = {}
        left = needs
        for exactly in (True, False):
            unplaced = []
            for need in left:
                key = need.sends.key if need.sends else None
                for slot, entry in entries:
                    if slot in placed or entry.selector != need.selector:
                        continue
                    if not exactly or self.live_tables.key_of(self.name, entry) == key:
                        placed[slot] = need
                        break
                else:
                    unplaced.append(need)
            left = unplaced
        return placed, left

    def _house(
        self,
        homeless: list[tuple[int, Need]],
        primaries: dict[int, Need],
        aliases: dict[int, tuple[int, Need]],
    ) -> None:
        if not homeless:
            return
        free = [
            slot
            for slot in range(len(self.live.aliases))
            if slot not in aliases and not self.node.holds_alias(slot)
        ]
        # The budget counts on every NV using its own entry before an alias.
        for slot, (index, need) in list(aliases.items()):
            if len(free) < len(homeless) and index not in primaries:
                primaries[index] = need
                del aliases[slot]
                free.append(slot)
        free.sort(key=lambda slot: self.live.aliases[slot] is None)
        aliases |= dict(zip(free, homeless, strict=False))

    def _place_addresses(
        self, primaries: dict[int, Need], aliases: dict[int, tuple[int, Need]]
    ) -> dict[AddressKey, int]:
        wanted = self.allocation.addresses[self.name]
        slots = {key: s for s, key in enumerate(self.live_tables.keys[self.name]) if key in wanted}
        if len(slots) == len(wanted):
            return slots
        taken = {*slots.values(), *self.live_tables.held_slots[self.name]}
        free = [slot for slot in range(len(self.live.addresses)) if slot not in taken]
        # Reusing the slot that an entry points at already saves rewriting that entry.
        senders = [
            (need, alias.nv if (alias := self.live.aliases[s]) else None)
            for s, (_, need) in aliases.items()
        ]
        senders += [(need, self.live.nvs[index]) for index, need in primaries.items()]
        for need, live in senders:
            key = need.sends.key if need.sends else NO_ENTRY
            if key in wanted and key not in slots and live and live.address in free:
                slots[key] = free.pop(free.index(live.address))
        # Senders come first: a bare membership works from any slot of an extended table.
        ordered = dict.fromkeys([need.sends.key for need, _ in senders if need.sends] + [*wanted])
        unplaced = [key for key in ordered if key in wanted and key not in slots]
        return slots | dict(zip(unplaced, free, strict=False))

    def _addresses(self) -> tuple[AddressEntry, ...]:
        held = self.live_tables.held_slots[self.name]
        entries = [e if s in held else UNUSED_ADDRESS for s, e in enumerate(self.live.addresses)]
        senders: dict[AddressKey, list[SendEntry]] = {}
        for needs in self.needs.values():
            for need in needs:
                if need.sends:
                    senders.setdefault(need.sends.key, []).append(need.sends)
        for key, slot in self.slots.items():
            if slot not in held:
                entries[slot] = self._address(key, slot)
                send_entries = self.groups.send_entries.get(key.destination) or senders[key]
                self.serves["addresses", slot] = send_entries
        return tuple(entries)

    def _address(self, key: AddressKey, slot: int) -> AddressEntry:
        live = self.live.addresses[slot] if self.live_tables.keys[self.name][slot] == key else None
        kind, domain_id, node, number = key.destination
        if live and key.timers:
            return live
        if kind is AddressKind.TURNAROUND and key.timers:
            return AddressEntry(kind, timers=key.timers)
        domain = index_of_domain(domain_id, self.node.domains)
        if key.timers is None:
            return self.groups.entry(self.name, key, domain, live.timers if live else None)
        if kind is BROADCAST:
            return AddressEntry(kind, domain, number, timers=key.timers)
        theirs = self.live_tables.nodes[node].domains
        place = theirs[index_of_domain(domain_id, theirs)]
        assert place is not None
        return AddressEntry(kind, domain, place.subnet, place.node, timers=key.timers)

    def _aliases(self, placed: dict[int, tuple[int, Need]]) -> tuple[AliasEntry | None, ...]:
        is_held = self.node.holds_alias
        entries = [a if a and is_held(slot) else None for slot, a in enumerate(self.live.aliases)]
        for slot, (index, need) in placed.items():
            live = self.live.aliases[slot]
            basis = live.nv if live and live.primary == index else self.live.nvs[index]
            nv = self.node.interface.nvs[index]
            entries[slot] = AliasEntry(index, self._bound(nv, need, basis))
            self.serves["aliases", slot] = need.send_entries
        return tuple(entries)

    def _bound(self, nv: NetworkVariable, need: Need, live: NvEntry) -> NvEntry:
        service, priority, authenticated = _sound(nv, live)
        if nv.authentication_configurable:
            authenticated = False
            for each in self.needs[nv.index]:
                for served in each.send_entries:
                    authenticated |= served.flow.terms.authenticated
        send_entry = need.sends
        if send_entry is None:
            return NvEntry(need.selector, nv.output, None, service, False, authenticated, priority)
        terms = send_entry.flow.terms
        if nv.output:
            service = terms.service
        if terms.priority is not None and nv.priority_configurable:
            priority = terms.priority
        slot = self.slots.get(send_entry.key)
        return NvEntry(
            need.selector, nv.output, slot, service, send_entry.is_local, authenticated, priority
        )

    def _unbound(self, nv: NetworkVariable, live: NvEntry) -> NvEntry:
        return live if nv.index in self.node.held_nvs else unbound(nv, live)


def _sound(nv: NetworkVariable, live: NvEntry) -> tuple[Service, bool, bool]:
    """Service, priority and authentication as read, unless a torn write has set their bits."""
    if (nv.output and live.service is Service.REQUEST) or live.output != nv.output:
        return nv.service, nv.priority, nv.authenticated
    return live.service, live.priority, live.authenticated


def unbound(nv: NetworkVariable, live: NvEntry) -> NvEntry:
    """The entry of an NV without a binding. One that loses it gets back its maker's settings."""
    selector = unbound_selector(nv.index)
    if live[:3] == (selector, nv.output, None) and not live.turnaround:
        return live
    service, priority, authenticated = _sound(nv, live)
    return NvEntry(
        selector,
        nv.output,
        None,
        nv.service if nv.service_configurable and nv.output else service,
        False,
        nv.authenticated if nv.authentication_configurable else authenticated,
        nv.priority if nv.priority_configurable else priority,
    )
