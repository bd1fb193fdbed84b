"""Revision 1.0 of a program sends a valve position. 2.0 sends a temperature on the same output."""

from pathlib import Path

import pytest

from tests.lon.features.programmable import program, xif
from tests.safety.manifests import manifest

REVISIONS = {
    "1.0": ("SNVT_lev_percent", "valve.nviPosition"),
    "2.0": ("SNVT_temp_p", "display.nviTemp"),
}


def plant(revision):
    snvt, target = REVISIONS[revision]
    declared = manifest("plc valve display")
    declared["lon"]["bindings"]["out"] = {"from": "plc.nvoOut1", "to": target}
    declared["lon"]["programs"] = {
        "ahu": {"node": "plc", "file": f"{revision}.prg", "revision": revision}
        | {"nvs": {"nvoOut1": snvt}}
    }
    return declared


def running(site):
    """The revision that runs, with each delivery of its output to a node that is online."""
    block = site.device("plc").application.programs.blocks[1]
    if block.state.name != "RUNNING":
        return set()
    online = tuple(f"plc.nvoOut1 > {name}." for name, n in site.network.nodes.items() if n.online)
    return {(block.program.revision, each) for each in site.deliveries if each.startswith(online)}


def as_declared(revision):
    return {(revision, f"plc.nvoOut1 > {REVISIONS[revision][1]}")}


def upgrade(site, *flags, expect=0):
    """Applies revision 2.0, and sees at every frame that no revision has the other's peer."""
    seen = set()
    site.before_next_command(
        lambda: site.network.on_frame.append(lambda *_: seen.update(running(site)))
    )
    result = site.apply(plant("2.0"), "--allow-destroy", *flags, expect=expect).json
    assert seen - as_declared("1.0") - as_declared("2.0") == set()
    return result


@pytest.fixture(autouse=True)
def first_revision(site):
    Path("plc.xif").write_text(xif(slots=1))
    for revision in REVISIONS:
        Path(f"{revision}.prg").write_bytes(program(revision))
    site.build(plant("1.0"))
    assert running(site) == as_declared("1.0")


def test_neither_revision_ever_runs_with_the_peer_of_the_other(site):
    upgrade(site)
    assert running(site) == as_declared("2.0")


def test_the_program_waits_while_its_new_peer_is_unplugged(site):
    site.sim("unplug", "display")
    result = upgrade(site, expect=1)
    assert running(site) == as_declared("1.0")
    assert "lon.program.ahu" in [each["address"] for each in result["unknown"] + result["notes"]]
    site.sim("plug", "display")
    upgrade(site)
    assert running(site) == as_declared("2.0")


def test_a_targeted_program_takes_the_binding_of_its_retyped_output_along(site):
    result = upgrade(site, "--target", "lon.program.ahu")
    assert running(site) == as_declared("2.0")
    assert "lon.binding.out" in [change["address"] for change in result["changes"]]
    site.drift(plant("2.0"))


def test_a_load_that_fails_leaves_the_old_revision_with_its_old_peer(site):
    Path("2.0.prg").write_bytes(program("2.0", "error: 32"))
    result = upgrade(site, expect=1)
    assert running(site) == as_declared("1.0")
    assert "display" not in site.written
    assert "its old bindings are back" in str(result["failed"])
