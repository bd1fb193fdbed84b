"""A replacement gets what the old device held, even where the manifest does not declare it."""

from tests.safety.devices import setpoint
from tests.safety.manifests import NEURON_IDS, lit, manifest

SPARE = {"neuron_id": NEURON_IDS["spare"]}
OTHER_TOOL = manifest("switch1 lamp1", "switch1 > lamp1")


def lamp(**keys):
    """Another tool's switch feeds it."""
    return manifest("lamp1", lamp1={"keep": ["nviLamp"]} | keys)


def test_a_kept_binding_is_copied_from_the_old_device(site):
    site.build(OTHER_TOOL)
    site.apply(lamp(**SPARE), "--allow-destroy")
    assert site.deliveries == lit("switch1 > spare")
    assert site.written == {"lamp1", "spare"}
    site.drift(lamp(**SPARE))


def test_a_kept_binding_of_a_dead_device_is_taken_from_a_backup(site):
    site.build(OTHER_TOOL, lamp(location="HALL"))
    site.sim("unplug", "lamp1")
    site.apply(lamp(**SPARE))
    assert site.deliveries == lit("switch1 > spare")
    assert site.written == {"spare"}
    site.drift(lamp(**SPARE))


def test_a_kept_binding_that_is_in_no_backup_is_carried_over_or_named_as_lost(site):
    site.build(OTHER_TOOL)  # its backup is of factory-fresh devices
    site.sim("unplug", "lamp1")
    result = site.apply(lamp(**SPARE)).json
    assert site.written == {"spare"}
    if site.deliveries != lit("switch1 > spare"):
        assert site.deliveries == set()
        named = [note["address"] for note in result["notes"] if "nviLamp" in note["reason"]]
        assert "lon.node.lamp1" in named


def test_an_undeclared_setting_is_copied_from_the_old_device(site):
    site.build(manifest("box"))
    site.run("nv", "set", "box.nciSetpoint", 21)
    result = site.apply(manifest("box", box=SPARE), "--allow-destroy").json
    assert setpoint(site.device("spare")) == 21
    assert site.device("spare").online
    assert not site.device("box").configured
    assert "nciSetpoint" in str(result["changes"] + result["notes"])
