"""Connections that share a selector, and that a locked gateway tells apart by source."""

from pathlib import Path

import pytest

from lonform.engine.selection import Selection as Targets
from lonform.lon.wire.tables import (
    CLASSIC_FIELDS,
    AddressEntry,
    EcsFields,
    NvEntry,
    Restriction,
    Selection,
)
from lonform.manifest.writer import to_yaml
from lonform.sim.lon.simulation import LonSimulation
from tests.faults.scenario import IS_EXHAUSTIVE
from tests.lon.building import binding, declared, join_channels, show, written
from tests.lon.importing.importing import Import
from tests.lon.plan.shared_selectors import BY_SOURCE, EcsSite, group
from tests.lon.stacks.sites import with_key

FIRST, SECOND = ("a.nvoA", "g.nviA"), ("b.nvoA", "g.nviB")
NVI_A, NVI_B = 3, 4


def two_senders(ecs=BY_SOURCE, nodes="a b g", **box):
    site = EcsSite(nodes, **box)
    site.by_source("first", *FIRST, ecs=ecs)
    site.by_source("second", *SECOND, ecs=ecs)
    site.declare(site.lon)
    return site


def gateway_entry(site, index):
    return site.nodes["g"].tables.nvs[index]


def test_filters_that_could_also_poll_are_imported_as_bindings():
    site = two_senders(EcsFields(updates=Selection.BY_SOURCE))
    imported = Import(site.simulation.network)
    imported.assert_plan_is_empty()
    assert imported.bound() == {(("a", 0), ("g", NVI_A)), (("b", 0), ("g", NVI_B))}


def test_a_further_sender_takes_an_alias_and_interrupts_nothing():
    site = two_senders()
    lon, entry = site.edited(), gateway_entry(site, NVI_A)
    lon["bindings"]["first"]["from"].append("b.nvoB")
    site.lasting = {FIRST, SECOND}
    assert written(site.converge(lon)) == {"b", "g"}
    assert gateway_entry(site, NVI_A) == entry


def test_without_a_free_alias_the_input_gives_up_its_filter_and_its_selector():
    site = two_senders(aliases=0)
    lon = site.edited()
    lon["bindings"]["first"]["from"].append("b.nvoB")
    site.lasting = {SECOND}
    site.converge(lon)
    assert gateway_entry(site, NVI_A).ecs == CLASSIC_FIELDS
    assert gateway_entry(site, NVI_A).selector != gateway_entry(site, NVI_B).selector == 1


def test_a_filter_follows_its_sender_under_a_target():
    site = two_senders()
    lon, entries = site.edited(), site.nodes["g"].tables.nvs
    lon["nodes"]["a"]["address"] = "2/9"
    site.lasting = {SECOND}
    assert written(site.apply(lon, Targets(["lon.node.a"]))) == {"a", "g"}
    assert (site.delivered(), site.nodes["g"].tables.nvs) == ({FIRST, SECOND}, entries)


@pytest.mark.parametrize("cut", range(1, 32) if IS_EXHAUSTIVE else [7])
def test_senders_that_swap_addresses_never_cross_wherever_it_stops(cut):
    site = two_senders()
    lon = site.edited()
    lon["nodes"]["a"]["address"], lon["nodes"]["b"]["address"] = "1/2", "1/1"
    lon["nodes"]["g"]["address"] = "1/9"
    site.apply(lon, stop_after=cut)
    assert not any(change.destructive for change in site.converge(lon).changes)


def test_a_replacement_that_classic_entries_serve_is_not_locked():
    site = two_senders()
    lon = site.edited()
    lon["nodes"]["g"]["neuron_id"] = "05BB00000001"
    site.converge(lon)
    assert not site.nodes["g"].locked


def test_the_filter_for_a_silent_sender_stays_and_no_input_is_opened_to_it():
    site = two_senders()
    lon = site.edited()
    lon["bindings"]["first"]["from"] = ["a.nvoB"]
    site.nodes["b"].plugged = False
    assert written(site.apply(lon)) == {"a", "g"}
    site.nodes["b"].plugged = True
    assert site.delivered() == declared(lon)


def test_a_restore_clears_no_filter_while_a_sender_is_silent():
    site = EcsSite()
    site.by_source("first", *FIRST, ecs=CLASSIC_FIELDS._replace(filter_only=True))
    backup = site.read()
    site.nodes["g"].image.set_nv(NVI_A, gateway_entry(site, NVI_A)._replace(ecs=BY_SOURCE))
    site.entry("b.nvoA", 1, site.at("g"))
    site.nodes["b"].plugged = False
    site.carry_out(lambda now: site.system.plan_restore(backup, now), {FIRST})
    site.nodes["b"].plugged = True
    assert site.delivered() == {FIRST}


def test_the_sender_of_a_kept_filter_does_not_move():
    site = two_senders()
    lon = site.edited()
    del lon["bindings"]["second"]
    lon["nodes"]["g"]["keep"] = ["nviB"]
    lon["nodes"]["b"]["address"] = "1/9"
    site.lasting = {FIRST, SECOND}
    assert "lon.node.b" in [remark.address for remark in site.apply(lon).unknown]


