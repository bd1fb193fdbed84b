"""Properties from a type, a row and a YAML entry."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.api.site import check_site
from lonform.lon.device.properties import catalog_of
from lonform.lon.device.resource_set import Resources
from lonform.lon.features.properties import merging
from tests.lon.features.devices import DIRECT, as_xif, controller
from tests.lon.schedules.sites import loaded, problems, rows, stored, write

SETPOINTS, FLOWS = "Vav.SCPTsetPnts", "Vav.SCPTminFlow"
CASES = Path(__file__).parents[4] / "shared/cases/usability/schedule-nodes-take-no-properties"
UNSET = "ffff"


def entry(properties):
    return f"  nodes:\n    vav-1:\n      properties: {properties}"


@pytest.mark.parametrize(
    ("defaults", "headings", "cells", "own", "name", "expected"),
    [
        pytest.param("{nciFlow: 5}", "properties.nciFlow", "", "", "nciFlow", "0005", id="empty"),
        pytest.param("{nciFlow: 5}", "Properties.#8", "0", "", "nciFlow", "0000", id="zero"),
        pytest.param(
            "{SCPTsetPnts: {occupied_cool: 1, standby_cool: 2, unoccupied_cool: 3}}",
            "properties.Vav.SCPTsetPnts.standby_cool",
            "0.07",
            "{block#3.SCPTsetPnts: {unoccupied_cool: 0.09}}",
            SETPOINTS,
            "006400070009" + UNSET * 3,
            id="three names",
        ),
        pytest.param(
            "{SCPTminFlow: [1, 2, 3]}",
            "properties.SCPTminFlow[1]",
            "9",
            "",
            FLOWS,
            "000100090003",
            id="element over list",
        ),
        pytest.param(
            "{'SCPTminFlow[0]': 1, 'SCPTminFlow[2]': 3}",
            "properties.Vav.SCPTminFlow[2]",
            "9",
            "",
            FLOWS,
            f"0001{UNSET}0009",
            id="element over element",
        ),
        pytest.param(
            "{SCPTsetPnts: {hex: 000100020003000400050006}}",
            "properties.SCPTsetPnts.standby_cool",
            "0.09",
            "",
            SETPOINTS,
            "000100090003000400050006",
            id="field over hex",
        ),
        pytest.param(
            "{SCPTsetPnts: {standby_cool: 2}}",
            "properties.SCPTsetPnts.hex",
            "000100020003000400050006",
            "",
            SETPOINTS,
            "000100020003000400050006",
            id="hex over field",
        ),
        pytest.param(
            "{nciDelay: {hour: 2}}",
            "properties.nciDelay.minute,properties.nciDelay.second",
            "5,30",
            "",
            "nciDelay",
            "000000051e0000",
            id="one quantity",
        ),
        pytest.param(
            "{}", "properties.SCPTlocation", "1.200", "", "SCPTlocation", b"1.200".hex() + "00" * 26
        ),
        pytest.param("{}", "properties.Vav.UCPT#4", '"01,02,03"', "", "Vav.UCPT#4", "010203"),
    ],
)
def test_values_merge_field_by_field(defaults, headings, cells, own, name, expected):
    site = loaded(rows(headings, cells), defaults=defaults, lon=entry(own))
    assert stored(site)["vav-1"] == {name: expected}


@pytest.mark.parametrize(
    ("heading", "own"),
    [
        ("nciFlow", "{nciFlow: 5}"),
        ("nciFlow", "{'#8': 5}"),
        ("SCPTsetPnts.standby_cool", "{Vav.SCPTsetPnts: {occupied_cool: 1, standby_cool: 5}}"),
        ("SCPTsetPnts.standby_cool", "{SCPTsetPnts: {hex: 000100020003000400050006}}"),
        ("SCPTminFlow[1]", "{SCPTminFlow: [1, 5, 3]}"),
        ("nciDelay.minute", "{nciDelay: {hour: 1}}"),
    ],
)
def test_a_value_in_both_the_row_and_the_entry_is_an_error(heading, own):
    [problem] = problems(rows(f"properties.{heading}", "5"), lon=entry(own))
    assert all(part in problem for part in ("error", "twice", "s.csv:2:6", "site.yaml:12:"))


def test_an_entry_adds_other_keys_too_but_repeats_none():
    lon = "  nodes:\n    vav-1: &both {keep: nviTemp, location: A}\n    vav-2: *both"
    nodes = loaded(rows("Notes", "", ""), lon=lon).nodes
    assert [(n.model.address, n.model.keep) for n in nodes.values()] == [
        ((1, 1), ["nviTemp"]),
        ((1, 2), ["nviTemp"]),
    ]
    [problem] = problems(rows("Notes", ""), lon="  nodes:\n    vav-1: {address: 1/1}")
    assert problem.startswith("site.yaml:11:13: error: node 'vav-1' gets 'address' twice")


def test_a_fault_is_said_once_at_the_place_that_holds_it():
    defaults = "{SCPTsetPnts: {occupied_cool: 20, standby_cool: warm}}"
    schedule = rows("properties.nciFlow,properties.nciFlw", *["1,1"] * 8, "-4,1")
    cell, column, default = sorted(problems(schedule, defaults=defaults), key=lambda p: p[:7])
    assert cell.startswith("s.csv:10:6: error: property 'nciFlow'")
    assert column.startswith("s.csv:2:7: error: on vav-1, vav-2, vav-3 and 6 more, property")
    assert column.endswith("Did you mean 'nciFlow'?")
    assert default.startswith("site.yaml:8:67: error: property 'SCPTsetPnts': standby_cool")


def test_a_default_is_checked_before_any_node_has_the_type():
    [problem] = problems(defaults="{SCPTminFlow: [1, x, 3]}")
    assert problem.startswith("site.yaml:8:37: error: property 'SCPTminFlow'")


def test_a_number_with_a_unit_is_never_taken_for_hex():
    [problem] = problems(rows("properties.Vav.UCPT#4 (cfm)", "100000"))
    assert "it takes bytes in hex, not 'cfm'" in problem


def test_each_distinct_value_is_resolved_once(monkeypatch):
    calls, resolve = [], merging.resolve
    monkeypatch.setattr(merging, "resolve", lambda *given: calls.append(1) or resolve(*given))
    loaded(rows("properties.nciFlow", *"12" * 20), defaults="{nciMinSendTime: 3}")
    assert len(calls) == 3


@pytest.mark.parametrize(
    "heading", ["nciFlow", "Vav.SCPTminFlow (cfm)", "property.nciFlow", "propertes.x", "properties"]
)
def test_a_column_that_looks_like_a_property_is_not_passed_over_in_silence(heading):
    [problem] = problems(rows(f"{heading},Proposal,Financial", "1,2,3"))
    assert problem.startswith(f"s.csv:1:6: warning: the column '{heading}' is ignored")


def test_nor_is_one_that_has_the_name_of_a_configuration_nv():
    xif = as_xif(controller(DIRECT, more=[("AirFlow", False, 15, 2, b"&1,3,0\x80,51")]))
    [problem] = problems(rows("airflow", "1"), xif=xif)
    assert problem.endswith("head its column 'properties.AirFlow'.")


@pytest.mark.skipif(not CASES.is_dir(), reason="../shared is absent")
def test_the_three_ways_that_a_user_tried(lonform):
    assert "'properties.nciSetpoint'" in "".join(lonform("validate", CASES / "column.yaml")[1:])
    lonform("validate", CASES / "overlay.yaml")
    lonform("validate", CASES / "type.yaml")


def changed(lonform):
    plan = lonform("plan", "--simulate", "--format", "json", expect=None).json
    return {change["address"]: list(change["after"]) for change in plan["changes"]}


def test_a_cell_changes_one_node_and_a_default_the_rest(lonform):
    def declare(default, cell):
        defaults = f"{{SCPTsetPnts: {{occupied_cool: {default}, standby_cool: 26}}}}"
        write(rows(f"properties.{SETPOINTS}.occupied_cool", cell, ""), defaults=defaults)

    declare(23, "22")
    lonform("apply", "--simulate", "--yes")
    declare(23, "21")
    assert changed(lonform) == {"lon.node.vav-1.properties": [SETPOINTS]}
    lonform("plan", "--simulate", "--out", "saved.json", expect=None)
    declare(24, "22")
    assert changed(lonform) == {"lon.node.vav-2.properties": ["SCPTsetPnts"]}
    assert "s.csv" in lonform("apply", "--simulate", "--yes", "--plan", "saved.json", expect=1).err
    lonform("apply", "--simulate", "--yes")
    lonform("restore", max(Path(".lonform").rglob("backups/**/*.json")), "--simulate", "--yes")
    declare(23, "22")
    lonform("drift", "--simulate")
    lonform("sim", "tamper", "lon.node.vav-1.properties")
    assert changed(lonform) == {"lon.node.vav-1.properties": [SETPOINTS]}


def test_what_render_prints_declares_the_same(lonform):
    schedule = rows("properties.SCPTsetPnts.standby_cool", "21,5", separator=";")
    before = stored(loaded(schedule, lon=entry("{SCPTsetPnts: {occupied_cool: 20}}")))
    Path("site.yaml").write_text(lonform("render").out)
    assert stored(check_site("site.yaml")[0].lon.site) == before


def test_a_heading_gives_bare_numbers_their_unit_where_the_site_demands_one():
    headings = "properties.nciFlow (cfm);properties.SCPTsetPnts.standby_cool [°F]"
    defaults = "{SCPTsetPnts: {hex: 000100020003000400050006}, nciDelay: 2 h}"
    schedule = rows(f"{headings};properties.nciDelay (min)", "1 000;75,2;5", separator=";")
    assert stored(loaded(schedule, defaults=defaults, top="units: us"))["vav-1"] == {
        "nciFlow": f"{472:04x}",
        SETPOINTS: f"0001{2400:04x}0003000400050006",
        "nciDelay": "00000005000000",
    }
    [problem] = problems(rows("properties.nciFlow", "150"), top="units: us")
    assert problem.startswith("s.csv:2:6: error: property 'nciFlow'")


def test_what_neither_a_masked_default_nor_a_field_decides_stays():
    defaults = "{SCPTsetPnts: {hex: 000100000000000000000000, mask: FFFF00000000000000000000}}"
    site = loaded(rows("properties.SCPTsetPnts.standby_cool", "0.09"), defaults=defaults)
    assert stored(site)["vav-1"] == {SETPOINTS: "00010009" + UNSET * 4}


FIELDS = [
    f"{mode}_{use}" for use in ("cool", "heat") for mode in ("occupied", "standby", "unoccupied")
]
NAMES = st.sampled_from(["SCPTsetPnts", SETPOINTS, "block#3.SCPTsetPnts"])
PLACES = st.sampled_from(
    [(), ("cell",), ("entry",), ("type",), ("type", "cell"), ("type", "entry")]
)


@settings(max_examples=10)
@given(st.lists(st.tuples(PLACES, NAMES, NAMES), min_size=6, max_size=6))
def test_each_field_has_the_nodes_value_or_else_the_types(choices):
    degrees, written, expected = {"type": 1, "cell": 2, "entry": 3}, defaultdict(dict), ""
    for field, (places, *names) in zip(FIELDS, choices, strict=True):
        for place, name in zip(places, names, strict=False):
            written[place][f"{name}.{field}"] = degrees[place]
        expected += f"{degrees[places[-1]] * 100:04x}" if places else UNSET
    headings = ",".join(f"properties.{key}" for key in written["cell"])
    schedule = rows(headings, ",".join(map(str, written["cell"].values())))
    site = loaded(schedule, defaults=written["type"], lon=entry(written["entry"]))
    assert stored(site)["vav-1"].get(SETPOINTS, UNSET * 6) == expected


def test_a_replacement_gets_the_defaults_while_its_neighbour_is_left_alone(lonform):
    schedule = rows("Notes", "", "")
    write(schedule, defaults="{nciFlow: 5}")
    lonform("apply", "--simulate", "--yes")
    write(schedule.replace("00:01,", "00:09,"), defaults="{nciFlow: 7}")
    lonform("apply", "--simulate", "--yes", "--allow-destroy", "--target", "lon.node.vav-1")
    assert changed(lonform) == {"lon.node.vav-2.properties": ["nciFlow"]}


def test_a_plan_resolves_defaults_no_more_often_for_more_nodes(monkeypatch, lonform):
    calls, resolve, counts = [], merging.resolve, []
    monkeypatch.setattr(merging, "resolve", lambda *given: calls.append(1) or resolve(*given))
    for cells in ([""], ["", "", ""]):
        write(rows("Notes", *cells), defaults="{nciFlow: 3}")
        lonform("plan", "--simulate")
        counts.append(len(calls))
        calls.clear()
    assert counts[0] == counts[1] > 0


def test_alike_interfaces_share_a_catalog_unless_their_resources_differ():
    interface = controller(DIRECT)
    assert catalog_of(interface) is catalog_of(controller(DIRECT))
    other = replace(interface, resources=Resources())
    assert catalog_of(other).interface.resources is other.resources
