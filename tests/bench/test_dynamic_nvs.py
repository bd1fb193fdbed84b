"""Dynamic NVs on three devices that have room for at least 6. See rig.py."""

import time
from pathlib import Path

import pytest

from tests.bench.rig import (
    ECS,
    NVI_SWITCH,
    NVI_VOLT,
    QUERY_ADDRESS,
    QUERY_SNVT,
    document,
    lonform,
    needs_bench,
    needs_consoles,
    tell_application,
)
from tests.safety.gateways import nv

pytestmark = needs_bench

TEXT = "@1#9;more than one message holds"


@pytest.fixture
def gateway(bench):
    """The bench, whose device a is the gateway. It is left without dynamic NVs."""
    header = raw(bench, QUERY_SNVT, "0000 10")
    if header[3] != 2:
        pytest.skip("the devices of the bench have no room for dynamic NVs")
    yield bench
    raw(bench, ECS, f"03 {header[6:8].hex()} ffff")


def raw(bench, code, text):
    data = bytes.fromhex(text)
    return bench.on_the_wire(lambda net: bench.device(net, "a").request(code, data, write=True))


def converge(bench, nvs, **bindings):
    nodes = bench.nodes()
    nodes["a"]["dynamic_nvs"] = nvs
    ends = {name: text.split(" > ") for name, text in bindings.items()}
    return bench.converge(
        nodes=nodes, bindings={n: {"from": a, "to": b} for n, (a, b) in ends.items()}
    )


def held(name):
    [row] = document("nv", "get", f"a.{name}")["nvs"]
    return row["index"], row["hex"].lower()


def send_from_the_gateway(name, value):
    """Only its own application can send an output."""
    tell_application("a", f"set {held(name)[0]} {value}")
    time.sleep(0.5)


@needs_consoles
def test_they_are_created_bound_retyped_and_removed(gateway):
    nvs = [nv("nviRoom", documentation=TEXT), nv("nvoLights"), nv("nvoIdle", elements=2)]
    converge(gateway, nvs, up="b.nvoSwitch > a.nviRoom", down="a.nvoLights > c.nviSwitch")
    lonform("nv", "set", "b.nviSwitch", "value=21,state=1")
    time.sleep(0.5)
    room, value = held("nviRoom")
    assert value == "2a01"
    send_from_the_gateway("nvoLights", "3001")
    assert gateway.value("c", NVI_SWITCH).hex() == "3001"

    nvs = [nv("nviRoom", "SNVT_volt"), nv("nvoLights", "SNVT_volt"), nv("nvoIdle", "SNVT_power_f")]
    converge(gateway, nvs, up="b.nvoVoltFb > a.nviRoom", down="a.nvoLights > c.nviVolt")
    lonform("nv", "set", "b.nviVolt", "23.0")
    lonform("nv", "set", "b.nviSwitch", "value=22,state=1")
    time.sleep(0.5)
    assert held("nviRoom") == (room, "00e6")
    send_from_the_gateway("nvoLights", "0078")
    assert (gateway.value("c", NVI_VOLT).hex(), gateway.value("c", NVI_SWITCH).hex()) == (
        "0078",
        "3001",
    )

    backup = converge(gateway, [])["backup"]
    assert raw(gateway, ECS, f"04 00 {room:04x}") == bytes(9)
    assert not any(gateway.ask("a", QUERY_ADDRESS, index)[0] for index in range(6))

    lonform("restore", backup, "--yes", "--allow-destroy")
    lonform("nv", "set", "b.nviVolt", "24.0")
    time.sleep(0.5)
    assert held("nviRoom") == (room, "00f0")


def test_those_of_another_tool_are_imported(gateway):
    converge(gateway, [nv("nviRoom")], up="b.nvoSwitch > a.nviRoom")
    first = held("nviRoom")[0] + 2
    for message in (
        f"02 {first:04x} 0002 02 10 0e 69",
        f"06 02 {first:04x} {b'nvoArray'.hex():0<32}",
        f"06 01 {first:04x} 03 10 20",
        f"02 {first + 2:04x} 0000 28 00 0e 00",
        f"06 02 {first + 2:04x} {b'nviLong'.hex():0<32}",
    ):
        raw(gateway, ECS, message)
    lonform("drift", expect=2)
    lonform("import", "wire.yaml", "--out", "imported.yaml")
    lonform("plan", "imported.yaml", "--detailed-exitcode")
    assert "{name: nviLong, direction: input, length: 40}" in Path("imported.yaml").read_text()
