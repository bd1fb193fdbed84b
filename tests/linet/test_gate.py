"""Each test breaks one part of the planning, and the gate must refuse the plan."""

from dataclasses import replace

import pytest

from lonform.engine.gate import Rule, Unsafe
from lonform.linet.goal import Goal
from lonform.linet.planner import Planner
from lonform.linet.steps import Load, SetValue
from tests.linet.support import LINES, SERIAL, Bench, groups_with

STAIRS = ("linet.group.hall.stairs",)
NO_OBSTACLE = (Planner, "_obstacle", lambda *_: "")


@pytest.fixture
def refusal(tmp_path, monkeypatch):
    async def refuse(edits, broken, lines=LINES, silent=False, **selection):
        bench = Bench(tmp_path, SERIAL | {"groups": groups_with(**edits)}, lines)
        bench.controller.silent = silent
        await bench.plan(**selection)
        monkeypatch.setattr(*broken)
        with pytest.raises(Unsafe) as raised:
            await bench.plan(**selection)
        return raised.value.rule, raised.value.message

    return refuse


def with_plan(spoil):
    checked = Planner._checked
    return Planner, "_checked", lambda self, goal: (spoil(self), checked(self, goal))[1]


def with_data(action, **data):
    def spoil(self):
        for step in self._plan.steps:
            if step.action == action:
                step.data |= {key: edit(step.data[key]) for key, edit in data.items()}

    return with_plan(spoil)


def with_changes(edit):
    return with_plan(lambda self: setattr(self._plan, "changes", edit(self._plan.changes)))


@pytest.mark.parametrize("line", ["n 9 1", "m1 3 1", "m0 3 1"])
async def test_line_that_nobody_asked_for(refusal, line):
    broken = with_data(Load.action, net_file=lambda lines: [*lines[:-1], line, "e"])
    lines = [*LINES, "m1 3 1"] if line == "m0 3 1" else LINES
    assert (await refusal({"stairs": {"delay": 1}}, broken, lines))[0] is Rule.NO_STRAY_EDGE


async def test_selection_that_closes_a_cycle_of_masters(refusal):
    edits = {"all": {"master_on": "lobby"}, "lobby": {"master_on": None, "master_off": None}}
    rule, message = await refusal(edits, NO_OBSTACLE, targets=("linet.group.hall.all",))
    assert (rule, "cycle" in message) == (Rule.NO_STRAY_EDGE, True)


async def test_selection_that_puts_a_node_in_two_groups(refusal):
    edits = {"stairs": {"nodes": [3, 4]}, "lobby": {"nodes": [2]}}
    assert (await refusal(edits, NO_OBSTACLE, targets=STAIRS))[0] is Rule.ONE_ADDRESS


@pytest.mark.parametrize("data", [{"value": lambda _: 2}, {"types": lambda types: types[:-1]}])
async def test_value_that_is_meant_for_another_type(refusal, data):
    rule, _ = await refusal({"all": {"value": 1}}, with_data(SetValue.action, **data))
    assert rule is Rule.TYPES_AGREE


@pytest.mark.parametrize(
    ("broken", "cause"),
    [
        (with_changes(lambda changes: []), "not shown"),
        (with_changes(lambda all: [replace(c, destructive=False) for c in all]), "without consent"),
        (with_plan(lambda self: setattr(self._plan.steps[0], "changes", ())), "without consent"),
    ],
)
@pytest.mark.parametrize("edit", [{"nodes": [2]}, {"master_off": None}])
async def test_loss_that_is_not_shown_as_one(refusal, broken, cause, edit):
    rule, message = await refusal({"lobby": edit}, broken)
    assert (rule, cause in message) == (Rule.NOTHING_LOST_UNSEEN, True)


@pytest.mark.parametrize(
    ("other", "broken"),
    [
        ({"heat": {"setpoint": 1}}, (Goal, "selected", lambda goal, live, _: goal.whole(live))),
        ({"all": {"value": 0}}, with_plan(lambda self: self._plan.steps.pop())),
    ],
)
async def test_load_that_changes_a_group_outside_the_selection(refusal, other, broken):
    rule, _ = await refusal({"stairs": {"delay": 1}} | other, broken, targets=STAIRS)
    assert rule is Rule.NOTHING_LOST_UNSEEN


async def test_excluded_master_that_loses_a_slave(refusal):
    excludes = ("linet.group.hall.all",)
    rule, message = await refusal({"lobby": {"master_off": None}}, NO_OBSTACLE, excludes=excludes)
    assert (rule, "is excluded" in message) == (Rule.NOTHING_LOST_UNSEEN, True)


async def test_load_over_an_add_ons_line(refusal):
    rule, _ = await refusal({"stairs": {"delay": 1}}, NO_OBSTACLE, [*LINES, "x 1 2"])
    assert rule is Rule.NOTHING_LOST_UNSEEN


async def test_load_that_would_leave_the_controller_waiting_for_lines(refusal):
    broken = with_data(Load.action, net_file=lambda lines: lines[:-1])
    assert (await refusal({"stairs": {"delay": 1}}, broken))[0] is Rule.NO_LOCK_OUT


async def test_step_for_a_silent_controller(refusal):
    broken = with_plan(lambda self: self._add_step(SetValue(1, 1, [[1, 1]]), "set", []))
    assert (await refusal({}, broken, silent=True))[0] is Rule.NO_LOCK_OUT


@pytest.mark.parametrize(
    "broken",
    [
        with_data(Load.action, expects=lambda digest: digest[::-1]),
        with_plan(lambda self: self._plan.notes.clear()),
    ],
)
async def test_load_without_a_way_back(refusal, broken):
    assert (await refusal({"stairs": {"delay": 1}}, broken))[0] is Rule.A_WAY_BACK
