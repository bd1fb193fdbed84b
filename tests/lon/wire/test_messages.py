from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.errors import Malformed, Refused
from lonform.lon.wire import diagnostics, ecs, expanded
from lonform.lon.wire import management as nm
from lonform.lon.wire.application import ApplicationMessage, NvPoll, NvUpdate
from lonform.lon.wire.frames import Broadcast, Frame, Kind, Unicast, decode_frame
from lonform.lon.wire.messages import decode_message
from lonform.lon.wire.structures import DomainRecord, Identity, Status
from lonform.lon.wire.tables import AliasEntry, NvEntry
from tests.lon.wire.captures import exchanges, frames_in

h = bytes.fromhex
KEY = h("c1c2c3c4c5c6")
DOMAIN = h("d10000000000018101") + KEY
IDENTITY = Identity(h("8000000000a1"), h("9fffff06000a0411"))
IDS = b"".join(IDENTITY).hex()

# A message, its bytes, a response's bytes and what they mean.
EXCHANGES = [
    (nm.QueryId(0), "6100", f"21{IDS}", IDENTITY),
    (nm.QueryId(1, nm.MemoryMatch(2, 2, b"RM")), "610102000202524d", f"21{IDS}", IDENTITY),
    (nm.RespondToQuery(1), "6201", "22", None),
    (nm.UpdateDomain(1, DOMAIN), f"6301{DOMAIN.hex()}", "23", None),
    (nm.LeaveDomain(1), "6401", "24", None),
    (nm.UpdateKey(0, KEY), f"6500{KEY.hex()}", "25", None),
    (nm.UpdateAddress(1, h("8301236507")), "66018301236507", "26", None),
    (nm.QueryAddress(14), "670e", "270000900900", h("0000900900")),
    (nm.QueryNvConfig(254), "68fe", "283f010f", h("3f010f")),
    (nm.QueryNvConfig(255), "68ff00ff", "283f000f", h("3f000f")),
    (nm.UpdateGroupAddress(h("8500346607")), "698500346607", "29", None),
    (nm.QueryDomain(0), "6a00", f"2a{DOMAIN.hex()}", DomainRecord(DOMAIN)),
    (nm.UpdateNvConfig(300, h("01400fff012b")), "6bff012c01400fff012b", "2b", None),
    (nm.UpdateNvConfig(3, h("413000"), escaped=True), "6bff0003413000", "2b", None),
    (nm.SetNodeMode(nm.Mode.CHANGE_STATE, 4), "6c0304", "2c", None),
    (nm.ReadMemory(nm.Memory.CONFIGURATION, 0x18, 1), "6d02001801", "2dd0", b"\xd0"),
    (nm.WriteMemory(nm.Memory.CONFIGURATION, 0x18, b"\xd8", 4), "6e0200180104d8", "2e", None),
    (nm.ChecksumRecalculate(), "6f04", "2f", None),
    (nm.Wink(), "70", "30", None),
    (nm.Wink(subcommand=True), "7000", "30", None),
    (nm.SendIdInfo(0), "700100", f"3000{IDS}", IDENTITY),
    (nm.MemoryRefresh(0x100, 8, 1), "7101000801", "31", None),
    (nm.QuerySnvt(0, 2), "72000002", "3200c9", h("00c9")),
    (nm.NvFetch(299), "73ff012b", "33ff012b0007", h("0007")),
    (nm.DeviceEscape(b"\x01"), "7d01", "3d02", b"\x02"),
    (
        diagnostics.QueryStatus(),
        "51",
        "31000000030000000000001404809972",
        Status(0, 3, 0, 0, 0, 0x14, 4, 0x80, 0x99, 0x72),
    ),
    (diagnostics.Proxy(2, h("0102230501")), "52020102230501", "14", b"\x14"),
    (diagnostics.ClearStatus(), "53", "33", None),
    (diagnostics.QueryTransceiverStatus(), "54", "3401020304050607", h("01020304050607")),
    (expanded.QueryCommandSet(), "6001", "200102065d", (2, 0x065D)),
    (expanded.QueryDomainWithoutKey(1), "600801", f"2008{DOMAIN[:9].hex()}", DOMAIN[:9]),
    (expanded.QueryExpandedNv(3), "60120003", "201241300000", h("41300000")),
    (expanded.QueryExpandedAlias(3), "60140003", "201470000ff0ffff", h("70000ff0ffff")),
    (ecs.QueryNvName(1), "7004020001", "306e766900", b"nvi\0"),
    (ecs.QueryNodeText(0, 2), "700503000002", "30022633", b"&3"),
    (ecs.QueryCapabilities(7, 2), "7007000702", "30001e", h("001e")),
    (ecs.EnumerateResource(3, h("0000")), "7026030000", "300001", h("0001")),
    (NvPoll(0x3FFE), "fffe", "bffe0007", h("0007")),
]


