"""Dynamic NVs are defined, bound, retyped and removed, and a slot's next NV inherits nothing."""

from pathlib import Path

import pytest

from lonform.engine.plan import Change
from lonform.lon.features import dynamic_nvs as feature
from lonform.lon.plan import node_steps
from lonform.lon.wire import dynamic_nvs as wire
from lonform.lon.wire.tables import AliasEntry, NvEntry
from tests.safety.gateways import SPARE_ID, TEMPERATURE, gateway, gateway_of, nv, slots
from tests.safety.manifests import KEYED, routed
from tests.sim.lon import other_tool

UP, DOWN = "switch1.nvoSwitch > gw.nviA", "gw.nvoB > lamp1.nviLamp"
BOTH = gateway("nviA nvoB", UP, DOWN)


def changes(site, declared, *flags, expect=0):
    site.declare(declared)
    plan = site.run("plan", "--format", "json", *flags, expect=expect).json
    return {change["address"].removeprefix("lon."): change for change in plan["changes"]}


def by_another_tool(site, work):
    site.before_next_command(lambda: work(site.device("gw")))


def define(site, name, **keys):
    by_another_tool(site, lambda node: other_tool.define_nv(node, name, **keys))


def test_they_are_defined_and_bound_in_one_apply_behind_a_router_and_a_key(site):
    text = "@1#9;longer than one message holds"
    nvs = [nv("nviA", documentation=text), nv("nvoB"), nv("nvoIdle")]
    declared = gateway(nvs, UP, DOWN, domain=KEYED, authenticate=True)
    own = declared["lon"]["nodes"].pop("gw")
    routed(declared)["lon"]["nodes"]["gw"] = own | {"channel": "c2", "address": "2/50"}
    result = site.apply(declared).json
    assert "switch1.nvoSwitch → gw.nviA" in [change["summary"] for change in result["changes"]]
    assert site.deliveries == {UP, DOWN}
    assert slots(site) == {1: "nviA", 2: "nvoB", 3: "nvoIdle"}
    assert site.device("gw").interface.nvs[1].documentation == text.encode()
    assert not site.device("gw").locked


def test_indexes_stay_and_a_removal_needs_consent(site):
    site.build(BOTH)
    later = gateway("nviNew nvoB", DOWN)
    assert "--allow-destroy" in "".join(site.apply(later, expect=1)[1:])
    site.build(later)
    assert slots(site) == {2: "nvoB", 3: "nviNew"}
    assert site.deliveries == {DOWN}
    assert not any(entry.kind for entry in site.device("switch1").tables.addresses)


def test_a_locked_gateway_gets_them_too_and_gets_them_back_after_an_unlock(site):
    site.build(gateway("nviA", UP))
    by_another_tool(site, other_tool.lock)
    site.build(gateway("nvoB", DOWN))
    assert (slots(site), site.deliveries) == ({2: "nvoB"}, {DOWN})
    assert site.device("gw").locked
    site.build(gateway("nvoB", DOWN, command_set="classic"))
    assert (slots(site), site.deliveries) == ({2: "nvoB"}, {DOWN})
    assert not site.device("gw").locked


def full_and_then_refilled(site):
    """The one slot has an alias, which the device would keep for the next NV."""
    nodes = "switch1 lamp1 lamp2"
    site.build(gateway("nvoB", DOWN, room=1, nodes=nodes))

    def add_alias(node):
        node.image.set_alias(0, AliasEntry(1, node.tables.nvs[1]))

    by_another_tool(site, add_alias)
    return gateway("nvoC", "gw.nvoC > lamp2.nviLamp", room=1, nodes=nodes)


def test_the_next_nv_in_a_slot_gets_nothing_of_the_last(site):
    site.build(full_and_then_refilled(site))
    assert site.at_any_time == {DOWN, "gw.nvoC > lamp2.nviLamp"}
    assert not any(site.device("gw").tables.aliases)


def test_the_gate_stops_a_removal_that_leaves_an_alias(site, monkeypatch):
    later = full_and_then_refilled(site)

    def with_the_aliases(_update, now, new):
        return now._replace(domains=new.domains)

    monkeypatch.setattr(node_steps, "before_definitions", with_the_aliases)
    refusal = site.apply(later, "--allow-destroy", expect=1)
    assert "gw.nvoC → lamp1.nviLamp would not have the types" in refusal.err
    assert site.written == set()


def test_a_retyped_nv_keeps_its_slot_and_never_meets_its_old_peer(site):
    nodes = "lamp1 display"
    site.build(gateway("nviA nvoB", DOWN, nodes=nodes))
    shown = "gw.nvoB > display.nviTemp"
    later = gateway([nv("nviA", "SNVT_power_f"), nv("nvoB", TEMPERATURE)], shown, nodes=nodes)
    seen = set()

    def watch(*_):
        snvt = site.device("gw").interface.nvs[2].snvt_index
        seen.update((snvt, text) for text in site._deliveries())

    site.before_next_command(lambda: site.network.on_write.append(watch))
    result = site.apply(later, "--allow-destroy").json
    assert all(change["destructive"] for change in result["changes"] if "nvs" in change["address"])
    assert seen == {(95, DOWN), (105, shown)}
    assert [(n.name, n.length) for n in site.device("gw").interface.nvs[1:3]] == [
        ("nviA", 4),
        ("nvoB", 2),
    ]


