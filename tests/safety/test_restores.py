"""A restore goes by the backup and the devices, whatever the manifest calls or declares now."""

from pathlib import Path

import pytest

from lonform.lon.wire.tables import AddressEntry, AddressKind
from tests.lon.features.devices import TRANSFER, as_xif, controller
from tests.safety.devices import setpoint
from tests.safety.manifests import KEYED, NEURON_IDS, lit, manifest, routed


@pytest.fixture
def vav(site):
    Path("vav.xif").write_text(as_xif(controller(TRANSFER)))
    return lambda **keys: manifest("vav", vav=keys)


def test_a_renamed_node_is_found_by_its_neuron_id(site):
    site.build(manifest("box", box={"address": "1/1"}))
    site.run("snapshot", "--out", "before.json")
    renamed = manifest("box", box={"address": "1/2"})
    renamed["lon"]["nodes"]["room-101"] = renamed["lon"]["nodes"].pop("box")
    site.build(renamed)
    result = site.restore("before.json", renamed).json
    assert [change["address"] for change in result["changes"]] == ["lon.node.room-101"]
    assert result["changes"][0]["summary"] == "readdress 1/2 → 1/1"
    box = site.device("box")
    assert box.online
    assert (box.image.domain(0).subnet, box.image.domain(0).node) == (1, 1)


def test_a_property_comes_back_after_its_declaration_was_reverted(site, vav):
    def mode():
        return site.device("vav").values[5]

    reverted = vav(properties={"nciMinSendTime": 5})
    backup = site.build(reverted, vav(properties={"nciMinSendTime": 5, "nciMode": "cool"}))
    assert mode() == b"\x03"
    site.restore(backup, reverted, "--allow-destroy")
    assert mode() == b"\x00"
    site.drift(reverted)


def test_an_undeclared_value_that_a_restore_overwrites_is_shown_and_backed_up(site):
    undeclared, declared = manifest("box"), manifest("box", box={"properties": {"nciSetpoint": 74}})
    site.build(undeclared)
    site.run("nv", "set", "box.nciSetpoint", 21)
    result = site.restore(site.build(declared), undeclared).json
    assert setpoint(site.device("box")) == 21
    [change] = result["changes"]
    assert change["before"] == {"nciSetpoint": "74 degrees Celsius"}
    assert change["after"] == {"nciSetpoint": "21 degrees Celsius"}
    site.restore(result["backup"], declared)
    assert setpoint(site.device("box")) == 74


def test_a_property_in_a_file_comes_back_although_its_node_was_offline(site, vav):
    def location():
        return bytes(site.device("vav").application.parts.files.files[1].data[:31]).rstrip(b"\0")

    old, new = (vav(properties={"SCPTlocation": room}) for room in ("Room 1", "Room 2"))
    backup = site.build(old, vav(state="soft-offline"), new)
    assert location() == b"Room 2"
    site.restore(backup, new, "--allow-destroy")
    assert location() == b"Room 1"
    assert not site.device("vav").online
    site.build(vav())
    site.drift(old)


def test_a_kept_output_that_was_bound_since_the_backup_is_left_alone(site):
    def at(location):
        return manifest("lamp1", lamp1={"keep": ["nvoFb"], "location": location})

    backup = site.build(at("OLD"), at("NEW"))
    other_tool = manifest("lamp1 switch1")
    other_tool["lon"]["bindings"]["alarm"] = {"from": "lamp1.nvoFb", "to": "switch1.nviFb"}
    site.build(other_tool)
    site.restore(backup, at("NEW"))
    assert site.deliveries == {"lamp1.nvoFb > switch1.nviFb"}
    assert site.written == {"lamp1"}
    site.drift(at("OLD"))


def test_a_url_entry_that_comes_back_without_its_login_says_so(site, monkeypatch):
    def lobby(*urls):
        master = {"system": 1, "address": "192.0.2.11", "console": "telnet://127.0.0.1:2301"}
        return {"netlinx": {"masters": {"lobby": master | ({"urls": list(urls)} if urls else {})}}}

    monkeypatch.setenv("LINK_PASSWORD", "made-up")
    url = {"host": "192.0.2.99", "login": {"user": "link", "password": {"env": "LINK_PASSWORD"}}}
    result = site.restore(site.build(lobby(url), lobby()), lobby()).json
    address = "netlinx.url.lobby.192.0.2.99:1319"
    assert [(each["action"], each["address"]) for each in result["changes"]] == [
        ("create", address)
    ]
    assert address in [note["address"] for note in result["notes"] if "login" in note["reason"]]


