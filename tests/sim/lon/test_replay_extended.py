"""The EX personality, against all 365 records of LON Stack EX's extended features."""

from dataclasses import replace
from functools import cache

import pytest

from lonform.lon.device.interface import NetworkVariable
from lonform.lon.wire import ip852
from lonform.lon.wire.application import ApplicationMessage
from lonform.lon.wire.frames import Kind, decode_frame, strip_crc
from lonform.lon.wire.ip852_signing import Signer
from lonform.lon.wire.tables import DomainEntry, Service
from lonform.sim.lon.ip852_channel import Ip852Channel
from lonform.sim.lon.ip852_signatures import Signatures
from lonform.sim.lon.routers import add_router
from tests.lon.wire.captures import exchanges, frames_in
from tests.sim.lon.rig import Rig
from tests.sim.lon.test_replay import NVS, PROBE, ProbeApplication, endpoint

RECORDS = exchanges("exchanges-extended")
DOMAIN = bytes.fromhex("c0ffee")


def probe(count=20, **shape):
    """The recorded application: eight NVs, and then inputs and outputs by turns."""
    more = (NetworkVariable(i, f"nv{'io'[i % 2]}{i}", bool(i % 2), 95, 2) for i in range(8, count))
    return replace(PROBE, nvs=(*NVS, *more), documentation=b"x" * 30, **shape)


LARGE = probe(300, extended_address_entries=300)
DEVICES = {  # A's interface. B and C have the usual one
    "ecs_tables": LARGE,
    "ecs_initialize_keeps_authentication": probe(),
    "dynamic_nvs": probe(8, dynamic_slots=10),
    "oma": probe(),
    "oma_legacy_commands_and_binding": probe(),
    "message_tags": probe(message_tags=2),
    "alias_in_other_domain": probe(),
    "small_tables_one_domain": probe(domains=1),
    "small_tables_two_addresses": probe(address_entries=2),
    "router": None,
    "ip852_md5": probe(),
}


SECRET = bytes(range(16))
TOOL, MEMBER = ("127.0.0.1", 1628), ("127.0.0.2", 1628)


def sends(name, index, value):
    return lambda nodes: nodes[name].set_value(index, bytes([value, 1]))


def sends_on_tag(name, tag, code, data, service=Service.ACKNOWLEDGED):
    message = ApplicationMessage(code, bytes([data]))
    return lambda nodes: nodes[name].send_on_tag(tag, message, service)


# What an application did, where the tool only listened.
ACTIONS = {
    "delivery": sends("A", 299, 0x64),
    "by_source_filtered": sends("A", 299, 0x65),
    "by_source_accepted": sends("A", 299, 0x66),
    "delivery_from_dynamic": sends("A", 8, 0x64),
    "delivery_to_dynamic": sends("B", 9, 0x65),
    "authenticated_update": sends("A", 9, 0x64),
    "update_with_other_padding": sends("A", 9, 0x65),
    "update_96_to_48": sends("A", 9, 0x66),
    "primary_in_domain_1": sends("A", 11, 0x64),
    "alias_in_domain_1": sends("A", 9, 0x65),
    "nv_over_tag_entry": sends("A", 9, 0x64),
    "send_unbound": sends_on_tag("A", 0, 0x21, 0xAA),
    "send_unicast": sends_on_tag("A", 0, 0x21, 0xBB),
    "send_group": sends_on_tag("A", 1, 0x22, 0xCC),
    "send_group_back": sends_on_tag("C", 1, 0x23, 0xDD, Service.REPEATED),
}

BUFFERS = "the buffers in the read-only structure are the application's choice"
GARBAGE = "the stack takes whatever follows in its memory, where the simulator has 9d"
# Why a record differs, and the only bytes of its response that may.
EXCEPTIONS = {
    ("ecs_tables", "capabilities_past_end"): (GARBAGE, range(38, 41)),
    ("dynamic_nvs", "static_info"): (GARBAGE, range(20, 26)),
    ("dynamic_nvs", "static_info_wide"): (GARBAGE, range(23, 29)),
    ("oma", "query_after_legacy_update"): (GARBAGE, range(8, 14)),
    ("ecs_tables", "locked_read_only"): (BUFFERS, range(27, 29)),
    ("small_tables_one_domain", "read_only"): (BUFFERS, range(27, 29)),
    ("small_tables_two_addresses", "read_only"): (BUFFERS, range(27, 29)),
    ("router", "read_only"): (BUFFERS, range(27, 29)),
    ("ip852_md5", "signed_read"): (BUFFERS, range(27, 29)),
}
VENDOR = "the stack first sends an outsider a packet of its maker's own, which is not simulated"
OVERTAKEN = "the stack's second transaction ends the first, which the simulator answers at once"
# Why one side has a further packet before those that agree.
PACKET_EXCEPTIONS = {
    ("ip852_md5", "two_in_one_datagram"): OVERTAKEN,
    ("ip852_md5", "outsider_unsigned_configuration"): VENDOR,
    ("ip852_md5", "outsider_signed_configuration"): VENDOR,
    ("ip852_md5", "outsider_signed_routing"): VENDOR,
    ("ip852_md5", "outsider_signed_members"): VENDOR,
    ("ip852_md5", "outsider_older_digest"): VENDOR,
}


class Listener(ProbeApplication):
    def on_update(self, index, value, arrival):
        self.events.append(f"{self.node.name}: update {index} {value.hex()}")

    def on_message(self, message, arrival):
        self.events.append(f"{self.node.name}: msg {message.code:02x} {message.data.hex()}")


def recorded_events(record):
    """What the applications were told of values, messages and their mode."""
    events = (event.split() for event in record.get("app_events", ()))
    kept = (e for e in events if e[1] in ("update", "msg", "online", "offline"))
    return sorted(" ".join(word for word in event if "=" not in word) for event in kept)


