"""A node's last error is for its own faults: lonform leaves none of its making behind."""

import pytest

from lonform.lon.importing.discovery import take_census
from lonform.lon.session import network_of
from tests.lon.building import Building, run
from tests.lon.stacks.sites import OTHER_KEY, site, with_key

every_personality = pytest.mark.parametrize("stack", [None, "stack-ex", "stack-dx"])


def errors(building):
    return {name: node.error for name, node in building.nodes.items() if node.error}


@every_personality
@pytest.mark.parametrize("is_declared", [True, False], ids=["declared", "undeclared"])
def test_discover_on_authenticated_nodes(stack, is_declared, monkeypatch):
    lon = with_key(site(stack), monkeypatch)
    lon["nodes"]["a"]["authenticate"] = False
    building = Building(lon)
    building.declare(lon if is_declared else {"domains": lon["domains"]})

    async def discover():
        async with building.connect() as session:
            return (await take_census(network_of(session), lambda _: None)).sightings

    assert [(each.state, each.unreadable) for each in run(discover())] == [("online", "")] * 2
    assert errors(building) == {}


@every_personality
def test_commissioning_and_reading_a_node_with_two_keys(stack, monkeypatch):
    lon = with_key(site(stack, {}), monkeypatch)
    monkeypatch.setenv("OTHER_KEY", OTHER_KEY)
    lon["domains"]["other"] = {"id": "2B", "manager": "1/127", "key": {"env": "OTHER_KEY"}}
    for number, node in enumerate(lon["nodes"].values(), 1):
        node |= {"domain": "main", "second_domain": {"domain": "other", "address": f"2/{number}"}}
    building = Building()
    building.converge(lon)
    assert errors(building) == {}


def test_only_commissioning_clears_an_error():
    lon, building = site("stack-ex"), Building()
    building.declare(lon)
    assert errors(building) == {"a": 0x99, "b": 0x99}
    building.converge(lon)
    assert errors(building) == {}
    building.nodes["b"].error = 0x82
    lon["nodes"]["b"]["location"] = "HALL"
    building.converge(lon)
    assert errors(building) == {"b": 0x82}
