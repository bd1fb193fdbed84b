"""A gateway that another tool bound through ECS, with one selector for all its senders."""

import asyncio
import time
from itertools import count

import pytest

from lonform.api.site import load_site
from lonform.errors import Refused
from lonform.lon.procedures.variables import fetch_nv, write_nv
from lonform.lon.verifier.tables import Network
from lonform.lon.wire import ecs_entries
from lonform.lon.wire.tables import DomainEntry, Tables
from tests.bench.rig import (
    DOMAIN,
    ECS,
    NVI_SWITCH,
    NVI_VOLT,
    NVO_SWITCH,
    UPDATE_ADDRESS,
    UPDATE_NV,
    installed_at,
    lonform,
    needs_bench,
)

pytestmark = needs_bench

INPUTS = {"nviVolt": NVI_VOLT, "nviSwitch": NVI_SWITCH}
_LEVELS = count(1)
RECEIVE_TIMER_SECONDS = 12.3
# Address entries 0 and 1 may be those of message tags, which an import would show as bindings.
TO_C = (UPDATE_ADDRESS, "02 01 03 23 05 01")
SENDS_SWITCH, SENDS_VOLT = (UPDATE_NV, "03 4123 02"), (UPDATE_NV, "01 4123 02")
ONLY_FROM_ITS_ADDRESS = "0123 00 03 {:04x} ffff"


@pytest.fixture
def gateway(bench):
    """Device c. It is unlocked at the end, which erases it."""
    try:
        bench.on_the_wire(lambda net: bench.device(net, "c").request(ECS, b"\x07\0\0\x10"))
    except Refused:
        pytest.skip("device c of the bench lacks the extended command set")
    yield "c"
    bench.on_the_wire(lambda net: bench.device(net, "c").request(ECS, b"\x20\x01\x02", write=True))


def address(index, entry):
    return ECS, f"25 03 {index:04x} {entry} 0000"


def nv(index, entry):
    return ECS, f"25 05 {index:04x} {entry}"


async def inputs_fed_by(bench, network, node):
    """The inputs of c that get a new value which the node copies to both its outputs."""
    value = bytes([2 * next(_LEVELS), 1])
    for index in INPUTS.values():
        await write_nv(bench.device(network, node), index, value)
    await asyncio.sleep(0.5)
    gateway = bench.device(network, "c")
    return [name for name, index in INPUTS.items() if await fetch_nv(gateway, index) == value]


def fed(bench):
    """By a, and by b."""

    async def both(network):
        return tuple([await inputs_fed_by(bench, network, node) for node in "ab"])

    return bench.on_the_wire(both)


def test_it_is_imported_with_an_empty_plan_and_follows_its_senders(bench, gateway):
    filters = [address(2, "0101230501"), address(3, "0102230501")]
    filters += [nv(NVI_SWITCH, ONLY_FROM_ITS_ADDRESS.format(2))]
    filters += [nv(NVI_VOLT, ONLY_FROM_ITS_ADDRESS.format(3))]
    bench.send(
        {
            "a": installed_at(1, 1, TO_C, SENDS_SWITCH),
            "b": installed_at(1, 2, TO_C, SENDS_VOLT),
            gateway: installed_at(1, 3, *filters),
        }
    )
    lonform("import", "wire.yaml", "--out", "imported.yaml")
    lonform("plan", "imported.yaml", "--detailed-exitcode")
    imported = load_site("imported.yaml").lon.site.section
    assert len(imported.bindings) == 2
    assert not any(node.keep for node in imported.nodes.values())

    nodes = bench.nodes()
    bindings = {
        "switch": {"from": ["a.nvoSwitch"], "to": "c.nviSwitch"},
        "volt": {"from": "b.nvoVoltFb", "to": "c.nviVolt"},
    }
    bench.write(nodes=nodes, bindings=bindings)
    lonform("plan", "--detailed-exitcode")
    assert fed(bench) == (["nviSwitch"], ["nviVolt"])

    nodes["a"]["address"], nodes["b"]["address"] = "1/2", "1/1"
    bench.converge(nodes=nodes, bindings=bindings)
    # Until then c may take a's first update for a repeat of b's last, from the same address.
    time.sleep(RECEIVE_TIMER_SECONDS)
    assert fed(bench) == (["nviSwitch"], ["nviVolt"])

    bench.send({gateway: [address(2, "0109230501")]})
    assert fed(bench) == ([], ["nviVolt"])
    assert "c.nviSwitch takes updates only from 1/9" in lonform("drift", expect=2)

    nodes["c"]["address"] = "2/3"
    bindings["switch"]["from"].append("b.nvoSwitch")
    bench.converge(nodes=nodes, bindings=bindings)
    assert fed(bench) == (["nviSwitch"], ["nviVolt", "nviSwitch"])


