import json
import shutil
from pathlib import Path

import pytest

from tests.cli.support import addresses, drop_lamp_2, steps_begun
from tests.processes import edit

SAVED = ("apply", "--simulate", "--plan", "plan.json")


@pytest.fixture
def saved(lonform, applied):
    """A plan that takes lamp-2 away."""
    drop_lamp_2()
    lonform("plan", "--simulate", "--out", "plan.json")


def refusal(lonform):
    begun = steps_begun()
    ran = lonform(*SAVED, expect=1)
    assert steps_begun() == begun
    return ran.err


def test_a_saved_plan_is_consent_and_works_once(lonform, saved):
    lonform(*SAVED)
    lonform("drift", "--simulate")
    assert "may have been applied already" in refusal(lonform)


def test_a_plan_for_all_three_systems_applies_from_another_checkout(lonform, office, monkeypatch):
    lonform("plan", "--simulate", "--out", "plan.json")
    elsewhere = shutil.copytree(office, office.with_name(f"{office.name}-copy"))
    for path in elsewhere.glob("*.yaml*"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    monkeypatch.chdir(elsewhere)
    lonform(*SAVED)
    lonform("drift", "--simulate")


def test_the_same_inputs_give_the_same_file(lonform, saved):
    assert lonform("plan", "--simulate", "--format", "json").out == Path("plan.json").read_text()


def test_a_changed_device_makes_it_stale(lonform, saved):
    lonform("sim", "tamper", "lon.node.switch-1")
    assert "lon.node.switch-1" in refusal(lonform)


def test_a_changed_include_makes_it_stale(lonform, saved):
    edit("linet.yaml", "delay: 600", "delay: 601")
    assert "its files have changed since: linet.yaml" in refusal(lonform)


def test_a_plan_for_another_site_is_refused(lonform, saved):
    edit("site.yaml", "site: office", "site: annex")
    assert "for another site, 'office'" in refusal(lonform)


def test_edited_steps_never_run(lonform, saved):
    plan = json.loads(Path("plan.json").read_text())
    plan["steps"] = [step for step in plan["steps"] if step["action"] != "offline"]
    Path("plan.json").write_text(json.dumps(plan))
    assert "has been edited" in refusal(lonform)
    del plan["checksum"]  # as in a plan of release 0.1
    Path("plan.json").write_text(json.dumps(plan))
    assert "are not those that the network needs" in refusal(lonform)


@pytest.mark.parametrize("edit", [{"destructive": False}, {"summary": "tidy up"}, {"after": {}}])
def test_a_plan_without_a_checksum_must_still_show_what_it_does(lonform, saved, edit):
    plan = json.loads(Path("plan.json").read_text())
    del plan["checksum"]
    plan["changes"][0] |= edit
    Path("plan.json").write_text(json.dumps(plan))
    assert "do not do to lon.node.lamp-2 what it shows" in refusal(lonform)


def test_unrelated_devices_neither_make_it_stale_nor_are_written(lonform, saved):
    for address in ("lon.node.vav-101", "linet.group.hall.lobby"):
        lonform("sim", "tamper", address)
    result = lonform(*SAVED, "--format", "json").json
    left = addresses(lonform("drift", "--simulate", "--format", "json", expect=2).json)
    assert len(left) == 2
    assert set(left) <= set(addresses(result, "notes"))


def test_a_saved_plan_keeps_its_selection_and_the_guards_still_hold(lonform, office):
    lonform("plan", "--simulate", "--target", "linet", "--out", "plan.json")
    lonform(*SAVED, "--target", "lon", expect=1)
    assert "the limit is 0" in lonform(*SAVED, "--max-devices", 0, expect=1).err
    assert {s["device"] for s in lonform(*SAVED, "--format", "json").json["steps"]} == {
        "linet.controller.hall"
    }


def test_a_plan_is_not_saved_over_the_manifest(lonform, office):
    before = Path("lon.yaml").read_text()
    for words in (("plan", "--out"), ("snapshot", "--out"), ("plan", "--pcap")):
        assert "the site's own files" in lonform(*words, "lon.yaml", "--simulate", expect=1).err
    assert Path("lon.yaml").read_text() == before
