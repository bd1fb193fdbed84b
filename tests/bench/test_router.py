"""The command against a real router, with one device on each side. It ERASES all three.

    LONFORM_BENCH_ROUTER=NEAR_ID,FAR_ID      the Neuron IDs of its sides; lonform is on the near one
    LONFORM_BENCH_ROUTER_NODES=NEAR_ID,FAR_ID    those of the two devices
    LONFORM_BENCH_ROUTER_MEMBERS=HOST:PORT,...   the members of lonform's IP-852 channel

The devices run the application that rig.py needs. LONFORM_BENCH_LISTEN is lonform's own endpoint.
"""

import os
import time
from pathlib import Path

import pytest

from lonform.manifest.writer import to_yaml
from tests.bench.rig import LISTEN, document, lonform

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


def declare(domain_id, addressing):
    channels = ("near", "far")
    sides, nodes = (
        [
            {"channel": channel, "neuron_id": neuron_id, "address": f"{subnet}/{node}"}
            for subnet, (channel, neuron_id) in enumerate(zip(channels, ids, strict=True), 1)
        ]
        for ids, node in ((SIDES, 100), (NODES, 1))
    )
    lon = {
        "interface": {"ip852": {"listen": LISTEN, "members": MEMBERS}, "channel": "near"},
        "read_share": 1,
        "domains": {"main": {"id": domain_id}},
        "channels": {channel: {"type": "IP-852"} for channel in channels},
        "routers": {"r": {"sides": sides}},
        "nodes": dict(zip("ab", nodes, strict=True)),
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
