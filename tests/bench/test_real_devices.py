"""The command against three running IP-852 devices. It ERASES their configuration.

    LONFORM_BENCH=HOST:PORT,HOST:PORT,HOST:PORT pytest tests/bench

docs/support.md says what the devices must be. LONFORM_BENCH_LISTEN is lonform's own endpoint.
"""

import asyncio
import json
import os
import time
from pathlib import Path

import pytest

from lonform.api.site import load_site
from lonform.lon.procedures.network import open_network
from lonform.manifest.writer import to_yaml
from tests.processes import start

MEMBERS = os.environ.get("LONFORM_BENCH", "").split(",")
LISTEN = os.environ.get("LONFORM_BENCH_LISTEN", "127.0.0.1:1628")
FIRST_KEY, SECOND_KEY = "A1B2C3D4E5F6", "0F1E2D3C4B5A"
UPDATE_DOMAIN, UPDATE_ADDRESS, UPDATE_NV, SET_MODE = 0x63, 0x66, 0x6B, 0x6C

pytestmark = [
    pytest.mark.skipif(len(MEMBERS) != 3, reason="LONFORM_BENCH does not name three devices"),
    pytest.mark.xdist_group("bench"),
]


def lonform(*words, expect=0):
    with start(*words) as process:
        out, errors = process.communicate(timeout=300)
    assert process.returncode == expect, out + errors
    return out


def document(*words, expect=0):
    return json.loads(lonform(*words, "--format", "json", expect=expect))


class Bench:
    def __init__(self):
        self.domain = {"id": "2A"}
        self.write()
        devices = document("discover")["devices"]
        assert [device["state"] for device in devices] == ["unconfigured"] * 3
        self.ids = dict(zip("abc", (device["neuron_id"] for device in devices), strict=True))

    def write(self, **section):
        interface = {"ip852": {"listen": LISTEN, "members": MEMBERS}}
        lon = {"interface": interface, "read_share": 1, "domains": {"main": self.domain}}
        Path("site.yaml").write_text(to_yaml({"lonform": 1, "lon": lon | section}))

    def nodes(self, **keys):
        return {
            name: {"neuron_id": neuron_id, "address": f"1/{number}"} | keys
            for number, (name, neuron_id) in enumerate(self.ids.items(), 1)
        }

    def converge(self, **section):
        self.write(**section)
        lonform("apply", "--yes", "--allow-destroy")
        lonform("plan", "--detailed-exitcode")

    def send(self, messages):
        """Management messages as bytes, by node, which no planner has had a part in."""

        async def send():
            async with open_network(load_site("site.yaml").lon.site) as network:
                for name, requests in messages.items():
                    device = network.device(bytes.fromhex(self.ids[name]))
                    for code, data in requests:
                        await device.request(code, bytes.fromhex(data), write=True)
                await network.announce_changes()

        asyncio.run(send())


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FIRST_KEY", FIRST_KEY)
    monkeypatch.setenv("SECOND_KEY", SECOND_KEY)
    bench = Bench()
    yield bench
    bench.converge(nodes=bench.nodes(state="absent"))


def travels(level, source, *targets, manifest="site.yaml"):
    """The application copies nviSwitch to nvoSwitch."""
    lonform("nv", "set", f"{source}.nviSwitch", f"value={level},state=1", manifest)
    time.sleep(0.5)
    values = [document("nv", "get", f"{name}.nviSwitch", manifest)["nvs"] for name in targets]
    return [row["value"]["value"] for [row] in values] == [str(level)] * len(targets)


LIGHTS = {"from": "a.nvoSwitch", "to": ["b.nviSwitch", "c.nviSwitch"]}


