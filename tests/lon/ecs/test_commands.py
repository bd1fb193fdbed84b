"""The command line, with a locked gateway behind a router and a key."""

from pathlib import Path

from lonform.manifest.writer import to_yaml
from tests.lon.building import join_channels
from tests.lon.ecs.gateways import ROOMS, in_the_soak, site
from tests.lon.stacks.sites import KEY, unicast

pytestmark = in_the_soak


def test_a_locked_gateway_is_bound_by_a_saved_plan_and_unlocked(lonform, monkeypatch):
    def declare(bindings, **keys):
        lon = site(bindings, keyed=monkeypatch, channel="far", address="11/1", **keys)
        lon["types"]["gateway"] |= {"simulate_as": "stack-ex-locked", "dynamic_nvs": 2}
        lon["nodes"]["gw"]["dynamic_nvs"] = [
            {"name": "nviRoom", "direction": "input", "type": "SNVT_switch"}
        ]
        for room in "ab":
            lon["nodes"][room]["channel"] = "main"
        join_channels(lon, [("main", "far")])
        Path("site.yaml").write_text(to_yaml({"lonform": 1, "lon": lon}))

    def run(*words, expect=0):
        return lonform(*words, "--simulate", expect=expect)

    def command_set():
        rows = run("status", "--format", "json").json["devices"]
        return next(row.get("command_set") for row in rows if row["address"] == "lon.node.gw")

    bindings = ROOMS | {"room": "a.nvoC > gw.nviRoom"}
    declare(bindings)
    run("apply", "--yes", "--log", "run.log")
    assert command_set() == "extended"
    log = Path("run.log").read_text()
    assert "Enumerate Resource" in log and KEY not in log.replace(" ", "").upper()
    run("nv", "set", "gw.nviRoom", "value=50,state=1")

    bindings |= {"out": unicast("gw.nvoB > a.nviA b.nviA")}
    declare(bindings)
    run("plan", "--target", "lon.binding.out", "--out", "saved.json")
    run("apply", "--plan", "saved.json", "--yes")

    declare(bindings, command_set="classic")
    assert "--allow-destroy" in run("apply", "--yes", expect=1).err
    assert command_set() == "extended"
    run("apply", "--yes", "--allow-destroy")
    run("drift")
    assert command_set() is None


def test_a_program_is_upgraded_on_a_locked_controller(lonform):
    def run(*words):
        return lonform(*words, "--simulate")

    lonform("init", "--example", "programmable")
    path = Path("site.yaml")
    text = path.read_text().replace(
        "controller.xif", "controller.xif, simulate_as: stack-ex-locked"
    )
    for revision in ("1.4.27", "1.5.3"):
        path.write_text(text.replace("1.4.27", revision))
        run("apply", "--yes", "--allow-destroy")
    run("drift")
    status = run("status", "--format", "json").out
    assert "locked by ECS" in status and "1.5.3" in status
