"""A manifest with a 96-bit key."""

import json

import pytest

from lonform.engine.selection import Selection
from lonform.errors import Refused
from lonform.lon import procedures
from lonform.lon.state.image import digest
from lonform.lon.state.keys import HALF_IN_CLEAR
from lonform.lon.state.snapshot import load_network
from lonform.lon.verifier.gate import KEY_IS_LOST
from tests.faults.scenario import IS_EXHAUSTIVE
from tests.lon.building import Building, declared, written
from tests.lon.rig import Rig
from tests.lon.stacks.keyed_sites import KEYS, Wire, keyed, keys_of
from tests.lon.stacks.sites import reasons, restore, set_bits

SHORT, LONG, LONG2 = KEYS["SHORT"], KEYS["LONG"], KEYS["LONG2"]
stacks = pytest.mark.parametrize("stack", ["stack-ex", "stack-dx"][: 1 + IS_EXHAUSTIVE])


@pytest.fixture(autouse=True)
def _keys(monkeypatch):
    for name, key in KEYS.items():
        monkeypatch.setenv(name, key.hex())


def drifted(building, lon):
    return {change.address: change.summary for change in building.plan(lon).changes}


@stacks
def test_up_round_and_down_show_only_what_the_plan_says(stack, monkeypatch):
    building, wire = Building(keyed(stack, "SHORT")), Wire(monkeypatch)
    halves = {key[at : at + 6] for key in KEYS.values() for at in range(0, len(key), 6)}
    for previous, key in (("SHORT", "LONG"), ("LONG", "LONG2"), ("LONG2", "SHORT2")):
        plan = wire.apply(building, keyed(stack, key, previous))
        assert keys_of(building.nodes["a"]) == keys_of(building.nodes["b"]) == [KEYS[key]]
        is_up = previous == "SHORT"
        assert set(filter(wire.shows, halves)) == ({LONG[6:]} if is_up else set())
        assert {note.reason for note in plan.notes} == ({HALF_IN_CLEAR} if is_up else set())
        assert any(apdu[:1] == b"\x65" for apdu in wire.apdus) == (key == "SHORT2")


def test_a_plan_needs_no_secret_and_holds_none(monkeypatch):
    building = Building(keyed("stack-ex", "LONG"))
    expected = building.plan(lon := keyed("stack-ex", "LONG2", "LONG"))
    snapshot = building.read()
    for name in KEYS:
        monkeypatch.delenv(name)
    plan = building.system.plan(json.loads(json.dumps(snapshot)), Selection())
    assert plan.steps == expected.steps != []
    text = (json.dumps(snapshot) + repr(plan) + repr(lon)).lower()
    assert not any(half.hex() in text for key in (LONG, LONG2) for half in (key[:6], key[6:]))


def test_a_device_that_cannot_take_one_is_named_and_its_binding_lives():
    def mixed(*keys):
        lon = keyed("stack-ex", *keys, nodes="a b c")
        lon["types"]["chip"] = {k: v for k, v in lon["types"]["box"].items() if k != "simulate_as"}
        lon["types"]["chip"]["program_id"] = "9FFFFF0000040402"
        lon["nodes"]["b"]["type"] = "chip"
        return lon

    building = Building(mixed("SHORT"))
    plan = building.apply(lon := mixed("LONG", "SHORT"))
    assert "it cannot take a 96-bit key" in reasons(plan.unknown)["lon.node.b"]
    assert written(plan) == {"c"} and building.connections() == declared(lon)


def test_a_new_one_is_not_commissioned_either():
    plan = Building().apply(keyed(None, "LONG"))
    assert "it cannot take a 96-bit key" in reasons(plan.unknown)["lon.node.a"]
    assert plan.steps == []


@pytest.mark.parametrize("second", ["LONG2", "SHORT", None])
def test_two_domains_must_share_it(second):
    building = Building(keyed("stack-ex", "LONG", nodes="a", authenticate=False))
    plan = building.apply(keyed("stack-ex", "LONG", nodes="a", authenticate=False, second=[second]))
    assert "holds for all of a device's domains" in reasons(plan.unknown)["lon.node.a"]
    assert plan.steps == []


