"""A drive's output is a level as it was made, and a temperature once its SCPTnvType says so."""

import shutil
from pathlib import Path

import pytest

from lonform.engine.gate import Rule
from lonform.errors import Refused
from lonform.lon.device.nv_types import NvType
from lonform.lon.device.standard_types import snvt_by_name
from lonform.lon.features.properties.feature import Properties
from lonform.lon.plan import order
from tests.lon.features import drives
from tests.lon.features.images import intel, records_for
from tests.safety.manifests import KEYED, NEURON_IDS, manifest, routed

LEVEL, TEMPERATURE = "SNVT_lev_percent", "SNVT_temp_p"
PEERS = {LEVEL: "valve.nviPosition", TEMPERATURE: "display.nviTemp"}
CASE = Path(__file__).parents[3] / "shared/cases/field/changeable-type"
TYPE = "nvoAnalog.SCPTnvType"


def plant(snvt=None, to=None, domain=None, **keys):
    """The drive has the place of the plc."""
    properties = {"properties": {TYPE: snvt}} if snvt else {}
    declared = manifest("plc valve display", domain=domain, plc=properties | keys)
    if to != "":
        declared["lon"]["bindings"]["out"] = {"from": "plc.nvoAnalog", "to": to or PEERS[snvt]}
    return declared


def two_drives(snvt, **keys):
    declared = plant(snvt, "spare.nviAnalog", **keys)
    spare = {"type": "plc", "neuron_id": NEURON_IDS["spare"], "address": "1/11"} | keys
    declared["lon"]["nodes"]["spare"] = spare | {"properties": {"nviAnalog.SCPTnvType": snvt}}
    return declared


def make(route="memory", **variant):
    Path("plc.xif").write_text(drives.xif(route, **variant))


def type_of(node, index=1):
    return node.application.parts.changeable.type_of(index)[1]


def retype(node, snvt, index=1):
    """As another tool does."""
    parts = node.application.parts
    [prop] = [
        p for p in parts.settings.layout.properties if (p.type_index, p.owners) == (254, (index,))
    ]
    parts.settings.set(prop, NvType.of(snvt_by_name(snvt)).encode())
    parts.changeable.take_types()


def watched(site, command, *arguments, **options):
    """Sees at every frame that no connection joins two types, even of a node that is offline."""
    clashes = set()

    def look(*_):
        nodes = site.network.nodes
        for pair in site.network.connections(even_offline=True):
            if len({type_of(nodes[name], index) for name, index in pair}) > 1:
                clashes.add(pair)

    site.before_next_command(lambda: site.network.on_frame.append(look))
    result = command(*arguments, "--allow-destroy", **options).json
    look()
    assert clashes == set()
    return result


def apply(site, declared, *flags, expect=0):
    return watched(site, site.apply, declared, *flags, expect=expect)


def reasons(result):
    return {each["address"]: each["reason"] for each in result["unknown"]}


@pytest.mark.parametrize(("route", "flags"), [("memory", 0), ("transfer", 8), ("nv", 0x20)])
def test_no_update_joins_two_types_on_the_way_there_and_back(site, route, flags):
    make(route, flags=flags)
    apply(site, plant(TEMPERATURE))
    assert site.deliveries == {"plc.nvoAnalog > display.nviTemp"}
    backup = apply(site, plant(LEVEL))["backup"]
    assert site.deliveries == {"plc.nvoAnalog > valve.nviPosition"}
    watched(site, site.restore, backup, plant(LEVEL), "--target", "lon.binding.out")
    assert site.deliveries == {"plc.nvoAnalog > display.nviTemp"}


@pytest.mark.parametrize("state", ["online", "soft-offline"])
def test_both_ends_of_a_connection_that_stays_change_their_type(site, state):
    make()
    site.build(two_drives(LEVEL, state=state))
    apply(site, two_drives(TEMPERATURE), "--target", "lon.node.plc.properties")
    assert site.deliveries == {"plc.nvoAnalog > spare.nviAnalog"}
    assert type_of(site.device("spare"), 0) == 105


