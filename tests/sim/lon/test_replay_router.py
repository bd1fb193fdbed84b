"""Both kinds of simulated router, against what LON Stack EX's router sides answered."""

import gzip
import json

import pytest

from lonform.lon.wire.frames import decode_frame
from lonform.lon.wire.tables import DomainEntry
from lonform.sim.lon.routers import add_router
from tests.lon.wire.captures import FOLDER, frames_in
from tests.sim.lon.rig import HOST_LAMP, Rig

NEAR, FAR, BEYOND = (bytes.fromhex(f"80000000{end}") for end in ("01a0", "01a1", "00a2"))
# The simulator gives it the buffer sizes and the address table size of an ordinary device.
HOST_EXCEPTIONS = {"read_only"}
# Where the Router User's Guide, or Appendix B, has a Neuron chip do something else.
WRITES_TO_AN_UNUSED_ENTRY_LAST = {"read_stored_no_domain", "read_subnets_after_join"}
WRITES_AWAIT_A_RELOAD = {
    "read_in_use",
    "through_by_unique_id",
    "through_by_subnet_node",
    "unique_id_still_passes",
}
CHIP_DIFFERS = {"status", "read_only"}
TAKES_NO_MODE_BY_REQUEST = {"far_online", "online", "offline", "online_again"}
NEURON_EXCEPTIONS = (
    WRITES_TO_AN_UNUSED_ENTRY_LAST | WRITES_AWAIT_A_RELOAD | CHIP_DIFFERS | TAKES_NO_MODE_BY_REQUEST
)


def differing(host_based):
    """The names of the exchanges whose answers are not the recorded ones, and how many are."""
    rig = Rig()
    sides = add_router(rig.network, "r", [(None, NEAR), ("far", FAR)], host_based=host_based)
    beyond = rig.network.add_node("b", HOST_LAMP, BEYOND, sides[1].channel)
    beyond.commission(DomainEntry(bytes.fromhex("c0ffee"), 8, 2))
    with gzip.open(FOLDER / "router.jsonl.gz") as lines:
        exchanges = list(map(json.loads, lines))
    names = set()
    for exchange in exchanges:
        name = exchange["name"]
        [request] = map(decode_frame, frames_in(exchange["request"]))
        recorded = list(map(decode_frame, frames_in(*exchange["responses"])))
        if rig.transmit(request) != recorded:
            names.add(name)
        if name in TAKES_NO_MODE_BY_REQUEST and not host_based:
            sides[name == "far_online"].set_online(name != "offline")
    return names, len(exchanges) - len(names)


@pytest.mark.parametrize(
    ("host_based", "exceptions", "alike"),
    [(True, HOST_EXCEPTIONS, 44), (False, NEURON_EXCEPTIONS, 33)],
    ids=["host-based", "Neuron"],
)
def test_every_answer_but_the_listed_ones_is_the_recorded_one(host_based, exceptions, alike):
    assert differing(host_based) == (exceptions, alike)
