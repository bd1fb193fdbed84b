"""Programs from the manifest to the simulated Program block, which notes every broken rule."""

import pytest

from lonform.errors import LonformError, NotVerified, Refused
from lonform.lon.device.program_profile import Command, State
from lonform.lon.features.programs.operating import operate
from lonform.sim.lon.application.property_names import property_named
from lonform.sim.lon.timing import Faults
from tests.faults.scenario import chosen
from tests.lon.features.programmable import SLOT_IN_MEMORY, Killed, Plant, program

LOAD, RUN, HALT, RESTART, UNLOAD, STEP = Command
OLD, NEW = program("1.0.1"), program("2.0.0", "more logic")
every_route = pytest.mark.parametrize("route", ["transfer", "memory"])


def running(folder, commands=None, **variant):
    plant = Plant(folder, **variant).declare(OLD, name="AHU", revision="1.0.1")
    if commands is not None:
        plant.block.support(commands)
    plant.converge()
    return plant


def upgrade(plant, content=NEW, **entry):
    return plant.converge(content, name="AHU", revision="2.0.0", **entry)


def command(plant, name):
    return plant.within(lambda session: operate(session.network, "logic", name))


def holds(plant, revision, state=State.RUNNING):
    return (plant.block.program.revision, plant.block.state) == (revision, state)


@every_route
def test_an_upgrade_backs_up_then_halts_unloads_loads_and_runs(tmp_path, route):
    plant = running(tmp_path, route=route)
    tables = plant.node.tables
    [change] = upgrade(plant).changes
    assert change.destructive
    assert plant.commands == [HALT, UNLOAD, LOAD, RUN]
    assert list(plant.backups.values()) == [OLD]
    assert holds(plant, "2.0.0")
    assert plant.node.tables == tables
    assert not plant.node.offline_spans


def test_other_content_under_the_same_revision_is_a_difference(tmp_path):
    plant = running(tmp_path)
    [change] = plant.converge(OLD + b"changed", name="AHU", revision="1.0.1").changes
    assert list(change.after) == ["content"]


@every_route
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (program("2.0.0", "error: 32"), "PSE_LOAD_ERROR_HALT"),
        (program("2.0.0", "error: 36"), "PSE_STACK_OVERFLOW_HALT"),
        (program("2.0.1"), "once loaded it reports 'AHU' 2.0.1"),
    ],
)
def test_a_program_that_fails_is_replaced_by_the_old_one(tmp_path, route, content, cause):
    plant = running(tmp_path, route=route)
    with pytest.raises(NotVerified, match=f"{cause}.*is restored and running"):
        upgrade(plant, content)
    assert holds(plant, "1.0.1")
    plant.declare(OLD, name="AHU", revision="1.0.1").check_converged()


def test_an_error_that_does_not_halt_is_no_drift(tmp_path):
    plant = running(tmp_path)
    upgrade(plant, program("2.0.0", "error: 3"))
    [row] = plant.system.health(plant.read())[0]["programs"]
    assert "PSE_INVALID_PARAMETER_NOHALT (does not halt the program)" in row["detail"]


def test_a_halting_error_is_drift_that_a_run_does_not_clear(tmp_path):
    plant = running(tmp_path)
    plant.block.fail(39)
    with pytest.raises(Refused, match="a run does not clear"):
        command(plant, "run")
    [change] = plant.converge().changes
    assert (change.before["error"], change.destructive) == ("PSE_WATCHDOG_HALT", False)
    assert plant.commands == [RESTART]


def test_a_program_that_has_not_run_is_never_restarted(tmp_path):
    plant = Plant(tmp_path)
    plant.converge(OLD, state="halted")
    with pytest.raises(Refused, match="forbids a restart"):
        command(plant, "restart")
    plant.converge(state="running")
    assert plant.commands == [RUN]


def test_a_program_is_halted_and_removed(tmp_path):
    plant = running(tmp_path)
    assert not plant.converge(state="halted").changes[0].destructive
    assert plant.converge(state="absent").changes[0].destructive
    assert (plant.block.state, list(plant.backups.values())) == (State.NO_PROGRAM, [OLD])


