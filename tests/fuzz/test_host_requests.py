"""A simulated host stack answers any request with code 0x70, and can store what that leaves."""

import json
import os
from dataclasses import replace
from random import Random

from tests.sim.lon import other_tool
from tests.sim.lon.rig import HOST_LAMP, Rig

ROUNDS = int(os.environ.get("LONFORM_FUZZ_ROUNDS", "200"))
GATEWAY = replace(HOST_LAMP, dynamic_slots=4, message_tags=1)
# The start of a request, which an index follows, and the usual length of the rest.
SHAPES = {
    **{"7002": 6, "7003": 2, "7008": 2, "6002": 2, "7007": 1, "700503": 1, "702001": 0},
    **{f"7004{part:02x}": 3 for part in range(7)},
    **{"700601": 3, "700602": 16, "700603": 5, "700604": 1, "700606": 2},
    **{"702502": 15, "702503": 7, "702505": 8, "702506": 10, "708102": 7, "708202": 11},
    **{
        f"70{command}0{resource}": 2 * (command == 20)
        for command in (20, 26)
        for resource in "2356"
    },
    **{"708302": 0, "708402": 0, "708502": 13, "6011": 4, "6013": 6},
}


def test_no_request_breaks_it():
    chance, rig, successes = Random(1), Rig(), 0
    node = rig.add(interface=GATEWAY)
    for _ in range(10 * ROUNDS):
        start, length = chance.choice(list(SHAPES.items()))
        length = length if chance.random() < 0.9 else chance.randrange(20)
        rest = bytes(chance.choice((0, 0, 0, 1, 3, chance.randrange(256))) for _ in range(length))
        data = (chance.randrange(10).to_bytes(2) + rest)[chance.random() < 0.05 :]
        successes += other_tool.request(node, start, data)[0] >> 5
        if chance.random() < 0.02:
            for index in node.image.senders:
                rig.network.probe(node, index)
                node.variables.send(index)
            rig.clock.settle()
            copy = Rig().add(interface=GATEWAY)
            copy.load(json.loads(json.dumps(node.dump())))
            assert (copy.tables, copy.interface) == (node.tables, node.interface)
            assert copy.dump() == node.dump()
    assert successes > ROUNDS
