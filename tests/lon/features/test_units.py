from dataclasses import replace
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.lon.declared import values
from lonform.lon.declared.values import declared_value, encode, restated, shown
from lonform.lon.device.data_types import DataType, Enumeration, Field
from lonform.lon.device.standard_types import scpt_by_index, snvt_by_name, snvt_names
from lonform.lon.device.units import unit_words
from lonform.lon.device.units.conversions import conversion
from lonform.manifest.unit_system import UnitSystem

SI, US = UnitSystem.SI, UnitSystem.US
STANDARD = [*map(snvt_by_name, snvt_names()), *map(scpt_by_index, range(1, 381))]


def makers(name, unit="", bits=16, scale="0.01", **more):
    field = Field("", 0, bits, "s", Decimal(scale), unit=unit, **more)
    return DataType(1, name, bits // 8, (field,), scope=6)


def coded(data_type, value, units=SI):
    data_type = snvt_by_name(f"SNVT_{data_type}") if isinstance(data_type, str) else data_type
    return encode(data_type, value, bytes(data_type.size), units)


UNION = DataType(
    2,
    "UCPTinput",
    3,
    (
        Field("kind", 0, 3, "u", enumeration=Enumeration("IN_", {0: "IN_FLOW", 1: "IN_TEXT"})),
        Field("flags.0", 3, 1, "u"),
        Field("trim", 4, 4, "s"),
        Field("as.level", 8, 8, "u", maximum=100, unit="Percent"),
        Field("as.flow", 8, 16, "u", unit="liters per second."),
    ),
    scope=6,
)


# The right-hand sides are worked out from the factors of NIST SP 811.
@pytest.mark.parametrize(
    ("snvt", "texts", "own"),
    [
        ("temp_p", "74 F|74F|74°F|74 °F|74 deg F|74 degrees F.|74 ℉|74 Fahrenheit|74 f", "23.33"),
        ("temp_p", "21 C|21°C|21 degrees Celsius|294.15 K|21\u00a0ºC", "21"),
        ("temp_p", "-40 F|\u221240 F", "-40"),
        ("temp", "68 F", "20"),
        ("temp_f", "32 F", "0"),
        ("temp_diff_p", "2 F|2 delta F|2 DDF|2 Δ°F|1.11 K|1.11 C", "1.11"),
        ("temp_ror", "9 F/min|540 deg F per hr.|5 K/min", "5"),
        ("flow", "350 cfm|350CFM|350 ft3/min|350 cubic feet per minute|594 m³/h|165 L/s", "165"),
        ("flow_mil", "10 gpm|10 gal/min", "631"),
        ("press_p", '1.5 inH2O|1.5 in wc|1.5 in. w.c.|1.5"wg|1.500 inH2O|0.374 kPa', "374"),
        ("press", "15 psi", "103.4"),
        ("time_sec", "5 min|5 minutes|5 mins|300 s|300000 ms", "300"),
        ("lev_percent", "50 %|50%|50 percent|50 % of full level", "50"),
        ("area", "2 sq ft|2 ft2|2 ft²|288 sq. in.|2 square feet", "0.1858"),
        ("power_kilo", "120 kBtu/h|120 MBH|10 ton|10 tons|120000 Btu/hr", "35.2"),
        ("power", "2000 mW|0.000002 MW", "2"),
        ("speed_mil", "500 fpm|500 feet per minute.", "2.54"),
        ("length_micr", "10 mil", "254"),
        ("angle_vel", "60 rpm", "6.3"),
        ("elapsed_tm", "5 min|300 s|5min", {"minute": "5"}),
        ("elapsed_tm", "1 h 30 min|1.5 h|90 minutes|1h30min", {"hour": "1", "minute": "30"}),
    ],
)
def test_units_as_people_write_them(snvt, texts, own):
    for text in texts.split("|"):
        assert coded(snvt, text) == coded(snvt, text, US) == coded(snvt, own), text


@pytest.mark.parametrize(
    ("snvt", "text", "cause"),
    [
        ("temp_p", "350 cfm", "wrong kind of unit"),
        ("temp_p", "74 deg", "wrong kind of unit"),
        ("temp_p", "2 delta F", "is a difference"),
        ("temp_p", "700 F", r"700 F is not between -459\.7 F and 621\.79 F"),
        ("temp_p", "621.8 F", "not between"),  # it would be stored as `invalid`
        ("time_sec", "5 m", "wrong kind of unit"),
        ("freq_hz", "60 rpm", "wrong kind of unit"),
        ("lev_percent", "800 ppm", "wrong kind of unit"),
        ("mass_kilo", "1 ton", "short ton"),
        ("power", "1 mw", "not a unit"),
        ("btu_kilo", "1 MBtu", "not a unit"),
        ("enthalpy", "28 Btu/lb", "another zero"),
        ("flow", "1,200 cfm", "thousands separator"),
        ("flow", "1,200", "thousands separator"),
        ("flow", "1 200 cfm", "thousands separator"),
        ("flow", "1'200 cfm", "thousands separator"),
        ("flow", "1.200 cfm", "thousands separator"),
        ("flow", "1.000 l/s", "thousands separator"),
        ("flow_f", "1.200.000 cfm", "thousands separator"),
        ("elapsed_tm", "1,200 s", "thousands separator"),
        ("elapsed_tm", "1.200 s 1 h", "expected a time"),
        ("elapsed_tm", "5", "expected a time"),
        ("elapsed_tm", "-5 min", "expected a time"),
        ("switch", "5000", "given by field"),
        ("hvac_mode", "3 F", "one of"),
    ],
)
def test_what_is_refused(snvt, text, cause):
    with pytest.raises(ValueError, match=cause):
        coded(snvt, text)


def test_a_float_has_its_limits_too():
    field = Field("", 0, 32, "f", minimum=0, maximum=100, unit="liters/second")
    flow = DataType(3, "UCPTflow", 4, (field,), scope=6)
    assert coded(flow, "100 l/s").hex() == "42c80000"
    with pytest.raises(ValueError, match=r"300 cfm is above its limit of 211\.888 cfm"):
        coded(flow, "300 cfm")


def test_a_bare_number_is_refused_only_where_the_systems_differ():
    with pytest.raises(ValueError, match="write '74 F' or '74 C'"):
        coded("temp_p", "74", US)
    assert coded("time_sec", "30", US) == coded("time_sec", "30 s")
    assert coded("temp_p", "invalid", US) == b"\x7f\xff"
    assert coded(makers("UCPTsetpoint", "deg F."), "74", US) == (7400).to_bytes(2)


@pytest.mark.parametrize(
    ("snvt", "text", "display"),
    [
        ("temp_p", "74 F", "74 °F"),
        ("temp_p", "72.5 F", "72.5 °F"),
        ("temp_diff_p", "2 F", "2 °F"),
        ("flow", "300 cfm", "300 cfm"),  # stored as 142 l/s, which is 300.9 cfm
        ("flow", "325 cfm", "325 cfm"),
        ("press_p", "1.5 inH2O", "1.5 inH2O"),
        ("elapsed_tm", "1 h 30 min", "1 h 30 min"),
    ],
)
def test_a_value_comes_back_as_it_was_written(snvt, text, display):
    data_type, data = snvt_by_name(f"SNVT_{snvt}"), coded(snvt, text)
    assert (declared_value(data_type, data, US), shown(data_type, data, US)) == (text, display)


@pytest.mark.parametrize(
    ("snvt", "like", "now", "expected"),
    [
        ("temp_p", "74°F", "75.5 F", "75.5°F"),
        ("temp_p", "21", "22.5", "22.5"),
        ("temp_p", "21,5", "22.5", "22,5"),
        ("temp_p", "invalid", "22.5", "22.5 C"),
        ("temp_p", "74 F", "invalid", "invalid"),
        ("flow", "151 cfm", "150 cfm", "151 cfm"),
        ("hvac_mode", "cool", "HVAC_HEAT", "heat"),
        ("count", "0x0A", "27", "0x1B"),
        ("elapsed_tm", "90 s", "5 min", "5 min"),
    ],
)
def test_a_new_value_keeps_the_old_spelling(snvt, like, now, expected):
    assert restated(snvt_by_name(f"SNVT_{snvt}"), coded(snvt, now), "", like) == expected


@pytest.mark.parametrize(
    ("data_type", "celsius"),
    [
        (makers("UCPTdeadBand", "deg C."), "1.11"),
        (makers("UCPTxoverhyst", "C"), "1.11"),
        (makers("UCPTspaceTempOffset", "C"), "1.11"),
        (makers("UCPTfoo", "Delta C."), "1.11"),
        (makers("UCPTboost", "K", minimum=0, maximum=1000), "1.11"),
        (replace(snvt_by_name("SNVT_temp_p"), holder="nviSetptOffset"), "1.11"),
        (makers("UCPTfanOffSetpoint", "C"), "-16.67"),
        (makers("UCPTdiffuserTemp", "C"), "-16.67"),
        (makers("UCPTfoo", "C"), None),
        (makers("UCPTdeadbandLimit", "C"), None),
        (makers("UCPTtempCal", "C"), None),
        (makers("UCPTtemp", "C", minimum=-500, maximum=500), None),
        (replace(snvt_by_name("SNVT_temp_p"), holder="nciSupplyReset"), None),
    ],
)
def test_a_difference_is_not_a_temperature(data_type, celsius):
    if celsius:
        assert coded(data_type, "2 F") == coded(data_type, celsius)
        assert shown(data_type, coded(data_type, "2 F"), US) == "2 °F"
        return
    with pytest.raises(ValueError, match=r"'-16.667 C' if it is a temperature, or else '1.1111 C'"):
        coded(data_type, "2 F")
    assert coded(data_type, "2 delta F") == coded(data_type, "1.11 C", US)
    assert declared_value(data_type, coded(data_type, "1.11"), US) == "1.11 C"


@pytest.mark.parametrize("unit", ["0.1 seconds.", "tenths of Pascals\t\t.", "No/Yes"])
def test_an_unknown_unit_is_shown_as_written_and_converts_nothing(unit):
    data_type = makers("UCPTodd", unit, scale="1")
    text = shown(data_type, b"\0\5", US)
    assert text == f"5 {unit.rstrip('.').strip()}"
    assert coded(data_type, text, US) == coded(data_type, "5", US) == b"\0\5"
    with pytest.raises(ValueError, match="not converted"):
        coded(data_type, "5 s")


def test_pint_takes_every_unit_and_each_has_its_us_counterpart():
    units = set(unit_words._spellings().values())
    for unit in units:
        assert unit_words.unit_named(unit.symbol) == unit
        other = unit_words.unit_named("m" if unit.symbol != "m" else "s")
        conversion(unit, other)  # pint raises for a name that it lacks
    for metric in unit_words._US:
        unit = unit_words.unit_named(metric)
        us = unit_words.us_unit(unit)
        assert unit_words.unit_named(us.symbol) == unit_words.unit_named(us.display) == us != unit
        assert conversion(us.as_difference, unit.as_difference) or metric == "kJ/kg"


def test_bit_fields_arrays_and_unions():
    value = {"kind": "text", "flags[0]": "on", "trim": "-2", "as.flow": "350 cfm"}
    assert coded(UNION, value).hex() == "3e00a5"
    with pytest.raises(ValueError, match=r"'as\.level' and 'as\.flow' share their bytes"):
        coded(UNION, {"as.level": "5", "as.flow": "5"})
    assert declared_value(UNION, bytes.fromhex("3e00a5"), US) == {
        "kind": "IN_TEXT",
        "flags.0": "1",
        "trim": "-2",
        "as.flow": "350 cfm",
    }


def test_hex_from_before_a_type_had_fields_never_becomes_a_number():
    count = replace(makers("UNVTcount", scale="1"), takes_bare_hex=True)
    assert coded(count, "0A0B") == b"\x0a\x0b"
    assert coded(count, "0005") == coded(count, "5") == b"\0\5"
    assert coded(UNION, "001000") == b"\0\x10\0"
    assert coded("obj_status", "000100000010").hex() == "000100000010"
    for data_type, text in ((count, "0010"), (count, "1000"), (makers("UCPTnew"), "0010")):
        with pytest.raises(ValueError, match=f"could be bytes in hex.*hex: {text}"):
            coded(data_type, text)
    assert declared_value(count, (1000).to_bytes(2)) == "1000.0"


@settings(max_examples=250)
@given(
    st.sampled_from([UNION, *(t for t in STANDARD if t and t.size and t.fields)]),
    st.sampled_from(UnitSystem),
    st.binary(min_size=4, max_size=4),
    st.sampled_from([0x03, 0xFF]),
)
def test_what_is_shown_or_written_gives_the_same_bytes(data_type, units, noise, bits):
    data = bytes(byte & bits for byte in noise * data_type.size)[: data_type.size]
    declared = declared_value(data_type, data, units)
    assert encode(data_type, declared, data, units) == data
    other = bytes(byte ^ 0x55 for byte in data)
    patch = values.as_patch(data_type, declared, other, units)
    assert encode(None, patch, other) == encode(data_type, declared, other, units)
    if not values.is_raw(declared) and not values.takes_bare_hex(data_type):
        seen = shown(data_type, data, units)
        typed = {name: seen[name] for name in declared} if isinstance(seen, dict) else seen
        assert encode(data_type, typed, data, units) == data


def test_pint_is_not_needed_for_a_types_own_unit(monkeypatch):
    conversion.cache_clear()
    monkeypatch.delattr("lonform.lon.device.units.conversions._registry")
    for snvt, text in (("temp_p", "21 °C"), ("temp_diff_p", "1 C"), ("elapsed_tm", "5 min")):
        assert shown(snvt_by_name(f"SNVT_{snvt}"), coded(snvt, text)).split()[0] == text.split()[0]
