"""What an IP-852 routing packet says about a member, and which frames it then gets."""

from collections.abc import Sequence

from lonform.lon.wire.frames import Broadcast, Frame, Group, UniqueId
from lonform.lon.wire.ip852 import (
    Address,
    MemberKind,
    RoutedAddress,
    RoutedDomain,
    RouterType,
    Routing,
)
from lonform.sim.lon.node import Node

_ALL_BROADCASTS = 0x01
DEVICE_KIND = MemberKind(router_type=RouterType.CONFIGURED, lon_flags=0x02)


def describe(endpoint: Address, nodes: Sequence[Node], *, has_routers: bool) -> Routing:
    """The routing packet of a member with these nodes behind it, without its date."""
    unique_ids = tuple(node.neuron_id for node in nodes)
    if has_routers:
        return Routing(0, endpoint, unique_ids=unique_ids, domains=(RoutedDomain(),))
    groups: dict[bytes, int] = {}
    addresses = []
    for position, node in enumerate(nodes):
        for entry in filter(None, node.image.domain_entries):
            groups.setdefault(entry.id, 0)
            domain_index = list(groups).index(entry.id)
            addresses.append(RoutedAddress(entry.subnet, entry.node, domain_index, position))
        for domain, group in node.image.groups:
            groups[domain] |= 1 << group
    flags = DEVICE_KIND.lon_flags | any(not node.configured for node in nodes)
    domains = (RoutedDomain(id, group_mask=m.to_bytes(32, "little")) for id, m in groups.items())
    kind = DEVICE_KIND._replace(lon_flags=flags)
    return Routing(0, endpoint, kind, unique_ids, tuple(addresses), tuple(domains))


def wants(routing: Routing, frame: Frame) -> bool:
    to = frame.destination
    if routing.kind.router_type == RouterType.REPEATER and routing.domains:
        return True
    if isinstance(to, UniqueId):
        return to.neuron_id in routing.unique_ids
    if isinstance(to, Broadcast):
        is_service_pin = not frame.domain and not frame.source.subnet
        if routing.kind.lon_flags & _ALL_BROADCASTS or (is_service_pin and routing.domains):
            return True
    for index, domain in enumerate(routing.domains):
        if domain.id != frame.domain:
            continue
        if isinstance(to, Group):
            return _has_bit(domain.group_mask, to.group)
        homes = [(a.subnet, a.node) for a in routing.addresses if a.domain_index == index]
        if isinstance(to, Broadcast):
            is_home = not to.subnet or any(subnet == to.subnet for subnet, _ in homes)
        else:
            is_home = (to.subnet, to.node) in homes
        return is_home or _has_bit(domain.subnet_mask, to.subnet)
    return False


def _has_bit(mask: bytes, number: int) -> bool:
    return bool(mask[number // 8] >> number % 8 & 1)
