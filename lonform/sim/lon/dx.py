"""A host-based node that behaves as LON Stack DX 2.0.2 was recorded to, quirks included."""

import struct
from functools import cached_property
from random import Random
from typing import Any, Literal

from lonform.lon.wire import diagnostics, ecs, expanded, management
from lonform.lon.wire.application import FIRST_FOREIGN_CODE, ApplicationMessage, NvPoll, NvUpdate
from lonform.lon.wire.frames import Kind
from lonform.lon.wire.management import AfterWrite, Memory, Mode
from lonform.lon.wire.request import Message, Request
from lonform.lon.wire.structures import READ_ONLY_ADDRESS, Identity
from lonform.lon.wire.tables import CLASSIC_ADDRESS_ENTRIES, KEY_LENGTH, DomainEntry, NodeState
from lonform.sim.lon import commands
from lonform.sim.lon.commands import nv_or_alias, padded_part, part, read_row, statistics, write_row
from lonform.sim.lon.core import Arrival
from lonform.sim.lon.image import NO_PRIMARY
from lonform.sim.lon.late_storage import LateStorage
from lonform.sim.lon.node import Node
from lonform.sim.lon.self_identification import (
    address_table_size,
    encode_self_identification,
    host_trailer,
)
from lonform.sim.lon.status import Error, Failure, ResetCause, Silence
from lonform.sim.lon.timing import PowerTrap
from lonform.sim.lon.variables import Variables, initial_values

MOST_DX_NVS = 254

_MOST_ALIASES = 254  # it answers for these, however few the application has declared
_STORE_SECONDS = 10.0  # in the stack's example; each application chooses its own
_CHECKSUM_INTERVAL = 1.0
_SYSTEM_VERSION = b"\x10"
_ALIAS_FIELD_LENGTH = 3
_INSTALL_CODE = management.Wink.prefix[0]
_LONGEST_INSTALL = 5


class _DxVariables(Variables):
    def receive(self, message: NvUpdate | NvPoll, arrival: Arrival) -> bytes | None:
        node = self._node
        if isinstance(message, NvPoll) and node.state is NodeState.HARD_OFFLINE:
            return None
        if (
            isinstance(message, NvUpdate)
            and not message.value
            and arrival.frame.kind is Kind.REQUEST
        ):
            # It takes this for a poll of an input.
            index = node.image.receivers.get((message.selector, False)) if node.online else None
            return NvPoll(message.selector).encode() + (
                b"" if index is None else node.values[index]
            )
        return super().receive(message, arrival)


