import pytest

from lonform.engine.plan import Action
from lonform.errors import InvalidInput
from lonform.lon.wire.tables import (
    RECEIVE_MS,
    TRANSMIT_MS,
    AddressEntry,
    AddressKind,
    AliasEntry,
    NvEntry,
    Service,
    Timers,
)
from tests.faults.scenario import chosen
from tests.lon.building import Building, binding, declared, section, written

A, B, C, IN_A, IN_B, IN_C = range(6)


def addresses(building, name):
    return [entry for entry in building.nodes[name].tables.addresses if entry.kind]


def aliases(building, name):
    return list(filter(None, building.nodes[name].tables.aliases))


def built(lon):
    building = Building()
    building.converge(lon)
    return building


@pytest.mark.parametrize("host_based", [False, True])
@pytest.mark.parametrize(
    "bindings",
    [
        {"unicast": "a.nvoA > b.nviA"},
        {"fan-in": "a.nvoA b.nvoA b.nvoB > c.nviA"},
        {"fan-out": "a.nvoA > b.nviA c.nviB d.nviC"},
        {"turnaround": "a.nvoA > a.nviA"},
        {"near-and-far": "a.nvoA > a.nviA a.nviB b.nviA c.nviA"},
        {"two-on-one-node": "a.nvoA > b.nviA b.nviB"},
        {"r": "a.nvoA > b.nviA c.nviA", "s": "d.nvoA > c.nviA b.nviB"},
        {"there": "a.nvoA > b.nviA", "back": "b.nvoA > a.nviA"},
    ],
    ids="+".join,
)
def test_every_shape_is_built_and_taken_down(bindings, host_based):
    building = built(section("a b c d", bindings, host_based=host_based))
    plan = building.converge(section("a b c d", host_based=host_based))
    assert all(change.destructive for change in plan.changes)
    assert not any(addresses(building, name) or aliases(building, name) for name in "abcd")


def test_fan_in_costs_the_receiver_nothing():
    building = built(section("a b c", {"x": "a.nvoA b.nvoA > c.nviA"}))
    assert addresses(building, "c") == aliases(building, "c") == []


def test_group_members_agree_on_the_size_and_differ_in_number():
    building = built(section("a b c", {"x": "a.nvoA > b.nviA c.nviA"}))
    entries = [entry for name in "abc" for entry in addresses(building, name)]
    assert [(entry.kind, entry.size) for entry in entries] == [(AddressKind.GROUP, 3)] * 3
    assert sorted(entry.member for entry in entries) == [0, 1, 2]


def test_bindings_to_one_node_share_an_address_entry():
    building = built(section("a b", {"x": "a.nvoA > b.nviA", "y": "a.nvoB > b.nviB"}))
    assert len(addresses(building, "a")) == 1


def test_an_acknowledged_binding_is_split_into_groups_that_can_be_counted():
    lamps = [f"lamp{number}" for number in range(70)]
    targets = " ".join(f"{lamp}.nviA" for lamp in lamps)
    lon = section(" ".join(["a", *lamps]), {"x": f"a.nvoA > {targets}"})
    building = Building()
    building.declare(lon)
    sizes = [s.summary for s in building.plan().steps if s.id.startswith("lon.node.a/")]
    assert sum("of 63" in text for text in sizes) == sum("of 9" in text for text in sizes) == 1
    lon["bindings"]["x"]["service"] = "repeated"
    assert sum(", open" in step.summary for step in building.plan(lon).steps) == 71


@pytest.mark.parametrize(
    ("service", "subnets"), [("repeated", [1, 2]), ("unacknowledged", [0])], ids=str
)
def test_only_unacknowledged_updates_are_broadcast_to_the_whole_domain(service, subnets):
    wide = binding("a.nvoA > b.nviA c.nviA", addressing="broadcast", service=service)
    lon = section("a b c", {"x": wide})
    lon["nodes"]["c"]["address"] = "2/3"
    assert sorted(entry.subnet for entry in addresses(built(lon), "a")) == subnets


