import csv
import shutil
import subprocess
from pathlib import Path

import pytest

from lonform.api.site import load_site
from lonform.lon.pulling.doubts import doubted_nodes
from lonform.lon.state.memory import Memory
from lonform.lon.state.observed import Donor
from lonform.lon.state.snapshot import load_network
from lonform.lon.wire.tables import NodeState
from lonform.manifest.writer import to_yaml
from tests.cli.pulling import FLOOR, SITE, add_row, by_another_tool, contents, tamper, write_site
from tests.faults.routed_site import OLD_KEY, keyed
from tests.lon.features.devices import SWITCH, TRANSFER, as_xif, controller
from tests.processes import edit

UNTOUCHED = {"site.yaml": SITE, "floor.csv": FLOOR}
TO = "      to:\n        - vav-1.nviTemp   # north\n        - vav-2.nviTemp   # south\n"


@pytest.fixture
def tower(lonform, apply_example):
    write_site()
    apply_example("tower")


@pytest.fixture
def pull(lonform, tower):
    return lambda *flags, expect=0: lonform("pull", "--simulate", *flags, expect=expect)


def assert_no_plan(lonform):
    lonform("plan", "--simulate", "--detailed-exitcode")


def changed_lines(name):
    old, new = UNTOUCHED[name].splitlines(), contents()[name].splitlines()
    gone, come = [line for line in old if line not in new], [n for n in new if n not in old]
    return [f"-{line.strip()}" for line in gone] + [f"+{line.strip()}" for line in come]


@pytest.mark.skipif(not shutil.which("git"), reason="it needs git")
def test_ten_tampered_setpoints_are_all_that_git_diff_shows(lonform, pull, behind_the_scenes):
    def git(*words):
        settings = ("-c", "core.autocrlf=false", "-c", "color.ui=false")
        return subprocess.run(["git", *settings, *words], check=True, capture_output=True).stdout

    git("init")
    git("add", "site.yaml", "floor.csv")
    tamper(
        lonform,
        "lon.node.vav-1.properties.nciSetpoints.occupied_cool 73.5 F",  # cells
        "vav-1.nciSetpoints.occupied_heat 67 F",
        "vav-2.nciSetpoints.occupied_cool 23.25",
        "lobby.nciSetpoints.occupied_cool 25 C",  # YAML
        "lobby.nciMinFlow 450 cfm",
        "vav-2.nciMinFlow 120 l/s",
        "vav-3.nciSetpoints.occupied_cool 75 F",  # defaults
        "vav-2.nciSetpoints.occupied_heat 20 C",
        "lobby.nciSetpoints.occupied_heat 69 F",
        "vav-3.nciMinFlow 200 cfm",
    )
    networks = []
    behind_the_scenes(networks.append)
    assert "Pulled 10 changes into 2 files. The plan is empty." in pull("--yes").out
    assert not any(node.writes for network in networks for node in network.nodes.values())
    lines = git("diff", "-U0").decode().split("\n")
    assert [line for line in lines if line[:1] in "+-" and line[1:2] not in "+-"] == [
        '-vav-1,vav,050000000001,1/1,72 F,68,"corner, north"\r',
        "-vav-2,vav,050000000002,1/2,22.5,,\r",
        "-vav-3,vav,050000000003,1/3,,,south\r",
        '+vav-1,vav,050000000001,1/1,73.5 F,67,"corner, north"\r',
        "+vav-2,vav,050000000002,1/2,23.25,68,\r",
        "+vav-3,vav,050000000003,1/3,75 F,,south\r",
        "-        nciMinFlow:   400 cfm      # the doors leak",
        "+        nciMinFlow:   450 cfm      # the doors leak",
        "-          occupied_cool: 76°F      # by the tenant's wish",
        "+          occupied_cool: 77°F      # by the tenant's wish",
        "+          occupied_heat: 69 F",
        "-      properties: {nciMinFlow: 100 l/s}",
        "+      properties: {nciMinFlow: 120 l/s}",
        "+    vav-3:",
        "+      properties: {nciMinFlow: 200 cfm}",
    ]
    assert_no_plan(lonform)


