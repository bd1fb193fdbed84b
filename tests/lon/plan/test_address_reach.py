"""Address entries beyond the first 255 lock a device, so they come last."""

from lonform.lon.binder.bind import bind
from lonform.lon.binder.problem import BindableNode, Flow, Problem, Terms
from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.state.image import factory_tables
from lonform.lon.wire.ecs_entries import ecs_slots
from lonform.lon.wire.tables import UNUSED_ADDRESS, AddressKind, DomainEntry, Timers

DOMAIN = b"\x2a"
NVS = tuple(NetworkVariable(i, f"nv{i}", i < 2, 95, 2) for i in range(3))


def gateway_tables(addressing):
    """It sends to two nodes, and one of its first 255 address entries is free."""
    interface, nodes = Interface(bytes(8), NVS), {}
    for number, name in enumerate("gab", 1):
        live = factory_tables(interface)._replace(addresses=(UNUSED_ADDRESS,) * 300)
        held = range(254) if name == "g" else ()
        domains = (DomainEntry(DOMAIN, 1, number), None)
        nodes[name] = BindableNode(interface, domains, live, held_addresses=held)
    terms = Terms(DOMAIN, addressing=addressing)
    flows = [Flow(("g", index), terms, ((name, 2),)) for index, name in enumerate("ab")]
    return bind(Problem(nodes, flows, lambda *_: Timers()))["g"].tables


def test_bindings_share_a_group_rather_than_lock_the_device():
    tables = gateway_tables(None)
    assert (len(tables.addresses), ecs_slots(tables)) == (300, [])
    assert [entry.address for entry in tables.nvs[:2]] == [254, 254]


def test_the_rest_is_used_where_nothing_else_fits():
    assert [entry.address for entry in gateway_tables(AddressKind.NODE).nvs[:2]] == [254, 255]
