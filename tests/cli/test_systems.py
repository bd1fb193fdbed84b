"""The commands under `linet`, `netlinx` and `program`."""

from pathlib import Path

import pytest

from tests.cli.support import memory
from tests.processes import edit


def test_a_net_file_goes_to_a_manifest_and_back(lonform, office):
    lonform("linet", "export", "--out", "Main Hall.net")
    lonform("linet", "import", "Main Hall.net", "--serial", "COM3", "--out", "hall.yaml")
    assert "main-hall:" in Path("hall.yaml").read_text()
    assert lonform("linet", "export", "hall.yaml").out == Path("Main Hall.net").read_text()
    again = lonform("linet", "import", "Main Hall.net", "--out", "hall.yaml", expect=1)
    assert "--overwrite" in again.err


def test_a_net_file_that_breaks_a_rule_is_kept_whole(lonform):
    text = "v 2\nm 9\ng 1 1\ng 2 1\nn 4 1\nn 4 2\ne\n"
    Path("a.net").write_text(text)
    ran = lonform("linet", "import", "a.net", "--serial", "COM3", "--out", "site.yaml")
    assert "a.net:6: warning" in ran.err
    assert lonform("linet", "export").out == text


@pytest.mark.parametrize("option", [("--udp", "nowhere"), ("--controller", "a.b")])
def test_a_wrong_link_is_refused_by_its_option(lonform, option):
    assert option[0] in lonform("linet", "import", "a.net", *option, expect=1).err


@pytest.mark.parametrize("via", ["serial", "udp"])
def test_a_live_value_is_set_and_is_no_drift(lonform, applied, via):
    lonform("linet", "set", "hall.all", "on", "--via", via, "--simulate")
    ran = lonform("linet", "get", "all", "--via", via, "--simulate", "--format", "json")
    assert [row["value"] for row in ran.json["groups"]] == [1]
    assert "floor-heat" in lonform("linet", "get", "--simulate").out
    lonform("drift", "--simulate")


def test_a_wrong_linet_set_says_why(lonform, applied):
    assert "none of on, off" in lonform("linet", "set", "all", "half", "--simulate", expect=1).err
    assert "'lobby'" in lonform("linet", "set", "loby", "up", "--simulate", expect=1).err


def test_routes_and_includes_need_no_network(lonform, office):
    assert "Direct Connect Only Mode" in lonform("netlinx", "routes", "--master", "lobby").out
    assert len(lonform("netlinx", "routes", "--format", "json").json["masters"]) == 3
    lonform("netlinx", "export", "--out", "includes")
    assert b"'192.0.2.13'" in Path("includes/boardroom.axi").read_bytes()


def test_a_capture_changes_nothing(lonform, applied):
    before = memory()
    assert ">show route" in lonform("netlinx", "capture", "--master", "lobby", "--simulate").out
    assert memory() == before


def test_a_capture_of_a_master_that_is_down_says_so(lonform, office):
    ran = lonform("netlinx", "capture", "--master", "lobby", expect=1)
    assert "### ended" in ran.out


def test_an_operators_halt_is_drift_until_the_program_runs_again(lonform, programmable):
    assert "is halted" in lonform("program", "halt", "ahu-logic", "--simulate").out
    assert "expected running, actual halted" in lonform("drift", "--simulate", expect=2).out
    lonform("program", "step", "ahu-logic", "--simulate")
    lonform("program", "run", "ahu-logic", "--simulate")
    lonform("drift", "--simulate")


def test_a_halting_error_needs_a_restart(lonform, programmable):
    lonform("sim", "tamper", "lon.program.ahu-logic")
    assert "PSE_WATCHDOG_HALT (halts the program)" in lonform("status", "--simulate").out
    assert "Restart it" in lonform("program", "run", "ahu-logic", "--simulate", expect=1).err
    lonform("drift", "--simulate", expect=2)
    lonform("program", "restart", "ahu-logic", "--simulate")
    lonform("drift", "--simulate")


def test_a_program_can_be_targeted_and_excluded(lonform, programmable):
    edit("site.yaml", "1.4.27", "1.5.3")
    edit("site.yaml", "location: AHU1", "location: AHU2")

    def changed(*words):
        plan = lonform("plan", "--simulate", "--format", "json", *words).json
        return [change["address"] for change in plan["changes"]]

    assert changed("--exclude", "lon.program.*") == ["lon.node.plc-1"]
    assert "lon.program.ahu-logic" in changed("--target", "lon.program.ahu-logic")
    assert "lon.program.ahu-logic" not in changed("--target", "lon.node.supply-sensor")
    lonform("apply", "--simulate", "--yes", "--allow-destroy")
    assert "lon.program.ahu-logic" in lonform("drift", "--simulate", "--format", "junit").out
