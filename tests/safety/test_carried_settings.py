"""What an import and a replacement recover of a device's settings, and what they say they lose."""

import shutil
from pathlib import Path

import pytest

from tests.safety.test_self_installation import CASES, NEW, device, manifest

# All with the factory flag: SCPTmaxFlow, SCPTgainVAV, and one of the maker's own.
FACTORY = b"1.1;1,3,0\x90,51,2;1,3,0\x90,66,2;1,3,3\x90,8,2;"
SET_AT_THE_FACTORY = bytes.fromhex("00c8 0102 0304")
SEED = 'lonform: 1\nsite: demo\nlon: {domains: {main: {id: "2A"}}}\n'


def value_file(node):
    return node.application.parts.files.files[1].data


def from_the_factory(site):
    site.before_next_command(
        lambda: value_file(device(site)).__setitem__(slice(6), SET_AT_THE_FACTORY)
    )
    site.build(manifest((), FACTORY))


def test_an_import_declares_a_factory_setting_and_lists_a_calibration(site):
    from_the_factory(site)
    Path("seed.yaml").write_text(SEED)
    ran = site.run("import", "seed.yaml", "--xif-dir", ".", "--out", "seen.yaml")
    assert "Vav.SCPTmaxFlow: 200" in Path("seen.yaml").read_text()
    told = " ".join((ran.out + ran.err).split())
    for name, value in (("Vav.SCPTgainVAV", "0102"), ("Vav.UCPT#8", "0304")):
        assert f"{name} is left out, since the factory may have set it" in told
        assert f"it is {value}" in told
    assert "warning" not in site.run("drift", "seen.yaml").err
    site.before_next_command(lambda: value_file(device(site)).__setitem__(1, 0))
    site.run("drift", "seen.yaml", expect=2)


def test_a_replacement_gets_a_factory_setting_and_keeps_its_own_calibration(site):
    from_the_factory(site)
    site.declare(manifest((), FACTORY, neuron_id=NEW))
    told = " ".join(site.run("apply", "--yes", "--allow-destroy").out.split())
    assert value_file(device(site, NEW))[:6] == SET_AT_THE_FACTORY[:2] + bytes(4)
    assert ": Vav.SCPTgainVAV, Vav.UCPT#8" in told.partition("not carried over")[2]


@pytest.mark.parametrize("typed", ["ahu", None])
def test_nvs_are_carried_over_from_a_device_whose_files_cannot_be_read(site, typed):
    backup = site.build(manifest(()))
    site.run("nv", "set", "ahu.nciMinSendTime", "1.5")
    site.declare(manifest((), neuron_id=NEW))
    site.run("apply", "--yes", "--exclude", "lon.node.ahu", expect=None)  # makes the new device
    shutil.rmtree(Path(backup).parent)
    site.before_next_command(lambda: value_file(device(site)).pop())
    site.declare(manifest((), neuron_id=NEW, type=typed))
    told = " ".join(site.run("apply", "--yes", "--allow-destroy").out.split())
    assert device(site, NEW).application.parts.settings.in_effect(4) == b"\x00\x0f"
    assert "could not be read in full (its property template describes 62 bytes" in told


def test_a_replacement_that_stops_once_it_is_online_still_gets_its_nvs(site):
    site.build(manifest(()))
    site.run("nv", "set", "ahu.nciMinSendTime", "1.5")

    def unplug_once_online():
        def watch(node, _message):
            node.plugged &= not (node.neuron_id.hex() == NEW and node.online)

        site.network.on_write.append(watch)

    site.before_next_command(unplug_once_online)
    site.apply(manifest((), neuron_id=NEW), "--allow-destroy", expect=1)
    assert device(site, NEW).values[4] == bytes(2)
    site.sim("plug", "ahu")
    site.apply(manifest((), neuron_id=NEW))
    assert device(site, NEW).application.parts.settings.in_effect(4) == b"\x00\x0f"


@pytest.mark.skipif(not CASES.exists(), reason="../shared/cases is absent")
def test_honeywells_vav(lonform):
    shutil.copytree(CASES / "import-drops-factory-properties", ".", dirs_exist_ok=True)
    lonform("apply", "--simulate", "--yes")
    lonform("import", "conn.yaml", "--simulate", "--xif-dir", ".", "--out", "seen.yaml")
    seen = Path("seen.yaml").read_text()
    for line in ("maxFlow: 200", "minFlow: 50", "ductArea: 0.03", "maxFlowHeat: 100"):
        assert line in seen
    lonform("drift", "seen.yaml", "--simulate")
