"""Each test breaks one part of the planning, and the gate must refuse the plan."""

from dataclasses import replace

import pytest

from lonform.engine.gate import Rule, Unsafe
from lonform.engine.selection import Selection
from lonform.netlinx import order, planner, trials
from lonform.netlinx.edits import AddUrl, SetMode
from lonform.netlinx.goal import Goal
from lonform.netlinx.losses import LinkKeeper
from lonform.netlinx.trials import Proven, Prover
from tests.netlinx.support import EVERYTHING, Site, ip, masters

pytestmark = pytest.mark.looptime

CHAIN = {"topology": {"shape": "chain"}}


@pytest.fixture
def refusal(monkeypatch):
    async def refuse(site, owner, name, broken, selection=EVERYTHING):
        await site.plan(selection)
        monkeypatch.setattr(owner, name, broken)
        with pytest.raises(Unsafe) as raised:
            await site.plan(selection)
        return raised.value.rule, raised.value.message

    return refuse


def with_edit(edit):
    edits = Goal.edits
    return Goal, "edits", lambda goal: [*edits(goal), edit]


def with_steps(**changed):
    to_step = planner.to_step
    return planner, "to_step", lambda *arguments: replace(to_step(*arguments), **changed)


def with_changes(edit):
    changes = planner._Planner._changes
    return planner._Planner, "_changes", lambda self: edit(changes(self))


def unlinking(**keys):
    return Site(masters(2, **keys)).numbered().link(1, 2)


@pytest.mark.parametrize(
    ("links", "direct", "cause"),
    [
        ([(2, 1), (2, 3)], False, "linked twice"),
        ([(1, 2), (1, 3)], False, "linking m2 to m3 would close a routing loop"),
        ([(1, 3)], False, "would close a routing loop"),  # only both additions together do
        ([(1, 2), (2, 3), (1, 3)], True, "normal mode on m2"),
    ],
)
async def test_steps_in_a_good_order_that_do_not_wait_for_each_other(refusal, links, direct, cause):
    site = Site(masters(3, m1={"urls": "m2"}, m2={"urls": "m3"})).numbered()
    for link in links:
        site.link(*link)
    site.masters["m2"].direct = direct
    rule, message = await refusal(site, *with_steps(needs=()))
    assert (rule, cause in message) == (Rule.NO_STRAY_EDGE, True)


@pytest.mark.parametrize("edit", [AddUrl("m1", "m2", ip(2), 1319, 2), SetMode("m1", "direct")])
async def test_edit_that_nobody_asked_for(refusal, edit):
    rule, _ = await refusal(Site(masters(2)).numbered(), *with_edit(edit))
    assert rule is Rule.NO_STRAY_EDGE


async def test_link_that_does_not_wait_for_new_numbers(refusal):
    rule, message = await refusal(Site(masters(2), **CHAIN), *with_steps(needs=()))
    assert (rule, "join two systems 1" in message) == (Rule.ONE_ADDRESS, True)


@pytest.mark.parametrize("is_silent", [False, True])
async def test_number_that_a_linked_master_has_or_may_have(refusal, is_silent):
    site = unlinking(m1={"system": 2, "urls": "m2"}, m2={"system": 3})
    site.masters["m2"].powered = not is_silent
    rule, _ = await refusal(site, order._Rehearsal, "_holders", lambda *_: [])
    assert rule is Rule.ONE_ADDRESS


async def test_equal_numbers_that_only_seem_to_be_linked_already(refusal):
    site = Site(masters(2, m1={"urls": "m2"}, m2={"system": None}))
    site.link(1, 9, by_program=True).link(2, 9, by_program=True)
    rule, _ = await refusal(site, order._Rehearsal, "_clash", lambda *_: "")
    assert rule is Rule.ONE_ADDRESS


async def test_master_that_stays_on_a_spare_number(refusal):
    site = unlinking(m1={"system": 2, "urls": "m2"}, m2={"system": 1})
    steps = planner._Planner._steps
    rule, message = await refusal(site, planner._Planner, "_steps", lambda p: [*steps(p)][:-1])
    assert (rule, "65535" in message) == (Rule.ONE_ADDRESS, True)


@pytest.mark.parametrize(
    ("broken", "cause"),
    [
        (with_changes(lambda changes: {}), "is not shown"),
        (
            with_changes(lambda all: {a: replace(c, destructive=False) for a, c in all.items()}),
            "without consent",
        ),
        (with_steps(changes=()), "without consent"),
    ],
)
@pytest.mark.parametrize("by_reboot", [False, True])
async def test_loss_that_is_not_shown_as_one(refusal, broken, cause, by_reboot):
    site = Site(masters(2, m1={"system": 5 if by_reboot else 1})).numbered()
    rule, message = await refusal(site.link(1, 2, temporary=by_reboot), *broken)
    assert (rule, cause in message) == (Rule.NOTHING_LOST_UNSEEN, True)


