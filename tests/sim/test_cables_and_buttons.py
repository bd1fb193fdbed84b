"""`sim unplug`, `sim plug` and `sim press`."""

import json
import threading
from pathlib import Path

import pytest

from lonform.api import serving
from lonform.api.simulator import simulated_workspace
from lonform.api.site import load_site
from tests import processes
from tests.processes import edit

LIGHTS = """\
lonform: 1
site: demo
lon:
  interface: {ip852: {listen: "127.0.0.1:1700", members: ["127.0.0.1:1701"]}}
  domains: {main: {id: "2A"}}
  nodes:
    switch: {neuron_id: "050000000001", address: 1/10}
    lamp: {neuron_id: "050000000002", address: 1/11}
  bindings:
    lights: {from: switch.nvoSwitch, to: [lamp.nviLamp]}
"""
ROUTED = """\
lonform: 1
site: demo
lon:
  interface: {channel: near, ip852: {members: ["127.0.0.1:1701"]}}
  domains: {main: {id: "2A"}}
  channels: {near: {}, far: {}}
  routers:
    r1:
      sides:
        - {channel: far, neuron_id: "0600000000A2", address: 2/1}
        - {channel: near, neuron_id: "0600000000A1", address: 1/1}
  nodes:
    lamp: {neuron_id: "050000000002", address: 2/11, channel: far}
"""
CONSOLES = """\
linet:
  controllers:
    hall: {serial: {port: "socket://127.0.0.1:1702"}}
netlinx:
  masters:
    hall: {system: 1, console: "telnet://127.0.0.1:1703"}
"""


@pytest.fixture
def site(lonform):
    def applied(text):
        Path("site.yaml").write_text(text)
        lonform("apply", "--simulate", "--yes")

    return applied


def answering(lonform, *words):
    devices = lonform("discover", *words, "--format", "json").json["devices"]
    return sorted(device["neuron_id"][-2:] for device in devices)


def heard(lonform, *words):
    ran = lonform("discover", "--simulate", "--service-pin", "--format", "json", *words)
    return ran.json["devices"][0]


@pytest.mark.parametrize(
    "word", ["lamp", "lon.node.lamp", "05:00:00:00:00:02", "lon.device.050000000002"]
)
def test_an_unplugged_node_is_silent_and_returns_with_its_memory(lonform, site, word):
    site(LIGHTS)
    assert lonform("sim", "unplug", word).out == "lon.node.lamp: unplugged\n"
    assert answering(lonform, "--simulate") == ["01"]
    assert lonform("sim", "plug", word, "site.yaml").out == "lon.node.lamp: plugged in\n"
    assert "already" in lonform("sim", "plug", word).out
    lonform("drift", "--simulate")


def test_a_device_that_was_dropped_or_replaced_keeps_a_name(lonform, site):
    site(LIGHTS)
    edit("site.yaml", "050000000002", "050000000003")
    assert "lon.node.lamp.050000000002:" in lonform("sim", "unplug", "lamp").out
    assert answering(lonform, "--simulate") == ["01", "03"]
    lonform("sim", "plug", "050000000002")
    assert "lon.node.lamp:" in lonform("sim", "unplug", "lamp").out
    assert answering(lonform, "--simulate") == ["01", "02"]
    lonform("sim", "unplug", "lamp.050000000002")
    Path("site.yaml").write_text(LIGHTS.partition("    switch:")[0] + "    {}")
    lonform("sim", "unplug", "switch")
    lonform("sim", "plug", "050000000002")
    assert answering(lonform, "--simulate") == ["02"]


def test_a_name_without_hardware_means_the_device_that_had_it(lonform, site):
    site(LIGHTS)
    edit("site.yaml", 'neuron_id: "050000000002", ', "")
    lonform("sim", "unplug", "lamp")
    assert answering(lonform, "--simulate") == ["01"]


def test_an_unplugged_router_cuts_its_channel_off(lonform, site):
    site(ROUTED)
    lonform("sim", "unplug", "r1")
    assert answering(lonform, "--simulate") == []
    lonform("sim", "plug", "0600000000A2")
    lonform("drift", "--simulate")


@pytest.mark.parametrize("address", ["linet.controller.hall", "netlinx.master.hall"])
def test_a_controller_and_a_master_can_be_unplugged(lonform, site, address):
    site("lonform: 1\n" + CONSOLES)
    lonform("sim", "unplug", address)
    assert address in lonform("drift", "--simulate", expect=1).out
    lonform("sim", "plug", address)
    lonform("drift", "--simulate")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("unplug lmap", "no simulated device 'lmap'. Did you mean 'lamp'?"),
        ("plug lon.node.swich", "Did you mean 'lon.node.switch'?"),
        ("unplug zzz", "Give the name or the Neuron ID"),
        ("unplug hall", "Say linet.controller.hall or netlinx.master.hall."),
        ("unplug later", "has no neuron_id"),
        ("press netlinx.master.hall", "has no service button"),
        ("press lmap --new", "Did you mean 'lamp'?"),
        ("unplug", "Missing argument 'NODE'"),
    ],
)
def test_a_word_that_finds_no_one_device_is_an_error(lonform, words, message):
    text = LIGHTS.replace("  bindings:", "    later: {address: 1/12}\n  bindings:")
    Path("site.yaml").write_text(text + CONSOLES)
    assert message in lonform("sim", *words.split(), expect=1).err


