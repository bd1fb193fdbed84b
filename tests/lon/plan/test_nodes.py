import pytest

from lonform.engine.plan import Action
from lonform.engine.selection import Selection
from lonform.errors import InvalidInput
from lonform.lon.wire.tables import AddressEntry, AddressKind, DomainEntry, NodeState, NvEntry
from tests.lon.building import Building, binding, declared, section, written

both_personalities = pytest.mark.parametrize("host_based", [False, True])
LIGHTS = {"x": "a.nvoA > b.nviA c.nviA", "y": "b.nvoB > a.nviB"}


def actions(plan, name):
    return [step.action for step in plan.steps if step.device == f"lon.node.{name}"]


def unknown(plan):
    return {remark.address: remark.reason for remark in plan.unknown}


@both_personalities
def test_commissioning_goes_through_the_five_phases(host_based):
    lon = section("a", host_based=host_based)
    lon["nodes"]["a"]["location"] = "RM101"
    building = Building()
    plan = building.converge(lon)
    assert actions(plan, "a") == [
        "offline",
        "write_domain",
        "write_location",
        "set_state",
        "checksum",
        "reset",
        "online",
        "confirm",
    ]
    assert (plan.changes[0].action, plan.changes[0].summary) == ("create", "commission as 1/1")
    assert building.nodes["a"].tables.domains == (DomainEntry(b"\x2a", 1, 1), None)
    assert building.nodes["a"].online


@pytest.mark.parametrize(("policy", "resets"), [("needed", False), ("always", True)])
def test_relocating_resets_only_on_request(policy, resets):
    lon = section("a b") | {"reset": policy}
    building = Building(lon)
    lon["nodes"]["a"]["location"] = "HALL"
    plan = building.converge(lon)
    assert written(plan) == {"a"}
    assert ("reset" in actions(plan, "a")) == resets


@both_personalities
def test_readdressing_takes_the_senders_along(host_based):
    lon = section("a b c", LIGHTS, host_based=host_based)
    building = Building(lon)
    lon["nodes"]["a"]["address"] = "7/9"
    plan = building.converge(lon)
    assert written(plan) == {"a", "b"}
    assert actions(plan, "b").count("write_address") == 1
    assert "write_nv" not in actions(plan, "b")
    assert not any(change.destructive for change in plan.changes)


def test_two_nodes_swap_addresses():
    lon = section("a b c d", {"x": "a.nvoA > b.nviA", "y": "a.nvoB d.nvoA > c.nviA"})
    building = Building(lon)
    lon["nodes"]["b"]["address"], lon["nodes"]["c"]["address"] = "1/3", "1/2"
    building.converge(lon)


@both_personalities
def test_the_site_moves_to_another_domain(host_based):
    lon = section("a b c", LIGHTS, host_based=host_based)
    building = Building(lon)
    lon["domains"]["main"]["id"] = "010203"
    building.converge(lon)


@both_personalities
def test_a_second_domain_is_joined_bound_and_left(host_based):
    lon = section("a b c", {"x": "a.nvoA > b.nviA", "y": "c.nvoA > b.nviB"}, host_based=host_based)
    lon["domains"]["other"] = {"id": ""}
    for name, domain in zip("abc", ("main", "main", "other"), strict=True):
        lon["nodes"][name]["domain"] = domain
    lon["nodes"]["b"]["second_domain"] = {"domain": "other", "address": "5/5"}
    building = Building()
    building.converge(lon)
    del lon["nodes"]["b"]["second_domain"], lon["bindings"]["y"]
    assert all(change.destructive for change in building.converge(lon).changes)


def test_a_kept_domain_stays_at_its_index():
    lon = section("a")
    lon["nodes"]["a"]["keep"] = "domain#0"
    building = Building()
    building.declare(lon)
    theirs = DomainEntry(b"\x77", 3, 3)
    building.nodes["a"].commission(theirs)
    building.converge(lon)
    assert building.nodes["a"].tables.domains == (theirs, DomainEntry(b"\x2a", 1, 1))


@both_personalities
@pytest.mark.parametrize(
    ("state", "stored"),
    [("offline", NodeState.HARD_OFFLINE), ("soft-offline", NodeState.CONFIGURED)],
)
def test_a_node_is_taken_offline_and_brought_back(host_based, state, stored):
    lon = section("a", host_based=host_based)
    building = Building(lon)
    lon["nodes"]["a"]["state"] = state
    building.converge(lon)
    assert (building.nodes["a"].state, building.nodes["a"].online) == (stored, False)
    lon["nodes"]["a"]["state"] = "online"
    assert building.converge(lon).changes[0].summary == "bring online"
    assert building.nodes["a"].online


