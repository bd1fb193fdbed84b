import json
from pathlib import Path

import pytest

from lonform.engine.workspace import Workspace
from lonform.lon.state.image import image_of
from lonform.lon.state.snapshot import load_network
from tests.cli.support import add_to_site, addresses, drop_lamp_2
from tests.processes import edit

CONSENT = ("--simulate", "--yes", "--allow-destroy")


def meaning(snapshot):
    nodes = load_network(snapshot["lon"]).nodes
    return {
        "lon": {name: image_of(node) for name, node in nodes.items()},
        "linet": snapshot["linet"]["controllers"]["hall"]["net_file"],
        "netlinx": {
            name: (
                master["system"],
                master["route_mode"],
                sorted(u["host"] for u in master["urls"]),
            )
            for name, master in snapshot["netlinx"]["masters"].items()
        },
    }


def change_all_three_systems():
    drop_lamp_2()
    edit("lon.yaml", "address: 1/20, location: ROOF", "address: 1/21, location: PLANT")
    edit("linet.yaml", "nodes: [2, 3]", "nodes: [2, 3, 9]")
    edit("netlinx.yaml", "{shape: cascade}", "{shape: star, hub: boardroom}")


@pytest.mark.parametrize("is_new", [True, False])
def test_restore_brings_back_what_was_there_before_the_apply(lonform, office, is_new):
    if not is_new:
        lonform("apply", *CONSENT)
        change_all_three_systems()
    first = meaning(lonform("snapshot", "--simulate").json)
    backup = lonform("apply", *CONSENT, "--format", "json").json["backup"]
    changed = meaning(lonform("snapshot", "--simulate").json)
    assert all(changed[system] != first[system] for system in first)
    assert "--allow-destroy" in lonform("restore", backup, "--simulate", "--yes", expect=1).err
    lonform("restore", "site.yaml", backup, *CONSENT)
    assert meaning(lonform("snapshot", "--simulate").json) == first
    assert "No changes" in lonform("restore", Path(backup).parent, *CONSENT).out


def test_a_simulated_backup_is_not_put_on_real_devices(lonform, applied):
    backup = Workspace(applied, "office", simulated=True).latest_backup("snapshot.json")
    assert "of simulated devices" in lonform("restore", backup, "--yes", expect=1).err


def test_a_snapshot_plans_offline_as_the_network_would(lonform, applied):
    lonform("snapshot", "--simulate", "--out", "site.json")
    change_all_three_systems()
    assert (
        lonform("plan", "--from", "site.json", "-v").out == lonform("plan", "--simulate", "-v").out
    )


def test_a_snapshot_is_rehearsed_on_a_simulated_copy(lonform, applied):
    lonform("snapshot", "--simulate", "--out", "site.json")
    lonform("sim", "reset")
    change_all_three_systems()
    expected = lonform("plan", "--from", "site.json", "--format", "json").json
    result = lonform("apply", *CONSENT, "--from", "site.json", "--format", "json").json
    assert (result["changes"], result["steps"]) == (expected["changes"], expected["steps"])
    lonform("drift", "--simulate")
    assert "add --simulate" in lonform("apply", "--from", "site.json", "--yes", expect=1).err


@pytest.mark.parametrize("system", ["lon", "linet", "netlinx"])
def test_a_system_that_the_snapshot_lacks_is_unknown(lonform, applied, system):
    snapshot = lonform("snapshot", "--simulate").json
    del snapshot[system]
    Path("site.json").write_text(json.dumps(snapshot))
    audit = lonform("drift", "--from", "site.json", "--format", "json", expect=1).json
    assert audit["changes"] == []
    assert {address.split(".")[0] for address in addresses(audit, "unknown")} == {system}


def test_drift_ignores_what_the_manifest_and_the_command_list_and_says_so(lonform, applied):
    edit("lon.yaml", "ROOF", "PLANT")
    lonform("sim", "tamper", "linet.group.hall.lobby")
    add_to_site("drift: {ignore: [linet.group.hall.lobby]}\n")
    lonform("drift", "--simulate", expect=2)
    out = lonform("drift", "--simulate", "--ignore", "lon.node.*.location").out
    assert "lon.node.ahu-1: ignored its location" in out
    assert "Differences were ignored in 2 resources" in out
    assert len(lonform("plan", "--simulate", "--format", "json").json["changes"]) == 2


def test_status_is_one_table_for_all_three_systems(lonform, applied):
    rows = lonform("status", "--simulate").out.splitlines()
    assert [row.split()[1] for row in rows] == ["STATE"] + ["online"] * 12
    (row,) = lonform("status", "--simulate", "--target", "*ahu*", "--format", "json").json[
        "devices"
    ]
    assert (row["reset_cause"], row["transmission_errors"]) == ("software", 0)
