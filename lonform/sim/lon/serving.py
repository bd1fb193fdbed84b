"""Put a simulated channel on loopback, behind the interface that a manifest names."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from ipaddress import IPv4Address

from lonform.errors import LonformError
from lonform.lon.declared.ip852_settings import channel_secret, with_overrides
from lonform.lon.declared.model import Ip852Model
from lonform.lon.declared.site import Site
from lonform.lon.wire.ip852 import Address
from lonform.sim.lon.channel import Channel
from lonform.sim.lon.ip852_channel import Ip852Channel
from lonform.sim.lon.ip852_device import Ip852Device
from lonform.sim.lon.ip852_peer import Peer
from lonform.sim.lon.ip852_server import ConfigurationServer
from lonform.sim.lon.ip852_signatures import Signatures
from lonform.sim.lon.network import Network
from lonform.sim.lon.usb import serve_usb

_MOST_SERVED_DEVICES = 8  # with a server, whose devices' ports are ours to choose
_NAMES_SHOWN = 6


@asynccontextmanager
async def serve_site(network: Network, channel: Channel, site: Site) -> AsyncIterator[list[str]]:
    interface = site.section.interface
    if interface is None:
        yield ["lon: not served, since there is no lon.interface"]
    elif interface.ip852:
        model, secret = with_overrides(interface.ip852), channel_secret(site)
        async with _serve_ip852(network, channel, model, secret) as lines:
            yield lines
    elif interface.usb:
        with closing(channel.open_link()) as link:
            async with serve_usb(link, interface.usb) as line:
                yield [line]


@asynccontextmanager
async def _serve_ip852(
    network: Network, channel: Channel, model: Ip852Model, secret: bytes | None
) -> AsyncIterator[list[str]]:
    announced = model.outside or model.listen
    tool = _loopback(announced) or announced
    signatures = Signatures(secret) if secret else None
    server = _loopback(model.config_server) if model.config_server else None
    if server:
        endpoints = [(server[0], 0)] * min(len(channel.nodes) or 1, _MOST_SERVED_DEVICES)
    else:
        members = dict.fromkeys(map(_loopback, model.members))
        endpoints = [member for member in members if member and member != tool]
    if not endpoints:
        yield ["lon: not served, since no IP-852 member or server is on loopback"]
        return
    async with AsyncExitStack() as stack:
        served = Ip852Channel(network, channel, len(endpoints))
        stack.callback(served.close)
        for device, endpoint in zip(served.devices, endpoints, strict=True):
            device.signatures = signatures
            await stack.enter_async_context(_listening(device, endpoint))
            device.renew_routing()
        lines = [_announcement(device) for device in served.devices]
        if server:
            peer = ConfigurationServer()
            peer.signatures = signatures
            await stack.enter_async_context(_listening(peer, server))
            peer.start([device.endpoint for device in served.devices], tool)
            lines.insert(0, f"lon: IP-852 configuration server on {server[0]}:{server[1]}")
        yield [*lines, "lon: the IP-852 channel is signed with MD5"] if secret else lines


def _announcement(device: Ip852Device) -> str:
    names = [node.name for node in device.nodes]
    if len(names) > _NAMES_SHOWN:
        names[_NAMES_SHOWN - 1 :] = [f"and {len(names) - _NAMES_SHOWN + 1} more"]
    host, port = device.endpoint
    return f"lon: IP-852 member on {host}:{port} with {', '.join(names) or 'no nodes'}"


def _loopback(endpoint: Address) -> Address | None:
    host = "127.0.0.1" if endpoint[0].lower() == "localhost" else endpoint[0]
    with suppress(ValueError):
        return (host, endpoint[1]) if IPv4Address(host).is_loopback else None
    return None


class _Socket(asyncio.DatagramProtocol):
    def __init__(self, peer: Peer) -> None:
        self._peer = peer

    def datagram_received(self, data: bytes, addr: Address) -> None:
        self._peer.receive(data, addr)


@asynccontextmanager
async def _listening(peer: Peer, endpoint: Address) -> AsyncIterator[None]:
    loop = asyncio.get_running_loop()
    try:
        udp, _ = await loop.create_datagram_endpoint(lambda: _Socket(peer), local_addr=endpoint)
    except OSError as error:
        raise LonformError(
            f"cannot listen on {endpoint[0]}:{endpoint[1]}: {error.strerror or error}",
            "Stop the program that uses it, or change lon.interface.ip852.",
        ) from None

    def send(datagram: bytes, to: Address) -> None:
        # A packet can name any member or server, and a simulator must not reach a real one.
        if to[1] and _loopback(to) and not udp.is_closing():
            udp.sendto(datagram, to)

    peer.endpoint, peer.send_datagram = udp.get_extra_info("sockname"), send
    try:
        yield
    finally:
        udp.close()
        await asyncio.sleep(0)  # the socket is released on the loop's next turn