def test_commission_bind_and_notice_drift(bench):
    bench.converge(nodes=bench.nodes(location="BENCH"), bindings={"lights": LIGHTS})
    assert travels(40, "a", "b", "c")
    bench.send({"c": [(UPDATE_NV, "02 0123 0f")]})
    assert "lon.binding.lights" in lonform("drift", expect=2)
    assert not travels(41, "a", "c")
    lonform("apply", "--yes")
    lonform("drift")
    assert travels(42, "a", "b", "c")


@pytest.mark.parametrize(
    "terms",
    [
        {"addressing": "unicast"},
        {"addressing": "broadcast", "service": "repeated"},
        {"addressing": "group", "service": "unacknowledged"},
    ],
    ids=["aliases", "broadcast", "unacknowledged"],
)
def test_other_ways_to_bind_and_a_new_address(bench, terms):
    nodes = bench.nodes()
    bench.converge(nodes=nodes, bindings={"lights": LIGHTS | terms})
    assert travels(50, "a", "b", "c")
    nodes["c"]["address"] = "2/9"
    bench.converge(nodes=nodes, bindings={"lights": LIGHTS | terms})
    assert travels(51, "a", "b", "c")


def test_authentication_a_new_key_and_a_property(bench):
    nodes = bench.nodes(authenticate=True)
    bindings = {"lights": LIGHTS | {"authenticate": True}}
    bench.domain["key"] = {"env": "FIRST_KEY"}
    bench.converge(nodes=nodes, bindings=bindings)

    bench.domain["key"] = {"env": "SECOND_KEY"}
    bench.write(nodes=nodes, bindings=bindings)
    assert "wrong key" in lonform("plan", expect=1)

    bench.domain["previous_key"] = {"env": "FIRST_KEY"}
    nodes["a"]["properties"] = {"nciMaxSendTime": 120}
    bench.write(nodes=nodes, bindings=bindings)
    lonform("apply", "--yes", "--pcap", "rotation.pcap")
    assert bytes.fromhex(SECOND_KEY) not in Path("rotation.pcap").read_bytes()

    del bench.domain["previous_key"]
    bench.write(nodes=nodes, bindings=bindings)
    lonform("plan", "--detailed-exitcode")
    assert document("nv", "get", "a.nciMaxSendTime")["nvs"][0]["hex"] == "04B0"
    assert travels(60, "a", "b", "c")


def test_devices_that_were_bound_by_raw_messages_are_imported(bench):
    def member(number, *entries):
        """Subnet 7, and member `number` of group 200, with timers of another tool's choosing."""
        return [
            (UPDATE_DOMAIN, f"00 2a0000000000 07 {0x90 + number:02x} 01 ffffffffffff"),
            (UPDATE_ADDRESS, f"09 83 {number:02x} 25 b7 c8"),
            *entries,
            (SET_MODE, "03 04"),
            (SET_MODE, "01"),
        ]

    feedback = [(UPDATE_ADDRESS, "0e 01 10 13 06 07"), (UPDATE_NV, "01 6ffe 0e")]
    bench.send(
        {
            "a": member(0, (UPDATE_NV, "03 6abc 09"), (UPDATE_NV, "00 2ffe 0f")),
            "b": member(1, (UPDATE_NV, "02 2abc 0f"), *feedback),
            "c": member(2, (UPDATE_NV, "02 2abc 0f")),
        }
    )
    devices = document("discover")["devices"]
    assert [each["addresses"][0]["address"] for each in devices] == ["7/16", "7/17", "7/18"]
    lonform("import", "--out", "adopted.yaml")
    lonform("plan", "adopted.yaml", "--detailed-exitcode")
    adopted = load_site("adopted.yaml").manifest.lon
    a, b, c = adopted.nodes
    assert sorted((each.sources, each.to) for each in adopted.bindings.values()) == [
        ([f"{a}.nvoSwitch"], [f"{b}.nviSwitch", f"{c}.nviSwitch"]),
        ([f"{b}.nvoVoltFb"], [f"{a}.nviVolt"]),
    ]
    assert travels(70, a, b, c, manifest="adopted.yaml")
