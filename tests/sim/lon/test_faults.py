"""Time, hooks, mishaps on the channel, power loss and the extended command set's lock-out."""

import asyncio

import pytest

from lonform.errors import Refused, Unreachable
from lonform.lon.wire import ecs
from lonform.lon.wire import management as nm
from lonform.lon.wire.application import NvUpdate
from lonform.lon.wire.diagnostics import QueryStatus
from lonform.lon.wire.frames import Broadcast, Frame, Kind, UniqueId, encode_frame
from lonform.lon.wire.tables import NodeState
from lonform.sim.lon.timing import REALISTIC, Damage, Faults
from tests.sim.lon.rig import DOMAIN, HOST_LAMP, TOOL, Rig

ENTRY = bytes.fromhex("0102230501")
UPDATE = nm.UpdateAddress(0, ENTRY)


def request_frame(node, request):
    return encode_frame(
        Frame(Kind.REQUEST, DOMAIN, TOOL, UniqueId(node.neuron_id), request.encode())
    )


def test_frames_take_their_turns_on_a_timed_channel():
    rig, times = Rig(REALISTIC), []
    rig.link.listen(lambda _: None)
    channel = rig.network.channel()
    channel.open_link().listen(lambda _: times.append(rig.clock.now()))
    for _ in range(180):
        rig.link.send(encode_frame(Frame(Kind.UNACKNOWLEDGED, DOMAIN, TOOL, Broadcast(), bytes(4))))
    rig.clock.settle()
    assert channel.packets == len(set(times)) == 180
    assert times[-1] == pytest.approx(channel.wire_time) == pytest.approx(1.0, abs=0.01)


@pytest.mark.looptime
async def test_the_clock_follows_the_event_loop():
    rig = Rig(REALISTIC)
    rig.link.send(request_frame(rig.add(), UPDATE))
    await asyncio.sleep(0.14)
    assert rig.heard == []
    await asyncio.sleep(0.02)
    assert [frame.apdu for frame in rig.heard] == [b"\x26"]


def test_a_reset_that_one_run_began_ends_in_the_next():
    rig = Rig(REALISTIC._replace(reset=0.01))
    node = rig.add()

    async def reset():
        node.reset()

    async def wait():
        rig.clock.now()
        await asyncio.sleep(0.02)

    asyncio.run(reset())
    assert not node.online
    asyncio.run(wait())
    assert node.online


async def test_an_exception_from_a_hook_is_not_lost_in_the_background():
    rig = Rig()
    node = rig.add()
    rig.network.on_write.append(lambda *_: 1 / 0)
    rig.link.send(request_frame(node, UPDATE))
    await asyncio.sleep(0)
    with pytest.raises(ZeroDivisionError):
        rig.link.send(request_frame(node, QueryStatus()))


def test_hooks_and_the_log_see_writes_but_not_reads():
    rig, seen = Rig(), []
    node = rig.add()
    rig.network.on_write.append(lambda who, _: seen.append(who.image.rows["addresses"][0]))
    rig.ask(node, nm.QueryAddress(0))
    rig.ask(node, UPDATE)
    assert (seen, [write.message for write in node.writes]) == ([ENTRY], [UPDATE])


def test_a_frame_hook_can_cut_the_link():
    rig = Rig()
    node = rig.add()
    rig.network.on_frame.append(lambda _, sender: sender is node and rig.link.close())
    assert (rig.send(node, UPDATE), len(node.writes)) == ([], 1)
    with pytest.raises(Unreachable):
        rig.send(node, UPDATE)


def numbers_heard(seed, faults):
    rig, heard = Rig(seed=seed), []
    rig.network.faults = faults
    rig.network.channel().open_link().listen(lambda data: heard.append(data[-1]))
    for n in range(250):
        frame = Frame(Kind.UNACKNOWLEDGED, DOMAIN, TOOL, Broadcast(), bytes([n]))
        rig.link.send(encode_frame(frame))
    rig.clock.advance(rig.link.repeats_within)
    return heard


def test_mishaps_come_at_their_rates_and_follow_the_seed():
    assert 180 < len(numbers_heard(1, Faults(loss=0.2))) < 220
    assert 280 < len(numbers_heard(1, Faults(duplication=0.2))) < 320
    shuffled = numbers_heard(1, Faults(reordering=0.2))
    assert shuffled != sorted(shuffled) == list(range(250))
    everything = Faults(0.2, 0.2, 0.2)
    assert numbers_heard(1, everything) == numbers_heard(1, everything)
    assert numbers_heard(1, everything) != numbers_heard(2, everything)


@pytest.mark.parametrize(
    ("damage", "answers", "erased", "state"),
    [
        (Damage.ERASED_BYTE, 0, 1, NodeState.UNCONFIGURED),
        (Damage.FAILED_CHECKSUM, 0, 0, NodeState.UNCONFIGURED),
        (Damage.STORED_LATE, 1, 0, NodeState.CONFIGURED),
    ],
)
def test_a_neuron_loses_power_at_its_second_write(damage, answers, erased, state):
    rig = Rig()
    node = rig.add()
    node.lose_power_at_write(2, damage)
    rig.ask(node, nm.UpdateAddress(1, ENTRY))
    assert len(rig.send(node, UPDATE)) == answers
    stored = rig.ask(node, nm.QueryAddress(0))
    assert [got for got, sent in zip(stored, ENTRY, strict=True) if got != sent] == [0xFF] * erased
    status = rig.ask(node, QueryStatus())
    assert (status.state, status.reset_cause_name) == (state, "power-up")


def test_a_torn_state_leaves_a_neuron_applicationless_and_a_torn_value_stays_torn():
    rig = Rig()
    node = rig.add()
    node.lose_power_at_write(1, Damage.ERASED_BYTE)
    rig.send(node, NvUpdate(0x3FFC, b"\1\2"), Kind.ACKNOWLEDGED)
    assert node.values[3] == b"\xff\2"
    node.lose_power_at_write(1, Damage.ERASED_BYTE)
    rig.send(node, nm.SetNodeMode(nm.Mode.CHANGE_STATE, NodeState.HARD_OFFLINE))
    assert node.state is NodeState.APPLICATIONLESS


@pytest.mark.parametrize("damage", Damage)
def test_a_host_that_loses_power_at_a_write_loses_everything(damage):
    rig = Rig()
    node = rig.add(interface=HOST_LAMP)
    node.lose_power_at_write(1, damage, outage=3)
    rig.send(node, UPDATE)
    assert (node.state, node.tables.domains) == (NodeState.UNCONFIGURED, (None, None))
    assert rig.clock.now() >= 3


def test_the_extended_command_set_locks_the_classic_commands_out():
    rig = Rig()
    node = rig.add(interface=HOST_LAMP)
    rig.ask(node, ecs.UpdateResource(ecs.Resource.ADDRESS, bytes(2) + ENTRY + bytes(2)))
    assert rig.ask(node, QueryStatus()).online
    for request in (nm.QueryDomain(0), nm.QueryAddress(0), nm.QueryNvConfig(0), UPDATE):
        with pytest.raises(Refused):
            rig.ask(node, request)
    rig.ask(node, ecs.InitializeResource(ecs.Resource.NODE, bytes([NodeState.UNCONFIGURED])))
    assert rig.ask(node, nm.QueryDomain(0)).entry is None
