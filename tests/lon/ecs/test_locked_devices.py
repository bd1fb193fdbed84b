"""A locked device is read and written like any other, and stays locked."""

import pytest

from lonform.errors import Refused
from lonform.lon import procedures
from lonform.lon.procedures.outline import read_outline
from lonform.lon.procedures.roll_call import groups_at
from lonform.lon.state.snapshot import dump_network, load_network
from lonform.lon.wire.expanded import QueryExpandedNv
from lonform.lon.wire.tables import (
    CLASSIC_FIELDS,
    AddressEntry,
    AddressKind,
    AliasEntry,
    EcsFields,
    NvEntry,
    Restriction,
    Selection,
    unbound_selector,
)
from tests.lon.building import EVERYTHING, Building, declared, run
from tests.lon.ecs.gateways import (
    NVI_A,
    NVI_B,
    NVI_C,
    NVO_A,
    NVO_B,
    ROOMS,
    WITH_AND_WITHOUT_A_KEY,
    bound_by_source,
    locked,
    site,
)
from tests.lon.stacks.sites import OTHER_KEY, reasons, unicast
from tests.sim.lon import other_tool

FAN_OUT = {"out": unicast("gw.nvoB > a.nviA b.nviA"), "in": "a.nvoB > gw.nviC b.nviC"}
SEND_ONLY = AddressEntry(AddressKind.GROUP, group=9, size=3, restriction=Restriction.SEND_ONLY)


def in_session(building, work):
    async def connected():
        async with building.connect() as session:
            return await work(session)

    return run(connected())


def with_far_entries():
    building = Building(site({}, addresses=300))
    gateway, by_index = building.nodes["gw"], EcsFields(write_by_index=True, remote_index=7)
    other_tool.write_address(gateway, 290, other_tool.address_of(building.nodes["a"]))
    other_tool.write_address(gateway, 299, SEND_ONLY)
    other_tool.write_nv(gateway, NVO_A, NvEntry(0x10, True, 290))
    other_tool.write_alias(gateway, 2, AliasEntry(NVO_A, NvEntry(0x11, True, 20, ecs=by_index)))
    other_tool.write_nv(gateway, NVI_C, NvEntry(unbound_selector(NVI_C), False, priority=True))
    return building


def test_a_snapshot_holds_the_lock_and_every_field():
    building = with_far_entries()
    observed = load_network(snapshot := building.read())
    assert observed.nodes["gw"].tables == building.nodes["gw"].tables
    assert observed.nodes["gw"].tables.nvs[NVO_A].address == 290
    assert [name for name, node in observed.nodes.items() if node.ecs_locked] == ["gw"]
    assert dump_network(observed) == snapshot


def test_an_outline_and_a_stranger_show_entries_beyond_255():
    building = with_far_entries()

    async def look(session):
        network = session.network
        node, route = network.site.nodes["gw"], network.route_in(b"\x2a")
        groups = await groups_at(network, route, node.memberships[0].address)
        return groups, await read_outline(network, node)

    groups, outline = in_session(building, look)
    assert (groups, outline.addresses) == ({9}, building.nodes["gw"].tables.addresses)


@pytest.mark.parametrize("has_key", WITH_AND_WITHOUT_A_KEY)
def test_it_is_rebound_moved_and_cleared_without_being_unlocked(has_key, monkeypatch):
    keyed = monkeypatch if has_key else None
    building = locked(site(keyed=keyed))
    assert building.plan().steps == []
    building.converge(site(FAN_OUT, keyed=keyed, address="2/9"))
    building.converge(site({}, keyed=keyed, state="absent"))
    gateway = building.nodes["gw"]
    assert gateway.locked and not any(gateway.tables.domains + gateway.tables.aliases)
    building.converge(site(keyed=keyed))
    assert building.nodes["gw"].locked


def test_a_wrong_key_is_not_taken_for_a_lock(monkeypatch):
    building = locked(lon := site(keyed=monkeypatch))
    monkeypatch.setenv("KEY", OTHER_KEY)
    assert reasons(building.plan(lon).unknown)["lon.node.gw"].startswith("wrong key")


def test_an_input_that_is_bound_anew_inherits_no_selection():
    building = locked(site({}))
    deaf = NvEntry(unbound_selector(NVI_A), False, 3, ecs=EcsFields(updates=Selection.NEVER))
    other_tool.write_nv(building.nodes["gw"], NVI_A, deaf)
    building.converge(site())
    assert building.nodes["gw"].tables.nvs[NVI_A].ecs == CLASSIC_FIELDS


def test_without_the_expanded_query_an_unbound_nv_is_as_its_type_says(monkeypatch):
    def refuse(self, apdu):
        raise Refused("no such command")

    building = locked(site())
    monkeypatch.setattr(QueryExpandedNv, "decode_response", refuse)
    building.converge(site(FAN_OUT))
    building.converge(site({}))
    assert load_network(building.read()).nodes["gw"].tables.nvs[NVO_B].output


def test_a_value_reaches_one_input_past_its_source_selection():
    building = bound_by_source()

    async def send(session):
        gateway = session.network.node("gw")
        await procedures.write_nv(gateway, NVI_B, b"\x64\x01")
        return [await procedures.fetch_nv(gateway, index) for index in (NVI_A, NVI_B)]

    assert in_session(building, send) == [b"\x00\x00", b"\x64\x01"]


def test_the_read_back_shows_each_written_entry_and_asks_for_few_others():
    building = locked(site())
    building.declare(site(ROOMS | FAN_OUT))

    async def apply(session):
        peer = session.network.node("gw").peer
        plan = building.system.plan(await session.read(), EVERYTHING)
        for step in plan.steps:
            await session.run(step)
        counts = [peer.answered]
        again = await session.read_again(plan.devices)
        counts.append(peer.answered)
        whole = await session.read()
        assert counts[1] - counts[0] < peer.answered - counts[1]
        return (load_network(each).nodes["gw"].tables for each in (again, whole))

    again, whole = in_session(building, apply)
    assert again == whole == building.nodes["gw"].tables


def carry_out_after(building, interference):
    async def apply(session):
        plan = building.system.plan(await session.read(), EVERYTHING)
        interference(building.nodes["gw"])
        return list(filter(None, [await session.run(step) for step in plan.steps]))

    return in_session(building, apply)


def test_a_visit_is_finished_when_another_tool_locks_the_device_meanwhile():
    building = Building(site())
    building.declare(lon := site(FAN_OUT, address="2/9"))
    notes = carry_out_after(building, other_tool.lock)
    assert notes == ["another tool has locked it by ECS since it was read"]
    assert (building.connections(), building.plan().steps) == (declared(lon), [])


def test_a_device_that_another_tool_unlocks_meanwhile_is_not_locked_again():
    building = locked(site())
    building.declare(site(FAN_OUT))
    with pytest.raises(Refused, match="another tool has unlocked"):
        carry_out_after(building, other_tool.unlock)
    building.converge(site(FAN_OUT))
    assert not building.nodes["gw"].locked
