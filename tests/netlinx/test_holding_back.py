"""Where reboots, silent masters, selections and protection meet."""

import json
from pathlib import Path

import pytest

from lonform.engine.guards import Guards
from lonform.engine.selection import Selection
from lonform.sim.netlinx.network import Master, Url
from tests.netlinx.support import Site, ip, masters, outline, reasons

pytestmark = pytest.mark.looptime

CHAIN = {"topology": {"shape": "chain"}}
HUB_2 = {"topology": {"shape": "star", "hub": "m2"}}
ENTRY = "netlinx.url.m1.192.0.2.2:1319"


def renumbered(**first):
    return Site(masters(2, m1={"system": 5, **first})).numbered()


async def test_reboot_shows_the_temporary_entry_that_it_drops_and_needs_consent():
    site = renumbered().link(1, 2, temporary=True)
    plan = await site.apply()
    assert outline(plan) == ["m1:reset:5"]
    assert [(c.address, c.destructive) for c in plan.changes][1:] == [(ENTRY, True)]
    assert ENTRY in Guards().objections(plan)[0]
    assert "left alone" not in reasons(plan.notes)


async def test_wanted_link_on_a_temporary_entry_outlives_the_reboot():
    site = renumbered(urls="m2").link(1, 2, temporary=True)
    assert outline(await site.apply()) == [
        "m1:try-url:no-login",
        "m1:reset:5",
        "m1:add-url:192.0.2.2:1319",
    ]
    await site.assert_settled()


async def test_stored_entry_is_not_removed_for_a_temporary_one_that_the_reboot_drops():
    site = renumbered(urls="m2").link(1, 2, temporary=True).link(1, 2)
    assert outline(await site.apply()) == ["m1:reset:5"]
    await site.assert_settled()


@pytest.mark.parametrize("excluded", [ENTRY, "netlinx.master.m2"])
async def test_reboot_waits_if_it_would_drop_what_is_excluded(excluded):
    plan = await renumbered().link(1, 2, temporary=True).plan(Selection(excludes=(excluded,)))
    assert (plan.steps, plan.unknown) == ([], [])
    assert [change.summary for change in plan.changes] == ["system 1 → 5"]
    assert "which is excluded" in reasons(plan.notes)


async def test_reboot_with_an_unknown_list_needs_consent():
    site = renumbered()
    site.masters["m1"].unknown_commands = ["show url"]
    plan = await site.plan()
    assert outline(plan) == ["m1:reset:5"]
    assert "--allow-destroy" in Guards().objections(plan)[0]
    assert "drops any temporary entries" in reasons(plan.notes)


async def test_silent_master_keeps_its_link_until_it_is_out_of_the_manifest():
    site = Site(masters(2)).numbered().link(1, 2)
    site.masters["m2"].powered = False
    plan = await site.plan()
    assert plan.steps == []
    assert "take it out of the manifest" in reasons(plan.unknown)
    assert outline(await site.then(masters(1)).plan()) == ["m1:remove-url:192.0.2.2:1319"]


@pytest.mark.parametrize("excludes", [(), ("netlinx.master.m2",)])
async def test_old_hub_keeps_its_links_while_the_new_one_is_silent(excludes):
    site = Site(masters(4), **HUB_2).numbered().link(1, 3).link(1, 4)
    site.masters["m2"].powered = False
    plan = await site.plan(Selection(excludes=excludes))
    assert plan.steps == []
    assert "m1 and m3 would lose each other" in reasons(plan.unknown)


async def test_link_stays_while_its_replacement_is_withheld():
    declared = masters(3, m2={"system": None, "urls": ["m1", "m3"]})
    site = Site(declared).numbered().link(1, 3)
    site.masters["m2"].system = 3
    assert (await site.plan()).steps == []


async def test_excluded_master_keeps_a_link_that_another_lists():
    plan = await Site(masters(2)).numbered().link(1, 2).plan(Selection((), ("netlinx.master.m2",)))
    assert (plan.steps, plan.unknown) == ([], [])
    assert [change.address for change in plan.changes] == [ENTRY]
    assert "that would unlink m2, which is excluded" in reasons(plan.notes)


async def test_number_of_a_silent_linked_master_is_not_taken():
    site = Site(masters(2, m1={"system": 2, "urls": "m2"}, m2={"system": 3})).numbered().link(1, 2)
    site.masters["m2"].powered = False
    plan = await site.plan()
    assert plan.steps == []
    assert "m2 is silent, and may have that system number" in reasons(plan.unknown)


async def test_routes_give_the_number_of_a_master_whose_console_is_silent():
    site = renumbered(urls="m2").link(1, 2)
    site.masters["m2"].login = ("admin", "unknown")
    assert outline(await site.plan()) == ["m1:reset:5"]


@pytest.mark.parametrize("twin", [8, 9])
async def test_master_is_not_joined_to_an_undeclared_one_with_its_number(twin):
    site = Site(masters(2, m2={"system": twin}), **CHAIN)
    site.masters |= {f"m{n}": Master(ip=ip(n), serial_number=str(n)) for n in (8, 9)}
    plan = await site.numbered().link(8, 1).link(9, 8).plan()
    assert outline(plan) == [f"m2:reset:{twin}"]
    assert f"system {twin}" in reasons(plan.unknown)


async def test_addition_waits_for_the_removal_that_parts_two_equal_numbers():
    site = Site(masters(3, m1={"urls": "m3"}, m2={"system": None})).numbered().link(1, 2)
    site.masters["m2"].system = 3
    _trial, removal, addition = (await site.plan()).steps
    assert addition.needs == (removal.id,)


async def test_link_to_an_excluded_master_waits_for_the_number_that_it_keeps():
    site = Site(masters(2, m2={"system": 7}), **CHAIN).numbered()
    plan = await site.plan(Selection(excludes=("netlinx.master.m2",)))
    assert await site.run(plan.steps) == [None]


@pytest.mark.parametrize("target", [ENTRY, "netlinx.url", "netlinx.url.m1.other:1319"])
async def test_targeted_entry_of_a_silent_master_is_unknown(target):
    site = Site(masters(2), **CHAIN)
    site.masters["m1"].powered = False
    plan = await site.plan(Selection((target,)))
    assert [remark.address for remark in plan.unknown] == ["netlinx.master.m1"]


async def test_of_two_copies_the_one_whose_login_works_stays():
    site = Site(masters(2), **CHAIN).numbered().link(1, 2)
    site.masters["m2"].link_login = ("link", "secret")
    site.masters["m1"].urls.append(Url(host=ip(2), user="link", password="secret"))
    await site.apply()
    await site.assert_settled()


def test_unlinking_a_protected_master_needs_its_override(lonform):
    def declare(**first):
        section = {"masters": masters(2, m1=first, m2={"protect": True})}
        Path("site.yaml").write_text(json.dumps({"lonform": 1, "site": "s", "netlinx": section}))

    declare(urls="m2")
    lonform("apply", "--simulate", "--yes", "--allow-protected")
    declare()
    refused = lonform("apply", "--simulate", "--yes", "--allow-destroy", expect=1)
    assert "'protect: true': netlinx.master.m2" in refused.err
    lonform("apply", "--simulate", "--yes", "--allow-destroy", "--allow-protected")
