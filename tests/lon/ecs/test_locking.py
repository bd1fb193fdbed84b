"""A device is locked only where nothing else will do, and unlocked only with consent."""

from dataclasses import replace

import pytest

from lonform.engine.gate import Unsafe
from lonform.engine.guards import Guards
from lonform.engine.selection import Selection
from lonform.errors import InvalidInput, Refused
from lonform.lon import steps
from lonform.lon.plan import node_steps, pipeline
from lonform.lon.wire.expanded import QueryExpandedNv
from lonform.lon.wire.tables import AddressEntry, AddressKind, Restriction
from tests.lon.building import Building, binding, declared, written
from tests.lon.ecs.gateways import (
    NEW_ID,
    NVI_A,
    NVO_A,
    ROOMS,
    WITH_AND_WITHOUT_A_KEY,
    actions,
    bound_by_source,
    command_set_changes,
    give_priority_slot,
    locked,
    needs_its_lock,
    site,
)
from tests.lon.stacks.sites import reasons, restore, with_key
from tests.sim.lon import other_tool

ADDRESS = "lon.node.gw.command_set"
OUTWARDS = {"out": "gw.nvoA > a.nviA"}
KEPT = {"keep": ["nviA", "nviB"]}


def crowded(bindings, free=0, **gateway):
    """Someone else owns the address entries that the classic commands reach, and more."""
    keep = [f"address#{index}" for index in range(free, 290)]
    return site(bindings, addresses=300, keep=keep, **gateway)


def keeping(**gateway):
    lon = site({}, **KEPT | gateway)
    for room in "ab":
        lon["nodes"][room]["keep"] = ["nvoA"]
    return lon


def test_a_device_with_room_in_its_first_255_entries_is_not_locked():
    building = Building()
    assert "lock" not in actions(building.converge(crowded(OUTWARDS, free=1)))
    assert not building.nodes["gw"].locked


def test_an_entry_beyond_255_locks_it_and_the_plan_says_so():
    building = Building()
    plan = building.converge(crowded(OUTWARDS))
    [change] = command_set_changes(plan)
    assert (change.summary, change.destructive) == ("lock it by ECS", False)
    assert "address#290" in change.detail
    assert building.nodes["gw"].tables.nvs[NVO_A].address == 290


@pytest.mark.parametrize(
    ("keys", "selection"),
    [({"command_set": "classic"}, Selection()), ({}, Selection(excludes=(ADDRESS,)))],
)
def test_a_device_that_may_not_be_locked_is_refused_by_name(keys, selection):
    with pytest.raises(InvalidInput, match="node 'gw' needs address#290"):
        Building().plan(crowded(OUTWARDS, **keys), selection)


@pytest.mark.parametrize("has_key", WITH_AND_WITHOUT_A_KEY)
def test_an_unlock_needs_consent_and_rebuilds_the_node_alone(has_key, monkeypatch):
    keyed = monkeypatch if has_key else None
    building = locked(site(keyed=keyed))
    give_priority_slot(building.nodes["gw"], 1)
    before = building.nodes["gw"].tables
    plan = building.converge(site(keyed=keyed, command_set="classic"))
    [objection] = Guards().objections(plan)
    assert ADDRESS in objection and "--allow-destroy" in objection
    assert written(plan) == {"gw"}
    assert "write_priority" in actions(plan)
    now = building.read()["nodes"]["gw"]
    assert (now["priority_slot"], now["authenticate"]) == (1, has_key)
    assert (building.nodes["gw"].locked, building.nodes["gw"].tables) == (False, before)
    if has_key:
        assert actions(plan)[1:3] == ["write_authentication", "unlock"]


def test_an_unlock_and_its_restore_misdeliver_nothing_that_was_selected_by_source():
    building = bound_by_source()
    backup, lon = building.read(), site(command_set="classic")
    building.converge(lon)
    assert not building.nodes["gw"].locked
    assert "lock" in actions(restore(building, backup, lon))
    assert needs_its_lock(building.nodes["gw"]) and building.connections() == declared(lon)
    assert building.system.plan_restore(backup, building.read()).steps == []


