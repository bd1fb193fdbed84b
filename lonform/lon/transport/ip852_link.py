"""A link over IP-852. There is no forwarding on such a channel: each member gets its own copy."""

import asyncio
import logging
import secrets
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from lonform.errors import DeviceError, Malformed
from lonform.lon.declared.model import Ip852Model
from lonform.lon.transport.ip852_membership import Channel, PeerChannel, ServedChannel, summarize
from lonform.lon.transport.ip852_port import Port, resolve
from lonform.lon.transport.ip852_wording import nat_advice, show
from lonform.lon.wire import ip852
from lonform.lon.wire.frames import UniqueId, add_crc, decode_frame, strip_crc
from lonform.lon.wire.ip852 import Address, Packet
from lonform.phrases import abridged

_log = logging.getLogger(__name__)

_MOST_NAMED = 3
_REMEMBERED_PACKETS = 256


class Ip852Link:
    # Sequence numbers let both ends drop repeated datagrams, so this is only a margin.
    repeats_within = 0.005

    def __init__(self, port: Port, channel: Channel) -> None:
        self._port = port
        self._channel = channel
        self._receive: Callable[[bytes], None] = lambda _frame: None
        self._session = secrets.randbits(32)  # in an earlier run's session we would be dropped
        self._sent: Counter[Address] = Counter()
        self._heard: dict[str, deque[tuple[int, int, int, bytes]]] = {}
        self._refreshing = asyncio.Lock()
        self._changes = self._changes_announced = 0
        port.on_packet = self._handle

    @property
    def problems(self) -> str:
        """What is known to be wrong with members, as a likely cause when a node is silent."""
        causes = [summarize(self._channel.problems), _dropped(self._port)]
        if self._sent and not self._heard:
            advice = nat_advice(self._port.local, self._port.address).removesuffix(".")
            causes.append(f"no LON frame at all has come from the IP-852 channel. {advice}")
        return "; ".join(filter(None, causes))

    @property
    def repairs(self) -> str:
        """What joining found wrong and put right, or nothing."""
        members = [show(member) for member in sorted(self._channel.repaired)]
        if not members:
            return ""
        return (
            f"routing packets were missing or out of date on {abridged(members, _MOST_NAMED)}, "
            "so bindings from there may have been dead. This run has passed them on"
        )

    def send(self, frame: bytes) -> None:
        data = add_crc(frame)
        for member in self._members_for(frame):
            self._port.send(ip852.Data(self._session, self._sent[member], data), member)
            self._sent[member] += 1

    def listen(self, receive: Callable[[bytes], None]) -> None:
        self._receive = receive

    async def announce_changes(self) -> None:
        """Callers that arrive during one round of announcements share the next."""
        self._changes += 1
        change = self._changes
        async with self._refreshing:
            if self._changes_announced < change:
                covered = self._changes
                await self._channel.refresh()
                self._changes_announced = covered

    def _members_for(self, frame: bytes) -> list[Address]:
        members, routings = self._channel.members, self._channel.routings
        destination = decode_frame(frame).destination
        if isinstance(destination, UniqueId):
            owners = [m for m, r in routings.items() if destination.neuron_id in r.unique_ids]
            # A device behind an IP-852 router is in no member's list.
            return [member for member in owners if member in members] or members
        return members

    def _handle(self, packet: Packet, sender: Address) -> None:
        if not isinstance(packet, ip852.Data):
            with suppress(DeviceError):
                self._channel.handle(packet, sender)
            return
        # A member may send from another port than it listens on.
        if all(host != sender[0] for host, _ in self._channel.members):
            _log.debug("data from %s is dropped: it is no member", show(sender))
            return
        heard = self._heard.setdefault(sender[0], deque(maxlen=_REMEMBERED_PACKETS))
        identity = (packet.sequence, packet.session, sender[1], packet.frame)
        if identity not in heard:
            heard.append(identity)
            with suppress(Malformed):
                self._receive(strip_crc(packet.frame))


def _dropped(port: Port) -> str:
    count = port.signer.dropped.total()
    cause = "a missing or wrong" if port.signer.has_secret else "an unexpected"
    return f"IP-852 packets dropped for {cause} MD5 signature: {count}" if count else ""


@asynccontextmanager
async def open_ip852(model: Ip852Model, secret: bytes | None = None) -> AsyncIterator[Ip852Link]:
    port = Port(secret)
    outside = await resolve(*model.outside) if model.outside else None
    await port.open(await resolve(*model.listen), outside)
    if outside:
        _log.info("listening on %s, and announcing %s", show(port.local), show(outside))
    try:
        channel: Channel
        if model.config_server:
            channel = ServedChannel(port, await resolve(*model.config_server))
        else:
            channel = PeerChannel(port, [await resolve(*member) for member in model.members])
        link = Ip852Link(port, channel)
        await channel.join()
        yield link
        await channel.wait_until_stored()
    finally:
        if dropped := _dropped(port):
            _log.info("%s", dropped)
        await port.close()
