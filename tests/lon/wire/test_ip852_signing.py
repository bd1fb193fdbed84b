import json
import shutil
import subprocess

import pytest

from lonform.lon.transport import pcap
from lonform.lon.wire import ip852
from lonform.lon.wire.ip852_signing import Form, Mismatch, Signer
from lonform.sim.lon.ip852_signatures import Signatures
from tests.processes import ROOT

RECORDINGS = ROOT / "tests" / "recordings"
VECTORS = json.loads((RECORDINGS / "md5-vectors.json").read_text("utf-8"))
LINES = (RECORDINGS / "signed-channel.jsonl").read_text("utf-8").splitlines()
SENT = {record["name"]: bytes.fromhex(record["request"]) for record in map(json.loads, LINES)}
SECRET = bytes(range(16))


def unflagged(packet):
    return packet[:5] + b"\0" + packet[6:]


@pytest.mark.parametrize("vector", VECTORS, ids=lambda vector: vector["name"])
def test_signatures_are_those_of_the_recorded_stack(vector):
    packet, digest, secret = (bytes.fromhex(vector[k]) for k in ("packet", "digest", "secret"))
    assert Signer(secret).sign(unflagged(packet)) == packet + digest
    assert Signatures(secret).sign(unflagged(packet)) == packet + digest
    assert Signer(secret).check(packet + digest) == (packet, False, None)
    assert Signer(None).check(packet + digest).mismatch is Mismatch.NO_SECRET
    assert Signer(None).check(unflagged(packet) * 2).mismatch is None


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("outsider_older_digest", Form(older=True)),
        ("member_signed_twice_routing", Form(twice=True)),
    ],
)
def test_the_other_forms_are_those_that_the_stack_took(name, form):
    request = b"\0\x24" + unflagged(SENT[name])[2:0x24]
    assert Signer(SECRET).sign(request, form) == SENT[name]


def test_any_changed_or_missing_byte_is_dropped_and_counted():
    signer, sound = Signer(SECRET), SENT["signed_data"]
    changed = [sound[:at] + bytes([sound[at] ^ 1]) + sound[at + 1 :] for at in range(len(sound))]
    damaged = changed + [sound[:length] for length in range(1, len(sound))]
    assert not any(signer.check(datagram).packets for datagram in damaged)
    assert signer.dropped.total() == len(damaged)


@pytest.mark.parametrize(
    ("name", "why"), [("unsigned_data", Mismatch.UNSIGNED), ("wrong_secret", Mismatch.WRONG_SECRET)]
)
def test_a_sound_packet_does_not_vouch_for_the_next(name, why):
    checked = Signer(SECRET).check(SENT["two_in_one_datagram"] + SENT[name])
    assert [packet.sequence for packet in ip852.decode_packets(checked.packets)] == [11, 12]
    assert checked.mismatch is why


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_wireshark_sees_the_flag_and_a_length_without_the_digest(tmp_path):
    packet = ip852.encode_packet(ip852.decode_packets(SENT["unsigned_data"])[0])
    datagram = pcap._ip_datagram(Signer(SECRET).sign(packet), outgoing=True)
    record = bytes(8) + len(datagram).to_bytes(4, "little") * 2 + datagram
    (path := tmp_path / "signed.pcap").write_bytes(pcap._FILE_HEADER + record)
    fields = ["-e", "cnip.sec", "-e", "cnip.len", "-e", "lon.uid"]
    shown = subprocess.check_output(
        ["tshark", "-n", "-r", path, "-T", "fields", *fields], text=True
    )
    flag, length, neuron_id = shown.split()
    assert (flag in ("1", "True"), int(length)) == (True, len(packet))
    assert neuron_id.replace(":", "") == "8000000000a1"
