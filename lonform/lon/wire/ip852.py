"""IP-852 packets: LonTalk frames over UDP, and the control packets that form a channel.

A date-time is in seconds since 1900. An endpoint is an IPv4 address in dotted form, and a port.
"""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from ipaddress import IPv4Address
from typing import NamedTuple, Self

from lonform.errors import Malformed

PORT = 1628
SECONDS_FROM_1900_TO_1970 = 2_208_988_800
LONGEST_DATAGRAM = 548  # a longer packet travels in segments
NOWHERE = ("0.0.0.0", 0)
ALL_SEGMENTS = 4  # a request's reason: send every segment without being asked again

Address = tuple[str, int]

_HEADER = struct.Struct(">HBBBBHIII")
_REQUEST = struct.Struct(">IBHBI4s")
_ACKNOWLEDGE = struct.Struct(">IBHB")
_CONFIGURATION = struct.Struct(">I4sBxHHH4sII4s4s4sHHH2x")
_MEMBERSHIP = struct.Struct(">II4xH2x")
_MEMBER = struct.Struct(">4sH2xI")
_ROUTING = struct.Struct(">IHH4s4s4sH2xHH")
_ROUTED_ADDRESS = struct.Struct(">BBHH")
_ROUTED_DOMAIN = struct.Struct(">32s32sBx6s")
_SEGMENT = struct.Struct(">IBHB")
_SEGMENT_VALID, _SEGMENT_FINAL = 0x80, 0x40
_SEGMENT_PAYLOAD = 492
_ECHELON = 1


class PacketType(IntEnum):
    DATA = 0x01
    REGISTRATION = 0x03
    MEMBERSHIP = 0x04
    ACKNOWLEDGE = 0x07
    ROUTING = 0x08
    REQUEST_STATISTICS = 0x60
    REQUEST_CONFIGURATION = 0x63
    REQUEST_MEMBERS = 0x64
    REQUEST_SEND_LIST = 0x66
    REQUEST_ROUTING = 0x68
    CONFIGURATION = 0x71
    SEGMENT = 0x7F


class Outcome(IntEnum):
    OK = 0
    BAD_MESSAGE = 2
    REFUSED = 4
    UNSUPPORTED = 5


class RouterType(IntEnum):
    CONFIGURED = 0
    LEARNING = 1
    BRIDGE = 2
    REPEATER = 3


class MemberKind(NamedTuple):
    ip_flags: int = 1  # UDP
    router_type: int = RouterType.REPEATER
    lon_flags: int = 1  # bit 0: it wants all broadcasts; bit 1: it knows the standard digest
    node_type: int = 1


@dataclass(frozen=True)
class Data:
    session: int
    sequence: int
    frame: bytes  # with its CRC
    timestamp: int = 0


@dataclass(frozen=True)
class Request:
    type: int
    date: int = 0
    request_id: int = 0
    about: str = NOWHERE[0]  # whose routing packet is wanted
    about_port: int = 0  # Echelon's form, for members that share an IP address
    reason: int = 0
    segment: int = 0
    since: int = 0


@dataclass(frozen=True)
class Acknowledge:
    date: int
    code: int = Outcome.OK
    request_id: int = 0
    segment: int = 0


@dataclass(frozen=True)
class Configuration:
    """A device's settings, or with `registration` its announcement to the server."""

    date: int
    endpoint: Address
    server: Address = NOWHERE
    membership_date: int = 0
    unique_ids: tuple[bytes, ...] = ()
    name: bytes = b""
    kind: MemberKind = MemberKind()  # noqa: RUF009
    channel_timeout: int = 0
    registration: bool = False
    send_list_date: int = 0
    time_servers: tuple[Address, Address] = (NOWHERE, NOWHERE)


class Member(NamedTuple):
    endpoint: Address
    routing_date: int = 0


@dataclass(frozen=True)
class Membership:
    date: int
    members: tuple[Member, ...]
    send_list_date: int = 0


class RoutedAddress(NamedTuple):
    subnet: int
    node: int
    domain_index: int = 0
    unique_id_index: int = 0


class RoutedDomain(NamedTuple):
    id: bytes = b""
    subnet_mask: bytes = bytes(32)  # number n is bit n % 8 of byte n // 8
    group_mask: bytes = bytes(32)


@dataclass(frozen=True)
class Routing:
    """What a member wants to hear."""

    date: int
    endpoint: Address
    kind: MemberKind = MemberKind()  # noqa: RUF009
    unique_ids: tuple[bytes, ...] = ()
    addresses: tuple[RoutedAddress, ...] = ()
    domains: tuple[RoutedDomain, ...] = ()
    multicast: Address = NOWHERE


