"""lonform's UDP endpoint on an IP-852 channel: packets out, packets in, and control requests."""

import asyncio
import errno
import logging
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import count

from lonform.errors import Malformed, Unreachable
from lonform.lon.transport.ip852_wording import describe_packet, show
from lonform.lon.wire import ip852
from lonform.lon.wire.ip852 import Address, Packet

_log = logging.getLogger(__name__)

_ANSWER_SECONDS = 0.2
_ATTEMPTS = 8
_MOST_UNFINISHED = 4  # packets in segments, from one sender
_RECEIVE_BUFFER = 1 << 20

Accepts = Callable[[Packet], bool]


def date_time_now() -> int:
    return (int(time.time()) + ip852.SECONDS_FROM_1900_TO_1970) & 0xFFFFFFFF


async def resolve(host: str, port: int) -> Address:
    try:
        with suppress(OSError):
            return socket.inet_ntoa(socket.inet_pton(socket.AF_INET, host)), port
        found = await asyncio.get_running_loop().getaddrinfo(host, port, family=socket.AF_INET)
    except (OSError, UnicodeError):
        raise Unreachable(f"'{host}' has no IPv4 address, which IP-852 needs") from None
    return str(found[0][4][0]), port


class Port(asyncio.DatagramProtocol):
    def __init__(self) -> None:
        self.address: Address = ip852.NOWHERE
        self.on_packet: Callable[[Packet, Address], None] = lambda _packet, _sender: None
        self.signers: set[Address] = set()  # those we asked, and that answered with a signature
        self._transport: asyncio.DatagramTransport | None = None
        self._request_ids = count(1)
        self._waiting: dict[Address, tuple[Accepts, asyncio.Future[Packet | None]]] = {}
        # For each endpoint that was ever asked: its unfinished packets, by request ID and date.
        self._segments: dict[Address, dict[tuple[int, int], dict[int, ip852.Segment]]] = {}

    async def open(self, address: Address) -> None:
        if address[0] == ip852.NOWHERE[0]:
            raise Unreachable(
                "IP-852 cannot listen on 0.0.0.0, because the members are told that address",
                "Set 'listen' to this computer's address on the devices' network.",
            )
        try:
            self._transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(
                lambda: self, local_addr=address
            )
        except OSError as error:
            remedy = "Set 'listen' to one of this computer's addresses."
            if error.errno == errno.EADDRINUSE:
                remedy = "Stop the lonform or other IP-852 program that is using it."
            reason = error.strerror or error
            raise Unreachable(f"cannot listen on {show(address)}: {reason}", remedy) from None
        self.address = self._transport.get_extra_info("sockname")
        with suppress(OSError):
            udp = self._transport.get_extra_info("socket")
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)

    async def close(self) -> None:
        if self._transport:
            self._transport.close()
            await asyncio.sleep(0)  # the socket is released on the loop's next turn

    def send(self, packet: Packet, to: Address) -> None:
        if self._transport is None or self._transport.is_closing():
            raise Unreachable(f"the IP-852 socket on {show(self.address)} is closed")
        _log_control("sent  to", packet, to)
        packets = [packet]
        if isinstance(packet, ip852.Membership | ip852.Routing):
            packets = ip852.split_packet(packet, self._next_request_id())
        for part in packets:
            self._transport.sendto(ip852.encode_packet(part), to)

    async def ask(
        self, packet: Packet, to: Address, accepts: Accepts, attempts: int = _ATTEMPTS
    ) -> Packet | None:
        """Repeat a packet until an answer comes. One question to an endpoint at a time.

        None for silence, and for a signed answer, which cannot be checked.
        """
        answer: asyncio.Future[Packet | None] = asyncio.get_running_loop().create_future()
        self._waiting[to] = (accepts, answer)
        self._segments.setdefault(to, {})
        try:
            for attempt in range(1, attempts + 1):
                self.send(packet, to)
                await asyncio.wait([answer], timeout=_ANSWER_SECONDS)
                if answer.done():
                    return answer.result()
                _log.info("no answer from %s, at attempt %d of %d", show(to), attempt, attempts)
            return None
        finally:
            del self._waiting[to]

    async def request(
        self,
        to: Address,
        what: ip852.PacketType,
        about: Address = ip852.NOWHERE,
        attempts: int = _ATTEMPTS,
    ) -> Packet | None:
        """The packet asked for, an Acknowledge that refuses, or None for silence."""
        number = self._next_request_id()

        def accepts(packet: Packet) -> bool:
            match packet:
                case ip852.Acknowledge(code=code, request_id=request_id):
                    return code != ip852.Outcome.OK and request_id == number
                case ip852.Routing(endpoint=(host, _)):
                    return what is ip852.PacketType.REQUEST_ROUTING and host == about[0]
                case ip852.Membership():
                    return what is ip852.PacketType.REQUEST_MEMBERS
                case ip852.Configuration():
                    return what is ip852.PacketType.REQUEST_CONFIGURATION
            return False

        request = ip852.Request(what, date_time_now(), number, *about, ip852.ALL_SEGMENTS)
        return await self.ask(request, to, accepts, attempts)

    def datagram_received(self, data: bytes, addr: Address) -> None:
        if ip852.is_signed(data):
            self._note_signer(addr)
            return
        try:
            packets = ip852.decode_packets(data)
        except Malformed as error:
            _log.debug("heard %d bytes from %s: %s", len(data), show(addr), error)
            return
        for packet in packets:
            _log_control("heard from", packet, addr)
            if isinstance(packet, ip852.Segment):
                self._collect(packet, addr)
                continue
            if waiting := self._waiting.get(addr):
                accepts, answer = waiting
                if not answer.done() and accepts(packet):
                    answer.set_result(packet)
            self.on_packet(packet, addr)

    def error_received(self, exc: Exception) -> None:
        """As when Windows reports a closed port. It does not say whose, and the socket works on."""
        _log.info("the socket reports: %s", exc)

    def _note_signer(self, sender: Address) -> None:
        _log.debug("heard from %s: a packet with an MD5 signature", show(sender))
        if waiting := self._waiting.get(sender):
            self.signers.add(sender)
            if not waiting[1].done():
                waiting[1].set_result(None)

    def _collect(self, segment: ip852.Segment, sender: Address) -> None:
        """A server also sends long member lists that nobody has asked for."""
        if (unfinished := self._segments.get(sender)) is None:
            return
        key = segment.request_id, segment.date
        parts = unfinished.setdefault(key, {})
        if len(unfinished) > _MOST_UNFINISHED:
            del unfinished[next(iter(unfinished))]
        parts[segment.number] = segment
        last = max(parts)
        if parts[last].final and len(parts) == last + 1:
            del unfinished[key]
            whole = b"".join(parts[number].payload for number in range(last + 1))
            if whole[3:4] != bytes([ip852.PacketType.SEGMENT]):
                self.datagram_received(whole[: int.from_bytes(whole[:2])], sender)

    def _next_request_id(self) -> int:
        return next(self._request_ids) & 0xFFFF


def _log_control(direction: str, packet: Packet, peer: Address) -> None:
    # The frame in a data packet is logged further up, where its secrets are known.
    if not isinstance(packet, ip852.Data) and _log.isEnabledFor(logging.DEBUG):
        _log.debug("%s %s: %s", direction, show(peer), describe_packet(packet))