def test_nothing_is_written_without_consent(lonform, pull, monkeypatch):
    tamper(lonform, "lobby.nciMinFlow 450 cfm", "lobby.nciDelay 5 min")
    only_lobby = ("--target", "lon.node.lobby.properties")
    shown = pull("--dry-run", "--format", "json", *only_lobby, expect=2).json
    assert "+        nciMinFlow:   450 cfm" in shown["diff"]
    assert ([edit["value"] for edit in shown["edits"]], shown["written"]) == (["450 cfm"], False)
    assert "Pass --yes" in pull(*only_lobby, expect=1).err
    monkeypatch.setattr("lonform.cli.console.has_terminal", lambda: True)
    lonform("pull", "--simulate", *only_lobby, typed="y\n", expect=1)
    assert contents() == UNTOUCHED
    assert "450 cfm" in lonform("pull", "--simulate", *only_lobby, typed="yes\n").out
    assert contents() != UNTOUCHED


def test_a_target_leaves_the_rest_and_a_slip_in_it_is_refused(lonform, pull):
    tamper(lonform, "lobby.nciMinFlow 450 cfm", "vav-2.nciMinFlow 120 l/s")
    assert "matches nothing" in pull("--yes", "--exclude", "lon.node.loby", expect=1).err
    pull("--yes", "--target", "lon.node.vav-*")
    assert changed_lines("site.yaml")[1:] == ["+properties: {nciMinFlow: 120 l/s}"]


def test_a_silent_node_keeps_its_values_and_its_bindings(lonform, pull):
    tamper(lonform, "vav-1.nciMinFlow 10 cfm", "vav-2.nciMinFlow 120 l/s")
    lonform("sim", "unplug", "vav-1")
    assert "lon.node.vav-1: no answer" in pull("--yes", expect=1).out
    assert changed_lines("site.yaml")[1:] == ["+properties: {nciMinFlow: 120 l/s}"]
    assert contents()["floor.csv"] == FLOOR


def test_a_node_s_own_settings_and_rewired_bindings(lonform, pull):
    back = "    back: {from: vav-3.nvoTemp, to: lobby.nviTemp, service: repeated}\n"
    by_another_tool(
        lonform,
        ("location: LOBBY", "location: HALL\n      state: offline"),
        (",1/3,", ",1/33,"),
        ("vav-2.nviTemp   # south\n", f"vav-3.nviTemp\n{back}"),
    )
    assert "lon.node.lobby: it is offline" in pull("--yes").out
    assert changed_lines("floor.csv")[1:] == ["+vav-3,vav,050000000003,1/33,,,south"]
    assert changed_lines("site.yaml") == [
        "-location: LOBBY",
        "-- vav-2.nviTemp   # south",
        "+location: HALL",
        "+state: offline",
        "+- vav-3.nviTemp",
        "+vav-3-temp:",
        "+from: vav-3.nvoTemp",
        "+to: lobby.nviTemp",
        "+service: repeated",
    ]
    assert_no_plan(lonform)


@pytest.mark.parametrize(
    ("declared", "actual", "result"),
    [
        (TO, "      to: [vav-1.nviTemp, vav-2.nviTemp]\n      service: repeated\n", "repeated"),
        ('      to: "vav-[12].nviTemp"\n', "      to: vav-2.nviTemp\n", "keep: [nviTemp]"),
        (TO, "      to: vav-3.nviTemp\n", "supply:"),
    ],
)
def test_a_changed_binding_keeps_its_name_and_its_pattern(lonform, pull, declared, actual, result):
    edit("site.yaml", TO, declared)
    by_another_tool(lonform, (declared, actual))
    pull("--yes")
    assert result in contents()["site.yaml"]
    assert (declared in contents()["site.yaml"]) == (result != "supply:")


def test_half_a_connection_leaves_the_binding_and_its_other_half_is_kept(lonform, pull):
    lonform("sim", "tamper", "lon.binding.supply")
    shown = pull("--yes").out
    assert "lobby.nvoTemp → vav-1.nviTemp is no longer connected" in shown
    assert "lon.node.vav-1: `keep` gets address#0" in shown
    assert "with 2 warnings" in shown
    assert "vav-1.nviTemp" not in contents()["site.yaml"]
    assert "vav-2.nviTemp   # south" in contents()["site.yaml"]
    assert_no_plan(lonform)


