"""A likely slip on the command line gets the way to do what was meant."""

from pathlib import Path


def test_a_result_in_place_of_the_manifest_names_its_flag(lonform):
    lonform("init")
    lonform("plan", "--simulate", "--out", "plan.json")
    lonform("snapshot", "--simulate", "--out", "now.json")
    slip = lonform("apply", "plan.json", "--simulate", expect=1).err
    assert "`lonform apply --plan plan.json`" in slip
    assert "unknown key" not in slip
    assert "--from now.json" in lonform("plan", "now.json", expect=1).err


def test_a_snapshot_of_a_manifest_without_devices_points_to_import(lonform):
    Path("site.yaml").write_text("lonform: 1\nlon: {domains: {main: {id: 2A}}}\n")
    assert "`lonform import`" in lonform("snapshot", "--simulate", "--out", "now.json").err