class DxNode(Node):
    factory_rows = {  # noqa: RUF012
        "domains": bytes.fromhex("676d726477660080ffffffffffffff"),
        "addresses": bytes(5),
        "aliases": bytes.fromhex("7fff0fffffff"),
    }
    factory_configuration = bytes(8) + bytes.fromhex("185e003fa6776701080e01000000000080")
    variables_type = _DxVariables
    receive_records = 16
    answers_from_new_domain = compares_retries = logs_wrong_replies = takes_short_replies = True
    longest_domain_id = 3
    stored_fields = (*Node.stored_fields, "configuration_intact")
    host_based = True
    si_version: Literal[0, 1, 2] | None = 1
    firmware_version, model, largest_frame = 0x02, 0x74, 253

    configuration_intact = True  # its checksum holds

    @cached_property
    def storage(self) -> LateStorage:
        return LateStorage(self, _STORE_SECONDS)

    def prepare(self) -> None:
        self.soft_offline = True

    def erase_configuration(self) -> None:
        """From the factory, it has an address of its own choice in the zero-length domain."""
        super().erase_configuration()
        chance = Random(self.neuron_id)
        entries = (
            DomainEntry(b"", chance.randint(1, 255), chance.randint(2, 125)),
            DomainEntry(b"\x7a", 0, 0, clone=True),
        )
        for index, entry in enumerate(entries[: self.interface.domains]):
            self.image.set_domain(index, entry, bytes(KEY_LENGTH))

    @property
    def handles_variables(self) -> bool:
        return self.configured

    @property
    def reports_offline(self) -> bool:
        return self.soft_offline and self.state is NodeState.CONFIGURED

    @property
    def has_long_key(self) -> bool:
        return self.image.has_long_key

    @property
    def self_identification(self) -> bytes:
        if self._self_identification is None:
            trailer = host_trailer(self.interface)[:_ALIAS_FIELD_LENGTH]
            self._self_identification = encode_self_identification(
                self.interface, 1, host_based=True, trailer=trailer
            )
        return self._self_identification

    def key(self, domain_index: int | None) -> bytes:
        """In a foreign domain, it is that of the first entry in use."""
        return self.image.key(self.image.authenticating_entry(domain_index))

    def reset(self) -> None:
        self.reset_cause = ResetCause.SOFTWARE
        self.stop(0)

    def restart(self) -> None:
        super().restart()
        self.soft_offline = self.state is not NodeState.CONFIGURED

    def lose_power(self, outage: float = 0.0) -> None:
        self.storage.lose_unstored()
        for nv, value in zip(self.interface.nvs, initial_values(self.interface), strict=True):
            if not nv.configuration:
                self.values[nv.index] = value.ljust(255, b"\0")[: len(self.values[nv.index])]
        super().lose_power(outage)

    def interrupt_write(self, message: Message, trap: PowerTrap) -> None:
        """Nothing to spoil: what is not yet stored is undone."""

    def take_update(self, index: int, update: NvUpdate, arrival: Arrival) -> None:
        if not self.interface.nvs[index].configuration:
            return super().take_update(index, update, arrival)
        with self.storage.writing():
            self.values[index] = update.value
        return super().take_update(index, update, arrival)

    def deliver_to_application(self, message: ApplicationMessage, arrival: Arrival) -> bytes | None:
        if self.reports_offline:
            return b"\x4f" if message.code >= FIRST_FOREIGN_CODE else b"\x3f"
        with self.storage.writing():
            return super().deliver_to_application(message, arrival)

    def decode(self, apdu: bytes) -> Message:
        """It tells the requests with code 0x70 apart by their length, not by their sub-code."""
        if apdu[0] != _INSTALL_CODE or len(apdu) == 1:
            return super().decode(apdu)
        if len(apdu) > _LONGEST_INSTALL:
            return ecs.InitializeResource(0)  # stands for all that it refuses
        if not apdu[1]:
            return management.Wink(subcommand=True)
        if len(apdu) == _LONGEST_INSTALL:
            return ecs.QueryCapabilities(int.from_bytes(apdu[2:4]), apdu[4])
        return management.SendIdInfo(apdu[2] if len(apdu) > 2 else 0)

    def refusal(self, apdu: bytes, failure: Failure) -> bytes:
        return super().refusal(apdu, failure)[:1]

    def execute(self, request: Request[Any], arrival: Arrival) -> Any:
        if not request.writes:
            return self._answer(request, arrival)
        with self.storage.writing():
            response = self._carry_out(request, arrival)
        is_mode = isinstance(request, management.SetNodeMode) and request.mode <= Mode.ONLINE
        if is_mode and arrival.frame.kind is Kind.REQUEST:
            self.record_write(request)
            raise Silence
        return response

    def read_memory(self, memory: int, offset: int, count: int) -> bytes:
        """It refuses no address, and gives whatever is there."""
        if memory == Memory.ABSOLUTE and offset < READ_ONLY_ADDRESS:
            if (offset, count) == (0, 1):
                return _SYSTEM_VERSION
            return self.application.read_memory(offset, count) or bytes(count)
        if memory == Memory.STATISTICS:
            return padded_part(statistics(self), offset, count)
        rows = self.image.rows
        domains = b"".join(rows["domains"]).ljust(2 * len(self.factory_rows["domains"]), b"\0")
        data = bytes(self.image.configuration) + domains + b"".join(rows["addresses"])
        if memory != Memory.CONFIGURATION:
            data = self._read_only() + data
        return padded_part(data, offset % READ_ONLY_ADDRESS, count)

    def _read_only(self) -> bytes:
        interface, addresses = self.interface, address_table_size(self.interface)
        classic = min(addresses, CLASSIC_ADDRESS_ENTRIES)
        return (
            self.neuron_id
            + bytes.fromhex("74 00 ffff 00 ffff")
            + self.program_id
            + bytes([0x08 | (interface.domains == 2) << 6 | self.state, classic << 4])
            + bytes.fromhex("0f 0000 223333 0000000000000000")
            + bytes([min(interface.message_tags, 15) << 4 | 0x08, 0, 0, 0])
            + bytes([len(interface.nvs), min(interface.aliases, 0xFF), 0, 0, 0, addresses, 0])
        )

    def _capabilities(self) -> bytes:
        """The classic count stops at 15, and the whole table's size comes last."""
        interface, addresses = self.interface, address_table_size(self.interface)
        sizes = interface.domains, min(addresses, CLASSIC_ADDRESS_ENTRIES), interface.message_tags
        return host_trailer(interface) + struct.pack(">HB9x3H14xB", 0x21, 1, *sizes, addresses)

    def _answer(self, request: Request[Any], arrival: Arrival) -> Any:
        match request:
            case management.QueryId(selection, match) if (
                self.state is NodeState.HARD_OFFLINE and selection != management.Selection.SELECTED
            ):
                # It takes hard off-line for unconfigured.
                if selection == management.Selection.UNCONFIGURED and not match:
                    return Identity(self.neuron_id, self.program_id)
                request = management.QueryId(management.Selection.SELECTED, match)
            case management.Wink() if arrival.frame.kind is Kind.REQUEST:
                raise Failure
            case management.SendIdInfo(0):
                return Identity(self.neuron_id, self.program_id)
            case management.QuerySnvt(offset, count):
                return padded_part(self.self_identification, offset, count)
            case management.QueryNvConfig(index):
                table, index = nv_or_alias(self, index)
                row = self._entry(table, index)
                return row[:3] if table == "nvs" else row[:3] + row[5:] + NO_PRIMARY
            case expanded.QueryExpandedAlias(index):
                row = self._entry("aliases", index)
                return row[:4] + row[5:]
            case expanded.QueryCommandSet():
                return expanded.CommandSet(version=2, capabilities=0x065B)
            case ecs.QueryCapabilities(offset, count):
                return padded_part(self._capabilities(), offset, count)
            case diagnostics.QueryTransceiverStatus():
                return bytes(7)
        return commands.execute(request, self, arrival)

    def _entry(self, table: str, index: int) -> bytes:
        if table == "aliases" and self.interface.aliases <= index < _MOST_ALIASES:
            return self.factory_rows[table]
        return read_row(self, table, index)

    def _carry_out(self, request: Request[Any], arrival: Arrival) -> Any:
        match request:
            case management.WriteMemory():
                return self._write_memory(request)
            case management.MemoryRefresh():
                return None
            case management.ChecksumRecalculate():
                pass
            case management.UpdateDomain(index, entry):
                write_row(self, "domains", index, entry)
            case management.UpdateNvConfig(index, entry):
                # The fourth byte is cleared, so the classic "no address" becomes entry 15.
                self._write_entry(*nv_or_alias(self, index), entry[:3] + b"\0", entry[3:4])
            case expanded.UpdateExpandedAlias(index, entry):
                self._write_entry("aliases", index, entry[:4], entry[4:5])
            case management.SetNodeMode(mode) if mode != Mode.CHANGE_STATE:
                return commands.execute(request, self, arrival)
            case diagnostics.ClearStatus():
                return commands.execute(request, self, arrival)
            case _:
                commands.execute(request, self, arrival)
        self.configuration_intact = True
        return None

    def _write_entry(self, table: str, index: int, entry: bytes, primary: bytes) -> None:
        """An alias has one byte for its primary."""
        if table == "aliases":
            if not primary:
                raise Failure
            entry += NO_PRIMARY if primary == b"\xff" else b"\0" + primary
        write_row(self, table, index, entry)

    def _write_memory(self, request: management.WriteMemory) -> None:
        memory, offset, data = request.memory, request.offset, request.data
        if memory == Memory.CONFIGURATION:
            if part(self.image.configuration, offset, len(data)) != data:
                self.image.configuration[offset : offset + len(data)] = data
                self.configuration_intact = False
        elif not (memory == Memory.ABSOLUTE and self.application.write_memory(offset, data)):
            raise Failure
        if request.after & AfterWrite.CONFIGURATION_CHECKSUM:
            self.configuration_intact = True
        elif not self.configuration_intact:
            self.clock.call_later(_CHECKSUM_INTERVAL, self._check_checksum)
        if request.after & AfterWrite.RESET:
            self.reset()

    def _check_checksum(self) -> None:
        if not self.configuration_intact and self.state is NodeState.CONFIGURED:
            self.error = Error.CONFIGURATION_CHECKSUM
            self.set_state(NodeState.UNCONFIGURED)
            self.reset()
