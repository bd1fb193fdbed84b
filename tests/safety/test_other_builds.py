"""A device is trusted over its type's file: makers reorder NVs under one program ID."""

from dataclasses import replace
from pathlib import Path

import pytest

from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.wire.frames import UniqueId
from tests.lon.features.devices import as_xif
from tests.safety.manifests import NEURON_IDS, manifest

OLD = "nviLamp nviFire nviTemp nvoFb"
SWAPPED = "nviFire nviLamp nviTemp nvoFb"  # the same types, flags and length
both_stacks = pytest.mark.parametrize("host_based", [False, True], ids=["neuron", "host"])


def build(names, temperature=105):
    nvs = tuple(
        NetworkVariable(index, name, name[2] == "o", temperature if "Temp" in name else 95, 2)
        for index, name in enumerate(names.split())
    )
    return Interface(
        bytes.fromhex("9fffff0000040402"), nvs, documentation=b"between types and names"
    )


def lamps(lights=None, host_based=False, xif=OLD, **keys_by_node):
    Path("lamp.xif").write_text(as_xif(build(xif)))
    declared = manifest("switch1 lamp1 lamp2", lights, **keys_by_node)
    declared["lon"]["types"]["lamp"] = {"xif": "lamp.xif", "host_based": host_based}
    return declared


def upgrade(site, name, names, **options):
    """As its maker's tool would: the tables stay."""

    def interfere():
        device = site.device(name)
        image = device.image
        device.install(replace(device.interface, nvs=build(names, **options).nvs))
        device.image = image
        device.channel.index(device)

    site.before_next_command(interfere)


def unknown(result):
    return {remark["address"]: remark["reason"] for remark in result["unknown"]}


@both_stacks
@pytest.mark.parametrize("name", ["lamp1", "lamp2"], ids=["read whole", "borrows"])
def test_no_input_is_bound_by_the_index_that_a_stale_file_gives_it(site, name, host_based):
    site.build(lamps(host_based=host_based))
    upgrade(site, name, SWAPPED)
    result = site.apply(lamps(f"switch1 > {name}", host_based), expect=1).json
    assert site.written == set()
    assert "its NV nviFire is #0, and #1 in its type" in unknown(result)[f"lon.node.{name}"]


@both_stacks
@pytest.mark.parametrize(
    ("names", "options", "cause"),
    [
        (SWAPPED, {}, "nviFire is #0"),
        ("nviLimp nviFire nviTemp nvoFb", {}, "#0 is nviLimp, and nviLamp in its type"),
        (OLD, {"temperature": 81}, "nviTemp (#2) is SNVT_lev_percent"),
    ],
)
def test_an_audit_notices_one_changed_device_among_its_kind(
    site, names, options, cause, host_based
):
    declared = lamps("switch1 > lamp1 lamp2", host_based)
    site.build(declared)
    upgrade(site, "lamp2", names, **options)
    found = unknown(site.drift(declared, expect=1))
    assert cause in found["lon.node.lamp2"]
    assert "lon.node.lamp1" not in found


def test_a_device_of_a_known_kind_is_not_read_whole_for_an_audit(site):
    declared = lamps("switch1 > lamp1 lamp2", xif=OLD + "".join(f" nviMore{n}" for n in range(20)))
    site.build(declared)
    asked = []
    site.before_next_command(
        lambda: site.network.on_frame.append(lambda frame, _: asked.append(frame))
    )
    site.drift(declared)
    reads = [
        sum(
            f.apdu[:2] == b"\x6d\x00" and f.destination == UniqueId(bytes.fromhex(NEURON_IDS[name]))
            for f in asked
        )
        for name in ("lamp1", "lamp2")
    ]
    assert 0 < min(reads) < max(reads) / 3


def test_a_value_is_not_set_by_a_stale_index(site):
    site.build(lamps())
    upgrade(site, "lamp1", SWAPPED)
    refusal = site.run("nv", "set", "lamp1.nviLamp", "value=100,state=1", expect=1)
    assert "another build" in refusal.err
    assert not any(site.device("lamp1").values[0])


def test_a_backup_of_another_build_is_not_restored(site):
    backup = site.build(lamps("switch1 > lamp1"), lamps())
    upgrade(site, "lamp1", SWAPPED)
    result = site.restore(backup, lamps(xif=SWAPPED), "--allow-destroy", expect=1).json
    assert "another build" in unknown(result)["lon.node.lamp1"]
    assert site.at_any_time == set()