TO_GROUP, UNICAST, LISTENS = "8000236507", "0103230501", "0123 00 03 0000 ffff"
FILTERS = {
    "that node, by group": (TO_GROUP, ["0101230501", TO_GROUP], LISTENS),
    "another node, by group": (TO_GROUP, ["0102230501", TO_GROUP], LISTENS),
    "that group": (TO_GROUP, [TO_GROUP], LISTENS),
    "a group, by unicast": (UNICAST, [TO_GROUP], LISTENS),
    "its subnet, by unicast": (UNICAST, ["0300230501"], LISTENS),
    "another subnet": (UNICAST, ["0300230502"], LISTENS),
    "any subnet": (UNICAST, ["0300230500"], LISTENS),
    "that node, by broadcast": ("0300230500", ["0101230501"], LISTENS),
    "turnarounds": (UNICAST, ["0001230500"], LISTENS),
    "no address": (UNICAST, [], "0123 00 02 ffff ffff"),
    "never": (UNICAST, ["0101230501"], "0123 00 05 0000 ffff"),
    "a group that it only sends to": (TO_GROUP, ["8040236507"], "0123 00 00 ffff ffff"),
    "a group that it does not acknowledge": (TO_GROUP, ["8080236507"], "0123 00 00 ffff ffff"),
}


def test_the_wiring_graph_foretells_what_each_filter_takes(bench, gateway):
    unacknowledged = (UPDATE_NV, "03 4123 40")
    bench.send({"a": installed_at(1, 1, unacknowledged), gateway: installed_at(1, 3)})
    real, foretold = {}, {}

    async def try_each(network):
        for case, (to, addresses, entry) in FILTERS.items():
            addresses = [*addresses, "0000000000", "0000000000"][:2]
            writes = [("a", (UPDATE_ADDRESS, f"00 {to}")), (gateway, nv(NVI_SWITCH, entry))]
            writes += [(gateway, address(*each)) for each in enumerate(addresses)]
            for name, (code, data) in writes:
                await bench.device(network, name).request(code, bytes.fromhex(data), write=True)
            await network.announce_changes()
            real[case] = bool(await inputs_fed_by(bench, network, "a"))
            nodes = {"a": tables(1, [to], "4123 00 40 0000 ffff"), "c": tables(3, addresses, entry)}
            foretold[case] = bool(Network(nodes).deliveries())

    bench.on_the_wire(try_each)
    assert real == foretold
    assert sum(real.values()) == 6


def tables(node, addresses, *entries):
    return Tables(
        (DomainEntry(DOMAIN, 1, node),),
        tuple(ecs_entries.decode_address(bytes.fromhex(f"{each} 0000")) for each in addresses),
        tuple(ecs_entries.decode_nv(bytes.fromhex(entry)) for entry in entries),
        (),
    )


def test_it_foretells_which_filters_take_a_turnaround(bench, gateway):
    """The output also sends to node 1/1, so the turnaround has a domain."""
    output, real, foretold = "4123 80 40 0001 ffff", {}, {}
    to_a = "0101230501"
    bench.send({gateway: installed_at(1, 3, address(1, to_a), nv(NVO_SWITCH, output))})

    async def try_each(network):
        device = bench.device(network, gateway)
        for source in ("0001230500", "0103230501", to_a, "0300230500", "0300230501", TO_GROUP):
            for code, data in (address(0, source), nv(NVI_VOLT, LISTENS)):
                await device.request(code, bytes.fromhex(data), write=True)
            value = bytes([2 * next(_LEVELS), 1])
            await write_nv(device, NVI_SWITCH, value)
            await asyncio.sleep(0.5)
            real[source] = await fetch_nv(device, NVI_VOLT) == value
            own = tables(3, [source, to_a], LISTENS, output)
            foretold[source] = bool(Network({gateway: own}).deliveries())

    bench.on_the_wire(try_each)
    assert real == foretold
    assert list(real.values()) == [True, True, False, True, True, False]
