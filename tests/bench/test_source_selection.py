"""A gateway that another tool bound through ECS, with one selector for all its senders."""

import time
from pathlib import Path

import pytest

from lonform.errors import Refused
from lonform.lon.verifier.tables import Network
from lonform.lon.wire import ecs_entries
from lonform.lon.wire.tables import DomainEntry, Tables
from lonform.manifest.loader import parse_text
from tests.bench.rig import (
    DOMAIN,
    NVI_SWITCH,
    UPDATE_ADDRESS,
    UPDATE_NV,
    document,
    installed_at,
    lonform,
    needs_bench,
)

pytestmark = needs_bench

ECS, NVI_VOLT, NVO_SWITCH = 0x70, 0, 3
TO_C = (UPDATE_ADDRESS, "00 01 03 23 05 01")
SENDS_SWITCH, SENDS_VOLT = (UPDATE_NV, "03 4123 00"), (UPDATE_NV, "01 4123 00")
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


def fed(bench, node):
    """The inputs of c that get a level which the node is given. Both have two bytes."""
    held = {bench.value("c", index)[0] for index in (NVI_VOLT, NVI_SWITCH)}
    level = min(set(range(2, 200, 2)) - held)
    lonform("nv", "set", f"{node}.nviSwitch", f"value={level // 2},state=1")
    lonform("nv", "set", f"{node}.nviVolt", str((level << 8) / 10))
    time.sleep(0.5)
    names = {"nviVolt": NVI_VOLT, "nviSwitch": NVI_SWITCH}
    return [name for name, index in names.items() if bench.value("c", index)[0] == level]


def test_it_is_imported_with_an_empty_plan_and_follows_its_senders(bench, gateway):
    filters = [address(0, "0101230501"), address(1, "0102230501")]
    filters += [nv(NVI_SWITCH, ONLY_FROM_ITS_ADDRESS.format(0))]
    filters += [nv(NVI_VOLT, ONLY_FROM_ITS_ADDRESS.format(1))]
    bench.send(
        {
            "a": installed_at(1, 1, TO_C, SENDS_SWITCH),
            "b": installed_at(1, 2, TO_C, SENDS_VOLT),
            gateway: installed_at(1, 3, *filters),
        }
    )
    lonform("import", "wire.yaml", "--out", "imported.yaml")
    lonform("plan", "imported.yaml", "--detailed-exitcode")
    imported = parse_text(Path("imported.yaml").read_text(), "imported.yaml").data["lon"]
    assert len(imported["bindings"]) == 2
    assert not any("keep" in node for node in imported["nodes"].values())

    nodes = bench.nodes()
    bindings = {
        "switch": {"from": ["a.nvoSwitch"], "to": "c.nviSwitch"},
        "volt": {"from": "b.nvoVoltFb", "to": "c.nviVolt"},
    }
    bench.write(nodes=nodes, bindings=bindings)
    lonform("plan", "--detailed-exitcode")
    assert (fed(bench, "a"), fed(bench, "b")) == (["nviSwitch"], ["nviVolt"])

    nodes["a"]["address"], nodes["b"]["address"] = "1/2", "1/1"
    bench.converge(nodes=nodes, bindings=bindings)
    assert (fed(bench, "a"), fed(bench, "b")) == (["nviSwitch"], ["nviVolt"])

    bench.send({gateway: [address(0, "0109230501")]})
    assert fed(bench, "a") == []
    assert "c.nviSwitch takes updates only from 1/9" in lonform("drift", expect=2)

    nodes["c"]["address"] = "2/3"
    bindings["switch"]["from"].append("b.nvoSwitch")
    bench.converge(nodes=nodes, bindings=bindings)
    assert (fed(bench, "a"), fed(bench, "b")) == (["nviSwitch"], ["nviVolt", "nviSwitch"])
    assert not document("plan")["changes"]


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
    bench.write(nodes=bench.nodes())
    real, foretold = {}, {}
    for case, (to, addresses, entry) in FILTERS.items():
        addresses = [*addresses, "0000000000", "0000000000"][:2]
        writes = [*(address(*each) for each in enumerate(addresses)), nv(NVI_SWITCH, entry)]
        bench.send({"a": [(UPDATE_ADDRESS, f"00 {to}")], gateway: writes})
        real[case] = bench.reached("a") == "ac"
        sender = tables(1, [to], "4123 00 40 0000 ffff")
        foretold[case] = bool(Network({"a": sender, "c": tables(3, addresses, entry)}).deliveries())
    assert real == foretold
    assert sum(real.values()) == 6


def tables(node, addresses, entry):
    return Tables(
        (DomainEntry(DOMAIN, 1, node),),
        tuple(ecs_entries.decode_address(bytes.fromhex(f"{each} 0000")) for each in addresses),
        (ecs_entries.decode_nv(bytes.fromhex(entry)),),
        (),
    )