def test_nor_is_a_sender_restored_whose_input_is_another_one_now(site):
    site.build(lamps("switch1 > lamp1"))
    site.run("snapshot", "--out", "bound.json")
    upgrade(site, "lamp1", SWAPPED)

    def unbind_the_switch():
        image = site.device("switch1").image
        image.set_nv(0, image.nv(0)._replace(selector=0x3FFF, address=None))

    site.before_next_command(unbind_the_switch)
    result = site.restore("bound.json", lamps(xif=SWAPPED), "--allow-destroy", expect=1).json
    assert site.at_any_time == set()
    assert unknown(result).keys() == {"lon.node.switch1", "lon.node.lamp1"}


def test_a_replacement_of_another_build_inherits_no_entry(site):
    site.build(lamps("switch1 > lamp1"))
    keys = {"neuron_id": NEURON_IDS["spare"], "keep": ["nviFire"]}
    replaced = lamps("switch1 > lamp1", xif=SWAPPED, lamp1=keys)
    del replaced["lon"]["nodes"]["lamp2"]
    result = site.apply(replaced, "--allow-destroy").json
    assert site.deliveries == {"switch1.nvoSwitch > spare.nviLamp"}
    assert any("nothing is carried over" in note["reason"] for note in result["notes"])


def test_a_node_without_a_type_is_bound_by_its_own_names(site):
    site.build(lamps())
    upgrade(site, "lamp2", "nviFire nviLimp nviTemp nvoFb")
    untyped = lamps("switch1 > lamp1")
    untyped["lon"]["bindings"]["lights"]["to"].append("lamp2.nviLimp")
    for name in ("lamp1", "lamp2"):
        del untyped["lon"]["nodes"][name]["type"]
    site.apply(untyped)
    assert "switch1.nvoSwitch > lamp2.nviLimp" in site.deliveries


def flip(site, name, index):
    def interfere():
        image = site.device(name).image
        image.set_nv(index, image.nv(index)._replace(output=not image.nv(index).output))

    site.before_next_command(interfere)


def test_a_flipped_direction_stops_only_a_node_without_a_type(site):
    site.build(lamps("switch1 > lamp1"))
    flip(site, "lamp1", 0)
    untyped = lamps("switch1 > lamp1", lamp2={"location": "HALL"})
    del untyped["lon"]["nodes"]["lamp1"]["type"]
    result = site.apply(untyped, expect=1).json
    assert "entry may be damaged" in unknown(result)["lon.node.lamp1"]
    assert site.written == {"lamp2"}


@pytest.mark.parametrize("index", [0, 1, 3], ids=["bound", "unbound", "output"])
def test_a_flipped_direction_is_repaired_where_file_and_device_agree(site, index):
    declared = lamps("switch1 > lamp1")
    site.build(declared)
    sound = site.device("lamp1").tables
    flip(site, "lamp1", index)
    site.drift(declared, expect=2)
    site.apply(declared, "--allow-destroy")
    assert site.device("lamp1").tables == sound
    assert site.deliveries == {"switch1.nvoSwitch > lamp1.nviLamp"}


def test_a_direction_that_only_the_file_gives_is_not_written(site):
    site.build(lamps(xif="lamp fire nviTemp nvoFb"))
    flip(site, "lamp1", 0)
    result = site.apply(lamps(xif="lamp fire nviTemp nvoFb"), expect=1).json
    assert "is an output, unlike in its type" in unknown(result)["lon.node.lamp1"]


@both_stacks
def test_a_device_that_does_not_describe_itself_is_served_by_its_file(site, host_based):
    declared = lamps("switch1 > lamp1", host_based)
    site.before_next_command(lambda: setattr(site.device("lamp1"), "si_version", None))
    result = site.apply(declared).json
    assert site.deliveries == {"switch1.nvoSwitch > lamp1.nviLamp"}
    assert [n["address"] for n in result["notes"] if "confirms" in n["reason"]] == [
        "lon.node.lamp1"
    ]


def test_such_a_host_is_unknown_without_its_file(site):
    declared = manifest("lamp1")
    declared["lon"]["types"]["lamp"]["host_based"] = True
    site.before_next_command(lambda: setattr(site.device("lamp1"), "si_version", None))
    assert "XIF" in unknown(site.apply(declared, expect=1).json)["lon.node.lamp1"]