def test_a_polling_input_gets_an_address_and_a_polled_output_none():
    lon = section("a b c", {"x": "a.nvoA b.nvoA > c.nviA"})
    lon["types"]["box"]["nvs"][A]["polled"] = lon["types"]["box"]["nvs"][IN_A]["polled"] = True
    building = built(lon)
    assert building.nodes["c"].tables.nvs[IN_A].address is not None
    assert building.nodes["a"].tables.nvs[A].address is None


def test_reserved_numbers_are_avoided_and_left():
    lon = section("a b c", {"x": "a.nvoA > b.nviA c.nviA"})
    building = built(lon)
    lon["domains"]["main"]["reserved"] = {"groups": ["0-6", "8-255"], "selectors": ["1-0x2FFF"]}
    building.converge(lon)
    assert addresses(building, "a")[0].group == 7
    assert building.nodes["b"].tables.nvs[IN_A].selector == 0


def test_a_selector_is_reused_only_where_the_uses_cannot_meet():
    lon = section("a b c d", {"x": "a.nvoA > b.nviA", "y": "c.nvoA > d.nviA"})
    lon["domains"]["main"]["reserved"] = {"selectors": ["1-0x2FFF"]}
    building = built(lon)
    lon["bindings"]["z"] = binding("c.nvoB > b.nviB")
    with pytest.raises(InvalidInput, match="domain 'main' runs out of selectors"):
        building.plan(lon)


def test_groups_are_shared_when_the_domain_has_too_few():
    lon = section("a b c d e f", {"x": "a.nvoA > b.nviA c.nviA", "y": "d.nvoA > e.nviA f.nviA"})
    lon["types"]["box"]["aliases"] = 0
    lon["domains"]["main"]["reserved"] = {"groups": ["1-255"]}
    assert addresses(built(lon), "f")[0].size == 6


def test_unicasts_become_a_group_when_the_sender_has_one_address_entry():
    lon = section("a b c", {"x": "a.nvoA > b.nviA", "y": "a.nvoB > c.nviA"}, address_entries=1)
    assert addresses(built(lon), "a")[0].kind is AddressKind.GROUP


def test_message_tags_keep_their_address_entries():
    lon = section("a b", {"x": "a.nvoA > b.nviA"}, message_tags=2)
    building = built(lon)
    tag = AddressEntry(AddressKind.NODE, 0, 9, 9)
    building.nodes["a"].image.set_address(1, tag)
    assert building.plan().changes == []
    assert building.nodes["a"].tables.nvs[A].address == 2


@pytest.mark.parametrize("host_based", [False, True])
def test_an_extended_address_table_is_used_except_for_entry_15(host_based):
    peers = [f"p{number}" for number in range(18)]
    bindings = {
        "x": binding(f"a.nvoA > {' '.join(p + '.nviA' for p in peers)}", addressing="unicast")
    }
    lon = section(
        " ".join(["a", *peers]), bindings, address_entries=20, aliases=17, host_based=host_based
    )
    table = built(lon).nodes["a"].tables.addresses
    assert [bool(entry.kind) for entry in table] == [True] * 15 + [False] + [True] * 3 + [False]


def test_declared_timers_are_enforced_and_the_receiver_outlasts_them():
    lon = section("a b", {"x": "a.nvoA > b.nviA"})
    building = built(lon)
    lon["bindings"]["x"]["timers"] = {"transmit": 768, "retries": 5}
    plan = building.converge(lon)
    timers = addresses(building, "a")[0].timers
    assert (TRANSMIT_MS[timers.transmit], timers.retries) == (768, 5)
    assert RECEIVE_MS[building.nodes["b"].image.configuration[0x18] >> 4] == 4096
    assert not any(change.destructive for change in plan.changes)