def build(scenario, events):
    rig = Rig()
    network = rig.network
    network.build_application = lambda _: Listener(events)
    if scenario == "router":
        near, far = bytes.fromhex("8000000001a0"), bytes.fromhex("8000000001a1")
        sides = add_router(network, "r", [(None, near), ("far", far)], host_based=True)
        beyond = network.add_node("B", probe(), bytes.fromhex("8000000000a2"), sides[1].channel)
        beyond.commission(DomainEntry(DOMAIN, 8, 2))
        return rig
    for number, name in enumerate("A" if scenario in ("oma", "ip852_md5") else "ABC", 1):
        is_alike = name == "A" or scenario == "message_tags"
        interface = DEVICES[scenario] if is_alike else probe()
        node = network.add_node(name, interface, bytes.fromhex(f"8000000000a{number}"))
        node.commission(DomainEntry(DOMAIN, 7, number))
    return rig


def contents(datagrams):
    """Signed datagrams' frames and control packets, without dates and the member's name."""
    signer = Signer(SECRET)
    packets = [p for data in datagrams for p in ip852.decode_packets(signer.check(data).packets)]
    assert not signer.dropped

    def content(packet):
        match packet:
            case ip852.Data():
                return decode_frame(strip_crc(packet.frame))
            case ip852.Configuration():
                return packet.endpoint, packet.server, packet.channel_timeout, packet.unique_ids
            case ip852.Membership():
                return [member.endpoint for member in packet.members]
            case ip852.Routing():
                return replace(packet, date=0)
        return packet.type

    return list(map(content, packets))


def replay_signed(rig, records):
    answers = []
    [member] = Ip852Channel(rig.network, rig.network.channel(), 1).devices
    member.endpoint, member.signatures = MEMBER, Signatures(SECRET)
    member.send_datagram = lambda data, _to: answers.append(data)
    member.renew_routing()
    member.membership = ip852.Membership(1, (ip852.Member(TOOL), ip852.Member(MEMBER)))
    member.routings[TOOL] = ip852.Routing(1, TOOL, domains=(ip852.RoutedDomain(),))
    for record in records:
        if record["name"] == "unsigned_after_restart":
            rig.network.nodes["A"].lose_power()
            rig.clock.settle()
        answers.clear()
        member.receive(bytes.fromhex(record["request"]), endpoint(record["request_from"]))
        rig.clock.advance(1)
        recorded = contents(map(bytes.fromhex, record["responses"]))
        yield record["name"], recorded, contents(answers), True


@cache
def replay(scenario):
    """For each record: its name, the frames recorded, those heard, and whether events agree."""
    events, results = [], []
    rig = build(scenario, events)
    records = [each for each in RECORDS if each["scenario"] == scenario]
    if scenario == "ip852_md5":
        return list(replay_signed(rig, records))
    for record in records:
        name, clock = record["name"], rig.clock
        recorded = list(map(decode_frame, frames_in(*record["responses"])))
        challenges = [f.apdu for f in recorded if f.kind in (Kind.CHALLENGE, Kind.LONG_CHALLENGE)]
        rig.network.random.randbytes = lambda count, known=challenges: known[0][:count]
        clock.advance(max(record["at_s"] - clock.now(), 0))
        if name in ("locked_after_restart", "info_after_restart"):
            rig.network.nodes["A"].lose_power()
            clock.settle()
        rig.heard.clear()
        events.clear()
        if record["request"]:
            rig.link.send(*frames_in(record["request"]))
        else:
            ACTIONS[name](rig.network.nodes)
        clock.settle()
        heard = list(rig.heard)
        if not record["request"]:  # a sender picks its transaction IDs, and members race
            recorded, heard = (
                sorted((frame._replace(transaction=0) for frame in frames), key=repr)
                for frames in (recorded, heard)
            )
        is_told_alike = scenario == "router" or sorted(events) == recorded_events(record)
        results.append((name, recorded, heard, is_told_alike))
    return results


@pytest.mark.parametrize("scenario", DEVICES)
def test_every_record_but_the_exceptions_is_matched(scenario):
    for name, recorded, heard, is_told_alike in replay(scenario):
        assert is_told_alike, name
        if (scenario, name) not in EXCEPTIONS | PACKET_EXCEPTIONS:
            assert heard == recorded, name


@pytest.mark.parametrize(("scenario", "name"), EXCEPTIONS)
def test_an_exception_is_still_needed_and_for_its_bytes_alone(scenario, name):
    [([recorded], [heard])] = [(r, h) for each, r, h, _ in replay(scenario) if each == name]
    pairs = enumerate(zip(recorded.apdu, heard.apdu, strict=True))
    assert [at for at, (a, b) in pairs if a != b] == list(EXCEPTIONS[scenario, name][1])
    assert heard._replace(apdu=b"") == recorded._replace(apdu=b"")


@pytest.mark.parametrize(("scenario", "name"), PACKET_EXCEPTIONS)
def test_an_exception_is_still_needed_and_for_one_packet_alone(scenario, name):
    [(recorded, heard)] = [(r, h) for each, r, h, _ in replay(scenario) if each == name]
    if PACKET_EXCEPTIONS[scenario, name] is VENDOR:
        assert recorded == [0xFB, *heard]
    else:
        assert (len(heard), heard[1:]) == (2, recorded)


def test_all_365_records_are_replayed_and_350_match():
    results = [result for scenario in DEVICES for result in replay(scenario)]
    assert len(results) == len(RECORDS) == 365
    assert sum(recorded == heard for _, recorded, heard, _ in results) == 350
