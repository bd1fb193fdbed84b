"""Message tags that a binding declares, with backups, strangers, `import` and `pull`."""

import shutil
from pathlib import Path

import pytest

from lonform.lon.wire.tables import AddressEntry, AddressKind
from tests.lon.device.test_xif import VENDORS
from tests.lon.features.programmable import xif
from tests.safety.manifests import NEURON_IDS, manifest

CASE = VENDORS.parent / "cases" / "field" / "message-tags-not-reported"
MOVED = {"address": "1/30"}


def tagged(*receivers, nodes="switch1 lamp1 lamp2", **keys_by_node):
    """Without receivers, the tag is not declared."""
    declared = manifest(nodes, **keys_by_node)
    declared["lon"]["types"]["switch"]["tag_names"] = ["alarm"]
    for kind in declared["lon"]["types"].values():
        kind |= {"address_entries": 2, "domains": 1, "nvs": []}
    if receivers:
        to = [f"{name}.msg_in" for name in receivers]
        declared["lon"]["bindings"]["panel"] = {"from": "switch1.alarm", "to": to}
    return declared


def heard(site, sender="switch1"):
    names = site.network.send_on_tag(site.device(sender), 0)
    ids = {site.network.nodes[name].neuron_id.hex().upper() for name in names}
    return {name for name, neuron_id in NEURON_IDS.items() if neuron_id in ids}


def test_a_restore_takes_back_a_declared_tag_and_its_receivers_address(site):
    changed = tagged("lamp1", "lamp2", lamp1=MOVED)
    backup = site.build(tagged("lamp1"), changed)
    assert heard(site) == {"lamp1", "lamp2"}
    site.restore(backup, changed, "--allow-destroy", "--target", "lon.binding.panel")
    assert heard(site) == {"lamp1"}
    assert site.device("switch1").tables.addresses[0].node == 3


def test_a_restore_leaves_an_undeclared_tag_and_its_group(site):
    backup = site.build(tagged(), tagged(lamp1={"location": "hall"}))
    site.build(tagged("lamp1", "lamp2"))
    site.restore(backup, tagged())
    assert (site.written, heard(site)) == ({"lamp1"}, {"lamp1", "lamp2"})


def test_a_restore_unbinds_the_tag_that_its_apply_bound_although_the_binding_is_deleted(site):
    backup = site.build(tagged(), tagged("lamp1", "lamp2"))
    assert "--allow-destroy" in site.restore(backup, tagged(), expect=1).err
    site.restore(backup, tagged(), "--allow-destroy", "--target", "lon.node.switch1")
    assert heard(site) == set()
    assert not any(entry.kind for entry in site.device("lamp2").tables.addresses)


def test_a_replacement_does_not_send_to_a_replaced_device_that_stays_in_service(site):
    site.build(tagged("lamp1", "lamp2"))
    spare = MOVED | {"neuron_id": NEURON_IDS["spare"]}
    result = site.apply(
        tagged("lamp1", "lamp2", switch1=spare, lamp2={"address": "1/1"}),
        "--allow-destroy",
        expect=1,
    )
    assert "lon.node.switch1" in [remark["address"] for remark in result.json["unknown"]]
    assert (site.written, heard(site)) == (set(), {"lamp1", "lamp2"})


def test_a_dead_senders_replacement_takes_its_place_in_the_group(site):
    site.build(tagged("lamp1", "lamp2"))
    site.sim("unplug", "switch1")
    site.apply(tagged("lamp1", "lamp2", switch1={"neuron_id": NEURON_IDS["spare"]}))
    assert (site.written, heard(site, "spare")) == ({"spare"}, {"lamp1", "lamp2"})


def test_a_stranger_in_the_group_is_found_on_the_wire_and_dropped_with_consent(site):
    site.build(tagged("lamp1", "lamp2"))
    shutil.rmtree(".lonform/demo/simulated/backups")
    other = tagged("lamp1", "lamp3", nodes="switch1 lamp1 lamp3")
    assert "- an undeclared device" in site.apply(other, expect=1).err
    assert not site.written
    site.apply(other, "--allow-destroy")
    assert heard(site) == {"lamp1", "lamp3"}


