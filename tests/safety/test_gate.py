"""With the planning for one rule switched off, the gate refuses the plan and nothing is written.

The whole planner then gets the same change past the gate, or holds it back itself.
"""

from pathlib import Path

import pytest

from lonform.engine.gate import Rule
from lonform.lon.binder.problem import NOBODY_UNSEEN
from lonform.lon.plan import order, pipeline, remarks
from lonform.lon.plan.from_backup import BackupGoal
from lonform.lon.plan.from_manifest import ManifestGoal
from lonform.lon.plan.node_steps import NodeSteps
from lonform.lon.steps import WriteKey
from tests.lon.features.programmable import program, xif
from tests.safety.manifests import KEYED, OTHER_KEY, manifest
from tests.safety.test_retyped_outputs import REVISIONS, plant

CONSENT = ("--yes", "--allow-destroy")


@pytest.fixture
def refused_without(site, monkeypatch):
    """Returns the devices that the whole planner writes to."""

    def check(rule, owner, name, stand_in, *command):
        command = command or ("apply",)
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, stand_in)
            output = site.run(*command, *CONSENT, expect=1)
        assert f"That breaks the rule '{rule}'" in " ".join(output.err.split())
        assert site.written == set()
        assert "no safe plan" not in site.run(*command, *CONSENT, expect=None).err
        return site.written

    return check


def never(*_):
    return False


def nobody(*_):
    return NOBODY_UNSEEN


def nothing(*_):
    return {}


def test_no_stray_edge_needs_old_entries_to_go_first(site, refused_without):
    nodes = "switch1 switch2 lamp1 lamp2 lamp3"
    one_of_each = {"id": "2A", "reserved": {"groups": ["1-255"], "selectors": ["1-12287"]}}
    site.build(manifest(nodes, "switch1 > lamp1 lamp2", one_of_each))
    site.declare(manifest(nodes, "switch2 > lamp2 lamp3", one_of_each))
    assert "lamp3" in refused_without(Rule.NO_STRAY_EDGE, order, "_order_old_before_new", nothing)


def test_no_stray_edge_needs_new_numbers_where_a_dropped_lamp_listens(site, refused_without):
    site.build(manifest("switch1 switch2 lamp1 lamp2 lamp3", "switch1 > lamp1 lamp2 lamp3"))
    site.declare(manifest("switch1 switch2 lamp1 lamp2", "switch2 > lamp1 lamp2"))
    careless = type("Careless", (ManifestGoal,), {"give_way": never, "_unseen": nobody})
    assert "switch2" in refused_without(Rule.NO_STRAY_EDGE, pipeline, "ManifestGoal", careless)


def test_types_agree_needs_the_output_unbound_while_its_program_changes(
    site, refused_without, monkeypatch
):
    Path("plc.xif").write_text(xif(slots=1))
    for revision in REVISIONS:
        Path(f"{revision}.prg").write_bytes(program(revision))
    site.build(plant("1.0"))
    site.declare(plant("2.0"))
    monkeypatch.setattr(order, "_retyped_late", nothing)
    assert "plc" in refused_without(Rule.TYPES_AGREE, order, "_order_types_first", nothing)


def test_nothing_lost_unseen_needs_work_to_wait_for_a_kept_binding(site, refused_without):
    site.build(manifest("switch1 lamp1", "switch1 > lamp1"))
    site.declare(manifest("lamp1", lamp1={"keep": ["nviLamp"], "address": "1/30"}))
    assert refused_without(Rule.NOTHING_LOST_UNSEEN, ManifestGoal, "give_way", never) == set()


def test_nothing_lost_unseen_needs_each_removal_to_be_shown(site, refused_without):
    def without_removals(*arguments):
        plan = describe(*arguments)
        plan.changes = [change for change in plan.changes if not change.destructive]
        return plan

    describe = pipeline.describe
    site.build(manifest("switch1 lamp1", "switch1 > lamp1"))
    site.declare(manifest("switch1 lamp1"))
    written = refused_without(Rule.NOTHING_LOST_UNSEEN, pipeline, "describe", without_removals)
    assert written == {"switch1", "lamp1"}


def test_one_address_needs_it_left_before_it_is_taken(site, refused_without):
    site.build(manifest("lamp1 lamp2"))
    site.declare(manifest("lamp1 lamp2", lamp1={"address": "1/4"}, lamp2={"address": "1/3"}))
    written = refused_without(Rule.ONE_ADDRESS, order, "_order_handovers", nothing)
    assert written == {"lamp1", "lamp2"}


def test_one_address_needs_a_restore_to_wait_for_the_present_holder(site, refused_without):
    site.build(manifest("lamp1"))
    moved = manifest("lamp1", lamp1={"address": "1/30"})
    backup = site.build(moved)
    site.build(manifest("lamp1 lamp2", lamp1={"address": "1/30"}, lamp2={"address": "1/3"}))
    command = ("restore", backup)
    assert refused_without(Rule.ONE_ADDRESS, BackupGoal, "give_way", never, *command) == set()


def test_no_lock_out_needs_the_key_before_authentication(site, refused_without):
    def keys_last(steps):
        return sorted(in_order(steps), key=lambda step: isinstance(step.operation, WriteKey))

    in_order = NodeSteps._change_offline
    site.build(manifest("lamp1"))
    site.declare(manifest("lamp1", domain=KEYED, lamp1={"authenticate": True}))
    written = refused_without(Rule.NO_LOCK_OUT, NodeSteps, "_change_offline", keys_last)
    assert written == {"lamp1"}


def test_a_way_back_needs_a_lost_key_to_be_named(site, refused_without, monkeypatch):
    declared = manifest("lamp1", domain=KEYED)
    site.build(declared)
    monkeypatch.setenv("SITE_KEY", OTHER_KEY)
    assert refused_without(Rule.A_WAY_BACK, remarks, "key_remarks", nothing) == {"lamp1"}