def test_a_restore_leaves_out_a_node_whose_lock_is_excluded():
    building = bound_by_source()
    backup = building.read()
    building.converge(site(command_set="classic"))
    plan = building.system.plan_restore(backup, building.read(), Selection(excludes=(ADDRESS,)))
    assert (plan.steps, plan.unknown) == ([], [])
    assert reasons(plan.notes)["lon.node.gw"] == f"left out: it depends on {ADDRESS}"


def test_an_excluded_or_untargeted_unlock_is_left_out():
    building, lon = locked(site()), site(command_set="classic")
    for selection in (Selection(excludes=(ADDRESS,)), Selection(("lon.binding.first",))):
        assert building.plan(lon, selection).steps == []
    assert "unlock" in actions(building.plan(lon, Selection((ADDRESS,))))


def test_it_is_not_unlocked_where_a_kept_entry_needs_ecs():
    plan = bound_by_source().plan(keeping(command_set="classic"))
    assert "only ECS can write nviA, nviB" in reasons(plan.unknown)[ADDRESS]
    assert plan.steps == []


def test_it_is_not_unlocked_while_a_sender_that_it_selects_is_silent():
    building = bound_by_source()
    building.nodes["a"].plugged = False
    plan = building.plan(site(command_set="classic"))
    assert "only ECS can write nviA" in reasons(plan.unknown)[ADDRESS]
    assert plan.steps == []


def test_it_is_not_unlocked_where_that_would_erase_a_key_in_use():
    building = locked(site({}))
    gateway = building.nodes["gw"]
    secured = gateway.tables.nvs[NVI_A]._replace(selector=7, authenticated=True)
    other_tool.write_nv(gateway, NVI_A, secured)
    plan = building.plan(site({}, command_set="classic", **KEPT))
    assert "erase its key for domain 2A" in reasons(plan.unknown)[ADDRESS]
    assert plan.steps == []


def test_the_key_of_a_domain_that_it_leaves_does_not_hold_up_an_unlock(monkeypatch):
    secured = {"first": binding(ROOMS["first"], authenticate=True)}
    building = locked(with_key(site(secured), monkeypatch, authenticate=False))
    lon = with_key(site(secured, command_set="classic"), monkeypatch, authenticate=False)
    lon["domains"]["main"]["id"] = "2B"
    building.converge(lon)
    assert not building.nodes["gw"].locked


def test_a_device_without_classic_commands_is_not_unlocked():
    building = locked(site())
    building.declare(site(command_set="classic"))
    snapshot = building.read()
    snapshot["nodes"]["gw"]["has_classic_commands"] = False
    plan = building.system.plan(snapshot, Selection())
    assert "no classic commands" in reasons(plan.unknown)[ADDRESS]


def test_a_device_that_would_lose_address_entries_is_not_unlocked_but_restored(monkeypatch):
    def refuse(self, apdu):
        raise Refused("no such command")

    monkeypatch.setattr(QueryExpandedNv, "decode_response", refuse)
    building = Building(lon := site(addresses=40))
    narrow = building.read()
    other_tool.lock(building.nodes["gw"])
    far = site(OUTWARDS, addresses=40, keep=[f"address#{index}" for index in range(20)])
    building.converge(far)
    wide = building.read()
    plan = building.plan(site(addresses=40, command_set="classic"))
    assert "left with 15 address entries" in reasons(plan.unknown)[ADDRESS]
    restore(building, narrow, lon, far)
    assert building.connections() == declared(lon)
    other_tool.unlock(building.nodes["gw"])
    plan = building.system.plan_restore(wide, building.read())
    assert "more than the 15 address entries" in reasons(plan.unknown)["lon.node.gw"]


def test_a_device_is_handed_over_unlocked():
    building = locked(site())
    building.converge(site({}, state="absent", command_set="classic"))
    assert not building.nodes["gw"].locked


def test_a_restore_neither_unlocks_nor_locks_without_need():
    building = Building(lon := site())
    unlocked = building.read()
    other_tool.lock(building.nodes["gw"])
    was_locked = building.read()
    building.converge(site(OUTWARDS))
    plan = restore(building, unlocked, lon, site(OUTWARDS))
    assert "stays locked" in reasons(plan.notes)["lon.node.gw"]
    assert building.nodes["gw"].locked and building.connections() == declared(lon)
    building.converge(site(OUTWARDS, command_set="classic"))
    restore(building, was_locked, lon, site(OUTWARDS))
    assert not building.nodes["gw"].locked and building.connections() == declared(lon)


