"""Dynamic NVs as a user meets them: validate, the example, import, pull, `nv` and reports."""

from pathlib import Path

import pytest

from lonform.manifest.writer import to_yaml
from tests import makers
from tests.processes import edit
from tests.safety.gateways import TEMPERATURE, gateway, gateway_of, nv
from tests.sim.lon import other_tool

UP, DOWN = "switch1.nvoSwitch > gw.nviA", "gw.nvoB > lamp1.nviLamp"


def declare(manifest):
    Path("site.yaml").write_text(to_yaml({"lonform": 1, "site": "demo"} | manifest), "utf-8")


@pytest.fixture
def meddle(lonform, behind_the_scenes):
    """Applies a gateway, and then has another tool work on it once."""

    def meddle(manifest, work):
        declare(manifest)
        lonform("apply", "--simulate", "--yes")
        pending = [work]
        behind_the_scenes(lambda network: pending and pending.pop()(gateway_of(network)))
        lonform("status", "--simulate")

    return meddle


@pytest.mark.parametrize(
    ("nvs", "bindings", "cause"),
    [
        (
            "nviA nviB nviC nviD nviE",
            [],
            "needs room for 5 dynamic NVs, and its type has room for 4",
        ),
        ([nv("nviA", elements=5)], [], "needs room for 5"),
        ("nviSeventeenChars", [], "has 17 characters"),
        ("nvi.A", [], "must be ASCII"),
        ("nviA nviA", [], "already the name of another dynamic NV"),
        ("nviStatic", [], "already the name of a static NV"),
        ([nv("nviA", "SNVT_temp_q")], [], "there is no NV type 'SNVT_temp_q'"),
        ([nv("nviA", length=3)], [], "2 bytes long, not 3"),
        ([nv("nviA", documentation="20 €")], [], "not in Latin-1"),
        ([{"name": "nviA", "direction": "input"}], [], "give a 'type'"),
        ([nv("nviA", "")], [], "give a 'type'"),
        ([nv("nviA") | {"name": ""}], [], "is empty"),
        ("nviA", ["switch1.nvoSwitch > gw.nviB"], "list it under the node's 'dynamic_nvs'"),
        ([nv("nviA", TEMPERATURE)], [UP], "SNVT_temp_p"),
        ("nviA", ["switch1.nvoSwitch > gw.#1"], "whose index lonform chooses"),
        ("nviA", ["switch1.nvoSwitch > gw.nviRoom*"], "matches nothing"),
    ],
)
def test_validate_names_the_fault_and_its_line(lonform, nvs, bindings, cause):
    declare(gateway(nvs, *bindings))
    ran = lonform("validate", expect=1)
    assert cause in ran.out + ran.err
    assert "site.yaml:" in ran.out + ran.err


def test_a_faulty_nv_is_not_reported_again_where_it_is_bound(lonform):
    declare(gateway([nv("nviA", "SNVT_swich")], UP))
    ran = lonform("validate", expect=1)
    assert "1 error." in ran.out + ran.err


def test_static_nvs_count_against_the_most_that_a_device_has(lonform):
    declare(gateway(room=4096))
    ran = lonform("validate", expect=1)
    assert "room for 4095 at most" in ran.out + ran.err


def test_an_empty_slot_is_named_as_such(lonform):
    declare(gateway())
    for words in (["get", "gw.#2"], ["set", "gw.#2", "00"]):
        assert "gw.#2 is an empty slot" in lonform("nv", *words, "--simulate", expect=1).err


def test_the_example_follows_its_schedule(lonform):
    lonform("init", "--example", "gateway")
    lonform("apply", "--simulate", "--yes")
    edit("rooms.csv", "room-102,room,05:0D:00:00:01:02,1/2,102,Staff room\n", "")
    edit("rooms.csv", "Library\n", "Library\nroom-202,room,05:0D:00:00:02:02,1/5,202,Art\n")
    plan = lonform("plan", "--simulate", "--format", "json").json
    assert {
        change["address"]: (change["action"], (change["after"] or change["before"])["index"])
        for change in plan["changes"]
        if ".dynamic_nvs." in change["address"]
    } == {
        "lon.node.gw.dynamic_nvs.nviRoom102": ("delete", 2),
        "lon.node.gw.dynamic_nvs.nviRoom202": ("create", 5),
    }


def test_a_pattern_binds_them_and_nv_set_reaches_them(lonform):
    declare(gateway([nv("nvoA", elements=2), nv("nviT", TEMPERATURE)], "gw.nvoA* > lamp1.nviLamp"))
    made = lonform("apply", "--simulate", "--yes").out
    assert "gw.nvoA[0], gw.nvoA[1] → lamp1.nviLamp" in made
    lonform("nv", "set", "gw.nviT", "21.5", "--simulate")
    assert "21.5" in lonform("nv", "get", "gw", "--simulate").out
    lonform("report", "--simulate", "--out", "report.html")
    assert "nviT (SNVT_temp_p input)" in Path("report.html").read_text("utf-8")


def test_an_import_declares_what_it_can_and_keeps_the_rest(lonform, meddle):
    def define(node):
        other_tool.define_nv(node, "nviArray", elements=2, text=b"@1#2")
        other_tool.define_nv(node, "nvoRaw", output=True, snvt=0, length=40)
        other_tool.define_nv(node, "nvi.Odd")
        other_tool.command(node, "7002 0008 0000 02 00 0e 5f")

    meddle(gateway("nviA nvoB", UP, DOWN, room=8), define)
    lonform("snapshot", "--simulate", "--out", "live.json")
    lonform("import", "--simulate", "--out", "new.yaml")
    text = Path("new.yaml").read_text("utf-8")
    assert "dynamic_nvs: 8" in text
    assert "name: nviArray, direction: input, type: SNVT_switch, elements: 2" in text
    assert "name: nvoRaw, direction: output, length: 40" in text
    assert "to: gw.nviA" in text
    lonform("plan", "new.yaml", "--from", "live.json", "--detailed-exitcode")


def test_a_pull_takes_new_retyped_and_removed_ones(lonform, meddle):
    def change(node):
        other_tool.define_nv(node, "nviNew", text=b"@1#2")
        other_tool.remove_nv(node, 1)
        other_tool.define_nv(node, "nvoB", output=True, snvt=105, index=2)

    meddle(gateway("nviA nvoB nviC", UP, DOWN), change)
    lonform("pull", "--simulate", "--yes")
    text = Path("site.yaml").read_text("utf-8")
    assert "nviA" not in text
    assert "name: nvoB, direction: output, type: SNVT_temp_p" in text
    assert "name: nviNew" in text
    lonform("plan", "--simulate", "--detailed-exitcode")


def test_a_makers_type_is_checked_and_shown_though_the_device_has_only_its_length(
    lonform, tmp_path
):
    makers.save(tmp_path, {"types.zip": makers.zipped(makers.report(*makers.damper_types()))})
    manifest = gateway([nv("nviA", "UNVTposition")], nodes="switch1")
    manifest["lon"]["resources"] = ["types.zip"]
    manifest["lon"]["types"]["gateway"]["program_id"] = makers.PROGRAM_ID
    declare(manifest)
    assert "define as UNVTposition input" in lonform("apply", "--simulate", "--yes").out
    assert "angle" in lonform("nv", "get", "gw.nviA", "--simulate").out
    manifest["lon"]["bindings"] = {"up": {"from": "switch1.nvoSwitch", "to": "gw.nviA"}}
    declare(manifest)
    lonform("validate", expect=1)