def test_a_silent_senders_undeclared_tag_keeps_its_group_and_gives_no_address_away(site):
    site.build(tagged("lamp1", "lamp2"))
    site.sim("unplug", "switch1")
    site.apply(tagged(), expect=1)
    assert not site.written
    site.sim("plug", "switch1")
    site.build(tagged("lamp1"), tagged(lamp1=MOVED))
    site.sim("unplug", "switch1")
    result = site.apply(tagged(lamp1=MOVED, lamp2={"address": "1/3"}), "--allow-destroy", expect=1)
    assert "switch1.tag#0 would reach lamp2.msg_in" in result.out
    assert not site.written


@pytest.mark.parametrize(
    ("broken", "wanted"),
    [
        ("lonform.lon.plan.order.tag_precedences", {"lamp1": MOVED, "lamp2": {"address": "1/3"}}),
        ("lonform.lon.plan.tag_goal._flows", {"lamp1": MOVED}),
    ],
)
def test_the_gate_stops_a_planner_that_forgets_the_tags(site, monkeypatch, broken, wanted):
    site.build(tagged("lamp1"))
    monkeypatch.setattr(broken, lambda *_: [])
    site.apply(tagged("lamp1", **wanted), "--allow-destroy", expect=1)
    assert not site.written


def test_a_tag_that_its_maker_has_fixed_cannot_be_bound(site, lonform):
    tags = "TAG mtAlarm 0 0 0 0\n0 1 63 1\nTAG mtOwn 1 0 0 0\n0 0 63 1\nVAR "
    Path("plc.xif").write_text(xif(slots=1).replace("VAR ", tags, 1))
    declared = manifest("plc lamp1")
    declared["lon"]["bindings"]["panel"] = {"from": "plc.mtOwn", "to": "lamp1.msg_in"}
    site.declare(declared)
    refusal = lonform("validate", expect=1)
    assert "its maker does not allow plc.mtOwn to be bound" in refusal.out + refusal.err


def test_pull_writes_down_what_another_tool_has_made_of_a_tag(site):
    def aim_at(node):
        entry = AddressEntry(AddressKind.NODE, 0, 1, node)
        site.before_next_command(lambda: site.device("switch1").image.set_address(0, entry))
        site.run("pull", "--yes", "--exclude", "lon.device")
        site.run("plan", "--detailed-exitcode")
        return Path("site.yaml").read_text("utf-8")

    site.build(tagged())
    assert "{from: switch1.alarm, to: lamp1.msg_in}" in aim_at(3)
    assert "{from: switch1.alarm, to: lamp2.msg_in}" in aim_at(4)
    assert "msg_in" not in aim_at(99)


def test_an_import_declares_a_group_tag_and_reports_show_it(site, lonform):
    site.build(tagged("lamp1", "lamp2"))
    site.run("import", "--out", "seen.yaml")
    assert "to: [lamp1.msg_in, lamp2.msg_in]}" in Path("seen.yaml").read_text("utf-8")
    site.run("plan", "seen.yaml", "--detailed-exitcode")
    assert lonform("graph").out.count("panel") == 2


@pytest.mark.skipif(not CASE.exists(), reason="../shared/cases is absent")
def test_the_tags_of_a_dead_controller_are_named_by_import_and_their_loss_is_drift(lonform):
    shutil.copytree(CASE, ".", dirs_exist_ok=True)
    imported = lonform("import", "conn.yaml", "--simulate", "--from=bound.json", "--out=seen.yaml")
    remarks = (imported.out + imported.err).partition("Not recovered")[2]
    assert remarks.count("tag#0 (group 0") == remarks.count("tag#1 (group 7") == 2
    lonform("drift", "seen.yaml", "--from", "bound.json")
    drift = lonform("drift", "seen.yaml", "--from", "replaced.json", "--format", "json", expect=2)
    assert [change["detail"] for change in drift.json["changes"]] == ["group 0", "group 7"]
