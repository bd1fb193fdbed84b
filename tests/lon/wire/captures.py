"""The exchanges recorded from LON Stack EX, where that folder is present."""

import json
from functools import cache
from pathlib import Path

import pytest

from lonform.errors import Malformed
from lonform.lon.wire.frames import strip_crc
from lonform.lon.wire.ip852 import Data, decode_packets

FOLDER = Path(__file__).parents[4] / "shared" / "lon-captures"
needs_captures = pytest.mark.skipif(not FOLDER.is_dir(), reason="../shared/lon-captures is absent")


@cache
def exchanges():
    lines = (FOLDER / "exchanges.jsonl").read_text(encoding="utf-8").splitlines()
    return [json.loads(line) for line in lines]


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
