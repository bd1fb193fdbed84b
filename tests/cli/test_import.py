import errno
import re
from pathlib import Path

import pytest

from lonform.api.site import load_site
from lonform.manifest.writer import to_yaml
from tests.cli.support import memory
from tests.lon.building import join_channels, section
from tests.lon.features.devices import DIRECT, ROUTES, as_xif, controller
from tests.lon.importing.lns_exports import KEY, device, export, subsystem
from tests.processes import edit

CONNECTION = """lonform: 1
site: {site}
lon:
  interface: {{ip852: {{members: [127.0.0.1:1701]}}}}
  domains: {{main: {{id: 2A}}}}
"""
OTHER_SYSTEMS = """linet: {controllers: {hall: {serial: {port: "socket://127.0.0.1:2401"}}}}
netlinx:
  masters:
    lobby: {address: 192.0.2.11, console: "telnet://127.0.0.1:2301"}
    boardroom: {address: 192.0.2.12, console: "telnet://127.0.0.1:2302"}
    auditorium: {address: 192.0.2.13, console: "telnet://127.0.0.1:2303"}
"""


def imported(lonform, site, *words, more="", expect=0):
    Path("connection.yaml").write_text(CONNECTION.format(site=site) + more)
    words = ("import", "connection.yaml", "--simulate", "--out", "new.yaml", *words)
    ran = lonform(*words, expect=expect)
    lonform("plan", "new.yaml", "--simulate", "--detailed-exitcode")
    return load_site("new.yaml").manifest, ran


def applied_section(lonform, lon):
    Path("site.yaml").write_text(to_yaml({"lonform": 1, "lon": lon}))
    lonform("apply", "--simulate", "--yes")


def test_all_three_systems_come_from_connection_details_alone(lonform, applied):
    before = memory()
    manifest, ran = imported(lonform, "office", more=OTHER_SYSTEMS)
    assert "8 nodes, 5 bindings, 1 Linet controller, 3 NetLinx masters" in ran.out
    assert {"rm101", "rm102"} <= {name[-5:] for name in manifest.lon.nodes}
    assert sorted(len(binding.to) for binding in manifest.lon.bindings.values()) == [1, 1, 1, 2, 2]
    assert manifest.linet.controllers["hall"].groups["xdelay-3"].delay == 600
    assert [url.master for url in manifest.netlinx.masters["boardroom"].urls] == ["auditorium"]
    lonform("drift", "--simulate")
    assert memory() == before


def test_a_program_is_saved_and_its_nv_types_keep_its_bindings(lonform, programmable):
    manifest, ran = imported(lonform, "plant-room", "--xif-dir", ".")
    [program] = manifest.lon.programs.values()
    assert Path(program.file).read_bytes() == Path("programs/ahu-1.4.27.prg").read_bytes()
    assert manifest.lon.types["controller"].xif == "controller.xif"
    assert len(manifest.lon.bindings) == 2
    assert "keep" not in ran.out


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("words", [(), ("--xif-dir", ".")], ids=["in place", "xif"])
def test_properties_are_imported_in_engineering_units(lonform, route, words):
    Path("vav.xif").write_text(as_xif(controller(route)))
    lon = section("a") | {"types": {"box": {"xif": "vav.xif"}}}
    lon["nodes"]["a"]["properties"] = {"SCPTlocation": "Room 1", "nciMinSendTime": 1.5}
    applied_section(lonform, lon)
    [node] = imported(lonform, "site", *words)[0].lon.nodes.values()
    assert node.properties["SCPTlocation"] == "Room 1"
    assert "nciMinSendTime: 1.5" in Path("new.yaml").read_text()
    lonform("sim", "tamper", "lon.node.a.properties")
    assert (
        "SCPTlocation: expected Room 1" in lonform("drift", "new.yaml", "--simulate", expect=2).out
    )


def test_routers_and_the_channels_behind_them(lonform):
    lon = join_channels(section("a b c", {"x": "a.nvoA > b.nviA c.nviA"}), [("main", "east")])
    for name, channel, address in (
        ("a", "main", "1/1"),
        ("b", "east", "11/1"),
        ("c", "east", "11/2"),
    ):
        lon["nodes"][name] |= {"channel": channel, "address": address}
    applied_section(lonform, lon)
    found = imported(lonform, "site")[0].lon
    assert (len(found.routers), len(found.bindings)) == (1, 1)
    assert [node.channel for node in found.nodes.values()] == ["backbone", *["subnet-11"] * 2]


def test_connections_to_a_silent_device_are_kept_and_listed(lonform, applied, behind_the_scenes):
    def unplug(network):
        [sensor] = [n for n in network.nodes.values() if n.neuron_id.hex() == "050000001101"]
        sensor.plugged = False

    behind_the_scenes(unplug)
    manifest, ran = imported(lonform, "office")
    assert [node.keep for node in manifest.lon.nodes.values() if node.keep] == [["nviSpaceTemp"]]
    assert "keeps nviSpaceTemp" in ran.out
    assert "keeps nviSpaceTemp" in Path("new.yaml").read_text()


def test_no_file_is_overwritten_unasked(lonform, programmable):
    before = Path("site.yaml").read_text()
    assert "--overwrite" in lonform("import", "--simulate", "--out", "site.yaml", expect=1).err
    Path("programs/ahu-1-supply.bin").write_text("mine")
    assert "ahu-1-supply.bin" in lonform("import", "--simulate", "--out", "n.yaml", expect=1).err
    assert (Path("site.yaml").read_text(), Path("n.yaml").exists()) == (before, False)
    lonform("import", "--simulate", "--out", "site.yaml", "--overwrite")
    lonform("drift", "--simulate")


