from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lonform.lon.declared.model import LonSection
from lonform.lon.declared.nodes_csv import load_with_schedules
from tests.manifest.sample import write_site

SITE = "lon:\n  nodes_from: s.csv\n  nodes:\n    own: {address: 1/1}\n"
HEADINGS = "name,type,neuron_id,address,location\n"
CLEAN = HEADINGS + "büro,vav,050012345678,1/10,RM1\n010,vav,,1/11,\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(schedule, site=SITE):
        write_site(Path(), {"site.yaml": site, "s.csv": schedule})
        document = load_with_schedules("site.yaml")
        section, problems = document.build(LonSection, ("lon",))
        return section.nodes, [str(problem) for problem in problems], document.source

    return load


def test_rows_become_nodes(load):
    nodes, problems, source = load(CLEAN)
    assert (list(nodes), problems) == (["own", "büro", "010"], [])
    assert (nodes["büro"].neuron_id.hex(), nodes["büro"].address) == ("050012345678", (1, 10))
    assert nodes["010"].neuron_id is None
    assert Path("s.csv") in source.inputs()


@pytest.mark.parametrize(
    "schedule",
    [
        CLEAN.replace(",", ";").replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        ("sep=;\n" + CLEAN.replace(",", ";")).encode("utf-8-sig"),
        "Level 1; east,,,,\n,,,,\n" + CLEAN + ",,,,\n\n" + HEADINGS,
        CLEAN.replace(",", " , ").replace("\n", ",\n"),
        CLEAN.replace("050012345678", '="050012345678"').replace("1/10", "'1/10"),
        'Notes;"Neuron ID";Subnet/Node;Name;TYPE;Location\n'
        '"a; b,\nc";05 00 12 34 56 78;1/10;büro;vav;RM1\n;;1/11;010;vav\n',
    ],
)
def test_every_way_of_saving_gives_the_same_nodes(load, schedule):
    assert load(schedule)[:2] == load(CLEAN)[:2]


@pytest.mark.parametrize(
    ("row", "place", "cause"),
    [
        ("a,vav,5.00E+16,1/2,", "4:3", "into the number 5.00E+16"),
        ('a,vav,"5,00123E+10",1/2,', "4:3", "into the number 5,00123E+10"),
        ("a,vav,50012345678,1/2,", "4:3", "leading zeros"),
        ("a,vav,,10-Jan,", "4:4", "into the date"),
        ("a,vav,,01. Okt,", "4:4", "into the date"),
        ("a,vav,,1/10/2026,", "4:4", "into the date"),
        ("a,vav,,1/200,", "4:4", "outside 1 to 127"),
        ("010,vav,,1/2,", "4:1", "twice, here and at s.csv:3:1"),
        (",vav,,1/2,", "4", "no name"),
        ("a,vav,,1/2,RM,1", "4", "more cells"),
        ('a,vav,,1/2,"RM\nb,vav,,1/3,', "4", "quotes come in pairs"),
    ],
)
def test_a_bad_row_is_refused_with_its_cell_and_cause(load, row, place, cause):
    nodes, (problem,), _ = load(f"{CLEAN}{row}\n")
    assert problem.startswith(f"s.csv:{place}: error")
    assert cause in problem
    assert "a" not in nodes


def test_a_misspelt_column_is_not_passed_over_in_silence(load):
    assert load("name,address,Nueron ID\na,1/2,050012345678\n")[1] == [
        "s.csv:1:3: warning: the column 'Nueron ID' is ignored. Did you mean 'neuron_id'?"
    ]


def test_a_missing_schedule_is_one_error_at_its_key(load):
    _, (problem,), source = load(CLEAN, SITE.replace("s.csv", "t.csv"))
    assert problem.startswith("site.yaml:2:15: error: cannot use t.csv: there is no such file")
    assert source.was_dropped(("lon", "nodes", "büro"))


@settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.text(',;"\n\r\0 a1/E+.=', max_size=40), st.sampled_from(["", HEADINGS]))
def test_any_schedule_gives_nodes_or_diagnostics(load, text, headings):
    assert "own" in load(headings + text)[0]


@pytest.mark.parametrize(
    ("line", "value"), [("s.csv", "s.csv"), ("[s.csv]", ["s.csv"]), ("", None)]
)
def test_nodes_from_stays_as_it_is_written(load, line, value):
    load(CLEAN, f"lonform: 1\nlon:\n  nodes_from: {line}\n")
    assert load_with_schedules("site.yaml").build(LonSection, ("lon",))[0].nodes_from == value


def test_nodes_from_of_another_shape_is_one_error(tmp_path):
    document = write_site(tmp_path, {"site.yaml": "lon: {nodes_from: {a: b}}"})
    [problem] = document.build(LonSection, ("lon",))[1]
    assert "expected the name of a file" in problem.message