def test_it_does_not_leave_entry_0():
    building = Building(lon := keyed("stack-dx", "LONG", nodes="a", second=["LONG"]))
    lon["nodes"]["a"] |= lon["nodes"]["a"].pop("second_domain")
    plan = building.apply(lon)
    assert "needs domain entry 0" in reasons(plan.unknown)["lon.node.a"] and plan.steps == []


@stacks
def test_other_padding_is_drift_that_is_mended(stack):
    building = Building(lon := keyed(stack, "LONG"))
    set_bits(building.nodes["b"], "domains", 0, 4, 0x55)
    assert building.connections() == set()
    changes = drifted(building, lon)
    assert (
        changes["lon.node.b"] == "pad the domain ID with zeros" and "lon.binding.lights" in changes
    )
    building.converge(lon)


@pytest.mark.parametrize(("halved", "delivers"), [("b", True), ("a", False)])
def test_a_long_sender_answers_a_short_challenge_and_not_the_reverse(halved, delivers):
    building = Building(lon := keyed("stack-dx", "LONG"))
    node = building.nodes[halved]
    node.image.set_domain(0, node.image.domain(0), LONG[:6])
    assert bool(building.connections()) == delivers
    assert ("lon.binding.lights" not in drifted(building, lon)) == delivers


@stacks
def test_it_survives_a_move_and_the_restore_of_that(stack):
    building = Building(first := keyed(stack, "LONG"))
    backup, moved = building.read(), keyed(stack, "LONG")
    moved["nodes"]["b"]["address"] = "2/9"
    building.converge(moved)
    restore(building, backup, first)
    moved["domains"]["main"]["id"] = "3C"
    building.converge(moved)
    assert keys_of(building.nodes["b"]) == [LONG]


@stacks
def test_a_discarded_device_keeps_no_half_and_its_replacement_gets_the_key(stack):
    building = Building(lon := keyed(stack, "LONG"))
    lon["nodes"]["b"]["neuron_id"] = "05AA00000099"
    building.converge(lon)
    [old] = (node for name, node in building.nodes.items() if name not in "ab")
    stored = b"".join([*old.image.rows["domains"], *old.image.extended["domains"].values()])
    assert LONG[:6] not in stored and LONG[6:] not in stored
    assert keys_of(building.nodes["b"]) == [LONG]


def test_a_silent_peer_keeps_its_sender_on_the_previous_key():
    building = Building(keyed("stack-ex", "SHORT"))
    building.nodes["b"].plugged = False
    plan = building.apply(keyed("stack-ex", "LONG", "SHORT"))
    assert plan.steps == [] and keys_of(building.nodes["a"]) == [SHORT]


def test_a_wrong_one_is_given_to_nobody():
    building = Building(keyed("stack-ex", "LONG"))
    plan = building.plan(keyed("stack-ex", "LONG2"))
    assert reasons(plan.unknown)["lon.node.a"].startswith("wrong key") and plan.steps == []


def test_one_domain_entry_is_enough_for_stack_ex_alone():
    for stack, is_enough in (("stack-ex", True), ("stack-dx", False)):
        lon = keyed(stack, "LONG", nodes="a")
        lon["types"]["box"]["domains"] = 1
        building = Building()
        assert bool(building.apply(lon).unknown) != is_enough
        assert (building.nodes["a"].long_key(0) == LONG) == is_enough


def test_it_takes_the_place_of_an_unknown_one_and_the_plan_says_so():
    building = Building(lon := keyed("stack-dx", "LONG", nodes="a", authenticate=False))
    building.nodes["a"].set_long_key(LONG2)
    assert KEY_IS_LOST in {note.reason for note in building.converge(lon).notes}
    assert keys_of(building.nodes["a"]) == [LONG]


def test_a_plan_for_48_bits_is_stale_once_the_key_has_96():
    building = Building(keyed("stack-ex", None, nodes="a", authenticate=False))
    digests = set()
    for key in ("SHORT", "LONG"):
        building.declare(keyed("stack-ex", key, nodes="a"))
        digests.add(digest(load_network(building.read()).nodes["a"]))
    assert len(digests) == 2


async def test_the_procedure_refuses_a_neuron_chip_by_itself(tmp_path):
    rig = Rig(tmp_path)
    node = rig.add(commissioned=True)
    with pytest.raises(Refused, match="cannot take a 96-bit key"):
        await procedures.update_key(rig.connect().node("1"), 0, LONG)
    assert node.writes == []
