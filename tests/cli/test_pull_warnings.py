from pathlib import Path

from lonform.manifest.writer import to_yaml
from tests.cli.pulling import SITE, tamper, write_site
from tests.faults.routed_site import OLD_KEY
from tests.lon.features.devices import TRANSFER, as_xif, controller
from tests.processes import edit


def test_authentication_that_is_off_is_pulled_with_a_warning_and_only_if_selected(lonform):
    write_site()
    Path("main.key").write_text(OLD_KEY)
    edit("site.yaml", '{id: "2A"}', '{id: "2A", key: {file: main.key}}')
    lonform("apply", "--simulate", "--yes")
    for line in ("location: LOBBY", "from: lobby.nvoTemp"):
        edit("site.yaml", line, f"{line}\n      authenticate: true")
    command = ("pull", "--simulate", "--dry-run", "--format", "json")
    assert not lonform(*command, "--target", "lon.node.lobby.properties", expect=2).json["edits"]
    warnings = lonform(*command, expect=2).json["warnings"]
    assert [(each["address"], "anyone can" in each["reason"]) for each in warnings] == [
        ("lon.binding.supply", True),
        ("lon.binding.supply", True),
        ("lon.node.lobby", True),
    ]


def test_a_factory_value_is_pulled_with_a_warning(lonform):
    Path("vav.xif").write_text(as_xif(controller(TRANSFER)))
    node = {"type": "vav", "neuron_id": "050000000001", "address": "1/1"}
    lon = {"domains": {"main": {"id": "2A"}}, "types": {"vav": {"xif": "vav.xif"}}}
    Path("site.yaml").write_text(to_yaml({"lonform": 1, "lon": lon | {"nodes": {"a": node}}}))
    lonform("apply", "--simulate", "--yes")
    tamper(lonform, "a.SCPTlocation roof")
    node["properties"] = {"SCPTsetPnts": {"occupied_cool": 29.5}, "SCPTlocation": "hall"}
    Path("site.yaml").write_text(to_yaml({"lonform": 1, "lon": lon | {"nodes": {"a": node}}}))
    result = lonform("pull", "--simulate", "--yes", "--format", "json").json
    [warning] = result["warnings"]
    assert "factory's value: " in warning["reason"]
    assert ("SCPTsetPnts" in warning["reason"], "location" in warning["reason"]) == (True, False)


def test_a_broken_binding_that_is_left_to_the_user_has_its_warning_too(lonform, apply_example):
    write_site()
    apply_example("tower")
    bindings = SITE[SITE.index("  bindings:") :]
    edit("site.yaml", bindings, "include: more.yaml.j2\n")
    Path("more.yaml.j2").write_text(f"lon:\n{bindings}")
    lonform("sim", "tamper", "lon.binding.supply")
    result = lonform("pull", "--simulate", "--yes", "--format", "json", expect=2).json
    [warning] = result["warnings"]
    assert ("no longer connected" in warning["reason"], result["written"]) == (True, False)
