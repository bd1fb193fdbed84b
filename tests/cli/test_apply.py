import json
import os
import socket
import stat
from pathlib import Path

import pytest

from lonform.api import applying
from lonform.cli import console
from lonform.lon.session import LonSession
from lonform.lon.wire.structures import LOCATION_OFFSET
from tests.cli.support import SIMULATED, add_to_site, addresses, drop_lamp_2, memory, steps_begun
from tests.processes import edit

APPLY = ("apply", "--simulate", "--yes")


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setattr(console, "has_terminal", lambda: True)


def test_plan_apply_tamper_and_repair(lonform, office):
    planned = lonform("plan", "--simulate", "--detailed-exitcode", expect=2).out
    assert "Plan: 20 to add, 3 to change, 0 to remove. 8 nodes go offline" in planned
    lonform("drift", "--simulate", expect=2)
    assert "all read back" in lonform(*APPLY).out
    assert lonform("plan", "--simulate", "--detailed-exitcode").out.startswith("No changes in 24")
    for address in ("lon.node.lamp-1", "linet.group.hall.lobby", "netlinx.master.lobby"):
        lonform("sim", "tamper", address)
        (change,) = lonform("drift", "--simulate", "--format", "json", expect=2).json["changes"]
        assert change["address"].split(".")[0] == address.split(".")[0]
        assert change["before"] != change["after"]
        lonform(*APPLY, "--allow-destroy")
        lonform("drift", "--simulate")
    lonform("sim", "reset")
    assert lonform("plan", "--simulate").out == planned


def test_simulating_opens_no_socket(lonform, office, monkeypatch):
    for name in ("socket", "socketpair"):
        monkeypatch.setattr(socket, name, lambda *_, **__: pytest.fail("a socket was opened"))
    assert "Applied" in lonform(*APPLY).out


def test_an_apply_leaves_a_backup_a_journal_and_nothing_for_git(lonform, office):
    result = lonform(*APPLY, "--format", "json").json
    assert result["ok"]
    assert sorted(result["done"]) == sorted(step["id"] for step in result["steps"])
    backup = json.loads(Path(result["backup"]).read_text())
    assert backup["lon"]["nodes"]["lamp-1"]["state"] == "unconfigured"
    assert steps_begun() == len(result["steps"])
    assert Path(".lonform/.gitignore").read_text() == "*\n"
    if os.name == "posix":
        assert stat.S_IMODE((SIMULATED / "devices.json").stat().st_mode) == 0o600


def test_reading_and_an_empty_apply_change_nothing(lonform, applied):
    before, begun = memory(), steps_begun()
    for command in ("plan", "drift", "snapshot", "status"):
        lonform(command, "--simulate")
    assert memory() == before
    assert "Backup" not in lonform(*APPLY).out
    assert steps_begun() == begun


def test_without_a_terminal_it_shows_the_plan_and_refuses(lonform, office):
    ran = lonform("apply", "--simulate", expect=1, typed="yes\n")
    assert "Plan: 20 to add" in ran.out
    assert "Pass --yes" in ran.err
    assert steps_begun() == 0


@pytest.mark.parametrize("typed", ["no\n", "y\n", "\n", ""])
def test_only_the_word_yes_confirms(lonform, office, terminal, typed):
    lonform("apply", "--simulate", expect=1, typed=typed)
    assert steps_begun() == 0


def test_destroying_needs_a_flag_when_unattended_and_not_when_typed(lonform, applied, terminal):
    drop_lamp_2()
    begun = steps_begun()
    ran = lonform(*APPLY, expect=1)
    assert "- lon.node.lamp-2" in ran.out
    assert "--allow-destroy" in ran.err
    assert steps_begun() == begun
    assert (
        "removes or replaces: lon.node.lamp-2" in lonform("apply", "--simulate", typed="yes\n").err
    )
    lonform("drift", "--simulate")


