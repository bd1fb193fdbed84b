import asyncio
import logging
import re
import socket
from contextlib import ExitStack, asynccontextmanager
from random import Random

import pytest

from lonform.errors import Unreachable
from lonform.lon import procedures
from lonform.lon.declared.model import Ip852Model
from lonform.lon.procedures.network import Network
from lonform.lon.transport import ip852_port
from lonform.lon.transport.ip852_link import open_ip852
from lonform.lon.wire import ip852
from lonform.lon.wire.tables import AddressEntry, AddressKind, DomainEntry, NodeState, NvEntry
from lonform.sim.lon.ip852_channel import Ip852Channel
from lonform.sim.lon.ip852_server import ConfigurationServer
from lonform.sim.lon.ip852_signatures import without_digest
from tests.lon.rig import MAIN, Rig


class Channel:
    """Two simulated members with a node each, on loopback sockets."""

    def __init__(self, folder, sockets):
        self.rig = Rig(folder)
        self.nodes = [self.rig.add(), self.rig.add()]
        self.devices = Ip852Channel(self.rig.sim, self.rig.sim.channel(), 2).devices
        self.heard = []
        self.loses = lambda _packet: False
        self._sockets = sockets
        for device in self.devices:
            self.listen(device)
            device.renew_routing()
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            free.bind(("127.0.0.1", 0))
            self.tool = free.getsockname()

    def listen(self, peer):
        udp = self._sockets.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        udp.bind(("127.0.0.1", 0))
        loop = asyncio.get_running_loop()

        def receive():
            datagram, sender = udp.recvfrom(2048)
            assert len(datagram) <= ip852.LONGEST_DATAGRAM
            [packet] = ip852.decode_packets(without_digest(datagram))
            if not self.loses(packet):
                self.heard += [packet] if sender == self.tool else []
                peer.receive(datagram, sender)

        loop.add_reader(udp, receive)
        self._sockets.callback(loop.remove_reader, udp)
        peer.endpoint, peer.send_datagram = udp.getsockname(), udp.sendto

    async def start_server(self, tool):
        self.listen(server := ConfigurationServer())
        server.signatures = self.devices[0].signatures
        server.start([device.endpoint for device in self.devices], tool)
        await asyncio.sleep(0.05)
        return server

    @asynccontextmanager
    async def join(self, server=None, secret=None, **keys):
        way = {"members": [ip852_port.show(device.endpoint) for device in self.devices]}
        if server:
            way = {"config_server": ip852_port.show(server.endpoint)}
        model = Ip852Model.model_validate({"listen": ip852_port.show(self.tool), **way, **keys})
        async with open_ip852(model, secret) as link:
            yield Network(self.rig.site(), link, lambda: link.problems)

    def sent(self, *kinds):
        return [packet for packet in self.heard if isinstance(packet, kinds)]


@pytest.fixture
async def channel(tmp_path):
    with ExitStack() as sockets:
        yield Channel(tmp_path, sockets)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(ip852_port, "_ANSWER_SECONDS", 0.02)


@pytest.mark.parametrize("served", [False, True])
async def test_a_binding_flows_once_its_changes_are_announced(channel, served):
    server = await channel.start_server(channel.tool) if served else None
    sender, receiver = channel.nodes
    async with channel.join(server) as network:
        for number in (1, 2):
            device = network.node(str(number))
            await procedures.update_domain(device, 0, DomainEntry(MAIN, 1, number))
            await procedures.tables_of(device).update_address(
                0, AddressEntry(AddressKind.GROUP, group=4)
            )
            await procedures.tables_of(device).update_nv(2 - number, NvEntry(1, number == 1, 0))
            await procedures.set_state(device, NodeState.CONFIGURED)
            await procedures.set_online(device)
        await network.announce_changes()
        async with asyncio.timeout(5):
            while receiver.values[0] != b"\xc8\x01":
                sender.set_value(1, b"\xc8\x01")
                await asyncio.sleep(0.05)

    assert all(packet.registration for packet in channel.sent(ip852.Configuration))


@pytest.mark.parametrize("served", [False, True])
async def test_joining_again_changes_nothing(channel, served):
    server = await channel.start_server(channel.tool) if served else None
    async with channel.join(server):
        channel.heard.clear()
    async with channel.join(server) as network:
        assert await procedures.query_status(network.node("1"))
    assert not channel.sent(ip852.Membership, ip852.Routing)


@pytest.mark.parametrize("strangers", [1, 100], ids=["one", "too many for a datagram"])
async def test_members_already_listed_stay_listed(channel, strangers):
    device = channel.devices[0]
    listed = tuple(ip852.Member((f"127.0.1.{n}", 1628), 77) for n in range(1, strangers + 1))
    device.membership = ip852.Membership(ip852_port.date_time_now() + 60, listed)

    async with channel.join():
        assert set(device.membership.members) > set(listed)
        assert channel.tool in device.routings


