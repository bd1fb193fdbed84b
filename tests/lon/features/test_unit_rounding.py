"""Values that fall between a field's steps, and spellings that could mislead."""

from decimal import Decimal

import pytest

from lonform.lon.declared.values import declared_value, encode, shown
from lonform.lon.device.data_types import DataType, Field


def typed(unit, scale="1", scope=3):
    field = Field("", 0, 16, "s", Decimal(scale), unit=unit)
    return DataType(1, "UCPTsetpoint", 2, (field,), scope)


def raw(data_type, text):
    return int.from_bytes(encode(data_type, text, bytes(2)), signed=True)


@pytest.mark.parametrize(
    ("unit", "text", "step"),
    [("minutes", "20 s", "60 s"), ("l/s", "-1 cfm", "2.119 cfm"), ("C/min", "5 F/h", "108 F/h")],
)
def test_a_value_is_not_rounded_to_zero(unit, text, step):
    with pytest.raises(ValueError, match=f"stored as 0, since it goes in steps of {step}"):
        raw(typed(unit), text)


@pytest.mark.parametrize(("unit", "text"), [("min", "0 s"), ("min", "0.3"), ("C", "32.1 F")])
def test_zero_a_bare_number_and_freezing_point_may_be_stored_as_zero(unit, text):
    assert raw(typed(unit), text) == 0


def test_any_time_may_have_several_parts():
    assert raw(typed("minutes"), "1 h 30 min") == 90
    assert raw(typed("seconds", "0.1"), "1min 30s") == 900
    assert declared_value(typed("minutes"), b"\0\x5b", like="1 h 30 min") == "91 min"
    for text in ("30 min 1 h", "-1 h 30 min", "1 h 30"):
        with pytest.raises(ValueError, match=r"expected a time|not a unit"):
            raw(typed("minutes"), text)


@pytest.mark.parametrize(("unit", "text"), [("ml", "2 ML"), ("mg", "2 Mg"), ("l/s", "9000 Ml/s")])
def test_mega_is_not_read_as_milli(unit, text):
    with pytest.raises(ValueError, match="is not a unit"):
        raw(typed(unit), text)


def test_a_step_of_one_128th_is_shown_without_its_noise():
    data_type = typed("degrees F", "0.007812")
    assert shown(data_type, (55 * 128).to_bytes(2)) == "55 degrees F"
    for stored in range(-32768, 32768, 997):
        assert raw(data_type, shown(data_type, stored.to_bytes(2, signed=True))) == stored
