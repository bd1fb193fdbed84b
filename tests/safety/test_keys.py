"""A mistyped key is spread to nobody, and a restore takes its keys from the manifest."""

from lonform.lon.wire.authentication import compute_reply
from tests.safety.manifests import KEY, KEYED, NEURON_IDS, OTHER_KEY, lit, manifest


def keys(device):
    """By domain ID, of the domains that it is in."""
    return {
        entry.id.hex().upper(): device.image.key(index).hex().upper()
        for index, entry in enumerate(device.tables.domains)
        if entry
    }


def test_a_switch_keeps_its_key_when_its_lamp_refuses_the_declared_one(site, monkeypatch):
    lights = "switch1 > lamp1"
    declared = manifest("switch1 lamp1", lights, KEYED, lamp1={"authenticate": True})
    declared["lon"]["bindings"]["lights"]["authenticate"] = True
    site.build(declared)
    monkeypatch.setenv("SITE_KEY", OTHER_KEY)
    result = site.apply(declared, expect=1).json
    assert "lon.node.lamp1" in [remark["address"] for remark in result["unknown"]]
    assert keys(site.device("switch1")) == {"2A": KEY}
    assert site.written == set()
    assert site.deliveries == lit(lights)
    monkeypatch.setenv("SITE_KEY", KEY)
    site.drift(declared)


def test_a_replacement_in_a_rotation_waits_for_a_silent_authenticated_peer(site, monkeypatch):
    lights = "switch1 > lamp1"
    declared = manifest("switch1 lamp1", lights, KEYED.copy())
    declared["lon"]["bindings"]["lights"]["authenticate"] = True
    site.build(declared)
    site.sim("unplug", "switch1")
    monkeypatch.setenv("SITE_KEY", OTHER_KEY)
    monkeypatch.setenv("OTHER_KEY", KEY)
    declared["lon"]["domains"]["main"]["previous_key"] = {"env": "OTHER_KEY"}
    declared["lon"]["nodes"]["lamp1"]["neuron_id"] = NEURON_IDS["lamp2"]
    site.apply(declared, "--allow-destroy", expect=1)
    assert site.written == set()
    site.sim("plug", "switch1")
    site.apply(declared, "--allow-destroy")
    assert site.deliveries == lit("switch1 > lamp2")


def test_a_restore_brings_back_a_decommissioned_node_that_authenticates(site):
    in_service = manifest("lamp1", domain=KEYED, lamp1={"authenticate": True})
    backup = site.build(in_service, manifest("lamp1", domain=KEYED, lamp1={"state": "absent"}))
    site.restore(backup, in_service, "--allow-destroy")
    lamp = site.device("lamp1")
    assert lamp.online
    assert lamp.image.authenticates_management
    assert keys(lamp) == {"2A": KEY}
    site.drift(in_service)


def test_a_restore_rejoins_a_second_domain_with_its_key(site):
    def two_domains(**lamp):
        declared = manifest(
            "lamp1", domain=KEYED, lamp1={"authenticate": True, "domain": "main"} | lamp
        )
        declared["lon"]["domains"]["other"] = {"id": "3B", "key": {"env": "OTHER_KEY"}}
        return declared

    in_both = two_domains(second_domain={"domain": "other", "address": "5/5"})
    backup = site.build(in_both, two_domains())
    assert keys(site.device("lamp1")) == {"2A": KEY}
    site.restore(backup, in_both, "--allow-destroy")
    assert keys(site.device("lamp1")) == {"2A": KEY, "3B": OTHER_KEY}
    site.drift(in_both)


def test_a_key_that_one_node_refuses_and_none_has_is_given_to_nobody(site, monkeypatch):
    site.build(manifest("switch1 lamp1", domain=KEYED, lamp1={"authenticate": True}))
    monkeypatch.setenv("SITE_KEY", OTHER_KEY)
    grown = manifest("switch1 lamp1 lamp2", domain=KEYED, lamp1={"authenticate": True})
    assert "may be mistyped" in site.apply(grown, expect=1).out
    assert site.written == set()
    site.apply(grown, "--exclude", "lon.node.lamp1")
    assert keys(site.device("switch1")) == keys(site.device("lamp2")) == {"2A": OTHER_KEY}


def test_a_key_that_is_one_bit_off_is_never_taken_for_the_right_one(site, monkeypatch):
    """Such keys give the same reply to about one challenge in 160. Here it is the first."""
    near = f"{int(KEY, 16) ^ 1:012X}"
    declared = manifest("lamp1", domain=KEYED, lamp1={"authenticate": True})
    site.build(declared)
    monkeypatch.setenv("SITE_KEY", near)
    monkeypatch.setenv("OTHER_KEY", KEY)
    rotated = manifest("lamp1", domain=KEYED | {"previous_key": {"env": "OTHER_KEY"}})
    rotated["lon"]["nodes"]["lamp1"]["authenticate"] = True
    flukes = [near]

    def lucky_reply(key, challenge, apdu):
        is_lucky = key.hex().upper() in flukes and flukes.pop()
        return compute_reply(bytes.fromhex(KEY) if is_lucky else key, challenge, apdu)

    monkeypatch.setattr("lonform.lon.transport.client.compute_reply", lucky_reply)
    site.apply(rotated)
    assert flukes == []
    assert keys(site.device("lamp1")) == {"2A": near}
