"""What was read of one build is never taken for another, on the same device or on the next."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from lonform.lon.device.xif import read_xif
from lonform.lon.wire.tables import DomainEntry
from lonform.sim.lon.application.self_installation import EXTERNAL
from tests.lon.features import programmable
from tests.lon.features.devices import DIRECT, SWITCH, as_xif, controller
from tests.lon.features.images import intel, records_for
from tests.safety.manifests import manifest
from tests.safety.test_other_builds import OLD, SWAPPED, build, lamps, unknown, upgrade
from tests.safety.test_reloads import RELOAD, built


def with_image(declared, kind, program_id):
    Path(f"{kind}.nxe").write_text(intel(records_for(program_id)))
    declared["lon"]["types"][kind]["image"] = f"{kind}.nxe"
    return declared


@pytest.mark.parametrize("lights", [None, "switch1 > lamp1"], ids=["unbound", "bound"])
def test_a_reload_that_only_swaps_names_is_verified(site, lights):
    def declared(names):
        wanted = with_image(lamps(lights, xif=names), "lamp", build(names).program_id)
        del wanted["lon"]["nodes"]["lamp2"]
        return wanted

    site.build(declared(OLD))
    site.apply(declared(SWAPPED), "--reload", "lamp1", "--allow-destroy")
    assert site.device("lamp1").interface.label(0) == "nviFire"


@pytest.mark.parametrize("changed", ["lamp1", "lamp2"])
def test_a_sound_device_is_not_blamed_for_the_build_of_another(site, changed):
    site.build(lamps())
    upgrade(site, changed, SWAPPED)
    [sound] = {"lamp1", "lamp2"} - {changed}
    assert f"lon.node.{sound}" not in unknown(site.drift(lamps(), expect=None))


def test_a_borrowed_description_is_confirmed_after_lonform_has_moved(site):
    def has_served_elsewhere():
        site.device("lamp3").image.set_domain(0, DomainEntry(b"\x2a", 1, 119))

    site.build(lamps())
    upgrade(site, "lamp2", SWAPPED)
    site.before_next_command(has_served_elsewhere)
    wanted = lamps("switch1 > lamp2")
    wanted["lon"]["nodes"] |= manifest("lamp3")["lon"]["nodes"]
    result = site.apply(wanted, expect=None).json
    assert "lamp2" not in site.written
    assert "nviFire is #0" in unknown(result)["lon.node.lamp2"]


def test_a_reload_switches_self_installation_off_where_the_new_build_has_it(site):
    damper = ("nviDamper", False, 8, 1, b"")
    site.build(built(b"old", controller(DIRECT, more=(SWITCH, damper))))
    new = built(b"new", controller(DIRECT, more=(damper, SWITCH)))
    result = site.apply(new, *RELOAD).json
    settings = [c for c in result["changes"] if c["address"] == "lon.node.vav.properties"]
    assert "nciNetConfig" in json.dumps(settings)
    assert "nviDamper" not in json.dumps(settings)
    assert site.device("vav").values[7:] == [b"\0", EXTERNAL]
    site.drift(new)


def test_a_reload_commands_the_program_by_the_new_indexes(site):
    def plant(interface):
        Path("plc.xif").write_text(as_xif(interface))
        declared = with_image(manifest("plc"), "plc", interface.program_id)
        declared["lon"]["programs"] = {"ahu": {"node": "plc", "file": "1.prg", "revision": "1.0"}}
        return declared

    Path("1.prg").write_bytes(programmable.program("1.0"))
    Path("plc.xif").write_text(programmable.xif(slots=1))
    old = read_xif(Path("plc.xif"))
    site.build(plant(old))
    new = replace(old, nvs=tuple(replace(nv, index=at) for at, nv in enumerate(old.nvs[::-1])))
    site.apply(plant(new), "--reload", "plc", "--allow-destroy")
    assert site.device("plc").application.programs.blocks[1].state.name == "RUNNING"
    site.drift(plant(new))


def test_the_defaults_of_a_new_build_are_not_backed_up_as_former_values(site):
    site.build(built(b"old"))
    undeclared = built(b"new", properties={})
    site.restore(site.apply(undeclared, *RELOAD).json["backup"], undeclared)
    site.drift(built(b"new"))