def test_a_dropped_sender_that_returns_does_not_reach_the_slots_next_nv(site):
    nodes = "switch1 switch2"
    both = gateway("nviA", room=1, nodes=nodes)
    both["lon"]["bindings"]["all"] = {"from": "switch*.nvoSwitch", "to": "gw.nviA"}
    site.build(both)
    site.sim("unplug", "switch1")
    new = "switch2.nvoSwitch > gw.nviC"
    site.build(gateway("nviC", new, room=1, nodes="switch2"))
    site.declare(both)
    site.sim("plug", "switch1")
    site.run("status")
    assert site.deliveries == {new}


def test_an_nv_with_a_silent_peer_is_not_retyped_and_the_rest_goes_on(site):
    site.build(BOTH)
    site.sim("unplug", "switch1")
    declared = gateway([nv("nviA", polled=True), nv("nvoB"), nv("nviC")], UP, DOWN)
    result = site.apply(declared, "--allow-destroy", expect=1).json
    waiting = {remark["address"]: remark["reason"] for remark in result["unknown"]}
    assert waiting["lon.node.gw.dynamic_nvs.nviA"] == "it depends on lon.node.switch1"
    assert slots(site) == {1: "nviA", 2: "nvoB", 3: "nviC"}
    assert not site.device("gw").interface.nvs[1].polled


def test_a_target_takes_along_what_it_needs_and_no_more(site):
    site.build(gateway())
    assert set(changes(site, BOTH, "--target", "lon.binding.gw-nvob")) == {
        "binding.gw-nvob",
        "node.gw.dynamic_nvs.nvoB",
    }
    assert set(changes(site, BOTH, "--exclude", "lon.node.gw.dynamic_nvs.nvoB")) == {
        "binding.switch1-nvoswitch",
        "node.gw.dynamic_nvs.nviA",
    }
    site.build(BOTH)
    site.apply(gateway(), "--allow-destroy", "--target", "lon.node.gw.dynamic_nvs.nviA")
    assert (slots(site), site.deliveries) == ({2: "nvoB"}, {DOWN})


def test_undeclared_ones_are_drift_unless_kept(site):
    site.build(gateway(room=6))
    define(site, "nviTheirs", elements=2)
    define(site, "nviStray")
    declared = gateway("nviA", room=6, keep="nviTh*")
    found = changes(site, declared)
    assert found.keys() == {"node.gw.dynamic_nvs.nviA", "node.gw.dynamic_nvs.nviStray"}
    site.build(declared)
    assert slots(site) == {1: "nviTheirs[0]", 2: "nviTheirs[1]", 4: "nviA"}
    crowded = gateway("nviA nviB nviC nviD nviE", room=6, keep="nviTheirs")
    [remark] = site.apply(crowded, expect=1).json["unknown"]
    assert "room for 6 dynamic NVs, and needs it for 5 beside 2 that are kept" in remark["reason"]


def test_an_undeclared_one_stays_while_a_binding_of_an_untyped_node_names_it(site):
    site.build(BOTH)
    untyped = gateway("", UP, DOWN)
    del untyped["lon"]["nodes"]["gw"]["type"]
    assert changes(site, untyped) == {}


def test_a_nameless_one_is_finished_without_consent_and_without_a_second_definition(site):
    site.build(gateway())
    by_another_tool(site, lambda node: other_tool.command(node, "7002 0003 0000 02 00 0e 5f"))
    site.apply(gateway("nviA", UP))
    assert slots(site) == {3: "nviA"}
    assert wire.DefineNv not in [type(write.message) for write in site.device("gw").writes]


def test_a_device_that_refuses_a_definition_is_named(site):
    site.build(gateway())

    def refuse_definitions(node):
        obey = node.manage
        node.manage = lambda apdu, at: b"\x10\x05" if apdu[:2] == b"\x70\x02" else obey(apdu, at)

    by_another_tool(site, refuse_definitions)
    [failure] = site.apply(BOTH, expect=1).json["failed"]
    assert "refuses to define nviA as a SNVT_switch input" in str(failure)


def test_a_saved_plan_is_stale_once_another_tool_has_defined_one(site):
    site.build(gateway(keep="nviX*"))
    site.declare(gateway("nviA", keep="nviX*"))
    site.run("plan", "--out", "plan.json")
    define(site, "nviX", index=4)
    refusal = site.run("apply", "--plan", "plan.json", "--yes", expect=1)
    assert "lon.node.gw" in refusal.out + refusal.err
    site.run("plan", "--out", "plan.json")
    site.run("apply", "--plan", "plan.json", "--yes")
    assert slots(site) == {1: "nviA", 4: "nviX"}