def test_a_type_waits_for_a_silent_peer_and_for_a_kept_connection(site):
    make()
    site.build(plant(LEVEL))
    site.sim("unplug", "display")
    result = apply(site, plant(TEMPERATURE), expect=1)
    assert reasons(result)["lon.node.plc.properties"] == "it depends on lon.node.display"
    assert type_of(site.device("plc")) == 81
    site.sim("plug", "display")
    kept = plant(TEMPERATURE, to="", keep=["nvoAnalog"])
    kept["lon"]["nodes"]["valve"]["keep"] = ["nviPosition"]
    result = apply(site, kept, expect=1)
    assert "would not have the types" in reasons(result)["lon.node.plc.properties"]
    assert site.deliveries == {"plc.nvoAnalog > valve.nviPosition"}


def test_a_binding_waits_for_a_type_that_is_excluded(site):
    make()
    site.build(plant(to=""))
    apply(site, plant(TEMPERATURE), "--exclude", "lon.node.plc.properties")
    assert (site.deliveries, type_of(site.device("plc"))) == (set(), 81)


@pytest.mark.parametrize(("route", "is_kept"), [("transfer", True), ("nv", False)])
def test_a_replacement_gets_an_undeclared_type_before_its_connection(site, route, is_kept):
    make(route, flags=0x20)
    site.build(plant(TEMPERATURE))
    replaced = plant(to="" if is_kept else PEERS[TEMPERATURE], neuron_id=NEURON_IDS["spare"])
    if is_kept:
        replaced["lon"]["nodes"]["plc"]["keep"] = ["nvoAnalog"]
        replaced["lon"]["nodes"]["display"]["keep"] = ["nviTemp"]
    apply(site, replaced)
    assert site.deliveries == {"spare.nvoAnalog > display.nviTemp"}


def test_a_retyping_behind_a_router_with_a_key(site):
    make("transfer")

    def far(snvt):
        declared = routed(plant(snvt, domain=KEYED, authenticate=True))
        declared["lon"]["nodes"]["plc"] |= {"channel": "c2", "address": "2/6"}
        declared["lon"]["bindings"]["out"]["authenticate"] = True
        return declared

    apply(site, far(TEMPERATURE))
    apply(site, far(LEVEL))
    assert site.deliveries == {"plc.nvoAnalog > valve.nviPosition"}


def test_an_undeclared_type_is_read_before_it_is_bound(site):
    make("transfer")
    site.before_next_command(lambda: retype(site.device("plc"), TEMPERATURE))
    result = apply(site, plant(to=PEERS[LEVEL]), expect=1)
    assert "plc.nvoAnalog is SNVT_temp_p" in reasons(result)["lon.binding.out"]
    assert site.deliveries == set()
    apply(site, plant(to=PEERS[TEMPERATURE]))
    assert site.deliveries == {"plc.nvoAnalog > display.nviTemp"}


def test_validate_goes_by_the_type_that_a_new_device_has(site, lonform):
    make()
    site.declare(plant(to=PEERS[TEMPERATURE]))
    assert f"declare '{TYPE}'" in lonform("validate", expect=1).err
    site.declare(plant(TEMPERATURE, to=PEERS[LEVEL]))
    assert "plc.nvoAnalog is SNVT_temp_p and" in lonform("validate", expect=1).err


@pytest.mark.parametrize(
    ("declared", "words"),
    [
        ("SNVT_temp_pp", "Did you mean 'SNVT_temp_p'?"),
        ("SNVT_time_stamp", "holds at most 4 bytes, and SNVT_time_stamp has 7"),
    ],
)
def test_a_type_that_cannot_be_is_an_error(site, lonform, declared, words):
    make()
    site.declare(plant(declared, to=""))
    assert words in lonform("validate", expect=1).err


@pytest.mark.parametrize("is_read", [True, False])
def test_the_devices_own_limit_counts(site, is_read):
    make("transfer", longest=2)
    site.build(plant(to="", state="online" if is_read else "soft-offline"))
    make("transfer", longest=4)
    result = site.apply(plant("SNVT_temp_f", to=""), expect=1).json
    assert "holds at most 2 bytes" in str(result["unknown" if is_read else "failed"])


