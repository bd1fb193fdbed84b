import pytest

from lonform.engine.audit import audit
from lonform.engine.plan import Action, Change, Plan, Remark
from lonform.engine.selection import Selection

CHANGE = Change(
    "lon.node.a",
    Action.UPDATE,
    {"location": "X", "state": "offline", "properties": {"p": 1, "q": 1}},
    {"location": "Y", "state": "online", "properties": {"p": 2, "q": 1}},
    "several things",
)


@pytest.mark.parametrize(
    ("ignore", "left"),
    [
        (["lon.node.b"], ["several things"]),
        (["lon.node"], []),
        (["*.location"], ["differs in state, properties"]),
        (["lon.node.a.properties.p", "*.state"], ["differs in location"]),
        (["*.location", "*.state", "*.properties"], []),
        (["*.properties.q"], ["several things"]),
    ],
)
def test_addresses_and_fields_are_ignored_and_that_is_said(ignore, left):
    result = audit(Plan([CHANGE]), ignore)
    assert [change.summary for change in result.findings.changes] == left
    assert bool(result.ignored) == (left != ["several things"])


def test_a_missing_resource_is_not_hidden_by_ignoring_its_fields():
    missing = Change("lon.node.a", Action.CREATE, None, {"location": "Y"}, "commission")
    assert audit(Plan([missing]), ["*.location"]).findings.changes == [missing]


def test_what_was_not_read_is_unknown_whatever_is_ignored():
    plan = Plan(unknown=[Remark("lon.node.a", "silent")], deferred=[Remark("lon.node.b", "cut")])
    assert audit(plan, ["*"]).findings.unknown == plan.unknown + plan.deferred


@pytest.mark.parametrize(
    ("targets", "excludes", "systems"),
    [
        ((), (), "lon linet"),
        (("lon.node.a",), (), "lon"),
        (("*lobby*",), (), "lon linet"),
        (("l?n.node",), ("linet.*",), "lon"),
        ((), ("lon",), "linet"),
        ((), ("lon.node",), "lon linet"),
    ],
)
def test_only_systems_that_a_selection_can_reach_are_read(targets, excludes, systems):
    selection = Selection(targets, excludes)
    assert list(filter(selection.concerns, ["lon", "linet"])) == systems.split()
