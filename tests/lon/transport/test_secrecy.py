"""What the log and the capture leave out of a frame, and how the log words the rest."""

import logging
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.lon.transport.logged_link import LoggedLink, with_logging
from lonform.lon.transport.secrecy import Secrecy, zeroed
from lonform.lon.wire.frames import Frame, Kind, Unicast, UniqueId, encode_frame
from lonform.lon.wire.wording import describe_message, describe_response

US, NODE, OTHER_TOOL = Unicast(1, 126), Unicast(1, 1), Unicast(1, 127)
KEY = "a1b2c3d4e5f6"
ENTRY = f"2a0000000000 01 81 01 {KEY}"


def sent(apdu, kind=Kind.REQUEST, number=3):
    return Frame(kind, b"\x2a", US, UniqueId(bytes(6)), bytes.fromhex(apdu), number)


def heard(apdu, kind=Kind.RESPONSE, number=3, to=US):
    return Frame(kind, b"\x2a", NODE, to, bytes.fromhex(apdu), number)


@pytest.fixture
def logged(caplog):
    def log(*frames):
        caplog.set_level(logging.DEBUG, "lonform")
        receivers = []
        link = LoggedLink(SimpleNamespace(send=lambda _frame: None, listen=receivers.append))
        link.listen(lambda _frame: None)
        for frame in frames:
            (link.send if frame.source == US else receivers[0])(encode_frame(frame))
        return caplog.messages

    return log


WITH_A_KEY = {
    "Update Domain": [sent(f"63 00 {ENTRY}")],
    "Update Domain, far side": [sent(f"7e 63 00 {ENTRY}")],
    "Query Domain": [sent("6a 00"), heard(f"2a {ENTRY}")],
    "Query Domain, far side": [sent("7e 6a 00"), heard(f"2a {ENTRY}")],
    "Query Domain, late": [sent("6d 01 0000 0f"), heard(f"2a {ENTRY}")],
    "Update Key": [sent(f"65 00 {KEY}")],
    "Update Key, far side": [sent(f"7e 65 00 {KEY}")],
    "96-bit update": [sent(f"60 0a 01 {KEY * 2}")],
    "96-bit query": [sent("7e 60 09"), heard(f"20 09 {KEY * 2}")],
    "extended update": [sent(f"70 25 02 0000 {ENTRY}")],
    "extended query": [sent("70 26 02 0000"), heard(f"30 0000 {ENTRY}")],
    "extended key update": [sent(f"70 81 02 0000 80 {KEY}")],
    "extended 96-bit update": [sent(f"70 85 02 0000 80 {KEY * 2}")],
    "extended 96-bit query": [sent("70 84 02 0000"), heard(f"30 0000 01 {KEY * 2}")],
    "configuration read": [sent("6d 02 0019 0f"), heard(f"2d {ENTRY}")],
    "read-only read": [sent("6d 01 0042 0f"), heard(f"2d {ENTRY}")],
    "absolute read": [sent("7e 6d 00 f042 0f"), heard(f"2d {ENTRY}")],
    "late read": [sent("6d 02 0019 0f"), sent("6d 01 0000 0f"), heard(f"2d {ENTRY}")],
    "read that we never sent": [sent("51"), heard(f"2d {ENTRY}")],
    "configuration write": [sent(f"6e 02 0022 06 00 {KEY}")],
    "absolute write": [sent(f"6e 00 f04b 06 00 {KEY}")],
    "write of a wrong length": [sent(f"6e 02 0022 05 00 {KEY}")],
    "memory match": [sent(f"61 00 02 0022 06 {KEY}")],
    "challenge": [sent("6a 00"), heard(f"{KEY} 0102", Kind.CHALLENGE)],
    "reply": [sent(f"0102 {KEY} 07", Kind.REPLY)],
    "another tool's write": [heard(f"6e 00 1000 06 00 {KEY}", Kind.REQUEST, to=NODE)],
    "another tool's read": [sent("6d 01 0000 06"), heard(f"2d {KEY}", to=OTHER_TOOL)],
}


@pytest.mark.parametrize("frames", WITH_A_KEY.values(), ids=WITH_A_KEY)
def test_no_byte_of_a_key_is_left(logged, frames):
    secrecy = Secrecy()
    for frame in frames:
        captured = zeroed(frame, secrecy.secret_part(frame, frame.source == US))
        assert set(captured.apdu).isdisjoint(bytes.fromhex(KEY))
    text = "\n".join(logged(*frames)).lower()
    assert not any(KEY[at : at + 2] in text for at in range(0, len(KEY), 2))


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        (
            WITH_A_KEY["Update Domain, far side"],
            "sent  request #3 1/126 -> 000000000000 domain=2A: for the far side, Update Domain "
            "index=0 entry=(id=2A subnet=1 node=1 ",
        ),
        (WITH_A_KEY["Query Domain"], "Query Domain gives (id=2A subnet=1 node=1 "),
        (WITH_A_KEY["Update Key"], "Update Key index=0 [65 00 and 6 bytes left out]"),
        (WITH_A_KEY["another tool's write"], "Write Memory [6e and 11 bytes left out]"),
        ([sent("6d 01 0000 02"), heard("2d 0500")], "Read Memory gives 0500 "),
        ([sent("6e 00 4000 02 00 beef")], "memory=absolute offset=0x4000 data=BEEF"),
        ([sent("68 01"), heard("28 69a800")], "Query NV Config gives (selector=0x29a8 output=True"),
        ([sent("67 10"), heard("07")], "Query Address refused"),
        ([sent("67 00"), heard("28 69a800")], "Query Address gets an answer that does not fit"),
        ([sent("7c"), heard("3c 0100")], "Router Status gives (algorithm=learning mode=normal)"),
        ([heard("81 00 6401", Kind.ACKNOWLEDGED)], "NV Update selector=0x0100 value=6401"),
    ],
)
def test_a_message_is_logged_by_name_and_with_its_fields(logged, frames, words):
    assert words in logged(*frames)[-1]


apdus = st.builds(
    bytes.__add__,
    st.sampled_from([bytes([code]) for code in (*range(0x20, 0x40), *range(0x50, 0x81))]),
    st.lists(st.sampled_from([0, 1, 2, 0x11, 0x14, 0x80, 0xFF]), max_size=17).map(bytes),
)


@settings(max_examples=300)
@given(apdus, apdus)
def test_anything_that_a_device_sends_is_described_in_one_line(request_apdu, apdu):
    assert describe_message(apdu).isprintable()
    assert describe_response(apdu, request_apdu).isprintable()
    fitting = bytes([0x20 | request_apdu[0] & 0x1F]) + apdu[1:]
    assert describe_response(fitting, request_apdu).isprintable()


def test_a_link_is_not_wrapped_while_nobody_listens():
    link = object()
    assert with_logging(link) is link
