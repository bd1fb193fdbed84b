"""The roll call on the simulator, against what LON Stack EX and LON Stack DX did."""

import json
from dataclasses import replace

import pytest

from lonform.lon.wire.frames import decode_frame
from lonform.lon.wire.tables import AddressEntry, AddressKind, DomainEntry, Timers
from tests.lon.wire.captures import FOLDER
from tests.sim.lon.rig import DOMAIN, KEY, LAMP, Rig

# The start of the Neuron IDs, and the program ID.
STACKS = {"ex": ("8000000000", "9fffff06000a0411"), "dx": ("00d0710d00", "9fffff06000a0422")}
# Subnet, node, group, its size, and the member number. The first and the last share an address.
DEVICES = [(7, 1, 200, 2, 0), (8, 2, 200, 2, 1), (7, 1, 201, 0, 0)]
# DX compares the message too, and answers. The other personalities are as strict as EX.
UNCOMPARED = ("dx", "status_with_the_unanswered_id")
STATUS = b"\x31"


def without_status(frames):
    """Counters, version and model differ from device to device."""
    return sorted(repr(f._replace(apdu=STATUS) if f.apdu[:1] == STATUS else f) for f in frames)


@pytest.mark.parametrize(
    ("stack", "personality"), [("ex", None), ("ex", "stack-ex"), ("dx", None), ("dx", "stack-dx")]
)
def test_every_answer_is_the_recorded_one(stack, personality):
    rig, (first_bytes, program_id) = Rig(), map(bytes.fromhex, STACKS[stack])
    interface = replace(LAMP, program_id=program_id)
    for number, (subnet, node_id, group, size, member) in enumerate(DEVICES, 1):
        neuron_id = first_bytes + bytes([number])
        node = rig.network.add_node(str(number), interface, neuron_id, personality=personality)
        node.commission(DomainEntry(DOMAIN, subnet, node_id), KEY)
        fields = {"group": group, "size": size, "member": member, "timers": Timers(2, 5, 11, 7)}
        node.image.set_address(9, AddressEntry(AddressKind.GROUP, **fields))

    lines = (FOLDER / "roll-call.jsonl").read_text().splitlines()
    exchanges = [each for each in map(json.loads, lines) if each["stack"] == stack]
    assert len(exchanges) == 14
    for exchange in exchanges:
        request, *recorded = (
            decode_frame(bytes.fromhex(frame))
            for frame in (exchange["request"], *exchange["responses"])
        )
        heard = rig.transmit(request)
        if personality or (stack, exchange["name"]) != UNCOMPARED:
            assert without_status(heard) == without_status(recorded), exchange["name"]
