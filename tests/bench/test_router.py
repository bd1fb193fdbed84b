"""The command against a real router, with one device on each side. It ERASES all three.

    LONFORM_BENCH_ROUTER=NEAR_ID,FAR_ID      the Neuron IDs of its sides; lonform is on the near one
    LONFORM_BENCH_ROUTER_NODES=NEAR_ID,FAR_ID    those of the two devices
    LONFORM_BENCH_ROUTER_MEMBERS=HOST:PORT,...   the members of lonform's IP-852 channel

The devices run the application that rig.py needs. LONFORM_BENCH_LISTEN is lonform's own endpoint.
"""

import asyncio
import os
import time
from pathlib import Path

import pytest

from lonform.api.site import load_site
from lonform.lon import procedures
from lonform.lon.procedures.network import open_network
from lonform.lon.procedures.reading import read_network
from lonform.lon.wire.frames import UniqueId, decode_frame
from lonform.lon.wire.tables import NodeState
from lonform.manifest.writer import to_yaml
from tests.bench.rig import LISTEN, SIGNING, document, lonform

SIDES, NODES, MEMBERS = (
    os.environ.get(f"LONFORM_BENCH_ROUTER{part}", "").split(",")
    for part in ("", "_NODES", "_MEMBERS")
)

pytestmark = [
    pytest.mark.skipif(
        len(SIDES) != 2 or len(NODES) != 2 or not all(MEMBERS),
        reason="LONFORM_BENCH_ROUTER, with its _NODES and _MEMBERS, does not describe a router",
    ),
    pytest.mark.xdist_group("bench"),
]


def declare(domain_id, addressing, **changed_nodes):
    channels = ("near", "far")
    sides, nodes = (
        [
            {"channel": channel, "neuron_id": neuron_id, "address": f"{subnet}/{node}"}
            for subnet, (channel, neuron_id) in enumerate(zip(channels, ids, strict=True), 1)
        ]
        for ids, node in ((SIDES, 100), (NODES, 1))
    )
    lon = {
        "interface": {
            "ip852": {"listen": LISTEN, "members": MEMBERS, **SIGNING},
            "channel": "near",
        },
        "read_share": 1,
        "domains": {"main": {"id": domain_id}},
        "channels": {channel: {"type": "IP-852"} for channel in channels},
        "routers": {"r": {"sides": sides}},
        "nodes": {n: node | changed_nodes.get(n, {}) for n, node in zip("ab", nodes, strict=True)},
        "bindings": {
            "lights": {"from": "a.nvoSwitch", "to": "b.nviSwitch", "addressing": addressing}
        },
    }
    Path("site.yaml").write_text(to_yaml({"lonform": 1, "lon": lon}))


def converge(*command):
    result = document(*command or ["apply"], "--yes", "--allow-destroy")
    lonform("plan", "--detailed-exitcode")
    return result


def arrives(level):
    """The application copies nviSwitch to nvoSwitch."""

    def level_beyond():
        [row] = document("nv", "get", "b.nviSwitch")["nvs"]
        return row["value"]["value"]

    assert level_beyond() != str(level)
    lonform("nv", "set", "a.nviSwitch", f"value={level},state=1")
    time.sleep(0.5)
    return level_beyond() == str(level)


def test_a_router_is_commissioned_carries_a_binding_and_changes_domain(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    declare("2A", "group")
    converge()
    assert arrives(40)

    declare("2B", "group")
    backup = converge()["backup"]
    assert arrives(41)

    declare("2A", "group")
    converge("restore", backup)
    assert arrives(42)

    declare("2A", "unicast")  # it stops forwarding the group, while in service
    converge()
    assert arrives(43)


def on_the_wire(work):
    async def run():
        system = load_site("site.yaml").lon
        async with open_network(system.site) as network:
            await system.features.routers.read_routers(network)
            return await work(network)

    return asyncio.run(run())


async def subnets_of_a_read(network):
    """Those in the messages to each node's Neuron ID, and where each node's answers came from."""
    link, subnets = network.client.link, {}
    send = link.send

    def note(data):
        if isinstance(to := decode_frame(data).destination, UniqueId):
            subnets.setdefault(to.neuron_id, set()).add(to.subnet)
        send(data)

    link.send = note
    observed = await read_network(network)
    assert [node.found_on for node in observed.nodes.values()] == [None, None]
    devices = [network.node(name) for name in "ab"]
    return [(subnets[d.neuron_id], (d.peer.source.subnet, d.peer.source.node)) for d in devices]


async def who_hears_each_subnet(network):
    return {
        subnet: [name for name in "ab" if await network.node(name).peer.answers_by(subnet)]
        for subnet in (1, 2)
    }


def test_requests_keep_to_their_channel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    declare("2A", "unicast")
    converge()
    # b is also asked once by subnet 1, to show that it is not on the near channel.
    assert on_the_wire(subnets_of_a_read) == [({1}, (1, 1)), ({1, 2}, (2, 1))]
    assert on_the_wire(who_hears_each_subnet) == {1: ["a"], 2: ["a", "b"]}

    declare("2A", "unicast", a={"channel": "far", "address": "2/2"})
    assert "it is wired to channel 'near', and declared on 'far'" in lonform("plan", expect=1)

    declare("2A", "unicast")

    async def unconfigure(network):
        for name in "ab":
            await procedures.set_state(network.node(name), NodeState.UNCONFIGURED)

    on_the_wire(unconfigure)
    assert on_the_wire(subnets_of_a_read) == [({1}, (0, 0)), ({2}, (2, 0))]

    declare("2A", "unicast", b={"channel": "near", "address": "1/2"})
    assert "it is wired to channel 'far', and declared on 'near'" in lonform("plan", expect=1)
