import pytest

from lonform.engine.selection import Selection
from lonform.errors import LonformError
from lonform.sim.netlinx.network import Master, Url
from tests.netlinx.support import EVERYTHING, Site, ip, masters, outline, reasons

pytestmark = pytest.mark.looptime

CHAIN, STAR, CASCADE = ({"topology": {"shape": shape}} for shape in ("chain", "star", "cascade"))


async def test_fresh_masters_are_numbered_before_they_are_linked():
    site = Site(masters(3), **STAR)
    plan = await site.apply()
    assert outline(plan) == [
        "m2:reset:2",
        "m3:reset:3",
        "m1:add-url:192.0.2.2:1319",
        "m1:add-url:192.0.2.3:1319",
    ]
    assert site.network.boots == ["m2", "m3"]
    await site.assert_settled()


async def test_reading_and_a_needless_apply_only_show():
    site = Site(masters(2), **CHAIN).numbered().link(1, 2)
    await site.apply()
    assert {line for _, line in site.lines} == {
        *("show device", "show route", "get ip", "show url", "exit")
    }


async def test_direct_mode_comes_before_a_ring_and_goes_after_it():
    site = Site(masters(3), **CASCADE).numbered().link(1, 2).link(2, 3)
    assert [step.action for step in (await site.apply()).steps] == ["route-mode"] * 3 + ["add-url"]
    site = site.then(masters(3), **CHAIN)
    plan = await site.apply()
    assert [step.action for step in plan.steps] == ["remove-url"] + ["route-mode"] * 3
    assert [change.destructive for change in plan.changes] == [False, False, False, True]
    assert site.network.boots == []
    await site.assert_settled()


async def test_link_in_the_other_direction_satisfies_a_shape_but_not_an_explicit_entry():
    site = Site(masters(2), **CHAIN).numbered().link(2, 1)
    await site.assert_settled()
    site = site.then(masters(2, m1={"urls": "m2"}))
    plan = await site.apply()
    assert outline(plan) == [
        "m1:try-url:no-login",
        "m2:remove-url:192.0.2.1:1319",
        "m1:add-url:192.0.2.2:1319",
    ]
    assert [step.needs for step in plan.steps[1:]] == [(step.id,) for step in plan.steps[:-1]]
    await site.assert_settled()


async def test_link_at_both_ends_loses_one():
    site = Site(masters(2), **CHAIN).numbered().link(1, 2).link(2, 1)
    [change] = (await site.apply()).changes
    assert change.address == "netlinx.url.m2.192.0.2.1:1319"
    assert change.detail == "closes a routing loop"
    await site.assert_settled()


async def test_duplicates_go_although_indexes_shift():
    site = Site(masters(3), **STAR).numbered().link(1, 2).link(1, 9).link(1, 2).link(1, 3)
    site.masters["m1"].urls.append(Url(host="192.000.002.002"))
    await site.apply()
    assert [url.host for url in site.masters["m1"].urls] == [ip(2), ip(3)]


async def test_host_name_that_resolves_to_a_master_is_that_link():
    site = Site(masters(2), **CHAIN).numbered()
    site.masters["m1"].host_name = "lobby.example"
    site.masters["m2"].urls.append(Url(host="Lobby.Example"))
    await site.assert_settled()


async def test_linked_masters_swap_numbers_by_way_of_a_spare_one():
    site = Site(masters(2, m1={"system": 2}, m2={"system": 1}), **CHAIN).numbered().link(1, 2)
    assert outline(await site.apply()) == ["m1:reset:65535", "m2:reset:1", "m1:reset:2"]
    await site.assert_settled()


async def test_dead_link_is_drift_without_a_step():
    site = Site(masters(2), **CHAIN).numbered().link(1, 2)
    site.masters["m1"].blocked_hosts = [ip(2)]
    plan = await site.plan()
    assert [(c.before, c.after) for c in plan.changes] == [
        ({"connected": False}, {"connected": True})
    ]
    assert plan.steps == []
    observed = await site.read()
    assert [row["state"] for row in site.system.health(observed)] == ["degraded", "online"]
    assert site.system.describe(observed)["hops"] == {"m1": {}, "m2": {}}


@pytest.mark.parametrize("flag", ["temporary", "by_program"])
async def test_entries_that_are_not_stored_are_left_alone(flag):
    site = Site(masters(2), **CHAIN).numbered().link(1, 9, **{flag: True})
    site.link(2, 1, **{flag: True})
    await site.assert_settled()
    assert reasons((await site.plan()).notes).count("left alone") == 2


async def test_link_that_would_loop_with_a_programs_entry_is_withheld():
    site = Site(masters(3), **CHAIN).numbered().link(3, 1, by_program=True)
    plan = await site.apply()
    assert outline(plan) == ["m1:add-url:192.0.2.2:1319"]
    assert "would close a routing loop" in reasons(plan.unknown)
    assert site.network.harm == []


