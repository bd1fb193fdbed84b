"""A simulated gateway: locked, with dynamic NVs and message tags, live and as stored."""

import json
from dataclasses import replace

import pytest

from lonform.errors import LonformError
from lonform.lon.state.observed import ObservedNode
from lonform.lon.wire.structures import PRIORITY_SLOT_OFFSET
from lonform.lon.wire.tables import (
    AddressEntry,
    AddressKind,
    AliasEntry,
    EcsFields,
    NvEntry,
    Restriction,
    Selection,
    Service,
)
from lonform.sim.lon.copying import copy_node
from lonform.sim.lon.simulation import LonSimulation
from tests.lon.building import Building, load, section
from tests.sim.lon import other_tool
from tests.sim.lon.rig import HOST_LAMP, LAMP, Rig
from tests.sim.lon.wiring import (
    GROUP,
    INPUT,
    OTHER_INPUT,
    OUTPUT,
    add_configured_router,
    bind,
    join_group,
    reached,
    to_node,
)

GATEWAY = replace(HOST_LAMP, dynamic_slots=6, extended_address_entries=300, message_tags=1)
LONG_KEY = bytes(range(1, 13))
QUERIES = (
    *(f"7026 {resource} {index:04x}" for resource in ("02", "03", "05", "06") for index in (0, 9)),
    *(f"7004 {part} {index:04x}" for part in ("00", "01", "05") for index in range(4, 10)),
    *(f"6012 {index:04x}" for index in range(10)),
    *("6a00", "72 0000 11", "7004 03 0004 0000 10"),
)


@pytest.fixture
def rig():
    rig = Rig()
    rig.a, rig.b, rig.gateway = rig.add("a"), rig.add("b"), rig.add("gateway", GATEWAY)
    return rig


def use_everything(rig):
    gateway = rig.gateway
    room = other_tool.define_nv(gateway, "nviRoom", text=b"@1|1")
    row = other_tool.define_nv(gateway, "nvoRow", output=True, index=6, elements=2, length=40)
    other_tool.command(gateway, "7006 01 0006 03 1020")
    other_tool.command(gateway, "7006 04 0007 27")
    other_tool.bind_by_source(rig.a, OUTPUT, gateway, room, 5)
    sends_only = AddressEntry(AddressKind.GROUP, group=9, size=2, restriction=Restriction.SEND_ONLY)
    other_tool.write_address(gateway, 290, sends_only)
    other_tool.write_alias(gateway, 1, AliasEntry(row, NvEntry(6, True, 290)))
    return room


def answers(node):
    return [other_tool.request(node, query) for query in QUERIES]


def test_a_dynamic_input_takes_its_selector_from_one_source_alone(rig):
    room = use_everything(rig)
    bind(rig.b, to_node(1, 3))
    assert reached(rig, rig.a) == {("gateway", room)}
    assert reached(rig, rig.b) == set()
    assert rig.b.completions == [(OUTPUT, True)]


@pytest.mark.parametrize(("options", "slot"), [("", 0), ("80", 2)])
def test_an_unlock_takes_the_priority_slot_unless_it_keeps_authentication(rig, options, slot):
    rig.gateway.image.configuration[PRIORITY_SLOT_OFFSET] = 2
    other_tool.command(rig.gateway, f"7020 01 02 {options}")
    assert rig.gateway.image.configuration[PRIORITY_SLOT_OFFSET] == slot


def test_the_next_nv_in_a_slot_inherits_its_alias(rig):
    room = other_tool.define_nv(rig.gateway, "nviRoom")
    bind(rig.a, to_node(1, 3))
    rig.gateway.image.set_alias(0, AliasEntry(room, NvEntry(5, False)))
    other_tool.remove_nv(rig.gateway, room)
    assert reached(rig, rig.a) == set()
    assert other_tool.define_nv(rig.gateway, "nviOtherRoom") == room
    assert reached(rig, rig.a) == {("gateway", room)}


def test_an_update_by_index_needs_no_selector_but_a_stack_that_knows_it(rig):
    peer = rig.add("peer", HOST_LAMP)
    by_index = NvEntry(5, True, 1, ecs=EcsFields(write_by_index=True, remote_index=OTHER_INPUT))
    other_tool.write_nv(rig.gateway, OUTPUT, by_index)
    for receiver, pins in ((peer, {("peer", OTHER_INPUT)}), (rig.a, set())):
        other_tool.write_address(rig.gateway, 1, other_tool.address_of(receiver))
        assert reached(rig, rig.gateway) == pins


@pytest.mark.parametrize(
    ("polls", "reads_by_index", "is_answered"),
    [
        (Selection.ALWAYS, False, True),
        (Selection.BY_SOURCE, False, False),
        (Selection.NEVER, False, False),
        (Selection.NEVER, True, True),
    ],
)
def test_a_poll_has_its_own_selection_which_a_fetch_passes(rig, polls, reads_by_index, is_answered):
    gateway, peer = rig.gateway, rig.add("peer", HOST_LAMP)
    other_tool.write_address(peer, 0, other_tool.address_of(rig.a))
    other_tool.write_nv(peer, OUTPUT, NvEntry(5, True, 0, ecs=EcsFields(polls=polls)))
    other_tool.write_address(gateway, 1, other_tool.address_of(peer))
    fields = EcsFields(read_by_index=reads_by_index, remote_index=OUTPUT)
    other_tool.write_nv(gateway, INPUT, NvEntry(5, False, 1, ecs=fields))
    peer.values[OUTPUT] = b"\x07\x01"
    assert bool(rig.network.probe(gateway, INPUT)) == is_answered
    gateway.poll(INPUT)
    rig.clock.settle()
    assert (gateway.values[INPUT] == b"\x07\x01") == is_answered


