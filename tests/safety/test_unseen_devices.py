"""A device that is silent or no longer declared keeps its entries, so its numbers stay taken."""

import re
import shutil
from pathlib import Path

import pytest

from lonform.lon.procedures import predecessors
from lonform.lon.wire.tables import UNUSED_ADDRESS, AddressKind, NvEntry
from tests.safety.manifests import KEYED, lit, manifest


def groups(device):
    return {entry.group for entry in device.tables.addresses if entry.kind is AddressKind.GROUP}


def test_a_dropped_lamp_is_cut_off_when_another_takes_its_place(site):
    site.build(manifest("switch1 lamp1 lamp2", "switch1 > lamp1 lamp2"))
    swapped = manifest("switch1 lamp1 lamp3", "switch1 > lamp1 lamp3")
    site.apply(swapped, "--allow-destroy")
    assert site.deliveries == lit("switch1 > lamp1 lamp3")
    assert "lamp2" not in site.written
    [left_behind] = groups(site.device("lamp2"))
    for name in ("switch1", "lamp1", "lamp3"):
        assert left_behind not in groups(site.device(name))
    site.drift(swapped)


def test_a_retired_lamp_stays_cut_off_when_its_switch_is_bound_again(site):
    two_lamps = manifest("switch1 lamp1 lamp2", "switch1 > lamp1 lamp2")
    site.build(
        manifest("switch1 lamp1 lamp2 lamp3", "switch1 > lamp1 lamp2 lamp3"),
        two_lamps,
        manifest("switch1 lamp1 lamp2"),
    )
    assert site.deliveries == set()
    site.apply(two_lamps)
    assert site.at_any_time == site.deliveries == lit("switch1 > lamp1 lamp2")
    assert "lamp3" not in site.written


def test_a_switch_that_returns_reaches_no_lamp_that_it_never_had(site):
    nodes = "switch1 switch2 lamp1 lamp2 lamp3"
    old, new = "switch1 > lamp1 lamp2", "switch2 > lamp1 lamp3"
    site.build(manifest(nodes, old))
    site.sim("unplug", "switch1")
    result = site.apply(manifest(nodes, new), "--allow-destroy", expect=1).json
    assert "lon.node.switch1" in [remark["address"] for remark in result["unknown"]]
    site.sim("plug", "switch1")
    assert site.deliveries - lit(old) - lit(new) == set()
    site.apply(manifest(nodes, new), "--allow-destroy")
    assert site.at_any_time - lit(old) - lit(new) == set()
    assert site.deliveries == lit(new)


def test_taking_an_output_away_from_an_undeclared_lamp_needs_consent(site):
    site.build(manifest("switch1 lamp1 lamp2", "switch1 > lamp1"))
    retargeted = manifest("switch1 lamp2", "switch1 > lamp2")
    assert "--allow-destroy" in site.apply(retargeted, expect=1).err
    assert site.written == set()
    assert site.deliveries == lit("switch1 > lamp1")
    result = site.apply(retargeted, "--allow-destroy").json
    assert any(change["destructive"] for change in result["changes"])
    assert site.deliveries == lit("switch1 > lamp2")


def test_a_group_that_only_undeclared_devices_use_is_not_taken(site):
    ours = manifest("switch1 lamp1 lamp2", "switch1 > lamp1 lamp2")
    site.build(manifest("switch1 switch2 lamp1 lamp2 lamp3"))
    site.declare(ours)
    plan = site.run("plan", "--format", "json").json
    first_choice = int(re.search(r"group (\d+)", str(plan["changes"]))[1])
    theirs = manifest("switch2 lamp3", "switch2 > lamp3")
    theirs["lon"]["bindings"]["lights"]["addressing"] = "group"
    others = [group for group in range(256) if group != first_choice]
    theirs["lon"]["domains"]["main"]["reserved"] = {"groups": others}
    site.build(theirs)
    shutil.rmtree(".lonform/demo/simulated/backups")  # so that only the wire can tell
    site.apply(ours)

    def groups(name):
        return {entry.group for entry in site.device(name).tables.addresses if entry.kind}

    assert groups("lamp3") == {first_choice}
    assert len(groups("lamp1")) == 1
    assert groups("lamp1") != groups("lamp3")


