"""Query Status sent to a group by a tool that is no member, and to a whole domain."""

import pytest

from lonform.lon.wire.diagnostics import QueryStatus
from lonform.lon.wire.frames import Broadcast, Frame, Group, Kind, Unicast, encode_frame
from lonform.lon.wire.structures import TIMER_AND_AUTHENTICATION_OFFSET
from lonform.lon.wire.tables import AddressEntry, AddressKind, DomainEntry, NodeState
from tests.sim.lon.rig import DOMAIN, HOST_LAMP, LAMP, TOOL, Rig
from tests.sim.lon.wiring import GROUP, TIMERS, add_configured_router, join_group

OTHER_DOMAIN = b"\x2b"


@pytest.fixture(params=[LAMP, HOST_LAMP], ids=["neuron", "host"])
def rig(request):
    """1/1 and 1/2 are members 0 and 1 of the group, and 1/3 is no member."""
    rig = Rig()
    rig.interface = request.param
    rig.nodes = [rig.add(name, request.param) for name in "abc"]
    join_group(rig.nodes[:2])
    return rig


def responses(rig, to, domain=DOMAIN, **fields):
    request = Frame(Kind.REQUEST, domain, TOOL, to, QueryStatus().encode(), transaction=5)
    return rig.transmit(request._replace(**fields))


def who_answers(rig, to, domain=DOMAIN, **fields):
    sources = [frame.source for frame in responses(rig, to, domain, **fields)]
    return sorted(f"{source.subnet}/{source.node}" for source in sources)


def test_each_member_answers_in_address_format_2b(rig):
    first, second = sorted(map(encode_frame, responses(rig, Group(GROUP))))
    # The source with its top bit clear, the tool, the group, the member, the domain, the response.
    assert first[:11] == bytes.fromhex("00 19 0101 01fe 07 00 2a 25 31")
    assert second[:11] == bytes.fromhex("00 19 0102 01fe 07 01 2a 25 31")
    assert QueryStatus().decode_response(second[10:]).online


def test_another_group_or_domain_is_ignored(rig):
    assert who_answers(rig, Group(GROUP + 1)) == []
    assert who_answers(rig, Group(GROUP), OTHER_DOMAIN) == []
    assert who_answers(rig, Broadcast(), OTHER_DOMAIN) == []


def test_membership_holds_only_in_the_domain_of_its_entry(rig):
    c = rig.nodes[2]
    c.image.set_domain(1, DomainEntry(OTHER_DOMAIN, 4, 4))
    c.image.set_address(3, AddressEntry(AddressKind.GROUP, 1, 0, 0, GROUP, 0, 0, TIMERS))
    assert who_answers(rig, Group(GROUP)) == ["1/1", "1/2"]
    assert who_answers(rig, Group(GROUP), OTHER_DOMAIN) == ["4/4"]


@pytest.mark.parametrize("to", [Group(GROUP), Broadcast()])
def test_offline_and_locked_nodes_answer(rig, to):
    a, b, c = rig.nodes
    a.set_online(False)
    b.set_state(NodeState.HARD_OFFLINE)
    c.plugged = False
    for node in (a, b):
        node.image.configuration[TIMER_AND_AUTHENTICATION_OFFSET] |= 0x08
    statuses = [QueryStatus().decode_response(frame.apdu) for frame in responses(rig, to)]
    assert sorted((status.state, status.online) for status in statuses) == [
        (NodeState.CONFIGURED, False),
        (NodeState.HARD_OFFLINE, False),
    ]


def test_an_unconfigured_node_is_in_no_group_and_answers_any_broadcast_as_nobody(rig):
    rig.nodes[0].set_state(NodeState.UNCONFIGURED)
    assert who_answers(rig, Group(GROUP)) == ["1/2"]
    assert who_answers(rig, Broadcast()) == ["0/0", "1/2", "1/3"]
    assert who_answers(rig, Broadcast(), OTHER_DOMAIN) == ["0/0"]


def test_a_broadcast_is_answered_to_the_tools_own_address(rig):
    assert [frame.destination for frame in responses(rig, Broadcast())] == [TOOL] * 3


@pytest.mark.parametrize("to", [Group(GROUP), Broadcast()])
def test_a_node_at_the_tools_address_takes_the_request_for_an_echo(rig, to):
    assert "1/1" not in who_answers(rig, to, source=Unicast(1, 1))
    assert "1/1" in who_answers(rig, to)


def test_a_retry_is_answered_again_and_a_reminder_only_by_those_that_it_misses(rig):
    assert who_answers(rig, Group(GROUP)) == who_answers(rig, Group(GROUP)) == ["1/1", "1/2"]
    reminder = {"kind": Kind.REMINDER_WITH_REQUEST, "members": b"\x01"}
    assert who_answers(rig, Group(GROUP), **reminder) == ["1/2"]


def test_a_configured_router_passes_a_broadcast_and_only_the_groups_in_its_table(rig):
    d = rig.add("d", rig.interface, subnet=2, channel=rig.network.channel("far"))
    join_group([*rig.nodes[:2], d])
    near, far = add_configured_router(rig)
    # The far side sends the request on, and so does not hear it.
    assert who_answers(rig, Broadcast()) == ["1/1", "1/100", "1/2", "1/3", "2/4"]
    assert who_answers(rig, Group(GROUP)) == ["1/1", "1/2"]
    near.forward(GROUP, groups=True)
    assert who_answers(rig, Group(GROUP)) == ["1/1", "1/2", "2/4"]
    far.forward(TOOL.subnet, groups=False, on=False)  # the response goes by subnet
    assert who_answers(rig, Group(GROUP)) == ["1/1", "1/2"]