async def test_joining_survives_lost_packets(channel, impatient):
    random = Random(1)
    channel.loses = lambda _packet: random.random() < 0.2
    async with channel.join():
        everyone = {channel.tool, *(device.endpoint for device in channel.devices)}
        assert [set(device.routings) for device in channel.devices] == [everyone] * 2


async def test_a_device_is_not_taken_from_its_server(channel):
    server = await channel.start_server(tool=("127.0.0.1", 0))
    with pytest.raises(Unreachable, match=f"belongs to .*:{server.endpoint[1]}.*config_server"):
        async with channel.join():
            pass
    assert channel.sent(ip852.Request) == channel.heard


async def test_a_server_that_does_not_list_us_is_named(channel):
    server = await channel.start_server(tool=("127.0.0.1", 0))
    with pytest.raises(Unreachable, match=f"does not list 127.0.0.1:{channel.tool[1]}"):
        async with channel.join(server):
            pass


@pytest.mark.parametrize("served", [False, True])
async def test_silence_is_named(channel, impatient, served):
    server = await channel.start_server(channel.tool) if served else None
    channel.loses = lambda _packet: True
    with pytest.raises(Unreachable, match="does not answer"):
        async with channel.join(server):
            pass


async def test_one_silent_member_does_not_stop_the_others(channel, impatient):
    silent = channel.devices[1]
    silent.handle = lambda _packet, _sender: None
    async with channel.join() as network:
        assert f":{silent.endpoint[1]} does not answer" in network.link_problems
        assert await procedures.query_status(network.node("1"))


async def test_a_busy_port_is_named(channel):
    async with channel.join():
        with pytest.raises(Unreachable, match=r"cannot listen on .* Stop the"):
            async with channel.join():
                pass


async def test_repeated_datagrams_and_rubbish_are_dropped(channel):
    device = channel.devices[0]
    send = device.send_datagram
    device.send_datagram = lambda data, to: [send(d, to) for d in (data[:-1], data, b"?", data)]
    async with channel.join() as network:
        strays = []
        with network.client.watching(strays.append):
            for _ in range(3):
                await procedures.query_status(network.node("1"))
    assert not strays


async def commission(network):
    for number in (1, 2):
        device = network.node(str(number))
        await procedures.update_domain(device, 0, DomainEntry(MAIN, 1, number))
        await procedures.set_state(device, NodeState.CONFIGURED)
    await network.announce_changes()


def cut_power(channel):
    """Returns whether each member still knows the other's address."""
    for device in channel.devices:
        device.cut_power()
    one, other = channel.devices
    held = one.routings.get(other.endpoint), other.routings.get(one.endpoint)
    return all(routing and routing.addresses for routing in held)


async def test_a_power_cut_right_after_a_change_loses_no_routing_packet(channel):
    async with channel.join() as network:
        await commission(network)
    assert cut_power(channel)
    async with channel.join() as network:
        assert not network.client.link.repairs


async def test_routing_packets_that_were_lost_are_passed_on_and_reported(channel):
    async with channel.join() as network:
        assert not network.client.link.repairs  # factory-fresh devices need none
        await commission(network)
        assert not cut_power(channel)
    async with channel.join() as network:
        for device in channel.devices:
            assert ip852_port.show(device.endpoint) in network.client.link.repairs
    assert cut_power(channel)


async def test_nat_is_named_when_the_server_knows_us_by_another_address(channel):
    outside = ("127.0.0.1", 0)
    server = await channel.start_server(outside)
    receive, send = server.receive, server.send_datagram
    server.receive = lambda data, sender: receive(
        data, outside if sender == channel.tool else sender
    )
    server.send_datagram = lambda data, to: send(data, channel.tool if to == outside else to)
    with pytest.raises(Unreachable, match=r"does not list .* NAT"):
        async with channel.join(server):
            pass


async def test_a_pushed_member_list_in_segments_is_taken(channel):
    server = await channel.start_server(channel.tool)
    async with channel.join(server) as network:
        joined = network.client.link._channel
        more = tuple(ip852.Member(("127.0.0.1", port)) for port in range(1, 101))  # never sent to
        lost, whole = (
            ip852.split_packet(ip852.Membership(server.new_date(), members), 0)
            for members in (more[::-1], (*server.membership.members, *more))
        )
        for segment in (*lost[1:], *whole):
            server.send(segment, channel.tool)
        async with asyncio.timeout(5):
            while len(joined.members) == 2:  # noqa: ASYNC110
                await asyncio.sleep(0.01)
    assert joined.members == [*(d.endpoint for d in channel.devices), *dict(more)]


async def test_control_packets_and_retries_are_logged(channel, impatient, caplog):
    caplog.set_level(logging.DEBUG, "lonform")
    heard = []
    channel.loses = lambda packet: heard.append(packet) or len(heard) == 1
    async with channel.join():
        pass
    member = ip852_port.show(channel.devices[0].endpoint)
    assert f"sent  to {member}: request configuration #1" in caplog.text
    assert "at attempt 1 of 8" in caplog.text
    assert re.search(f"heard from {member}: routing of {member} .* 050000000001", caplog.text)
