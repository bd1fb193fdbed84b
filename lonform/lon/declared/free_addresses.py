"""Choosing addresses for the nodes that have none.

A router forwards by subnet, so a subnet belongs to one channel in each domain. A node therefore
joins a subnet that its channel has, for choice that of its neighbour in the file. When those are
full, the channel gets a subnet that nobody has.

Numbers count on from the highest in use, and gaps are filled last. A gap may be a device that
left the manifest but not the wire, and an apply would take the new node for its replacement.
"""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from lonform.errors import InvalidInput
from lonform.lon.declared.model import LonSection
from lonform.lon.declared.notation import SubnetNode
from lonform.manifest.source import Keys, Source

_log = logging.getLogger(__name__)

_SUBNETS = range(1, 256)
_LAST_NUMBER = 119  # the rest of a subnet is left for routers and tools, lonform among them


class Choice(NamedTuple):
    keys: Keys  # of the address in the manifest
    node: str
    domain: str
    channel: str | None
    address: SubnetNode
    opens_subnet: bool  # the channel's own were full


class _Segment(NamedTuple):
    domain: str
    channel: str | None


class _Place(NamedTuple):
    keys: Keys
    node: str
    segment: _Segment
    address: SubnetNode | None


def choose_addresses(
    section: LonSection,
    source: Source,
    lacking: Collection[Keys],
    elsewhere: Collection[tuple[bytes, int, int]] = (),
) -> list[Choice]:
    """In the manifest's order. Raises InvalidInput if a domain is full.

    `lacking` has the keys of the addresses that are only stand-ins in the section. `elsewhere`
    has the domain ID, subnet and node of devices that the manifest does not declare.
    """
    places = [
        place._replace(address=None) if place.keys in lacking else place
        for place in _of_nodes(section)
    ]
    ledger = _Ledger()
    for segment, held in _of_routers_and_lonform(section):
        ledger.take(segment, held)
    for place in places:
        if place.address:
            ledger.take(place.segment, place.address, is_node=True)
    for name, domain in section.domains.items():
        for domain_id, subnet, node in elsewhere:
            if domain_id == domain.id:
                ledger.taken[name, subnet].add(node)
    choices = []
    for place, near in _with_neighbours(places, source):
        is_first = not ledger.subnets[place.segment]
        address = ledger.free_on(place.segment, near) or ledger.in_a_new_subnet(place.segment)
        if address is None:
            message = f"domain '{place.segment.domain}' has no free address for '{place.node}'"
            remedy = "Its channel's subnets are full, and all others are in use."
            raise InvalidInput(source.error(place.keys, message, remedy))
        opens_subnet = not is_first and address.subnet not in ledger.subnets[place.segment]
        ledger.take(place.segment, address, is_node=True)
        _log.info("%s gets %s in domain '%s'", place.node, address, place.segment.domain)
        choices.append(Choice(place.keys, place.node, *place.segment, address, opens_subnet))
    return choices


class _Ledger:
    """The node numbers in use, by domain and subnet, and the subnets of each channel."""

    def __init__(self) -> None:
        self.taken: defaultdict[tuple[str, int], set[int]] = defaultdict(set)
        self.subnets: defaultdict[_Segment, dict[int, None]] = defaultdict(dict)
        self._highest: dict[tuple[str, int], int] = {}

    def take(self, segment: _Segment, address: SubnetNode, *, is_node: bool = False) -> None:
        subnet = (segment.domain, address.subnet)
        self.taken[subnet].add(address.node)
        self.subnets[segment][address.subnet] = None
        if is_node and address.node <= _LAST_NUMBER:
            self._highest[subnet] = max(address.node, self._highest.get(subnet, 0))

    def free_on(self, segment: _Segment, near: int | None) -> SubnetNode | None:
        for subnet in sorted(self.subnets[segment], key=lambda subnet: subnet != near):
            taken = self.taken[segment.domain, subnet]
            highest = self._highest.get((segment.domain, subnet), 0)
            if highest == _LAST_NUMBER and taken.issuperset(range(1, highest)):
                continue
            for number in (*range(highest + 1, _LAST_NUMBER + 1), *range(1, highest)):
                if number not in taken:
                    return SubnetNode(subnet, number)
        return None

    def in_a_new_subnet(self, segment: _Segment) -> SubnetNode | None:
        unused = (subnet for subnet in _SUBNETS if not self.taken[segment.domain, subnet])
        return next((SubnetNode(subnet, 1) for subnet in unused), None)


def _with_neighbours(
    places: Sequence[_Place], source: Source
) -> Iterator[tuple[_Place, int | None]]:
    """Each place without an address, and the subnet of the nearest one above it that has one.

    Only the same file and channel count. With none above, the first below does.
    """
    groups = [(place.segment, source.position(place.keys[:3]).file) for place in places]
    near: dict[tuple[_Segment, str], int] = {}
    for place, group in zip(places, groups, strict=True):
        if place.address:
            near.setdefault(group, place.address.subnet)
    for place, group in zip(places, groups, strict=True):
        if place.address:
            near[group] = place.address.subnet
        else:
            yield place, near.get(group)


def _of_nodes(section: LonSection) -> Iterator[_Place]:
    """An absent node holds on to its address, since its device may not be decommissioned yet."""
    for name, node in section.nodes.items():
        keys: Keys = ("lon", "nodes", name)
        if node.address:
            segment = _segment(section, node.domain, node.channel)
            yield _Place((*keys, "address"), name, segment, node.address)
        if second := node.second_domain:
            segment = _segment(section, second.domain, node.channel)
            yield _Place((*keys, "second_domain", "address"), name, segment, second.address)


def _of_routers_and_lonform(section: LonSection) -> Iterator[tuple[_Segment, SubnetNode]]:
    for _, router in sorted(section.routers.items()):
        for side in router.sides:
            yield _segment(section, router.domain, side.channel), side.address
            if second := side.second_domain:
                yield _segment(section, second.domain, side.channel), second.address
    home = section.interface.channel if section.interface else None
    for name, domain in section.domains.items():
        if domain.manager:
            yield _segment(section, name, home), domain.manager


def _segment(section: LonSection, domain: str | None, channel: str | None) -> _Segment:
    """Either name may be left out where the site has only one."""
    return _Segment(
        domain or min(section.domains, default=""), channel or min(section.channels, default=None)
    )
