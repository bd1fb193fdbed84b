"""Choosing a personality, and keeping it."""

import pytest

from lonform.errors import LonformError
from lonform.sim.lon.simulation import LonSimulation
from tests.lon.building import NVS, Building, load, section
from tests.lon.stacks.sites import set_bits, site


@pytest.mark.parametrize(
    ("stack", "model", "si_version"),
    [(None, 0, 0), ("stack-ex", 0x72, 1), ("stack-dx", 0x74, 1), ("bare-host", 0x72, None)],
)
def test_a_device_keeps_the_one_that_its_type_chose(stack, model, si_version):
    building = Building()
    building.declare(site(stack))
    building.declare(site("stack-ex" if stack is None else None))
    assert (building.nodes["a"].model, building.nodes["a"].si_version) == (model, si_version)


def test_dx_has_room_for_254_nvs():
    nvs = [NVS[0] | {"name": f"nvo{index}"} for index in range(255)]
    with pytest.raises(LonformError, match="room for 254"):
        Building().declare(section("a", simulate_as="stack-dx", nvs=nvs))


def test_a_copy_of_a_snapshot_has_its_domain_table_with_the_flags():
    lon = site("stack-dx")
    building = Building(lon)
    set_bits(building.nodes["b"], "domains", 0, 8, 0x68)
    copy = LonSimulation(load(lon), None)
    copy.copy_snapshot(building.read())
    assert copy.network.nodes["b"].tables == building.nodes["b"].tables
    assert copy.network.nodes["b"].image.rows["domains"][0][8] == 0x69
