import shutil
import subprocess

import pytest

from lonform.errors import LonformError
from lonform.lon import procedures
from lonform.lon.procedures.network import open_network
from lonform.lon.transport.secrecy import Secrecy, zeroed
from lonform.lon.wire.authentication import key_increment
from lonform.lon.wire.frames import Frame, Kind, Unicast
from lonform.lon.wire.tables import DomainEntry, NodeState
from tests.lon.rig import KEY, MAIN, OLD_KEY, Rig

pytestmark = pytest.mark.looptime


async def record_a_rotation(rig, path):
    site = rig.site(key=KEY, previous_key=OLD_KEY)
    async with open_network(site, rig.sim.channel().open_link(), path) as network:
        device = network.node("1")
        await procedures.update_domain(device, 0, DomainEntry(MAIN, 1, 1), OLD_KEY)
        await procedures.set_authentication(device, True)
        await procedures.set_state(device, NodeState.CONFIGURED)
        await procedures.update_key(device, 0, KEY)
        await procedures.update_domain(device, 0, DomainEntry(MAIN, 1, 2))


async def test_a_capture_holds_no_key_and_nothing_that_gives_one_away(tmp_path):
    rig = Rig(tmp_path)
    rig.add()
    await record_a_rotation(rig, tmp_path / "run.pcap")

    proofs = [frame.apdu for frame in rig.frames if frame.kind in (Kind.CHALLENGE, Kind.REPLY)]
    secrets = [KEY, OLD_KEY, key_increment(OLD_KEY, KEY), *proofs]
    capture = (tmp_path / "run.pcap").read_bytes()
    assert proofs
    assert all(map(rig.carried, secrets))
    assert not any(secret in capture for secret in secrets)


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
async def test_tshark_reads_every_frame(tmp_path):
    rig = Rig(tmp_path)
    rig.add()
    await record_a_rotation(rig, tmp_path / "run.pcap")

    fields = [
        "-T",
        "fields",
        "-e",
        "lon.srcnode",
        "-e",
        "ip.checksum.status",
        "-e",
        "_ws.malformed",
    ]
    command = ["tshark", "-n", "-r", tmp_path / "run.pcap", "-o", "ip.check_checksum:TRUE", *fields]
    rows = subprocess.run(command, capture_output=True, text=True, check=True).stdout  # noqa: ASYNC221

    assert rows.splitlines() == [f"0x{frame.source.node:02x}\t1\t" for frame in rig.frames]


@pytest.mark.parametrize(
    ("kind", "ours", "apdu", "recorded"),
    [
        (Kind.REQUEST, True, "7e 65 00 a1b2c3d4e5f6", "7e 65 00 000000000000"),
        (
            Kind.ACKNOWLEDGED,
            True,
            "63 00 2a0000000000 018101 a1b2",
            "63 00 2a0000000000 018101 0000",
        ),
        (Kind.REQUEST, True, "6b 03 410000", "6b 03 410000"),
        (Kind.REQUEST, False, "70 25 02 0000 a1b2c3", "70 00 00 0000 000000"),
        (Kind.RESPONSE, False, "2d a1b2c3", "2d 000000"),
        (Kind.ACKNOWLEDGED, False, "8100 6401", "8100 6401"),
        (Kind.UNACKNOWLEDGED, False, "7f 0500", "7f 0500"),
    ],
)
async def test_masking(kind, ours, apdu, recorded):
    frame = Frame(kind, MAIN, Unicast(1, 1), Unicast(1, 2), bytes.fromhex(apdu))
    assert zeroed(frame, Secrecy().secret_part(frame, ours)).apdu == bytes.fromhex(recorded)


async def test_a_capture_that_cannot_be_written_stops_the_run_before_it_starts(tmp_path):
    rig = Rig(tmp_path)
    rig.add()
    with pytest.raises(LonformError, match="cannot write the capture"):
        await record_a_rotation(rig, tmp_path / "missing" / "run.pcap")
    assert not rig.frames
