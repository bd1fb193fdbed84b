"""Declared message tags, judged by the messages that simulated devices really send."""

from random import Random

import pytest

from lonform.engine.selection import Selection
from lonform.lon.plan.pipeline import Planner
from lonform.lon.state.snapshot import load_network
from lonform.lon.steps import LonStep, WriteAddress, WriteDomain
from lonform.lon.verifier.gate import Gate
from lonform.lon.wire.tables import RECEIVE_MS, AddressEntry, AddressKind, DomainEntry
from tests.faults.scenario import IS_EXHAUSTIVE
from tests.lon.building import binding, join_channels, load, problems_of, show, written
from tests.lon.plan.tagged import TaggedBuilding, declared_messages, messages, tagged, unbound

UNICAST, GROUP = "a.alarm > b.msg_in", "a.alarm > b.msg_in c.msg_in"


def summaries(plan):
    return [(c.address.removeprefix("lon."), c.summary, c.destructive) for c in plan.changes]


def test_a_tag_is_bound_grown_shrunk_and_unbound():
    building = TaggedBuilding(tagged())
    plan = building.converge(tagged({"x": UNICAST}))
    assert summaries(plan) == [("binding.x", "a.tag#0 → b.msg_in", False)]
    assert (written(plan), building.entry("a").kind) == ({"a"}, AddressKind.NODE)

    building.converge(tagged({"x": GROUP}))
    group = building.entry("a").group
    plan = building.converge(tagged({"x": f"{GROUP} d.tag#1"}))
    assert building.sent() == messages("a0>bcd d1>abc")
    entries = [building.entry(*at) for at in (("a", 0), ("b", 2), ("c", 2), ("d", 1))]
    assert [(e.group, e.size, e.member) for e in entries] == [(group, 4, n) for n in range(4)]
    assert not plan.changes[0].destructive

    plan = building.converge(tagged({"x": "a.alarm > c.msg_in d.log"}))
    assert summaries(plan) == [("binding.x", "- b.msg_in", True)]
    assert building.entry("a").group == group

    plan = building.converge(tagged({"x": unbound("a.alarm d.log")}))
    assert [(c.address, c.destructive) for c in plan.changes] == [("lon.binding.x", True)]
    assert not any(e.kind for node in building.nodes.values() for e in node.tables.addresses)


def test_a_tag_whose_binding_is_deleted_stays_as_it_is():
    building = TaggedBuilding(tagged({"x": "a.alarm > b.alarm c.msg_in"}))
    assert not building.plan(tagged()).steps
    building.converge(tagged({"x": "a.alarm > d.msg_in"}), besides="b0>ac")


def test_a_tag_follows_its_receiver_through_a_swap_with_the_nv_that_shares_its_entry():
    bindings = {"x": UNICAST, "y": "b.log > a.msg_in", "nv": "a.nvoA > b.nviA"}
    building = TaggedBuilding(tagged(bindings))
    image = building.nodes["a"].image
    image.set_nv(0, building.nodes["a"].tables.nvs[0]._replace(address=0))
    image.set_address(2, AddressEntry())
    assert not building.plan().steps
    plan = building.converge(tagged(bindings, moved={"a": "1/9", "b": "1/3", "c": "1/2"}))
    assert not any(change.destructive for change in plan.changes)
    assert building.nodes["a"].tables.nvs[0].address == 0
    building.converge(tagged(bindings | {"x": "a.alarm > c.msg_in d.msg_in"}))


def test_an_nv_does_not_draw_others_into_a_tags_group():
    bindings = {"x": GROUP, "nv": "a.nvoA > b.nviA c.nviA"}
    building = TaggedBuilding(tagged(bindings))
    building.converge(tagged(bindings | {"nv": "a.nvoA > b.nviA c.nviA d.nviA"}))