@pytest.mark.parametrize("service", [Service.ACKNOWLEDGED, Service.REPEATED])
def test_a_message_on_a_tag_crosses_a_router_only_by_its_tables(service):
    rig = Rig()
    network, far_channel = rig.network, rig.network.channel("far")
    a, c = rig.add("a", replace(LAMP, message_tags=1)), rig.add("c")
    b = rig.add("b", GATEWAY, subnet=2, channel=far_channel)
    near, _ = add_configured_router(rig)

    def receivers():
        names = network.send_on_tag(a, 0, service)
        assert names == network.probe_tag(a, 0)
        return names

    assert receivers() == set()
    a.image.set_address(0, to_node(2, 3))
    assert receivers() == {"b"}
    join_group([a, b, c])
    assert receivers() == {"c"}
    near.forward(GROUP, groups=True)
    assert receivers() == {"b", "c"}
    other_tool.write_address(
        b, 0, b.tables.addresses[0]._replace(restriction=Restriction.SEND_ONLY)
    )
    assert receivers() == {"c"}


def test_all_of_it_is_stored(rig):
    room = use_everything(rig)
    other_tool.command(rig.gateway, "7082 02 0000 0000 2a0000000000018309")
    other_tool.command(rig.gateway, "7085 02 0000 00", LONG_KEY)
    other_tool.write_nv(rig.gateway, 5, NvEntry(7, False))
    other_tool.remove_nv(rig.gateway, 5)
    rig.gateway.values[room] = b"\x01\x02"
    memory = json.loads(json.dumps(rig.gateway.dump()))
    copy = rig.add("copy", rig.gateway.interface, commissioned=False)
    assert copy.interface.nvs[room].is_empty_slot
    copy.load(memory)
    for node in (rig.gateway, copy):  # it shows that this slot was once bound
        other_tool.define_nv(node, "nvoAgain", output=True, index=5)
    assert answers(copy) == answers(rig.gateway)
    assert (copy.long_key(0), copy.values, copy.locked) == (LONG_KEY, rig.gateway.values, True)


@pytest.mark.parametrize(
    "damage",
    [
        lambda memory: memory["dynamic_nvs"][0].update(first=3),
        lambda memory: memory["dynamic_nvs"][0].update(first=7),
        lambda memory: memory["dynamic_nvs"][0].update(length=256),
        lambda memory: memory["dynamic_nvs"][0].update(defaults=3, types=[]),
        lambda memory: memory["extended"]["nvs"].update({"4": "00"}),
        lambda memory: memory["extended"]["nvs"].update({"-1": "00" * 8}),
        lambda memory: memory["extended"].update(domains={"0": "00"}),
    ],
)
def test_damaged_memory_is_refused(rig, damage):
    use_everything(rig)
    memory = rig.gateway.dump()
    damage(memory)
    with pytest.raises(ValueError):
        rig.add("copy", GATEWAY).load(memory)


def test_a_copy_of_what_was_read_answers_alike(rig):
    use_everything(rig)
    node, copy = rig.gateway, rig.add("copy", HOST_LAMP, commissioned=False)
    observed = ObservedNode(
        node.neuron_id, node.program_id, node.state, True, bytes(6), node.interface, node.tables
    )
    copy_node(copy, replace(observed, ecs_locked=True), [node.key(0)])
    assert answers(copy) == answers(node)


@pytest.mark.parametrize("personality", ["stack-dx", "bare-host"])
def test_only_ex_has_dynamic_nvs(personality):
    with pytest.raises(LonformError, match="has dynamic NVs"):
        Rig().add(interface=GATEWAY, personality=personality)


def test_a_site_with_a_locked_gateway_is_stored_and_copied_from_a_snapshot(monkeypatch):
    monkeypatch.setenv("SITE_KEY", LONG_KEY.hex())
    lon = section(
        "a b", {"room": "a.nvoA > b.nviRoom"}, dynamic_nvs=4, simulate_as="stack-ex-locked"
    )
    lon["domains"]["main"]["key"] = {"env": "SITE_KEY"}
    room = {"name": "nviRoom", "direction": "input", "type": "SNVT_switch"}
    lon["nodes"]["b"]["dynamic_nvs"] = [room]
    building = Building(lon)
    del lon["types"]["box"]["simulate_as"]
    stored = LonSimulation(load(lon), json.loads(json.dumps(building.simulation.dump())))
    copied = LonSimulation(load(lon), None)
    copied.copy_snapshot(building.read())
    for network in (stored.network, copied.network):
        node = network.nodes["b"]
        assert (node.locked, node.long_key(0), node.interface.label(6)) == (
            True,
            LONG_KEY,
            "nviRoom",
        )
        assert network.connections() == {(("a", 0), ("b", 6))}
