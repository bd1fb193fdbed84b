"""The exchanges recorded from LON Stack EX and LON Stack DX. See tests/recordings/README.md."""

import gzip
import json
from functools import cache
from pathlib import Path

from lonform.errors import Malformed
from lonform.lon.wire.frames import strip_crc
from lonform.lon.wire.ip852 import Data, decode_packets

FOLDER = Path(__file__).parents[2] / "recordings"


@cache
def exchanges(name="exchanges"):
    with gzip.open(FOLDER / f"{name}.jsonl.gz") as lines:
        return [json.loads(line) for line in lines]


def authentications():
    return json.loads((FOLDER / "auth-vectors.json").read_bytes())


def frames_in(*datagrams):
    """The LonTalk frames that have a right CRC, without it."""
    frames = []
    for datagram in filter(None, datagrams):
        for packet in decode_packets(bytes.fromhex(datagram)):
            try:
                frames += [strip_crc(packet.frame)] if isinstance(packet, Data) else []
            except Malformed:
                continue
    return frames
