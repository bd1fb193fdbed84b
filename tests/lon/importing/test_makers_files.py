"""An import with what makers ship: packages, resource sets, and NVs whose type can change."""

import shutil
from pathlib import Path

import pytest

from lonform.lon.device.makers.type_trees import Definitions
from lonform.lon.importing.library import Library
from tests import makers
from tests.lon.building import Building, binding, load, section
from tests.lon.device.binary_sets import binary_set
from tests.lon.features import drives
from tests.lon.importing.importing import SEED, Import

DRIVE = {"stroke": "90 s", "action": "ACT_REVERSE"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    monkeypatch.chdir(tmp_path / "site")


def dampers(files, seed=SEED):
    """Imports two dampers with these files in a folder, which is gone afterwards."""
    Path("own.dtp").write_bytes(makers.damper_package())
    lon = section("a b") | {
        "types": {"box": {"xif": "own.dtp", "properties": {"UCPTdrive": DRIVE}}}
    }
    makers.save(Path("../downloads"), files)
    result = Import(Building(lon).simulation.network, seed, Path("../downloads"))
    shutil.rmtree("../downloads")
    result.system = load(result.section)
    result.assert_plan_is_empty()
    [entry] = result.section["types"].values()
    assert entry["properties"]["Damper.UCPTdrive"].items() >= DRIVE.items()
    return entry.get("xif"), result.section.get("resources"), result


def test_a_package_comes_before_a_bare_file_and_needs_no_resources():
    files = {"a.xif": makers.DAMPER_XIF, "b.dtp": makers.damper_package(), "bad.dtp": "text"}
    xif, resources, result = dampers(files | makers.report(*makers.damper_types()))
    assert (xif, resources) == ("types/b.dtp", None)
    assert [path.name for path in Path("types").iterdir()] == ["b.dtp"]
    assert ["bad.dtp" in remark for remark in result.remarks] == [True]


def test_a_package_with_several_interfaces_names_the_one_that_fits():
    other = makers.xif([], program_id="9ffffe500a040402")
    files = {"a/Other.xif": other, "a/Damper.xif": makers.DAMPER_XIF}
    xif, _, result = dampers(
        {"all.dtp": makers.zipped(files | makers.report(*makers.damper_types()))}
    )
    assert (xif, list(result.section["types"])) == ("types/all.dtp!a/Damper.xif", ["damper"])


def test_only_the_newest_set_that_a_device_needs_is_copied():
    files = {"damper.xif": makers.DAMPER_XIF, "export.xml": "<LonWorksNetwork/>"}
    files |= makers.report(*makers.damper_types(exponent=0), version="1.00", folder="first/")
    files |= makers.report(*makers.damper_types(), version="1.10", folder="second/")
    files |= makers.report(program_id="9ffffd0000000000", scope=3, folder="unrelated/")
    makers.save(Path("types"), {"second/notes.xml": "mine"})
    assert dampers(files)[:2] == ("types/damper.xif", ["types/second-2/cps.xml"])
    assert sorted(path.name for path in Path("types").iterdir()) == [
        "damper.xif",
        "second",
        "second-2",
    ]


def test_a_type_that_is_described_in_place_gets_its_resources_too():
    archive = makers.zipped(makers.report(*makers.damper_types()))
    Path("types").write_text("a file is in the way")
    assert dampers({"set.zip": archive})[:2] == (None, ["types-2/set.zip"])


def test_the_seeds_resources_stay_and_come_first():
    makers.save(Path(), makers.report(*makers.damper_types(), folder="mine/"))
    newer = makers.report(*makers.damper_types(exponent=0), version="2.00")
    assert dampers(newer, SEED | {"resources": ["mine/*.xml"]})[1] == ["mine/cps.xml"]


def test_a_pattern_in_the_seed_passes_over_what_is_no_resource_file():
    files = binary_set(Definitions("", bytes.fromhex("9ffffe500a040401"), 3, (1, 0)))
    makers.save(Path(), {f"mine/box{end}": data for end, data in (files | {".xif": ""}).items()})
    library = Library(load(SEED | {"resources": ["mine/*"]}).site, None)
    assert library.remarks == []
    [found] = library.resources_for(bytes.fromhex("9ffffe500a040401"))
    assert found.reference.name == "box.typ"


@pytest.mark.parametrize(("retyped", "xif_dir"), [("ab", Path()), ("abd", Path()), ("abd", None)])
def test_a_retyped_nv_keeps_its_binding_and_the_unit_of_its_properties(retyped, xif_dir):
    Path("drive.xif").write_text(drives.xif())
    lon = section("a b c d", nvs=[{"name": "nviTemp", "direction": "input", "type": "SNVT_temp_p"}])
    lon["types"]["drive"] = {"xif": "drive.xif"}
    for name in "abd":
        kind, value = ("SNVT_temp_p", "21 C") if name in retyped else (None, "10.5 %")
        properties = {"nvoAnalog.SCPTnvType": kind, "nvoAnalog.SCPTdefOutput": value}
        lon["nodes"][name] |= {
            "type": "drive",
            "properties": {k: v for k, v in properties.items() if v},
        }
    lon["bindings"] = {"out": binding("a.nvoAnalog > c.nviTemp")}
    result = Import(Building(lon).simulation.network, xif_dir=xif_dir)
    result.assert_plan_is_empty()
    assert result.bound() == {(("a", 1), ("c", 0))}
    times = 1 if retyped == "abd" else 2  # as a default only if all agree
    assert result.text.count("nvoAnalog.SCPTnvType: SNVT_temp_p") == times
    assert result.text.count("nvoAnalog.SCPTdefOutput: 21 C") == times