def test_tags_follow_a_node_behind_a_router_and_a_closed_router_is_drift():
    def routed(far):
        lon = tagged({"x": GROUP, "y": "a.log > b.msg_in"}, "a b c")
        for name, node in join_channels(lon, [("main", "far")])["nodes"].items():
            node |= {"channel": "far", "address": "11/2"} if name in far else {"channel": "main"}
        return lon

    building = TaggedBuilding(routed(far=""))
    near = [building.entry("a", tag).timers.transmit for tag in (0, 1)]
    building.simulation.move(building.nodes["b"].neuron_id, "far")
    building.converge(routed(far="b"))
    assert all(building.entry("a", tag).timers.transmit > near[tag] for tag in (0, 1))

    building.nodes["far/main"].forward(building.entry("a").group, groups=True, on=False)
    assert ("a", 0, "b") not in building.sent()
    plan = building.plan(selection=Selection(("lon.binding.x",)))
    assert "blocked: lon.router.far does not forward group" in show(plan)
    building.converge(routed(far="b"))


def test_timers_and_addressing_are_as_declared():
    timers = {"retries": 7, "transmit": 512}
    lon = tagged(
        {
            "x": binding(UNICAST, timers=timers),
            "y": binding("a.log > c.msg_in", addressing="group", timers={"receive": 8192}),
        }
    )
    building = TaggedBuilding()
    building.converge(lon)
    assert building.entry("a").timers.retries == 7
    assert RECEIVE_MS[building.simulation.network.nodes["b"].image.non_group_timer] > 7 * 512
    assert RECEIVE_MS[building.entry("c", 2).timers.receive] == 8192


def test_a_target_and_an_exclude_leave_other_tags_alone():
    building = TaggedBuilding(tagged({"x": UNICAST, "y": "c.alarm > b.msg_in"}))
    wanted = tagged({"x": GROUP, "y": "c.alarm > d.msg_in"})
    building.apply(wanted, Selection(("lon.binding.x",)))
    assert building.sent() == messages("a0>bc c0>b")
    moved = tagged({"x": GROUP, "y": "c.alarm > b.msg_in"}, moved={"b": "1/9"})
    assert not building.plan(moved, Selection(excludes=("lon.binding.y",))).steps


def test_the_receivers_of_a_silent_sender_stay_in_its_group_and_at_their_address():
    bindings = {"x": GROUP, "y": "a.log > d.msg_in"}
    building = TaggedBuilding(tagged(bindings))
    building.nodes["a"].plugged = False
    plan = building.plan(tagged(bindings, moved={"d": "1/9"}))
    assert not plan.steps
    assert {"lon.binding.x", "lon.node.d"} <= {remark.address for remark in plan.unknown}


def test_a_dead_node_gets_its_tags_from_the_manifest_alone():
    lon = tagged({"x": "a.alarm > b.alarm c.msg_in", "y": "b.log > c.msg_in"}, "a b c")
    building = TaggedBuilding(lon)
    building.nodes["b"].plugged = False
    lon["nodes"]["b"]["neuron_id"] = "05AA000000FF"
    plan = building.apply(lon)
    assert written(plan) == {"b"}
    assert not any(change.destructive for change in plan.changes)
    assert {each for each in building.sent() if len(each[0]) == 1} == declared_messages(lon)


def test_a_pattern_names_the_tags_of_many_nodes():
    lon = tagged({"x": "a.alarm > *.msg_in", "y": "[bc].log > d.msg_in"})
    spelled_out = tagged({"x": f"{GROUP} d.msg_in", "y": "b.log c.log > d.msg_in"})
    building = TaggedBuilding(spelled_out)
    assert building.sent() == messages("a0>bcd b1>d c1>d")
    assert not building.plan(lon).steps