def test_fields_that_give_another_type_than_was_planned_are_not_written(site):
    make("transfer")
    site.before_next_command(lambda: retype(site.device("plc"), "SNVT_count"))
    result = apply(site, plant({"type_category": "NVT_CAT_SIGNED_LONG"}, PEERS[LEVEL]), expect=1)
    assert "unlike in the plan" in str(result["failed"])


def refuse_every_type(site):
    def refuse():
        site.device("plc").application.parts.changeable._longest = lambda _: 1

    site.before_next_command(refuse)


def test_a_new_device_that_refuses_its_type_as_it_starts_is_not_bound(site):
    make(flags=8)
    refuse_every_type(site)
    result = apply(site, plant(TEMPERATURE), expect=1)
    assert "has not taken SNVT_temp_p" in str(result["failed"])


@pytest.mark.parametrize(("route", "flags"), [("memory", 0), ("memory", 8), ("transfer", 8)])
def test_a_type_that_the_device_refuses_leaves_the_old_connection(site, route, flags):
    make(route, flags=flags)
    site.build(plant(LEVEL))
    refuse_every_type(site)
    result = apply(site, plant(TEMPERATURE), expect=1)
    assert "its old bindings are back" in str(result["failed"])
    assert site.deliveries == {"plc.nvoAnalog > valve.nviPosition"}


def test_values_and_inheriting_properties_have_the_type_and_its_length(site):
    make()
    properties = {TYPE: TEMPERATURE, "SCPTdefOutput": "21.5", "nviAnalog.SCPTnvType": "SNVT_temp_f"}
    site.build(plant(to="", properties=properties))
    plc = site.device("plc")
    assert bytes(plc.application.parts.files.files[1].data[:2]) == (2150).to_bytes(2)
    assert len(plc.values[0]) == 4
    site.drift(plant(to="", properties={"SCPTdefOutput": "21.5"}))
    site.run("nv", "set", "plc.nviAnalog", "1.5")
    assert site.device("plc").values[0] == bytes.fromhex("3FC00000")


def test_another_tools_record_of_the_declared_type_is_no_drift(site):
    make()
    site.build(
        plant({"type_index": "105", "type_category": "NVT_CAT_SIGNED_LONG"}, PEERS[TEMPERATURE])
    )
    site.drift(plant(TEMPERATURE))


def test_the_gate_refuses_a_retyping_of_what_is_bound(site, monkeypatch):
    make()
    site.build(two_drives(LEVEL))
    monkeypatch.setattr(order, "_order_types_first", lambda *_: {})
    monkeypatch.setattr(order, "_retyped_late", lambda *_: set())
    refusal = site.apply(two_drives(TEMPERATURE), "--allow-destroy", expect=1).err
    assert f"That breaks the rule '{Rule.TYPES_AGREE}'" in " ".join(refusal.split())
    assert site.written == set()


def test_a_kept_connection_outlasts_a_replacement_that_stops_before_it_is_bound(site, monkeypatch):
    make("transfer")
    site.build(plant(TEMPERATURE))
    replaced = plant(to="", neuron_id=NEURON_IDS["spare"], keep=["nvoAnalog"])
    replaced["lon"]["nodes"]["display"]["keep"] = ["nviTemp"]

    async def fail(*_):
        raise Refused("a fault of the test's making")

    with monkeypatch.context() as patch:
        patch.setattr(Properties, "write", fail)
        apply(site, replaced, expect=1)
    assert site.deliveries == set()
    apply(site, replaced)
    assert site.deliveries == {"spare.nvoAnalog > display.nviTemp"}


def test_a_kept_nv_gets_back_the_type_that_its_peer_has(site):
    make()
    site.build(plant(TEMPERATURE))
    kept = plant(TEMPERATURE, to="", keep=["nvoAnalog"])
    kept["lon"]["nodes"]["display"]["keep"] = ["nviTemp"]
    site.before_next_command(lambda: retype(site.device("plc"), LEVEL))
    site.apply(kept)
    assert (type_of(site.device("plc")), len(site.deliveries)) == (105, 1)


