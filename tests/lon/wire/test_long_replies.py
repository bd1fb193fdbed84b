"""The client's transform and the simulator's, each against the replies of a real stack."""

import json
from pathlib import Path

import pytest

from lonform.lon.wire.authentication import compute_reply, covered_by
from lonform.lon.wire.frames import Broadcast, Frame, Group, Kind, Unicast, UniqueId
from lonform.sim.lon.long_keys import long_sum

RECORDED = json.loads((Path(__file__).parents[2] / "recordings/oma-vectors.json").read_text())
VECTORS = {vector["name"]: vector for vector in RECORDED}


def fields(name, *names):
    return [bytes.fromhex(VECTORS[name][field]) for field in names]


@pytest.mark.parametrize("transform", [compute_reply, long_sum])
def test_all_14_vectors(transform):
    assert len(VECTORS) == 14
    for name in VECTORS:
        key, challenge, to, apdu = fields(name, "key", "challenge", "destination", "apdu")
        assert transform(key, challenge, to + apdu).hex() == VECTORS[name]["reply"], name


@pytest.mark.parametrize(
    ("name", "to"),
    [
        ("by_unique_id", UniqueId(bytes.fromhex("8000000000a1"), 7)),
        ("by_subnet_node", Unicast(7, 1)),
        ("by_group", Group(9)),
        ("by_broadcast", Broadcast(7)),
    ],
)
def test_a_reply_covers_the_destination(name, to):
    key, destination, apdu = fields(name, "key", "destination", "apdu")
    frame = Frame(Kind.REQUEST, bytes.fromhex("c0ffee"), Unicast(7, 126), to, apdu)
    assert covered_by(key, frame) == destination + apdu
    assert covered_by(key[:6], frame) == apdu
