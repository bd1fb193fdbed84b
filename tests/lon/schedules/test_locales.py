"""Schedules as spreadsheets save them: the clean file's result, or a message with the cause."""

import csv
import io
from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.manifest import cells
from tests.lon.schedules.sites import loaded, problems, rows, stored

# The separator, the decimal mark, the thousands mark, the word for true, and the encoding.
LOCALES = {
    "en-US": (",", ".", ",", "TRUE", "cp1252"),
    "de-DE": (";", ",", ".", "WAHR", "cp1252"),
    "de-CH": (";", ".", "\u2019", "WAHR", "cp1252"),
    "fr-FR": (";", ",", "\u202f", "VRAI", "utf-8-sig"),
    "fi-FI": ("\t", ",", "\xa0", "TOSI", "utf-16"),
    "ru-RU": (";", ",", "\xa0", "ИСТИНА", "utf-8-sig"),
}


def spelled(number, mark, group):
    return f"{number:,f}".translate({ord("."): mark, ord(","): group})


@pytest.mark.parametrize("locale", LOCALES)
def test_every_locale_gives_the_same_values(locale):
    separator, mark, group, true, encoding = LOCALES[locale]
    text = io.StringIO()
    text.write(f"sep={separator}\r\n")
    writer = csv.writer(text, delimiter=separator)
    keys = ["Name", "Type", "Neuron ID", "Address", "Location", "Protect"]
    writer.writerow([*keys, "properties.nciFlow", "properties.nciMinSendTime"])
    numbers = [spelled(Decimal(number), mark, group) for number in ("1200", "1234.5")]
    writer.writerow(["büro", "vav", "", "1/1", "", true, *numbers])
    site = loaded(text.getvalue().encode(encoding))
    assert stored(site) == {"büro": {"nciFlow": "04b0", "nciMinSendTime": "3039"}}
    assert site.nodes["büro"].model.protect


@pytest.mark.parametrize(
    ("separator", "lines", "cause"),
    [
        (";", ["1.200;2"], "may be 1200 or a fraction"),
        (",", ['"1,200",2'], "may be 1200 or a fraction"),
        (",", ["1.200,2"], "Write 1200, or 1.2000 for the fraction"),
        (";", ["1.200;2,5", "1;2.5"], "may be 1200"),
        (";", ["1.200;2.5"], "may be 1200"),
        (";", ["21. Mai;2"], "into the date 21. Mai"),
        (";", ["#WERT!;2"], "the spreadsheet's error #WERT!"),
        (",", ["21,5,"], "'21,5' may be one number"),
    ],
)
def test_a_number_in_doubt_is_refused(separator, lines, cause):
    headings = f"properties.nciFlow{separator}properties.nciMinSendTime"
    [problem] = problems(rows(headings, *lines, separator=separator))
    assert problem.startswith("s.csv:2:6: error")
    assert cause in problem


@settings(max_examples=40)
@given(
    st.sampled_from(list(LOCALES.values())),
    st.booleans(),
    st.lists(st.tuples(st.integers(-(10**7), 10**7), st.integers(0, 4)), min_size=1, max_size=4),
)
def test_no_number_is_ever_misread(locale, is_grouped, scaled):
    separator, mark, group, *_ = locale
    numbers = [Decimal(digits).scaleb(-places) for digits, places in scaled]
    texts = [cells.cleaned(spelled(number, mark, group * is_grouped)) for number in numbers]
    column = [cells.Cell(text, None) for text in texts]
    shown = cells.marks_shown(column)
    assert shown <= {mark}
    for number, cell in zip(numbers, column, strict=True):
        reading = cells.read_value(cell, cells.decimal_mark(shown, shown, separator))
        assert (reading.doubt and not shown) or Decimal(reading) == number
        sure = cells.Cell(cells.unmistakable(spelled(number, mark, "")), None)
        assert Decimal(cells.read_value(sure, "")) == number


@pytest.mark.parametrize(
    ("heading", "cell", "value"),
    [
        ("properties.x (cfm)", "1 200,5", "1200.5 cfm"),
        ("properties.x [l/s]", "150", "150 l/s"),
        ("properties.x (°F)", "21,5°C", "21.5°C"),
        ("properties.x (°F)", "invalid", "invalid"),
        ("properties.x", "FALSCH", "false"),
    ],
)
def test_the_unit_of_a_heading_is_that_of_its_bare_numbers(heading, cell, value):
    site = loaded(rows(heading, cell, separator=";").replace(";vav;", ";;"))
    assert site.nodes["vav-1"].model.properties == {"x": value}


def test_a_smartserver_device_list_gives_its_lon_devices():
    schedule = (
        "name,deviceType,category,protocol,discoveryMethod,installationDate,uid,did,address\n"
        "a,vav,EDGE,lon,manual,2024-03-01,0500aa000001,1,1/1\n"
        "b,vav,EDGE,lon,discovery,2024-03-01,auto,2,1/2\n"
        "meter,pm8,EDGE,modbus,manual,2024-03-01,2:4,3,\n"
    )
    nodes = loaded(schedule).nodes
    assert {name: node.neuron_id for name, node in nodes.items()} == {
        "a": bytes.fromhex("0500aa000001"),
        "b": None,
    }


def test_several_schedules_add_up_and_share_no_name():
    Path("t.csv").write_text("name;address;type;neuron_id;location\nahu;1/9;vav\n")
    lon = {"lon": "", "top": "include: more.yaml"}
    Path("more.yaml").write_text("lon: {nodes_from: [t.csv]}")
    Path("s.csv").write_text(rows("Notes", ""))
    assert list(loaded(**lon).nodes) == ["ahu"]
    Path("more.yaml").write_text("lon: {nodes_from: [t.csv, s.csv]}")
    assert list(loaded(**lon).nodes) == ["ahu", "vav-1"]
    Path("t.csv").write_text(rows("Notes", ""))
    [problem] = problems(**lon)
    assert problem.startswith("s.csv:2:1: error: 'vav-1' is defined twice, here and at t.csv:2:1")


def test_a_device_list_keeps_lon_nodes_whatever_it_calls_their_protocol():
    headings = "name,deviceType,protocol,uid,address\n"
    assert list(loaded(headings + "a,vav,FT-10,,1/1\nb,pm8,modbus,,17\n").nodes) == ["a"]
    [problem] = problems(headings + "a,vav,LonWorks,,\n")
    assert "'address' is missing" in problem