def test_a_press_is_heard_once(lonform, site):
    site(LIGHTS)
    lonform("sim", "press", "switch")
    lonform("sim", "press", "lamp")
    assert heard(lonform)["declared_as"] == "lon.node.lamp"
    ran = lonform("discover", "--simulate", "--service-pin", "--timeout", 0.05, expect=1)
    assert "within 0.05 s. Press a simulated one with `lonform sim press NODE`" in ran.err


def test_a_press_reaches_a_run_that_is_waiting(lonform, site):
    site(LIGHTS)
    request = serving.Request(verb="press", device="lamp", new=True)
    finger = threading.Timer(0.3, serving.carry_out, (load_site("site.yaml"), request))
    finger.start()
    assert heard(lonform, "--timeout", 20)["neuron_id"] == "05FF00000001"
    finger.join()


def test_a_press_is_lost_with_the_cable_and_at_a_reset(lonform, site):
    site(LIGHTS)
    wait = ("discover", "--simulate", "--service-pin", "--timeout", 0.05)
    lonform("sim", "press", "lamp")
    lonform("sim", "unplug", "lamp")
    assert "was not heard" in lonform(*wait, expect=1).err
    assert "lonform sim plug lamp" in lonform("sim", "press", "lamp", expect=1).err
    lonform("sim", "press", "switch")
    lonform("sim", "reset")
    assert "no service pin was pressed" in lonform(*wait, expect=1).err


def test_a_press_shows_an_unknown_domain(lonform, site):
    site(LIGHTS)
    edit("site.yaml", '"2A"', '"2B"')
    lonform("sim", "press", "lamp")
    assert heard(lonform)["addresses"][0]["domain_id"] == "2A"


@pytest.mark.parametrize(("word", "ending"), [("lamp", "02"), ("r1", "A1"), ("0600000000A2", "A1")])
def test_a_press_is_heard_from_a_router_and_from_behind_it(lonform, site, word, ending):
    site(ROUTED)
    lonform("sim", "press", word)
    assert heard(lonform)["neuron_id"].endswith(ending)


def test_a_spare_replaces_a_broken_device(lonform, site):
    site(LIGHTS)
    lonform("sim", "unplug", "lamp")
    lonform("sim", "press", "lamp", "--new")
    assert heard(lonform, "--assign", "lamp")["state"] == "unconfigured"
    assert "05FF00000001" in Path("site.yaml").read_text()
    lonform("apply", "--simulate", "--yes")
    lonform("drift", "--simulate")


def test_a_node_that_awaits_hardware_gets_one_spare(lonform):
    Path("site.yaml").write_text(LIGHTS.replace('neuron_id: "050000000002", ', ""))
    assert lonform("sim", "press", "lamp").out == lonform("sim", "press", "lamp").out
    assert heard(lonform)["neuron_id"] == "05FF00000001"


def test_a_run_that_is_no_server_keeps_the_devices(lonform, site, monkeypatch):
    site(LIGHTS)
    monkeypatch.setattr(serving, "_LONGEST_WAIT", 0.1)
    workspace = simulated_workspace(load_site("site.yaml"))
    with workspace.locked():
        assert "holds its lock" in lonform("sim", "unplug", "lamp", expect=1).err
    assert not list(workspace.folder.glob("*.request"))


def test_served_devices_are_unplugged_and_pressed_at_once(lonform, site, tmp_path):
    site(LIGHTS)
    processes.with_free_ports(tmp_path)
    wait = ("discover", "--service-pin", "--timeout", 30, "--format", "json")
    with processes.serving():
        assert "Did you mean 'lamp'?" in lonform("sim", "unplug", "lmap", expect=1).err
        lonform("sim", "unplug", "lamp")
        assert answering(lonform) == ["01"]
        assert answering(lonform, "--simulate") == ["01"]
        with processes.start(*wait) as waiting:
            lonform("sim", "press", "switch", "--new")
            while waiting.poll() is None:  # it cannot say when it has joined the channel
                lonform("sim", "press", "05FF00000001")
            [device] = json.loads(waiting.stdout.read())["devices"]
    assert (device["neuron_id"], device["state"]) == ("05FF00000001", "unconfigured")