def test_after_a_long_wait_for_the_answer_the_site_is_read_again(
    lonform, applied, terminal, monkeypatch, behind_the_scenes
):
    edit("lon.yaml", "ROOF", "PLANT")
    networks = []
    behind_the_scenes(networks.append)

    def answer_late(_question):
        networks[-1].nodes["ahu-1"].image.configuration[LOCATION_OFFSET] = ord("A")
        return "yes"

    monkeypatch.setattr(console, "ask", answer_late)
    monkeypatch.setattr(applying, "_FRESH_SECONDS", -1)
    begun = steps_begun()
    assert "lon.node.ahu-1 has changed" in lonform("apply", "--simulate", expect=1).err
    assert steps_begun() == begun


@pytest.mark.parametrize(
    ("file", "line", "address"),
    [
        ("lon.yaml", "location: ROOF", "lon.node.ahu-1"),
        ("linet.yaml", "frame_length: 200", "linet.controller.hall"),
        ("netlinx.yaml", "devices: 4", "netlinx.master.lobby"),
    ],
)
def test_a_protected_device_needs_its_own_override(lonform, office, file, line, address):
    edit(file, line, line + (", " if file == "lon.yaml" else "\n      ") + "protect: true")
    assert f"'protect: true': {address}" in lonform("plan", "--simulate").out
    assert address in lonform(*APPLY, "--allow-destroy", expect=1).err
    assert steps_begun() == 0
    lonform(*APPLY, "--allow-protected")


def test_the_limit_on_devices_has_its_own_override(lonform, office):
    add_to_site("guards: {max_devices: 11}\n")
    ran = lonform(*APPLY, "--allow-destroy", "--allow-protected", expect=1)
    assert "It changes 12 devices, and the limit is 11" in ran.err
    assert steps_begun() == 0
    lonform(*APPLY, "--max-devices", 12)


def test_a_target_takes_its_dependencies_along_and_leaves_the_rest(lonform, office):
    result = lonform(*APPLY, "--target", "lon.binding.temperature-101", "--format", "json").json
    assert {step["device"] for step in result["steps"]} == {
        "lon.node.sensor-101",
        "lon.node.vav-101",
    }
    assert "lon.node.sensor-101" in [
        n["address"] for n in result["notes"] if "taken along" in n["reason"]
    ]
    lonform(*APPLY, "--exclude", "netlinx")
    left = addresses(lonform("plan", "--simulate", "--format", "json").json)
    assert {address.split(".")[0] for address in left} == {"netlinx"}


@pytest.mark.parametrize("option", ["--target", "--exclude"])
def test_a_pattern_that_matches_nothing_is_refused(lonform, office, option):
    ran = lonform(*APPLY, option, "lon.node.ahu1", expect=1)
    assert "matches nothing in this site. Did you mean 'lon.node.ahu-1'?" in ran.err
    assert steps_begun() == 0


def test_success_is_not_reported_when_the_second_read_disagrees(lonform, applied, monkeypatch):
    edit("lon.yaml", "ROOF", "PLANT")
    real_run = LonSession.run

    async def run(session, step):
        return None if step.action == "write_location" else await real_run(session, step)

    monkeypatch.setattr(LonSession, "run", run)
    ran = lonform(*APPLY, expect=1)
    assert "Still different:\n  lon.node.ahu-1" in ran.out
    assert "location: expected PLANT, actual ROOF" in ran.out
    assert "Applied" not in ran.out


def test_a_silent_device_is_unknown_and_the_rest_goes_on(lonform, office):
    snapshot = lonform("snapshot", "--simulate").json
    del snapshot["lon"]["nodes"]["sensor-102"]
    snapshot["lon"]["unreadable"] = {"sensor-102": "no answer"}
    Path("site.json").write_text(json.dumps(snapshot))
    result = lonform(*APPLY, "--from", "site.json", "--format", "json", expect=1).json
    assert "lon.node.sensor-102" in addresses(result, "unknown")
    assert "lon.node.sensor-102" not in addresses(result)
    assert (result["failed"], result["not_done"], result["remaining"]) == ([], [], [])
    assert "lon.binding.temperature-101" in addresses(result)
    for command in ("plan", "drift", "status", "snapshot"):
        lonform(command, "--simulate", expect=1)
