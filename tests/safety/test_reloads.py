"""--reload: a new build under the same program ID, with the node as it was afterwards."""

from dataclasses import replace
from pathlib import Path

import pytest

import lonform as api
from lonform.lon.wire.management import UpdateNvConfig, WriteMemory
from tests.lon.features.devices import DIRECT, TRANSFER, as_xif, controller
from tests.lon.features.images import intel, records_for
from tests.safety.manifests import KEYED, manifest, routed

RELOAD = ("--reload", "vav", "--allow-destroy")
BOUND = {"vav.nvoTemp[0] > display.nviTemp"}
SET_POINTS = {"SCPTlocation": "Room 1", "nciMinSendTime": 5}
USUAL = controller(DIRECT)
REORDERED = replace(
    USUAL, nvs=tuple(replace(USUAL.nvs[i], index=at) for at, i in enumerate([0, 1, 4, 5, 2, 3, 6]))
)


def built(code, interface=USUAL, properties=SET_POINTS, domain=None, **keys):
    Path("vav.xif").write_text(as_xif(interface))
    Path("vav.nxe").write_text(intel(records_for(interface.program_id, code)))
    wanted = manifest("vav display", domain=domain, vav={"properties": properties} | keys)
    wanted["lon"]["types"]["vav"]["image"] = "vav.nxe"
    wanted["lon"]["bindings"]["temp"] = {"from": "vav.nvoTemp[0]", "to": ["display.nviTemp"]}
    return wanted


def loads(site):
    """The code that the last command wrote to the node, each time."""
    messages = [write.message for write in site.device("vav").writes]
    return [m.data for m in messages if isinstance(m, WriteMemory) and m.offset == 0x4000]


def test_without_the_option_the_plan_says_that_the_image_is_not_compared(site):
    site.build(built(b"old"))
    site.declare(built(b"new"))
    assert "use --reload" in site.run("plan", "--detailed-exitcode").out


@pytest.mark.parametrize("route", [DIRECT, TRANSFER])
def test_it_is_loaded_once_and_gets_back_all_that_it_had(site, route):
    site.build(built(b"old", controller(route), location="ROOF"))
    tables = site.device("vav").tables
    site.apply(built(b"new", controller(route), {"nciMinSendTime": 5}), *RELOAD)
    assert (loads(site), site.written) == ([b"new"], {"vav"})
    assert site.at_any_time == site.deliveries == BOUND
    assert site.device("vav").tables == tables
    site.drift(built(b"new", controller(route), location="ROOF"))


def test_it_needs_the_consent_of_any_load(site):
    site.build(built(b"old"))
    assert "--allow-destroy" in site.apply(built(b"new"), "--reload", "vav", expect=1).err
    assert "--allow-protected" in site.apply(built(b"new", protect=True), *RELOAD, expect=1).err
    assert not site.written


def test_a_saved_plan_keeps_it(site):
    site.build(built(b"old"))
    site.declare(built(b"new"))
    site.run("plan", "--reload", "lon.node.v*", "--out", "plan.json")
    assert "has its own" in site.run("apply", "--plan", "plan.json", *RELOAD, expect=1).err
    site.run("apply", "--plan", "plan.json")
    assert loads(site) == [b"new"]


def test_the_api_has_it(site):
    site.build(built(b"old"))
    site.declare(built(b"new"))
    assert api.plan(api.load(), simulate=True, reload="vav").devices == ["lon.node.vav"]
    assert api.apply(api.load(), simulate=True, reload="vav", allow_destroy=True).ok
    assert loads(site) == [b"new"]


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        (["--reload", "vaw"], "Did you mean 'vav'"),
        (["--reload", "display"], "no node that can be loaded"),
        (["--reload", "vav", "--target", "lon.node.display"], "leaves out"),
        (["--reload", "vav", "--exclude", "lon.node.vav"], "leaves out"),
    ],
)
def test_a_word_that_would_load_nothing_is_an_error(site, flags, problem):
    site.declare(built(b"new"))
    assert problem in site.run("plan", *flags, expect=1).err


def test_a_target_of_the_application_alone_brings_the_rest_back_too(site):
    site.build(built(b"old"))
    site.apply(built(b"new"), *RELOAD, "--target", "lon.node.vav.application")
    assert loads(site) == [b"new"]
    site.drift(built(b"new"))


def test_it_waits_for_a_silent_peer(site):
    site.build(built(b"old"))
    site.sim("unplug", "display")
    site.apply(built(b"new"), *RELOAD, expect=1)
    assert not site.written


def test_one_that_had_to_wait_leaves_nothing_owed(site):
    site.build(built(b"old"))
    site.sim("unplug", "display")
    wanted = built(b"new")
    for part in ("types", "nodes"):
        wanted["lon"][part] |= manifest("lamp1")["lon"][part]
    site.apply(wanted, *RELOAD, expect=1)
    assert site.written == {"lamp1"}
    site.sim("plug", "display")
    assert "old application" not in str(site.drift(wanted))


def keeping(interface=USUAL):
    wanted = built(b"new", interface, keep=["#2"])
    wanted["lon"]["bindings"].clear()
    wanted["lon"]["nodes"]["display"]["keep"] = ["nviTemp"]
    return wanted