@dataclass(frozen=True)
class Segment:
    """A part of a packet that is too long for one datagram."""

    date: int
    request_id: int
    number: int
    final: bool
    payload: bytes


@dataclass(frozen=True)
class Other:
    type: int
    body: bytes = b""
    vendor: int = 0


Packet = Data | Request | Acknowledge | Configuration | Membership | Routing | Segment | Other


def encode_packet(packet: Packet) -> bytes:
    packet_type, body = _encode_body(packet)
    numbers, vendor = (0, 0, 0), 0
    if isinstance(packet, Data):
        numbers = (packet.session, packet.sequence, packet.timestamp)
    elif isinstance(packet, Other):
        vendor = packet.vendor
    elif isinstance(packet, Request) and packet.about_port:
        vendor = _ECHELON
    return _HEADER.pack(_HEADER.size + len(body), 1, packet_type, 0, 0, vendor, *numbers) + body


def decode_packets(datagram: bytes) -> list[Packet]:
    """The packets of one datagram, which may hold several."""
    packets: list[Packet] = []
    try:
        while datagram:
            length, _, packet_type, extra, _, vendor, *numbers = _HEADER.unpack_from(datagram)
            start = _HEADER.size + 4 * extra
            if not start <= length <= len(datagram):
                raise Malformed("an IP-852 packet has a wrong length")
            body, datagram = datagram[start:length], datagram[length:]
            if packet_type == PacketType.DATA:
                packets.append(Data(numbers[0], numbers[1], body, numbers[2]))
            elif (decode := _DECODERS.get(packet_type)) and vendor <= _ECHELON:
                packets.append(decode(packet_type, _Body(body, vendor)))
            else:
                packets.append(Other(packet_type, body, vendor))
    except struct.error:
        raise Malformed("an IP-852 packet is cut short") from None
    return packets


def split_packet(packet: Membership | Routing, request_id: int, spare: int = 0) -> list[Packet]:
    """The packet itself, or its segments if it would not leave `spare` bytes of a datagram."""
    data = encode_packet(packet)
    if len(data) + spare <= LONGEST_DATAGRAM:
        return [packet]
    parts = [data[at : at + _SEGMENT_PAYLOAD] for at in range(0, len(data), _SEGMENT_PAYLOAD)]
    return [
        Segment(packet.date, request_id, number, number == len(parts) - 1, part)
        for number, part in enumerate(parts)
    ]


def _encode_body(packet: Packet) -> tuple[int, bytes]:
    match packet:
        case Data():
            return PacketType.DATA, packet.frame
        case Request(packet_type, date, request_id, about, port, reason, segment, since):
            body = _REQUEST.pack(date, reason, request_id, segment, since, _pack_ip(about))
            return packet_type, body + (struct.pack(">2xH", port) if port else b"")
        case Acknowledge(date, code, request_id, segment):
            return PacketType.ACKNOWLEDGE, _ACKNOWLEDGE.pack(date, code, request_id, segment)
        case Configuration():
            code = PacketType.REGISTRATION if packet.registration else PacketType.CONFIGURATION
            return code, _encode_configuration(packet)
        case Membership(date, members, send_list_date):
            entries = (_MEMBER.pack(_pack_ip(ip), port, when) for (ip, port), when in members)
            head = _MEMBERSHIP.pack(date, send_list_date, len(members))
            return PacketType.MEMBERSHIP, head + b"".join(entries)
        case Routing():
            return PacketType.ROUTING, _encode_routing(packet)
        case Segment(date, request_id, number, final, payload):
            flags = _SEGMENT_VALID | (_SEGMENT_FINAL if final else 0)
            return PacketType.SEGMENT, _SEGMENT.pack(date, flags, request_id, number) + payload
        case Other():
            return packet.type, packet.body


def _encode_configuration(packet: Configuration) -> bytes:
    unique_ids = b"".join(packet.unique_ids)
    servers = (packet.server, *packet.time_servers)
    head = _CONFIGURATION.pack(
        *(packet.date, bytes(packet.kind), 0, packet.channel_timeout, len(unique_ids)),
        *(packet.endpoint[1], _pack_ip(packet.endpoint[0])),
        *(packet.membership_date, packet.send_list_date),
        *(_pack_ip(ip) for ip, _ in servers),
        *(port for _, port in servers),
    )
    return head + unique_ids + bytes([len(packet.name) + 1]) + packet.name + b"\0"