@pytest.mark.parametrize(("message", "apdu", "response", "meaning"), EXCHANGES)
def test_both_directions(message, apdu, response, meaning):
    assert message.encode().hex() == apdu
    assert decode_message(h(apdu)) == message
    decoded = message.decode_response(h(response))
    assert decoded == meaning
    assert message.encode_response(decoded).hex() == response


@pytest.mark.parametrize(
    ("message", "apdu"),
    [
        (NvUpdate(0x1234, h("5678")), "92345678"),  # Appendix B's own example
        (ApplicationMessage(5, b"\xaa"), "05aa"),
        (nm.ServicePin(*IDENTITY), f"7f{IDS}"),
    ],
)
def test_messages_without_a_response(message, apdu):
    assert message.encode().hex() == apdu
    assert decode_message(h(apdu)) == message


@pytest.mark.parametrize(
    ("message", "response", "error"),
    [
        (nm.QueryAddress(15), "07", Refused),
        (nm.QueryDomain(2), "2a", Refused),
        (expanded.QueryExpandedNv(0), "0012", Refused),
        (nm.SendIdInfo(0), "1005", Refused),
        (nm.QueryAddress(0), f"2a{DOMAIN.hex()}", Malformed),  # another request's cached response
        (nm.NvFetch(1), "33020000", Malformed),
        (nm.ReadMemory(1, 0, 6), "2d0102", Malformed),
        (expanded.QueryExpandedNv(0), "201441300000", Malformed),
        (nm.LeaveDomain(0), "", Malformed),
    ],
)
def test_a_response_that_is_not_a_success(message, response, error):
    with pytest.raises(error):
        message.decode_response(h(response))


def test_no_repr_shows_a_key():
    holders = [
        nm.UpdateDomain(0, DOMAIN),
        nm.UpdateKey(0, KEY),
        nm.WriteMemory(0, 0xF040, DOMAIN),
        DomainRecord(DOMAIN),
        expanded.UpdateLongKey(0, KEY * 2),
        expanded.LongKey(KEY * 2),
        ecs.UpdateResource(2, DOMAIN),
        Frame(Kind.RESPONSE, b"", Unicast(1, 1), Broadcast(), b"\x2a" + DOMAIN),
    ]
    for holder in holders:
        assert "c1" not in f"{holder!r} {holder}"
    assert DomainRecord(DOMAIN).without_key == DOMAIN[:9] + bytes(6)


def test_an_expanded_alias_in_the_forms_of_both_stacks():
    alias = AliasEntry(3, NvEntry(0x0105, True, 0x21))
    assert expanded.encode_expanded_alias(alias).hex() == "410501200003"
    assert expanded.decode_expanded_alias(h("410501200003")) == alias
    assert expanded.decode_expanded_alias(h("4105012003")) == alias
    assert expanded.decode_expanded_alias(h("4105012000ff")).primary == 255
    assert expanded.decode_expanded_alias(h("70000ff0ffff")) is None
    assert expanded.decode_expanded_alias(h("7fff0ff0ff")) is None


@settings(derandomize=True, max_examples=500, database=None)
@given(st.sampled_from(EXCHANGES), st.integers(0, 6), st.binary(max_size=8))
def test_damaged_bytes_round_trip_or_raise_our_own_errors(exchange, keep, noise):
    message, apdu, response, _ = exchange
    with suppress(Malformed):
        damaged = h(apdu)[:keep] + noise
        assert decode_message(damaged).encode() == damaged
    with suppress(Malformed, Refused):
        message.decode_response(h(response)[:keep] + noise)


def test_every_recorded_message_and_response_encodes_to_the_same_bytes():
    malformed, responses, message = set(), 0, None
    for exchange in exchanges():
        for frame in map(decode_frame, frames_in(exchange["request"], *exchange["responses"])):
            try:
                if frame.kind is Kind.RESPONSE and hasattr(message, "decode_response"):
                    assert (
                        message.encode_response(message.decode_response(frame.apdu)) == frame.apdu
                    )
                    responses += 1
                elif frame.kind not in (Kind.RESPONSE, Kind.ACK, Kind.CHALLENGE, Kind.REPLY):
                    message = None
                    message = decode_message(frame.apdu)
                    assert message.encode() == frame.apdu
            except Refused:
                continue
            except Malformed:
                malformed.add(exchange["name"])
    assert responses > 350
    assert malformed == {
        # Requests that are wrong on purpose.
        "router_command",
        "unknown_diagnostic",
        "query_status_extra_byte",
        "write_location_count_mismatch",
        # Responses to another request than the last.
        "two_packets_one_datagram",
        "different_request_tid6",
        "mixed_addressing_wrapped_tid",
        "after_reset_tid4",
    }