@both_personalities
def test_decommissioning_leaves_a_blank_device(host_based):
    building = Building(section("a b c", LIGHTS, host_based=host_based))
    lon = section("a b c", {"x": "a.nvoA > c.nviA"}, host_based=host_based)
    lon["nodes"]["b"]["state"] = "absent"
    change = building.converge(lon).changes[0]
    assert (change.address, change.action, change.destructive) == ("lon.node.b", "delete", True)
    node = building.nodes["b"]
    assert node.state is NodeState.UNCONFIGURED
    assert node.tables.domains == (None, None)
    assert [entry.selector for entry in node.tables.nvs] == [0x3FFF - i for i in range(6)]


def test_a_priority_slot_is_written_with_a_reset():
    lon = section("a")
    building = Building(lon)
    lon["nodes"]["a"]["priority_slot"] = 2
    assert {"write_priority", "reset"} <= set(actions(building.converge(lon), "a"))
    lon["nodes"]["a"]["priority_slot"] = 99
    assert "priority slots" in unknown(building.plan(lon))["lon.node.a"]


def test_a_node_without_hardware_does_not_hold_up_its_binding():
    lon = section("a b c", {"x": "a.nvoA > b.nviA c.nviA"})
    del lon["nodes"]["c"]["neuron_id"]
    building = Building()
    plan = building.apply(lon)
    assert building.connections() == {("a.nvoA", "b.nviA")}
    assert not plan.unknown
    assert [note.address for note in plan.notes] == ["lon.node.c"]


def test_a_node_without_a_type_is_bound_by_its_self_identification():
    lon = section("a b", {"x": "a.nvoA > b.nviB"})
    building = Building()
    building.declare(lon)
    del lon["nodes"]["a"]["type"], lon["nodes"]["b"]["type"]
    building.converge(lon)
    lon["bindings"]["x"]["to"] = ["b.nviBB"]
    with pytest.raises(InvalidInput, match=r"site.yaml:\d+:\d+.*Did you mean 'nviB'"):
        building.plan(lon)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda node, lon: setattr(node, "plugged", False), "no answer"),
        (lambda node, lon: node.set_state(NodeState.APPLICATIONLESS), "applicationless"),
        (lambda node, lon: lon["types"]["own"].update(program_id="9F" * 8), "wrong program ID"),
        (lambda node, lon: lon["types"]["own"]["nvs"][2].update(direction="input"), "an output"),
    ],
)
def test_a_node_that_cannot_be_used_stops_only_what_depends_on_it(spoil, reason):
    lon = section("a b c", {"x": "a.nvoA > b.nviA", "y": "a.nvoB > c.nviA"}, host_based=True)
    lon["types"]["own"] = section(host_based=True)["types"]["box"]
    lon["nodes"]["c"]["type"] = "own"
    building = Building()
    building.declare(lon)
    spoil(building.nodes["c"], lon)
    plan = building.apply(lon)
    assert reason in unknown(plan)["lon.node.c"]
    assert unknown(plan)["lon.binding.y"] == "it depends on lon.node.c"
    assert building.nodes["c"].writes == []
    assert building.connections() == {("a.nvoA", "b.nviA")}


def test_nothing_that_a_silent_node_relies_on_is_moved():
    lon = section("a b c", LIGHTS)
    building = Building(lon)
    building.nodes["c"].plugged = False
    assert building.plan(lon).steps == []
    lon["nodes"]["b"]["address"] = "1/50"
    plan = building.plan(lon)
    assert plan.steps == []
    assert unknown(plan)["lon.node.b"] == "it depends on lon.node.c"


MESH = {
    "x": "a.nvoA > b.nviA c.nviA",
    "y": binding("a.nvoB > b.nviB c.nviB d.nviB", addressing="unicast"),
    "z": "a.nvoC d.nvoC > b.nviC",
    "back": "b.nvoA > a.nviA d.nviA",
}


@pytest.mark.parametrize("replaced", "abcd")
@pytest.mark.parametrize("still_answers", [False, True])
def test_replacing_a_device_rewrites_no_peer(replaced, still_answers):
    lon = section("a b c d", MESH)
    building = Building(lon)
    old = building.nodes[replaced]
    old.plugged = still_answers
    lon["nodes"][replaced]["neuron_id"] = "05BB00000001"
    building.declare(lon)
    allowed = building.connections() | declared(lon)
    plan = building.carry_out(lambda now: building.system.plan(now, Selection()), allowed)
    assert written(plan) == {replaced} | ({f"{replaced}.previous"} if still_answers else set())
    assert building.connections() == declared(lon)
    assert building.plan().changes == []
    assert any(change.destructive for change in plan.changes) == still_answers
    if still_answers:
        first = next(step for step in plan.steps if step.device == f"lon.node.{replaced}")
        assert first.needs[0].startswith(f"lon.node.{replaced}.previous/")


