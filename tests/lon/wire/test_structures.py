from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.errors import Malformed
from lonform.lon.wire.structures import Status, decode_configuration, decode_read_only
from lonform.lon.wire.tables import NodeState

HOST = bytes.fromhex(
    "8000000000a17200000002ffff9fffff06000a0411c2f000ffff3255330000000000000000f8000000"
)


def status(cause=0, condition=4, error=0):
    return Status(0, 0, 0, 0, 0, cause, condition, 13, error, 0)


def test_the_recorded_read_only_structure():
    data = decode_read_only(HOST)
    assert (data.neuron_id.hex(), data.program_id.hex()) == ("8000000000a1", "9fffff06000a0411")
    assert (data.model, data.domains, data.address_entries) == (0x72, 2, 15)
    assert data.state is NodeState.UNCONFIGURED
    assert (data.host_based, data.has_capabilities, data.protected) == (True, True, False)
    assert data.network_buffer_in == 210


def test_the_full_counts_replace_the_short_ones_where_they_were_read():
    assert decode_read_only(HOST).nv_count == 2
    longer = decode_read_only(HOST + bytes([200, 100]))
    assert (longer.nv_count, longer.aliases) == (200, 100)


def test_the_configuration_structure_of_an_ft_5000():
    data = decode_configuration(
        b"\0\x07ROOM12" + bytes.fromhex("412e16091a2b2c000400fc000000000060")
    )
    assert (data.channel_id, data.location) == (7, b"ROOM12")
    assert (data.priority_slot, data.priority_slots) == (0, 4)
    assert (data.non_group_timer, data.authenticate) == (6, False)
    assert data._replace(authenticate=True).timer_and_authentication == b"\x68"


@pytest.mark.parametrize(
    ("condition", "state", "online", "bypass"),
    [
        (0x04, NodeState.CONFIGURED, True, False),
        (0x0C, NodeState.CONFIGURED, False, False),
        (0x8C, NodeState.CONFIGURED, False, True),
        (0x06, NodeState.HARD_OFFLINE, False, False),
        (0x0A, NodeState.UNCONFIGURED, False, False),
        (0x0B, NodeState.APPLICATIONLESS, False, False),
    ],
)
def test_a_condition(condition, state, online, bypass):
    found = status(condition=condition)
    assert (found.state, found.online, found.bypass) == (state, online, bypass)


def test_errors_and_reset_causes_have_names():
    causes = [status(cause).reset_cause_name for cause in (0, 0x81, 0x02, 0x0C, 0x14, 0x08)]
    assert causes == ["cleared", "power-up", "external", "watchdog", "software", "unknown (0x08)"]
    assert status(error=0x99).error_name == "configuration checksum error"
    assert status(error=7).error_name == "application error 7"


@settings(derandomize=True, max_examples=100, database=None)
@given(st.integers(0, 48), st.binary(min_size=48, max_size=48))
def test_only_our_own_errors_come_out(length, data):
    with suppress(Malformed):
        assert decode_read_only(data[:length]).program_id == data[0x0D:0x15]
    with suppress(Malformed):
        assert decode_configuration(data[:length]).timer_and_authentication == data[0x18:0x19]