def test_a_new_device_comes_with_its_properties_and_bindings(lonform, pull):
    by_another_tool(
        lonform,
        ("# south\n", "\n        - vav-4.nviTemp\n"),
        ("    vav-2:\n", "    vav-4: {location: VAV-4, properties: {nciDelay: 30}}\n    vav-2:\n"),
        row="vav-4,vav,050000000004,1/4,71 F,,",
    )
    assert "Nothing to pull" in pull("--target", "lon.node.vav-3").out
    pull("--yes", "--target", "lon.device.050000000004")
    assert changed_lines("floor.csv") == ["+vav-4,vav,050000000004,1/4,71 F,,"]
    assert changed_lines("site.yaml") == [
        "+vav-4:",
        "+location: VAV-4",
        "+properties: {nciDelay: 30 s}",
        "+- vav-4.nviTemp",
    ]
    assert_no_plan(lonform)


@pytest.mark.parametrize(
    "case",
    ["unconfigured", "second-hand, no backup", "second-hand, old one dead", "by another tool"],
)
def test_a_replacement_s_values_are_not_pulled(lonform, pull, behind_the_scenes, case):
    if case == "unconfigured":
        tamper(lonform, "vav-1.nciSetpoints.occupied_cool 0")
        behind_the_scenes(lambda network: network.nodes["vav-1"].set_state(NodeState.UNCONFIGURED))
    elif case.startswith("second-hand"):
        by_another_tool(lonform, row="spare,vav,050000000011,1/77,60 F,,")
    elif case == "by another tool":
        by_another_tool(lonform, ("01,1/1,72 F", "11,1/1,60 F"))
    if case.endswith("no backup"):
        shutil.rmtree(".lonform/tower/simulated/backups")
    elif case.endswith("dead"):
        lonform("sim", "unplug", "vav-1")
    if case != "unconfigured":
        edit("floor.csv", "050000000001", "050000000011")
    before = contents()
    shown = pull("--yes", expect=2).out
    assert "lon.node.vav-1: nothing is pulled from it" in shown
    assert ("it is no new device" in shown) == case.endswith("no backup")
    assert contents() == before


def test_a_node_that_an_apply_left_offline_is_not_declared_so(lonform, pull):
    by_another_tool(
        lonform, ("location: LOBBY", "location: LOBBY\n      state: offline"), cut_short=True
    )
    assert "an apply was cut short" in pull("--yes", expect=2).out
    assert contents() == UNTOUCHED


def test_a_binding_goes_and_a_type_comes_but_no_device_takes_a_declared_address(lonform, pull):
    meter = "{program_id: 9FFFFF0A28040401, nvs: [{name: nvoA, direction: output, length: 1}]}"
    by_another_tool(
        lonform,
        (
            SITE[SITE.index("  bindings:") :],
            "    m: {type: meter, neuron_id: 0500000000AA, address: 1/40}\n",
        ),
        ("  types:\n", f"  types:\n    meter: {meter}\n"),
        row="vav-4,vav,050000000004,1/4,,,",
    )
    add_row("vav-4,vav,,1/4,,,")
    result = pull("--yes", "--format", "json", expect=2).json
    [stranger] = result["undeclared"]
    assert "the address of lon.node.vav-4" in stranger["reason"]
    assert result["remaining"] == []
    text = contents()["site.yaml"]
    assert ("supply" in text, "0500000000AA" in text, "name: nvoA" in text) == (False, True, True)


def test_devices_of_another_domain_are_not_pulled(lonform, pull):
    tamper(lonform, "lobby.nciMinFlow 450 cfm")
    edit("site.yaml", '"2A"', '"2B"')
    assert "in none of its declared domains" in pull("--yes", expect=2).out
    assert "400 cfm" in contents()["site.yaml"]


