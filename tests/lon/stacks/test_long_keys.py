"""A 96-bit key that the manifest does not give is named, and left whole."""

import pytest

from lonform.errors import Refused
from lonform.lon import procedures
from lonform.lon.wire.tables import DomainEntry
from lonform.sim.lon.host_domains import HostDomains
from tests.lon.building import Building, declared, join_channels, written
from tests.lon.rig import KEY as MANIFEST_KEY
from tests.lon.rig import Rig
from tests.lon.stacks.sites import KEY, host_stacks, reasons, restore, set_bits, site, with_key

LONG_KEY = bytes(range(1, 13))


def give_long_key(node, first_half=LONG_KEY[:6]):
    for index, half in enumerate((first_half, LONG_KEY[6:])):
        node.image.write("domains", index, node.image.rows["domains"][index][:9] + half)
    set_bits(node, "domains", 0, 8, 0x08)


def long_key_of(node):
    return node.long_key(0)


@host_stacks
def test_it_survives_a_new_address_a_second_domain_and_a_swap(stack):
    lon = site(stack)
    building = Building(lon)
    give_long_key(building.nodes["b"])
    lon["nodes"]["b"]["address"] = "2/9"
    building.converge(lon)
    lon["domains"]["other"] = {"id": "2B", "manager": "1/127"}
    for node in lon["nodes"].values():
        node["domain"] = "main"
    lon["nodes"]["b"]["second_domain"] = {"domain": "other", "address": "3/3"}
    building.converge(lon)
    del lon["nodes"]["b"]["second_domain"]
    lon["nodes"]["a"]["address"], lon["nodes"]["b"]["address"] = "2/9", "1/1"
    building.converge(lon)
    assert long_key_of(building.nodes["b"]) == LONG_KEY


def test_the_padding_of_its_domain_id_stays():
    lon = site("stack-ex")
    building = Building(lon)
    give_long_key(building.nodes["b"])
    set_bits(building.nodes["b"], "domains", 0, 4, 0x55)
    lon["nodes"]["b"]["address"] = "2/9"
    building.converge(lon)
    assert building.nodes["b"].image.rows["domains"][0][:8].hex() == "2a00000055000289"


@host_stacks
@pytest.mark.parametrize("first_half", [LONG_KEY[:6], bytes.fromhex(KEY)], ids=["other", "alike"])
def test_a_node_in_service_gets_no_key_and_the_plan_says_why(stack, first_half, monkeypatch):
    building = Building(site(stack, nodes="a b c"))
    give_long_key(building.nodes["b"], first_half)
    plan = building.apply(with_key(site(stack, nodes="a b c"), monkeypatch))
    assert "it would lose its 96-bit key" in reasons(plan.unknown)["lon.node.b"]
    assert written(plan) == {"a", "c"}
    assert long_key_of(building.nodes["b"]) == first_half + LONG_KEY[6:]


def test_nor_does_it_leave_the_entry_that_holds_the_key():
    lon = site("stack-dx", {})
    lon["domains"]["other"] = {"id": "2B", "manager": "1/127"}
    lon["nodes"]["a"]["domain"] = lon["nodes"]["b"]["domain"] = "main"
    lon["nodes"]["b"]["second_domain"] = {"domain": "other", "address": "3/3"}
    building = Building(lon)
    give_long_key(building.nodes["b"])
    lon["nodes"]["b"] |= lon["nodes"]["b"].pop("second_domain")
    plan = building.apply(lon)
    assert "96-bit key" in reasons(plan.unknown)["lon.node.b"]
    assert long_key_of(building.nodes["b"]) == LONG_KEY


@host_stacks
def test_a_restore_leaves_it_alone_too(stack, monkeypatch):
    lon = with_key(site(stack), monkeypatch, authenticate=False)
    building = Building(lon)
    backup = building.read()
    give_long_key(building.nodes["b"])
    plan = restore(building, backup, lon)
    assert "96-bit key" in reasons(plan.unknown)["lon.node.b"]
    assert long_key_of(building.nodes["b"]) == LONG_KEY


