"""Message tags: an application sends on tag n, and address entry n says where to."""

from lonform.lon.wire.frames import Broadcast, Destination, Frame, Group, Unicast
from lonform.lon.wire.tables import AddressKind, Service
from lonform.sim.lon.core import NodeCore
from lonform.sim.lon.sender import KINDS, Transaction


def tag_transaction(node: NodeCore, tag: int, apdu: bytes, service: Service) -> Transaction | None:
    """None for a tag that is unbound, or that the node does not have."""
    if tag >= min(node.interface.message_tags, len(node.image.address_entries)):
        return None
    address = node.image.address_entries[tag]
    destinations: dict[AddressKind, Destination] = {
        AddressKind.NODE: Unicast(address.subnet, address.node),
        AddressKind.GROUP: Group(address.group),
        AddressKind.BROADCAST: Broadcast(address.subnet),
    }
    domain, to = node.image.domain(address.domain), destinations.get(address.kind)
    if domain is None or to is None:
        return None
    frame = Frame(KINDS[service], domain.id, Unicast(domain.subnet, domain.node), to, apdu)
    expected = address.size - 1 if address.kind is AddressKind.GROUP else 1
    return Transaction(frame, address.domain, address.timers, expected)