def test_a_declared_receive_timer_also_comes_down():
    lon = section("a b", {"x": "a.nvoA > b.nviA"})
    lon["bindings"]["x"]["timers"] = {"receive": 4096}
    building = built(lon)
    lon["bindings"]["x"]["timers"] = {"receive": 1024}
    building.converge(lon)
    assert RECEIVE_MS[building.nodes["b"].image.configuration[0x18] >> 4] == 1024


def test_another_tools_selectors_slots_and_timers_are_kept():
    building = Building(section("a b c"))
    odd = Timers(repeat=3, retries=1, transmit=9)
    sender = building.nodes["a"].image
    sender.set_address(9, AddressEntry(AddressKind.NODE, 0, 1, 2, timers=odd))
    sender.set_address(4, AddressEntry(AddressKind.NODE, 0, 1, 3, timers=odd))
    sender.set_nv(A, NvEntry(0x2FFF, True, 9))
    sender.set_alias(3, AliasEntry(A, NvEntry(0x2FFF, True, 4)))
    for name in "bc":
        building.nodes[name].image.set_nv(IN_A, NvEntry(0x2FFF, False))
    assert building.converge(section("a b c", {"x": "a.nvoA > b.nviA c.nviA"})).steps == []


def test_adding_a_target_rewrites_only_it_and_the_sender():
    building = built(section("a b c d", {"x": "a.nvoA > b.nviA c.nviA"}))
    plan = building.converge(section("a b c d", {"x": "a.nvoA > b.nviA c.nviA d.nviA"}))
    assert written(plan) == {"a", "d"}
    assert [(c.address, c.action, c.summary) for c in plan.changes] == [
        ("lon.binding.x", Action.UPDATE, "+ d.nviA")
    ]
    assert not any(step.action == "reset" for step in plan.steps)


def test_without_an_alias_the_target_joins_the_group():
    building = built(section("a b c d e", {"x": "a.nvoA > b.nviA c.nviA"}, aliases=0))
    group = addresses(building, "a")[0].group
    plan = building.converge(
        section("a b c d e", {"x": "a.nvoA > b.nviA c.nviA d.nviA"}, aliases=0)
    )
    assert written(plan) == set("abcd")
    assert {(e.group, e.size) for name in "abcd" for e in addresses(building, name)} == {(group, 4)}


def test_two_live_selectors_become_one_when_no_alias_is_free():
    bindings = {"x": "a.nvoA > b.nviA", "y": "c.nvoA > d.nviA"}
    building = built(section("a b c d e", bindings, aliases=0))
    building.converge(section("a b c d e", bindings | {"z": "e.nvoA > b.nviA d.nviA"}, aliases=0))


def test_renaming_and_reordering_bindings_changes_nothing():
    building = built(section("a b c", {"x": "a.nvoA > b.nviA c.nviA"}))
    split = section("a b c", {"two": "a.nvoA > c.nviA", "one": "a.nvoA > b.nviA"})
    assert building.converge(split).steps == []


def test_the_order_of_keys_does_not_matter():
    lon = section("a b c", {"x": "a.nvoA > b.nviA c.nviA", "y": "b.nvoA c.nvoA > a.nviA"})
    backwards = lon | {key: dict(reversed(lon[key].items())) for key in ("nodes", "bindings")}
    backwards["bindings"]["x"] = binding("a.nvoA > c.nviA b.nviA")
    assert Building().plan(lon) == Building().plan(backwards)


def test_swapping_two_targets_misdelivers_nothing_wherever_it_stops():
    before = section(
        "a b c d", {"x": "a.nvoA > c.nviA", "y": "b.nvoA > c.nviB", "z": "c.nvoA > d.nviA"}
    )
    after = section(
        "a b c d", {"x": "a.nvoA > c.nviB", "y": "b.nvoA > c.nviA", "z": "c.nvoA > d.nviB"}
    )
    for stop in chosen(range(len(Building(before).plan(after).steps)), 5):
        building = Building(before)
        building.apply(after, stop_after=stop)
        building.converge(after)