def test_a_manifest_in_another_folder_finds_its_files_and_its_key(lonform, programmable):
    Path("site.key").write_text("0123456789AB\n")
    edit("site.yaml", 'id: "2A"', 'id: "2A", key: {file: site.key}')
    edit("site.yaml", "location: AHU1", "location: AHU1, authenticate: true")
    lonform("apply", "--simulate", "--yes")
    lonform("snapshot", "--simulate", "--out", "now.json")
    lonform("import", "--simulate", "--out", "adopted/site.yaml")
    text = Path("adopted/site.yaml").read_text()
    assert "../site.key" in text
    assert "0123456789AB" not in text
    lonform("drift", "adopted/site.yaml", "--simulate", "--from", "now.json")


def test_a_domain_without_devices_says_how_to_find_the_right_one(lonform, applied):
    Path("c.yaml").write_text(CONNECTION.format(site="office").replace("2A", "2B"))
    ran = lonform("import", "c.yaml", "--simulate", "--out", "new.yaml", expect=1)
    assert "discover --service-pin" in ran.err
    assert not Path("new.yaml").exists()


def test_an_lns_export_gives_names_and_never_its_key(lonform):
    applied_section(lonform, section("a b"))
    devices = device("{{ Fan }} 1", 1, "1/7"), device("Pump", 2)
    Path("e.xml").write_bytes(export(subsystem("{% Roof", *devices)))
    manifest, ran = imported(lonform, "site", "--lns", "e.xml", "--log", "run.log")
    assert list(manifest.lon.nodes) == ["fan-1", "pump"]
    for text in (ran.out, Path("new.yaml").read_text()):
        assert "lon.node.fan-1: its address is 1/1, and 1/7 in LNS" in text
    files = [path.read_text() for path in (Path("new.yaml"), Path("run.log"))]
    assert KEY not in "".join([ran.out, ran.err, *files]).upper()
    again = ("import", "--simulate", "--lns", "e.xml", "--overwrite", "--out", "e.xml")
    assert "is the LNS export" in lonform(*again, expect=1).err


@pytest.fixture
def two_boxes(lonform):
    """With their XIF file in a folder of downloads."""
    Path("downloads").mkdir()
    Path("downloads/vav.xif").write_text(as_xif(controller(DIRECT)))
    lon = section("a b") | {"types": {"box": {"xif": "downloads/vav.xif"}}}
    for node in lon["nodes"].values():
        node["properties"] = {"SCPTsetPnts": {"occupied_cool": 23.33}}
    applied_section(lonform, lon)
    lonform("snapshot", "--simulate", "--out", "now.json")
    Path("connection.yaml").write_text(CONNECTION.format(site="site"))
    return ("import", "connection.yaml", "--simulate", "--xif-dir", "downloads")


def test_a_copy_goes_beside_the_manifest_and_replaces_no_other_file(lonform, two_boxes):
    Path("new/types").mkdir(parents=True)
    Path("new/types/VAV.xif").write_text("mine")
    for _ in range(2):
        lonform(*two_boxes, "--out", "new/site.yaml", "--overwrite", "--units", "us")
    assert sorted(path.name for path in Path("new/types").iterdir()) == ["VAV.xif", "vav-2.xif"]
    assert Path("new/types/VAV.xif").read_text() == "mine"
    Path("downloads/vav.xif").unlink()
    text = Path("new/site.yaml").read_text()
    assert "\nunits: us\n" in text
    assert len(re.findall(r"\boccupied_cool: 74 F", text)) == 1
    lonform("drift", "new/site.yaml", "--simulate", "--from", "now.json")


def test_a_manifest_in_a_new_folder_leaves_the_factorys_values_out(lonform, two_boxes):
    lonform(*two_boxes, "--out", "new/site.yaml")
    lon = load_site("new/site.yaml").manifest.lon
    assert lon.types["vav"].xif == "types/vav.xif"
    assert {name for name in lon.types["vav"].properties if "SCPT" in name} == {"Vav.SCPTsetPnts"}


def test_a_write_that_fails_leaves_every_file_as_it_was(lonform, two_boxes, monkeypatch):
    rename = Path.replace

    def fail_at_the_manifest(path, target):
        if target.name == "site.yaml":
            assert list(Path("new/types").glob("*.xif")), "an earlier file must be taken back"
            raise OSError(errno.ENOSPC, "No space left on device")
        return rename(path, target)

    Path("new").mkdir()
    Path("new/site.yaml").write_text("mine")
    monkeypatch.setattr(Path, "replace", fail_at_the_manifest)
    ran = lonform(*two_boxes, "--out", "new/site.yaml", "--overwrite", expect=1)
    assert "No space left" in ran.err
    assert [path.read_text() for path in Path("new").rglob("*.*")] == ["mine"]


def test_a_printed_manifest_is_all_that_standard_output_gets(lonform, two_boxes):
    before = set(Path().iterdir())
    ran = lonform(*two_boxes, "--out", "-")
    assert "Saved 2 nodes to standard output" in ran.err
    assert set(Path().iterdir()) == before
    Path("new.yaml").write_text(ran.out, encoding="utf-8")
    assert load_site("new.yaml").manifest.lon.types["vav"].xif == "downloads/vav.xif"
