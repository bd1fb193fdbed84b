"""Commissioning, binding, authentication and import on real devices. See rig.py."""

import time
from pathlib import Path

import pytest

from lonform.api.site import load_site
from tests.bench.rig import (
    SECOND_KEY,
    UPDATE_ADDRESS,
    UPDATE_NV,
    document,
    installed_at,
    lonform,
    needs_bench,
)

pytestmark = needs_bench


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
        group = (UPDATE_ADDRESS, f"09 83 {number:02x} 25 b7 c8")
        return installed_at(7, 16 + number, group, *entries)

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
