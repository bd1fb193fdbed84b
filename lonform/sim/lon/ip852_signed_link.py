"""lonform's link to a simulated channel that is signed, without sockets and so in virtual time."""

from collections.abc import Callable
from itertools import count

from lonform.lon.declared.ip852_settings import channel_secret
from lonform.lon.declared.site import Site
from lonform.lon.wire import ip852
from lonform.lon.wire.frames import add_crc, strip_crc
from lonform.lon.wire.ip852_signing import Signer
from lonform.sim.lon.channel import Channel, ChannelLink
from lonform.sim.lon.ip852_signatures import Signatures


class SignedLink:
    """Each frame is a datagram on its way, which one end signs and the other checks."""

    def __init__(self, link: ChannelLink, tool: Signer, member: Signatures) -> None:
        self._link, self._tool, self._member = link, tool, member
        self._sequence = count()

    @property
    def repeats_within(self) -> float:
        return self._link.repeats_within

    def send(self, frame: bytes) -> None:
        for packet in self._member.admit(self._tool.sign(self._wrap(frame)), from_member=True):
            _unwrap(packet, self._link.send)

    def listen(self, receive: Callable[[bytes], None]) -> None:
        def pass_on(frame: bytes) -> None:
            _unwrap(self._tool.check(self._member.sign(self._wrap(frame))).packets, receive)

        self._link.listen(pass_on)

    async def announce_changes(self) -> None:
        await self._link.announce_changes()

    def close(self) -> None:
        self._link.close()

    def _wrap(self, frame: bytes) -> bytes:
        return ip852.encode_packet(ip852.Data(1, next(self._sequence), add_crc(frame)))


def _unwrap(packets: bytes, take: Callable[[bytes], None]) -> None:
    for packet in ip852.decode_packets(packets):
        if isinstance(packet, ip852.Data):
            take(strip_crc(packet.frame))


def open_tool_link(channel: Channel, site: Site) -> ChannelLink | SignedLink:
    """Signed if the manifest names a secret."""
    if (secret := channel_secret(site)) is None:
        return channel.open_link()
    return SignedLink(channel.open_link(), Signer(secret), Signatures(secret))