class TestTheRulesOfTheRequestSection:
    @pytest.mark.parametrize("alone", [RUN, HALT])
    def test_1_run_and_halt_come_together(self, tmp_path, alone):
        plant = running(tmp_path, {RUN, HALT})
        with pytest.raises(ValueError, match="both run and halt"):
            plant.block.support({alone})
        upgrade(plant)
        assert holds(plant, "2.0.0")

    @pytest.mark.parametrize("commands", [{RUN, HALT, LOAD}, {RUN, HALT, UNLOAD}, {LOAD, UNLOAD}])
    def test_2_load_and_unload_come_together_and_with_run_and_halt(self, tmp_path, commands):
        plant = running(tmp_path, {RUN, HALT, LOAD, UNLOAD})
        with pytest.raises(ValueError, match="a block"):
            plant.block.support(commands)
        upgrade(plant)
        assert plant.commands == [HALT, UNLOAD, LOAD, RUN]

    def test_3_a_program_is_unloaded_before_another_is_selected(self, tmp_path):
        plant = running(tmp_path)
        upgrade(plant, slot=1)
        assert (plant.block.memory.selected, plant.commands) == (1, [HALT, UNLOAD, LOAD, RUN])
        settings = plant.node.application.parts.settings
        settings.set(property_named(settings.layout, "SCPTprogSelect"), b"\0")
        plant.block.on_properties_changed()
        assert "selected before this one was unloaded" in plant.block.violations[0]

    def test_4_a_loaded_program_is_neither_replaced_nor_reloaded(self, tmp_path):
        plant = running(tmp_path)
        upgrade(plant)
        assert not plant.block.may_write(plant.block.memory.file_of(0))
        plant.block.on_request(LOAD)
        assert len(plant.block.violations) == 2
        assert holds(plant, "2.0.0")

    def test_5_restart_comes_with_run_and_halt_and_can_be_done_without(self, tmp_path):
        plant = running(tmp_path, {RUN, HALT, LOAD, UNLOAD})
        with pytest.raises(ValueError, match="both run and halt"):
            plant.block.support({RESTART})
        plant.block.fail(39)
        plant.converge()
        assert plant.commands == [RESTART, UNLOAD, LOAD, RUN]

    def test_6_step_comes_with_run_and_halt_and_needs_a_halted_program(self, tmp_path):
        plant = running(tmp_path, {RUN, HALT, STEP})
        with pytest.raises(ValueError, match="both run and halt"):
            plant.block.support({STEP})
        with pytest.raises(Refused, match="Halt it first"):
            command(plant, "step")
        command(plant, "halt")
        command(plant, "step")
        assert plant.block.steps == 1

    def test_an_unsupported_command_is_reported_as_such(self, tmp_path):
        with pytest.raises(Refused, match="does not support the restart command"):
            command(running(tmp_path, {RUN, HALT}), "restart")

    @every_route
    def test_without_nvirequest_a_program_starts_once_it_is_loaded(self, tmp_path, route):
        plant = running(tmp_path, requests=False, route=route)
        upgrade(plant)
        assert holds(plant, "2.0.0")
        plant.lon["programs"]["logic"]["state"] = "halted"
        assert "has no nviRequest" in plant.problems()[0]

    @pytest.mark.parametrize("state", ["running", "halted"])
    def test_the_state_outlasts_a_power_cycle(self, tmp_path, state):
        plant = running(tmp_path)
        plant.converge(state=state)
        plant.node.clock.advance(5)
        plant.node.lose_power(2)
        plant.node.clock.advance(5)
        plant.check_converged()
        assert plant.block.state.text == state


def test_each_block_of_a_node_has_its_own_program(tmp_path):
    plant = Plant(tmp_path, blocks=2)
    plant.declare(OLD, block=1).converge(NEW, "second", block=2)
    blocks = plant.node.application.programs.blocks
    assert [block.program.revision for block in blocks.values()] == ["1.0.1", "2.0.0"]
    [change] = plant.converge(OLD, "second", block=2).changes
    assert change.address == "lon.program.second"
    del plant.lon["programs"]["second"]["block"]
    assert "Give 'block' as 1 or 2" in plant.problems()[0]


@every_route
@pytest.mark.parametrize("usage", [False, True], ids=["by category", "by SCPTnvUsage"])
@pytest.mark.parametrize("flags", [0, 0x01, 0x02, 0x08])
def test_nv_types_are_set_and_marked_as_in_use(tmp_path, route, usage, flags):
    plant = Plant(tmp_path, route=route, usage=usage, flags=flags)

    def uses():
        nvs = plant.read()["nodes"]["plc"]["application"]["programs"]["1"]["nvs"].values()
        return [(kind[2], mark & 0x80 != 0 if usage else kind[3] != 0) for kind, mark, _ in nvs]

    plant.converge(OLD, nvs={"nviIn1": "SNVT_temp_f"})
    assert uses() == [(63, True), (8, False)]
    assert len(plant.node.values[plant.node.interface.by_name["nviIn1"].index]) == 4
    plant.converge(nvs={"nvoOut1": "SNVT_switch"})
    assert uses() == [(63, False), (95, True)]
    assert plant.node.online


