"""An application image, loaded into a simulated Neuron chip."""

import pytest

from lonform.engine.selection import Selection
from lonform.lon.wire.management import ChecksumRecalculate, Memory, Mode, SetNodeMode, WriteMemory
from lonform.lon.wire.tables import NodeState
from lonform.sim.lon.timing import Damage
from tests.faults.scenario import chosen
from tests.lon.features.images import intel, motorola, records_for
from tests.lon.features.programmable import Killed, Plant

WANTED = bytes.fromhex("9FFFFF0A28040401")


def with_image(folder, render=intel, **options):
    """The node `plc` runs the controller's application, and is declared as a sensor."""
    plant = Plant(folder)
    plant.converge()
    (folder / "sensor.nxe").write_text(render(records_for(WANTED, **options)))
    plant.lon["types"]["sensor"]["image"] = "sensor.nxe"
    plant.lon["nodes"]["plc"] |= {"type": "sensor", "location": "ROOF"}
    return plant.declare()


def is_loaded(plant):
    return plant.node.online and plant.node.program_id == WANTED


@pytest.mark.parametrize("render", [intel, motorola])
def test_another_application_is_replaced_by_the_seven_steps(tmp_path, render):
    plant = with_image(tmp_path, render)
    plan = plant.apply()
    assert any(c.destructive for c in plan.changes if c.address == "lon.node.plc.application")
    assert is_loaded(plant)
    assert bytes(plant.node.downloaded[0x4000 + at] for at in range(70)) == bytes(range(70))
    phases = []
    for _, message in plant.node.writes:
        match message:
            case SetNodeMode(mode, state):
                phases.append(Mode(mode).name if state is None else NodeState(state).name)
            case WriteMemory(Memory.ABSOLUTE):
                phases.append("write")
            case ChecksumRecalculate():
                phases.append("checksum")
    order = [phase for at, phase in enumerate(phases) if phases[at - 1 : at] != [phase]]
    assert order[:7] == [
        *("OFFLINE", "APPLICATIONLESS", "write", "RESET", "write", "checksum", "UNCONFIGURED")
    ]
    plant.check_converged()


def test_without_an_image_the_node_is_refused_by_name(tmp_path):
    plant = with_image(tmp_path)
    del plant.lon["types"]["sensor"]["image"]
    assert "wrong program ID" in plant.declare().apply().unknown[0].reason
    plant.node.set_state(NodeState.APPLICATIONLESS)
    assert "applicationless" in plant.apply().unknown[0].reason
    assert not plant.node.writes


def test_an_excluded_application_leaves_its_node_alone(tmp_path):
    plan = with_image(tmp_path).plan(Selection(excludes=("lon.node.*.application",)))
    assert (plan.steps, plan.unknown) == ([], [])


def test_an_image_of_another_program_is_refused_offline(tmp_path):
    plant = with_image(tmp_path)
    (tmp_path / "sensor.nxe").write_text(intel(records_for(bytes(range(1, 9)))))
    assert "the image has program ID 01:02" in plant.problems()[0]


@pytest.mark.parametrize("protected", [False, True])
def test_a_download_that_is_cut_short_is_redone(tmp_path, protected):
    plant = with_image(tmp_path, protected=protected)
    memory = plant.simulation.dump()
    plant.apply()
    for message in chosen(range(30, plant.sent, 7), 4):
        plant.restore(memory)
        with pytest.raises(Killed):
            plant.apply(kill_at=message)
        plant.converge()
        assert is_loaded(plant)


def test_a_power_loss_during_the_download_is_survived(tmp_path):
    plant = with_image(tmp_path)
    plant.node.lose_power_at_write(10, Damage.ERASED_BYTE, outage=2)
    plant.apply()
    plant.check_converged()
    assert bytes(plant.node.downloaded[0x4000 + at] for at in range(70)) == bytes(range(70))
