"""A new domain ID empties a node's tables, so a node waits if one of its bindings has to stay."""

import re

from tests.safety.devices import domain_ids
from tests.safety.manifests import NEURON_IDS, lit, manifest, routed

NODES, LIGHTS = "switch1 lamp1 lamp2", "switch1 > lamp1 lamp2"
OLD, NEW = manifest(NODES, LIGHTS), manifest(NODES, LIGHTS, {"id": "2B"})


def remarked(result):
    return {remark["address"] for remark in result["notes"] + result["unknown"]}


def assert_moves_now(site, moved, lights, *flags):
    site.apply(moved, "--allow-destroy", *flags)
    assert site.deliveries == lit(lights)
    for device in site.network.nodes.values():
        assert domain_ids(device) == {"2B"}, device.name


def test_the_nodes_of_an_excluded_binding_wait(site):
    site.build(OLD)
    result = site.apply(NEW, "--allow-destroy", "--exclude", "lon.binding.lights").json
    assert site.deliveries == lit(LIGHTS)
    assert site.written == set()
    assert remarked(result) >= {f"lon.node.{name}" for name in NODES.split()}
    assert_moves_now(site, NEW, LIGHTS)


def test_the_peers_of_an_unplugged_node_wait(site):
    site.build(OLD)
    site.sim("unplug", "lamp2")
    result = site.apply(NEW, "--allow-destroy", expect=1).json
    assert site.deliveries == lit("switch1 > lamp1")
    assert site.written == set()
    assert remarked(result) >= {f"lon.node.{name}" for name in NODES.split()}
    site.sim("plug", "lamp2")
    assert site.deliveries == lit(LIGHTS)
    assert_moves_now(site, NEW, LIGHTS)


def test_a_protected_node_behind_a_router_refuses_the_change_before_any_write(site):
    lights, protected = "switch1 > lamp1", {"protect": True}
    site.build(routed(manifest("switch1 lamp1", lights, lamp1=protected)))
    moved = routed(manifest("switch1 lamp1", lights, {"id": "2B"}, lamp1=protected))
    refusal = site.apply(moved, "--allow-destroy", expect=1)
    assert site.written == set()
    assert site.deliveries == lit(lights)
    assert re.search(r"lon\.node\.lamp1.*--allow-protected", refusal.err)
    assert_moves_now(site, moved, lights, "--allow-protected")


def test_a_router_does_not_part_two_nodes_that_are_both_silent(site):
    lights = "switch1 > lamp1"
    site.build(routed(manifest("switch1 lamp1", lights)))
    site.sim("unplug", "switch1")
    site.sim("unplug", "lamp1")
    moved = routed(manifest("switch1 lamp1", lights, {"id": "2B"}))
    result = site.apply(moved, "--allow-destroy", expect=1).json
    assert site.written == set()
    assert "lon.router.r1" in remarked(result)
    site.sim("plug", "switch1")
    site.sim("plug", "lamp1")
    assert_moves_now(site, moved, lights)


def test_a_connection_may_rest_while_only_a_routers_move_lets_its_far_end_be_read(site):
    lights = "switch1 > lamp1"
    site.build(routed(manifest("switch1 lamp1", lights)))
    unforwarded = {"id": "2B", "manager": "9/1"}
    assert_moves_now(site, routed(manifest("switch1 lamp1", lights, unforwarded)), lights)


def test_a_router_keeps_the_domain_in_which_alone_the_next_one_passes(site):
    site.build(routed(manifest("lamp1"), routers=2))
    moved = routed(manifest("lamp1", domain={"id": "2B"}), routers=2)
    site.apply(moved, "--allow-destroy", "--exclude", "lon.router.r2", expect=1)
    assert site.written == set()
    site.apply(moved, "--allow-destroy")
    assert domain_ids(site.device("lamp1")) == {"2B"}


def test_a_kept_input_does_not_move_to_where_a_dropped_switch_still_sends(site):
    site.build(manifest("switch1 switch2 lamp1", "switch1 > lamp1"))
    selector = site.device("lamp1").image.nv(0).selector
    site.build(manifest("switch2 lamp1", domain={"id": "2B"}))

    def bind_by_another_tool():
        image = site.device("lamp1").image
        image.set_nv(0, image.nv(0)._replace(selector=selector))

    site.before_next_command(bind_by_another_tool)
    back = manifest("switch2 lamp1", lamp1={"keep": ["nviLamp"]})
    result = site.apply(back, "--allow-destroy", expect=1).json
    assert site.at_any_time == set()
    assert "which nothing declares" in str(result["unknown"])


def test_a_replaced_device_that_returned_to_the_old_domain_is_retired_on_the_way_back(site):
    def replaced(domain_id):
        spare = {"neuron_id": NEURON_IDS["lamp2"]}
        return routed(manifest("lamp1", domain={"id": domain_id}, lamp1=spare))

    site.build(routed(manifest("lamp1")))
    site.sim("unplug", "lamp1")
    site.build(replaced("2B"))
    site.sim("plug", NEURON_IDS["lamp1"])
    site.build(replaced("2A"))
    assert (domain_ids(site.device("lamp1")), domain_ids(site.device("lamp2"))) == (set(), {"2A"})