@pytest.mark.skipif(not CASE.is_dir(), reason="../shared is absent")
def test_a_makers_drive(lonform):
    for name in ("site.yaml", "VLT_FC100.XIF"):
        Path(name).write_bytes((CASE / name).read_bytes())
    lonform("validate")
    lonform("apply", "--simulate", "--yes")
    got = lonform("nv", "get", "drive.nvoAnIn1", "--simulate", "--format", "json")
    assert '"SNVT_temp_p"' in got.out


def test_a_node_that_leaves_service_is_unbound_before_it_is_retyped(site):
    make()
    stopped = two_drives(TEMPERATURE, state="soft-offline")
    watched(site, site.restore, site.build(stopped), stopped)
    assert type_of(site.device("plc")) == 81


def test_a_half_done_retyping_does_not_get_its_old_connection_back(site, monkeypatch):
    make()
    site.build(plant(LEVEL))
    write = Properties.write

    async def write_and_fail(*arguments):
        await write(*arguments)
        raise Refused("a fault of the test's making")

    monkeypatch.setattr(Properties, "write", write_and_fail)
    apply(site, plant(TEMPERATURE), expect=1)
    assert (site.deliveries, type_of(site.device("plc"))) == (set(), 105)


def test_both_ends_of_a_kept_connection_keep_their_types(site):
    make()
    site.build(two_drives(LEVEL))
    kept = two_drives(TEMPERATURE)
    kept["lon"]["bindings"] = {}
    for name, nv in (("plc", "nvoAnalog"), ("spare", "nviAnalog")):
        kept["lon"]["nodes"][name]["keep"] = [nv]
    assert "lon.node.plc.properties" in reasons(apply(site, kept, expect=1))
    assert site.written == set()


def test_both_ends_of_an_excluded_binding_keep_their_types(site):
    make()
    site.build(two_drives(LEVEL))
    apply(site, two_drives(TEMPERATURE), "--exclude", "lon.binding.out")
    assert site.written == set()


def test_a_kept_nv_of_a_dead_device_keeps_its_type_though_no_peer_shows(site):
    make()
    site.build(plant(TEMPERATURE))
    shutil.rmtree(".lonform/demo/simulated/backups")

    def alone(snvt, **keys):
        declared = plant(snvt, to="", keep=["nvoAnalog"], **keys)
        del declared["lon"]["nodes"]["display"]
        return declared

    site.build(alone(TEMPERATURE, location="ROOF"))
    site.sim("unplug", "plc")
    result = apply(site, alone(LEVEL, neuron_id=NEURON_IDS["spare"]), expect=1)
    assert "that it was bound with" in reasons(result)["lon.node.plc"]
    assert site.written == set()


def test_self_installation_goes_off_while_a_type_waits(site):
    make(installs_itself=True)
    site.build(plant(LEVEL))
    kept = plant(TEMPERATURE, to="", keep=["nvoAnalog"], neuron_id=NEURON_IDS["spare"])
    kept["lon"]["nodes"]["valve"]["keep"] = ["nviPosition"]
    assert "lon.node.plc.properties" in reasons(apply(site, kept, expect=1))
    assert not site.device("spare").application.parts.self_installation.is_running


def test_a_peer_is_retyped_only_for_a_node_that_has_been_reloaded(site):
    """The display's first application sends a level, on the same index."""
    make()

    def version(snvt, number):
        declared = plant(snvt, "display.nviTemp")
        display = declared["lon"]["types"]["display"]
        display["nvs"] = [{"name": "nvoShown", "direction": "output", "type": snvt}]
        display |= {"program_id": f"9FFFFF00000404{number}", "image": f"{number}.nxe"}
        records = records_for(bytes.fromhex(display["program_id"]), bytes(8))
        Path(display["image"]).write_text(intel(records))
        # By its name it would be visited after the drive.
        nodes = declared["lon"]["nodes"]
        nodes["screen"] = nodes.pop("display")
        nodes["plc"]["properties"] = {"nviAnalog.SCPTnvType": snvt}
        declared["lon"]["bindings"]["out"] = {"from": "screen.nvoShown", "to": "plc.nviAnalog"}
        return declared

    site.build(version(LEVEL, 21))
    apply(site, version(TEMPERATURE, 22))
    assert site.deliveries == {"display.nvoShown > plc.nviAnalog"}
