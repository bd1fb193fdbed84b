"""Where a message goes that is sent through an address entry, by an NV or on a message tag."""

from lonform.lon.wire.frames import Broadcast, Destination, Frame, Group, Unicast
from lonform.lon.wire.tables import AddressKind, Service
from lonform.sim.lon.core import NodeCore
from lonform.sim.lon.image import NetworkImage
from lonform.sim.lon.sender import KINDS, Transaction


def addressed(
    image: NetworkImage, index: int | None, apdu: bytes, service: Service
) -> Transaction | None:
    """None if that address entry leads nowhere."""
    if index is None or index >= len(image.address_entries):
        return None
    address, expected = image.address_entries[index], 1
    to: Destination
    match address.kind:
        case AddressKind.NODE:
            to = Unicast(address.subnet, address.node)
        case AddressKind.GROUP:
            to, expected = Group(address.group), address.size - 1
        case AddressKind.BROADCAST:
            to = Broadcast(address.subnet)
        case _:
            return None
    domain = image.domain(address.domain)
    if domain is None:
        return None
    frame = Frame(KINDS[service], domain.id, Unicast(domain.subnet, domain.node), to, apdu)
    return Transaction(frame, address.domain, address.timers, expected)


def tag_transaction(node: NodeCore, tag: int, apdu: bytes, service: Service) -> Transaction | None:
    """Tag n is address entry n. None for a tag that is unbound, or that the node does not have."""
    return addressed(node.image, tag, apdu, service) if tag < node.interface.message_tags else None
