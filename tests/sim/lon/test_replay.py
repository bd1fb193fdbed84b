"""The host-based personality against the exchanges recorded from LON Stack EX."""

from dataclasses import replace

import pytest

from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.wire.frames import Kind, decode_frame
from lonform.lon.wire.tables import Service
from lonform.sim.lon.network import Network
from lonform.sim.lon.plugin import Application, Event
from tests.lon.wire.captures import exchanges, frames_in, needs_captures

pytestmark = needs_captures

# Three scenarios are about IP-852 alone: routing_kinds, ip852_data_rules and server_ownership.
SCENARIOS = {
    "join_channel": "A",
    "join_without_server": "A",
    "binding_without_server": "AB",
    "discovery": "AB",
    "read_device": "A",
    "commission_and_modes": "A",
    "no_pause": "A",
    "tables": "A",
    "large_device": "A",
    "duplicates": "A",
    "receive_timer": "A",
    "authentication": "A",
    "binding": "ABC",
    "power_loss": "A",
    "power_loss_late": "A",
}
ENDPOINTS = {
    "A": {"127.0.0.2:1628"},
    "B": {"127.0.0.3:1628", "127.0.0.2:1630"},
    "C": {"127.0.0.4:1628"},
}
# Frames that IP-852 kept from the device, or from its peers.
NOT_RECEIVED = {"data_before_join", "data_from_server_endpoint", "data_from_non_member_ip"}
NOT_PASSED_ON = {"update_before_routing_is_shared", "update_group_before_routing_is_shared"}
# The only differences: the real stack sends whatever memory follows a short name.
NAME_ENDS_AT = {"query_nv_info_descriptor": 25, "query_nv_info_name": 16}

NVS = (
    NetworkVariable(0, "nviVolt", False, 44, 2, documentation=b"@1|1"),
    NetworkVariable(1, "nvoVoltFb", True, 44, 2, service=Service(2), documentation=b"@1|2"),
    NetworkVariable(2, "nviSwitch", False, 95, 2),
    NetworkVariable(3, "nvoSwitch", True, 95, 2),
    NetworkVariable(4, "nviRequest", False, 92, 3, documentation=b"@0|1"),
    NetworkVariable(5, "nvoStatus", True, 93, 6, documentation=b"@0|2"),
    NetworkVariable(6, "nvoFileDirectory", True, 114, 2, polled=True, documentation=b"@0|8"),
    NetworkVariable(
        7, "nciMaxSendTime", False, 107, 2, configuration=True, documentation=b"&1,1,0\x80,49"
    ),
)
PROBE = Interface(
    bytes.fromhex("9fffff06000a0411"),
    NVS,
    aliases=4,
    host_based=True,
    documentation=b"&3.3@0NodeObject,4VoltActuator;probe",
    nv_defaults={6: b"\xa1\x00"},
)
LARGE_PROBE = replace(
    PROBE,
    program_id=bytes.fromhex("9fffff06000a0412"),
    nvs=NVS + tuple(NetworkVariable(i, f"nvi{i}", False, 8, 2) for i in range(8, 300)),
    extended_address_entries=40,
    nv_defaults={i: i.to_bytes(2) for i in range(8, 300)},
)


class ProbeApplication(Application):
    """The application that the recorded devices ran."""

    def __init__(self, events):
        self.events = events
        self.window = bytearray(0x100)
        self.write_memory(0xA100, bytes.fromhex("2002001d0002a12000040001a180"))
        self.write_memory(0xA120, b"1.1;1,1,0\x80,49,2;1,1,0\x80,52,2;")
        self.write_memory(0xA180, bytes.fromhex("0258000a"))

    def on_event(self, event):
        if event in (Event.ONLINE, Event.OFFLINE, Event.WINK):
            self.events.append(f"{self.node.name}: {event.name.lower()}")

    def on_update(self, index, value, arrival):
        self.events.append(f"{self.node.name}: nv {index} {value.hex()}")
        if index == 2:
            self.node.set_value(3, value)

    def on_message(self, message, arrival):
        return message

    def read_memory(self, address, count):
        if address >= 0xA100 and address + count <= 0xA200:
            return bytes(self.window[address - 0xA100 :][:count])
        return None

    def write_memory(self, address, data):
        self.window[address - 0xA100 : address - 0xA100 + len(data)] = data
        return True


class Bench:
    def __init__(self, scenario):
        self.events, self.heard = [], []
        self.network = Network()
        self.network.build_application = lambda _: ProbeApplication(self.events)
        for name in SCENARIOS[scenario]:
            interface = LARGE_PROBE if scenario == "large_device" else PROBE
            self.network.add_node(name, interface, bytes.fromhex(f"8000000000{name}1"))
        self.link = self.network.channel().open_link()
        self.link.listen(self.heard.append)

    def play(self, exchange, expected):
        name, clock, device = exchange["name"], self.network.clock, self.network.nodes["A"]
        clock.advance(max(exchange["at_s"] - clock.now(), 0))
        self.heard.clear()
        self.events.clear()
        challenges = [f.apdu for f in map(decode_frame, expected) if f.kind is Kind.CHALLENGE]
        self.network.random.randbytes = lambda count: challenges[0][:count]
        self.network.channel().carries = lambda sender, _, node: (
            ENDPOINTS[node.name] & set(exchange["request_to"])
            if sender is self.link
            else name not in NOT_PASSED_ON
        )
        if name.startswith("service_pin"):
            device.press_service_pin()
        if name.startswith("restart"):
            device.lose_power()
        for frame in frames_in(exchange["request"]):
            self.link.send(frame)
        clock.advance(max(exchange.get("response_ms", ()), default=0) / 1000 + 0.01)


def comparable(name, frames):
    return sorted(frame[: NAME_ENDS_AT.get(name)].hex() for frame in frames)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_every_answer_is_the_recorded_one(scenario):
    bench, compared = Bench(scenario), 0
    for exchange in exchanges():
        name = exchange["name"]
        if exchange["scenario"] != scenario or name in NOT_RECEIVED:
            continue
        expected = frames_in(*exchange["responses"])
        bench.play(exchange, expected)
        assert comparable(name, bench.heard) == comparable(name, expected), name
        events = [
            e for e in exchange.get("app_events", ()) if e[3:6] in ("onl", "off", "win", "nv ")
        ]
        assert sorted(bench.events) == sorted(events), name
        compared += len(expected)
    assert compared >= 6