@host_stacks
@pytest.mark.parametrize("is_routed", [False, True], ids=["local", "routed"])
def test_a_node_that_demands_it_is_unknown_by_that_cause(stack, is_routed, monkeypatch):
    lon = with_key(site(stack), monkeypatch)
    if is_routed:
        join_channels(lon, [("main", "east")])
        lon["nodes"]["a"]["channel"] = "main"
        lon["nodes"]["b"] |= {"channel": "east", "address": "11/2"}
    building = Building(lon)
    give_long_key(building.nodes["b"], bytes.fromhex(KEY))
    plan = building.plan()
    assert "demands authentication with a 96-bit key" in reasons(plan.unknown)["lon.node.b"]
    assert plan.steps == []


@host_stacks
@pytest.mark.parametrize("address", [(1, 2), (9, 9)], ids=["at its address", "elsewhere"])
def test_an_unconfigured_node_with_the_flag_is_commissioned(stack, address, monkeypatch):
    lon = with_key(site(stack), monkeypatch)
    lon["bindings"]["lights"]["authenticate"] = True
    building = Building()
    building.declare(lon)
    building.nodes["b"].image.set_domain(0, DomainEntry(b"\x2a", *address))
    give_long_key(building.nodes["b"], bytes.fromhex(KEY))
    plan = building.converge(lon)
    assert any("goes back to 48 bits" in note.reason for note in plan.notes)
    node = building.nodes["b"]
    assert node.online and node.image.authenticates_management and not node.has_long_key


def test_decommissioning_erases_it_and_a_restore_says_so():
    lon = site("stack-dx")
    building = Building(lon)
    give_long_key(building.nodes["b"])
    backup = building.read()
    gone = site("stack-dx", {})
    gone["nodes"]["b"]["state"] = "absent"
    building.converge(gone)
    assert not building.nodes["b"].has_long_key
    plan = restore(building, backup, lon)
    assert reasons(plan.notes)["lon.node.b"] == "it had a 96-bit key, which no backup holds"
    assert building.connections() == declared(lon)
    assert not building.nodes["b"].has_long_key


@host_stacks
async def test_the_procedures_refuse_by_themselves(tmp_path, stack):
    rig = Rig(tmp_path)
    node = rig.add(commissioned=True, personality=stack)
    give_long_key(node, MANIFEST_KEY)
    device = rig.connect(key=MANIFEST_KEY).node("1")
    with pytest.raises(Refused, match="96-bit key"):
        await procedures.update_key(device, 0, bytes(6))
    with pytest.raises(Refused, match="96-bit key"):
        await procedures.set_authentication(device, True)
    assert node.writes == []


def in_two_domains(stack, monkeypatch):
    """Gives the site, in which b has the long key, and the section in which b has left entry 0."""
    lon = site(stack, {}, nodes="b")
    monkeypatch.setenv("KEY", KEY)
    monkeypatch.setenv("LONG_KEY", LONG_KEY.hex())
    lon["domains"]["other"] = {"id": "2B", "manager": "1/127"}
    for domain in lon["domains"].values():
        domain["key"] = {"env": "LONG_KEY"}
    second = {"domain": "other", "address": "3/3"}
    lon["nodes"]["b"] |= {"domain": "main", "second_domain": second}
    building = Building(lon)
    lon["nodes"]["b"] |= lon["nodes"]["b"].pop("second_domain")
    for domain in lon["domains"].values():
        domain |= {"key": {"env": "KEY"}, "previous_key": {"env": "LONG_KEY"}}
    return building, lon


@host_stacks
def test_a_node_goes_back_to_48_bits_before_it_leaves_entry_0(stack, monkeypatch):
    building, lon = in_two_domains(stack, monkeypatch)
    building.converge(lon)
    node = building.nodes["b"]
    assert (node.long_key(1), node.image.key(1)) == (None, bytes.fromhex(KEY))


def test_a_long_key_that_only_entry_1_has_gets_no_classic_update(monkeypatch):
    building, lon = in_two_domains("stack-ex", monkeypatch)
    HostDomains(building.nodes["b"].image).leave(0)
    plan = building.apply(lon)
    assert "Erase it with 'state: absent'" in reasons(plan.unknown)["lon.node.b"]
    assert building.nodes["b"].long_key(1) == LONG_KEY