@pytest.mark.parametrize("excluded", [None, "netlinx.master.m2", "netlinx.url.m1.*"])
async def test_link_of_what_is_silent_or_excluded(refusal, excluded):
    site = Site(masters(2, m1={"system": 5})).numbered().link(1, 2, temporary=True)
    site.masters["m2"].login = None if excluded else ("admin", "unknown")
    selection = Selection(excludes=(excluded or "lon",))
    rule, _ = await refusal(site, LinkKeeper, "holds", lambda *_: {}, selection)
    assert rule is Rule.NOTHING_LOST_UNSEEN


async def test_link_that_a_silent_master_is_to_replace(refusal):
    site = Site(masters(3), **CHAIN).numbered().link(1, 3)
    site.masters["m2"].powered = False
    rule, message = await refusal(site, LinkKeeper, "holds", lambda *_: {})
    assert (rule, "through a silent master" in message) == (Rule.NOTHING_LOST_UNSEEN, True)


async def test_link_of_a_protected_master_that_the_guard_would_miss(refusal):
    broken = with_steps(changes=("netlinx.url.m1.192.0.2.2:1319",))
    rule, message = await refusal(unlinking(m2={"protect": True}), *broken)
    assert (rule, "m2 is protected" in message) == (Rule.NOTHING_LOST_UNSEEN, True)


def reversing(**keys):
    return Site(masters(2, m1={"urls": "m2", **keys})).numbered().link(2, 1)


def renewing():
    return Site(masters(2, m1={"system": 5, "urls": "m2"})).numbered().link(1, 2, temporary=True)


NO_PROOFS = Prover, "prove", lambda _, ordered: Proven(ordered.needs, {})


@pytest.mark.parametrize(
    ("site", "target"),
    [
        (reversing, "netlinx"),
        (reversing, "netlinx.master.m2"),
        (lambda: Site(masters(3, m1={"urls": "m3"})).numbered().link(1, 2), "netlinx"),
        (lambda: Site(masters(3), **CHAIN).numbered().link(2, 3).link(3, 1), "netlinx.master.m3"),
        (renewing, "netlinx"),
    ],
)
async def test_link_that_ends_before_the_adding_master_is_proven(refusal, site, target):
    rule, message = await refusal(site(), *NO_PROOFS, Selection((target,)))
    assert (rule, "before m1 is seen to add an entry" in message) == (Rule.A_WAY_BACK, True)


async def test_trial_without_the_login_proves_no_addition_with_one(refusal):
    site = reversing(urls=[{"master": "m2", "login": {"user": "a", "password": {"env": "A"}}}])
    _, message = await refusal(site, Prover, "_trial_of", lambda p, e: p._trial_on(e.master))
    assert "m1 is seen to add" in message


async def test_replacement_that_waits_for_a_second_untried_removal(refusal):
    site = Site(masters(3, m3={"urls": ["m1", "m2"]})).numbered().link(1, 3).link(2, 3)
    _, message = await refusal(site, Prover, "_prove_deletions", lambda *_: [])
    assert "seen to delete an entry" in message


async def test_replacement_that_waits_for_an_untried_new_number(refusal):
    site = Site(masters(3, m1={"system": 2, "urls": "m3"}, m2={"system": None}))
    _, message = await refusal(
        site.numbered().link(1, 2), trials, "_searches_of_help", lambda *_: {}
    )
    assert "m1 is seen to take a system number" in message


@pytest.mark.parametrize(
    ("broken", "excluded", "cause"),
    [
        ((Prover, "_obstacle", lambda *_: None), "netlinx.url.m1.*", "is excluded"),
        ((planner, "TRIAL_ENTRY", ""), "lon", "is not shown"),
    ],
)
async def test_trial_that_is_excluded_or_not_shown(refusal, broken, excluded, cause):
    rule, message = await refusal(reversing(), *broken, Selection(excludes=(excluded,)))
    assert (rule, cause in message) == (Rule.NOTHING_LOST_UNSEEN, True)


async def test_step_for_a_master_that_cannot_be_reached(refusal):
    site = Site(masters(1))
    site.masters["m1"].powered = False
    rule, _ = await refusal(site, *with_edit(SetMode("m1", "direct")))
    assert rule is Rule.NO_LOCK_OUT


async def test_removal_that_does_not_name_the_login(refusal):
    rule, _ = await refusal(unlinking(), planner._Planner, "_beyond_the_backup", lambda _: [])
    assert rule is Rule.A_WAY_BACK


@pytest.mark.parametrize(
    ("broken", "expected"),
    [
        (with_edit(AddUrl("m1", "host:1319", "host", 1319, None)), Rule.A_WAY_BACK),
        ((planner._Planner, "_beyond_the_backup", lambda _: []), Rule.A_WAY_BACK),
        (with_changes(lambda changes: {}), Rule.NOTHING_LOST_UNSEEN),
    ],
)
async def test_change_to_a_list_that_no_backup_holds(refusal, broken, expected):
    site = Site(masters(1, m1={"system": 5}))
    site.masters["m1"].unknown_commands = ["show url"]
    assert (await refusal(site, *broken))[0] is expected
