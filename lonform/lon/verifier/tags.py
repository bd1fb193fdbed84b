"""Whom each message tag reaches. Tag n is address entry n: it has no selector.

So it reaches whoever has the address, or an entry for the group, and a receiver that moves is lost
to it although the sender's tables have not changed.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

from lonform.lon.device.interface import Interface
from lonform.lon.device.message_tags import MSG_IN, tag_end, tag_number
from lonform.lon.state.image import NetworkImage
from lonform.lon.state.observed import GroupAddress
from lonform.lon.verifier.site import Node, Presence, SiteState
from lonform.lon.verifier.tables import (
    Carrier,
    Destination,
    Network,
    NvRef,
    Pair,
    accepted_by,
    destination_of,
)
from lonform.lon.wire.tables import (
    AddressEntry,
    AddressKind,
    DomainEntry,
    NodeState,
    NvEntry,
    Service,
    Tables,
)

NO_SELECTOR = 0x4000  # selectors have 14 bits
_PRESUMED = "?TAG"


def is_tag_pair(pair: Pair) -> bool:
    return pair[1][1] == MSG_IN


def tag_destinations(tables: Tables | None, tags: int) -> dict[int, Destination]:
    """Where each bound tag sends, by its number."""
    return {
        number: destination
        for number, entry in enumerate(tables.addresses[:tags] if tables else ())
        if tables and (destination := destination_of(tables, entry))
    }


class NetworkWithTags(Network):
    """Also gives the pairs from a tag to `msg_in`. It counts each node's tags in `state`."""

    def __init__(self, state: SiteState) -> None:
        images = ((name, node.image) for name, node in state.nodes.items())
        active = {name: image.tables for name, image in images if image.is_configured}
        super().__init__(active)
        self.state = state
        self._sent_by: dict[str, dict[int, Destination]] = {}
        self._tags_to: dict[Destination, set[NvRef]] = defaultdict(set)
        for name, tables in active.items():
            if state.nodes[name].interface.message_tags:
                self._index_tags(name, tables)

    def connections(self) -> set[Pair]:
        pairs = super().connections()
        for name in self._sent_by:
            pairs.update(self._from_tags_of(name))
        return pairs

    def replace(self, name: str, tables: Tables | None) -> set[Pair]:
        accepted = set(self._accepts.get(name, ())) if self._tags_to else set()
        pairs = super().replace(name, tables)
        if name in self._sent_by or self.state.nodes[name].interface.message_tags:
            old = self._sent_by.get(name)
            self._index_tags(name, tables)
            pairs.update(self._from_tags_of(name) if self._sent_by[name] != old else ())
        for destination in (self._accepts[name] - accepted) if self._tags_to else ():
            tags = self._tags_to.get(destination, ())
            pairs.update((t, (name, MSG_IN)) for t in tags if self._hears(name, t, destination))
        return pairs

    def carriers(self, pair: Pair) -> Iterator[Carrier]:
        """The application picks the service, so whatever can be answered is taken to be."""
        if not is_tag_pair(pair):
            yield from super().carriers(pair)
            return
        (sender, end), (receiver, _) = pair
        number = tag_number(end)
        destination = self._sent_by.get(sender, {}).get(number)
        if destination and receiver in self._covered[destination]:
            address = self._tables[sender].addresses[number]
            is_group = address.kind is AddressKind.GROUP
            is_answered = address.kind is AddressKind.NODE or (is_group and address.size)
            service = Service.ACKNOWLEDGED if is_answered else Service.UNACKNOWLEDGED
            entry = NvEntry(NO_SELECTOR, True, number, service)
            yield Carrier(*pair, entry, destination, False)

    def _index_tags(self, name: str, tables: Tables | None) -> None:
        for number, destination in self._sent_by.get(name, {}).items():
            self._tags_to[destination].remove((name, tag_end(number)))
        count = self.state.nodes[name].interface.message_tags
        self._sent_by[name] = tag_destinations(tables, count)
        for number, destination in self._sent_by[name].items():
            self._tags_to[destination].add((name, tag_end(number)))

    def _from_tags_of(self, name: str) -> Iterator[Pair]:
        for number, destination in self._sent_by[name].items():
            tag = name, tag_end(number)
            for receiver in self._covered[destination]:
                if self._hears(receiver, tag, destination):
                    yield tag, (receiver, MSG_IN)

    def _hears(self, name: str, tag: NvRef, destination: Destination) -> bool:
        """A presumed device stands for one connection, and for nothing else."""
        if self.state.nodes[name].presence is Presence.PRESUMED:
            return name == _presumed_name(destination)
        return name != tag[0]


def presumed_receivers(
    state: SiteState,
    vacancies: Mapping[GroupAddress, int],
    is_explained: Callable[[NvRef, int, Destination | None], bool],
) -> dict[str, Node]:
    """A device for each place that a tag sends to, and that the known devices do not account for.

    That is an address of nobody's, or a group that is short of members. An open group does not
    tell, so it counts while a node is silent of which nothing is known.
    """
    sent = [
        ((name, tag_end(number)), node.image.tables.addresses[number], destination)
        for name, node in state.nodes.items()
        if node.interface.message_tags and node.presence is Presence.READ
        if name not in state.second_hand
        for tags in [tag_destinations(node.image.active_tables, node.interface.message_tags)]
        for number, destination in tags.items()
    ]
    known = _known_places(state) if sent else set()
    is_anyone_forgotten = bool(state.silent - state.nodes.keys())
    devices = {}
    for tag, entry, destination in sent:
        group = destination[1:3]
        if entry.kind is AddressKind.GROUP:
            is_short = group in vacancies and not is_explained(tag, NO_SELECTOR, destination)
            is_open = is_anyone_forgotten and not entry.size
            leads_out = is_short or is_open or group in state.other_groups
        else:
            leads_out = entry.kind is AddressKind.NODE and destination not in known
        if leads_out:
            devices[_presumed_name(destination)] = _receiver_at(destination)
    return devices


def _known_places(state: SiteState) -> set[Destination]:
    """Every read looks at the declared addresses of the nodes that answer, so those count too."""
    known: set[Destination] = set()
    for name, node in state.nodes.items():
        if node.presence is not Presence.PRESUMED and (tables := node.image.active_tables):
            known |= accepted_by(name, tables)
        if node.presence is Presence.READ and (declared := state.site.nodes.get(name)):
            known.update((AddressKind.NODE, *each.entry[:3]) for each in declared.memberships)
    return known


def _presumed_name(destination: Destination) -> str:
    kind, domain, first, second = destination
    return f"{_PRESUMED} {kind.name} {domain!r}/{first}/{second}"


def _receiver_at(destination: Destination) -> Node:
    """Every presumed device has one NV. That of this one matches nothing."""
    kind, domain, first, second = destination
    assert isinstance(domain, bytes)
    is_group = kind is AddressKind.GROUP
    place = DomainEntry(domain, *((0, 0) if is_group else (first, second)))
    address = AddressEntry(kind, group=first) if is_group else AddressEntry()
    tables = Tables((place,), (address,), (NvEntry(NO_SELECTOR, False),), ())
    image = NetworkImage(tables, NodeState.CONFIGURED, True, b"", False, 0, 0)
    return Node(b"", Presence.PRESUMED, Interface(bytes(8)), image)
