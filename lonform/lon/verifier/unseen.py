"""The devices that show only in the tables of their peers.

    What a read node has                            What is presumed
    an entry that sends to an address of nobody's   a receiver at that address
    a group whose size exceeds its known members    a member that hears what is sent there
    a group with a remembered, unconnected member   the same
    a broadcast that no known input hears           a receiver in that subnet
    an input whose selector no known output has     a sender, by such a group or else by unicast
    a short group to which no known NV sends        a sender to the inputs that its members share
    an input that selects a source of nobody's      a sender there

The two halves of a broken connection look the same, as after damage or an interrupted apply. So
nothing is presumed where a known NV has the selector and the connection to it is missing. Where
sources tell connections apart, an equal selector means little, and only an unconnected NV counts.

Each presumed device has one NV, and is named after its place and selector, so that two reads
presume the same one.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cached_property

from lonform.lon.device.interface import Interface
from lonform.lon.state.image import NetworkImage, bound_entries, groups_of
from lonform.lon.state.observed import GroupAddress
from lonform.lon.verifier.faults import group_sizes
from lonform.lon.verifier.site import Node, Presence, SiteState
from lonform.lon.verifier.source_selection import Filter, filter_of, remote_index
from lonform.lon.verifier.tables import Destination, Network, NvRef, Pair, destination_of
from lonform.lon.wire.tables import (
    BOUND_SELECTORS,
    CLASSIC_FIELDS,
    AddressEntry,
    AddressKind,
    DomainEntry,
    NodeState,
    NvEntry,
    Tables,
)

# Whether the goal knows of another cause for an NV's entry: by its selector, and where it sends.
Explanation = Callable[[NvRef, int, Destination | None], bool]

_LARGEST_COUNT = 64
_NO_INTERFACE = Interface(bytes(8))
_NO_NV = NvEntry(0x3FFF, True)


def vacancies(tables: Mapping[str, Tables]) -> dict[GroupAddress, int]:
    """How many members each group lacks, where all that it has agree that it lacks some."""
    members: dict[GroupAddress, list[AddressEntry]] = defaultdict(list)
    for each in tables.values():
        for group, entry in groups_of(each).items():
            members[group].append(entry)
    return {
        group: min(said) - known
        for group, entries in members.items()
        for said, known in [([entry.size for entry in entries], group_sizes(entries)[-1])]
        if known < min(said) and max(said) <= _LARGEST_COUNT
    }


class Unseen:
    """`network` and `pairs` are those of the known devices. `kept` NVs are always believed."""

    def __init__(
        self,
        state: SiteState,
        network: Network,
        pairs: Collection[Pair],
        kept: Collection[NvRef],
        is_explained: Explanation,
    ) -> None:
        self._is_explained = is_explained
        self._state, self._network, self._pairs = state, network, pairs
        predecessors = defaultdict(list)
        for old, heir in state.heirs.items():
            predecessors[heir].append(old)
        self._kept = {*kept, *((old, index) for name, index in kept for old in predecessors[name])}
        self._known = {
            name: node.image.tables
            for name, node in state.nodes.items()
            if name not in state.second_hand
            and (node.presence is not Presence.REPLACED or name in state.heirs)
        }
        # A replacement that is in service has taken the place of its predecessor.
        # A node that is reloaded is its own.
        counted = {
            name: tables
            for name, tables in self._known.items()
            if state.heirs.get(name, name) == name
            or not groups_of(state.nodes[state.heirs[name]].image.tables)
        }
        self.vacancies = vacancies(counted)
        self.devices: dict[str, Node] = {}
        self._connected = {end for pair in pairs for end in pair}
        self._addresses = {address for address, _ in state.holders()} - state.other_addresses.keys()
        self._addresses.update(a for name in state.heirs for a in state.nodes[name].addresses)
        silent = sorted(
            n for n, node in state.nodes.items() if node.presence is Presence.REMEMBERED
        )
        self._remembered: dict[object, str] = {
            a: name for name in silent for a in state.nodes[name].addresses
        }
        self._reached = {(a, b[0]) for p in pairs for a, b in (p, p[::-1])} if silent else set()
        for name, tables in self._known.items():
            node = state.nodes[name]
            if node.presence is Presence.READ and node.image.is_configured:
                for _, _, index, entry in bound_entries(tables):
                    is_bound = entry.selector < BOUND_SELECTORS or entry.ecs != CLASSIC_FIELDS
                    if is_bound and index < len(tables.nvs):
                        self._look_at((name, index), entry, tables)

    def _look_at(self, nv: NvRef, entry: NvEntry, tables: Tables) -> None:
        if not entry.output and (its_filter := filter_of(tables, entry)):
            self._look_at_source(nv, entry, tables, its_filter)
        elif entry.ecs.filter_only:
            if not entry.output:
                self._look_at(nv, entry._replace(address=None, ecs=CLASSIC_FIELDS), tables)
        elif entry.address is not None and entry.address < len(tables.addresses):
            destination = destination_of(tables, tables.addresses[entry.address])
            if (
                destination
                and self._leads_out(nv, destination)
                and not (
                    self._is_broken(nv, entry)
                    or self._is_explained(nv, entry.selector, destination)
                )
            ):
                self._presume(destination, entry, sends=False, index=remote_index(tables, entry))
        elif not entry.turnaround and self._is_orphan(nv, entry):
            for destination in self._ways_in(nv, entry, tables):
                self._presume_sender(nv, entry, destination)
        elif self.vacancies and not entry.output:
            for group in groups_of(tables):
                if entry.selector in self._selectors_fed_by_nobody.get(group, ()):
                    self._presume_sender(nv, entry, (AddressKind.GROUP, *group, 0))

    def _look_at_source(self, nv: NvRef, entry: NvEntry, tables: Tables, taken: Filter) -> None:
        source = destination_of(tables, taken.source)
        if source is None or self._is_broken(nv, entry) or self._is_refusing(nv, entry):
            return
        is_fed = nv in self._connected
        if (is_fed or source[0] is AddressKind.NODE) and not self._leads_out(nv, source):
            return
        if self._is_explained(nv, entry.selector, source):
            return
        own = tables.domains[taken.source.domain]
        assert own is not None
        if source[0] is AddressKind.GROUP:
            self._presume(source, entry, sends=True)
        else:
            self._presume((AddressKind.NODE, *own[:3]), entry, sends=True, at=source[2:])

    def _is_refusing(self, nv: NvRef, entry: NvEntry) -> bool:
        """Whether it turns away a read output that its node takes nowhere, as after a move."""
        holders = self._holders
        neighbours = [other for other in holders[entry.selector, False] if other[0] == nv[0]]
        return nv not in self._kept and any(
            self._state.nodes[output[0]].presence is Presence.READ
            and not any((output, other) in self._pairs for other in neighbours)
            and self._network.refusal((output, nv))
            for output in holders[entry.selector, True]
        )

    def _presume_sender(self, nv: NvRef, entry: NvEntry, destination: Destination) -> None:
        """No other explanation counts where a stranger has answered in the group."""
        has_answered = (
            destination[0] is AddressKind.GROUP and destination[1:3] in self._state.other_groups
        )
        if has_answered or not self._is_explained(nv, entry.selector, None):
            self._presume(destination, entry, sends=True)

    def _leads_out(self, nv: NvRef, destination: Destination) -> bool:
        kind, domain, first, second = destination
        if kind is AddressKind.NODE:
            if name := self._remembered.get((domain, first, second)):  # it may have changed since
                return (nv, name) not in self._reached
            return (domain, first, second) not in self._addresses
        if kind is AddressKind.GROUP:
            short = self.vacancies, self._state.other_groups, self._groups_with_idle_members
            return any((domain, first) in groups for groups in short)
        return nv not in self._connected

    def _is_broken(self, nv: NvRef, entry: NvEntry) -> bool:
        """Whether an NV that was read waits for this selector, and is not reached."""
        return nv not in self._kept and any(
            ((nv, other) if entry.output else (other, nv)) not in self._pairs
            for other in self._holders[entry.selector, not entry.output]
            if other[0] != nv[0] and self._state.nodes[other[0]].presence is Presence.READ
            if not (entry.selector in self._shared and other in self._connected)
        )

    def _is_orphan(self, nv: NvRef, entry: NvEntry) -> bool:
        if nv in self._kept:
            return nv not in self._connected
        # What is remembered of a silent node may be out of date, and then explains nothing.
        has_peer = any(
            name not in self._state.silent or nv in self._connected
            for name, index in self._holders[entry.selector, not entry.output]
            if entry.selector not in self._shared
            or nv in self._connected
            or (name, index) not in self._connected
        )
        return not (has_peer or entry.output or nv[0] in self._deaf)

    @cached_property
    def _holders(self) -> dict[tuple[int, bool], list[NvRef]]:
        """The known NVs that have each selector, by direction."""
        holders: dict[tuple[int, bool], list[NvRef]] = defaultdict(list)
        for name, tables in self._known.items():
            for _, _, index, entry in bound_entries(tables):
                holders[entry.selector, entry.output].append((name, index))
        return holders

    @cached_property
    def _shared(self) -> set[int]:
        """The selectors that some entry takes only from one source."""
        return {
            entry.selector
            for name, tables in self._known.items()
            if self._state.nodes[name].image.ecs_locked
            for *_, entry in bound_entries(tables)
            if filter_of(tables, entry)
        }

    @cached_property
    def _groups_with_idle_members(self) -> set[GroupAddress]:
        """Those in which a remembered device has no connection, so it may have changed since."""
        nodes = self._state.nodes
        names = set(self._remembered.values())
        in_use = {
            (name, carrier.destination[1:3])
            for pair in (self._pairs if names else ())
            for name, _ in pair
            if name in names
            for carrier in self._network.carriers(pair)
            if carrier.destination[0] is AddressKind.GROUP
        }
        memberships = {(n, group) for n in names for group in groups_of(nodes[n].image.tables)}
        return {group for _, group in memberships - in_use}

    @cached_property
    def _selectors_fed_by_nobody(self) -> dict[GroupAddress, set[int]]:
        """For each short group to which no known NV sends, the selectors that all in it hear."""
        heard: dict[GroupAddress, set[int]] = {}
        for tables in self._known.values():
            entries = [entry for *_, entry in bound_entries(tables)]
            inputs = {entry.selector for entry in entries if not entry.output}
            for group, own in groups_of(tables).items():
                slot = tables.addresses.index(own)
                sends = any(e.address == slot and not e.ecs.filter_only for e in entries)
                if group in self.vacancies:
                    heard[group] = set() if sends else heard.get(group, inputs) & inputs
        return heard

    @cached_property
    def _deaf(self) -> set[str]:
        return self._network.deaf_nodes()

    def _ways_in(self, nv: NvRef, entry: NvEntry, tables: Tables) -> Iterator[Destination]:
        groups = [group for group in groups_of(tables) if group in self.vacancies]
        yield from ((AddressKind.GROUP, domain, number, 0) for domain, number in groups)
        is_by_group = bool(groups)
        if nv in self._kept:  # a group that is short for another reason must not hide a unicast
            is_by_group = any(
                entry.selector in self._selectors_fed_by_nobody[group]
                and group not in self._state.quiet_groups
                for group in groups
            )
        for own in () if is_by_group else filter(None, tables.domains):
            yield AddressKind.NODE, own.id, own.subnet, own.node

    def _presume(
        self,
        destination: Destination,
        peer: NvEntry,
        *,
        sends: bool,
        at: tuple[int, int] = (0, 0),
        index: int | None = None,
    ) -> None:
        """A device that sends to the destination from `at`, or one that listens there.

        `index` is that of its NV, if the peer names it so.
        """
        kind, domain, first, second = destination
        assert isinstance(domain, bytes)
        is_group = kind is AddressKind.GROUP
        place = DomainEntry(domain, *(at if sends or is_group else (first, second)))
        address = (
            AddressEntry(kind, group=first) if is_group else AddressEntry(kind, 0, first, second)
        )
        nv = NvEntry(peer.selector, not peer.output, 0 if sends else None)
        nvs = (nv._replace(authenticated=peer.authenticated),)
        tables = Tables((place,), (address,), (_NO_NV,) * (index or 0) + nvs, ())
        image = NetworkImage(tables, NodeState.CONFIGURED, True, b"", False, 0, 0)
        name = f"?{kind.name} {domain.hex()}/{first}/{second} {peer.selector} {nv.output} {sends}"
        name += f" {at} {index}" if any(at) or index else ""
        self.devices[name] = Node(b"", Presence.PRESUMED, _NO_INTERFACE, image)
