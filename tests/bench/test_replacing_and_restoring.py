"""Real devices that take each other's places, and go back. See rig.py."""

import pytest

from tests.bench.rig import NCI_MAX_SEND_TIME, document, lonform, needs_bench

pytestmark = needs_bench

LIGHTS = {"lights": {"from": "switch.nvoSwitch", "to": "lamp.nviSwitch"}}


def room(bench, lamp, **keys):
    """Device a is the switch."""
    return {"switch": bench.node("a", "1/1"), "lamp": bench.node(lamp, "1/2", **keys)}


def states(bench):
    devices = document("discover", "wire.yaml")["devices"]
    found = {device["neuron_id"]: device for device in devices}
    return [
        device["state"] if device["state"] == "unconfigured" else device["addresses"][0]["address"]
        for device in map(found.get, bench.ids.values())
    ]


def changed(result):
    return [change["address"] for change in result["changes"]]


def test_a_replaced_device_that_returns_is_drift_and_is_retired(bench):
    bench.converge(nodes=room(bench, "b"), bindings=LIGHTS)
    bench.unplug("b")
    replaced = {"nodes": room(bench, "c"), "bindings": LIGHTS}
    bench.converge(**replaced)

    bench.unplugged.clear()
    bench.write(**replaced)
    assert states(bench) == ["1/1", "1/2", "1/2"]
    assert bench.reached("switch") == "abc"
    assert "lon.node.lamp.previous" in lonform("drift", expect=2)
    lonform("apply", "--yes", expect=1)  # retiring it needs consent
    assert changed(bench.converge(**replaced)) == ["lon.node.lamp.previous"]
    assert states(bench) == ["1/1", "unconfigured", "1/2"]
    assert bench.reached("switch") == "ac"


def test_two_nodes_swap_addresses(bench):
    nodes = bench.nodes()
    bindings = {"lights": {"from": "a.nvoSwitch", "to": "b.nviSwitch"}}
    bench.converge(nodes=nodes, bindings=bindings)
    nodes["b"]["address"], nodes["c"]["address"] = "1/3", "1/2"
    bench.write(nodes=nodes, bindings=bindings)
    assert [step["summary"] for step in document("plan")["steps"]].count("become unconfigured") == 1
    bench.converge(nodes=nodes, bindings=bindings)
    assert states(bench) == ["1/1", "1/3", "1/2"]
    assert bench.reached("a") == "ab"


@pytest.mark.parametrize("source", ["device", "backup"])
def test_a_replacement_gets_a_setting_and_a_kept_binding(bench, source):
    bench.converge(nodes=room(bench, "b"), bindings=LIGHTS)
    lonform("nv", "set", "lamp.nciMaxSendTime", 77)
    setting = bench.value("b", NCI_MAX_SEND_TIME)
    if bench.value("c", NCI_MAX_SEND_TIME) == setting:  # from an earlier test
        lonform("nv", "set", "lamp.nciMaxSendTime", 78)
        setting = bench.value("b", NCI_MAX_SEND_TIME)

    def alone(device, **keys):
        """The switch is now another tool's."""
        return {"lamp": bench.node(device, "1/2", keep=["nviSwitch"], **keys)}

    if source == "backup":
        bench.converge(nodes=alone("b", location="HALL"))
        bench.unplug("b")
    bench.converge(nodes=alone("c"))
    assert bench.value("c", NCI_MAX_SEND_TIME) == setting
    bench.write(nodes=room(bench, "c"))
    # An unplugged device still hears the others.
    assert bench.reached("switch") == ("ac" if source == "device" else "abc")


def test_a_device_is_replaced_whose_output_was_once_bound_with_another_service(bench):
    feedback = {"from": "lamp.nvoVoltFb", "to": "switch.nviVolt", "service": "repeated"}
    bench.converge(nodes=room(bench, "b"), bindings=LIGHTS | {"feedback": feedback})
    bench.converge(nodes=room(bench, "b"), bindings=LIGHTS)
    bench.converge(nodes=room(bench, "c"), bindings=LIGHTS)
    assert bench.reached("switch") == "ac"


def test_a_restore_finds_renamed_nodes(bench):
    bench.converge(nodes=room(bench, "b"), bindings=LIGHTS)
    renamed = {"wall": bench.node("a", "1/1"), "ceiling": bench.node("b", "2/9")}
    backup = bench.converge(nodes=renamed)["backup"]
    assert bench.reached("wall") == "a"
    result = document("restore", backup, "--yes", "--allow-destroy")
    assert "lon.node.ceiling" in changed(result)
    assert states(bench) == ["1/1", "1/2", "unconfigured"]
    assert bench.reached("wall") == "ab"
    bench.write(nodes=room(bench, "b"), bindings=LIGHTS)
    lonform("drift")


@pytest.mark.parametrize("declared", ["b", "c"], ids=["old ID declared", "new ID declared"])
def test_a_restore_undoes_a_replacement(bench, declared):
    bench.converge(nodes=room(bench, "b"), bindings=LIGHTS)
    backup = bench.converge(nodes=room(bench, "c"), bindings=LIGHTS)["backup"]
    assert bench.reached("switch") == "ac"
    bench.write(nodes=room(bench, declared), bindings=LIGHTS)
    lonform("restore", backup, "--yes", "--allow-destroy")
    assert states(bench) == ["1/1", "1/2", "unconfigured"]
    assert bench.reached("switch") == "ab"
    bench.write(nodes=room(bench, "b"), bindings=LIGHTS)
    lonform("drift")
