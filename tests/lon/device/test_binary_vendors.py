"""Honeywell's binary sets, against the XML that Echelon's report generator made of them."""

from dataclasses import replace
from pathlib import Path

import pytest

from lonform.lon.device.resources import load_resources

VENDOR = Path(__file__).parents[4] / "shared" / "vendor"

pytestmark = pytest.mark.skipif(not VENDOR.is_dir(), reason="../shared/vendor is absent")


def only_set(name):
    (found,) = load_resources([VENDOR / name]).sets
    return found


def as_reported(types):
    """A report leaves out the unit of an array's elements."""

    def reported(field):
        return replace(field, unit="") if field.name.rpartition(".")[2].isdigit() else field

    return {n: replace(each, fields=tuple(map(reported, each.fields))) for n, each in types.items()}


@pytest.mark.parametrize(
    ("binary", "package", "counts"),
    [
        ("XL10fcu2-binary.zip", "XL10fcu2.dtp", (17, 7, 2)),
        ("T7350-binary.zip", "T7350CS.dtp", (18, 14, 2)),
    ],
)
def test_a_binary_set_gives_what_its_xml_gives(binary, package, counts):
    ours, key = only_set(binary), only_set(package)
    assert (len(ours.nv_types), len(ours.property_types), len(ours.profiles)) == counts
    assert (ours.program_id, ours.scope, ours.problems) == (key.program_id, key.scope, {})
    assert as_reported(ours.nv_types) == as_reported(key.nv_types)
    assert as_reported(ours.property_types) == as_reported(key.property_types)
    assert ours.profiles == key.profiles
