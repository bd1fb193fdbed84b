"""What becomes of kept connections when a node moves across a router."""

import shutil
from pathlib import Path

import pytest

from tests.safety.manifests import NEURON_IDS, lit, manifest, routed

LIGHTS = "switch1 > lamp1"


def all_near(nodes, **keys):
    site = routed(manifest(nodes, **keys))
    for node in site["lon"]["nodes"].values():
        node |= {"channel": "c1", "address": f"1/{node['address'][2:]}"}
    return site


@pytest.mark.parametrize(
    ("old", "nv", "new", "is_remembered"),
    [("switch1", "nvoSwitch", "switch2", False), ("lamp1", "nviLamp", "lamp2", True)],
)
def test_the_router_opens_for_a_kept_group(site, old, nv, new, is_remembered):
    theirs = all_near("switch1 lamp1", lights=LIGHTS)
    theirs["lon"]["bindings"]["lights"]["addressing"] = "group"
    site.build(theirs)
    if not is_remembered:
        shutil.rmtree(next(Path(".lonform").rglob("backups")))
    ours = all_near(old, **{old: {"keep": [nv], "location": "HALL"}})
    site.apply(ours)  # its backup tells which device had the role
    ours["lon"]["nodes"][old] |= {"channel": "c2", "address": "2/9", "neuron_id": NEURON_IDS[new]}
    site.apply(ours, "--allow-destroy")
    assert site.deliveries == lit(LIGHTS.replace(old, new))
    site.drift(ours)


def test_a_kept_connection_that_a_router_lets_through_again_is_named(site, lonform):
    site.build(all_near("switch1 lamp1", lights=LIGHTS))
    keeps = {"switch1": {"keep": ["nvoSwitch"]}, "lamp1": {"keep": ["nviLamp"]}}
    moved = all_near("switch1 lamp1", **keeps)
    moved["lon"]["nodes"]["lamp1"]["location"] = "HALL"
    site.apply(moved)  # its backup has the connection
    moved["lon"]["nodes"]["switch1"] |= {"channel": "c2", "address": "2/1"}
    site.declare(moved)
    lonform("sim", "plug", "switch1", "--channel", "c2", "site.yaml")
    site.sim("unplug", "lamp1")
    notes = [
        note["reason"] for note in site.apply(moved, "--allow-destroy", expect=1).json["notes"]
    ]
    assert "a kept connection begins to work: switch1.nvoSwitch → lamp1.nviLamp" in notes


@pytest.mark.parametrize("channel", ["c1", "c2"])
def test_a_kept_unicast_to_an_undeclared_subnet_is_forwarded_only_towards_it(site, channel):
    theirs = all_near("switch1 lamp1", lights=LIGHTS)
    theirs["lon"]["nodes"]["lamp1"] |= {"channel": channel, "address": "7/3"}
    site.build(theirs)
    ours = all_near("switch1", switch1={"keep": ["nvoSwitch"], "location": "HALL"})
    site.apply(ours)
    site.before_next_command(lambda: site.device("r1/c2").forward(7, groups=False, on=False))
    new = {"channel": "c2", "address": "2/9", "neuron_id": NEURON_IDS["switch2"]}
    ours["lon"]["nodes"]["switch1"] |= new
    site.apply(ours, "--allow-destroy")
    assert site.deliveries == lit("switch2 > lamp1")
    assert site.device("r1/c2").forwards(7, groups=False) == (channel == "c1")
    site.drift(ours)
