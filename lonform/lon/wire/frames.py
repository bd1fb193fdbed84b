"""LonTalk layers 2 to 5: whole frames, and the CRC that follows them on a wire."""

from binascii import crc_hqx
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import ClassVar, NamedTuple

from lonform.errors import Malformed
from lonform.lon.wire.tables import DOMAIN_ID_LENGTHS

NEURON_ID_LENGTH = 6
CHALLENGE_LENGTH = 8
TRANSACTION_IDS = 16


@dataclass(frozen=True, slots=True)
class Broadcast:
    format: ClassVar[int] = 0
    subnet: int = 0  # 0 is the whole domain


@dataclass(frozen=True, slots=True)
class Group:
    format: ClassVar[int] = 1
    group: int


@dataclass(frozen=True, slots=True)
class Unicast:
    format: ClassVar[int] = 2
    subnet: int
    node: int


@dataclass(frozen=True, slots=True)
class GroupAnswer:
    """The subnet and node of a group message's sender, and which member answers it."""

    format: ClassVar[int] = 2
    subnet: int
    node: int
    group: int
    member: int


@dataclass(frozen=True, slots=True)
class UniqueId:
    format: ClassVar[int] = 3
    neuron_id: bytes
    subnet: int = 0  # only routers look at it


Destination = Broadcast | Group | Unicast | GroupAnswer | UniqueId

# For the path of every frame: an address is quicker to find than to build.
unicast = cache(Unicast)


class Kind(IntEnum):
    """The PDU format in the high nibble, and the PDU's own type in the low one."""

    ACKNOWLEDGED = 0x00
    REPEATED = 0x01
    ACK = 0x02
    REMINDER = 0x04
    REMINDER_WITH_MESSAGE = 0x05
    REQUEST = 0x10
    RESPONSE = 0x12
    REQUEST_REMINDER = 0x14
    REMINDER_WITH_REQUEST = 0x15
    CHALLENGE = 0x20
    LONG_CHALLENGE = 0x21  # by a node with a 96-bit key
    REPLY = 0x22
    LONG_REPLY = 0x23
    UNACKNOWLEDGED = 0x30


_KINDS = {kind.value: kind for kind in Kind}
_WITHOUT_MESSAGE = (Kind.ACK, Kind.REMINDER, Kind.REQUEST_REMINDER)
AUTHENTICATION_KINDS = (Kind.CHALLENGE, Kind.LONG_CHALLENGE, Kind.REPLY, Kind.LONG_REPLY)
_AUTHENTICATION_PDU = Kind.CHALLENGE >> 4
_BARE_PDU = Kind.UNACKNOWLEDGED >> 4  # an APDU with no control byte before it
_REMINDER_BIT = 0x04


class Frame(NamedTuple):
    kind: Kind
    domain: bytes
    source: Unicast  # 0/0 from a node that is not configured in this domain
    destination: Destination
    # In a challenge or reply: its 8 bytes, and one more about a group or broadcast message.
    apdu: bytes = b""
    transaction: int = 0
    authenticated: bool = False
    priority: bool = False
    alternate_path: bool = False
    backlog: int = 0  # the answers that this frame will draw
    members: bytes = b""  # reminders: a bit for each member that has answered, lowest first
    challenged_format: int = 0  # challenges and replies: the message's address format

    def __repr__(self) -> str:
        # An APDU may hold a key, so only its code is shown.
        return (
            f"Frame({self.kind.name}, domain={self.domain.hex()!r}, {self.source} to "
            f"{self.destination}, transaction={self.transaction}, code={self.apdu[:1].hex()!r})"
        )


def encode_frame(frame: Frame) -> bytes:
    """The frame without its CRC."""
    kind, source, to = frame.kind, frame.source, frame.destination
    pdu, pdu_type = kind >> 4, kind & 15
    octets = [
        frame.priority << 7 | frame.alternate_path << 6 | frame.backlog,
        pdu << 4 | to.format << 2 | DOMAIN_ID_LENGTHS.index(len(frame.domain)),
        source.subnet,
        source.node | (0 if isinstance(to, GroupAnswer) else 0x80),
        *_destination_octets(to),
        *frame.domain,
    ]
    if pdu == _AUTHENTICATION_PDU:
        octets.append(frame.challenged_format << 6 | pdu_type << 4 | frame.transaction)
    elif pdu != _BARE_PDU:
        octets.append(frame.authenticated << 7 | pdu_type << 4 | frame.transaction)
        if pdu_type & _REMINDER_BIT:
            octets += [len(frame.members), *frame.members]
    return bytes(octets) + frame.apdu


