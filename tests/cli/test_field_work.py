"""discover, wink, nv and status, and replacing a device."""

from pathlib import Path

import pytest

from lonform.lon.wire.tables import DomainEntry
from tests.cli.support import addresses
from tests.processes import edit

LAMP_2 = '    lamp-2: {type: lamp, neuron_id: "050000000003", address: 1/12, location: LOBBY}\n'


def stranger(like, address=None, press=False):
    def add(network):
        node = network.add_node("stranger", network.nodes[like].interface, b"\5\0\0\0\0\x99")
        if address:
            node.commission(DomainEntry(b"\x2a", *address))
        if press:
            network.clock.call_later(30, node.press_service_pin)

    return add


def discovered(lonform):
    devices = lonform("discover", "--simulate", "--format", "json").json["devices"]
    return {device["neuron_id"]: device for device in devices}


def test_discover_marks_what_is_undeclared_or_shares_an_address(
    lonform, applied, behind_the_scenes
):
    behind_the_scenes(stranger("lamp-1", (1, 11)))
    devices = discovered(lonform)
    assert len(devices) == 9
    assert devices["050000000099"]["declared_as"] is None
    assert devices["050000000002"]["shares_address_with"] == ["050000000099"]
    assert devices["050000000004"]["location"] == "ROOF"
    assert (
        "undeclared; shares its address with 050000000002" in lonform("discover", "--simulate").out
    )


def test_discover_lists_factory_fresh_devices(lonform, office):
    assert [device["state"] for device in discovered(lonform).values()] == ["unconfigured"] * 8


def test_drift_finds_a_stranger_only_when_asked(lonform, applied, behind_the_scenes):
    behind_the_scenes(stranger("lamp-1", (9, 9)))
    lonform("drift", "--simulate")
    found = lonform("drift", "--simulate", "--discover", "--format", "json", expect=2).json
    assert addresses(found) == ["lon.device.050000000099"]
    lonform("drift", "--simulate", "--discover", "--ignore", "lon.device.*99")


def test_a_button_press_changes_one_value_in_the_manifest(lonform, applied, behind_the_scenes):
    before = Path("lon.yaml").read_text()
    behind_the_scenes(stranger("lamp-1", press=True))
    lonform("discover", "--simulate", "--service-pin", "--assign", "lamp-2")
    assert Path("lon.yaml").read_text() == before.replace("050000000003", "050000000099")


@pytest.mark.parametrize(
    ("node", "words", "message"),
    [
        ("switch-1", (), "is not of type 'switch'"),
        ("lamp-2", ("--timeout", 0.1), "no service pin was pressed within 0.1 s"),
        ("vav-101", (), "comes from a template"),
        ("lamp-3", (), "Did you mean"),
    ],
)
def test_nothing_is_assigned(lonform, applied, behind_the_scenes, node, words, message):
    before = Path("lon.yaml").read_text()
    behind_the_scenes(stranger("lamp-1", press=True))
    ran = lonform("discover", "--simulate", "--service-pin", "--assign", node, *words, expect=1)
    assert message in ran.err
    assert Path("lon.yaml").read_text() == before


@pytest.mark.parametrize("name", ["lamp-1", "lon.node.lamp-1", "05:00:00:00:00:02"])
def test_a_wink_reaches_one_device(lonform, applied, behind_the_scenes, name):
    networks = []
    behind_the_scenes(networks.append)
    lonform("wink", name, "--simulate")
    assert [node.name for node in networks[0].nodes.values() if node.winks] == ["lamp-1"]


@pytest.mark.parametrize(
    ("nv", "value", "stored"),
    [
        ("vav-101.nviSpaceTemp", "21.5", "0866"),
        ("vav-101.#0", "-1", "FF9C"),
        ("vav-101.nviSpaceTemp", "invalid", "7FFF"),
        ("vav-101.nviSpaceTemp", "hex=0102", "0102"),
        ("lamp-1.nviLamp", "value=50,state=on", "6401"),
        ("lamp-1.nviLamp", "{state: 1}", "0001"),
    ],
)
def test_an_nv_is_set_in_engineering_units(lonform, applied, nv, value, stored):
    lonform("nv", "set", nv, value, "--simulate")
    [row] = lonform("nv", "get", nv, "--simulate", "--format", "json").json["nvs"]
    assert row["hex"] == stored
    # Another input with the same selector hears nothing.
    assert "{value: 0, state: 0}" in lonform("nv", "get", "lamp-2.nviLamp", "--simulate").out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("switch-1.nvoSwitch", "state=1"), "is an output"),
        (("vav-101.nviSpaceTemp", "400"), "not between"),
        (("vav-101.nviSpaceTmp", "1"), "Did you mean 'nviSpaceTemp'"),
        (("vav-101", "1"), "names no NV"),
        (("lamp-1.nviLamp", "5"), "by field: value, state"),
        (("lamp-1.nviLamp", "state=1", "--simulte"), "No such option"),
    ],
)
def test_a_wrong_nv_set_says_why(lonform, applied, words, message):
    assert message in lonform("nv", "set", *words, "--simulate", expect=1).err


def test_a_protected_node_takes_no_value_unasked(lonform, applied):
    edit("lon.yaml", "address: 1/11,", "address: 1/11, protect: true,")
    words = ("nv", "set", "lamp-1.nviLamp", "state=1", "--simulate")
    assert "--allow-protected" in lonform(*words, expect=1).err
    lonform(*words, "--allow-protected")


def test_a_replacement_gets_everything_and_no_peer_is_written(lonform, programmable):
    edit("site.yaml", "050041000001", "050041000009")
    plan = lonform("plan", "--simulate", "--format", "json").json
    devices = list(dict.fromkeys(step["device"] for step in plan["steps"]))
    assert devices == ["lon.node.plc-1.previous", "lon.node.plc-1"]
    lonform("apply", "--simulate", "--yes", "--allow-destroy")
    lonform("drift", "--simulate", "--discover")
    assert discovered(lonform)["050041000001"]["state"] == "unconfigured"
    assert "'AHU-1 supply' 1.4.27" in lonform("status", "--simulate").out


def test_a_second_hand_device_comes_out_clean(lonform, applied):
    edit("lon.yaml", LAMP_2, "")
    edit("lon.yaml", "[lamp-1.nviLamp, lamp-2.nviLamp]", "lamp-1.nviLamp")
    edit(
        "lon.yaml",
        "    ahu-1:",
        LAMP_2.replace("lamp-2", "spare").replace("1/12", "7/7") + "    ahu-1:",
    )
    lonform("apply", "--simulate", "--yes", "--allow-destroy")
    raw = lonform("snapshot", "--simulate").json["lon"]["nodes"]["spare"]["raw"]
    assert {entry[:4] for entry in raw["addresses"]} == {"0000"}
    assert [entry[:4] for entry in raw["nvs"]] == ["3fff", "7ffe"]


def test_status_covers_all_three_systems(lonform, applied):
    rows = lonform("status", "--simulate", "--format", "json").json["devices"]
    assert {row["address"].split(".")[0] for row in rows} == {"lon", "linet", "netlinx"}
    assert {"reset_cause", "last_error", "transmission_errors"} <= rows[0].keys()