def test_a_node_that_the_reverted_manifest_lacks_is_taken_out_again(site):
    first = manifest("switch1 lamp1", "switch1 > lamp1")
    backup = site.build(first, manifest("switch1 lamp1 lamp2", "switch1 > lamp1 lamp2"))
    site.restore(backup, first, expect=1)
    assert site.written == set()
    result = site.restore(backup, first, "--allow-destroy").json
    assert not site.device("lamp2").configured
    assert site.deliveries == lit("switch1 > lamp1")
    site.drift(first)
    site.restore(result["backup"], first, "--allow-destroy")
    assert site.deliveries == lit("switch1 > lamp1 lamp2")


def test_a_target_goes_back_alone_and_backups_lists_both_applies(site, lonform):
    moved = manifest("lamp1 lamp2", lamp1={"address": "1/31"}, lamp2={"address": "1/32"})
    backup = site.build(manifest("lamp1 lamp2"), moved)
    listed = lonform("backups", "--simulate", "--format", "json").json["backups"]
    names = [each["name"] for each in listed]
    assert len(names) == 2
    assert names[-1] == Path(backup).parent.name
    site.restore(names[-1], moved, "--target", "lon.node.lamp2")
    assert site.written == {"lamp2"}
    site.drift(manifest("lamp1 lamp2", lamp1={"address": "1/31"}))


def test_a_replacement_is_undone(site):
    lights = "switch1 > lamp1"
    replaced = manifest("switch1 lamp1", lights, lamp1={"neuron_id": NEURON_IDS["spare"]})
    backup = site.build(manifest("switch1 lamp1", lights), replaced)
    assert site.deliveries == lit("switch1 > spare")
    site.restore(backup, manifest("switch1 lamp1", lights), "--allow-destroy")
    assert site.deliveries == lit(lights)
    assert not site.device("spare").configured


def test_nodes_behind_a_router_are_reached_while_it_is_not_the_declared_repeater(site):
    def lamp(algorithm, **keys):
        return routed(manifest("lamp1", lamp1=keys), algorithm=algorithm)

    backup = site.build(lamp("configured"), lamp("repeater", location="HALL"))
    site.restore(backup, lamp("repeater"), "--allow-destroy")
    assert site.written == {"lamp1", "r1/c1", "r1/c2"}
    site.restore(backup, lamp("repeater"))
    assert site.written == set()


def test_a_node_that_goes_back_out_of_service_keeps_nothing(site):
    fresh = site.build(manifest("switch1 lamp1", "switch1 > lamp1"))
    kept = manifest("switch1 lamp1", lamp1={"keep": ["address#3"]})
    entry = AddressEntry(AddressKind.NODE, 0, 1, 50)
    site.before_next_command(lambda: site.device("lamp1").image.set_address(3, entry))
    site.restore(fresh, kept, "--allow-destroy")
    assert not site.device("lamp1").configured
    assert site.restore(fresh, kept).json["changes"] == []


def test_a_replaced_device_keeps_the_key_that_its_silent_peer_has(site):
    def lit(domain, **lamp):
        wanted = manifest("switch1 lamp1 lamp2", "switch1 > lamp1", domain, lamp1=lamp)
        wanted["lon"]["bindings"]["lights"]["authenticate"] = True
        return wanted

    site.build(lit(KEYED))
    rotated = {"id": "2A", "key": {"env": "OTHER_KEY"}, "previous_key": {"env": "SITE_KEY"}}
    site.sim("unplug", "switch1")
    replaced = lit(rotated, neuron_id=NEURON_IDS["spare"])
    backup = site.apply(replaced, "--target", "lon.node.lamp2").json["backup"]
    site.restore(backup, replaced, "--allow-destroy", expect=None)
    site.sim("plug", "switch1")
    site.run("plan", expect=None)
    assert site.deliveries == {"switch1.nvoSwitch > lamp1.nviLamp"}


def test_an_undeclared_device_that_a_restore_brings_back_is_remembered(site):
    site.build(manifest("switch1 lamp1", "switch1 > lamp1"))
    backup = site.build(manifest("switch1 lamp1", lamp1={"state": "absent"}))
    site.restore(backup, manifest("switch1"), "--allow-destroy")
    assert f"lamp1.{NEURON_IDS['lamp1']}" in str(site.drift(manifest("switch1"), expect=2))


def test_a_node_that_leaves_its_address_to_a_router_gets_its_settings_back_first(site):
    site.apply(routed(manifest("box lamp1")), "--exclude", "lon.node.box")
    after = routed(manifest("box lamp1", box={"properties": {"nciSetpoint": 74}}))
    after["lon"]["nodes"]["box"]["address"] = "1/101"
    after["lon"]["routers"]["r1"]["sides"][0]["address"] = "1/110"
    backup = site.build(after)
    site.before_next_command(lambda: setattr(site.device("box"), "soft_offline", True))
    site.restore(backup, after, "--allow-destroy")
    assert not site.device("box").configured
    assert setpoint(site.device("box")) == 0
