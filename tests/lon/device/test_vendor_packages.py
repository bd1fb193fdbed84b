"""The makers' packages in ../shared/vendor. docs/types.md lists the same exceptions."""

from functools import cache

import pytest

from lonform.lon.declared import values
from lonform.lon.device.makers.packages import Package
from lonform.lon.device.properties import catalog_of
from lonform.lon.device.resources import nv_type
from tests.processes import ROOT

SHARED = ROOT.parent / "shared"
pytestmark = pytest.mark.skipif(not (SHARED / "vendor").is_dir(), reason="../shared is absent")

# NVs, properties, property types, and the types whose default in an XIF file is another one.
PACKAGES = {
    "ABB_FLon-01revB": (173, 32, 16, {"UCPTstopLevel"}),
    "DanfossVLT_FC100": (54, 23, 0, set()),
    "MNLRF3": (53, 15, 19, {f"UCPT_SatConfig{n}" for n in range(1, 11)}),
    "T7350CS": (
        48,
        18,
        14,
        {"UCPTconfig", "UCPTconfigPts", "UCPTdaylightSav"} | {f"UCPTschedule{n}" for n in range(8)},
    ),
    "TAC_IO": (89, 35, 242, {"UCPTSndDelta"}),
    "Vav2-101801": (47, 20, 11, set()),
    "XL10fcu2": (53, 13, 7, set()),
}
every_package = pytest.mark.parametrize("name", PACKAGES)


@cache
def opened(name):
    package = Package(SHARED / "vendor" / f"{name}.dtp")
    return package, [catalog_of(package.interface(each)) for each in package.names]


@every_package
def test_every_nv_and_property_has_a_type_with_fields(name):
    package, catalogs = opened(name)
    nvs = [nv_type(c.interface, nv.index) for c in catalogs for nv in c.interface.nvs]
    properties = [c.type_of(prop) for c in catalogs for prop in c.properties]
    assert all(found and found.fields for found in nvs + properties)
    assert (len(nvs), len(properties)) == PACKAGES[name][:2]
    assert not package.found.warnings
    assert not any(each.problems for each in package.resources.sets)


@every_package
def test_every_stated_default_encodes_to_the_stated_size(name):
    package, _ = opened(name)
    sizes = {t.name: t.size for each in package.found.sets for t in each.property_types}
    types = [found for each in package.resources.sets for found in each.property_types.values()]
    assert len(types) == PACKAGES[name][2]
    for found in types:
        assert len(found.default) == sizes[found.name]
        declared = values.declared_value(found, found.default)
        assert values.encode(found, declared, bytes(found.size)) == found.default, found.name


@every_package
def test_the_defaults_are_those_of_the_xif_files_but_for_the_listed_ones(name):
    others = set()
    for catalog in opened(name)[1]:
        files = {file.index: file.data for file in catalog.interface.files}
        for prop in (prop for prop in catalog.properties if prop.scope):
            held = files.get(prop.file, b"")[prop.offset :][: prop.length]
            if prop.nv is not None:
                held = catalog.interface.nv_defaults.get(prop.nv)
            if held and held != (stated := catalog.stated_type(prop)).default:
                others.add(stated.name)
                assert not any(stated.default), stated.name
    assert others == PACKAGES[name][3]


def test_a_lone_cps_file_names_a_rooftop_units_properties(lonform, tmp_path):
    case = SHARED / "cases" / "field" / "vendor-types-hex-only"
    manifest = (case / "site.yaml").read_text().replace("T7350CS.XIF}", f"{case}/T7350CS.XIF}}")
    manifest = manifest.replace("lon:\n", f"lon:\n  resources: [{case}/cps.xml]\n")
    (tmp_path / "site.yaml").write_text(manifest)
    lonform("validate")
