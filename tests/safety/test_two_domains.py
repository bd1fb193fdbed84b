"""LON Stack EX sends an alias in its primary's domain, so no output of it is bound into two."""

from tests.safety.manifests import manifest, routed


def in_two_domains(host_based):
    declared = manifest(
        "switch1 lamp1 lamp2 lamp3",
        "switch1 > lamp1",
        switch1={"domain": "main", "second_domain": {"domain": "other", "address": "1/1"}},
        lamp1={"domain": "main"},
        lamp2={"domain": "other"},
        lamp3={"domain": "main"},
    )
    lon = declared["lon"]
    lon["domains"]["other"] = {"id": "2B"}
    lon["types"]["switch"] |= {"aliases": 1, "host_based": host_based}
    lon["bindings"]["far"] = {"from": "switch1.nvoSwitch", "to": "lamp2.nviLamp"}
    lon["bindings"]["feedback"] = {"from": "lamp3.nvoFb", "to": "switch1.nviFb"}
    return declared


def test_a_neuron_chip_is_bound_into_both(site):
    site.apply(in_two_domains(host_based=False))
    assert len(site.deliveries) == 3


def test_that_stack_is_not_and_its_other_bindings_are_made(site):
    result = site.apply(in_two_domains(host_based=True), expect=1).json
    assert site.at_any_time == {"lamp3.nvoFb > switch1.nviFb"}
    reasons = {remark["address"]: remark["reason"] for remark in result["unknown"]}
    assert reasons.keys() == {"lon.binding.far", "lon.binding.lights"}
    assert "bound into two domains" in reasons["lon.binding.far"]


def test_a_node_with_settings_waits_for_the_router_that_is_to_carry_its_domain(site):
    def far(domain_id):
        declared = routed(manifest("box", box={"properties": {"nciSetpoint": 21}}))
        lon = declared["lon"]
        lon["domains"] = {"main": {"id": domain_id}, "other": {"id": "3A"}}
        lon["nodes"]["box"] |= {"channel": "c2", "domain": "main", "address": "2/10"}
        lon["routers"]["r1"]["domain"] = "main"
        for side in lon["routers"]["r1"]["sides"]:
            side["second_domain"] = {"domain": "other", "address": side["address"]}
        return declared

    site.apply(far("2A"), "--target", "lon.router.r1")
    result = site.apply(far("2B"), "--exclude", "lon.router.r1", expect=None).json
    assert (result["failed"], site.written) == ([], set())
