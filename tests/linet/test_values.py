from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.errors import LonformError, Malformed, NotVerified, Refused, Unreachable
from lonform.linet.client import Client
from lonform.linet.groups import GroupType
from lonform.linet.status import decode_response, encode_request
from lonform.linet.values import DimmerStep, LiveGroup, Via, check_writable
from tests.linet.support import GROUPS, LINES, SERIAL, UDP, Bench, groups_with, reasons


def test_a_request_has_the_layout_of_the_specification():
    packet = encode_request({1: 1, 200: 11}, {200: 0x1234})
    assert packet == bytes(4) + b"\x01\x00\x00\x00" + bytes(792) + b"\x0b\x01\x12\x34"


def test_a_response_is_big_endian_and_its_flags_are_ignored():
    status = decode_response(b"\x00\x01\xff\xff" + bytes(4) + b"\x0a\xff\x0f\x01" + bytes(792))
    assert status == ({2: 10}, {2: 0x0F01})


@pytest.mark.parametrize(
    "packet", [bytes(804), b"\x01\x01" + bytes(802), b"\x00\x01" + bytes(801), b"\x00\x01" * 403]
)
def test_anything_but_a_whole_status_response_is_refused(packet):
    with pytest.raises(Malformed):
        decode_response(packet)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.binary(max_size=8), st.binary(min_size=4, max_size=4), st.sampled_from([0, 199, 200]))
def test_decoding_gives_only_our_own_error(header, entry, count):
    for packet in (header + entry * count, b"\x00\x01\x00\x00" + entry * count):
        with suppress(Malformed):
            assert set(decode_response(packet).values.values()) <= {int.from_bytes(entry[2:])}


@pytest.mark.parametrize("link", [SERIAL, UDP])
async def test_a_value_is_drift_only_where_it_is_declared(tmp_path, link):
    bench = Bench(tmp_path, link | {"groups": GROUPS}, LINES)
    bench.controller.values = {1: 1, 2: 1, 3: 55}
    assert await bench.is_clean()
    bench.declare(link | {"groups": groups_with(all={"value": "off"}, lobby={"value": "on"})})
    (change,) = (await bench.plan()).changes
    assert (change.before, change.after) == ({"value": 1}, {"value": 0})
    assert change.detail == "may switch lobby"
    await bench.apply()
    assert bench.controller.values == {1: 0, 2: 1, 3: 55}
    assert "PUT" not in bench.controller.received


async def test_values_are_put_back_after_a_load(tmp_path):
    groups = groups_with(all={"value": "on"}, meter={"id": 9, "type": "data16", "value": 0xBEEF})
    bench = Bench(tmp_path, SERIAL | {"groups": groups}, LINES)
    bench.controller.values = {1: 1}
    await bench.apply()
    assert bench.controller.values == {1: 1, 2: 1, 9: 0xBEEF}


async def test_udp_writes_nothing_to_a_controller_with_other_types(tmp_path):
    bench = Bench(tmp_path, UDP | {"groups": groups_with(all={"value": "on"})}, LINES)
    plan = await bench.plan()
    bench.simulation.tamper("linet.group.hall.heat")
    with pytest.raises(Refused, match="group 4 is toggle, not control"):
        await bench.run(plan)
    assert bench.controller.values == {}
    assert "types differ" in reasons((await bench.plan()).unknown)


async def live_group(tmp_path, via, kind):
    bench = Bench(tmp_path, SERIAL | UDP, [f"g 7 {kind.code}"])
    client = Client(bench.system.section.controllers["hall"], bench.links["hall"], print)
    await client.status()
    return bench.controller, LiveGroup(client, via, 7, kind)


@pytest.mark.parametrize("via", Via)
async def test_a_dimmer_step_is_sent_once_even_when_its_answer_is_lost(tmp_path, via):
    controller, dimmer = await live_group(tmp_path, via, GroupType.DIMMER)
    receive, datagram = controller.receive, controller.datagram
    controller.receive = lambda data: receive(data) and b""
    controller.datagram = lambda data: datagram(data) and None
    with pytest.raises(Unreachable, match="may or may not have acted"):
        await dimmer.set(DimmerStep.UP)
    assert controller.levels == {7: 60}


@pytest.mark.parametrize("via", Via)
async def test_a_dimmer_that_is_off_keeps_its_level(tmp_path, via):
    controller, dimmer = await live_group(tmp_path, via, GroupType.DIMMER)
    await dimmer.set(DimmerStep.DOWN)
    assert await dimmer.set(0) == "already off"
    assert controller.levels == {7: 40}


async def test_dropped_reads_and_a_dropped_switch_are_repeated(tmp_path):
    controller, toggle = await live_group(tmp_path, Via.UDP, GroupType.TOGGLE)
    datagram, drops = controller.datagram, iter([True, True, False, True])
    controller.datagram = lambda data: None if next(drops, False) else datagram(data)
    assert await toggle.set(1) == "set to on and read back"
    assert controller.values == {7: 1}


async def test_data_that_reads_back_differently_is_written_once(tmp_path):
    controller, data = await live_group(tmp_path, Via.SERIAL, GroupType.DATA8)
    controller.on_line = lambda _line: controller.values.update({7: 3})
    with pytest.raises(NotVerified, match="node's input"):
        await data.set(200)
    assert [line for line in controller.received if line != "I 7"] == ["O 7 200"]


async def test_a_slow_bus_is_given_time(tmp_path):
    controller, data = await live_group(tmp_path, Via.SERIAL, GroupType.DATA8)
    answers = iter([b"OK!\r", b"0\r", b"0q0\r", b"0xC8\r"])
    controller.receive = lambda _data: next(answers)
    assert await data.set(200) == "set to 200 and read back"


async def test_an_ad_state_output_is_set_and_not_claimed_to_be_verified(tmp_path):
    controller, group = await live_group(tmp_path, Via.SERIAL, GroupType.AD_STATE)
    assert "not verified" in await group.set(1)
    assert controller.received == ["S 7"]


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        *((kind, 1) for kind in ("xlamp", "lmon", "xdelay", "wcall", "data-exchange", "control")),
        *(("data12", 4096), ("data8", -1), ("dimmer", 2), ("toggle", DimmerStep.UP)),
    ],
)
def test_unsafe_writes_are_refused(kind, value):
    with pytest.raises(LonformError):
        check_writable(GroupType(kind), value)
