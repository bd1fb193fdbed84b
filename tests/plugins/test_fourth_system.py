"""A system that lonform does not know, brought by an entry point, goes through every command."""

import asyncio
import json
import re
from pathlib import Path

import jsonschema
import pytest

import lonform as api
from lonform.api.simulator import Simulator
from tests.cli.support import add_to_site, addresses
from tests.processes import ROOT, edit, with_free_ports

DOOR, FAN = "relays.board.door", "relays.board.fan"
LINET = "linet: {controllers: {hall: {serial: {port: COM3}, groups: {a: {id: 1, type: toggle}}}}}\n"


@pytest.fixture(autouse=True)
def installed(install, barn):
    install()


def drifted(lonform, *words, expect=2):
    return addresses(lonform("drift", "--simulate", "--format", "json", *words, expect=expect).json)


def test_it_uses_only_what_is_public():
    code = (ROOT / "tests/plugins/package/lonform_relays.py").read_text("utf-8")
    imports = re.findall(r"(?m)^ *(?:from|import) lonform.*", code)
    assert imports == ["import lonform", "from lonform import plugin"]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("delay: 5", "delay: soon", "site.yaml:6:28: error: relays.boards.door.delay: expected a"),
        ("follows: door", "follows: gate", "site.yaml:7:29: error: no board is 'gate'"),
        ("relays:", "relais:", "unknown key 'relais'. Did you mean 'relays'?"),
    ],
)
def test_validate(lonform, old, new, said):
    assert "is valid" in lonform("validate").out
    edit("site.yaml", old, new)
    assert said in lonform("validate", expect=1).err


def test_plan_apply_drift_and_status(lonform):
    plan = lonform("plan", "--simulate", "--out", "plan.json", "--format", "json").json
    assert {change["address"]: change["after"] for change in plan["changes"]} == {
        DOOR: {"delay": 5, "follows": None},
        FAN: {"delay": 0, "follows": 1},
    }
    assert drifted(lonform, "--target", FAN) == [FAN]
    lonform("apply", "--simulate", "--plan", "plan.json")
    assert drifted(lonform, expect=0) == []
    lonform("sim", "tamper", FAN)
    assert "delay: expected 0, actual 1" in lonform("drift", "--simulate", expect=2).out
    rows = lonform("status", "--simulate").out.splitlines()[1:]
    assert [row.split() for row in rows] == [[DOOR, "ready"], [FAN, "ready"]]


def test_the_guards_hold_for_it(lonform):
    lonform("apply", "--simulate", "--yes")
    edit("site.yaml", "follows: door", "protect: true")
    refusal = lonform("apply", "--simulate", "--yes", expect=1).err
    assert "--allow-destroy" in refusal
    assert "--allow-protected" in refusal
    assert drifted(lonform) == [FAN]


def test_snapshot_and_restore_beside_a_built_in_system(lonform):
    add_to_site(LINET)
    before = drifted(lonform)
    backup = lonform("apply", "--simulate", "--yes", "--format", "json").json["backup"]
    lonform("snapshot", "--simulate", "--out", "good.json")
    assert json.loads(Path("good.json").read_text())["relays"]["settings"]["2"]["follows"] == 1
    lonform("restore", backup, "--simulate", "--yes", "--allow-destroy")
    assert drifted(lonform) == before == ["linet.group.hall.a", DOOR, FAN]
    lonform("drift", "--from", "good.json")
    assert drifted(lonform, "--from", "good.json", expect=0) == []
    lonform("restore", "good.json", "--simulate", "--yes")
    assert drifted(lonform, expect=0) == []


@pytest.mark.parametrize("section", [5, {"settings": 5}])
def test_a_damaged_section_of_a_snapshot_is_refused(lonform, section):
    snapshot = lonform("snapshot", "--simulate").json
    Path("bad.json").write_text(json.dumps(snapshot | {"relays": section}))
    assert "damaged" in lonform("restore", "bad.json", "--simulate", "--yes", expect=1).err


def test_a_restore_says_that_it_leaves_out_a_section_which_the_manifest_lacks(lonform):
    add_to_site(LINET)
    lonform("snapshot", "--simulate", "--out", "both.json")
    Path("site.yaml").write_text(f"lonform: 1\nsite: barn\n{LINET}")
    ran = lonform("restore", "both.json", "--simulate", "--yes", "--format", "json", expect=1)
    assert addresses(ran.json, "unknown") == ["relays"]


def test_the_report_and_the_graph_need_no_code_of_its_own(lonform):
    lonform("apply", "--simulate", "--yes")
    lonform("sim", "tamper", DOOR)
    lonform("report", "--simulate", "--out", "report.html")
    page = Path("report.html").read_text("utf-8")
    assert "<th>Name</th><th>Unit</th><th>Delay</th>" in page
    assert f'<tbody id="{DOOR}" class="item drift">' in page
    assert f'<tbody id="{FAN}" class="item ">' in page
    assert f'<a href="#{DOOR}"><g class="box drift"' in page
    assert "socket://127.0.0.1:4001" in page
    graph = lonform("graph", "--format", "mermaid", "--diagram", "relays").out.splitlines()
    assert graph[3:6] == ['    n0["door"]', '    n1["fan"]', "    n0 --> n1"]


def test_import_gives_a_manifest_without_drift(lonform):
    lonform("apply", "--simulate", "--yes")
    edit("site.yaml", ", delay: 5", "")
    edit("site.yaml", ", follows: door", "")
    assert "Saved 2 relays boards" in lonform("import", "--simulate", "--out", "new.yaml").out
    assert drifted(lonform) == [DOOR, FAN]
    assert drifted(lonform, "new.yaml", expect=0) == []


def test_the_schemas_have_its_sections(lonform):
    manifest = jsonschema.Draft202012Validator(lonform("schema").json)
    assert manifest.is_valid({"relays": {"port": "COM3", "boards": {"a": {"unit": 1}}}})
    assert not manifest.is_valid({"relays": {"port": "COM3", "boards": {"a": {"unti": 1}}}})
    snapshots = jsonschema.Draft202012Validator(lonform("schema", "snapshot").json)
    snapshot = lonform("snapshot", "--simulate").json
    assert snapshots.is_valid(snapshot)
    assert not snapshots.is_valid(snapshot | {"relays": {"settings": 5}})


def test_it_has_a_command(lonform):
    assert lonform("relays").out == "1 door\n2 fan\n"
    assert re.search(r"relays +List the relay boards", lonform("--help").out)
    assert "Did you mean 'relays'?" in lonform("relais", expect=1).err


async def test_the_python_api_reaches_it_through_a_port_server(tmp_path):
    with_free_ports(tmp_path)
    site = api.load()
    unread = (await asyncio.to_thread(api.plan, site)).unknown
    assert [remark.address for remark in unread if "cannot connect" in remark.reason] == [DOOR, FAN]
    simulation = Simulator(site).simulations["relays"]
    async with simulation.serve():
        outcome = await asyncio.to_thread(api.apply, site)
    assert outcome.ok
    assert simulation.dump()["settings"]["1"]["delay"] == 5
