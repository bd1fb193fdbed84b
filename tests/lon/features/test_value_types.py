"""What a property's place and name add to its type."""

from dataclasses import replace

import pytest

from lonform.lon.device.data_types import DataType, Field
from lonform.lon.device.properties import catalog_of
from lonform.lon.device.resource_set import Resources, ResourceSet
from lonform.lon.features.properties.settings import raw_setting, resolve
from lonform.lon.features.properties.unlisted_values import unlisted_value
from lonform.manifest.unit_system import UnitSystem
from tests.lon.features.devices import DIRECT, TEMPLATE, controller

INTERFACE = controller(
    DIRECT,
    TEMPLATE + b"1,3,3\x80,5,2;",
    more=[
        ("nciRuns", False, 0, 2, b"&1,0,3\x80,6"),
        ("nciTrim", False, 105, 2, b"&1,3,0\x80,70"),  # SCPToffsetTemp
    ],
)
TYPES = {
    4: DataType(4, "UCPTpair", 3, (Field("a", 0, 8, "u"), Field("b", 8, 16, "u")), scope=3),
    5: DataType(5, "UCPTcount", 2, (Field("", 0, 16, "u"),), scope=3),
    6: DataType(6, "UCPTruns", 2, (Field("", 0, 16, "u"),), scope=3),
}
MAKERS = ResourceSet("made-up", INTERFACE.program_id, 3, property_types=TYPES)
PLAIN, TYPED = catalog_of(INTERFACE), catalog_of(replace(INTERFACE, resources=Resources((MAKERS,))))


def stored(catalog, name, value):
    return resolve(catalog, name, value).applied_to(None).hex()


@pytest.mark.parametrize("name", ["nvoTemp[0].SCPTsndDelta", "SCPToffset", "nciTrim"])
def test_a_standard_difference_is_one_whatever_type_holds_it(name):
    assert stored(PLAIN, name, "2 F") == "006f"


@pytest.mark.parametrize(
    ("name", "text"),
    [("UCPT#4", "001000"), ("UCPT#5", "0010"), ("UCPT#5", "1000"), ("nciRuns", "0A0B")],
)
def test_adding_resources_keeps_the_meaning_of_hex(name, text):
    assert stored(TYPED, name, text) == stored(PLAIN, name, text) == text.lower()


def test_digits_are_a_number_only_under_a_name_that_never_took_hex():
    assert stored(TYPED, "UCPTcount", "1000") == stored(TYPED, "nciRuns", "1000.0") == "03e8"
    with pytest.raises(ValueError, match=r"\{hex: 1000\} for the bytes, or '1000.0'"):
        stored(TYPED, "nciRuns", "1000")


def test_fields_without_resources_point_to_them():
    with pytest.raises(ValueError, match=r"lon\.resources"):
        stored(PLAIN, "UCPT#4", {"a": "1"})


def test_restored_bytes_go_by_the_makers_name_and_show_the_fields_that_differ():
    [prop] = TYPED.named("UCPT#4")
    setting = raw_setting(TYPED, TYPED.name_of(prop), prop, b"\1\0\2")
    assert (setting.name, setting.shown(b"\1\0\2", b"\1\0\3")) == ("Vav.UCPTpair", "{b: 2}")


def test_us_units_hold_for_a_template_that_is_not_read_yet():
    assert unlisted_value("SCPTminFlow", "71 l/s", UnitSystem.US) == ("71 l/s", "150 cfm")
    for name in ("SCPTminFlow", "nvoTemp.SCPTsndDelta"):
        with pytest.raises(ValueError, match="needs its unit"):
            unlisted_value(name, "2", UnitSystem.US)
