"""Slips of the hand, and changes that reach further than a plan can see."""

from pathlib import Path

import pytest

from lonform.manifest.writer import to_yaml
from tests.cli.support import addresses, steps_begun
from tests.lon.building import section
from tests.lon.features.test_routers import campus
from tests.processes import edit

APPLY = ("apply", "--simulate", "--yes")
JSON = ("--format", "json")


def declare(lon):
    Path("site.yaml").write_text(to_yaml({"lonform": 1, "lon": lon}))


@pytest.fixture
def lon(lonform):
    declare(lon := section(bindings={"x": "a.nvoA > b.nviA"}))
    lonform(*APPLY)
    return lon


def restore(lonform, backup, expect=0):
    words = ("restore", backup, "--simulate", "--yes", "--allow-destroy", *JSON)
    return lonform(*words, expect=expect).json


def test_what_a_further_round_writes_is_in_the_backup(lonform):
    declare(lon := campus({"x": "a.nvoA > c.nviA"}, pairs=[("main", "east"), ("main", "far")]))
    lonform(*APPLY)
    declare(lon | {"domains": {"main": {"id": "2B"}}})
    backup = lonform(*APPLY, "--allow-destroy", *JSON).json["backup"]
    assert "manifest of that time" in lonform("restore", backup, "--simulate", expect=1).err
    declare(lon)
    restore(lonform, backup)
    lonform("drift", "--simulate")


def test_a_program_that_was_out_of_reach_is_in_the_backup(lonform, programmable):
    edit("site.yaml", "location: AHU1", "location: AHU1, state: soft-offline")
    lonform(*APPLY)
    edit("site.yaml", ", state: soft-offline", "")
    edit("site.yaml", "1.4.27", "1.5.3")
    backup = lonform(*APPLY, "--allow-destroy", *JSON).json["backup"]
    assert '"revision": "1.4.27"' in Path(backup).read_text()


def test_a_saved_plan_is_no_consent_to_a_further_one(lonform):
    declare(campus())
    lonform("plan", "--simulate", "--out", "plan.json")
    result = lonform("apply", "--simulate", "--plan", "plan.json", *JSON, expect=1).json
    assert {step["device"] for step in result["steps"]} == {"lon.router.east", "lon.node.a"}
    assert "nobody has reviewed" in result["stopped"]


def test_a_mistyped_domain_id_needs_consent(lonform, lon):
    declare(lon | {"domains": {"main": {"id": "2B"}}})
    assert "--allow-destroy" in lonform(*APPLY, expect=1).err


@pytest.mark.parametrize(
    ("slip", "reason"),
    [
        ({3: {"name": "nviB"}, 4: {"name": "nviA"}}, "its NV nviA is #3, and #4 in its type"),
        ({5: {"type": "SNVT_temp_p"}}, "its NV nviC (#5) is SNVT_switch, unlike in its type"),
    ],
)
def test_a_type_that_the_device_contradicts_is_not_believed(lonform, lon, slip, reason):
    for index, keys in slip.items():
        lon["types"]["box"]["nvs"][index] |= keys
    declare(lon)
    written = steps_begun()
    assert reason in lonform(*APPLY, expect=1).out
    assert steps_begun() == written


def test_a_type_may_give_an_nv_a_name_of_its_own(lonform, lon):
    lon["types"]["box"]["nvs"][5]["name"] = "lobby"
    declare(lon)
    lonform("drift", "--simulate")


def test_a_restore_does_not_undo_half_of_a_replacement(lonform, lon):
    lon["nodes"]["b"]["neuron_id"] = "05BB00000001"
    declare(lon)
    backup = lonform(*APPLY, "--allow-destroy", *JSON).json["backup"]
    lonform("sim", "unplug", "05AA00000002")
    result = restore(lonform, backup, expect=1)
    assert (result["steps"], "lon.node.b" in addresses(result, "unknown")) == ([], True)


def test_a_restore_names_the_nodes_that_its_backup_lacks(lonform, lon):
    lonform("snapshot", "--simulate", "--out", "then.json")
    declare(section("a b c d", {"x": "a.nvoA > b.nviA"}))
    lonform(*APPLY)
    assert addresses(restore(lonform, "then.json"), "notes") == ["lon.node.d"]


def test_an_absent_node_without_an_id_is_warned_of(lonform, lon):
    lon["nodes"]["c"] = {"state": "absent"}
    declare(lon)
    assert "no device is looked at" in lonform("validate").err


@pytest.mark.parametrize(
    "words",
    [
        "schema --out site.yaml",
        "snapshot --simulate --out other.yaml",
        "plan --simulate --pcap other.yaml",
        "plan --from now.json --out now.json",
        "report --from now.json --out now.json",
    ],
)
def test_a_result_never_replaces_an_input(lonform, lon, words):
    Path("other.yaml").write_text("mine")
    lonform("snapshot", "--simulate", "--out", "now.json")
    before = Path(words.split()[-1]).read_text()
    assert "Choose another name" in lonform(*words.split(), expect=1).err
    assert Path(words.split()[-1]).read_text() == before


def test_the_plan_says_when_a_key_will_be_exposed_and_shows_none(lonform, lon, monkeypatch):
    lon["domains"]["main"]["key"] = {"env": "998877665544"}
    lon["nodes"]["c"]["authenticate"] = True
    declare(lon)
    assert "998877665544" not in lonform("plan", "--simulate", expect=1).err
    monkeypatch.setenv("998877665544", "0123456789AB")
    assert "first key crosses the wire" in lonform(*APPLY).out
    lon["nodes"]["c"]["address"] = "1/9"
    declare(lon)
    assert "key may cross the wire" in lonform("plan", "--simulate").out


def test_the_plan_says_which_of_a_bindings_terms_change(lonform, lon):
    lon["bindings"]["x"]["service"] = "repeated"
    declare(lon)
    assert "rewrite its entries on a  repeated" in lonform("plan", "--simulate").out


def test_a_rendered_schedule_stands_on_its_own(lonform, lon):
    Path("nodes.csv").write_text("name,address\nd,1/9\n")
    declare(lon | {"nodes_from": "nodes.csv"})
    Path("whole.yaml").write_text(lonform("render").out)
    assert "lon.node.d" in lonform("plan", "whole.yaml", "--simulate").out


def test_a_renamed_controller_is_still_the_same_simulated_one(lonform, applied):
    edit("linet.yaml", "    hall:", "    foyer:")
    lonform("drift", "--simulate")
