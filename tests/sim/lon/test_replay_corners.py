"""The EX personality, against LON Stack EX in the corners of ECS and dynamic NVs."""

import json
from dataclasses import replace

from lonform.lon.wire.tables import DomainEntry
from tests.lon.wire.captures import FOLDER
from tests.sim.lon.rig import DOMAIN, Rig
from tests.sim.lon.test_replay import PROBE, ProbeApplication

RECORDS = list(map(json.loads, (FOLDER / "extended-corners.jsonl").read_bytes().splitlines()))


def replay():
    """Each record, as the simulator would have it."""
    rig, events = Rig(), []
    rig.network.build_application = lambda _: ProbeApplication(events)
    for number, name in enumerate("ABC", 1):
        interface = replace(PROBE, dynamic_slots=10 if name == "A" else 0)
        node = rig.add(name, interface, commissioned=False)
        node.commission(DomainEntry(DOMAIN, 1, number))
    for record in RECORDS:
        node = rig.network.nodes[record["device"]]
        played = {key: value for key, value in record.items() if key != "received"}
        events.clear()
        rig.clock.advance(record.get("waits", 0) + record.get("power_cut_after", 0))
        if "power_cut_after" in record:
            node.lose_power()
        elif "sends" in record:
            node.set_value(record["sends"][0], bytes.fromhex(record["sends"][1]))
        elif "request" in record:
            rig.clock.advance(9)  # so that the rig's transaction IDs are forgotten
            request = bytes.fromhex(record["request"])
            answers = rig.send(node, request) or rig.send(node, request)
            played["response"] = answers[0].apdu.hex() if answers else None
        rig.clock.settle()
        received = sorted(event for event in events if ": nv " in event)
        yield played | ({"received": received} if received else {})


def test_every_answer_and_delivery_is_the_recorded_one():
    assert list(replay()) == RECORDS
