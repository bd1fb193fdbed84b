"""What the live tables offer the binder, and which parts of them it must not touch."""

from collections import defaultdict
from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

from lonform.lon.binder.problem import (
    BROADCAST,
    GROUP,
    NODE,
    TURNAROUND,
    AddressKey,
    BindableNode,
    Destination,
    Flow,
    NvRef,
    Problem,
    SendEntry,
    Terms,
)
from lonform.lon.wire.tables import (
    BOUND_SELECTORS,
    NO_ADDRESS,
    AddressEntry,
    AddressKind,
    NvEntry,
    Restriction,
    Service,
)

# A turnaround that works without an address entry needs none.
NO_ENTRY = AddressKey(Destination(AddressKind.UNUSED))


class Held(NamedTuple):
    """An entry that stays, so that its selector must be avoided wherever it could be met."""

    nv: NvRef
    entry: NvEntry
    key: AddressKey | None


class LiveTables:
    """The live entries of all nodes, indexed by NV, by address slot and by group."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.nodes = problem.nodes
        self.subnets = {
            name: {entry.id: entry.subnet for entry in node.domains if entry}
            for name, node in self.nodes.items()
        }
        self._node_at = {
            entry[:3]: name for name, node in self.nodes.items() for entry in node.domains if entry
        }
        self.entries: dict[NvRef, list[NvEntry]] = {}  # the bound ones, primary first
        self.keys: dict[str, list[AddressKey | None]] = {}  # by slot
        self.groups: dict[Destination, dict[str, AddressEntry]] = defaultdict(dict)
        self.held_slots: dict[str, set[int]] = {}
        self.held: list[Held] = []
        for name, node in self.nodes.items():
            self.keys[name] = list(self._read_addresses(name, node))
            self._read_entries(name, node)
        self.groups = dict(self.groups)
        self.pinned_groups = self._pin_groups()

    def without_history(self) -> "LiveTables":
        """The same nodes with nothing in their tables but what must stay."""
        blank = copy(self)
        blank.entries = {}
        blank.groups = {group: self.groups[group] for group in self.pinned_groups}
        blank.keys = {
            name: [key if slot in self.held_slots[name] else None for slot, key in enumerate(keys)]
            for name, keys in self.keys.items()
        }
        return blank

    def selectors(self, nv: NvRef) -> list[int]:
        return [entry.selector for entry in self.entries.get(nv, ())]

    def key_of(self, node: str, entry: NvEntry) -> AddressKey | None:
        keys = self.keys[node]
        if entry.address is None:
            return NO_ENTRY if entry.turnaround else None
        return keys[entry.address] if entry.address < len(keys) else None

    def covers(self, destination: Destination, node: str) -> bool:
        """Whether the live address reaches another node, once that is at its new address."""
        if destination.kind is NODE:
            return destination.node == node
        if destination.kind is GROUP:
            return node in self.groups.get(destination, ())
        if destination.kind is BROADCAST:
            subnet = self.subnets[node].get(destination.domain)
            return subnet is not None and destination.number in (0, subnet)
        return False

    def is_reserved(self, group: Destination) -> bool:
        return group.number in self.problem.reserved_groups.get(group.domain, ())

    def _read_addresses(self, name: str, node: BindableNode) -> Iterator[AddressKey | None]:
        seen = set()
        for slot, entry in enumerate(node.live.addresses):
            destination = self._destination(node, entry) if entry.kind else None
            if destination is None:
                yield None
                continue
            is_group = entry.kind is GROUP
            key = AddressKey(destination, None if is_group else entry.timers)
            is_foreign = slot < node.interface.message_tags or slot in node.held_addresses
            if key in seen or (is_foreign and not is_group):
                key = key._replace(slot=slot)
            elif is_group:
                self.groups[destination][name] = entry
            seen.add(key)
            yield key

    def _destination(self, node: BindableNode, entry: AddressEntry) -> Destination | None:
        domain = node.domains[entry.domain] if entry.domain < len(node.domains) else None
        if domain and entry.kind is NODE:
            name = self._node_at.get((domain.id, entry.subnet, entry.node), "")
            return Destination(entry.kind, domain.id, name)
        if entry.kind is AddressKind.TURNAROUND:
            return TURNAROUND
        if domain is None or entry.kind is AddressKind.INVALID:
            return None
        if entry.kind is not GROUP:
            return Destination(entry.kind, domain.id, "", entry.subnet)
        # A group moves to another domain with its node, unless its number is taken there.
        was = node.live.domains[entry.domain]
        if was and was.id != domain.id and (domain.id, entry.group) in self.problem.unseen.groups:
            return None
        return Destination(entry.kind, domain.id, "", entry.group)

    def _read_entries(self, name: str, node: BindableNode) -> None:
        size = len(node.live.addresses)
        # Classic commands cannot tell entry 15 from "none".
        slots = {*range(node.interface.message_tags), *node.held_addresses, NO_ADDRESS}
        nvs = node.live.nvs
        entries = [(index, entry, index in node.held_nvs) for index, entry in enumerate(nvs)]
        entries += [
            (*alias, node.holds_alias(slot))
            for slot, alias in enumerate(node.live.aliases)
            if alias and alias.primary < len(nvs)
        ]
        first_inputs: dict[int, int] = {}  # by selector
        for index, entry, is_held in entries:
            # Keeping a hidden input's selector would give it updates that it does not get now.
            is_hidden = not entry.output and first_inputs.setdefault(entry.selector, index) != index
            if is_held:
                self.held.append(Held((name, index), entry, self.key_of(name, entry)))
                if entry.address is not None:
                    slots.add(entry.address)
            elif entry.selector < BOUND_SELECTORS and not is_hidden:
                self.entries.setdefault((name, index), []).append(entry)
        self.held_slots[name] = {slot for slot in slots if slot < size}

    def _pin_groups(self) -> set[Destination]:
        """Find the groups that something held may depend on, and hold every member's entry."""
        pinned = {
            key.destination
            for name, slots in self.held_slots.items()
            for slot in slots
            if (key := self.keys[name][slot]) and key.destination.kind is GROUP
        }
        # Nothing says which group feeds a held NV: it may be any that has members we cannot see.
        listeners = {
            held.nv[0]
            for held in self.held
            if held.entry.selector < BOUND_SELECTORS
            and (held.entry.address is None or not held.entry.output)
        }
        for group, members in self.groups.items():
            counted = sum(e.restriction is not Restriction.SEND_ONLY for e in members.values())
            is_closed = any(0 < entry.size <= counted for entry in members.values())
            is_quiet = (group.domain, group.number) in self.problem.unseen.quiet_groups
            if not (is_closed or is_quiet) and not listeners.isdisjoint(members):
                pinned.add(group)
        for group in pinned:
            for name in self.groups[group]:
                self.held_slots[name].update(
                    slot
                    for slot, key in enumerate(self.keys[name])
                    if key and key.destination == group
                )
        return pinned

    def live_send_entries(self, flow: Flow, taken: set[int]) -> list[SendEntry]:
        """The flow's live send entries that can stay, each with the targets that it serves now.

        `taken` holds the positions of entries that another flow of the same NV has claimed.
        """
        send_entries = []
        sender = flow.source[0]
        for position, entry in enumerate(self.entries.get(flow.source, ())):
            key = self.key_of(sender, entry)
            if key is None or position in taken or not self._suits(flow, entry, key):
                continue
            served: dict[str, NvRef] = {}
            for target in flow.targets:
                node = target[0]
                reached = entry.turnaround if node == sender else self.covers(key.destination, node)
                if reached and entry.selector in self.selectors(target):
                    served.setdefault(node, target)
            if served:
                taken.add(position)
            send_entries.append(SendEntry(flow, key, tuple(served.values()), entry.selector, True))
        return send_entries

    def _suits(self, flow: Flow, entry: NvEntry, key: AddressKey) -> bool:
        terms, destination = flow.terms, key.destination
        if entry.selector in self.problem.reserved_selectors.get(terms.domain, ()):
            return False
        if key.timers and terms.timers.for_sender(key.timers) != key.timers:
            return False
        if destination.kind not in (NODE, GROUP, BROADCAST):
            return True
        if destination.domain != terms.domain or not terms.allows(destination.kind):
            return False
        if destination.kind is not GROUP:
            return True
        assert entry.address is not None
        own = self.nodes[flow.source[0]].live.addresses[entry.address]
        return self._group_suits(terms, destination, own)

    def _group_suits(self, terms: Terms, group: Destination, own: AddressEntry) -> bool:
        members = self.groups[group]
        if self.is_reserved(group) or terms.timers.for_sender(own.timers) != own.timers:
            return False
        if terms.service in (Service.ACKNOWLEDGED, Service.REQUEST):
            cannot_count = len(members) > 64 or (group in self.pinned_groups and not own.size)
            if cannot_count:
                return False
        wanted = terms.timers.receive
        return wanted is None or all(e.timers.receive == wanted for e in members.values())
