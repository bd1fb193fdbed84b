"""The dynamic-NV procedures against what LON Stack EX was recorded to take and to answer."""

import asyncio
from types import SimpleNamespace

import pytest

from lonform.errors import Refused
from lonform.lon.device.dynamic_nvs import DynamicNv
from lonform.lon.device.interface import NetworkVariable
from lonform.lon.device.self_identification import decode_self_identification
from lonform.lon.device.xif import parse_xif
from lonform.lon.procedures import dynamic_nvs
from lonform.lon.procedures.device import Facts
from lonform.lon.wire.frames import decode_frame
from tests.lon.device.test_xif import ARRAYS
from tests.lon.wire.captures import exchanges, frames_in

RECORDS = {r["name"]: r for r in exchanges("exchanges-extended") if r["scenario"] == "dynamic_nvs"}
OUTPUT = NetworkVariable(8, "nvoDyn", True, 95, 2, documentation=b"@1#9", rates=(0x10, 0x20))


def request(name):
    return decode_frame(frames_in(RECORDS[name]["request"])[0]).apdu


def response(name):
    return decode_frame(frames_in(*RECORDS[name]["responses"])[0]).apdu


class Recorded:
    """Gives these descriptors of its slot in turn, and notes the commands. None is answered."""

    def __init__(self, *descriptors):
        self.neuron_id, self.facts, self.sent = bytes(6), Facts(), []
        self._descriptors = list(descriptors)

    async def call(self, query):
        if query.encode() == request("info"):
            return query.decode_response(response(self._descriptors.pop(0)))
        name = (
            "query_rates"
            if query.encode() == request("query_rates")
            else "query_self_documentation"
        )
        return query.decode_response(response(name))

    async def command(self, command, attempts):
        self.sent.append(SimpleNamespace(apdu=command.encode(), attempts=attempts))
        return False

    async def write(self, command, holds, _failure):
        await self.command(command, None)
        assert await holds()


def test_it_sends_the_recorded_requests_and_repeats_a_definition_only_into_an_empty_slot():
    device = Recorded("empty_slot_info", "empty_slot_info", "info_unnamed", *["info"] * 3)
    asyncio.run(dynamic_nvs.define(device, DynamicNv.of(OUTPUT)))
    names = ["define_output", "define_output", "name", "self_documentation", "rates"]
    assert [each.apdu for each in device.sent] == list(map(request, names))
    assert [each.attempts for each in device.sent[:2]] == [1, 1]


def test_one_that_is_there_already_gets_no_write():
    device = Recorded("info")
    asyncio.run(dynamic_nvs.define(device, DynamicNv.of(OUTPUT)))
    assert device.sent == []


def test_another_nv_in_the_slot_is_neither_defined_over_nor_removed():
    device, other = Recorded("info", "info"), NetworkVariable(8, "nvoOther", True, 95, 2)
    for work in dynamic_nvs.define(device, DynamicNv.of(other)), dynamic_nvs.remove(device, 8, "x"):
        with pytest.raises(Refused, match="is now nvoDyn"):
            asyncio.run(work)
    assert device.sent == []


def test_the_recorded_header_counts_the_slots_and_those_in_use():
    block = decode_self_identification(response("snvt_data")[1:])
    assert (block.dynamic_slots, block.dynamic_count, block.nvs_to_query) == (10, 5, 15)


def test_a_xif_has_room_for_what_its_most_nvs_leave():
    assert parse_xif(ARRAYS, "old.xif").interface.dynamic_slots == 0
    interface = parse_xif(ARRAYS.replace(" 0 0 5 1\n", " 0 0 5 1 1 11 40\n"), "new.xif").interface
    assert interface.dynamic_slots == 40 - len(interface.nvs) > 0
