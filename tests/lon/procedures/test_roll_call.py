"""A device that left a Query ID unanswered is silent to anything with that transaction ID."""

import asyncio

import pytest

from lonform.lon.declared.notation import SubnetNode
from lonform.lon.procedures.reading import read_network
from lonform.lon.procedures.roll_call import roll_call
from lonform.lon.wire.frames import TRANSACTION_IDS, Broadcast, Kind, Unicast, UniqueId
from lonform.lon.wire.management import QueryId, Selection
from lonform.lon.wire.tables import DomainEntry
from tests.lon.rig import MAIN, Rig

pytestmark = pytest.mark.looptime


async def after_an_unanswered_query(rig, to, number):
    """A new run, just after one that ended with a search."""
    earlier = rig.connect()
    query = earlier.route_in(MAIN).frame(Kind.REQUEST, to, QueryId(Selection.SELECTED).encode())
    earlier.client.send(query._replace(transaction=number))
    await asyncio.sleep(0.01)
    return rig.connect()


async def test_a_broadcast_finds_it_all_the_same(tmp_path):
    for number in range(TRANSACTION_IDS):
        rig = Rig(tmp_path)
        rig.add(commissioned=True)
        network = await after_an_unanswered_query(rig, Broadcast(), number)
        assert SubnetNode(1, 1) in await roll_call(network, network.route_in(MAIN), Broadcast())


@pytest.mark.parametrize("is_in_service", [False, True], ids=["predecessor", "twin"])
async def test_it_is_found_at_a_declared_address_all_the_same(tmp_path, is_in_service):
    for number in range(TRANSACTION_IDS):
        rig = Rig(tmp_path)
        rig.add(commissioned=is_in_service)
        stranger = rig.add(declared=False)
        stranger.commission(DomainEntry(MAIN, 1, 1), b"\xff" * 6)
        network = await after_an_unanswered_query(rig, Unicast(1, 1), number)
        observed = await read_network(network)
        assert [each.neuron_id for each in observed.predecessors.values()] == [stranger.neuron_id]


async def test_a_quick_look_finds_it_all_the_same(tmp_path):
    for number in range(TRANSACTION_IDS):
        rig = Rig(tmp_path)
        node = rig.add(commissioned=True)
        network = await after_an_unanswered_query(rig, UniqueId(node.neuron_id), number)
        assert await network.node("1").peer.answers()
