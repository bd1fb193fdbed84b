"""Makers' own packages, on devices whose settings somebody has changed at random."""

import os
from pathlib import Path
from random import Random

import pytest

from lonform.lon.device.makers.packages import Package
from lonform.lon.device.properties import catalog_of
from lonform.manifest.unit_system import UnitSystem
from tests.lon.building import Building, section
from tests.lon.importing.importing import Import

VENDOR = Path(__file__).parents[4] / "shared/vendor"
PACKAGES = sorted(VENDOR.glob("*.dtp"))
IS_WIDE = "LONFORM_IMPORT_SITES" in os.environ
SCPT_NV_TYPE, SCPT_NWRK_CNFG, CONSTANT = 254, 25, 0x04


def change_settings(nodes, random):
    """A byte of each property on all nodes, and another on one of them."""
    settings = [node.application.parts.settings for node in nodes]
    for prop in settings[0].layout.properties:
        is_special = not prop.scope and prop.type_index in (SCPT_NV_TYPE, SCPT_NWRK_CNFG, 0)
        if is_special or prop.flags & CONSTANT:
            continue
        for some in (settings, [random.choice(settings)]):
            at, byte = random.randrange(prop.size), random.choice((1, 2, 9, random.randrange(256)))
            for each in some:
                data = bytearray(each.get(prop))
                data[at] = byte
                each.set(prop, bytes(data))


@pytest.mark.skipif(not IS_WIDE, reason="it runs in make soak")
@pytest.mark.skipif(not PACKAGES, reason="the makers' packages are not here")
@pytest.mark.parametrize("units", list(UnitSystem))
@pytest.mark.parametrize("package", PACKAGES, ids=lambda p: p.stem)
def test_the_imported_defaults_and_values_plan_no_change(package, units, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    opened = Package(package)
    found = {f"!{name}": opened.interface(name) for name in opened.names}
    xif = f"{package}{max(found, key=lambda name: len(catalog_of(found[name]).properties))}"
    building = Building(section() | {"types": {"box": {"xif": xif}}})
    change_settings(building.nodes.values(), Random(f"{package.stem} {units}"))
    Path("makers").mkdir()
    Path("makers", package.name).write_bytes(package.read_bytes())
    result = Import(building.simulation.network, xif_dir=Path("makers"), units=units)
    result.assert_plan_is_empty()
    [entry] = result.section["types"].values()
    assert entry["properties"]
    assert any("properties" in node for node in result.section["nodes"].values())
