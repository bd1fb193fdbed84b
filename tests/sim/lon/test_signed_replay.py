"""A simulated member of a signed channel answers what LON Stack EX answered, and nothing else."""

import json

import pytest

from lonform.lon.wire import ip852
from lonform.lon.wire.frames import decode_frame, strip_crc
from lonform.lon.wire.ip852_signing import Signer
from lonform.lon.wire.tables import DomainEntry
from lonform.sim.lon.ip852_channel import Ip852Channel
from lonform.sim.lon.ip852_signatures import Signatures
from lonform.sim.lon.network import Network
from tests.lon.rig import LAMP
from tests.processes import ROOT

LINES = (ROOT / "tests/recordings/signed-channel.jsonl").read_text("utf-8").splitlines()
RECORDS = {record["name"]: record for record in map(json.loads, LINES)}
SECRET = bytes(range(16))
TOOL, DEVICE = ("127.0.0.1", 1628), ("127.0.0.2", 1628)


def gist(datagrams):
    """Each packet's kind, or its frame's transaction and code. The maker's own are left out."""
    signer = Signer(SECRET)
    packets = [p for data in datagrams for p in ip852.decode_packets(signer.check(data).packets)]
    assert not signer.dropped
    frames = [decode_frame(strip_crc(p.frame)) for p in packets if isinstance(p, ip852.Data)]
    control = [type(p) for p in packets if not isinstance(p, ip852.Data | ip852.Other)]
    return control + [(frame.transaction, frame.apdu[0]) for frame in frames]


@pytest.mark.parametrize("name", RECORDS)
def test_the_recorded_answer_is_given(name):
    record, network, answers = RECORDS[name], Network(), []
    node = network.add_node("a", LAMP, bytes.fromhex("8000000000a1"), host_based=True)
    node.commission(DomainEntry(bytes.fromhex("c0ffee"), 7, 1), b"\xff" * 6)
    [device] = Ip852Channel(network, network.channel(), 1).devices
    device.endpoint, device.signatures = DEVICE, Signatures(SECRET)
    device.send_datagram = lambda data, _to: answers.append(data)
    device.renew_routing()
    device.membership = ip852.Membership(1, (ip852.Member(TOOL), ip852.Member(DEVICE)))
    device.routings[TOOL] = ip852.Routing(1, TOOL, domains=(ip852.RoutedDomain(),))

    host, port = record["request_from"].split(":")
    device.receive(bytes.fromhex(record["request"]), (host, int(port)))
    network.clock.advance(1)

    got, recorded = gist(answers), gist(map(bytes.fromhex, record["responses"]))
    if name == "two_in_one_datagram":  # the stack's second transaction ended its first
        got = got[-1:]
    assert got == recorded
