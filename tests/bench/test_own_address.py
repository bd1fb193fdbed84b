"""Real devices answer a question from 0/0, so lonform can keep out of their way."""

from tests.bench.rig import DOMAIN, document, lonform, needs_bench

pytestmark = needs_bench


def test_lonform_goes_to_the_local_subnet_and_takes_no_devices_address(bench):
    places = {"a": "7/119", "b": "7/118", "c": "7/127"}
    bench.converge(nodes={name: bench.node(name, address) for name, address in places.items()})

    async def own_address(network):
        return network.route_in(DOMAIN).manager

    assert bench.on_the_wire(own_address) == (7, 117)
    devices = document("discover", "wire.yaml")["devices"]
    assert {device["addresses"][0]["address"] for device in devices} == set(places.values())

    bench.domain = bench.domain | {"manager": "7/127"}
    bench.write("taken.yaml")
    del bench.domain["manager"]
    assert lonform("discover", "taken.yaml", expect=1) == ""
