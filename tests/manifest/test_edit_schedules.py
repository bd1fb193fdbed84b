import openpyxl
import pytest

from lonform.lon.declared.nodes_csv import load_with_schedules
from lonform.manifest.edit import Cause, Edits
from lonform.manifest.tree import Quoted

A = ("lon", "nodes", "a")
P = ("properties", "p")


def source_of(tmp_path, table, entries="", name="s.csv"):
    (tmp_path / "site.yaml").write_text(f"lon:\n  nodes_from: {name}\n{entries}")
    if table is not None:
        (tmp_path / name).write_bytes(table if isinstance(table, bytes) else table.encode())
    return load_with_schedules(tmp_path / "site.yaml").source


@pytest.mark.parametrize(
    ("before", "keys", "value", "after"),
    [
        ("name,Subnet/Node\na,\n", ("address",), "1/10", "name,Subnet/Node\na,1/10\n"),
        ("name,address\na\nb,1/9", ("address",), "1/10", "name,address\na,1/10\nb,1/9"),
        ("name,neuron_id\na,\nb,'050012345678\n", ("neuron_id",), "0500123456E8",
         "name,neuron_id\na,'0500123456E8\nb,'050012345678\n"),
        ('"name";"type"\n"a";"t"\n', ("location",), "1.5",
         '"name";"type";"location"\n"a";"t";"1.5"\n'),
        ("name, type\na,   t  \n", ("type",), "u", "name, type\na,   u  \n"),
        ("Plant\nname,x,y\na\nb,,\n\nname,x,y\n", ("type",), "t",
         "Plant\nname,x,y,type\na,,,t\nb,,,\n\nname,x,y,type\n"),
        ('name,x,type\nb,"1\n2",t\na,"""",t\n', ("type",), 'u,"',
         'name,x,type\nb,"1\n2",t\na,"""","u,"""\n'),
        ("name;properties.p\na;1\n", P, "21.5 C", "name;properties.p\na;21,5 C\n"),
        ("name;properties.p\na;1.5\n", P, 2.125, "name;properties.p\na;2.1250\n"),
        ('name,properties.p\na,"1,5"\n', P, 2.5, 'name,properties.p\na,"2,5"\n'),
        ("name;properties.p\na;1\n", P, Quoted("2.5"), "name;properties.p\na;2.5\n"),
        ("name,properties.p.x (F)\na,70\n", (*P, "x"), "74 F", "name,properties.p.x (F)\na,74\n"),
        ("name,properties.p.x\na,1\n", P, {"x": 1, "z": -2},
         "name,properties.p.x,properties.p.z\na,1,-2\n"),
        ("name,properties.p\na,1\n", P, "-5 C", "name,properties.p\na,'-5 C\n"),
        ("name,location\na,\n", ("location",), "=1+1", "name,location\na,'=1+1\n"),
        ("name,location\na,\n", ("location",), "x;=1+1", 'name,location\na,"x;=1+1"\n'),
    ],
)  # fmt: skip
def test_a_cell_is_written_as_its_file_would_have_it(tmp_path, before, keys, value, after):
    def saved(text):
        return text.replace("\n", "\r\n").encode("utf-16")

    edits = Edits(source_of(tmp_path, saved(before)))
    edits.set((*A, *keys), value)
    edits.draft().write()
    assert (tmp_path / "s.csv").read_bytes() == saved(after)


def test_a_row_goes_below_the_last(tmp_path):
    source = source_of(tmp_path, "note;name;type\nx;a;t\n;;\n")
    edits = Edits(source)
    edits.add_row(source.tables[0], "b", {"type": "u", "properties": {"p": 1.5}})
    assert edits.draft().files[0].after == b"note;name;type;properties.p\nx;a;t;\n;b;u;1,5\n;;\n"


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", "  nodes:\n    a:\n      properties: {p: 2}\n"),
        ("  nodes:\n    a: {}\n", "  nodes:\n    a: {properties: {p: 2}}\n"),
        ("  nodes: {a: {properties: {p: 1}}}\n", "  nodes: {a: {properties: {p: 2}}}\n"),
    ],
)
def test_without_a_column_a_value_can_go_beside_the_row(tmp_path, before, after):
    edits = Edits(source_of(tmp_path, "name,properties.q\na,1\n", before), add_columns=False)
    edits.set((*A, *P), 2)
    [change] = edits.draft().files
    assert change.after.decode().endswith(f"s.csv\n{after}")


def test_text_that_the_file_cannot_hold_is_refused_alone(tmp_path):
    edits = Edits(source_of(tmp_path, "name,type,location\na,Büro,\n".encode("cp1252")))
    edits.set((*A, "type"), "Ω")
    edits.set((*A, "location"), "é")
    draft = edits.draft()
    assert [(each.keys[-1], each.cause) for each in draft.refusals] == [("type", Cause.TEXT)]
    assert draft.files[0].after == "name,type,location\na,Büro,é\n".encode("cp1252")


def test_a_workbook_is_left_to_the_user(tmp_path):
    book = openpyxl.Workbook()
    for row in (["name", "address"], ["a"]):
        book.active.append(row)
    book.save(tmp_path / "s.xlsx")
    edits = Edits(source_of(tmp_path, None, name="s.xlsx"))
    edits.set((*A, "address"), "1/10")
    draft = edits.draft()
    assert draft.files == []
    assert "s.xlsx:2:2: error" in str(draft.refusals[0])
    assert str(draft.refusals[0]).endswith("it comes from a workbook. Enter 1/10 by hand.")
