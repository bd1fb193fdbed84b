"""Signatures and NAT, between lonform and simulated members on loopback sockets."""

import asyncio
import logging
import os
from contextlib import ExitStack

import pytest

from lonform.errors import Unreachable
from lonform.lon import procedures
from lonform.lon.transport import ip852_membership, ip852_port
from lonform.lon.transport.ip852_wording import show
from lonform.lon.wire import ip852
from lonform.sim.lon.ip852_signatures import Signatures
from tests.lon.transport.nat import behind_nat
from tests.lon.transport.test_ip852_link import Channel, commission

SECRET, ANOTHER = bytes(range(16)), bytes(range(1, 17))
CUTS = range(1, 50) if os.environ.get("LONFORM_FAULTS") == "all" else (7, 19, 33)
both_ways = pytest.mark.parametrize("served", [False, True], ids=["peers", "server"])


@pytest.fixture
async def channel(tmp_path, monkeypatch):
    monkeypatch.setattr(ip852_port, "_ANSWER_SECONDS", 0.02)
    monkeypatch.setattr(ip852_membership, "_STORE_SECONDS", 0)
    with ExitStack() as sockets:
        yield Channel(tmp_path, sockets)


def sign(channel, secret, **options):
    for device in channel.devices:
        device.signatures = secret and Signatures(secret, **options)


async def refusal(channel, server, secret, **keys):
    with pytest.raises(Unreachable) as raised:
        async with channel.join(server, secret, **keys):
            pass
    return str(raised.value)


@both_ways
@pytest.mark.parametrize("older", [False, True], ids=["standard", "older"])
async def test_a_signed_channel_is_joined_as_an_outsider_and_as_a_member(channel, served, older):
    sign(channel, SECRET, older=older)
    server = await channel.start_server(channel.tool) if served else None
    for _ in range(2):
        async with channel.join(server, SECRET) as network:
            await commission(network)
            assert not network.link_problems
    one, other = channel.devices
    assert one.routings[other.endpoint].addresses


@pytest.mark.parametrize("cut", CUTS)
async def test_a_run_that_is_killed_at_any_packet_is_made_good_by_the_next(channel, cut):
    async def run():
        async with channel.join(None, SECRET) as network:
            await commission(network)
            return network.link_problems

    def kill_at_the_cut(_packet):
        if is_past := len(channel.heard) >= cut:
            first.cancel()
        return is_past

    sign(channel, SECRET)
    channel.loses = kill_at_the_cut
    await asyncio.wait([first := asyncio.create_task(run())])
    if not first.cancelled():
        pytest.skip(f"the run has only {len(channel.heard)} packets")
    channel.loses = lambda _packet: False
    assert not await run()
    one, other = channel.devices
    assert one.routings[other.endpoint].addresses
    assert other.routings[one.endpoint].addresses


@pytest.mark.parametrize("strangers", [38, 100], ids=["no room for the digests", "long"])
async def test_segments_are_signed_both_ways(channel, strangers):
    sign(channel, SECRET)
    device = channel.devices[0]
    async with channel.join(None, SECRET):
        listed = tuple(ip852.Member((f"127.0.1.{n}", 1628), 77) for n in range(1, strangers + 1))
        device.membership = ip852.Membership(1, listed)
    async with channel.join(None, SECRET) as network:
        assert not network.link_problems
    assert set(device.membership.members) > set(listed)
    assert channel.sent(ip852.Segment)


@both_ways
@pytest.mark.parametrize("was_member", [False, True], ids=["outsider", "member"])
@pytest.mark.parametrize(
    ("theirs", "ours", "cause"),
    [
        (SECRET, None, "no secret is given"),
        (SECRET, ANOTHER, "with another secret"),
        (None, SECRET, "does not sign its packets"),
    ],
    ids=["missing", "wrong", "needless"],
)
async def test_a_mismatch_is_named(channel, served, was_member, theirs, ours, cause):
    sign(channel, theirs)
    server = await channel.start_server(channel.tool) if served else None
    if was_member:
        async with channel.join(server, theirs):
            pass
    said = await refusal(channel, server, ours)
    assert cause in said
    assert ("configuration server" in said) == served
    assert "does not answer" not in said


@both_ways
async def test_one_member_with_another_secret_is_not_taken_for_absent(channel, served):
    sign(channel, SECRET)
    server = await channel.start_server(channel.tool) if served else None
    odd = channel.devices[1]
    odd.signatures = Signatures(ANOTHER)
    assert f"member {show(odd.endpoint)} signs" in await refusal(channel, server, SECRET)


async def test_a_silent_member_of_a_signed_channel_is_only_silent(channel):
    sign(channel, SECRET)
    silent = channel.devices[1]
    silent.handle = lambda _packet, _sender: None
    async with channel.join(None, SECRET) as network:
        assert f"{show(silent.endpoint)} does not answer" in network.link_problems
        assert await procedures.query_status(network.node("1"))


async def test_badly_signed_copies_are_dropped_and_counted(channel, caplog):
    caplog.set_level(logging.DEBUG, "lonform")
    sign(channel, SECRET)
    device, digests = channel.devices[0], []
    send = device.send_datagram

    def send_bad_ones_first(data, to):
        digests.append(data[-16:].hex())
        renumbered = data[:12] + b"\x7f" + data[13:-16]  # so that it is not taken for a repeat
        for datagram in (renumbered, Signatures(ANOTHER).sign(renumbered), data):
            send(datagram, to)

    device.send_datagram = send_bad_ones_first
    async with channel.join(None, SECRET) as network:
        strays = []
        with network.client.watching(strays.append):
            await procedures.query_status(network.node("1"))
        assert not strays
        assert f"wrong MD5 signature: {2 * len(digests)}" in network.link_problems
    assert not any(
        text in caplog.text.lower().replace(" ", "") for text in [*digests, SECRET.hex()]
    )


@both_ways
@pytest.mark.parametrize("secret", [None, SECRET], ids=["unsigned", "signed"])
async def test_only_the_outside_address_is_announced(channel, monkeypatch, served, secret):
    sign(channel, secret)
    with behind_nat(monkeypatch) as outside:
        server = await channel.start_server(outside) if served else None
        async with channel.join(server, secret, outside=show(outside)) as network:
            assert await procedures.query_status(network.node("1"))
    for device in channel.devices:
        assert outside in device.routings
        assert channel.tool not in device.listed


async def test_without_it_a_server_refuses_and_the_remedy_is_given(channel, monkeypatch):
    with behind_nat(monkeypatch) as outside:
        server = await channel.start_server(outside)
        assert "lon.interface.ip852.outside" in await refusal(channel, server, None)


async def test_without_it_peers_are_silent_and_the_remedy_is_given(channel, monkeypatch):
    with behind_nat(monkeypatch):
        async with channel.join() as network:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(procedures.query_status(network.node("1")), 0.1)
            assert "lon.interface.ip852.outside" in network.link_problems


async def test_members_cannot_be_told_to_send_to_no_address(channel):
    assert "cannot be 0.0.0.0" in await refusal(channel, None, None, outside="0.0.0.0:1628")
