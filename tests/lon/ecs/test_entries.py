"""The layouts of the extended command set, against what LON Stack EX took and gave."""

import re

import pytest

from lonform.lon.steps import LonStep, WriteAddress, WriteAlias, WriteNv
from lonform.lon.stored_steps import from_step, to_step
from lonform.lon.wire import ecs, ecs_entries
from lonform.lon.wire.tables import (
    AddressEntry,
    AddressKind,
    AliasEntry,
    EcsFields,
    NvEntry,
    Restriction,
    Selection,
    Service,
    Timers,
)
from lonform.lon.wire.wording import describe_message, describe_response
from tests.lon.wire.captures import exchanges

TIMERS = Timers(2, 3, 0, 5)
FAR_NODE = AddressEntry(AddressKind.NODE, 0, 7, 2, timers=TIMERS)
SEND_ONLY = AddressEntry(AddressKind.GROUP, 0, 0, 0, 43, 3, 1, TIMERS, Restriction.SEND_ONLY)
FAR_OUTPUT = NvEntry(0x123, True, 290)
FAR_ALIAS = AliasEntry(299, NvEntry(0x124, True, 290, Service.REPEATED))
BY_SOURCE = NvEntry(0x123, False, 0, ecs=EcsFields(updates=Selection.BY_SOURCE))


def recorded(name):
    [note] = [each["note"] for each in exchanges("exchanges-extended") if each["name"] == name]
    return map(bytes.fromhex, re.search(r"Sent: (\w+).* response (\w+)", note).groups())


@pytest.mark.parametrize(
    ("name", "kind", "entry"),
    [
        ("update_address_290", "address", FAR_NODE),
        ("enumerate_address_4", "address", SEND_ONLY),
        ("enumerate_nv", "nv", FAR_OUTPUT),
        ("enumerate_alias", "alias", FAR_ALIAS),
        ("by_source_nv", "nv", BY_SOURCE),
    ],
)
def test_recorded_entries(name, kind, entry):
    request, response = recorded(name)
    data = response[3:] or request[5:]
    assert getattr(ecs_entries, f"decode_{kind}")(data) == entry
    assert getattr(ecs_entries, f"encode_{kind}")(entry) == data


def test_a_write_keeps_the_spare_bits_of_the_old_entry():
    old_nv, old_address = bytes.fromhex("412303000001ffff"), bytes.fromhex("01092395070001")
    assert ecs_entries.encode_nv(FAR_OUTPUT, old_nv).hex() == "412303000122ffff"
    assert ecs_entries.encode_address(FAR_NODE, old_address).hex() == "01022395070000"


@pytest.mark.parametrize(
    "write",
    [
        WriteAddress(4, SEND_ONLY),
        WriteNv(1, FAR_OUTPUT, True),
        WriteNv(1, BY_SOURCE),
        WriteAlias(0, FAR_ALIAS, 300, True),
    ],
)
def test_a_saved_plan_holds_the_whole_entry(write):
    assert from_step(to_step(LonStep(write, "", neuron_id=bytes(6)))).operation == write


def test_the_log_shows_entries_and_reasons():
    request, response = recorded("enumerate_address_4")
    assert "resource=address data=(#4)" in describe_message(request)
    assert "restriction=send_only" in describe_response(response, request)
    request, response = recorded("update_nv_bad_index")
    assert "refused (no such index)" in describe_response(response, request)
    with pytest.raises(ecs.ExtendedRefusal, match="no such index"):
        ecs.UpdateResource.decode(request).decode_response(response)