def test_a_node_whose_reload_is_unfinished_is_in_doubt(lonform, tower):
    site = load_site("site.yaml").lon.site
    observed = load_network(lonform("snapshot", "--simulate", "--format", "json").json["lon"])
    lobby = observed.nodes["lobby"]
    observed.donors["lobby"] = Donor(lobby, lobby.neuron_id)
    assert list(doubted_nodes(site, observed, Memory(site, ()))) == ["lobby"]


def test_a_device_of_another_program_is_not_pulled(lonform, pull):
    tamper(lonform, "lobby.nciMinFlow 450 cfm", "lon.node.lobby")
    edit("site.yaml", "04:04:01", "04:04:02")
    before = contents()
    assert "does not run the application" in pull("--yes", expect=1).out
    assert contents() == before


def test_what_a_template_made_is_left_to_the_user(lonform, pull):
    entry = "    vav-2:\n      properties: {nciMinFlow: 100 l/s}\n"
    edit("site.yaml", entry, "")
    edit("site.yaml", "lon:\n", "include: more.yaml.j2\nlon:\n")
    Path("more.yaml.j2").write_text("lon:\n  nodes:\n" + entry.replace("100", "{{ 50 * 2 }}"))
    tamper(lonform, "vav-2.nciMinFlow 120 l/s", "lobby.nciMinFlow 450 cfm")
    result = pull("--yes", "--format", "json", expect=2).json
    [left] = result["by_hand"]
    assert all(part in left["reason"] for part in ("more.yaml.j2:4", "template", "Enter 120 l/s"))
    assert [change["address"] for change in result["remaining"]] == ["lon.node.vav-2.properties"]
    assert "450 cfm" in contents()["site.yaml"]


def test_an_edit_that_would_break_the_manifest_is_left_out(lonform, pull):
    by_another_tool(lonform, (",1/3,", ",1/4,"), ("LOBBY", "HALL"))
    edit("site.yaml", "  bindings:", "    later: {address: 1/4}\n  bindings:")
    assert "to 1/4: duplicate address" in pull("--yes", expect=None).out
    assert (contents()["floor.csv"], "HALL" in contents()["site.yaml"]) == (FLOOR, True)


def test_property_get_reads_what_is_declared_and_what_is_not(lonform, tower):
    tamper(lonform, "vav-3.nciDelay 5 min")
    rows = lonform("property", "get", "vav-3", "--simulate", "--format", "json").json["properties"]
    assert [row["property"] for row in rows][1:] == ["vav-3.nciMinFlow", "vav-3.nciDelay"]
    assert (rows[2]["value"], rows[2]["unit"], rows[2]["hex"]) == ("300", "seconds", "0BB8")
    assert (
        "occupied_cool: 23.33" in lonform("property", "get", "vav-3.nciSetpoints", "--simulate").out
    )
    slip = lonform("property", "get", "vav-3.nciDelai", "--simulate", expect=1)
    assert "Did you mean 'nciDelay'" in slip.err


def test_property_get_reads_one_field(lonform, tower):
    def get(name, **how):
        return lonform("property", "get", f"vav-3.{name}", "--simulate", "--format", "json", **how)

    (row,) = get("nciSetpoints.occupied_cool").json["properties"]
    assert (row["property"], row["value"]) == ("vav-3.nciSetpoints.occupied_cool", "23.33")
    assert row["text"] == f"23.33 {row['unit']}"
    assert "Did you mean 'occupied_cool'" in get("nciSetpoints.ocupied_cool", expect=1).err
    assert "has no fields" in get("nciDelay.minute", expect=1).err


@pytest.mark.parametrize(
    ("address", "value", "cause"),
    [
        ("vav-1.nciMinFlow", "5 min", "cannot set vav-1.nciMinFlow"),
        ("vav-1.nciSetpoints.cool", "5", "no field 'cool'"),
        ("vav-9.nciMinFlow", "5", "no simulated device"),
        ("lon.node.vav-1", "5", "only a LON node's property"),
    ],
)
def test_tamper_refuses_what_no_device_could_hold(lonform, tower, address, value, cause):
    assert cause in lonform("sim", "tamper", address, value, expect=1).err


