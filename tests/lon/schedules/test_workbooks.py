from datetime import datetime
from functools import cache

import pytest

from tests.lon.schedules.sites import loaded, problems, replaced, workbook

HEADINGS = ["Name", "Type", "Neuron ID", "Address", "Location", "properties.x"]
ENTITY = b'<!DOCTYPE a [<!ENTITY b "c">]>'


def one_row(value, neuron_id=None, address="1/1", arrange=lambda book: None):
    lines = [["Level 1"], HEADINGS, ["a", None, neuron_id, address, None, value]]
    return workbook({"Boxes": lines}, arrange)


def test_cells_give_what_the_sheet_shows():
    values = {
        "0.3": 0.1 + 0.2,
        "1.125": 1.125,
        "150": 150.0,
        "7 %": (0.07, "0%"),
        "74 °F": (74, '0.0"°F"'),
        "1200 cfm": (1200, "#,##0\\ \\c\\f\\m;[Red]-#,##0"),
        "21.5": "21,5",
        "true": True,
    }
    lines = [[f"n{n}", None, None, f"1/{n}", 101, v] for n, v in enumerate(values.values(), 1)]
    lines[0][2] = (50012345678, "000000000000")
    nodes = loaded(workbook({"Boxes": [HEADINGS, *lines]}), file="s.xlsx").nodes
    assert [node.model.properties["x"] for node in nodes.values()] == list(values)
    assert (nodes["n1"].neuron_id.hex(), nodes["n1"].model.location) == ("050012345678", "101")


@cache
def with_a_formula():
    return one_row("=1+2")


def with_its_result(result):
    return replaced(with_a_formula(), rb"<v ?/>|<v></v>", b"<v>%s</v>" % result)


def test_a_formula_gives_the_result_that_a_spreadsheet_saved():
    saved = replaced(with_its_result(b"3"), b' fullCalcOnLoad="1"', b"")
    assert loaded(saved, file="s.xlsx").nodes["a"].model.properties == {"x": "3"}


@pytest.mark.parametrize(
    ("make", "column", "cause"),
    [
        (lambda: replaced(with_a_formula(), b' fullCalcOnLoad="1"', b""), 6, "no result"),
        (lambda: with_its_result(b"0"), 6, "no result"),
        (lambda: one_row("#DIV/0!"), 6, "error #DIV/0!"),
        (lambda: one_row(datetime(2026, 5, 21)), 6, "date or time 2026-05-21"),
        (lambda: one_row(1, address=datetime(2026, 1, 10)), 4, "into the date"),
        (lambda: one_row(1, neuron_id=5.00123456e16), 3, "digits are lost"),
        (lambda: one_row(1, neuron_id=(1234567890e2, "0.00E+00")), 3, "digits are lost"),
        (lambda: one_row(1, neuron_id=50012345678), 3, "leading zeros"),
        (lambda: one_row(1, arrange=lambda book: book.active.merge_cells("D3:E3")), 5, "merged"),
    ],
)
def test_a_damaged_cell_is_refused_with_its_cause(make, column, cause):
    [problem] = problems(make(), file="s.xlsx")
    assert problem.startswith(f"s.xlsx!Boxes:3:{column}: error")
    assert cause in problem


def test_a_sheet_is_named_unless_only_one_holds_a_table():
    def table(name):
        return [HEADINGS, [name, None, None, "1/1"]]

    sheets = {"Cover": [["Project"]], "Floor 1": table("a"), "Floor 2": table("b")}
    both = workbook(sheets)
    assert "sheets Floor 1, Floor 2 all hold" in problems(both, file="s.xlsx")[0]
    assert list(loaded(both, file="s.xlsx!floor 2").nodes) == ["b"]
    assert "Did you mean 'Floor 2'?" in problems(both, file="s.xlsx!Flor 2")[0]
    one = workbook(sheets, lambda book: setattr(book["Floor 1"], "sheet_state", "hidden"))
    assert list(loaded(one, file="s.xlsx").nodes) == ["b"]


@pytest.mark.parametrize(
    ("file", "make", "cause"),
    [
        ("s.xls", lambda: b"\xd0\xcf\x11\xe0", ".xls format are not read. Save it as .xlsx or CSV"),
        ("s.ods!A", with_a_formula, ".ods format are not read"),
        ("s.xlsx", lambda: b"\xd0\xcf\x11\xe0", "has a password"),
        ("s.xlsx", lambda: with_a_formula()[:-40], "damaged"),
        ("s.xlsx", lambda: replaced(with_a_formula(), b'r="F3"', b'r="?"'), "damaged"),
        ("s.xlsx", lambda: replaced(with_a_formula(), b'row r="3"', b'row r="999999999"'), "limit"),
        (
            "s.xlsx",
            lambda: replaced(with_a_formula(), b"<worksheet", ENTITY + b"<worksheet"),
            "declares an entity",
        ),
    ],
)
def test_a_file_that_cannot_be_read_is_one_error_at_its_key(file, make, cause):
    [problem] = problems(make(), file=file, lon="  nodes: {a: {protect: true}}")
    assert problem.startswith("site.yaml:9:15: error: cannot use s.")
    assert cause in problem
