"""Bindings and routers, written straight into simulated devices' tables."""

from lonform.lon.wire.tables import AddressEntry, AddressKind, DomainEntry, NvEntry, Timers
from lonform.sim.lon.network import Pin
from lonform.sim.lon.routers import add_router
from tests.sim.lon.rig import DOMAIN

TIMERS = Timers(repeat=2, retries=3, receive=6, transmit=5)
INPUT, OUTPUT, OTHER_INPUT = 0, 1, 2
GROUP = 7


def to_node(subnet, node):
    return AddressEntry(AddressKind.NODE, 0, subnet, node, timers=TIMERS)


def bind(sender, address, *receivers, selector=5, **terms):
    sender.image.set_address(0, address)
    sender.image.set_nv(OUTPUT, NvEntry(selector, True, 0, **terms))
    for receiver in receivers:
        secured = terms.get("authenticated", False)
        receiver.image.set_nv(INPUT, NvEntry(selector, False, authenticated=secured))


def join_group(nodes):
    for member, node in enumerate(nodes):
        entry = AddressEntry(AddressKind.GROUP, 0, 0, 0, GROUP, len(nodes), member, TIMERS)
        node.image.set_address(0, entry)
    bind(nodes[0], nodes[0].tables.addresses[0], *nodes[1:])


def reached(rig, sender):
    """Who really gets an update, once it is shown that the probe said the same."""
    foreseen = rig.network.probe(sender, OUTPUT)
    for node in rig.network.nodes.values():
        node.values[:] = [bytes(len(value)) for value in node.values]
    sender.set_value(OUTPUT, b"\xc8\x01")
    rig.clock.settle()
    pins = {
        Pin(node.name, nv.index)
        for node in rig.network.nodes.values()
        for nv in node.interface.nvs
        if not nv.output and node.values[nv.index] == b"\xc8\x01"
    }
    assert pins == foreseen
    return pins


def add_configured_router(rig):
    """Between subnet 1 and subnet 2 on the channel "far". It forwards both, and no group."""
    near, far = add_router(rig.network, "r", [(None, b"router"), ("far", b"ROUTER")])
    for side, subnet in ((near, 1), (far, 2)):
        side.commission(DomainEntry(DOMAIN, subnet, 100))
        side.forward(3 - subnet, groups=False)
    return near, far
