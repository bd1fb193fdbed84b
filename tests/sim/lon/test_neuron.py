"""The Neuron personality, against what Appendix B says."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.errors import Refused
from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.device.platforms import Platform
from lonform.lon.wire import ecs, expanded
from lonform.lon.wire import management as nm
from lonform.lon.wire.application import ApplicationMessage, NvPoll, NvUpdate
from lonform.lon.wire.diagnostics import QueryStatus
from lonform.lon.wire.frames import Broadcast, Frame, Kind, Unicast, encode_frame
from lonform.lon.wire.management import AfterWrite, Memory, Mode
from lonform.lon.wire.structures import decode_read_only
from lonform.lon.wire.tables import DomainEntry, NodeState, encode_domain
from lonform.sim.lon.timing import REALISTIC
from tests.sim.lon.rig import DOMAIN, HOST_LAMP, KEY, LAMP, TOOL, Rig

OFFLINE, ONLINE, RESET = (nm.SetNodeMode(mode) for mode in (Mode.OFFLINE, Mode.ONLINE, Mode.RESET))
NEW_PROGRAM = Interface(bytes.fromhex("9fffff0000000402"), (NetworkVariable(0, "nvoNew", True),))


@pytest.fixture
def rig():
    return Rig()


def become(state):
    return nm.SetNodeMode(Mode.CHANGE_STATE, state)


def test_offline_online_and_wink_are_not_taken_as_requests(rig):
    node = rig.add()
    assert rig.send(node, OFFLINE) == rig.send(node, nm.Wink()) == []
    assert (node.online, node.winks) == (True, 0)
    assert [frame.kind for frame in rig.send(node, OFFLINE, Kind.ACKNOWLEDGED)] == [Kind.ACK]
    assert rig.ask(node, QueryStatus()).condition == 0x0C


def test_any_code_70_is_a_wink(rig):
    node = rig.add()
    rig.send(node, ecs.QueryCapabilities(0, 16), Kind.ACKNOWLEDGED)
    assert node.winks == 1


def test_a_reset_is_not_answered_takes_time_and_ends_soft_offline():
    rig = Rig(REALISTIC._replace(reset=18.0))
    node = rig.add()
    node.set_online(False)
    assert rig.send(node, RESET, Kind.ACKNOWLEDGED) == []
    assert node.online
    [(start, end)] = node.offline_spans
    assert end - start == pytest.approx(18.0, abs=0.01)
    assert rig.ask(node, QueryStatus()).reset_cause_name == "software"


def test_a_node_that_is_resetting_hears_nothing():
    rig = Rig(REALISTIC)
    node = rig.add()
    node.reset()
    assert rig.send(node, QueryStatus()) == []


def test_it_comes_up_offline_only_if_it_was_last_reset_unconfigured(rig):
    node = rig.add()
    rig.ask(node, become(NodeState.HARD_OFFLINE))
    rig.ask(node, become(NodeState.CONFIGURED))
    assert node.online
    rig.ask(node, become(NodeState.HARD_OFFLINE))
    rig.send(node, RESET)
    assert node.state is NodeState.HARD_OFFLINE
    rig.ask(node, become(NodeState.CONFIGURED))
    assert rig.ask(node, QueryStatus()).condition == 0x0C


def test_the_domain_in_use_answers_from_its_new_address_and_is_left_in_silence(rig):
    node = rig.add()
    entry = encode_domain(DomainEntry(b"\x77", 2, 9))
    [response] = rig.send(node, nm.UpdateDomain(0, entry))
    assert (response.domain, response.source) == (b"\x77", Unicast(2, 9))
    assert rig.send(node, nm.LeaveDomain(0), domain=b"\x77") == []
    assert (node.state, node.resets) == (NodeState.UNCONFIGURED, 1)


@pytest.mark.parametrize(
    ("request_", "seconds"),
    [
        (nm.UpdateDomain(1, encode_domain(DomainEntry(b"", 1, 1))), 0.330),
        (nm.UpdateKey(1, bytes(6)), 0.150),
        (nm.UpdateAddress(0, bytes(5)), 0.130),
        (nm.UpdateNvConfig(0, bytes.fromhex("00010f")), 0.110),
    ],
)
def test_a_table_update_takes_as_long_as_appendix_b_allows(request_, seconds):
    rig = Rig(REALISTIC._replace(wire=False, response=0))
    rig.ask(rig.add(), request_)
    assert rig.clock.now() == pytest.approx(seconds)


@pytest.mark.parametrize("checksum", [AfterWrite.CONFIGURATION_CHECKSUM, AfterWrite.BOTH_CHECKSUMS])
def test_a_configuration_write_needs_a_checksum(rig, checksum):
    node = rig.add()
    rig.ask(node, nm.WriteMemory(Memory.CONFIGURATION, 2, b"ROOM12", checksum))
    assert node.online
    rig.ask(node, nm.WriteMemory(Memory.CONFIGURATION, 2, b"ROOM13"))
    status = rig.ask(node, QueryStatus())
    assert (status.state, status.error) == (NodeState.UNCONFIGURED, 153)


def test_offline_nodes_answer_polls_and_requests_as_specified(rig):
    node = rig.add()
    assert rig.ask(node, NvPoll(0x3FFE)) == bytes(2)
    node.set_online(False)
    assert rig.ask(node, NvPoll(0x3FFE)) == b""
    assert rig.send(node, ApplicationMessage(5))[0].apdu == b"\x3f"
    rig.send(node, NvUpdate(0x3FFF, b"\1\1"), Kind.ACKNOWLEDGED)
    node.set_state(NodeState.HARD_OFFLINE)
    rig.send(node, NvUpdate(0x3FFF, b"\2\2"), Kind.ACKNOWLEDGED)
    assert rig.send(node, NvPoll(0x3FFE)) == []
    assert node.values[0] == b"\1\1"


def test_management_authentication(rig):
    node = rig.add()
    rig.ask(node, nm.WriteMemory(Memory.CONFIGURATION, 0x18, b"\x68", 4))
    for key in (None, bytes(6)):
        with pytest.raises(Refused):
            rig.ask(node, nm.QueryDomain(0), key=key)
    assert rig.ask(node, QueryStatus()).error_name == "authentication mismatch"
    rig.ask(node, nm.UpdateKey(0, bytes([0, 0, 0, 0, 0, 1])), key=KEY)
    assert rig.ask(node, nm.QueryDomain(0), key=KEY[:5] + b"\xac").key[5] == 0xAC


@pytest.mark.parametrize(
    "request_",
    [
        nm.QuerySnvt(0, 4),
        nm.QueryDomain(2),
        nm.QueryNvConfig(6),
        nm.QueryNvConfig(0, escaped=True),
        nm.UpdateNvConfig(4, bytes(3)),  # an alias without its primary
        nm.ReadMemory(Memory.READ_ONLY, 0, 64),  # more than its buffer holds
        nm.WriteMemory(Memory.READ_ONLY, 0, b"\0"),
        nm.MemoryRefresh(0, 6),
        expanded.QueryExpandedNv(0),
    ],
)
def test_it_refuses(rig, request_):
    node = rig.add()
    with pytest.raises(Refused):
        rig.ask(node, request_)
    assert node.writes == []


def test_a_frame_too_long_for_its_buffer_is_missed(rig):
    node = rig.add()
    assert rig.send(node, nm.WriteMemory(Memory.ABSOLUTE, 0x4000, bytes(60))) == []
    assert rig.ask(node, QueryStatus()).missed_messages == 1


def test_its_receive_records_fill_up_until_their_timer_ends(rig):
    node = rig.add()
    answers = [rig.send(node, QueryStatus(), source=Unicast(2, n)) for n in range(1, 18)]
    assert list(map(len, answers)) == [1] * 16 + [0]
    rig.clock.advance(9)
    assert rig.ask(node, QueryStatus()).receive_transactions_full == 1


def test_the_read_only_structure_leads_to_the_self_identification(rig):
    node = rig.add(interface=replace(LAMP, message_tags=2, domains=1, address_entries=8))
    data = decode_read_only(rig.ask(node, nm.ReadMemory(Memory.READ_ONLY, 0, 0x29)))
    assert (data.program_id, data.nv_count, data.aliases) == (LAMP.program_id, 4, 2)
    assert (data.domains, data.address_entries, data.message_tags) == (1, 8, 2)
    header = rig.ask(node, nm.ReadMemory(Memory.ABSOLUTE, data.si_pointer, 5))
    assert header[2:] == bytes([4, 0, 2])


def test_the_domain_table_follows_the_configuration_structure(rig):
    entry = rig.ask(rig.add(), nm.ReadMemory(Memory.CONFIGURATION, 0x19, 15))
    assert entry == encode_domain(DomainEntry(DOMAIN, 1, 1), KEY)


def test_an_extended_address_table(rig):
    node = rig.add(interface=replace(LAMP, extended_address_entries=40))
    assert rig.ask(node, nm.ReadMemory(Memory.READ_ONLY, 0x2E, 1)) == bytes([40])
    rig.ask(node, nm.UpdateAddress(39, bytes.fromhex("0102230501")))
    rig.ask(node, expanded.UpdateExpandedNv(1, bytes.fromhex("40050720")))
    assert node.tables.nvs[1].address == 39
    assert rig.ask(node, nm.QueryNvConfig(1)).hex() == "40050f"


def test_query_id_finds_the_unconfigured_and_the_selected(rig):
    old, new = rig.add("old"), rig.add("new", commissioned=False)

    def found(selection):
        return [f.apdu[1:7] for f in rig.send(old, nm.QueryId(selection), destination=Broadcast())]

    assert (found(0), found(1)) == ([new.neuron_id], [])
    rig.ask(old, nm.RespondToQuery(1))
    assert found(1) == [old.neuron_id]
    rig.send(old, RESET)
    assert found(1) == []


def start_download(rig):
    rig.network.catalog[NEW_PROGRAM.program_id] = NEW_PROGRAM
    node = rig.add()
    rig.ask(node, become(NodeState.APPLICATIONLESS))
    rig.ask(node, nm.WriteMemory(Memory.ABSOLUTE, 0xF00D, NEW_PROGRAM.program_id))
    rig.ask(node, nm.WriteMemory(Memory.ABSOLUTE, 0x4000, b"code"))
    rig.send(node, RESET)
    return node


def test_a_download_changes_the_program_id_and_the_interface(rig):
    node = start_download(rig)
    assert rig.ask(node, nm.ReadMemory(Memory.ABSOLUTE, 0x4000, 4)) == b"code"
    rig.ask(node, nm.WriteMemory(Memory.ABSOLUTE, 0xF00A, b"\x81"))
    rig.ask(node, nm.ChecksumRecalculate(AfterWrite.BOTH_CHECKSUMS))
    rig.ask(node, become(NodeState.UNCONFIGURED))
    assert (node.state, node.interface) == (NodeState.UNCONFIGURED, NEW_PROGRAM)
    assert rig.ask(node, nm.QueryId(0)).program_id == NEW_PROGRAM.program_id
    assert rig.ask(node, nm.QueryNvConfig(0)).hex() == "7fff0f"
    with pytest.raises(Refused):  # the image protects itself
        rig.ask(node, nm.ReadMemory(Memory.ABSOLUTE, 0x4000, 4))


def test_a_download_without_its_checksum_stays_applicationless(rig):
    node = start_download(rig)
    rig.ask(node, become(NodeState.UNCONFIGURED))
    assert (node.state, node.error) == (NodeState.APPLICATIONLESS, 152)


def test_an_applicationless_node_crashes_when_set_to_configured(rig):
    node = start_download(rig)
    assert rig.send(node, become(NodeState.CONFIGURED)) == rig.send(node, QueryStatus()) == []
    node.lose_power()
    rig.clock.settle()
    assert rig.ask(node, QueryStatus()).state is NodeState.APPLICATIONLESS


@pytest.mark.parametrize("state", [NodeState.CONFIGURED, NodeState.APPLICATIONLESS])
def test_protection_holds_in_every_state(rig, state):
    node = rig.add()
    node.protect()
    node.set_state(state)
    assert decode_read_only(rig.ask(node, nm.ReadMemory(Memory.READ_ONLY, 0, 0x1A))).protected
    for request in (
        nm.WriteMemory(Memory.ABSOLUTE, 0x4000, b"code"),
        nm.WriteMemory(Memory.ABSOLUTE, 0xF00A, b"\0"),
        nm.ReadMemory(Memory.ABSOLUTE, 0, 1),
    ):
        with pytest.raises(Refused):
            rig.ask(node, request)


def test_it_is_the_chip_of_its_xif_whatever_it_runs_later(rig):
    node = rig.add(interface=replace(LAMP, platform=Platform(15, 14)))
    node.install(replace(NEW_PROGRAM, platform=Platform(32, 19)))
    status = rig.ask(node, QueryStatus())
    assert (status.model, status.firmware_version) == (15, 14)


def test_a_custom_system_image_has_its_real_version_at_address_0(rig):
    node = rig.add()
    node.fit(Platform(0, 13), custom_version=130)
    memory = node.dump()
    node.fit(None)
    node.load(memory)
    assert rig.ask(node, QueryStatus()).firmware_version == 130
    assert rig.ask(node, nm.ReadMemory(Memory.ABSOLUTE, 0, 1)) == bytes([13])


@pytest.mark.parametrize(
    ("linked", "runs"), [((0, 13), True), ((0, 14), False), ((8, 13), False)], ids=str
)
def test_an_image_runs_only_on_the_chip_that_it_was_linked_for(rig, linked, runs):
    rig.network.builds = [(NEW_PROGRAM.program_id, Platform(*linked))]
    node = start_download(rig)
    rig.ask(node, nm.ChecksumRecalculate(AfterWrite.BOTH_CHECKSUMS))
    rig.ask(node, become(NodeState.UNCONFIGURED))
    assert node.state is (NodeState.UNCONFIGURED if runs else NodeState.APPLICATIONLESS)


CODES = st.sampled_from([*range(0x50, 0x80), 0x05, 0xBF, 0xFF])
DATA = st.lists(st.sampled_from([0, 0, 1, 2, 3, 4, 5, 7, 0x12, 0x13, 0xF0, 0xFF]), max_size=9)


@settings(derandomize=True, max_examples=60, database=None, deadline=None)
@given(
    st.sampled_from([LAMP, HOST_LAMP]), st.lists(st.tuples(CODES, DATA), min_size=10, max_size=30)
)
def test_no_message_breaks_the_simulator_of_either_personality(interface, messages):
    rig = Rig()
    node = rig.add(interface=replace(interface, extended_address_entries=20))
    for code, data in messages:
        assert len(rig.send(node, bytes([code, *data]))) <= 1
        rig.link.send(encode_frame(Frame(Kind.ACK, DOMAIN, TOOL, Broadcast()))[: len(data)])
    node.load(node.dump())
