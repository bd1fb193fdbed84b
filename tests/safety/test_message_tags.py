"""A message tag that no binding declares is left alone, and never cut off or redirected unseen."""

from pathlib import Path

import pytest

from lonform.lon.wire.tables import AddressEntry, AddressKind
from tests.safety.manifests import NEURON_IDS, manifest, routed

TAG = "switch1.tag#0 → lamp1.msg_in"
TO_LAMP1 = AddressEntry(AddressKind.NODE, 0, 1, 3)


def tagged(lights=None, **keys_by_node):
    declared = manifest("switch1 lamp1 lamp2", lights, **keys_by_node)
    declared["lon"]["types"]["switch"]["message_tags"] = 1
    return declared


def bind_tag(site, entry=TO_LAMP1, members=()):
    def interfere():
        site.device("switch1").image.set_address(0, entry)
        for name in members:
            site.device(name).image.set_address(4, entry)

    site.before_next_command(interfere)
    site.drift(tagged())


@pytest.fixture
def bound(site):
    site.build(tagged())
    bind_tag(site)
    return site


def test_readdressing_the_receiver_needs_consent(bound):
    moved = tagged(lamp1={"address": "1/30"})
    refusal = bound.apply(moved, expect=1)
    assert "--allow-destroy" in refusal.out + refusal.err
    assert bound.written == set()
    bound.declare(moved)
    [change] = bound.run("plan", "--format", "json").json["changes"]
    assert change["address"] == "lon.node.lamp1"
    assert change["summary"] == f"readdress 1/3 → 1/30, which ends the message tag {TAG}"
    bound.apply(moved, "--allow-destroy")
    assert bound.written == {"lamp1"}


def test_a_dead_predecessor_does_not_hide_that_its_successor_loses_the_tag(bound):
    spare = {"neuron_id": NEURON_IDS["spare"]}
    bound.sim("unplug", "lamp1")
    Path(bound.build(tagged(lamp1=spare))).with_name("result.json").unlink()
    bound.declare(tagged(lamp1=spare | {"address": "1/30"}))
    assert TAG in bound.run("plan").out


def test_a_silent_senders_tag_is_known_from_a_backup(bound):
    bound.build(tagged(lamp2={"location": "HALL"}))
    bound.sim("unplug", "switch1")
    bound.declare(tagged(lamp1={"address": "1/30"}))
    assert TAG in bound.run("plan", "--target", "lon.node.lamp1", expect=None).out


def test_a_protected_senders_tag_needs_its_override(bound):
    moved = tagged(lamp1={"address": "1/30"}, switch1={"protect": True})
    refusal = bound.apply(moved, "--allow-destroy", expect=1)
    assert "--allow-protected" in refusal.out + refusal.err


def test_a_node_that_moves_to_the_tags_address_needs_consent(bound):
    bound.build(tagged(lamp1={"address": "1/30"}))
    bound.declare(tagged(lamp1={"address": "1/30"}, lamp2={"address": "1/3"}))
    [change] = bound.run("plan", "--format", "json").json["changes"]
    assert change["destructive"]
    assert change["summary"].endswith("which starts the message tag switch1.tag#0 → lamp2.msg_in")


def test_a_restore_brings_the_receiver_back_without_consent(bound):
    backup = bound.build(tagged(lamp1={"address": "1/30"}))
    result = bound.restore(backup, tagged()).json
    assert f"a message tag begins to work: {TAG}" in [note["reason"] for note in result["notes"]]


def test_a_tag_that_comes_back_behind_a_closed_router_is_named(site, lonform):
    first, moved = routed(tagged()), routed(tagged())
    for each in (first, moved):
        each["lon"]["nodes"]["switch1"] |= {"channel": "c2", "address": "2/1"}
    moved["lon"]["nodes"]["lamp1"] |= {"channel": "c1", "address": "1/3"}
    site.build(first)
    site.before_next_command(
        lambda: site.device("switch1").image.set_address(0, TO_LAMP1._replace(subnet=2))
    )
    site.drift(first)
    site.declare(moved)
    lonform("sim", "plug", "lamp1", "site.yaml", "--channel", "c1")
    notes = site.restore(site.build(moved), moved).json["notes"]
    said = f"a message tag is connected, but lon.router.r1 does not forward subnet 2: {TAG}"
    assert said in [note["reason"] for note in notes]


@pytest.mark.parametrize("name", ["switch1", "lamp1"])
def test_a_replacement_takes_over_either_end(bound, name):
    replaced = tagged(**{name: {"neuron_id": "05000000000B"}})
    result = bound.apply(replaced, "--allow-destroy").json
    assert "message tag" not in str(result["changes"])
    assert bound.device("spare" if name == "switch1" else "switch1").tables.addresses[0] == TO_LAMP1


def test_the_members_of_a_tags_group_stay_in_it_and_may_move(site):
    site.build(tagged())
    bind_tag(site, AddressEntry(AddressKind.GROUP, 0, group=0), members=["lamp1"])
    site.apply(tagged("switch1 > lamp1 lamp2", lamp1={"address": "1/30"}))
    assert (b"\x2a", 0) in site.device("lamp1").image.groups
    assert (b"\x2a", 0) not in site.device("lamp2").image.groups


def test_an_import_names_the_tags_that_its_manifest_does_not_hold(site):
    site.build(tagged())
    bind_tag(site, TO_LAMP1._replace(node=99))
    result = site.run("import", "--out", "seen.yaml")
    assert "its message tags: tag#0 (" in result.out + result.err
    assert "its message tags: tag#0 (" in Path("seen.yaml").read_text("utf-8")


def test_the_gate_refuses_a_plan_that_does_not_show_a_lost_tag(bound, monkeypatch):
    monkeypatch.setattr("lonform.lon.plan.describe.add_tag_changes", lambda *_: None)
    refusal = bound.apply(tagged(lamp1={"address": "1/30"}), "--allow-destroy", expect=1)
    assert "no safe plan" in refusal.err
    assert bound.written == set()
