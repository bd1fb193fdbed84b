"""The tables and statements of the M2M appendix, against lonform and against the simulator."""

import pytest

from lonform.errors import Severity
from lonform.netlinx.views import format_routing_table, routing_tables
from lonform.sim.netlinx.texts import show_route
from tests.netlinx.support import Site, masters, messages, system_of

pytestmark = pytest.mark.looptime

CLUSTER = {1: [2, 3, 4, 5, 6, 11], 6: [7, 8, 9, 10], 11: [12, 13, 14, 15, 16]}
TABLES = {
    "chain": {n: [n + 1] for n in range(1, 16)},
    "star": {1: list(range(2, 17))},
    "cluster": CLUSTER,
    "cascade": {n: list(range(n + 1, 17)) for n in range(1, 16)},
}


def url_lists(system):
    lists = {}
    for link in system.design.links:
        lists.setdefault(int(link.owner[1:]), []).append(int(link.host.rpartition(".")[2]))
    return lists


def modified_cluster():
    members = masters(16, m10={"urls": ["m16"]})
    return {name: master | {"route_mode": "direct"} for name, master in members.items()}


@pytest.mark.parametrize("shape", TABLES)
def test_shape_gives_its_table_and_every_master_reaches_every_other(shape):
    system = system_of(masters(16), topology={"shape": shape}, must_reach=[list(masters(16))])
    assert url_lists(system) == TABLES[shape]
    assert messages(system) == []
    hops = system.describe(None)["hops"]
    assert {len(reached) for reached in hops.values()} == {15}
    farthest = max(max(reached.values()) for reached in hops.values())
    assert farthest == {"chain": 15, "star": 2, "cluster": 4, "cascade": 1}[shape]


def test_shape_follows_system_numbers_and_not_the_order_of_keys():
    backwards = dict(reversed(masters(16).items()))
    topology = {"shape": "cluster", "hubs": ["m1", "m6", "m11"]}
    assert url_lists(system_of(backwards, topology=topology)) == CLUSTER


def test_shape_takes_its_own_members_and_hub():
    topology = {"shape": "star", "hub": "m3", "masters": ["m4", "m3", "m1"]}
    assert url_lists(system_of(masters(4), topology=topology)) == {3: [4, 1]}


def test_chain_of_17_is_too_long():
    [message] = messages(system_of(masters(17), topology={"shape": "chain"}))
    assert message.startswith("m1 and m17 are 16 hops apart")


def test_modified_cluster():
    system = system_of(modified_cluster(), topology={"shape": "cluster"})
    assert url_lists(system) == CLUSTER | {10: [16]}
    assert system.check() == []
    hops = system.describe(None)["hops"]
    assert list(hops["m1"]) == ["m2", "m3", "m4", "m5", "m6", "m11"]
    assert list(hops["m10"]) == ["m6", "m16"]


def test_modified_cluster_in_normal_mode_is_a_loop():
    [message] = messages(system_of(masters(16, m10={"urls": "m16"}), topology={"shape": "cluster"}))
    assert message.endswith("m1 - m11 - m16 - m10 - m6 - m1")


@pytest.mark.parametrize(
    ("first", "seventh", "is_ok"), [(["m7"], [], True), ([], ["m1"], True), (["m7"], ["m1"], False)]
)
def test_link_is_listed_at_one_end_only(first, seventh, is_ok):
    both = masters(7, m1={"urls": first}, m7={"urls": seventh})
    expected = [] if is_ok else ["m1 and m7 list each other, which is a routing loop"]
    assert messages(system_of(both, must_reach=[["m1", "m7"]])) == expected


@pytest.mark.parametrize(
    ("shape", "points"),
    [("star", "m1 is"), ("cluster", "each of m1, m6, m11 is"), ("chain", "each of m2, m3, m4")],
)
def test_stated_drawbacks_are_warnings(shape, points):
    [warning] = messages(system_of(masters(16), topology={"shape": shape}), Severity.WARNING)
    assert warning.startswith(points)


@pytest.mark.parametrize(
    ("shape", "lost", "reached"),
    [("chain", "m4", [1, 2, 3]), ("star", "m1", [2]), ("cascade", "m1", [2, 3, 4, 5, 6])],
)
async def test_what_is_left_when_a_master_goes_down(shape, lost, reached):
    site = Site(masters(6), topology={"shape": shape}).numbered()
    await site.apply()
    site.masters[lost].powered = False
    assert sorted(site.network.routes("m2")) == reached


FIGURE_9 = {
    "m1": {"system": 1, "address": "192.168.12.1", "urls": ["m2"]},
    "m2": {"system": 2, "address": "192.168.12.76", "urls": ["m3", "m5"]},
    "m3": {"system": 3, "address": "192.168.12.3"},
    "m4": {"system": 4, "address": "192.168.12.80"},
    "m5": {"system": 5, "address": "192.168.12.5", "urls": ["m4", "m106"]},
    "m106": {"system": 106, "address": "192.168.12.106", "urls": ["m111"]},
    "m111": {"system": 111, "address": "192.168.12.111"},
}
SHOW_ROUTE = [
    "1 2 2 TCP IP=192.168.12.76",
    "2 2 1 TCP IP=192.168.12.76",
    "3 2 2 TCP IP=192.168.12.76",
    "4 4 1 TCP IP=192.168.12.80",
    "-> 5 5 0 Axlink",
    "106 106 1 TCP IP=192.168.12.106",
    "111 106 2 TCP IP=192.168.12.106",
]


def test_expected_routes_reproduce_the_show_route_sample():
    system = system_of(FIGURE_9)
    table = routing_tables(system.model, system.design)[4]
    rows = format_routing_table(table).splitlines()[3:]
    assert [" ".join(row.split()[:-1]) for row in rows] == SHOW_ROUTE


async def test_simulator_reproduces_the_sample_with_its_indexes():
    site = Site(FIGURE_9)
    await site.apply()
    rows = [row.split() for row in show_route(site.network, "m5")[3:]]
    fixed = [[word for word in row if not word.startswith(("Socket", "Index"))] for row in rows]
    assert [" ".join(row) for row in fixed] == SHOW_ROUTE
    assert [row[-1][-1] for row in rows if row[0] != "->"] == list("333122")


async def test_modified_cluster_applies_without_a_loop():
    site = Site(modified_cluster(), topology={"shape": "cluster"})
    await site.apply()
    await site.assert_settled()
    assert sorted(site.network.routes("m10")) == [6, 10, 16]
