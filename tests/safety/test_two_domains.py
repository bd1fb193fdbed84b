"""LON Stack EX sends an alias in its primary's domain, so no output of it is bound into two."""

from tests.safety.manifests import manifest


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