def _encode_routing(packet: Routing) -> bytes:
    unique_ids = b"".join(packet.unique_ids)
    addresses = b"".join(_ROUTED_ADDRESS.pack(*address) for address in packet.addresses)
    domains = b"".join(
        _ROUTED_DOMAIN.pack(domain.subnet_mask, domain.group_mask, len(domain.id), domain.id)
        for domain in packet.domains
    )
    head = _ROUTING.pack(
        *(packet.date, packet.multicast[1], packet.endpoint[1]),
        *(_pack_ip(packet.multicast[0]), _pack_ip(packet.endpoint[0]), bytes(packet.kind)),
        *(len(unique_ids), len(addresses), len(domains)),
    )
    return head + unique_ids + addresses + domains


class _Body(NamedTuple):
    data: bytes
    vendor: int

    def after(self, length: int) -> Self:
        return self._replace(data=self.data[length:])

    def take(self, length: int) -> bytes:
        if length > len(self.data):
            raise struct.error
        return self.data[:length]

    def unique_ids(self, length: int) -> tuple[bytes, ...]:
        parts: Iterator[tuple[bytes]] = struct.iter_unpack("6s", self.take(length))
        return tuple(unique_id for (unique_id,) in parts)


def _decode_request(packet_type: int, body: _Body) -> Packet:
    date, reason, request_id, segment, since, about = _REQUEST.unpack_from(body.data)
    port = int.from_bytes(body.after(_REQUEST.size).data[2:4]) if body.vendor else 0
    return Request(packet_type, date, request_id, _ip(about), port, reason, segment, since)


def _decode_configuration(packet_type: int, body: _Body) -> Packet:
    fields = _CONFIGURATION.unpack_from(body.data)
    date, kind, multicasts, timeout, id_bytes, port, ip, members_date, send_list_date = fields[:9]
    server, first, second = zip(map(_ip, fields[9:12]), fields[12:], strict=True)
    body = body.after(_CONFIGURATION.size + 8 * multicasts)
    return Configuration(
        date,
        (_ip(ip), port),
        server,
        members_date,
        body.unique_ids(id_bytes),
        body.after(id_bytes + 1).data[:254].partition(b"\0")[0],
        MemberKind(*kind),
        timeout,
        packet_type == PacketType.REGISTRATION,
        send_list_date,
        (first, second),
    )


def _decode_membership(_: int, body: _Body) -> Packet:
    date, send_list_date, count = _MEMBERSHIP.unpack_from(body.data)
    entries = _MEMBER.iter_unpack(body.after(_MEMBERSHIP.size).take(count * _MEMBER.size))
    members = tuple(Member((_ip(ip), port), when) for ip, port, when in entries)
    return Membership(date, members, send_list_date)


def _decode_routing(_: int, body: _Body) -> Packet:
    date, group_port, port, group_ip, ip, kind, *sizes = _ROUTING.unpack_from(body.data)
    body = body.after(_ROUTING.size)
    addresses = _ROUTED_ADDRESS.iter_unpack(body.after(sizes[0]).take(sizes[1]))
    domains = _ROUTED_DOMAIN.iter_unpack(body.after(sizes[0] + sizes[1]).take(sizes[2]))
    return Routing(
        date,
        (_ip(ip), port),
        MemberKind(*kind),
        body.unique_ids(sizes[0]),
        tuple(RoutedAddress(*address) for address in addresses),
        tuple(RoutedDomain(raw[:size], subnets, groups) for subnets, groups, size, raw in domains),
        (_ip(group_ip), group_port),
    )


def _decode_segment(_: int, body: _Body) -> Packet:
    date, flags, request_id, number = _SEGMENT.unpack_from(body.data)
    payload = body.after(_SEGMENT.size).data
    return Segment(date, request_id, number, bool(flags & _SEGMENT_FINAL), payload)


def _pack_ip(text: str) -> bytes:
    return IPv4Address(text).packed


def _ip(data: bytes) -> str:
    return ".".join(map(str, data))


_DECODERS: dict[int, Callable[[int, _Body], Packet]] = {
    **{code: _decode_request for code in PacketType if code.name.startswith("REQUEST")},
    PacketType.ACKNOWLEDGE: lambda _, body: Acknowledge(*_ACKNOWLEDGE.unpack_from(body.data)),
    PacketType.REGISTRATION: _decode_configuration,
    PacketType.CONFIGURATION: _decode_configuration,
    PacketType.MEMBERSHIP: _decode_membership,
    PacketType.ROUTING: _decode_routing,
    PacketType.SEGMENT: _decode_segment,
}
