import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.errors import Malformed
from lonform.lon.wire.frames import (
    Broadcast,
    Frame,
    Group,
    GroupAnswer,
    Kind,
    Unicast,
    UniqueId,
    add_crc,
    decode_frame,
    encode_frame,
    strip_crc,
)
from tests.lon.wire.captures import exchanges, frames_in

TOOL, NODE, D1 = Unicast(1, 126), Unicast(1, 1), b"\xd1"
CHALLENGE = "9a7dad556206395707"
RECORDED = {
    "011c01fe008000000000a10151": Frame(
        Kind.REQUEST, b"", TOOL, UniqueId(bytes.fromhex("8000000000a1")), b"\x51", 1, backlog=1
    ),
    "003001fe006201": Frame(Kind.UNACKNOWLEDGED, b"", TOOL, Broadcast(), b"\x62\x01"),
    "8019018101fed12d31": Frame(Kind.RESPONSE, D1, NODE, TOOL, b"\x31", 13, priority=True),
    "0009010301810702d125": Frame(Kind.ACK, D1, Unicast(1, 3), GroupAnswer(1, 1, 7, 2), b"", 5),
    "4205018107d1540081000e01": Frame(
        Kind.REMINDER_WITH_MESSAGE,
        D1,
        NODE,
        Group(7),
        b"\x81\x00\x0e\x01",
        4,
        alternate_path=True,
        backlog=2,
    ),
    "011901fe0181d1856700": Frame(Kind.REQUEST, D1, TOOL, NODE, b"\x67\x00", 5, True, backlog=1),
    f"002901fe0181d16a{CHALLENGE}": Frame(
        Kind.REPLY, D1, TOOL, NODE, bytes.fromhex(CHALLENGE), 10, challenged_format=1
    ),
}


@pytest.mark.parametrize("data", RECORDED)
def test_a_recorded_frame_means_what_it_should(data):
    assert decode_frame(bytes.fromhex(data)) == RECORDED[data]
    assert encode_frame(RECORDED[data]).hex() == data


def test_every_recorded_frame_encodes_to_the_same_bytes():
    frames = [f for e in exchanges() for f in frames_in(e["request"], *e["responses"])]
    assert len(frames) > 1100
    assert [encode_frame(decode_frame(frame)) for frame in frames] == frames


def test_the_crc_is_the_recorded_one_and_a_wrong_one_is_refused():
    frame = bytes.fromhex("011c01fe008000000000a10151")
    assert add_crc(frame) == frame + b"\x67\x7c"
    assert strip_crc(frame + b"\x67\x7c") == frame
    for damaged in (frame + b"\x67\x7d", frame, b"", b"\0"):
        with pytest.raises(Malformed):
            strip_crc(damaged)


@pytest.mark.parametrize(
    "data",
    [
        "0119",
        "015901fe0181d10151",  # protocol version 1
        "011901fe0181d101",  # a request without a message
        "011901fe0181d13151",  # an unassigned PDU type
        "011901fe0101d10151",  # the destination's top bit is clear
        "0205018107d15404ff",  # the member list is cut short
        "002901fe0181d1a50102",  # so is the reply
    ],
)
def test_a_broken_frame_is_malformed(data):
    with pytest.raises(Malformed):
        decode_frame(bytes.fromhex(data))


@settings(derandomize=True, max_examples=400, database=None)
@given(
    st.sampled_from(list(RECORDED)), st.integers(0, 12), st.binary(max_size=4), st.integers(0, 24)
)
def test_whatever_decodes_encodes_to_the_same_bytes(recorded, at, noise, length):
    data = bytes.fromhex(recorded)
    data = (data[:at] + noise + data[at + len(noise) :])[:length]
    try:
        frame = decode_frame(data)
    except Malformed:
        return
    assert encode_frame(frame) == data


def test_addresses_of_different_kinds_differ():
    assert Group(7) != Broadcast(7)