def test_bindings_are_checked_against_the_declared_types_and_survive(tmp_path):
    plant = Plant(tmp_path).declare(OLD, nvs={"nviIn1": "SNVT_switch"})
    plant.lon["nodes"]["t"] = {"type": "sensor", "neuron_id": "05AA00000002", "address": "1/2"}
    plant.lon["bindings"] = {"x": {"from": "t.nvoTemp", "to": "plc.nviIn1"}}
    assert "SNVT_switch" in plant.problems()[0]
    plant.converge(nvs={"nviIn1": "SNVT_temp_p"})
    connections = plant.simulation.network.connections()
    upgrade(plant, nvs={"nviIn1": "SNVT_temp_p"})
    assert len(connections) == 1
    assert plant.simulation.network.connections() == connections


@pytest.mark.parametrize(
    ("content", "entry", "reason"),
    [
        (NEW + b"x" * SLOT_IN_MEMORY, {}, f"its slot holds {SLOT_IN_MEMORY}"),
        (NEW, {"slot": 2}, "has no slot 2"),
        (NEW, {"nvs": {"nviIn1": "SNVT_str_asc"}}, "holds at most 4 bytes"),
    ],
)
def test_what_cannot_work_leaves_the_old_program_running(tmp_path, content, entry, reason):
    plant = running(tmp_path, route="memory")
    [remark] = plant.declare(content, **entry).apply().unknown
    assert reason in remark.reason
    assert plant.commands == []


def test_the_histories_are_read_oldest_first_after_they_wrap(tmp_path):
    plant = running(tmp_path, history=3)
    for name in ("halt", "run", "halt"):
        plant.node.clock.advance(2)
        command(plant, name)
    [row] = plant.system.health(plant.read())[0]["programs"]
    assert [entry["command"] for entry in row["command_history"]] == ["halt", "run", "halt"]
    assert [entry["state"] for entry in row["state_history"]] == ["halted", "running", "halted"]


def test_a_program_on_a_node_that_is_offline_is_finished_in_the_same_apply(tmp_path):
    plant = running(tmp_path)
    plant.node.set_online(False)
    upgrade(plant, program("2.0.0"))
    assert holds(plant, "2.0.0")


def test_a_restore_brings_back_the_old_program(tmp_path):
    plant = running(tmp_path)
    backup = plant.read()
    upgrade(plant, nvs={"nviIn1": "SNVT_temp_f"})
    plant.apply(goal=lambda observed: plant.system.plan_restore(backup, observed))
    assert holds(plant, "1.0.1")
    assert plant.system.plan_restore(backup, plant.read()).changes == []


@every_route
def test_an_upgrade_that_is_killed_is_finished_by_the_next(tmp_path, route):
    plant = running(tmp_path, route=route)
    memory = plant.simulation.dump()
    upgraded = {"name": "AHU", "revision": "2.0.0", "nvs": {"nviIn1": "SNVT_temp_f"}}
    plant.declare(NEW, **upgraded).apply()
    total = plant.sent
    for message in chosen(range(total // 3, total, total // 12), 3):
        plant.restore(memory)
        with pytest.raises(Killed):
            plant.apply(kill_at=message)
        plant.converge()
        assert holds(plant, "2.0.0")


@every_route
@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_channel_only_slows_an_upgrade(tmp_path, route, seed):
    def make_noisy(network):
        network.faults = Faults(0.2, 0.2, 0.2)
        network.random.seed(seed)

    plant = running(tmp_path, route=route)
    plant.prepare = make_noisy
    upgrade(plant)
    assert holds(plant, "2.0.0")
    assert list(plant.backups.values()) == [OLD]


def test_a_file_that_changes_after_the_plan_is_not_sent(tmp_path):
    plant = running(tmp_path)
    plan = plant.declare(NEW).plan()
    plant.declare(OLD + b"other")
    with pytest.raises(LonformError, match="has changed since the plan"):
        plant.apply(goal=lambda _: plan)
