"""An apply stopped after it had written a type, which the application is yet to judge."""

import pytest

from lonform.lon.device.nv_types import NvType
from lonform.lon.device.standard_types import snvt_by_name
from lonform.sim.lon.application.property_layout import RESET_AFTER, AppliesTo
from tests.safety.manifests import manifest
from tests.safety.test_changeable_types import (
    LEVEL,
    PEERS,
    TEMPERATURE,
    apply,
    make,
    plant,
    two_drives,
    type_of,
)


@pytest.mark.parametrize(
    ("route", "is_declared", "is_refused"),
    [("transfer", True, False), ("transfer", False, True), ("memory", True, True)],
)
def test_it_is_bound_only_once_it_has_outlasted_its_reset(site, route, is_declared, is_refused):
    make(route, flags=RESET_AFTER)
    site.build(plant(to=""))

    def stop_before_the_reset():
        plc = site.device("plc")
        settings = plc.application.parts.settings
        prop = settings.layout.standard(254, AppliesTo.NVS, 1)
        settings.set(prop, NvType.of(snvt_by_name(TEMPERATURE)).encode())
        settings.awaiting_reset.add(prop)
        plc.soft_offline = route == "memory"
        if is_refused:
            plc.application.parts.changeable._longest = lambda _: 1

    site.before_next_command(stop_before_the_reset)
    declared = plant(TEMPERATURE if is_declared else None, PEERS[TEMPERATURE])
    result = apply(site, declared, expect=int(is_refused))
    assert ("has not taken SNVT_temp_p" in str(result["failed"])) == is_refused
    assert (type_of(site.device("plc")), len(site.deliveries)) == (
        (81, 0) if is_refused else (105, 1)
    )


def test_elements_of_an_array_are_retyped_with_their_aliases_and_polls(site):
    def box(snvt):
        nvs = [
            {"name": "nvoValue[0]", "direction": "output"},
            {"name": "nvoValue[1]", "direction": "output", "polled": True},
            {"name": "nviValue", "direction": "input"},
            {"name": "nviAsked", "direction": "input", "polled": True},
        ]
        nvs = [nv | {"type": LEVEL, "documentation": "?"} for nv in nvs]
        setting = {"direction": "input", "type": "SNVT_nv_type", "configuration": True}
        setting["documentation"] = "&2,0~3,0\x80,254"
        properties = {f"{nv['name']}.SCPTnvType": snvt for nv in nvs}
        nvs += [setting | {"name": f"nciType[{n}]"} for n in range(4)]
        return {
            "program_id": "9FFFFF0000040402",
            "aliases": 2,
            "nvs": nvs,
            "properties": properties,
        }

    def declared(snvt):
        lamps = manifest("lamp1 lamp2 lamp3")
        lamps["lon"]["types"]["lamp"] = box(snvt)
        sent = {"from": "lamp1.nvoValue[0]", "to": ["lamp2.nviValue", "lamp3.nviValue"]}
        lamps["lon"]["bindings"] = {
            "sent": sent | {"addressing": "unicast"},
            "asked": {"from": "lamp1.nvoValue[1]", "to": "lamp2.nviAsked"},
        }
        return lamps

    site.build(declared(LEVEL))
    before = site.deliveries
    assert (len(before), any(site.device("lamp1").tables.aliases)) == (3, True)
    apply(site, declared(TEMPERATURE))
    assert site.deliveries == before
    assert {type_of(site.device("lamp1"), index) for index in range(4)} == {105}


def test_a_type_that_was_stored_offline_is_told_before_its_nv_runs_bound(site):
    make("nv")
    site.apply(plant(TEMPERATURE, state="offline"), expect=1)
    assert (site.at_any_time, site.device("plc").values[-1][11]) == (set(), 0)
    site.build(plant(TEMPERATURE), plant(TEMPERATURE, state="offline"))
    clashes = []

    def as_an_earlier_release_left_it():
        plc = site.device("plc")
        plc.application.parts.settings._acted_on[len(plc.values) - 1] = bytes(19)
        plc.application.parts.changeable.take_types()

    site.before_next_command(as_an_earlier_release_left_it)

    def look(*_):
        if site.deliveries and site.device("plc").online and type_of(site.device("plc")) != 105:
            clashes.append(site.deliveries)

    site.before_next_command(lambda: site.network.on_frame.append(look))
    site.apply(plant(TEMPERATURE))
    assert (clashes, len(site.deliveries)) == ([], 1)


def test_a_node_that_awaits_another_program_is_judged_by_the_types_that_it_has(site):
    make("nv")
    site.build(two_drives(TEMPERATURE))
    declared = two_drives(LEVEL)
    declared["lon"]["types"]["display"]["nvs"][0] |= {"name": "nviAnalog", "type": LEVEL}
    declared["lon"]["nodes"]["spare"] |= {"type": "display", "properties": {}}
    apply(site, declared, expect=1)
    assert type_of(site.device("plc")) == 105


def test_a_selector_does_not_outlast_its_type(site):
    """A device that nobody knows of may still send with it."""
    make()
    site.build(two_drives(LEVEL))
    old = site.device("spare").tables.nvs[0].selector
    site.build(two_drives(TEMPERATURE))
    assert len(site.deliveries) == 1
    assert site.device("spare").tables.nvs[0].selector != old


def test_a_device_that_is_in_a_nodes_way_is_judged_by_the_types_that_it_has(site):
    make("nv")
    site.build(two_drives(TEMPERATURE))
    declared = two_drives(LEVEL, keep=["nvoAnalog"])
    declared["lon"]["bindings"] = {}
    newcomer = {"type": "display", "neuron_id": "050000000077", "address": "1/11"}
    declared["lon"]["nodes"]["spare"] = newcomer
    apply(site, declared, expect=1)
    assert type_of(site.device("plc")) == 105
