"""Bindings between makers' types: by type where both are known, and otherwise by length."""

from pathlib import Path

import pytest

from lonform.manifest.writer import to_yaml
from tests import makers
from tests.lon.features import drives
from tests.makers import fpt, nvt, ref, scalar, unit

OTHER_MAKER = "9ffff1500a040401"
ANGLE = scalar("signed long", b=-1) + unit("degrees")


def declare(types, nodes, source, target):
    entries = {
        name: {"type": name, "address": f"1/{number}"} | keys
        for number, (name, keys) in enumerate(nodes.items(), 1)
    }
    lon = {
        "domains": {"main": {"id": "2A"}},
        "resources": ["sets"],
        "types": {name: {"xif": file} for name, file in types.items()},
        "nodes": entries,
        "bindings": {"link": {"from": source, "to": target}},
    }
    Path("site.yaml").write_text(to_yaml({"lonform": 1, "lon": lon}))


def product(name, program_id, *trees):
    """Its output has the first type, and its input the last."""
    names = [f"UNVT{name}{number}" for number in range(len(trees))]
    items = [nvt(n, *each) for n, each in enumerate(zip(names, trees, strict=True), 1)]
    links = [ref(each).replace(makers.PROGRAM_ID, program_id) for each in names]
    if trees:
        profile = fpt(20000, {1: ("nvoOut", links[0]), 2: ("nviIn", links[-1])})
        files = makers.report(*items, profile, program_id=program_id, folder=f"{name}/")
        makers.save(Path("sets"), files)
    nvs = [("nvoOut", "@1#1", 0, 2), ("nviIn", "@1#2", 0, 2)]
    Path(f"{name}.xif").write_text(makers.xif(nvs, program_id=program_id))


@pytest.mark.parametrize(
    ("theirs", "words"),
    [
        ([ANGLE], ""),
        ([scalar("signed long", b=-1)], ""),
        ([], ""),
        (
            [scalar("signed long", b=-2) + unit("degrees")],
            "a.nvoOut is UNVTa0 and b.nviIn is UNVTb0",
        ),
        ([scalar("signed long", b=-1) + unit("seconds")], "type mismatch"),
    ],
    ids=["alike", "no unit", "unknown", "another scale", "another unit"],
)
def test_two_makers_types_are_compared_by_their_layout(lonform, theirs, words):
    product("a", makers.PROGRAM_ID, ANGLE)
    product("b", OTHER_MAKER, *theirs)
    declare({"a": "a.xif", "b": "b.xif"}, {"a": {}, "b": {}}, "a.nvoOut", "b.nviIn")
    assert words in lonform("validate", expect=int(bool(words))).err


def test_two_types_of_one_set_differ_however_alike_they_are(lonform):
    product("a", makers.PROGRAM_ID, ANGLE, ANGLE)
    declare({"a": "a.xif", "b": "a.xif"}, {"a": {}, "b": {}}, "a.nvoOut", "b.nviIn")
    assert "a.nvoOut is UNVTa0 and b.nviIn is UNVTa1" in lonform("validate", expect=1).err


@pytest.mark.parametrize(("name", "code"), [("UNVTa0", 1), ("UNVTa1", 0)])
def test_a_changeable_nv_takes_a_makers_type_by_name(lonform, name, code):
    product("a", makers.PROGRAM_ID, ANGLE, ANGLE)
    program_id = bytes.fromhex(makers.PROGRAM_ID).hex(":")
    Path("b.xif").write_text(drives.xif().replace(drives.PROGRAM_ID, program_id))
    nodes = {"a": {}, "b": {"properties": {"nvoAnalog.SCPTnvType": name}}}
    declare({"a": "a.xif", "b": "b.xif"}, nodes, "b.nvoAnalog", "a.nviIn")
    assert ("b.nvoAnalog is UNVTa0" in lonform("validate", expect=code).err) == bool(code)
