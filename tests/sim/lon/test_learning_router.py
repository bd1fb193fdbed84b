"""What a learning router learns, after the forwarding engine of LON Stack EX."""

import pytest

from lonform.lon.wire.diagnostics import QueryStatus
from lonform.lon.wire.frames import Unicast
from lonform.lon.wire.router import ALGORITHM_OFFSET, Algorithm, RouterMode, SetRouterMode
from tests.sim.lon.rig import Rig
from tests.sim.lon.wiring import add_configured_router


@pytest.fixture
def rig():
    rig = Rig()
    rig.near, far = add_configured_router(rig)
    for side in (rig.near, far):
        side.image.configuration[ALGORITHM_OFFSET] = Algorithm.LEARNING
        side.restart()
    rig.beyond = rig.add(subnet=2, channel=far.channel)
    return rig


def passes_to_subnet_2(rig):
    address = Unicast(*rig.beyond.image.domain(0)[1:3])
    return bool(rig.send(rig.beyond, QueryStatus(), destination=address))


def test_a_sender_from_the_wrong_subnet_cuts_that_subnet_off_until_a_reload(rig):
    assert passes_to_subnet_2(rig)
    rig.send(rig.near, QueryStatus(), source=Unicast(2, 127))
    assert not passes_to_subnet_2(rig)
    rig.ask(rig.near, SetRouterMode(RouterMode.RELOAD))
    assert passes_to_subnet_2(rig)


def test_a_sender_from_subnet_0_teaches_nothing_and_is_given_the_subnet_of_its_channel(rig):
    [answer] = rig.send(rig.beyond, QueryStatus(), source=Unicast(0, 127))
    assert answer.destination == Unicast(1, 127)
    assert passes_to_subnet_2(rig)