def test_an_undeclared_device_of_another_kind_is_never_displaced():
    building = Building(section("a b"))
    lon = section("c", program_id="9FFFFF0000040402")
    lon["nodes"]["c"]["neuron_id"] = "05BB00000001"
    plan = building.plan(lon)
    assert plan.steps == []
    assert "05AA00000001, an undeclared device" in unknown(plan)["lon.node.c"]


@pytest.mark.parametrize("configured", [False, True])
def test_a_second_hand_device_comes_out_clean(configured):
    lon = section("a b", {"x": "a.nvoA > b.nviA"})
    building = Building()
    building.declare(lon)
    node = building.nodes["a"]
    if configured:
        node.commission(DomainEntry(b"\x99", 4, 4))
    node.image.set_domain(1, DomainEntry(b"", 9, 9), bytes(6))
    node.image.set_address(5, AddressEntry(AddressKind.BROADCAST))
    node.image.set_nv(1, NvEntry(0x3FFC, True, 5))
    plan = building.converge(lon)
    assert {change.action for change in plan.changes} == {Action.CREATE}
    assert not building.nodes["a"].tables.addresses[5].kind


class TestSelection:
    def test_a_new_node_is_commissioned_alone(self):
        plan = Building().apply(section("a b c", LIGHTS), Selection(("lon.node.a",)))
        assert [change.address for change in plan.changes] == ["lon.node.a"]

    def test_a_binding_takes_its_nodes_along_and_says_so(self):
        building = Building()
        plan = building.apply(section("a b c", LIGHTS), Selection(("lon.binding.y",)))
        assert building.connections() == {("b.nvoB", "a.nviB")}
        assert [note.address for note in plan.notes] == ["lon.node.a", "lon.node.b"]
        building.converge(section("a b c", LIGHTS))

    def test_an_excluded_node_takes_its_bindings_with_it(self):
        lon = section("a b c", LIGHTS)
        building = Building()
        building.declare(lon)
        building.nodes["c"].plugged = False
        plan = building.apply(lon, Selection(excludes=("lon.node.c",)))
        assert building.connections() == {("b.nvoB", "a.nviB")}
        assert not plan.unknown
        assert [(n.address, n.reason) for n in plan.notes] == [
            ("lon.binding.x", "left out: it depends on lon.node.c")
        ]

    def test_a_readdressed_node_keeps_its_connections(self):
        lon = section("a b c", LIGHTS)
        building = Building(lon)
        lon["nodes"]["a"]["address"] = "1/50"
        building.apply(lon, Selection(("lon.node.a",)))
        assert building.connections() == declared(lon)

    def test_drift_outside_the_target_is_left(self):
        building = Building(section("a b c", LIGHTS))
        lon = section("a b c", {"new": "b.nvoC > a.nviC"})
        plan = building.apply(lon, Selection(("lon.binding.new",)))
        assert [change.address for change in plan.changes] == ["lon.binding.new"]
        assert building.connections() == declared(lon) | declared(section("a b c", LIGHTS))


class TestRestore:
    def restore(self, building, backup, allowed):
        return building.carry_out(lambda now: building.system.plan_restore(backup, now), allowed)

    @both_personalities
    def test_the_tables_come_back_as_they_were(self, host_based):
        first = section("a b c d", LIGHTS, host_based=host_based)
        first["nodes"]["d"]["state"] = "absent"
        building = Building(first)
        backup = building.read()
        tables = {name: node.tables for name, node in building.nodes.items()}
        second = section("a b c d", MESH, host_based=host_based)
        second["nodes"]["b"] |= {"address": "2/2", "location": "NEW"}
        building.converge(second)
        plan = self.restore(building, backup, declared(first) | declared(second))
        assert any(change.destructive for change in plan.changes)
        assert {name: node.tables for name, node in building.nodes.items()} == tables
        assert building.plan(first).changes == []

    def test_nodes_connected_to_a_silent_one_wait_for_it(self):
        building = Building(section("a b c"))
        backup = building.read()
        building.converge(section("a b c", {"x": "a.nvoA > b.nviA"}))
        changed = building.read()
        self.restore(building, backup, {("a.nvoA", "b.nviA")})
        building.nodes["b"].plugged = False
        plan = self.restore(building, changed, set())
        assert plan.steps == []
        assert unknown(plan)["lon.node.a"] == "it depends on lon.node.b"
