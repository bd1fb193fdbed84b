"""Columns and defaults for nodes whose properties only the device can list."""

from dataclasses import replace
from pathlib import Path

import pytest

from lonform.api.site import load_site
from tests.lon.features.devices import TRANSFER, as_xif
from tests.lon.features.test_properties import Site
from tests.lon.schedules.sites import rows, write

pytestmark = pytest.mark.looptime
COLUMNS = "properties.Vav.SCPTsetPnts.standby_cool;properties.SCPTlocation"
DEFAULTS = "{SCPTsetPnts: {occupied_cool: 1, standby_cool: 2}}"


class Scheduled(Site):
    """Its files can be read only once it runs, and its XIF file has no template."""

    def __init__(self, schedule, defaults):
        super().__init__(Path(), TRANSFER)
        self.declare(schedule, defaults)

    def declare(self, schedule, defaults):
        write(schedule, defaults=defaults, xif=as_xif(replace(self.interface, files=())))

    def system(self, _properties):
        return load_site("site.yaml").lon


@pytest.mark.parametrize(("type_name", "default"), [("vav", "0064"), ("", "0000")])
async def test_a_fresh_device_gets_the_merged_values_in_one_apply(type_name, default):
    schedule = rows(COLUMNS, "0,07;1,5", separator=";").replace(";vav;", f";{type_name};")
    site = Scheduled(schedule, DEFAULTS)
    assert not (await site.apply({})).unknown
    assert (site.file[:4], site.file[37:41].hex()) == (b"1,5\0", f"{default}0007")
    assert await site.is_settled({})


async def test_a_default_is_not_written_in_place_of_a_value_under_a_wrong_name():
    site = Scheduled(rows("properties.Vav.SCPTsetPnts.standby_cool", "7"), DEFAULTS)
    await site.apply({})
    site.declare(rows("properties.Vva.SCPTsetPnts.standby_cool", "7"), DEFAULTS)
    plan = await site.plan({})
    assert not plan.steps
    assert "s.csv:2:6" in plan.unknown[0].reason


async def test_a_field_is_laid_over_a_default_in_hex():
    defaults = "{SCPTsetPnts: {hex: 000100020003000400050006}}"
    site = Scheduled(rows("properties.SCPTsetPnts.standby_cool", "0.09"), defaults)
    assert not (await site.apply({})).unknown
    assert site.file[37:49].hex() == "000100090003000400050006"