def test_a_filter_that_names_an_undeclared_device_is_a_connection():
    site = two_senders()
    lon = site.edited()
    del lon["bindings"]["second"], lon["nodes"]["b"]
    [change] = site.plan(lon).changes
    assert change.destructive
    assert change.before["connections"] == ["an undeclared device → g.nviB"]


@pytest.mark.parametrize(
    ("selection", "source", "words"),
    [(Selection.BY_SOURCE, 9, "updates only from 1/9"), (Selection.NEVER, 1, "no updates")],
)
def test_drift_says_that_a_filter_blocks_a_binding(selection, source, words):
    site = two_senders()
    image, entry = site.nodes["g"].image, gateway_entry(site, NVI_A)
    image.set_nv(NVI_A, entry._replace(ecs=BY_SOURCE._replace(updates=selection)))
    image.set_address(entry.address, site.at("a")._replace(node=source))
    site.lasting = {SECOND}
    [change] = site.converge(site.lon).changes
    assert f"(blocked: g.nviA takes {words})" in change.summary


def test_a_member_that_only_sends_hears_nothing():
    site = EcsSite()
    site.entry("g.nvoA", 1, group(7, 2, 0, Restriction.SEND_ONLY))
    site.entry("g.nviA", 1)
    site.entry("a.nvoA", 1, group(7, 2, 1))
    site.address("b", group(7, 2, 2))
    site.entry("b.nviA", 1)
    site.lon["bindings"]["both"] = binding("a.nvoA g.nvoA > b.nviA")
    assert site.delivered() == declared(site.lon)
    imported = Import(site.simulation.network)
    imported.assert_plan_is_empty()
    assert imported.bound() == {(("a", 0), ("b", NVI_A)), (("g", 0), ("b", NVI_A))}


def by_index():
    site = EcsSite()
    site.entry("g.nvoA", 5, site.at("a"), ecs=EcsFields(write_by_index=True, remote_index=NVI_B))
    assert site.delivered() == {("g.nvoA", "a.nviB")}
    return site


def test_a_write_by_index_is_kept_by_an_import():
    imported = Import(by_index().simulation.network)
    imported.assert_plan_is_empty()
    assert ("g", 0) in imported.kept()
    assert "writes NV #4 there by index" in imported.text


def test_a_write_by_index_ends_only_as_a_removal_and_before_another_takes_the_address():
    site = by_index()
    lon = site.edited()
    lon["nodes"]["a"]["address"], lon["nodes"]["b"]["address"] = "1/9", "1/1"
    plan = site.converge(lon)
    removals = [change.before.get("connections") for change in plan.changes if change.destructive]
    assert removals == [["g.nvoA → a.nviB"]], show(plan)
    assert site.nodes["g"].tables.addresses[0] == AddressEntry()


def test_pull_and_report_go_by_the_filters(lonform, monkeypatch):
    site = two_senders()
    site.entry("g.nvoA", 5, site.at("a"), ecs=EcsFields(write_by_index=True, remote_index=NVI_B))
    lon = site.edited()
    lon["bindings"] = {"first": binding("a.nvoA b.nvoA > g.nviA")}
    Path("site.yaml").write_text(to_yaml({"lonform": 1, "site": "s", "lon": lon}), "utf-8")
    build = LonSimulation.__init__

    def with_these_devices(simulation, *arguments):
        build(simulation, *arguments)
        simulation.network = site.simulation.network

    monkeypatch.setattr(LonSimulation, "__init__", with_these_devices)
    lonform("pull", "--simulate", "--yes")
    lonform("plan", "--simulate", "--detailed-exitcode")
    assert "{from: b.nvoA, to: g.nviB}" in Path("site.yaml").read_text("utf-8")
    lonform("report", "--simulate", "--out", "report.html")
    assert "nviB takes updates only from 1/2" in Path("report.html").read_text("utf-8")


def test_an_input_whose_filter_was_cleared_alone_gets_a_new_selector():
    site = two_senders()
    site.nodes["g"].image.set_nv(NVI_B, NvEntry(1, False))
    site.lasting = {FIRST}
    assert written(site.converge(site.lon)) == {"b", "g"}


def test_a_filter_stays_while_its_sender_moves_behind_a_router_under_a_key(monkeypatch):
    def routed(lon):
        lon["nodes"]["a"] |= {"channel": "floor", "address": "11/1"}
        for name in "bg":
            lon["nodes"][name]["channel"] = "main"
        return with_key(join_channels(lon, [("main", "floor")]), monkeypatch)

    site = two_senders(prepare=routed)
    lon = site.edited()
    assert not site.plan(lon).steps
    lon["nodes"]["a"]["address"] = "12/1"
    lon["bindings"]["first"]["authenticate"] = True
    site.lasting = {SECOND}
    site.converge(lon)
    entry = gateway_entry(site, NVI_A)
    assert (entry.ecs, entry.authenticated) == (BY_SOURCE, True)
