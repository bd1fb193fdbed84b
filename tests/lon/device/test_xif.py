"""The makers' files belong to others, so makers_files.csv only says where to get them."""

import csv
import hashlib
import json
from pathlib import Path

import pytest

from lonform.errors import InvalidInput
from lonform.lon.device.interface import FileType
from lonform.lon.device.properties import catalog_of
from lonform.lon.device.xif import parse_xif, read_xif
from lonform.lon.procedures.reading import read_node
from tests.lon.rig import Rig
from tests.processes import EXAMPLES, ROOT

VENDORS = ROOT.parent / "shared" / "xif"
LISTING = Path(__file__).with_name("makers_files.csv").read_text().splitlines()
HASHES = {row["file"]: row["sha256"] for row in csv.DictReader(LISTING)}
ABSENT = pytest.mark.skip("../shared/xif is absent: see 'Makers' files' in docs/support.md")
MADE_UP = (EXAMPLES / "programmable" / "controller.xif").read_text()
every_vendors_file = pytest.mark.parametrize(
    "name", HASHES if VENDORS.is_dir() else [pytest.param("", marks=ABSENT)]
)
ARRAYS = r"""File: array.xif, XIF Version 4.4
Made up
for a test

80:00:01:02:03:04:05:06
1 7 1 2 1 0 0 0 0 0 0 0 0 0 0 0 0 0 5 1
0 5 13
*
"&3.3@1040[3Sensor

TAG msg_out 0 0 0 0
0 1 63 1 0 1 0 1 0 1 0 0 0

VAR nvoTemp 0 0 0 3
0 1 63 1 2 0 0 1 0 1 1 0 0
"@0-2|1
105 * 1
2 0 0 1 0
VAR nciOwn 3 0 0 0
0 1 63 0 0 1 0 1 0 1 0 0 1
*
0 * 3
2 0 0 0 2
3 0 4 0 0
3 4 4 0 0

NVVAL
\x01\x02\x03\x04\x05
"""


@every_vendors_file
def test_a_vendors_file_is_the_listed_one(name):
    assert hashlib.sha256((VENDORS / name).read_bytes()).hexdigest() == HASHES[name]


@every_vendors_file
def test_a_vendors_file_gives_its_expected_values(lonform, name):
    if not (VENDORS / "expected.json").exists():
        pytest.skip("../shared/xif/expected.json is absent")
    expected = json.loads((VENDORS / "expected.json").read_text())[name]
    shown = lonform("xif", "show", VENDORS / name, "--format", "json").json
    assert [shown[key] for key in ("program_id", "domains", "address_entries", "aliases")] == [
        expected[key]
        for key in ("program_id", "domain_count", "address_table_entries", "alias_count")
    ]
    assert len(shown["nvs"]) == expected["nv_count_expanded"]
    for nv in filter(None, (expected["first_nv"], expected["last_nv"])):
        [found] = [each for each in shown["nvs"] if each["index"] == nv["index"]]
        assert {key: found[key] for key in nv} | {"name": found["name"].partition("[")[0]} == nv
    assert shown["program_id"] in lonform("xif", "show", VENDORS / name).out


@every_vendors_file
def test_a_vendors_template_adds_up_to_its_value_files(name):
    interface = read_xif(VENDORS / name)
    sizes = {file.index: len(file.data) for file in interface.files if file.type == FileType.VALUE}
    assert catalog_of(interface).file_sizes == sizes


@every_vendors_file
@pytest.mark.looptime
async def test_a_device_identifies_itself_as_its_file_describes_it(tmp_path, name):
    interface, rig = read_xif(VENDORS / name), Rig(tmp_path)
    rig.add(interface)
    network = rig.connect()
    found = (await read_node(network, network.node("1"))).interface

    def facts(each):
        nvs = [(nv.output, nv.snvt_index, nv.documentation) for nv in each.static_nvs]
        return nvs, each.dynamic_slots, each.message_tags, each.aliases

    assert facts(found) == facts(interface)
    assert all(nv.is_empty_slot for nv in found.nvs[len(interface.nvs) :])


@pytest.mark.looptime
@pytest.mark.parametrize(("version", "host_based"), [(0, False), (0, True), (1, True), (2, True)])
async def test_every_version_of_self_identification(tmp_path, version, host_based):
    interface, rig = parse_xif(ARRAYS, "a.xif").interface, Rig(tmp_path)
    rig.add(interface, si_version=version, host_based=host_based)
    network = rig.connect()
    found = (await read_node(network, network.node("1"))).interface
    assert [(nv.name, nv.snvt_index, nv.polled) for nv in found.nvs] == [
        (nv.name, nv.snvt_index, nv.polled) for nv in interface.nvs
    ]
    assert (found.documentation, found.aliases) == (b"&3.3@1040[3Sensor", 5)


def test_xif_show_lists_the_tags_that_a_binding_can_name(lonform):
    Path("a.xif").write_text(ARRAYS)
    shown = lonform("xif", "show", "a.xif", "--format", "json").json
    assert shown["tags"] == [{"index": 0, "name": "msg_out", "bindable": True}]
    assert "msg_out" in lonform("xif", "show", "a.xif").out


def test_arrays_structures_tags_and_defaults():
    interface = parse_xif(ARRAYS, "a.xif").interface
    assert [(nv.name, nv.length) for nv in interface.nvs] == [
        *((f"nvoTemp[{n}]", 2) for n in range(3)),
        ("nciOwn", 5),
    ]
    assert (interface.domains, interface.address_entries, interface.message_tags) == (1, 7, 1)
    assert interface.nvs[0].service.name == "UNACKNOWLEDGED"
    assert not interface.nvs[0].service_configurable
    assert interface.nv_defaults == {3: b"\1\2\3\4\5"}


@pytest.mark.parametrize(
    "saved",
    [
        MADE_UP.encode("utf-8-sig"),
        MADE_UP.encode("utf-16"),
        MADE_UP.encode("utf-16-be"),
        MADE_UP.replace("\n", "\r\n").encode() + b"\x1a",
        MADE_UP.replace("\n", "\r").encode(),
        MADE_UP.replace("File:", "Filé:").encode("cp1252"),
        MADE_UP.replace(" 0 ", "\t0\t").replace("9F:FF:FF", "9f:ff:ff").encode(),
    ],
    ids=["mark", "UTF-16", "UTF-16 unmarked", "DOS", "CR", "Windows-1252", "tabs and case"],
)
def test_files_as_people_save_them_give_the_clean_result(tmp_path, saved):
    (tmp_path / "a.xif").write_bytes(saved)
    assert read_xif(tmp_path / "a.xif") == parse_xif(MADE_UP, "").interface


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("80:00:01", "80-00-01", 5, "expected a program ID"),
        ("VAR nciOwn 3", "VAR nciOwn 2", 19, "already belongs to nvoTemp[2]"),
        ("1 7 1 2 1", "1 7 1 3 1", 28, "announces 3 NVs"),
        ("105 * 1", "x * 1", 17, "the type of nvoTemp"),
        ('"@0-2', "“@0-2", 16, "the type of nvoTemp"),
        ("\\x05", "\\xZZ", 28, "bytes in hex"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(old, new, line, cause):
    with pytest.raises(InvalidInput) as refusal:
        parse_xif(ARRAYS.replace(old, new), "a.xif")
    [problem] = refusal.value.diagnostics
    assert (problem.position.line, cause in problem.message) == (line, True)


def test_the_command_says_what_is_no_interface_file(lonform):
    Path("a.xif").write_bytes(bytes(range(256)))
    assert "a.xif" in lonform("xif", "show", "a.xif", expect=1).err
