"""Signatures and NAT against real devices: see rig.py. Most need LONFORM_BENCH_SECRET."""

import os
from ipaddress import IPv4Address
from pathlib import Path

import pytest

from tests.bench import rig
from tests.bench.rig import LISTEN, MEMBERS, SIGNING, needs_bench
from tests.lon.transport.nat import behind_nat
from tests.processes import edit

pytestmark = needs_bench
signed = pytest.mark.skipif(not SIGNING, reason="LONFORM_BENCH_SECRET is not set")
LIGHTS = {"lights": {"from": "a.nvoSwitch", "to": ["b.nviSwitch", "c.nviSwitch"]}}
COMMANDS = (["discover"], ["plan"], ["drift"], ["apply", "--yes", "--allow-destroy"])


def endpoint(text):
    host, port = text.split(":")
    return host, int(port)


def is_named_by_every_command(lonform, cause):
    for command in COMMANDS:
        ran = lonform(*command, expect=1)
        assert cause in " ".join((ran.out + ran.err).split())


@signed
def test_a_signed_site_is_bound_and_imported(bench):
    bench.write(nodes=bench.nodes(), bindings=LIGHTS)
    rig.lonform("apply", "--yes", "--log", "run.log", "--pcap", "run.pcap")
    assert bench.reached("a") == "abc"

    rig.lonform("import", "wire.yaml", "--out", "imported.yaml")
    assert "LONFORM_BENCH_SECRET" in Path("imported.yaml").read_text()
    rig.lonform("plan", "imported.yaml", "--detailed-exitcode")
    secret = os.environ["LONFORM_BENCH_SECRET"]
    for path in filter(Path.is_file, Path().rglob("*")):
        assert bytes.fromhex(secret) not in path.read_bytes()
        assert secret.lower().encode() not in path.read_bytes().lower()


@signed
def test_a_wrong_or_missing_secret_is_named(bench, lonform, monkeypatch):
    bench.write(nodes=bench.nodes(state="absent"))
    edit("site.yaml", "LONFORM_BENCH_SECRET", "ANOTHER")
    monkeypatch.setenv("ANOTHER", "5a" * 16)
    is_named_by_every_command(lonform, "with another secret")

    with monkeypatch.context() as patch:
        patch.setattr(rig, "SIGNING", {})
        bench.write(nodes=bench.nodes(state="absent"))
    is_named_by_every_command(lonform, "no secret is given")


@pytest.mark.skipif(bool(SIGNING), reason="the bench is signed")
def test_a_secret_for_an_unsigned_channel_is_named(bench, lonform, monkeypatch):
    monkeypatch.setenv("ANOTHER", "5a" * 16)
    with monkeypatch.context() as patch:
        patch.setattr(rig, "SIGNING", {"secret": {"env": "ANOTHER"}})
        bench.write(nodes=bench.nodes(state="absent"))
    is_named_by_every_command(lonform, "does not sign its packets")


@signed
def test_a_member_list_in_signed_segments_passes_both_ways(bench):
    async def grow_and_shrink(network):
        channel, member = network.client.link._channel, endpoint(MEMBERS[0])
        held = await channel._membership_of(member)
        # They have no routing packets, so nothing is sent to them.
        more = {(f"127.0.9.{n}", 1628): 0 for n in range(1, 61)}
        assert await channel._push_membership(member, held, dict(held.members) | more)
        grown = await channel._membership_of(member)
        assert await channel._push_membership(member, grown, dict(held.members))

    bench.on_the_wire(grow_and_shrink)


@pytest.mark.skipif(not IPv4Address(endpoint(LISTEN)[0]).is_loopback, reason="not on loopback")
def test_a_site_is_bound_from_behind_nat(bench, lonform, monkeypatch):
    bench.write(nodes=bench.nodes(), bindings=LIGHTS)
    with behind_nat(monkeypatch, "127.0.3.1") as (host, port), monkeypatch.context() as patch:
        ran = lonform("plan", expect=1)
        assert "LONFORM_OUTSIDE" in ran.out + ran.err
        patch.setenv("LONFORM_OUTSIDE", f"{host}:{port}")
        lonform("apply", "--yes")
        lonform("plan", "--detailed-exitcode")
    assert bench.reached("a") == "abc"