async def test_loop_that_cannot_be_removed_is_never_clean():
    site = Site(masters(3), **CHAIN).numbered().link(1, 2).link(2, 3).link(3, 1, by_program=True)
    assert "loop m1 - m2 - m3 - m1 stays" in reasons((await site.plan()).unknown)


@pytest.mark.parametrize("hidden", [[(7, 1), (7, 2)], [(7, 1), (7, 8), (8, 9), (9, 2)]])
async def test_undeclared_masters_that_dial_in_are_seen_in_the_routes(hidden):
    site = Site(masters(2), **CHAIN)
    site.masters |= {f"m{n}": Master(ip=ip(n), serial_number=str(n)) for n in (7, 8, 9)}
    for owner, peer in hidden:
        site.numbered().link(owner, peer)
    plan = await site.plan()
    assert plan.steps == []
    assert "would close a routing loop" in reasons(plan.unknown)


async def test_masters_that_keep_one_number_are_not_joined():
    plan = await Site(masters(2, m2={"system": None}), **CHAIN).plan()
    assert plan.steps == []
    assert "both system 1" in reasons(plan.unknown)


async def test_unreachable_master_is_unknown_and_the_rest_goes_on():
    site = Site(masters(3), **STAR)
    site.masters["m2"].powered = False
    plan = await site.apply()
    assert outline(plan) == ["m3:reset:3", "m1:add-url:192.0.2.3:1319"]
    assert [remark.address for remark in plan.unknown] == [
        "netlinx.master.m2",
        "netlinx.url.m1.192.0.2.2:1319",
    ]


async def test_unrecognised_list_is_unknown_and_its_live_links_still_count():
    site = Site(masters(3, m2={"urls": "m3"})).numbered().link(1, 2).link(1, 3)
    site.masters["m1"].unknown_commands = ["show url"]
    plan = await site.plan()
    assert plan.steps == []
    assert "'show url' gave 'Invalid command'" in reasons(plan.unknown)
    assert "By hand" in reasons(plan.unknown)


async def test_consoles_that_are_swapped_get_no_write():
    site = Site(masters(3), **CHAIN)
    site.masters["m1"].ip, site.masters["m2"].ip, site.masters["m3"].ip = ip(2), ip(1), ip(30)
    plan = await site.plan()
    assert outline(plan) == ["m3:reset:3"]
    assert "192.0.2.2, which is the address of m2" in reasons(plan.unknown)
    assert "its own address as 192.0.2.30" in reasons(plan.notes)


async def test_target_takes_along_what_it_depends_on():
    site = Site(masters(4), **CHAIN).numbered().link(1, 2).link(1, 3)
    plan = await site.apply(Selection(targets=("netlinx.master.m2",)))
    assert outline(plan) == [
        "m2:try-url:no-login",
        "m1:remove-url:192.0.2.3:1319",
        "m2:add-url:192.0.2.3:1319",
    ]
    assert reasons(plan.notes).startswith("netlinx.url.m1.192.0.2.3:1319: taken along")
    assert len(plan.changes) == 2


async def test_excluded_master_is_not_written_and_what_needs_it_waits():
    site = Site(masters(4), **CHAIN).numbered().link(1, 2).link(1, 3)
    plan = await site.apply(Selection(excludes=("netlinx.master.m1",)))
    assert outline(plan) == ["m3:add-url:192.0.2.4:1319"]
    assert "netlinx.url.m2.192.0.2.3:1319: cannot add" in reasons(plan.unknown)


async def test_basis_follows_the_configuration_of_linked_masters_only():
    site = Site(masters(4, m1={"urls": "m2"}, m2={"urls": "m3"})).numbered().link(2, 3)
    basis = (await site.plan()).basis
    assert sorted(basis) == [f"netlinx.master.m{n}" for n in (1, 2, 3)]
    site.masters["m2"].blocked_hosts = [ip(3)]
    site.masters["m4"].direct = True
    targets = Selection(targets=("netlinx.url.*",))
    assert (await site.plan(targets)).basis == basis
    site.masters["m3"].direct = True
    assert (await site.plan(targets)).basis["netlinx.master.m3"] != basis["netlinx.master.m3"]


async def test_restore_unlinks_before_it_brings_back_the_factory_numbers():
    site = Site(masters(3), **CASCADE).link(2, 9)
    backup = await site.read()
    await site.apply()
    await site.run(site.system.plan_restore(backup, await site.read()).steps)
    assert await site.read() == backup
    assert site.network.harm == []


@pytest.mark.parametrize("snapshot", [{"masters": []}, {"masters": {"m1": {"system": "x"}}}])
def test_damaged_snapshot_is_our_own_error(snapshot):
    with pytest.raises(LonformError, match=r"damaged at netlinx\.masters"):
        Site(masters(1)).system.plan(snapshot, EVERYTHING)
