"""lonform's UDP endpoint on an IP-852 channel: packets out, packets in, and control requests."""

import asyncio
import errno
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import count

from lonform.errors import Malformed, Unreachable
from lonform.lon.wire import ip852
from lonform.lon.wire.ip852 import Address, Packet

_ANSWER_SECONDS = 0.2
_ATTEMPTS = 8
_RECEIVE_BUFFER = 1 << 20

Accepts = Callable[[Packet], bool]


def date_time_now() -> int:
    return (int(time.time()) + ip852.SECONDS_FROM_1900_TO_1970) & 0xFFFFFFFF


def show(address: Address) -> str:
    return f"{address[0]}:{address[1]}"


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
        self._transport: asyncio.DatagramTransport | None = None
        self._request_ids = count(1)
        self._waiting: dict[Address, tuple[Accepts, asyncio.Future[Packet]]] = {}
        self._segments: dict[Address, dict[int, ip852.Segment]] = {}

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
        packets = [packet]
        if isinstance(packet, ip852.Membership | ip852.Routing):
            packets = ip852.split_packet(packet, self._next_request_id())
        for part in packets:
            self._transport.sendto(ip852.encode_packet(part), to)

    async def ask(self, packet: Packet, to: Address, accepts: Accepts) -> Packet | None:
        """Repeat a packet until an answer comes. One question to an endpoint at a time."""
        answer: asyncio.Future[Packet] = asyncio.get_running_loop().create_future()
        self._waiting[to] = (accepts, answer)
        try:
            for _ in range(_ATTEMPTS):
                self.send(packet, to)
                await asyncio.wait([answer], timeout=_ANSWER_SECONDS)
                if answer.done():
                    return answer.result()
            return None
        finally:
            del self._waiting[to]
            self._segments.pop(to, None)

    async def request(
        self, to: Address, what: ip852.PacketType, about: Address = ip852.NOWHERE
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
        return await self.ask(request, to, accepts)

    def datagram_received(self, data: bytes, addr: Address) -> None:
        try:
            packets = ip852.decode_packets(data)
        except Malformed:
            return
        for packet in packets:
            if isinstance(packet, ip852.Segment):
                self._collect(packet, addr)
                continue
            if waiting := self._waiting.get(addr):
                accepts, answer = waiting
                if not answer.done() and accepts(packet):
                    answer.set_result(packet)
            self.on_packet(packet, addr)

    def _collect(self, segment: ip852.Segment, sender: Address) -> None:
        if sender not in self._waiting:
            return
        parts = self._segments.setdefault(sender, {})
        if any(part.request_id != segment.request_id for part in parts.values()):
            parts.clear()
        parts[segment.number] = segment
        last = max(parts)
        if parts[last].final and len(parts) == last + 1:
            del self._segments[sender]
            whole = b"".join(parts[number].payload for number in range(last + 1))
            if whole[3:4] != bytes([ip852.PacketType.SEGMENT]):
                self.datagram_received(whole[: int.from_bytes(whole[:2])], sender)

    def _next_request_id(self) -> int:
        return next(self._request_ids) & 0xFFFF