def decode_frame(data: bytes) -> Frame:
    """A frame without its CRC. Whatever decodes, encodes to the same bytes."""
    if len(data) < 6:
        raise Malformed(f"a LonTalk frame of {len(data)} bytes is too short")
    if data[1] >> 6:
        raise Malformed(f"LonTalk protocol version {data[1] >> 6} is not supported")
    destination, start = _decode_destination(data)
    end = start + DOMAIN_ID_LENGTHS[data[1] & 3]
    if len(data) <= end:
        raise Malformed("a LonTalk frame ends inside its header")
    kind, control, members, apdu = _split_pdu(data[1] >> 4, data[end:])
    about_authentication = kind in AUTHENTICATION_KINDS
    return Frame(
        kind,
        data[start:end],
        unicast(data[2], data[3] & 0x7F),
        destination,
        apdu,
        control & 15,
        control > 0x7F and not about_authentication,
        data[0] > 0x7F,
        bool(data[0] & 0x40),
        data[0] & 0x3F,
        members,
        control >> 6 if about_authentication else 0,
    )


def add_crc(frame: bytes) -> bytes:
    return frame + (crc_hqx(frame, 0xFFFF) ^ 0xFFFF).to_bytes(2)


def strip_crc(data: bytes) -> bytes:
    if add_crc(data[:-2]) != data:
        raise Malformed("a LonTalk frame has a wrong CRC")
    return data[:-2]


def _destination_octets(to: Destination) -> tuple[int, ...]:
    # Every frame passes here, and `match` on classes takes several times as long.
    if isinstance(to, Unicast):
        return to.subnet, 0x80 | to.node
    if isinstance(to, UniqueId):
        return to.subnet, *to.neuron_id
    if isinstance(to, GroupAnswer):
        return to.subnet, 0x80 | to.node, to.group, to.member
    return (to.group if isinstance(to, Group) else to.subnet,)


def _decode_destination(data: bytes) -> tuple[Destination, int]:
    address_format, from_member = data[1] >> 2 & 3, not data[3] & 0x80
    if address_format == Unicast.format and data[5] & 0x80:
        if not from_member:
            return unicast(data[4], data[5] & 0x7F), 6
        if len(data) >= 8:
            return GroupAnswer(data[4], data[5] & 0x7F, data[6], data[7]), 8
    if from_member or address_format == Unicast.format:
        raise Malformed("a LonTalk frame has an invalid address")
    if address_format == UniqueId.format:
        return UniqueId(data[5:11], data[4]), 11
    return Group(data[4]) if address_format == Group.format else Broadcast(data[4]), 5


def _split_pdu(pdu: int, data: bytes) -> tuple[Kind, int, bytes, bytes]:
    """The kind, the control byte, a reminder's member list, and the APDU."""
    if pdu == _BARE_PDU:
        return Kind.UNACKNOWLEDGED, 0, b"", data
    control, members, apdu = data[0], b"", data[1:]
    kind = _KINDS.get(pdu << 4 | control >> 4 & (3 if pdu == _AUTHENTICATION_PDU else 7))
    if kind is None:
        raise Malformed("a LonTalk frame has an unknown PDU type")
    if kind & _REMINDER_BIT:
        if not apdu or len(apdu) <= apdu[0]:
            raise Malformed("a reminder ends inside its member list")
        members, apdu = apdu[1 : 1 + apdu[0]], apdu[1 + apdu[0] :]
    shortest = CHALLENGE_LENGTH if kind in AUTHENTICATION_KINDS else kind not in _WITHOUT_MESSAGE
    if len(apdu) < shortest:
        raise Malformed("a LonTalk frame ends before its message")
    return kind, control, members, apdu
