import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.lon.declared.values import declared_value, decode, encode
from lonform.lon.device.standard_types import snvt_by_name, snvt_names

SIZED = [snvt for snvt in map(snvt_by_name, snvt_names()) if snvt.size]


@pytest.mark.parametrize(
    ("name", "value", "data"),
    [
        ("SNVT_temp_p", "21.5", "0866"),
        ("SNVT_temp_p", "invalid", "7fff"),
        ("SNVT_temp", "20", "0b7c"),
        ("SNVT_lev_percent", "100", "4e20"),
        ("SNVT_time_sec", "120", "04b0"),
        ("SNVT_temp_f", "-1.5", "bfc00000"),
        ("SNVT_hvac_mode", "HVAC_COOL", "03"),
        ("SNVT_switch", {"value": "50", "state": "1"}, "6401"),
        (
            "SNVT_elapsed_tm",
            {"day": "1", "hour": "2", "minute": "3", "second": "4", "millisecond": "5"},
            "00010203040005",
        ),
    ],
)
def test_values_in_engineering_units(name, value, data):
    snvt = snvt_by_name(name)
    assert encode(snvt, value, bytes(snvt.size)).hex() == data
    assert decode(snvt, bytes.fromhex(data)) == value


@settings(max_examples=400)
@given(st.sampled_from(SIZED), st.binary(min_size=255, max_size=255))
def test_whatever_a_device_holds_can_be_declared_without_changing_it(snvt, noise):
    data = noise[: snvt.size]
    assert encode(snvt, declared_value(snvt, data), data) == data


@pytest.mark.parametrize("fill", [0x00, 0xFF])
def test_setting_a_field_leaves_every_other_bit_as_it_was(fill):
    checked = 0
    for snvt in (each for each in SIZED if each.name != "SNVT_elapsed_tm"):  # that is one quantity
        before = bytes([fill]) * snvt.size
        other = decode(snvt, bytes(snvt.size) if fill else b"\x01" * snvt.size)
        for field in (each for each in snvt.fields if each.name):
            text = "A" if field.kind == "text" else other[field.name]
            try:
                after = encode(snvt, {field.name: text}, before)
            except ValueError:  # out of that field's range
                continue
            own = (1 << field.bits) - 1 << snvt.size * 8 - field.first_bit - field.bits
            assert not (int.from_bytes(after) ^ int.from_bytes(before)) & ~own, (snvt, field)
            checked += after != before
    assert checked > 300