def test_an_outdated_memory_of_a_silent_sender_hides_no_loss(site):
    first = site.build(
        *[manifest("switch1 lamp1", "switch1 > lamp1", lamp1={"location": n}) for n in "AB"]
    )
    moved = manifest("switch1 lamp1", "switch1 > lamp1", lamp1={"address": "1/30"})
    (Path(site.build(moved)).parent / "result.json").unlink()  # as after a run that failed
    site.sim("unplug", "switch1")
    result = site.restore(first, moved, "--allow-destroy", expect=None).json
    is_shown = any(change["destructive"] for change in result["changes"])
    assert is_shown or "lamp1" not in site.written


def test_one_stale_response_from_a_free_address_is_no_device(site, monkeypatch):
    ask, stale = predecessors.is_anyone_at, [True]

    async def is_anyone_at(*arguments):
        return stale.pop() if stale else await ask(*arguments)

    monkeypatch.setattr(predecessors, "is_anyone_at", is_anyone_at)
    site.apply(manifest("lamp1"))
    assert (stale, site.written) == ([], {"lamp1"})


def test_a_node_that_is_left_alone_in_its_domain_does_not_lose_what_it_keeps(site):
    site.build(manifest("switch1 lamp1", "switch1 > lamp1"))
    shutil.rmtree(".lonform/demo/simulated/backups")
    moved = manifest(
        "switch1", domain={"id": "2B"}, switch1={"keep": ["nvoSwitch"], "address": "1/30"}
    )
    site.apply(moved, "--allow-destroy", expect=1)
    assert site.written == set()


def test_an_input_that_stops_authenticating_is_not_opened_to_a_dropped_sender(site):
    """That sender's key may be an old one, so that only authentication keeps it out."""
    first = manifest("switch1 switch2 lamp1", "switch1 > lamp1", KEYED)
    first["lon"]["bindings"]["lights"]["authenticate"] = True
    site.build(first)
    site.apply(manifest("switch2 lamp1", "switch2 > lamp1", KEYED), "--allow-destroy")
    assert site.deliveries == {"switch2.nvoSwitch > lamp1.nviLamp"}


def test_a_member_that_joined_later_is_not_taken_for_unfinished_work(site):
    """The selector is still the one that the binder would choose for the first two lamps."""
    two = manifest("switch1 lamp1 lamp2", "switch1 > lamp1 lamp2")
    site.build(two, manifest("switch1 lamp1 lamp2 lamp3", "switch1 > lamp1 lamp2 lamp3"))
    shutil.rmtree(".lonform/demo/simulated/backups")
    assert "--allow-destroy" in site.apply(two, expect=1).err
    assert site.written == set()


def test_an_outdated_memory_of_a_group_member_hides_no_loss(site):
    def renumber():
        for name in ("switch1", "lamp1", "lamp2", "lamp3"):
            image = site.device(name).image
            image.set_nv(0, image.nv(0)._replace(selector=0x123))

    site.build(manifest("switch1 lamp1 lamp2 lamp3", "switch1 > lamp1 lamp2 lamp3"))
    site.before_next_command(renumber)
    two = manifest("switch1 lamp1 lamp2", "switch1 > lamp1 lamp2")
    assert "--allow-destroy" in site.apply(two, expect=1).err
    assert site.written == set()


@pytest.mark.parametrize("ends", [("tag#0", "msg_in"), ("nvoSwitch", "nviOther")])
def test_a_group_that_its_sender_has_left_does_not_explain_a_kept_input(site, ends):
    def declared(**keys):
        wanted = manifest("switch1 lamp1", lamp1={"keep": ["nviLamp"]} | keys)
        nvs = wanted["lon"]["types"]["lamp"]["nvs"]
        nvs[1] = nvs[0] | {"name": "nviOther"}
        wanted["lon"]["types"]["switch"]["message_tags"] = 1
        binding = {"from": f"switch1.{ends[0]}", "to": [f"lamp1.{ends[1]}"], "addressing": "group"}
        wanted["lon"]["bindings"]["ours"] = binding
        return wanted

    def interfere():
        site.device("lamp1").image.set_nv(0, NvEntry(0x0123, False))  # for a stranger's unicast
        switch = site.device("switch1").image
        switch.set_nv(0, NvEntry(0x3FFF, True))
        for index in range(2):
            switch.set_address(index, UNUSED_ADDRESS)

    site.build(declared())
    site.before_next_command(interfere)
    result = site.apply(declared(address="1/30"), "--allow-destroy", expect=1).json
    assert "nviLamp would end" in str(result["unknown"])
    assert site.device("lamp1").tables.domains[0].node == 3
