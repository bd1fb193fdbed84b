"""What simulated IP-852 devices and their server share: datagrams, segments and date-times."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from lonform.errors import Malformed
from lonform.lon.wire import ip852
from lonform.lon.wire.ip852 import Address, Membership, Outcome, Packet, Request, Routing, Segment
from lonform.sim.lon.ip852_signatures import Signatures, without_digest

_MOST_REASSEMBLIES = 16
_DIGEST = 16


class Peer(ABC):
    def __init__(self) -> None:
        self.endpoint: Address = ip852.NOWHERE
        self.send_datagram: Callable[[bytes, Address], None] = lambda _data, _to: None
        self.membership: Membership | None = None
        self.routings: dict[Address, Routing] = {}
        self.signatures: Signatures | None = None  # on a signed channel
        self._segments: dict[tuple[Address, int], dict[int, Segment]] = {}
        self._date = 0

    @abstractmethod
    def handle(self, packet: Packet, sender: Address) -> None: ...

    @property
    def listed(self) -> dict[Address, int]:
        """The members, each with the date-time of its routing packet."""
        return dict(self.membership.members) if self.membership else {}

    def checks_twice(self, sender: Address) -> bool:
        """Whether that sender's control packets need two digests."""
        return False

    def receive(self, datagram: bytes, sender: Address) -> None:
        if self.signatures:
            packets = self.signatures.admit(datagram, from_member=self.checks_twice(sender))
            self._take(b"".join(packets), sender)
        else:
            self._take(without_digest(datagram), sender)

    def _take(self, datagram: bytes, sender: Address, *, reassembled: bool = False) -> None:
        try:
            packets = ip852.decode_packets(datagram)
        except Malformed:
            return
        for packet in packets:
            if not isinstance(packet, Segment):
                self.handle(packet, sender)
            elif not reassembled:
                self._collect(packet, sender)

    def send(self, packet: Packet, to: Address, request_id: int = 0) -> None:
        parts = [packet]
        if isinstance(packet, Membership | Routing):
            parts = ip852.split_packet(packet, request_id, _DIGEST if self.signatures else 0)
        for part in parts:
            data = ip852.encode_packet(part)
            self.send_datagram(self.signatures.sign(data) if self.signatures else data, to)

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

    def _collect(self, segment: Segment, sender: Address) -> None:
        if len(self._segments) > _MOST_REASSEMBLIES:
            self._segments.clear()
        key = sender, segment.request_id
        parts = self._segments.setdefault(key, {})
        parts[segment.number] = segment
        if parts[max(parts)].final and len(parts) == max(parts) + 1:
            del self._segments[key]
            whole = b"".join(part.payload for _, part in sorted(parts.items()))
            self._take(whole, sender, reassembled=True)
