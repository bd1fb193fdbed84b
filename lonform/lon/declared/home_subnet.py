"""The subnet that plans count on for lonform, where a domain gives no `manager`."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from lonform.lon.declared.channel_model import RouterAlgorithm
from lonform.lon.declared.model import LonSection
from lonform.lon.declared.notation import SubnetNode

_CROWDED = 124  # of a subnet's 127 addresses: undeclared devices may have the rest
_BY_SUBNET = (RouterAlgorithm.CONFIGURED, RouterAlgorithm.LEARNING)


class _Place(NamedTuple):
    channel: str | None
    address: SubnetNode
    is_router: bool


def home_subnet(section: LonSection, domain: str) -> int:
    """One with room on lonform's channel, for choice a router's. Or else one that is unused."""
    places, home = list(_places(section, domain)), _home_segment(section)
    counts = Counter(place.address.subnet for place in places)
    local = [
        (not place.is_router, place.address.subnet)
        for place in places
        if place.channel is None or place.channel in home
        if counts[place.address.subnet] < _CROWDED
    ]
    if local:
        return min(local)[1]
    return min(range(1, 256), key=lambda subnet: counts[subnet])


def _places(section: LonSection, domain: str) -> Iterator[_Place]:
    devices = [(node, node.domain, False) for node in section.nodes.values()]
    sides = [(side, each.domain, True) for each in section.routers.values() for side in each.sides]
    for group in (devices, sides):
        for model, first, is_router in group:
            if model.address and first in (None, domain):
                yield _Place(model.channel, model.address, is_router)
            if model.second_domain and model.second_domain.domain == domain:
                yield _Place(model.channel, model.second_domain.address, is_router)


def _home_segment(section: LonSection) -> set[str | None]:
    """lonform's channel, and those that bridges and repeaters join to it."""
    named = section.interface.channel if section.interface else None
    segment = {named or min(section.channels, default=None)}
    routers = section.routers.values()
    joins = [{s.channel for s in r.sides} for r in routers if r.algorithm not in _BY_SUBNET]
    for _ in joins:
        segment.update(*(join for join in joins if join & segment))
    return segment