@pytest.mark.parametrize("is_peer_declared", [True, False])
def test_a_kept_connection_comes_back(site, is_peer_declared):
    site.build(built(b"old"))
    wanted = keeping()
    if not is_peer_declared:
        del wanted["lon"]["nodes"]["display"]
    site.apply(wanted, *RELOAD)
    assert (loads(site), site.deliveries, site.written) == ([b"new"], BOUND, {"vav"})


def test_it_waits_where_a_kept_nv_would_become_another(site):
    site.build(built(b"old"))
    assert "it waits" in site.apply(keeping(REORDERED), *RELOAD, expect=1).out
    assert not site.written


def test_behind_a_router_and_with_a_key(site):
    def behind(code):
        wanted = routed(built(code, domain=KEYED, authenticate=True))
        wanted["lon"]["nodes"]["vav"] |= {"channel": "c2", "address": "2/9"}
        return wanted

    # The router is new, so the node is reached only in a second round, and that is foretold.
    assert "--allow-destroy" in site.apply(behind(b"old"), "--reload", "vav", expect=1).err
    assert not site.written
    for code in (b"old", b"new"):
        site.apply(behind(code), *RELOAD)
        assert (loads(site), site.deliveries) == ([code], BOUND)
    site.drift(behind(b"new"))


def test_a_build_with_other_nvs_is_bound_by_its_own_indexes(site):
    site.build(built(b"old"))
    site.apply(built(b"new", REORDERED), expect=1)
    site.apply(built(b"new", REORDERED), *RELOAD)
    assert (site.device("vav").interface.label(4), site.deliveries) == ("nvoTemp[0]", BOUND)
    site.drift(built(b"new", REORDERED))


def test_after_an_interruption_a_plain_apply_brings_undeclared_settings_back(site):
    def unplug(node, message):
        node.plugged &= not (isinstance(message, WriteMemory) and message.offset == 0x4000)

    site.build(built(b"old"))
    site.before_next_command(lambda: site.network.on_write.append(unplug))
    site.apply(built(b"new", properties={}), *RELOAD, expect=1)
    site.sim("plug", "vav")
    site.apply(built(b"new", properties={}), "--allow-destroy")
    assert (loads(site), site.deliveries) == ([b"new"], BOUND)
    site.drift(built(b"new"))


def test_its_backup_restores_the_settings_and_loads_nothing(site):
    site.build(built(b"old"))
    changed = built(b"new", properties=SET_POINTS | {"SCPTlocation": "Room 2"})
    site.restore(site.apply(changed, *RELOAD).json["backup"], changed)
    assert (loads(site), site.deliveries) == ([], BOUND)
    site.drift(built(b"new"))


def kept_on_both_written_nodes(code):
    """Of two nodes that each have to go first, the later by name would be unbound."""
    wanted = built(code, keep=["#2"])
    wanted["lon"]["bindings"].clear()
    wanted["lon"]["nodes"]["display"] |= {"keep": ["nviTemp"], "location": "HALL"}
    wanted["lon"]["nodes"] = {"wall": wanted["lon"]["nodes"].pop("display")} | wanted["lon"][
        "nodes"
    ]
    return wanted


def test_the_other_end_of_a_kept_connection_is_never_unbound_meanwhile(site):
    site.build(built(b"old"))
    site.apply(kept_on_both_written_nodes(b"new"), *RELOAD)
    assert site.deliveries == BOUND
    assert UpdateNvConfig not in [type(write.message) for write in site.device("display").writes]


def test_the_gate_refuses_to_unbind_it_meanwhile(site, monkeypatch):
    site.build(built(b"old"))
    monkeypatch.setattr("lonform.lon.plan.order._may_meet", lambda *_: set())
    refusal = site.apply(kept_on_both_written_nodes(b"new"), *RELOAD, expect=1)
    assert "a kept entry would be gone" in " ".join(refusal.err.split())
    assert not site.written


def test_a_node_that_is_reloaded_still_counts_as_a_member_of_its_group(site):
    """Or else the group would seem short of a member, and be left whole for the kept NV's sake."""
    wanted = manifest("switch1 lamp1 lamp2 lamp3", "switch1 > lamp1 lamp2")
    wanted["lon"]["bindings"]["back"] = {"from": "lamp3.nvoFb", "to": "switch1.nviFb"}
    lamp = wanted["lon"]["types"]["lamp"]
    lamp["image"] = "lamp.nxe"
    Path("lamp.nxe").write_text(intel(records_for(bytes.fromhex(lamp["program_id"]), b"old")))
    site.build(wanted)
    nodes = wanted["lon"]["nodes"]
    del nodes["lamp2"]
    nodes["switch1"]["keep"], nodes["lamp3"]["keep"] = ["nviFb"], ["nvoFb"]
    wanted["lon"]["bindings"] = {"lights": {"from": "switch1.nvoSwitch", "to": "lamp1.nviLamp"}}
    site.apply(wanted, "--reload", "lamp1", "--allow-destroy")
    assert "switch1.nvoSwitch > lamp2.nviLamp" not in site.deliveries