def test_a_restore_brings_back_each_definition_and_binding(site):
    site.build(BOTH)
    define(site, "nviTheirs", text=b"@2|1", snvt=0, length=40)
    by_another_tool(site, lambda node: other_tool.command(node, "7006 01 0003 03 10 20"))
    site.run("status")
    before = site.device("gw").interface.nvs
    later = gateway("nvoC nviD", "gw.nvoC > lamp1.nviLamp", "switch1.nvoSwitch > gw.nviD")
    backup = site.build(later)
    site.restore(backup, later, "--allow-destroy")
    assert site.device("gw").interface.nvs == before
    assert site.deliveries == {UP, DOWN}
    assert site.at_any_time == site.at_first | site.deliveries


def test_a_restore_does_not_push_a_kept_one_out_of_its_slot(site):
    backup = site.build(gateway("nviA"), gateway())
    define(site, "nviTheirs")
    [remark] = site.restore(backup, gateway(keep="nviTheirs"), expect=1).json["unknown"]
    assert "the kept nviTheirs has its slot now" in remark["reason"]


@pytest.mark.parametrize("is_dead", [False, True])
def test_a_replacement_gets_the_declared_and_the_kept_at_their_indexes(site, is_dead):
    site.build(gateway("nviGone nviTheirs nvoB", "switch1.nvoSwitch > gw.nviTheirs", DOWN))
    kept = gateway("nvoB", DOWN, keep="nviT*")
    kept["lon"]["nodes"]["switch1"]["keep"] = "nvoSwitch"
    site.build(kept)
    if is_dead:
        site.sim("unplug", "gw")
    kept["lon"]["nodes"]["gw"]["neuron_id"] = SPARE_ID
    site.build(kept)
    assert slots(site, SPARE_ID) == {2: "nviTheirs", 3: "nvoB"}
    heir = gateway_of(site.network, SPARE_ID).name
    assert {f"switch1.nvoSwitch > {heir}.nviTheirs", f"{heir}.nvoB > lamp1.nviLamp"} <= (
        site.deliveries
    )


def test_two_gateways_of_one_type_have_their_own(site):
    declared = gateway("nviA", "gw2.nvoZ > gw.nviA")
    second = {"neuron_id": SPARE_ID, "address": "1/51", "dynamic_nvs": [nv("nvoZ")]}
    declared["lon"]["nodes"]["gw2"] = {"type": "gateway"} | second
    site.build(declared)
    assert (slots(site), slots(site, SPARE_ID)) == ({1: "nviA"}, {1: "nvoZ"})
    assert site.deliveries == {"gw2.nvoZ > gw.nviA"}


def test_empty_slots_cost_no_queries(site):
    def requests(room):
        Path("log.txt").unlink(missing_ok=True)
        declared = gateway("nviA", room=room, nodes="", keep="nviFar") | {"site": f"room{room}"}
        site.build(declared)
        define(site, "nviFar", index=room)
        site.run("plan", "--log", "log.txt", "--detailed-exitcode")
        return Path("log.txt").read_text("utf-8").count("Query NV")

    assert 0 < requests(4) == requests(400)


def test_an_alias_that_another_tool_left_on_an_empty_slot_is_cleared_first(site):
    site.build(gateway("nviA", UP))

    def remove_carelessly(node):
        selector = node.tables.nvs[1].selector
        node.image.set_alias(0, AliasEntry(1, NvEntry(selector, False)))
        other_tool.remove_nv(node, 1)

    by_another_tool(site, remove_carelessly)
    site.build(gateway([nv("nviT", TEMPERATURE)]))
    assert slots(site) == {1: "nviT"}
    assert "switch1.nvoSwitch > gw.nviT" not in site.at_any_time


def test_the_gate_stops_a_removal_that_no_change_shows(site, monkeypatch):
    site.build(gateway("nviA", nodes=""))
    monkeypatch.setattr(feature, "Change", lambda *fields: Change(*fields[:6]))
    refusal = site.apply(gateway(nodes=""), "--allow-destroy", expect=1)
    assert "no change says that lon.node.gw.dynamic_nvs.nviA is lost" in refusal.out + refusal.err


def test_a_type_that_lists_the_slots_as_static_nvs_leaves_them_alone(site):
    site.build(gateway("nviA", UP, room=2, nodes="switch1"))
    listed = gateway("", UP, room=0, nodes="switch1")
    listed["lon"]["types"]["gateway"]["nvs"] += [nv("nviA"), {"name": "nvi2", "direction": "input"}]
    assert changes(site, listed) == {}


def test_an_undeclared_one_stays_for_the_sake_of_a_kept_peer(site):
    site.build(gateway("nviA", UP, nodes="switch1"))
    later = gateway(nodes="switch1")
    later["lon"]["nodes"]["switch1"]["keep"] = "nvoSwitch"
    assert "gw.nviA is left as it is" in site.apply(later, "--allow-destroy").out
    assert site.deliveries == {UP}
