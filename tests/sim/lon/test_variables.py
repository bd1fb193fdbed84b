"""Delivery of NV updates and polls, for real and as the probe foresees it."""

import random

import pytest

from lonform.lon.wire.frames import Kind
from lonform.lon.wire.tables import (
    AddressEntry,
    AddressKind,
    AliasEntry,
    DomainEntry,
    NodeState,
    NvEntry,
    Service,
    Timers,
)
from lonform.sim.lon.timing import Faults
from tests.sim.lon.rig import DOMAIN, HOST_LAMP, KEY, LAMP, Rig
from tests.sim.lon.wiring import (
    INPUT,
    OTHER_INPUT,
    OUTPUT,
    TIMERS,
    bind,
    join_group,
    reached,
    to_node,
)


@pytest.fixture
def rig():
    rig = Rig()
    rig.nodes = rig.add("a"), rig.add("b", HOST_LAMP), rig.add("c", subnet=2)
    return rig


@pytest.mark.parametrize(
    ("service", "frames"),
    [(Service.ACKNOWLEDGED, 2), (Service.REPEATED, 4), (Service.UNACKNOWLEDGED, 1)],
)
def test_unicast_reaches_only_its_address(rig, service, frames):
    a, b, c = rig.nodes
    bind(a, to_node(1, 2), b, c, service=service)
    assert reached(rig, a) == {("b", INPUT)}
    assert (len(rig.heard), a.completions) == (frames, [(OUTPUT, True)])


def test_an_update_with_a_wrong_selector_or_length_is_acknowledged_and_dropped(rig):
    a, b, _ = rig.nodes
    bind(a, to_node(1, 2))
    assert reached(rig, a) == set()
    b.image.set_nv(INPUT, NvEntry(5, False))
    b.values[INPUT] = bytes(3)
    assert reached(rig, a) == set()
    assert (a.completions, b.error) == ([(OUTPUT, True)] * 2, 130)


def test_a_chip_gives_an_update_to_the_first_input_with_the_selector_and_ex_to_all(rig):
    a, b, c = rig.nodes
    join_group(rig.nodes)
    for node in (b, c):
        node.image.set_nv(OTHER_INPUT, node.image.nv(INPUT))
    assert reached(rig, a) == {("b", INPUT), ("b", OTHER_INPUT), ("c", INPUT)}


def test_a_group_retries_with_reminders_that_spare_those_who_answered(rig):
    a, _, c = rig.nodes
    join_group(rig.nodes)
    assert reached(rig, a) == {("b", INPUT), ("c", INPUT)}
    c.plugged = False
    rig.heard.clear()
    assert reached(rig, a) == {("b", INPUT)}
    kinds = [Kind.ACKNOWLEDGED, Kind.ACK, *[Kind.REMINDER_WITH_MESSAGE] * 3]
    assert [frame.kind for frame in rig.heard] == kinds
    assert a.completions == [(OUTPUT, True), (OUTPUT, False)]


@pytest.mark.parametrize(("subnet", "names"), [(0, "bc"), (1, "b"), (2, "c"), (3, "")])
def test_broadcast(rig, subnet, names):
    a, b, c = rig.nodes
    address = AddressEntry(AddressKind.BROADCAST, subnet=subnet)
    bind(a, address, a, b, c, service=Service.UNACKNOWLEDGED)
    assert reached(rig, a) == {(name, INPUT) for name in names}


def test_aliases_on_both_ends_and_turnaround(rig):
    a, b, c = rig.nodes
    bind(a, to_node(1, 2), a, b, turnaround=True)
    a.image.set_address(1, to_node(2, 3))
    a.image.set_alias(1, AliasEntry(OUTPUT, NvEntry(6, True, 1)))
    c.image.set_alias(0, AliasEntry(OTHER_INPUT, NvEntry(6, False)))
    assert reached(rig, a) == {("a", INPUT), ("b", INPUT), ("c", OTHER_INPUT)}
    assert {output for output, _ in rig.network.connections()} == {("a", OUTPUT)}


def test_an_authenticated_input_needs_the_same_key(rig):
    a, b, _ = rig.nodes
    bind(a, to_node(1, 2), b, authenticated=True)
    assert reached(rig, a) == {("b", INPUT)}
    b.image.set_domain(0, DomainEntry(DOMAIN, 1, 2), KEY[::-1])
    assert (reached(rig, a), b.error) == (set(), 160)


def test_an_offline_node_sends_nothing_but_its_tables_can_be_probed(rig):
    a, b, _ = rig.nodes
    bind(a, to_node(1, 2), b)
    a.set_online(False)
    assert reached(rig, a) == set()
    assert rig.network.probe(a, OUTPUT, even_offline=True) == {("b", INPUT)}


def test_a_poll_fetches_the_value(rig):
    a, b, _ = rig.nodes
    a.image.set_address(0, to_node(1, 2))
    a.image.set_nv(INPUT, NvEntry(5, False, 0))
    b.image.set_nv(OUTPUT, NvEntry(5, True))
    b.set_value(OUTPUT, b"\x07\x01")
    a.poll(INPUT)
    rig.clock.settle()
    assert a.values[INPUT] == b"\x07\x01"
    assert rig.network.connections() == {(("b", OUTPUT), ("a", INPUT))}


def test_an_update_is_delivered_once_despite_duplicates_and_loss(rig):
    a, b, _ = rig.nodes
    bind(a, to_node(1, 2)._replace(timers=Timers(retries=15, transmit=5)), selector=0x3FFC)
    rig.network.faults = Faults(0.2, 0.2, 0.2)
    for value in range(50):
        a.set_value(OUTPUT, bytes([value, 0]))
        rig.clock.settle()
    assert [write.message.value[0] for write in b.writes] == list(range(50))
    assert rig.network.channel().packets > 110


def random_entry(rng, output, secured):
    address, service = rng.choice([None, 0, 1, 9]), rng.choice([0, 0, 1, 2])
    flags = rng.random() < 0.2, secured and rng.random() < 0.4
    return NvEntry(rng.randrange(2), output, address, Service(service), *flags)


def test_the_probe_agrees_with_real_delivery_on_random_tables():
    deliveries = 0
    for rng in map(random.Random, range(150)):
        # Never both: an unconfigured node's ack can end a broadcast before a challenge is met.
        rig, secured = Rig(), rng.random() < 0.5
        nodes = [rig.add(name, rng.choice([LAMP, HOST_LAMP])) for name in "abcd"]
        for node in nodes:
            for index in range(2):
                kind = rng.choice(list(AddressKind))
                numbers = rng.randrange(2), rng.randint(1, 4), rng.randrange(2), 2, rng.randrange(4)
                node.image.set_address(index, AddressEntry(kind, 0, *numbers, TIMERS))
                node.image.set_nv(index, random_entry(rng, index == OUTPUT, secured))
                primary = rng.randrange(3)
                alias = AliasEntry(primary, random_entry(rng, primary == OUTPUT, secured))
                node.image.set_alias(index, alias)
            if not secured and rng.random() < 0.3:
                node.set_state(rng.choice(list(NodeState)))
        deliveries += sum(len(reached(rig, node)) for node in nodes)
    assert deliveries > 200
