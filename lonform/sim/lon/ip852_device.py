"""An IP-852 member with simulated nodes behind it, as strict as the recorded stack."""

from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from lonform.errors import Malformed
from lonform.lon.wire import ip852
from lonform.lon.wire.frames import Frame, add_crc, decode_frame, strip_crc
from lonform.lon.wire.ip852 import (
    Address,
    Configuration,
    Data,
    Membership,
    Packet,
    PacketType,
    Request,
    Routing,
)
from lonform.sim.lon.channel import Channel
from lonform.sim.lon.clock import Timer
from lonform.sim.lon.ip852_peer import Peer
from lonform.sim.lon.ip852_routing import DEVICE_KIND, describe, wants
from lonform.sim.lon.node import Node

_FACTORY_CHANNEL_TIMEOUT = 1000
_ROUTING_DELAY = 0.1
_STORE_DELAY = 1.0  # after the last change
_HOLDING_TIME = 0.25
_SLIGHTLY_BEHIND = 100
_MOST_HELD = 256
_SEQUENCES = 1 << 32


@dataclass
class _Stream:
    """The data packets of one member's session."""

    session: int
    expected: int
    held: dict[int, bytes] = field(default_factory=dict)


class Ip852Device(Peer):
    def __init__(self, channel: Channel, nodes: Sequence[Node], *, has_routers: bool) -> None:
        super().__init__()
        self.nodes = nodes
        self._channel, self._clock = channel, channel.network.clock
        self._has_routers = has_routers
        self._settings = Configuration(
            self.new_date(),
            ip852.NOWHERE,
            name=b"lonform simulator",
            channel_timeout=_FACTORY_CHANNEL_TIMEOUT,
        )
        self._session = channel.network.random.getrandbits(32)
        self._sent: Counter[Address] = Counter()
        self._streams: dict[Address, _Stream] = {}
        self._refresh: Timer | None = None
        self._storing: Timer | None = None
        self._stored: tuple[Membership | None, dict[Address, Routing]] = None, {}

    @property
    def _server(self) -> Address | None:
        server = self._settings.server
        return None if server[0] == ip852.NOWHERE[0] else server

    def sends(self, frame: Frame, member: Address) -> bool:
        routing = self.routings.get(member)
        return routing is not None and wants(routing, frame)

    def accepts_from(self, sender: Address) -> Address | None:
        """The member that a sender counts as: the source port need not be the listed one."""
        peers = [peer for peer in self.routings if peer[0] == sender[0] and peer != self.endpoint]
        if not peers or sender == self._server:
            return None
        return sender if sender in peers else peers[0]

    def checks_twice(self, sender: Address) -> bool:
        return sender in self.routings and sender != self._server

    def pass_on(self, data: bytes, skipping: Collection[Address]) -> None:
        """Send a frame from one of our nodes to each member that wants it."""
        frame = decode_frame(data)
        for member in self.routings:
            if member not in skipping and self.sends(frame, member):
                self.send(
                    Data(self._session, self._sent[member] % _SEQUENCES, add_crc(data)), member
                )
                self._sent[member] += 1

    def note_change(self) -> None:
        self._refresh = self._refresh or self._clock.call_later(_ROUTING_DELAY, self.renew_routing)

    def renew_routing(self) -> None:
        self._refresh = None
        routing = describe(self.endpoint, self.nodes, has_routers=self._has_routers)
        old = self.routings.get(self.endpoint)
        if old is None or routing != replace(old, date=0):
            self.routings[self.endpoint] = replace(routing, date=self.new_date())
            self._session = (self._session + 1) % _SEQUENCES
            if self._server:
                self.send(self.routings[self.endpoint], self._server)

    def cut_power(self) -> None:
        """It restarts with the channel as it last stored it. Its nodes are left alone."""
        if self._storing:
            self._storing.cancel()
        self.membership, self.routings = self._stored[0], dict(self._stored[1])
        self._streams.clear()
        self.renew_routing()

    def _store_later(self) -> None:
        if self._storing:
            self._storing.cancel()
        self._storing = self._clock.call_later(_STORE_DELAY, self._store)

    def _store(self) -> None:
        self._stored = self.membership, dict(self.routings)

    def handle(self, packet: Packet, sender: Address) -> None:
        may_direct = self._server in (None, sender)
        match packet:
            case Data():
                self._take_data(packet, sender)
            case Request(type=PacketType.REQUEST_CONFIGURATION):
                ids = self.routings[self.endpoint].unique_ids[:64]
                own = replace(self._settings, endpoint=self.endpoint, kind=DEVICE_KIND)
                self.send(replace(own, unique_ids=ids), sender)
            case Request():
                self.answer_request(packet, sender, self.endpoint)
            case Configuration(registration=False):
                self._configure(packet, sender)
            case Membership() if may_direct:
                self._take_membership(packet)
            case Routing() if may_direct:
                self._take_routing(packet)

    def _configure(self, settings: Configuration, sender: Address) -> None:
        """From anyone: this is how a device is taken away from its server."""
        if settings.server != self._settings.server:
            self.membership = None
        self._settings = settings
        self.send(ip852.Acknowledge(self.new_date()), sender)
        if self._server:
            self.send(self.routings[self.endpoint], self._server)
            self.send(Request(PacketType.REQUEST_MEMBERS, self.new_date()), self._server)

    def _take_membership(self, membership: Membership) -> None:
        if self.membership and membership.date <= self.membership.date:
            return
        self.membership = membership
        self._store_later()
        listed = self.listed
        kept = {*listed, self.endpoint}
        self.routings = {peer: routing for peer, routing in self.routings.items() if peer in kept}
        for peer, date in listed.items() if self._server else ():
            held = self.routings.get(peer)
            if date and peer != self.endpoint and (held is None or held.date != date):
                request = Request(PacketType.REQUEST_ROUTING, 0, 0, *peer, ip852.ALL_SEGMENTS)
                self.send(request, self._settings.server)

    def _take_routing(self, routing: Routing) -> None:
        peer, date = routing.endpoint, self.listed.get(routing.endpoint)
        is_peer = date is not None and peer != self.endpoint
        if is_peer and (date in (0, routing.date) or peer not in self.routings):
            self.routings[peer] = routing
            self._store_later()

    def _take_data(self, packet: Data, sender: Address) -> None:
        member = self.accepts_from(sender)
        if member is None:
            return
        stream = self._streams.get(member)
        if stream is None or stream.session != packet.session:
            stream = self._streams[member] = _Stream(packet.session, packet.sequence)
        # Its clock is not synchronised, so any timestamp looks stale.
        is_stale = packet.timestamp and self._settings.channel_timeout
        behind = (stream.expected - packet.sequence) % _SEQUENCES
        if 0 < behind < _SLIGHTLY_BEHIND or len(stream.held) >= _MOST_HELD:
            return
        stream.held[packet.sequence] = b"" if is_stale else packet.frame
        if behind:
            self._clock.call_later(_HOLDING_TIME, partial(self._give_up_waiting, stream))
        self._release(stream)

    def _give_up_waiting(self, stream: _Stream) -> None:
        while stream.held:
            stream.expected = min(stream.held)
            self._release(stream)

    def _release(self, stream: _Stream) -> None:
        while (data := stream.held.pop(stream.expected, None)) is not None:
            stream.expected = (stream.expected + 1) % _SEQUENCES
            with suppress(Malformed):
                self._channel.transmit(decode_frame(strip_crc(data)), self)
