"""Once an apply has returned, a power cut undoes nothing."""

import asyncio
from pathlib import Path

import pytest

from lonform.lon import dispatch, steps
from lonform.manifest.writer import to_yaml
from tests.lon.building import NVS, Building
from tests.lon.features import programmable
from tests.lon.features.devices import ROUTES, as_xif, controller
from tests.lon.stacks.sites import site
from tests.safety.manifests import manifest

SETTING = {"name": "nciDelay", "direction": "input", "type": "SNVT_count", "configuration": True}


def cut_power(building):
    for node in building.nodes.values():
        node.lose_power()
    building.simulation.network.clock.settle()


@pytest.mark.parametrize(
    ("stack", "stated"),
    [("stack-ex", {}), ("stack-dx", {}), ("stack-dx", {"store_seconds": 60})],
    ids=["ex", "dx", "stated"],
)
def test_tables_a_property_and_a_retirement_are_stored(stack, stated):
    lon = site(stack, nvs=[*NVS, SETTING], **stated)
    building = Building(lon)
    cut_power(building)
    assert building.plan().steps == []

    lon["nodes"]["a"]["properties"] = {"nciDelay": 7}
    building.apply(lon)
    cut_power(building)
    assert building.nodes["a"].values[-1] == b"\0\7"

    replaced, lon["nodes"]["b"]["neuron_id"] = lon["nodes"]["b"]["neuron_id"], "05BB00000001"
    building.apply(lon)
    cut_power(building)
    assert not building.nodes[f"b.{replaced}"].configured
    assert building.plan().steps == []


def test_a_longer_delay_than_the_usual_one_has_to_be_stated():
    building = Building()
    building.declare(site("stack-dx", store_seconds=60))
    building.apply(site("stack-dx"))
    cut_power(building)
    assert not building.nodes["a"].configured


def test_nodes_wait_together_and_a_chip_not_at_all():
    def seconds(stack, **stated):
        return Building(site(stack, nodes="a b c d e f", **stated)).simulation.network.clock.now()

    chips = seconds(None)
    assert 10 <= seconds("stack-dx") - chips < 15
    assert seconds("stack-dx", store_seconds=1) - chips < 5
    assert seconds(None, store_seconds=20) - chips >= 20


def test_the_wait_begins_when_a_slow_application_has_finished(monkeypatch):
    async def slowly(operation, *rest, run=dispatch._run):
        await run(operation, *rest)
        await asyncio.sleep(30 if isinstance(operation, steps.WriteProperties) else 0)

    lon = site("stack-dx", nvs=[*NVS, SETTING])
    building = Building(lon)
    monkeypatch.setattr(dispatch, "_run", slowly)
    lon["nodes"]["a"]["properties"] = {"nciDelay": 7}
    building.apply(lon)
    assert building.simulation.network.clock.now() - building.nodes["a"].writes[-1].time > 40


@pytest.mark.parametrize("route", ROUTES)
def test_a_property_in_a_file_is_stored(tmp_path, route):
    (tmp_path / "vav.xif").write_text(as_xif(controller(route)))
    lon = site("stack-dx", {}, "a")
    lon["types"]["box"] = {"xif": str(tmp_path / "vav.xif"), "simulate_as": "stack-dx"}
    building = Building(lon)
    lon["nodes"]["a"]["properties"] = {"SCPTlocation": "Room 101"}
    assert building.apply(lon).steps
    cut_power(building)
    assert building.plan().steps == []


def test_a_command_to_a_program_is_stored(lonform, behind_the_scenes):
    Path("plc.xif").write_text(programmable.xif(slots=1))
    Path("ahu.prg").write_bytes(programmable.program("1.0"))
    declared = manifest("plc")
    declared["lon"]["types"]["plc"]["store_seconds"] = 60
    declared["lon"]["programs"] = {"ahu": {"node": "plc", "file": "ahu.prg", "revision": "1.0"}}
    Path("site.yaml").write_text(to_yaml({"lonform": 1, "site": "demo"} | declared))
    lonform("apply", "--simulate", "--yes", "--allow-destroy")
    times = []
    behind_the_scenes(lambda net: net.on_frame.append(lambda *_: times.append(net.clock.now())))
    lonform("program", "halt", "ahu", "--simulate")
    assert times[-1] - times[0] >= 60
