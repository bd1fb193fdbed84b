"""What runs is what was shown, and a target is judged and reached through every router."""

import json
from pathlib import Path

import pytest

from tests.safety.devices import domain_ids
from tests.safety.manifests import lit, manifest, routed

LIGHTS = "switch1 > lamp1"


def test_a_saved_plan_from_which_a_removal_was_deleted_is_refused(site):
    site.build(manifest("switch1 lamp1 lamp2", LIGHTS))
    site.declare(manifest("switch1 lamp1 lamp2", lamp2={"location": "HALL"}))
    site.run("plan", "--out", "plan.json")
    plan = json.loads(Path("plan.json").read_bytes())
    [harmless] = [change for change in plan["changes"] if not change["destructive"]]
    Path("edited.json").write_text(json.dumps(plan | {"changes": [harmless]}))
    site.run("apply", "--plan", "edited.json", expect=1)
    assert site.written == set()
    assert site.deliveries == lit(LIGHTS)
    site.run("apply", "--plan", "plan.json")
    assert site.deliveries == set()


def test_a_target_behind_two_new_routers_is_commissioned_in_one_apply(site):
    declared = routed(manifest("lamp1"), routers=2)
    site.apply(declared, "--target", "lon.node.lamp1")
    online = {name for name, device in site.network.nodes.items() if device.online}
    assert online == {"r1/c1", "r1/c2", "r2/c2", "r2/c3", "lamp1"}
    site.drift(declared)


@pytest.mark.parametrize("flags", [(), ("--target", "lon.binding.lights")], ids=["all", "target"])
def test_a_binding_that_a_router_blocks_has_drifted(site, flags):
    declared = routed(manifest("switch1 lamp1", LIGHTS))
    site.build(declared)
    site.sim("tamper", "lon.router.r1")
    assert site.deliveries == set()
    audit = site.drift(declared, *flags, expect=2)
    assert "lon.binding.lights" in [change["address"] for change in audit["changes"]]
    site.apply(declared, *flags)
    assert site.deliveries == lit(LIGHTS)
    assert site.written <= {"r1/c1", "r1/c2"}
    site.drift(declared)


def test_a_protected_lamp_loses_no_switch_without_the_override_though_it_is_not_written(site):
    def fed_by(*switches):
        declared = manifest("switch1 switch2 lamp1", "switch1 > lamp1", lamp1={"protect": True})
        declared["lon"]["bindings"]["lights"]["from"] = [f"{name}.nvoSwitch" for name in switches]
        return declared

    site.build(fed_by("switch1", "switch2"))
    assert "--allow-protected" in site.apply(fed_by("switch1"), "--allow-destroy", expect=1).err
    assert site.written == set()
    site.build(fed_by("switch1"))
    assert site.written == {"switch2"}


def test_a_protected_node_that_only_a_later_round_can_read_refuses_the_first(site):
    def lamp(domain):
        return routed(manifest("lamp1", domain={"id": domain}, lamp1={"protect": True}))

    site.build(lamp("2A"))
    site.before_next_command(lambda: setattr(site.device("r1/c1"), "soft_offline", True))
    assert "--allow-protected" in site.apply(lamp("2B"), "--allow-destroy", expect=1).err
    assert domain_ids(site.device("r1/c1")) == {"2A"}