@pytest.mark.parametrize(
    ("bindings", "error"),
    [
        ({"x": "a.alarm > b.nviA"}, "b.nviA is an NV, and this binding is of message tags"),
        ({"x": "a.nvoA > b.msg_in"}, "a.nvoA is an NV, and this binding is of message tags"),
        ({"x": UNICAST, "y": "c.log > a.tag#0"}, "a.tag#0 is already bound in 'x'"),
        ({"x": "a.tag#2 > b.msg_in"}, "no message tag 'tag#2'. It has 2, counted from tag#0"),
        ({"x": "a.alarn > b.msg_in"}, "Did you mean 'alarm'?"),
        ({"x": "a.msg_in > b.msg_in"}, "a.msg_in only receives"),
        ({"x": "a.alarm > a.msg_in"}, "a.tag#0 would reach only its own node"),
        ({"x": binding(GROUP, addressing="unicast")}, "no unicast reaches 2 nodes"),
        ({"x": binding(GROUP, addressing="broadcast")}, "would reach every application"),
        ({"x": binding(GROUP, priority=True)}, "the application sets 'priority'"),
        ({"x": binding(GROUP, authenticate=True)}, "the application sets 'authenticate'"),
        ({"x": GROUP, "y": "a.log > b.msg_in d.msg_in"}, "node 'b' is too small: it needs 4"),
        ({"x": GROUP, "nv": "b.nvoA > c.nviA"}, "node 'b' is too small: it needs 4"),
    ],
)
def test_what_cannot_be_bound_is_an_error(bindings, error):
    assert error in " ".join(problems_of(tagged(bindings, address_entries=3)))


def test_a_kept_entry_and_a_name_in_use_are_errors():
    lon = tagged({"x": UNICAST}, tag_names=["alarm", "nviA"])
    lon["nodes"]["a"]["keep"] = ["address#0"]
    problems = " ".join(map(str, load(lon).check()))
    assert "address#0, is under the node's 'keep'" in problems
    assert "duplicate name 'nviA'" in problems


def breaches(building, name, *operations):
    """What the gate says of steps that no planner has made."""
    draft = Planner(building.system.features).draft(load_network(building.read()), Selection())
    steps = [LonStep(operation, "write") for operation in operations]
    for step in steps:
        step.device, step.neuron_id = f"lon.node.{name}", building.nodes[name].neuron_id
    return [breach.cause for breach in Gate(draft.gate.before, draft.goal.intent, steps).breaches]


def test_the_gate_lets_nobody_into_an_undeclared_tags_group_nor_past_its_address():
    building = TaggedBuilding(tagged({"x": GROUP}))
    building.nodes["a"].image.set_address(1, AddressEntry(AddressKind.NODE, 0, 1, 9))
    building.declare(tagged())
    joining = breaches(building, "d", WriteAddress(3, building.entry("a")))
    assert "a.tag#0 would reach d.msg_in, which nothing declares" in joining
    there, back = (WriteDomain(0, DomainEntry(b"\x2a", 1, node)) for node in (9, 4))
    assert breaches(building, "d", there) == []
    [passing] = breaches(building, "d", there, back)
    assert passing.startswith("midway, a.tag#1 would reach d.msg_in")


def random_site(random):
    nodes, bindings = "abcde", {}
    tags = [f"{name}.{tag}" for name in nodes for tag in ("alarm", "log")]
    random.shuffle(tags)
    while tags:
        tag = tags.pop()
        ends = [f"{n}.msg_in" for n in random.sample(nodes, random.randint(0, 3)) if n != tag[0]]
        if tags and tags[-1][0] != tag[0] and random.random() < 0.3:
            ends.append(tags.pop())
        bindings[tag.replace(".", "-")] = f"{tag} > {' '.join(ends)}"
    for name in random.sample(nodes, 2):
        bindings[name] = f"{name}.nvoA > {' '.join(f'{n}.nviA' for n in random.sample(nodes, 2))}"
    addresses = [f"1/{number}" for number in random.sample(range(1, 8), len(nodes))]
    moved = dict(zip(nodes, addresses, strict=True))
    return tagged(bindings, " ".join(nodes), moved, address_entries=15, aliases=2)


@pytest.mark.skipif(not IS_EXHAUSTIVE, reason="LONFORM_FAULTS=all runs it")
@pytest.mark.parametrize("seed", range(100 if IS_EXHAUSTIVE else 1))
def test_any_site_becomes_any_other_without_a_stray_though_the_apply_is_stopped(seed):
    random = Random(seed)
    building, wanted = TaggedBuilding(random_site(random)), random_site(random)
    building.apply(wanted, stop_after=random.randrange(80))
    building.converge(wanted)
