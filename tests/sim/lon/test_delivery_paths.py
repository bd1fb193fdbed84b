"""Updates and polls across routers, keys and pulled cables: for real, and by the probe."""

import random

import pytest

from lonform.lon.wire.tables import AddressEntry, AddressKind, DomainEntry, NvEntry, Service
from tests.sim.lon.rig import DOMAIN, HOST_LAMP, KEY, Rig
from tests.sim.lon.wiring import (
    GROUP,
    INPUT,
    OUTPUT,
    add_configured_router,
    bind,
    join_group,
    reached,
    to_node,
)

LAMP_B = {("b", INPUT)}


def routed():
    """a is 1/1, and b is 2/2 behind the router."""
    rig = Rig()
    rig.a = rig.add("a")
    rig.b = rig.add("b", HOST_LAMP, subnet=2, channel=rig.network.channel("far"))
    rig.near, rig.far = add_configured_router(rig)
    return rig


@pytest.fixture
def rig():
    return routed()


def polled(rig):
    """Whether a's poll really fetches b's value, once it is shown that the probe said the same."""
    foreseen = rig.network.probe(rig.a, INPUT)
    rig.a.values[INPUT], rig.b.values[OUTPUT] = bytes(2), b"\x07\x01"
    rig.a.poll(INPUT)
    rig.clock.settle()
    assert bool(foreseen) == (rig.a.values[INPUT] == b"\x07\x01")
    return bool(foreseen)


def test_an_update_needs_its_subnet_or_its_group_forwarded(rig):
    bind(rig.a, to_node(2, 2), rig.b)
    assert reached(rig, rig.a) == LAMP_B
    rig.near.forward(2, groups=False, on=False)
    assert reached(rig, rig.a) == set()
    join_group([rig.a, rig.b])
    assert reached(rig, rig.a) == set()
    rig.near.forward(GROUP, groups=True)
    assert reached(rig, rig.a) == LAMP_B


def test_without_a_way_back_an_update_arrives_and_its_sender_fails(rig):
    bind(rig.a, to_node(2, 2), rig.b)
    rig.far.forward(1, groups=False, on=False)
    assert reached(rig, rig.a) == LAMP_B
    assert rig.a.completions == [(OUTPUT, False)]


def test_an_authenticated_update_needs_a_way_for_the_challenge_and_for_the_reply(rig):
    join_group([rig.a, rig.b])
    bind(rig.a, rig.a.tables.addresses[0], rig.b, authenticated=True)
    rig.near.forward(GROUP, groups=True)
    assert reached(rig, rig.a) == LAMP_B
    for side, subnet in ((rig.far, 1), (rig.near, 2)):
        side.forward(subnet, groups=False, on=False)
        assert reached(rig, rig.a) == set()
        side.forward(subnet, groups=False)


def test_another_key_matters_to_an_authenticated_input_alone(rig):
    bind(rig.a, to_node(2, 2), rig.b, authenticated=True)
    rig.b.image.set_domain(0, DomainEntry(DOMAIN, 2, 2), KEY[::-1])
    assert reached(rig, rig.a) == set()
    assert rig.a.completions == [(OUTPUT, True)]  # it is acknowledged all the same
    rig.b.image.set_nv(INPUT, NvEntry(5, False))
    assert reached(rig, rig.a) == LAMP_B


def test_a_poll_needs_a_way_back(rig):
    rig.a.image.set_address(0, to_node(2, 2))
    rig.a.image.set_nv(INPUT, NvEntry(5, False, 0))
    rig.b.image.set_nv(OUTPUT, NvEntry(5, True))
    assert polled(rig)
    rig.far.forward(1, groups=False, on=False)
    assert not polled(rig)


@pytest.mark.parametrize("device", ["a", "b", "near", "far"])
def test_nothing_passes_a_pulled_cable(rig, device):
    bind(rig.a, to_node(2, 2), rig.b)
    getattr(rig, device).plugged = False
    assert reached(rig, rig.a) == rig.network.connections(even_offline=True) == set()
    getattr(rig, device).plugged = True
    assert reached(rig, rig.a) == LAMP_B


def test_a_router_passes_only_its_domains(rig):
    bind(rig.a, to_node(2, 2), rig.b)
    rig.a.image.set_domain(0, DomainEntry(b"\x2b", 1, 1))
    rig.b.image.set_domain(0, DomainEntry(b"\x2b", 2, 2))
    assert reached(rig, rig.a) == set()


def test_the_probe_agrees_with_real_traffic_on_random_paths():
    updates = polls = 0
    for rng in map(random.Random, range(300)):
        rig = routed()
        join_group([rig.a, rig.b])
        group = rig.a.tables.addresses[0]._replace(size=rng.choice([0, 2, 2]))
        address = rng.choice([group, to_node(2, 2), AddressEntry(AddressKind.BROADCAST, subnet=2)])
        rig.a.image.set_address(0, address)
        for node, slot in ((rig.a, 0), (rig.b, None)):
            for index in (INPUT, OUTPUT):
                terms = Service(rng.choice([0, 0, 1, 2])), False, rng.random() < 0.4
                node.image.set_nv(index, NvEntry(5, index == OUTPUT, slot, *terms))
        rig.b.image.set_domain(0, DomainEntry(DOMAIN, 2, 2), rng.choice([KEY, KEY, KEY[::-1]]))
        for side, number in ((rig.near, 2), (rig.far, 1), (rig.near, GROUP)):
            side.forward(number, groups=number == GROUP, on=rng.random() < 0.75)
        updates += len(reached(rig, rig.a))
        polls += polled(rig)
    assert 50 < updates < 250
    assert 50 < polls < 250
