"""lonform's UDP endpoint on an IP-852 channel: packets out, packets in, and control requests."""

import asyncio
import errno
import logging
import socket
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from itertools import count

from lonform.errors import Malformed, Unreachable
from lonform.lon.transport.ip852_wording import MISMATCHES, describe_packet, show
from lonform.lon.wire import ip852
from lonform.lon.wire.ip852 import Address, Packet
from lonform.lon.wire.ip852_signing import DIGEST_LENGTH, Form, Mismatch, Signer

_log = logging.getLogger(__name__)

_ANSWER_SECONDS = 0.2
_ATTEMPTS = 8
_MOST_UNFINISHED = 4  # packets in segments, from one sender
_RECEIVE_BUFFER = 1 << 20
_TWO_DIGESTS = 2 * DIGEST_LENGTH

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
    def __init__(self, secret: bytes | None = None) -> None:
        self.address: Address = ip852.NOWHERE  # as the channel knows it
        self.local: Address = ip852.NOWHERE  # as it is bound, which differs behind NAT
        self.on_packet: Callable[[Packet, Address], None] = lambda _packet, _sender: None
        self.signer = Signer(secret)
        self.mismatches: dict[Address, Mismatch] = {}  # of those that were asked
        self._secret = secret
        self._signs = True
        self._signs_older: dict[Address, bool] = {}  # of those that were asked, and answered
        self._channel_signs_older = False
        self._control_forms: dict[Address, Form] = {}
        self._transport: asyncio.DatagramTransport | None = None
        self._request_ids = count(1)
        self._waiting: dict[Address, tuple[Accepts, asyncio.Future[Packet | None]]] = {}
        # For each endpoint that was ever asked: its unfinished packets, by request ID and date.
        self._segments: dict[Address, dict[tuple[int, int], dict[int, ip852.Segment]]] = {}

    async def open(self, address: Address, outside: Address | None = None) -> None:
        if outside and outside[0] == ip852.NOWHERE[0]:
            raise Unreachable(
                "the outside address cannot be 0.0.0.0, because the members send to it",
                "Set 'outside' to the address at which the devices reach this computer.",
            )
        if not outside and address[0] == ip852.NOWHERE[0]:
            raise Unreachable(
                "IP-852 cannot listen on 0.0.0.0, because the members are told that address",
                "Set 'listen' to this computer's address on the devices' network. Behind NAT, "
                "give the address to tell them as 'outside'.",
            )
        await self._bind(address)
        self.address = outside or self.local

    @asynccontextmanager
    async def outsider(self, *, signs: bool = False) -> AsyncIterator["Port"]:
        """A second port, which is no member. It checks signatures even if it makes none."""
        port = type(self)(self._secret)
        port._signs, port._request_ids = signs, self._request_ids
        port._signs_older = dict(self._signs_older)
        await port._bind((self.local[0], 0))
        try:
            yield port
        finally:
            await port.close()

    async def _bind(self, address: Address) -> None:
        try:
            self._transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(
                lambda: self, local_addr=address
            )
        except OSError as error:
            remedy = "Set 'listen' to one of this computer's addresses. Behind NAT, see 'outside'."
            if error.errno == errno.EADDRINUSE:
                remedy = "Stop the lonform or other IP-852 program that is using it."
            reason = error.strerror or error
            raise Unreachable(f"cannot listen on {show(address)}: {reason}", remedy) from None
        self.local = self._transport.get_extra_info("sockname")
        with suppress(OSError):
            udp = self._transport.get_extra_info("socket")
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)

    async def close(self) -> None:
        if self._transport:
            self._transport.close()
            await asyncio.sleep(0)  # the socket is released on the loop's next turn

    def send(self, packet: Packet, to: Address) -> None:
        if self._transport is None or self._transport.is_closing():
            raise Unreachable(f"the IP-852 socket on {show(self.local)} is closed")
        _log_control("sent  to", packet, to)
        packets = [packet]
        if isinstance(packet, ip852.Membership | ip852.Routing):
            spare = _TWO_DIGESTS if self.signer.has_secret else 0
            packets = ip852.split_packet(packet, self._next_request_id(), spare)
        for part in packets:
            data = ip852.encode_packet(part)
            if self._signs and self.signer.has_secret:
                data = self.signer.sign(data, self._form(part, to))
            self._transport.sendto(data, to)

    async def push(self, packet: ip852.Membership | ip852.Routing, to: Address) -> None:
        """Sends to a peer. LON Stack EX takes no signed segment from a member's port."""
        self.send(packet, to)
        if self.signer.has_secret and len(ip852.split_packet(packet, 0, _TWO_DIGESTS)) > 1:
            async with self.outsider(signs=True) as outsider:
                outsider.send(packet, to)

    async def ask(
        self, packet: Packet, to: Address, accepts: Accepts, attempts: int = _ATTEMPTS
    ) -> Packet | None:
        """Repeat a packet until an answer comes. One question to an endpoint at a time.

        None for silence, and for an answer that is not signed as ours are: see `mismatches`.
        """
        answer: asyncio.Future[Packet | None] = asyncio.get_running_loop().create_future()
        self._waiting[to] = (accepts, answer)
        self._segments.setdefault(to, {})
        tries_forms = self._signs and self.signer.has_secret
        attempts *= 2 if tries_forms else 1
        try:
            for attempt in range(1, attempts + 1):
                self.send(packet, to)
                await asyncio.wait([answer], timeout=_ANSWER_SECONDS)
                if answer.done():
                    return answer.result()
                _log.info("no answer from %s, at attempt %d of %d", show(to), attempt, attempts)
                if tries_forms:
                    self._try_next_form(to)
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
        checked = self.signer.check(data)
        if checked.mismatch:
            self._note_mismatch(checked.mismatch, addr)
        if checked.packets:
            if addr in self._waiting:
                self._signs_older[addr] = self._channel_signs_older = checked.older
            self._take(checked.packets, addr)

    def _take(self, data: bytes, addr: Address) -> None:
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
                    self.mismatches.pop(addr, None)
            self.on_packet(packet, addr)

    def error_received(self, exc: Exception) -> None:
        """As when Windows reports a closed port. It does not say whose, and the socket works on."""
        _log.info("the socket reports: %s", exc)

    def _note_mismatch(self, why: Mismatch, sender: Address) -> None:
        _log.debug("dropped a packet from %s, which %s", show(sender), MISMATCHES[why])
        if (waiting := self._waiting.get(sender)) and not waiting[1].done():
            self.mismatches[sender] = why
            # Where there is a secret, a packet that anyone could have sent ends no wait.
            if not (self._signs and self.signer.has_secret):
                waiting[1].set_result(None)

    def _form(self, packet: Packet, to: Address) -> Form:
        tried = self._control_forms.get(to, Form(self._channel_signs_older))
        if isinstance(packet, ip852.Data):
            return Form(self._signs_older.get(to, self._channel_signs_older))
        older = self._signs_older.get(to, tried.older)
        return Form(older, tried.twice and not isinstance(packet, ip852.Segment))

    def _try_next_form(self, to: Address) -> None:
        """Nothing tells which form a device wants, and that changes once it lists us."""
        older, twice = self._control_forms.get(to, Form(self._channel_signs_older))
        self._control_forms[to] = Form(older ^ twice, not twice)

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
                self._take(whole[: int.from_bytes(whole[:2])], sender)

    def _next_request_id(self) -> int:
        return next(self._request_ids) & 0xFFFF


def _log_control(direction: str, packet: Packet, peer: Address) -> None:
    # The frame in a data packet is logged further up, where its secrets are known.
    if not isinstance(packet, ip852.Data) and _log.isEnabledFor(logging.DEBUG):
        _log.debug("%s %s: %s", direction, show(peer), describe_packet(packet))
