import pytest

from lonform.lon.declared.values import decode, encode
from lonform.lon.device.standard_types import (
    difference_members,
    enumeration_by_index,
    enumeration_by_name,
    inherited_type,
    scpt_by_index,
    snvt_by_index,
    snvt_by_name,
    table_rows,
)

LAST_SNVT_OF_SET_14 = 214
SNVTS = [*filter(None, map(snvt_by_index, range(LAST_SNVT_OF_SET_14 + 1)))]
SCPTS = {each.name: each for each in map(scpt_by_index, range(1, 381))}


def field_of(data_type, name=""):
    return next(field for field in data_type.fields if field.name == name)


def test_every_type_has_fields_that_end_in_its_last_byte():
    for each in (*SNVTS, *SCPTS.values()):
        if not each.inherits:
            end = max(field.first_bit + field.bits for field in each.fields)
            assert (end + 7) // 8 == each.size, each.name
            assert len({field.name for field in each.fields}) == len(each.fields), each.name
            assert all((f.kind == "enum") == bool(f.enumeration) for f in each.fields), each.name


def test_an_object_status_names_its_flags():
    value = decode(snvt_by_name("SNVT_obj_status"), bytes.fromhex("0003 20 08 41 00"))
    assert {name: text for name, text in value.items() if text != "0"} == {
        "object_id": "3",
        "disabled": "1",
        "comm_failure": "1",
        "in_alarm": "1",
        "reset_complete": "1",
    }


@pytest.mark.parametrize(
    ("name", "value", "data"),
    [
        ("SNVT_switch_2", {"state": "SW_SET_LEVEL", "setting.value": "50"}, "05 64 00"),
        ("SNVT_switch_2", {"setting.angle": "-90", "scene_number": "7"}, "00 D3 07"),
        ("SNVT_color_2", {"color_value.RGB.blue": "255"}, "00 00 00 FF 00"),
        ("SNVT_file_req", {"dest_address.sn.node": "5"}, "00 0000 0000 00 05 000000 0000"),
        (
            "SNVT_time_zone",
            {
                "start_DST.M_start_DST.month_of_start_DST": "3",
                "start_DST.M_start_DST.week_of_start_DST": "5",
            },
            "00000000 00 000000 3A00 000000 0000",
        ),
    ],
)
def test_the_members_of_a_union_share_their_bytes(name, value, data):
    data_type = snvt_by_name(name)
    assert encode(data_type, value, bytes(data_type.size)) == bytes.fromhex(data)


@pytest.mark.parametrize(
    ("name", "field", "unit"),
    [
        ("SNVT_temp_setpt", "occupied_cool", "degrees Celsius"),
        ("SNVT_hvac_overid", "flow", "liters/second"),
        ("SNVT_pump_sensor", "body_temperature", "degrees Celsius"),
        ("SNVT_elapsed_tm", "minute", "minutes"),
        ("SNVT_switch", "value", "% of full level"),
        ("SNVT_switch", "state", ""),
    ],
)
def test_a_field_has_its_own_unit(name, field, unit):
    assert field_of(snvt_by_name(name), field).unit == unit


def test_a_difference_of_temperatures_is_told_from_a_temperature():
    for name in ("SCPTminDeltaTemp", "SCPToffsetTemp", "SCPTdiffValue", "SCPTtempOffset"):
        assert field_of(SCPTS[name]).is_difference, name
    assert field_of(snvt_by_name("SNVT_temp_diff_p")).is_difference
    assert not field_of(SCPTS["SCPTcoolSetpt"]).is_difference
    on_differences = [row for row in table_rows("scpt") if row["base"] == "SNVT_temp_diff_p"]
    assert on_differences and all(row["difference"] for row in on_differences)


def test_an_inheriting_property_says_whether_it_is_a_difference():
    temperature = snvt_by_name("SNVT_temp_p")
    for name in ("SCPTsndDelta", "SCPToffset", "SCPThystLow1"):
        assert field_of(inherited_type(SCPTS[name], temperature)).is_difference, name
    assert inherited_type(SCPTS["SCPTmaxRnge"], temperature) == temperature


def test_a_profile_says_which_of_its_members_are_differences():
    assert difference_members(8502) == {3, 4, 32}  # nviSetptOffset, and the two shifts
    assert not difference_members(20000)


def test_an_enumeration_is_found_by_name_and_by_index():
    assert enumeration_by_index(14) == enumeration_by_name("hvac_t")
    assert enumeration_by_index(14).names[3] == "HVAC_COOL"
    assert enumeration_by_index(0) is enumeration_by_name("fan_t") is None


@pytest.mark.parametrize("name", ["SCPTtimeZone", "SCPTbuttonPressAction", "SCPTsceneColor"])
def test_bare_hex_still_works_for_a_type_that_had_no_fields(name):
    data = bytes(range(1, SCPTS[name].size + 1))
    assert encode(SCPTS[name], data.hex(), bytes(len(data))) == data
