"""The host-based personality and its IP-852 member, against what LON Stack EX did."""

from dataclasses import replace

import pytest

from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.wire.frames import Kind, decode_frame
from lonform.lon.wire.ip852 import Configuration, Other, decode_packets
from lonform.lon.wire.tables import Service
from lonform.sim.lon.ip852_channel import Ip852Channel
from lonform.sim.lon.network import Network
from lonform.sim.lon.plugin import Application, Event
from tests.lon.wire.captures import exchanges, frames_in

TOOL = ("127.0.0.1", 1628)
A, B, C = (("127.0.0.2", 1628), ("127.0.0.3", 1628), ("127.0.0.4", 1628))
SCENARIOS = {
    "join_channel": [A],
    "join_without_server": [A],
    "binding_without_server": [A, ("127.0.0.2", 1630)],
    "server_ownership": [A],
    "routing_kinds": [A],
    "ip852_data_rules": [A],
    "discovery": [A, B],
    "read_device": [A],
    "commission_and_modes": [A],
    "no_pause": [A],
    "tables": [A],
    "large_device": [A],
    "duplicates": [A],
    "receive_timer": [A],
    "authentication": [A],
    "binding": [A, B, C],
    "power_loss": [A],
    "power_loss_late": [A],
}
# The only frames that differ: the real stack sends whatever memory follows a short name.
NAME_ENDS_AT = {"query_nv_info_descriptor": 25, "query_nv_info_name": 16}
# The simulator keeps no IP-852 statistics, and the recording files the other answer apart.
UNCOMPARED_REQUESTS = {"ip852_request_statistics", "ip852_request_routing"}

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


def endpoint(text):
    host, port = text.split(":")
    return host, int(port)


class Bench:
    """The recorded devices as IP-852 members, without sockets."""

    def __init__(self, scenario):
        self.events, self.sent = [], []
        self.network = Network()
        self.network.build_application = lambda _: ProbeApplication(self.events)
        for name in "ABC"[: len(SCENARIOS[scenario])]:
            interface = LARGE_PROBE if scenario == "large_device" else PROBE
            self.network.add_node(name, interface, bytes.fromhex(f"8000000000{name}1"))
        served = Ip852Channel(self.network, self.network.channel(), len(self.network.nodes))
        self.members = dict(zip(SCENARIOS[scenario], served.devices, strict=True))
        for address, member in self.members.items():
            member.endpoint = address
            member.send_datagram = lambda data, to: self.sent.append((data.hex(), to))
            member.renew_routing()

    def play(self, exchange):
        name, clock, node = exchange["name"], self.network.clock, self.network.nodes["A"]
        clock.advance(max(exchange["at_s"] - clock.now(), 0))
        self.sent.clear()
        self.events.clear()
        answers = map(decode_frame, frames_in(*exchange["responses"]))
        challenges = [frame.apdu for frame in answers if frame.kind is Kind.CHALLENGE]
        self.network.random.randbytes = lambda count: challenges[0][:count]
        if name.startswith("service_pin"):
            node.press_service_pin()
        if name.startswith("restart"):
            node.lose_power()
        for datagram, sender, receiver in from_the_tool(exchange):
            self.members[endpoint(receiver)].receive(bytes.fromhex(datagram), endpoint(sender))
        clock.advance(max(exchange.get("response_ms", ()), default=0) / 1000 + 0.03)


def from_the_tool(exchange):
    if exchange["initiator"] == "device":
        return [
            (r, exchange["request_to"][0], exchange["request_from"]) for r in exchange["responses"]
        ]
    copies = exchange.get("request_copies") or [exchange["request"]] * len(exchange["request_to"])
    pairs = zip(copies, exchange["request_to"], strict=True)
    return [(datagram, exchange["request_from"], receiver) for datagram, receiver in pairs]


def frames(name, datagrams):
    return sorted(frame[: NAME_ENDS_AT.get(name)].hex() for frame in frames_in(*datagrams))


def control_answers(datagrams):
    """Without vendor packets, and without what differs from run to run."""
    packets = [p for datagram in datagrams for p in decode_packets(bytes.fromhex(datagram))]
    return [
        (packet.server, packet.channel_timeout, packet.unique_ids)
        if isinstance(packet, Configuration)
        else replace(packet, date=0)
        for packet in packets
        if not isinstance(packet, Other)
    ]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_every_answer_is_the_recorded_one(scenario):
    bench, compared = Bench(scenario), 0
    for exchange in (each for each in exchanges() if each["scenario"] == scenario):
        name, recorded = exchange["name"], exchange["responses"]
        bench.play(exchange)
        heard = [datagram for datagram, to in bench.sent if to == TOOL]
        assert frames(name, heard) == frames(name, recorded), name
        compared += len(frames(name, recorded))
        if name.startswith(("ip852_request", "ip852_fetch")) and name not in UNCOMPARED_REQUESTS:
            answers = [d for d, to in bench.sent if to == endpoint(exchange["request_from"])]
            assert control_answers(answers) == control_answers(recorded), name
            compared += 1
        events = exchange.get("app_events", ())
        expected = [event for event in events if event[3:6] in ("onl", "off", "win", "nv ")]
        assert sorted(bench.events) == sorted(expected), name
    assert compared >= 3
