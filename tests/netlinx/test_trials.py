"""No link ends on the strength of a dialogue that has not been seen to work on that master."""

import pytest

from lonform.engine.guards import Guards
from lonform.engine.selection import Selection
from lonform.netlinx import live, trials
from lonform.sim.netlinx.network import Firmware, Url
from tests.netlinx.support import Site, ip, masters, outline, reasons

pytestmark = pytest.mark.looptime

LOGIN = {"user": "link", "password": {"env": "LINK_PASSWORD"}}
DIRECT = {"route_mode": "direct"}
OLD_ENTRY = Selection(("netlinx.url.m2.192.0.2.1:1319",))


def asking(site, name, deed):
    site.masters[name].firmware = Firmware(confirmations={deed: "Really? (y/n) -> "})
    return site


def reversing(**first):
    """m2 dials m1, and m1 is to dial m2."""
    return Site(masters(2, m1={"urls": "m2", **first})).numbered().link(2, 1)


async def failure(site, plan=None):
    """Of a run that must fail and leave every list as it was."""
    before = site.links()
    outcome = await site.execute(plan or await site.plan())
    assert site.links() == before
    return outcome.failures[0]


@pytest.mark.parametrize("connection", [{}, {"serial": {"port": "COM1"}}])
async def test_reversed_link_stays_if_the_adding_master_cannot_add(connection):
    failed = await failure(asking(reversing(**connection), "m1", "add"))
    assert "Really?" in failed.error
    assert "no link has ended" in failed.aftermath


async def test_removing_master_need_not_be_able_to_add():
    site = asking(reversing(), "m2", "add")
    plan = await site.plan()
    assert (await site.execute(plan)).failures == []
    assert site.links() == {(1, 2)}
    assert "netlinx.url.m1.127.0.0.254:9: added and removed again" in reasons(plan.notes)


async def test_restore_tries_the_master_that_it_adds_on():
    site = reversing()
    backup = await site.read()
    await site.apply()
    failed = await failure(asking(site, "m2", "add"), await site.plan_restore(backup))
    assert failed.step.device == "netlinx.master.m2"


async def test_targeted_removal_tries_the_master_that_a_later_run_adds_on():
    site = reversing(protect=True)
    plan = await site.plan(OLD_ENTRY)
    assert outline(plan) == ["m1:try-url:no-login", "m2:remove-url:192.0.2.1:1319"]
    assert Guards(True, site.system.protected()).objections(plan)
    await failure(asking(site, "m1", "add"), plan)


async def test_removal_waits_if_the_way_round_is_added_on_an_excluded_master():
    site = Site(masters(3, m3={"urls": ["m1", "m2"]})).numbered().link(1, 2)
    plan = await site.plan(Selection(excludes=("netlinx.master.m3",)))
    assert (plan.steps, plan.unknown) == ([], [])
    assert "m3 must work afterwards, and cannot be tried" in reasons(plan.notes)


async def test_removal_that_nothing_replaces_needs_no_trial():
    site = Site(masters(3, m1={"urls": "m3"})).numbered().link(2, 1)
    assert outline(await site.plan(OLD_ENTRY)) == ["m2:remove-url:192.0.2.1:1319"]


@pytest.mark.parametrize("is_ring", [False, True])
async def test_addition_goes_first_where_no_loop_comes_of_it(is_ring):
    third = DIRECT | {"urls": "m2"} if is_ring else {}
    site = Site(masters(3, m1={"urls": "m3"}, m3=third))
    site.numbered().link(1, 2).masters["m3"].direct = is_ring
    if is_ring:
        site.link(3, 2)
    plan = await site.plan()
    assert outline(plan) == ["m1:add-url:192.0.2.3:1319", "m1:remove-url:192.0.2.2:1319"]
    await failure(asking(site, "m1", "add"), plan)


async def test_old_link_stays_in_the_run_whose_new_one_does_not_come_up():
    site = Site(masters(3, m1={"urls": "m3"})).numbered().link(1, 2)
    site.masters["m1"].blocked_hosts = [ip(3)]
    [failed] = (await site.execute(await site.plan())).failures
    assert "no link is ended while a new one is down" in failed.error
    assert site.links() == {(1, 2), (1, 3)}


async def test_master_at_its_connection_limit_is_tried_and_not_overfilled():
    site = Site(masters(3, m1={"urls": "m3", "connection_limit": 1})).numbered().link(1, 2)
    assert [step.action for step in (await site.plan()).steps] == [
        *("try-url", "remove-url", "add-url")
    ]


async def test_full_list_cannot_be_tried_so_the_removal_waits(monkeypatch):
    for module in (live, trials):
        monkeypatch.setattr(module, "MAX_URL_ENTRIES", 1)
    plan = await reversing().link(1, 9, by_program=True).plan()
    assert plan.steps == []
    assert "cannot be tried while its list is full" in reasons(plan.unknown)


@pytest.mark.parametrize("strange", ["m1", "m2"])
async def test_no_link_ends_if_one_of_two_masters_cannot_delete(strange):
    site = Site(masters(3, m3={"urls": ["m1", "m2"]})).numbered().link(1, 3).link(2, 3)
    outcome = await asking(site, strange, "delete").execute(await site.plan())
    assert outcome.failures
    assert site.links() >= {(1, 3), (2, 3)}


async def test_reboot_goes_before_a_removal_that_it_does_not_need():
    await failure(asking(reversing(system=5), "m1", "reboot"))


async def test_link_stays_if_the_number_that_its_replacement_needs_cannot_be_set():
    site = Site(masters(3, m1={"system": 2, "urls": "m3"}, m2={"system": None}))
    site.numbered().link(1, 2).masters["m1"].unknown_commands = ["set system number"]
    assert "help does not list" in (await failure(site)).error


async def test_failure_to_set_normal_mode_keeps_no_entry_from_being_added():
    site = Site(masters(3, m1={"urls": "m2"}, m2={"urls": "m3"})).numbered()
    site.link(2, 1).link(2, 3).link(1, 3).masters["m3"].direct = True
    *_, addition, last = (await site.plan()).steps
    assert (last.action, addition.action) == ("route-mode", "add-url")
    assert addition.id in last.needs


@pytest.mark.parametrize(
    ("password", "generation", "cause"),
    [(None, "NX", "LINK_PASSWORD"), ("hunter2", "NI", "did not ask for the entry's login")],
)
async def test_link_stays_if_the_new_entrys_login_cannot_be_given(
    monkeypatch, password, generation, cause
):
    if password:
        monkeypatch.setenv("LINK_PASSWORD", password)
    site = reversing(urls=[{"master": "m2", "login": LOGIN}])
    site.masters["m1"].generation = generation
    assert cause in (await failure(site)).error


async def test_trial_entry_that_is_stored_wrongly_is_taken_out():
    failed = await failure(reversing(dialogue={"permanent_key": "T"}))
    assert "lacks 127.0.0.254:9" in failed.error


async def test_entry_of_a_killed_trial_goes_before_the_next_trial():
    site = reversing(dialogue={"trial_host": "127.0.0.7"})
    site.masters["m1"].urls.append(Url(host="127.0.0.7", port=9))
    removal, trial, *_ = (await site.apply()).steps
    assert (removal.data["port"], trial.needs) == (9, (removal.id,))
    await site.assert_settled()
