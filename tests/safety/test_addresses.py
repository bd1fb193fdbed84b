"""No two devices have one address, not even for a moment, and not if one of them is silent."""

from tests.safety.manifests import NEURON_IDS, manifest


def addresses(site, *names):
    devices = [site.device(name) for name in names]
    return [device.tables.domains[0][1:3] for device in devices if device.configured]


def test_two_nodes_swap_their_addresses_without_ever_sharing_one(site):
    site.build(manifest("lamp1 lamp2"))
    seen = []
    site.before_next_command(
        lambda: site.network.on_write.append(
            lambda *_: seen.append(addresses(site, "lamp1", "lamp2"))
        )
    )
    site.apply(manifest("lamp1 lamp2", lamp1={"address": "1/4"}, lamp2={"address": "1/3"}))
    assert seen[-1] == [(1, 4), (1, 3)]
    assert all(len(set(held)) == len(held) for held in seen)


def test_the_address_of_an_unplugged_node_is_not_handed_on(site):
    site.build(manifest("lamp1 lamp2"))
    site.sim("unplug", "lamp1")
    handed_on = manifest("lamp1 lamp2", lamp1={"address": "1/30"}, lamp2={"address": "1/3"})
    result = site.apply(handed_on, expect=1).json
    assert site.written == set()
    assert {remark["address"] for remark in result["unknown"]} >= {"lon.node.lamp2"}
    site.sim("plug", "lamp1")
    site.apply(handed_on)
    assert addresses(site, "lamp1", "lamp2") == [(1, 30), (1, 3)]


def test_a_plan_names_the_dropped_and_unplugged_device_whose_address_it_takes(site):
    site.build(manifest("switch1 lamp1"))
    site.sim("unplug", "lamp1")
    result = site.apply(manifest("switch1", switch1={"address": "1/3"})).json
    assert addresses(site, "switch1") == [(1, 3)]
    [note] = result["notes"]
    assert note["address"] == "lon.node.switch1"
    assert NEURON_IDS["lamp1"] in note["reason"]
