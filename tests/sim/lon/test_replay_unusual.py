"""The EX personality, against what LON Stack EX did with small tables, two domains and tags."""

from dataclasses import replace

import pytest

from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.wire.application import ApplicationMessage
from lonform.lon.wire.frames import decode_frame
from lonform.lon.wire.tables import DomainEntry, Service
from tests.lon.wire.captures import exchanges, frames_in
from tests.sim.lon.rig import Rig

PROBE = Interface(
    bytes.fromhex("9fffff06000a0411"),
    tuple(NetworkVariable(index, f"nv{index}", bool(index % 2), 95, 2) for index in range(20)),
    aliases=4,
    host_based=True,
    documentation=bytes(30),
)
SHAPES = {
    "small_tables_one_domain": {"domains": 1},
    "small_tables_two_addresses": {"address_entries": 2},
    "alias_in_other_domain": {},
    "message_tags": {"message_tags": 2},
}
# What the application did, where the tool only listened.
ACTIONS = {
    "primary_in_domain_1": lambda n: n["A"].set_value(11, b"\x64\x01"),
    "alias_in_domain_1": lambda n: n["A"].set_value(9, b"\x65\x01"),
    "send_unbound": lambda n: n["A"].send_on_tag(0, ApplicationMessage(0x20, b"\xaa")),
    "send_unicast": lambda n: n["A"].send_on_tag(0, ApplicationMessage(0x21, b"\xbb")),
    "send_group": lambda n: n["A"].send_on_tag(1, ApplicationMessage(0x22, b"\xcc")),
    "send_group_back": lambda n: n["C"].send_on_tag(
        1, ApplicationMessage(0x23, b"\xdd"), Service.REPEATED
    ),
    "nv_over_tag_entry": lambda n: n["A"].set_value(9, b"\x64\x01"),
}
TAGS_SENT = {
    "send_unbound": "A0",
    "send_unicast": "A0",
    "send_group": "A1",
    "send_group_back": "C1",
}
# The only bytes that differ, by their place in the response. They are the application's own: its
# buffer counts, and the length of its self-identification.
UNCOMPARED = {"read_only": (0x1B, 0x1C), "snvt_header": (1, 2)}


def compared(name, frames):
    def masked(frame):
        kept = (byte for at, byte in enumerate(frame.apdu) if at not in UNCOMPARED.get(name, ()))
        number = 0 if name in ACTIONS else frame.transaction  # a sender's own choice
        return tuple(frame._replace(apdu=bytes(kept), transaction=number))

    return sorted(map(masked, frames), key=repr)


@pytest.mark.parametrize("scenario", SHAPES)
def test_every_frame_is_the_recorded_one(scenario):
    rig, interface = Rig(), replace(PROBE, **SHAPES[scenario])
    for number, name in enumerate("ABC", 1):
        node = rig.network.add_node(name, interface, bytes.fromhex(f"8000000000a{number}"))
        node.commission(DomainEntry(bytes.fromhex("c0ffee"), 7, number))
    nodes = rig.network.nodes
    played = [each for each in exchanges("exchanges-unusual") if each["scenario"] == scenario]
    assert len(played) >= 6
    for exchange in played:
        name = exchange["name"]
        rig.heard.clear()
        for node in nodes.values():
            node.messages.clear()
        if exchange["request"]:
            rig.link.send(*frames_in(exchange["request"]))
        else:
            ACTIONS[name](nodes)
        rig.clock.settle()
        recorded = map(decode_frame, frames_in(*exchange["responses"]))
        assert compared(name, rig.heard) == compared(name, recorded), name
        receivers = {event[0] for event in exchange.get("app_events", ()) if event[3:7] == "msg "}
        assert {node.name for node in nodes.values() if node.messages} == receivers, name
        if name in TAGS_SENT:
            sender, tag = TAGS_SENT[name]
            assert rig.network.probe_tag(nodes[sender], int(tag)) == receivers, name