@pytest.mark.parametrize("node", ["a", "b"])
@pytest.mark.parametrize("targets", ["b.nviA", "b.nviA c.nviA"])
def test_a_changed_selector_is_repaired_where_it_was_changed(node, targets):
    lon = section("a b c", {"x": f"a.nvoA > {targets}"})
    building = built(lon)
    index = A if node == "a" else IN_A
    entry = building.nodes[node].tables.nvs[index]
    building.nodes[node].image.set_nv(index, entry._replace(selector=entry.selector ^ 0x100))
    plan = building.converge(lon)
    assert written(plan) == {node}
    (change,) = plan.changes
    assert (change.address, change.action, change.destructive) == ("lon.binding.x", "update", False)
    assert any("half-built" in note.reason for note in plan.notes) == (
        node == "a" or targets == "b.nviA"
    )


@pytest.mark.parametrize("damage", [{"size": 5}, {"member": 0}, {"group": 3}], ids=str)
def test_a_damaged_group_entry_is_repaired_alone(damage):
    lon = section("a b c", {"x": "a.nvoA > b.nviA c.nviA"})
    building = built(lon)
    building.nodes["c"].image.set_address(0, addresses(building, "c")[0]._replace(**damage))
    plan = building.converge(lon)
    assert written(plan) == {"c"}
    assert not any(change.destructive for change in plan.changes)


def test_a_leak_is_reported_and_closed():
    lon = section("a b c", {"x": "a.nvoA > b.nviA c.nviA", "y": "a.nvoB > b.nviB"})
    building = built(lon)
    selector = building.nodes["a"].tables.nvs[A].selector
    building.nodes["c"].image.set_alias(0, AliasEntry(IN_C, NvEntry(selector, False)))
    (change,) = building.converge(lon).changes
    assert (change.summary, change.destructive) == ("- c.nviC", True)


def test_a_changed_service_is_drift():
    lon = section("a b", {"x": binding("a.nvoA > b.nviA", service="repeated", priority=True)})
    building = built(lon)
    entry = building.nodes["a"].tables.nvs[A]
    assert (entry.service, entry.priority) == (Service.REPEATED, True)
    building.nodes["a"].image.set_nv(A, entry._replace(service=Service.UNACKNOWLEDGED))
    (change,) = building.converge(lon).changes
    assert "unacknowledged" in change.before["a.nvoA"]
    assert "repeated" in change.after["a.nvoA"]


@pytest.mark.parametrize("keep", [{"a": ["nvoA"], "b": ["nviA"], "c": ["#3"]}])
def test_kept_nvs_keep_their_groups_and_selectors(keep):
    first = section("a b c", {"theirs": "a.nvoA > b.nviA c.nviA"})
    building = built(first)
    lon = section("a b c", {"ours": "a.nvoB > b.nviB c.nviB"})
    for name, items in keep.items():
        lon["nodes"][name]["keep"] = items
    theirs = {name: addresses(building, name)[0] for name in "abc"}
    plan = building.apply(lon)
    assert building.connections() == declared(first) | declared(lon)
    assert {name: addresses(building, name)[0] for name in "abc"} == theirs
    assert [change.address for change in plan.changes] == ["lon.binding.ours"]
    assert building.plan().changes == []


def test_a_kept_input_keeps_the_group_of_an_undeclared_sender():
    building = built(section("a b c", {"theirs": "c.nvoA > a.nviA b.nviA"}))
    lon = section("a b")
    lon["nodes"]["a"]["keep"] = lon["nodes"]["b"]["keep"] = "nviA"
    assert building.plan(lon).changes == []


@pytest.mark.parametrize("targets", ["b.nviA c.nviA", "c.nviA"])
def test_a_node_that_leaves_the_manifest_gets_no_write_and_no_more_updates(targets):
    building = built(section("a b c d", {"x": f"a.nvoA > {targets} d.nviA"}))
    plan = building.converge(section("a b c", {"x": f"a.nvoA > {targets}"}))
    assert building.nodes["d"].writes == []
    assert [(c.summary, c.destructive) for c in plan.changes] == [("- an undeclared device", True)]
