"""Signed datagrams, damaged at random: only packets that were signed come out."""

from random import Random

from lonform.lon.wire.ip852_signing import Signer
from lonform.sim.lon.ip852_signatures import Signatures
from tests.fuzz.test_parsers import ROUNDS, damaged
from tests.lon.wire.test_ip852_signing import SECRET, SENT


def test_no_damaged_packet_passes():
    random, sound = Random(1), SENT["two_in_one_datagram"]
    first, second = sound[:38], sound[54:92]
    for _ in range(ROUNDS):
        datagram = bytes(damaged(random, sound))
        assert not Signer(SECRET).check(datagram).packets.replace(first, b"").replace(second, b"")
        assert Signer(None).check(datagram).packets in (b"", datagram)
        assert {*Signatures(SECRET).admit(datagram, from_member=True)} <= {first, second}
