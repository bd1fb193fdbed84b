from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.lon.declared.values import declared_value, encode
from lonform.lon.device.data_types import DataType, Field
from lonform.lon.device.properties import catalog_of
from lonform.lon.device.standard_types import snvt_by_name
from lonform.lon.importing.naming import node_names
from lonform.lon.importing.properties import AdoptedProperties, Reading
from lonform.lon.importing.type_defaults import share_out
from lonform.manifest.unit_system import UnitSystem
from tests.lon.building import Building, section
from tests.lon.features.devices import DIRECT, TEMPLATE, TRANSFER, as_xif, controller
from tests.lon.importing.importing import Import

CATALOG = catalog_of(controller(DIRECT))
[SETPOINTS] = CATALOG.named("SCPTsetPnts")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def imported(properties, interface=None, offline=""):
    """The type's defaults, and each node's own properties."""
    Path("vav.xif").write_text(as_xif(interface or controller(DIRECT)))
    lon = section(" ".join("abcd"[: len(properties)])) | {"types": {"box": {"xif": "vav.xif"}}}
    for node, declared in zip(lon["nodes"].values(), properties, strict=True):
        node["properties"] = declared
    building = Building(lon)
    if offline:
        lon["nodes"][offline] |= {"state": "offline", "properties": {}}
        building.apply(lon)
    result = Import(building.simulation.network, xif_dir=Path())
    result.assert_plan_is_empty()
    own = [node.get("properties", {}) for node in result.section["nodes"].values()]
    return result.section["types"]["vav"].get("properties", {}), own


def numbers(value):
    if isinstance(value, dict):
        return {name: numbers(each) for name, each in value.items()}
    return value if value == "HVAC_AUTO" else float(str(value).split()[0])


def test_what_most_nodes_share_is_written_once_field_by_field():
    def node(cool, heat):
        return {"SCPTsetPnts": {"occupied_cool": cool, "occupied_heat": heat}}

    defaults, own = imported([node(21, 19), node(22, 19), node(23, 18)])
    shared = numbers(defaults)["Vav.SCPTsetPnts"]
    assert (shared["occupied_heat"], len(shared), "occupied_cool" in shared) == (19, 5, False)
    assert [numbers(each)["Vav.SCPTsetPnts"] for each in own] == [
        {"occupied_cool": 21},
        {"occupied_cool": 22},
        {"occupied_cool": 23, "occupied_heat": 18},
    ]


def test_a_node_with_the_factorys_value_says_so_against_a_default():
    defaults, own = imported([{"SCPTmaxRcvTime": 30}, {}, {"SCPTmaxRcvTime": 30}])
    assert numbers(defaults)["Vav.SCPTmaxRcvTime"] == 30
    assert [numbers(each) for each in own] == [{}, {"Vav.SCPTmaxRcvTime": 0}, {}]


def test_a_property_that_one_node_did_not_give_is_no_default():
    shared = {"SCPTmaxRcvTime": 30, "nciMinSendTime": 2}
    defaults, own = imported([shared] * 3, controller(TRANSFER), offline="c")
    assert numbers(defaults["nciMinSendTime"]) == 2
    assert "Vav.SCPTmaxRcvTime" not in defaults
    assert [list(each) for each in own] == [["Vav.SCPTmaxRcvTime"]] * 2 + [[]]


def test_a_calibration_or_a_location_stays_with_its_nodes_though_they_share_it():
    unflagged = controller(DIRECT, TEMPLATE.replace(b"0\xa0,26", b"0\x80,26"))
    defaults, own = imported([{"SCPToffset": 1, "SCPTlocation": "Hall"}] * 2, unflagged)
    assert not {"Sensor[0].SCPToffset", "SCPTlocation"} & defaults.keys()
    assert [set(each) for each in own] == [{"Sensor[0].SCPToffset", "SCPTlocation"}] * 2


def test_a_property_without_a_name_is_a_default_only_if_all_agree():
    [unnamed] = CATALOG.named("UCPT#4")
    assert shared_out(None, [b"\1", b"\1"], prop=unnamed)[0]
    assert not shared_out(None, [b"\1", b"\1", b"\2"], prop=unnamed)[0]


def test_an_elapsed_time_is_shared_whole_or_not_at_all():
    interface = controller(DIRECT, more=[("nciDelay", False, 87, 7, b"&1,3,0\x80,96")])
    usual = {"day": "invalid", "minute": 5}  # no duration says this, so it is written by field
    longer = usual | {"second": 30}
    defaults, own = imported([{"nciDelay": each} for each in (usual, usual, longer)], interface)
    assert own[2]["nciDelay"].keys() == defaults["nciDelay"].keys()


def shared_out(kind, contents, name="p", prop=SETPOINTS):
    """None stands for a node that was not read, and zeros are the factory's value."""
    nodes = [AdoptedProperties(CATALOG, UnitSystem.SI) for _ in contents]
    for node, data in zip(nodes, contents, strict=True):
        node.type_of = lambda _: kind
        if data is not None:
            node.data[prop] = data
            node.readings[name] = Reading(prop, declared_value(kind, data), not any(data))
    return share_out(nodes)


@pytest.mark.parametrize("word", ["UCPTflowCalib", "kFactor", "zero_point", "nciTempCal", "cal"])
def test_a_makers_word_for_a_calibration_is_no_default(word):
    assert shared_out(None, [b"\1"] * 3, word)[0] == {}
    kind = DataType(1, "UCPTbox", 2, (Field(word, 0, 8, "u"), Field("local", 8, 8, "u", maximum=9)))
    assert shared_out(kind, [b"\1\2"] * 3)[0] == {"p": {"local": "2"}}
    assert shared_out(kind, [b"\1\xff"] * 3)[0] == {}  # out of range, and so raw


@settings(max_examples=40)
@given(st.sampled_from(["switch", "elapsed_tm", "count", "setting", "obj_request"]), st.data())
def test_no_node_is_changed_by_its_own_value_laid_over_the_default(name, data):
    kind = snvt_by_name(f"SNVT_{name}")
    byte = st.sampled_from([0, 0, 0, 1, 1, 0xF0])
    content = st.lists(byte, min_size=kind.size, max_size=kind.size).map(bytes)
    few = data.draw(st.lists(content | st.none(), min_size=1, max_size=3))
    contents = data.draw(st.lists(st.sampled_from(few), min_size=2, max_size=5))
    defaults, own = shared_out(kind, contents)
    for live, declared in zip(contents, own, strict=True):
        if live is None:
            assert defaults == declared == {}
            continue
        result = live
        for value in filter(None, (defaults.get("p"), declared.get("p"))):
            result = encode(kind, value, result)
        assert result == live
        assert defaults or declared or not any(live)


def test_the_nodes_of_a_type_are_named_in_one_style():
    nodes = [
        ("RM104", "vav", "1/1"),
        ("RM103", "vav", "1/2"),
        ("RM103", "sensor", "1/3"),
        ("RM103", "sensor", "1/4"),
        ("", "vav", "1/5"),
        ("AHU1", "ahu", "1/6"),
    ]
    assert [choices[0] for choices in node_names(nodes)] == [
        *("vav-rm104", "vav-rm103", "sensor-rm103-1-3", "sensor-rm103-1-4", "vav-1-5", "ahu1")
    ]