def test_a_restore_refuses_a_device_that_lacks_ecs():
    building = bound_by_source()
    backup = building.read()
    building.converge(site(command_set="classic"))
    now = building.read()
    del now["nodes"]["gw"]["has_ecs"]
    plan = building.system.plan_restore(backup, now)
    assert "lacks the extended command set" in reasons(plan.unknown)["lon.node.gw"]


def test_a_backup_with_only_255_of_its_address_entries_is_restored():
    building = Building(lon := site(OUTWARDS, addresses=300))
    backup = building.read()
    del backup["nodes"]["gw"]["raw"]["addresses"][255:], backup["nodes"]["gw"]["has_ecs"]
    building.converge(site(addresses=300))
    restore(building, backup, lon, site())
    assert building.connections() == declared(lon)


def test_a_replacement_is_not_locked_for_declared_bindings_and_the_old_device_stays_so():
    building = bound_by_source()
    building.converge(site(neuron_id=NEW_ID, command_set="classic"))
    [old] = [node for name, node in building.nodes.items() if name.startswith("gw.")]
    assert old.locked and not any(old.tables.domains)
    assert not building.nodes["gw"].locked


def test_a_replacement_is_locked_for_what_is_kept_unless_it_may_not_be():
    building = bound_by_source()
    before = building.connections()
    refused = building.plan(keeping(neuron_id=NEW_ID, command_set="classic"))
    assert "only ECS can carry over nviA, nviB" in reasons(refused.unknown)["lon.node.gw"]
    assert refused.steps == []
    assert command_set_changes(building.apply(keeping(neuron_id=NEW_ID)))
    assert needs_its_lock(building.nodes["gw"]) and building.connections() == before
    assert building.plan().steps == []


def test_a_locked_spare_replaces_an_unlocked_device():
    building = Building(site())
    building.declare(lon := site(neuron_id=NEW_ID))
    other_tool.lock(building.nodes["gw"])
    assert not command_set_changes(building.converge(lon))
    assert building.nodes["gw"].locked


def test_the_gate_refuses_an_entry_that_needs_a_lock_which_is_not_there(monkeypatch):
    building = Building(site({}, addresses=300))
    entry = AddressEntry(AddressKind.GROUP, group=9, restriction=Restriction.SEND_ONLY)
    with_a_step_more(monkeypatch, steps.WriteAddress(3, entry))
    with pytest.raises(Unsafe, match="only ECS could write that"):
        building.plan(site(ROOMS, addresses=300))


def test_the_gate_refuses_a_needless_lock(monkeypatch):
    building = Building(site({}))
    with_a_step_more(monkeypatch, steps.Lock())
    with pytest.raises(Unsafe, match="though the classic commands can serve it"):
        building.plan(site())


def test_the_gate_refuses_an_unlock_that_asks_for_no_consent(monkeypatch):
    def harmless(*arguments):
        plan = describe(*arguments)
        plan.changes = [replace(change, destructive=False) for change in plan.changes]
        return plan

    building, describe = locked(site()), pipeline.describe
    monkeypatch.setattr(pipeline, "describe", harmless)
    with pytest.raises(Unsafe, match="no change says that gw is unlocked and erased"):
        building.plan(site(command_set="classic"))


def test_the_gate_refuses_a_lock_that_no_change_shows(monkeypatch):
    def silent(*arguments):
        plan = describe(*arguments)
        plan.changes = [change for change in plan.changes if change.address != ADDRESS]
        return plan

    describe = pipeline.describe
    monkeypatch.setattr(pipeline, "describe", silent)
    with pytest.raises(Unsafe, match="no change says that gw is locked"):
        Building().plan(crowded(OUTWARDS))


def with_a_step_more(monkeypatch, operation):
    def finish(self, resets):
        if self._update.name == "gw":
            yield steps.LonStep(operation, "one more")
        yield from usual(self, resets)

    usual = node_steps.NodeSteps._finish
    monkeypatch.setattr(node_steps.NodeSteps, "_finish", finish)
