from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.errors import Malformed
from lonform.lon.wire import ip852
from lonform.lon.wire.ip852 import decode_packets, encode_packet
from tests.lon.wire.captures import exchanges

# From LON Stack EX.
MEMBERSHIP = bytes.fromhex(
    "003c010400000000000000000000000000000000eed01a8c0000000000000000000200007f000001065c0000"
    "eed01a8c7f000002065c0000eed01a8e"
)
CONFIGURATION = bytes.fromhex(
    "004d017100000000000000000000000000000000eed01a8f01000201000000000006065c7f000002eed01a8c"
    "000000007f0000010000000000000000065d0000000000008000000000a1024100"
)

byte, word, long = (st.integers(0, 2**bits - 1) for bits in (8, 16, 32))
hosts = st.ip_addresses(v=4).map(str)
endpoints = st.tuples(hosts, word)
masks = st.binary(min_size=32, max_size=32)


def tuples_of(strategy):
    return st.lists(strategy, max_size=3).map(tuple)


unique_ids = tuples_of(st.binary(min_size=6, max_size=6))
packets = st.one_of(
    st.builds(ip852.Data, long, long, st.binary(max_size=40), long),
    st.builds(ip852.Request, st.sampled_from([0x63, 0x64, 0x68]), long, word, hosts, word, byte),
    st.builds(ip852.Acknowledge, long, byte, word, byte),
    st.builds(ip852.Configuration, long, endpoints, endpoints, long, unique_ids, st.just(b"name")),
    st.builds(ip852.Membership, long, tuples_of(st.builds(ip852.Member, endpoints, long)), long),
    st.builds(
        ip852.Routing,
        long,
        endpoints,
        unique_ids=unique_ids,
        addresses=tuples_of(st.builds(ip852.RoutedAddress, byte, byte, word, word)),
        domains=tuples_of(st.builds(ip852.RoutedDomain, st.binary(max_size=6), masks, masks)),
    ),
    st.builds(ip852.Segment, long, word, byte, st.booleans(), st.binary(max_size=20)),
)


def test_recorded_packets():
    membership, configuration = decode_packets(MEMBERSHIP + CONFIGURATION)

    assert dict(membership.members) == {
        ("127.0.0.1", 1628): 0xEED01A8C,
        ("127.0.0.2", 1628): 0xEED01A8E,
    }
    assert (configuration.endpoint, configuration.server) == (
        ("127.0.0.2", 1628),
        ("127.0.0.1", 1629),
    )
    assert (configuration.unique_ids, configuration.name) == ((b"\x80\0\0\0\0\xa1",), b"A")
    assert encode_packet(membership) + encode_packet(configuration) == MEMBERSHIP + CONFIGURATION


def test_every_recorded_control_packet_keeps_its_bytes():
    datagrams = [
        bytes.fromhex(d) for e in exchanges() for d in (e["request"], *e["responses"]) if d
    ]
    control = [datagram for datagram in datagrams if datagram[3] != ip852.PacketType.DATA]
    assert len(control) > 500
    for datagram in control:
        [packet] = decode_packets(datagram)
        encoded = encode_packet(packet)
        # The stack leaves stray bytes after a short domain ID.
        strays = sum(6 - len(domain.id) for domain in getattr(packet, "domains", ()))
        assert sum(a != b for a, b in zip(encoded, datagram, strict=True)) <= strays


def test_extra_header_words_are_skipped():
    datagram = bytes.fromhex("001a 02 01 01 00 0000 00000007 00000009 00000000 ffffffff abcd")
    assert decode_packets(datagram) == [ip852.Data(7, 9, b"\xab\xcd")]


@pytest.mark.parametrize("datagram", [MEMBERSHIP[:-1], bytes(20), b"\0\x30" + MEMBERSHIP[2:48]])
def test_a_wrong_length_is_malformed(datagram):
    with pytest.raises(Malformed):
        decode_packets(datagram)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(packets, st.integers(0, 400), st.binary(min_size=1, max_size=4))
def test_packets_survive_a_round_trip_and_damage_is_only_ever_malformed(packet, at, damage):
    data = encode_packet(packet)
    assert decode_packets(data) == [packet]

    at %= len(data)
    with suppress(Malformed):
        for damaged in decode_packets(data[:at] + damage + data[at + len(damage) :]):
            encode_packet(damaged)
