"""The simulator's own reading of self-documentation and templates, and the client's beside it."""

from dataclasses import replace
from pathlib import Path

import pytest

from lonform.lon.device.interface import Interface, InterfaceFile, NetworkVariable
from lonform.lon.device.properties import catalog_of
from lonform.lon.device.xif import read_xif
from lonform.sim.lon.application.property_layout import PropertyLayout
from lonform.sim.lon.application.property_names import declared_bit, property_named
from lonform.sim.lon.application.self_documentation import functional_blocks
from tests.lon.features.devices import DIRECT, controller
from tests.processes import EXAMPLES, ROOT

VAV = controller(DIRECT)


def place(prop):
    return prop and (prop.nv, prop.file, prop.offset, prop.size)


def test_an_nv_array_is_spread_over_a_run_of_blocks():
    strings = [b"@0|1", *[b"@1-2|5[2"] * 5, b"@3#1", b"free text", b"@9|1"]
    nvs = tuple(NetworkVariable(i, "", False, documentation=s) for i, s in enumerate(strings))
    blocks = functional_blocks(
        Interface(bytes(8), nvs, documentation=b"&3.4@0Node,4[2Lamp,0410Main prog;a, b")
    )
    assert [(b.profile, b.name, b.nvs, b.standard_members) for b in blocks] == [
        (0, "Node", [0], {1: 0}),
        (4, "Lamp[0]", [1, 2], {5: 1, 6: 2}),
        (4, "Lamp[1]", [3, 4], {5: 3, 6: 4}),
        (410, "Main prog", [6], {}),
    ]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("SCPTlocation", (None, 1, 0, 31)),
        ("SCPTdevMajVer", (None, 2, 0, 1)),
        ("Sensor[1].SCPTmaxSendTime", (None, 1, 33, 2)),
        ("nvoTemp[0].SCPTsndDelta", (None, 1, 35, 2)),
        ("block#3.UCPT3#4", (None, 1, 51, 3)),
        ("SCPTminFlow", (None, 1, 56, 6)),
        ("nciMode", (5, 0, 0, 1)),
        ("SCPTmaxSendTime", None),
    ],
)
def test_a_name_finds_the_bytes_that_the_template_gives_it(name, expected):
    assert place(property_named(PropertyLayout(VAV), name)) == expected


@pytest.mark.parametrize(
    "record", [b"0,,0,17,31", b"3,,0\x80,17,31", b"1,2-1,0\x80,49,2", b"1,1~2,0\x80,49,2,3", b"0,"]
)
def test_a_template_with_a_broken_record_declares_nothing(record):
    files = (InterfaceFile(0, 2, b"1.1;0,,0\x80,17,31;" + record), *VAV.files[1:])
    assert [prop.nv for prop in PropertyLayout(replace(VAV, files=files)).properties] == [4, 5]


@pytest.mark.parametrize(
    ("name", "value", "bit"),
    [
        ("SCPTlocation", "Roof", 7),
        ("SCPTsetPnts", {"standby_cool": "25"}, 31),
        ("SCPTminFlow[2]", "10", 47),
        ("SCPTminFlow", ["1", "2", "3"], 15),
        ("UCPT#4", "010203", 23),
    ],
)
def test_tampering_picks_a_bit_that_is_declared(name, value, bit):
    assert declared_bit(PropertyLayout(VAV), name, value)[1] == bit


@pytest.mark.parametrize("folder", [EXAMPLES, ROOT / "../shared/xif"], ids=["examples", "makers"])
def test_the_two_readings_agree(folder: Path):
    if not folder.exists():
        pytest.skip("the makers' XIF files in ../shared are absent")
    compared = 0
    for path in sorted(each for each in folder.rglob("*") if each.suffix.lower() == ".xif"):
        interface = read_xif(path)
        ours, clients = PropertyLayout(interface), catalog_of(interface)
        assert [(b.profile, b.name, b.nvs) for b in ours.blocks] == [
            (b.profile, b.name, [member.nv for member in b.members]) for b in clients.blocks
        ], path
        assert [(place(p), p.flags, p.owners) for p in ours.properties] == [
            (place(p), p.flags, p.selected) for p in clients.properties
        ], path
        for prop in clients.properties[::5]:
            if name := clients.name_of(prop):
                assert place(property_named(ours, name)) == place(prop), (path, name)
                compared += 1
    assert compared