def test_behind_a_router_and_with_a_key(lonform):
    def declare(lon):
        Path("site.yaml").write_text(to_yaml({"lonform": 1, "site": "s", "lon": lon}), "utf-8")

    Path("old.key").write_text(OLD_KEY)
    lon = keyed()
    lon["nodes"]["c"] = lon["nodes"]["b"] | {"neuron_id": "050000000077", "address": "12/5"}
    lon["bindings"]["z"] = {"from": "c.nvoA", "to": "b.nviA"}
    declare(lon)
    lonform("apply", "--simulate", "--yes")
    declare(keyed())
    result = lonform("pull", "--simulate", "--yes", "--format", "json", "--log", "pull.log")
    added = result.json["edits"][0]["value"]
    assert (added["channel"], added["address"], added["authenticate"]) == ("east", "12/5", True)
    everything = (
        result.out + result.err + Path("site.yaml").read_text() + Path("pull.log").read_text()
    )
    assert OLD_KEY not in everything.upper()
    assert_no_plan(lonform)


def test_other_systems_are_said_not_to_be_pulled(lonform, applied):
    lonform("sim", "tamper", "linet.group.hall.lobby")
    shown = lonform("pull", "--simulate", "--yes", "--target", "linet", expect=2).out
    assert "linet: only the lon section is pulled" in shown
    assert "linet.group.hall.lobby" in shown


def test_a_workbook_s_cell_is_left_to_the_user(lonform, pull):
    from openpyxl import Workbook

    book = Workbook()
    for row in csv.reader(FLOOR.splitlines()):
        book.active.append([cell or None for cell in row])
    book.save("floor.xlsx")
    edit("site.yaml", "floor.csv", "floor.xlsx")
    tamper(lonform, "vav-1.nciSetpoints.occupied_cool 73 F", "vav-1.nciMinFlow 200 cfm")
    shown = pull("--yes", expect=2).out
    assert "workbook. Enter 73 F by hand" in shown
    assert "nciMinFlow: 200 cfm" in contents()["site.yaml"]


def test_properties_in_files_arrays_and_values_out_of_range(lonform):
    Path("vav.xif").write_text(as_xif(controller(TRANSFER, more=[SWITCH])))
    Path("site.yaml").write_text("""\
lonform: 1
site: s
lon:
  domains: {main: {id: "2A"}}
  types:
    vav: {xif: vav.xif, properties: {SCPTminFlow: [1, 2, 3], SCPTlocation: hall, nciNetConfig: 1}}
  nodes:
    a:
      type: vav
      neuron_id: "050000000001"
      address: 1/1
      properties: {UCPT#4: "010203", nciMinSendTime: 2 min, SCPTsetPnts: {occupied_cool: 23}}
""")
    lonform("apply", "--simulate", "--yes")
    settings = ("SCPTminFlow[1] 7", "SCPTlocation 1.50", "UCPT#4 000009", "nciMinSendTime 90 s")
    tamper(lonform, *(f"a.{each}" for each in settings), "a.SCPTsetPnts.hex 8000" + "00" * 10)
    tamper(lonform, "a.nciNetConfig CFG_LOCAL")
    result = lonform("pull", "--simulate", "--yes", "--format", "json", expect=2).json
    [self_installation], edits = result["remaining"], result["edits"]
    assert list(self_installation["after"]) == ["nciNetConfig"]
    assert {edit["keys"][4]: edit["value"] for edit in edits} == {
        "SCPTminFlow[1]": 7,
        "SCPTlocation": "1.50",
        "UCPT#4": "000009",
        "nciMinSendTime": "1.5 min",
        "SCPTsetPnts": {"hex": "8000" + "00" * 10},
    }
    rows = lonform("property", "get", "a.SCPTminFlow", "--simulate", "--format", "json").json
    assert [row["value"] for row in rows["properties"]] == ["1", "7", "3"]
    in_a_file = lonform("property", "get", "a.SCPTsetPnts.occupied_heat", "--simulate").out
    assert "SCPTsetPnts.occupied_heat" in in_a_file
