"""Real devices that the manifest does not declare say where they are. See rig.py."""

import asyncio
import shutil

import pytest

from lonform.lon.declared.notation import SubnetNode
from lonform.lon.procedures.roll_call import groups_at, roll_call, twins_at
from lonform.lon.wire.frames import Broadcast, Group, Kind, Unicast
from lonform.lon.wire.management import QueryId, Selection
from tests.bench.rig import (
    DOMAIN,
    NVI_SWITCH,
    QUERY_NV,
    UPDATE_ADDRESS,
    UPDATE_NV,
    installed_at,
    needs_bench,
)

pytestmark = needs_bench

LIGHTS = {"lights": {"from": "a.nvoSwitch", "to": "b.nviSwitch", "addressing": "group"}}


def member(group, number=0, size=2):
    return UPDATE_ADDRESS, f"09 {0x80 + size:02x} {number:02x} 25 b7 {group:02x}"


def who_answers(bench, to, domain=DOMAIN):
    heard = bench.on_the_wire(lambda network: roll_call(network, network.route_in(domain), to))
    return sorted(map(str, set(heard)))


def groups(bench, subnet, node):
    address = SubnetNode(subnet, node)
    return bench.on_the_wire(lambda network: groups_at(network, network.route_in(DOMAIN), address))


def test_the_members_of_a_group_answer_a_tool_that_is_none(bench):
    bench.send(
        {
            "a": installed_at(7, 1, member(200, 0)),
            "b": installed_at(8, 2, member(200, 1)),
            "c": installed_at(7, 3, member(201, size=0)),  # of unlimited size
        }
    )
    assert who_answers(bench, Group(200)) == ["7/1", "8/2"]
    assert who_answers(bench, Group(201)) == ["7/3"]
    assert who_answers(bench, Group(202)) == []
    assert who_answers(bench, Group(200), b"\x2b") == []


def test_a_plan_takes_no_group_that_an_undeclared_device_is_in(bench):
    bench.converge(nodes=bench.nodes("ab"), bindings=LIGHTS)
    [first_choice], listening = groups(bench, 1, 1), bench.ask("b", QUERY_NV, NVI_SWITCH)
    bench.converge(nodes=bench.nodes("ab", state="absent"))
    shutil.rmtree(".lonform")  # so that only the wire can tell

    same_selector = (UPDATE_NV, f"{NVI_SWITCH:02x} {listening[:2].hex()} 0f")
    bench.send({"c": installed_at(7, 3, member(first_choice), same_selector)})
    bench.converge(nodes=bench.nodes("ab"), bindings=LIGHTS)
    assert bench.reached("a") == "ab"
    [taken] = groups(bench, 1, 1)
    assert taken != first_choice
    assert groups(bench, 7, 3) == {first_choice}


def test_a_broadcast_finds_every_configured_device_and_then_its_groups(bench):
    bench.send({"a": installed_at(7, 1, member(200)), "b": installed_at(8, 2)})
    assert who_answers(bench, Broadcast()) == ["7/1", "8/2"]
    assert who_answers(bench, Broadcast(), b"\x2b") == []
    assert groups(bench, 7, 1) == {200}
    assert groups(bench, 8, 2) == set()


def test_offline_and_authenticated_devices_answer_too(bench):
    bench.domain["key"] = {"env": "FIRST_KEY"}
    nodes = bench.nodes()
    nodes["a"]["authenticate"] = True
    nodes["b"]["state"], nodes["c"]["state"] = "offline", "soft-offline"
    to = ["b.nviSwitch", "c.nviSwitch"]
    bench.converge(nodes=nodes, bindings={"lights": LIGHTS["lights"] | {"to": to}})
    [group] = groups(bench, 1, 2)
    assert who_answers(bench, Group(group)) == ["1/1", "1/2", "1/3"]
    assert who_answers(bench, Broadcast()) == ["1/1", "1/2", "1/3"]


@pytest.mark.parametrize("to", [Broadcast(), Unicast(7, 1)], ids=["broadcast", "twins"])
def test_an_unanswered_request_of_an_earlier_run_hides_nobody(bench, to):
    """A device may answer a transaction ID that it remembers as it did before: with silence."""
    bench.send({"a": installed_at(7, 1), "b": installed_at(7, 1)})

    async def ask(network):
        route = network.route_in(DOMAIN)
        query = route.frame(Kind.REQUEST, to, QueryId(Selection.SELECTED).encode())
        network.client.send(query._replace(transaction=0))  # the first ID of every run
        await asyncio.sleep(0.1)
        if isinstance(to, Unicast):
            return len(await twins_at(network, route, SubnetNode(7, 1)))
        return len(await roll_call(network, route, to))

    assert bench.on_the_wire(ask) >= 2
