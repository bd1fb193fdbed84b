"""What simulated IP-852 devices and their server share: datagrams, segments and date-times."""

import hashlib
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from lonform.errors import Malformed
from lonform.lon.wire import ip852
from lonform.lon.wire.ip852 import Address, Membership, Outcome, Packet, Request, Routing, Segment

_MOST_REASSEMBLIES = 16
_FLAGS_AT, _SIGNED = 5, 0x20


def signed(packet: bytes, secret: bytes) -> bytes:
    """With the flag, and with the digest that its length does not count."""
    flagged = bytearray(packet)
    flagged[_FLAGS_AT] |= _SIGNED
    return bytes(flagged) + hashlib.md5(flagged + bytes(16) + secret).digest()


class Peer(ABC):
    def __init__(self) -> None:
        self.endpoint: Address = ip852.NOWHERE
        self.send_datagram: Callable[[bytes, Address], None] = lambda _data, _to: None
        self.membership: Membership | None = None
        self.routings: dict[Address, Routing] = {}
        # With one it signs all that it sends, and treats all that it gets as unsigned.
        self.secret: bytes | None = None
        self._segments: dict[tuple[Address, int], dict[int, Segment]] = {}
        self._date = 0

    @abstractmethod
    def handle(self, packet: Packet, sender: Address) -> None: ...

    @property
    def listed(self) -> dict[Address, int]:
        """The members, each with the date-time of its routing packet."""
        return dict(self.membership.members) if self.membership else {}

    def receive(self, datagram: bytes, sender: Address, *, reassembled: bool = False) -> None:
        try:
            packets = ip852.decode_packets(datagram)
        except Malformed:
            return
        for packet in packets:
            if self.secret and not self._answers_unsigned(packet, sender):
                continue
            if not isinstance(packet, Segment):
                self.handle(packet, sender)
            elif not reassembled:
                self._collect(packet, sender)

    def send(self, packet: Packet, to: Address, request_id: int = 0) -> None:
        parts = [packet]
        if isinstance(packet, Membership | Routing):
            parts = ip852.split_packet(packet, request_id)
        for part in parts:
            data = ip852.encode_packet(part)
            self.send_datagram(signed(data, self.secret) if self.secret else data, to)

    def new_date(self) -> int:
        """Later than any before it, even if that runs ahead of the clock."""
        now = int(time.time()) + ip852.SECONDS_FROM_1900_TO_1970
        self._date = max(now, self._date + 1) & 0xFFFFFFFF
        return self._date

    def answer_request(self, request: Request, sender: Address, preferred: Address) -> None:
        """Of several members at the IP address asked about, `preferred` is meant."""
        answer: Packet | None = None
        outcome = Outcome.REFUSED
        if request.type == ip852.PacketType.REQUEST_MEMBERS:
            answer = self.membership
        elif request.type == ip852.PacketType.REQUEST_ROUTING:
            matches = [
                (host, port)
                for host, port in (preferred, *self.routings)
                if host == request.about and request.about_port in (0, port)
            ]
            answer = self.routings.get(matches[0]) if matches else None
        else:
            outcome = Outcome.UNSUPPORTED
        refusal = ip852.Acknowledge(0, outcome, request.request_id)
        self.send(answer or refusal, sender, request.request_id)

    def _answers_unsigned(self, packet: Packet, sender: Address) -> bool:
        """Only an outsider's request for the configuration, as recorded."""
        asks = isinstance(packet, Request) and packet.type == ip852.PacketType.REQUEST_CONFIGURATION
        return asks and sender not in self.listed

    def _collect(self, segment: Segment, sender: Address) -> None:
        if len(self._segments) > _MOST_REASSEMBLIES:
            self._segments.clear()
        key = sender, segment.request_id
        parts = self._segments.setdefault(key, {})
        parts[segment.number] = segment
        if parts[max(parts)].final and len(parts) == max(parts) + 1:
            del self._segments[key]
            whole = b"".join(part.payload for _, part in sorted(parts.items()))
            self.receive(whole, sender, reassembled=True)
