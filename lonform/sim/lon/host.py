"""A host-based node that behaves as LON Stack EX was recorded to, quirks included."""

from dataclasses import replace
from typing import Any, Literal

from lonform.lon.wire import ecs, expanded, management
from lonform.lon.wire.frames import Kind, Unicast
from lonform.lon.wire.management import AfterWrite, Memory, Mode
from lonform.lon.wire.request import Message, Request
from lonform.lon.wire.structures import READ_ONLY_ADDRESS, DomainRecord
from lonform.lon.wire.tables import (
    CLASSIC_ADDRESS_ENTRIES,
    KEY_LENGTH,
    NodeState,
    NvEntry,
    has_long_key,
)
from lonform.sim.lon import commands, self_identification
from lonform.sim.lon.commands import padded_part, part, read_row, statistics
from lonform.sim.lon.core import Arrival
from lonform.sim.lon.image import NO_PRIMARY
from lonform.sim.lon.node import Node
from lonform.sim.lon.sender import Transaction
from lonform.sim.lon.status import Error, Failure, ResetCause, Silence
from lonform.sim.lon.timing import PowerTrap
from lonform.sim.lon.variables import Variables

_STORE_DELAY = 1.0
_SYSTEM_VERSION = b"\x0b"
_GARBAGE = b"\x9d"  # stands for whatever follows in its memory
_BAD_PARAMETER, _NOT_AUTHENTICATED = b"\x05", b"\x07"
_LOCKED_OUT = (
    management.UpdateDomain,
    management.LeaveDomain,
    management.QueryDomain,
    management.UpdateAddress,
    management.UpdateGroupAddress,
    management.QueryAddress,
    management.UpdateNvConfig,
    management.QueryNvConfig,
)
_MODIFYING = (
    management.UpdateDomain,
    management.LeaveDomain,
    management.UpdateKey,
    management.UpdateAddress,
    management.UpdateGroupAddress,
    management.UpdateNvConfig,
    management.ChecksumRecalculate,
    expanded.UpdateDomainWithoutKey,
    ecs.InitializeResource,
    ecs.UpdateResource,
)


class _HostVariables(Variables):
    def transaction(self, index: int, entry: NvEntry) -> Transaction | None:
        """An alias is sent in its primary's domain, whatever its own address entry says."""
        transaction, image = super().transaction(index, entry), self._node.image
        primary = image.nv(index).address
        if transaction is None or primary is None or primary >= len(image.address_entries):
            return transaction
        domain_index = image.address_entries[primary].domain
        if domain_index == transaction.domain_index:
            return transaction
        domain = image.domain(domain_index)
        if domain is None:
            return None
        frame = transaction.frame._replace(domain=domain.id, source=Unicast(*domain[1:3]))
        return replace(transaction, frame=frame, domain_index=domain_index)


class HostNode(Node):
    """With `si_version` None it is a bare host: it describes itself in no way but by its sizes."""

    variables_type = _HostVariables
    factory_rows = {  # noqa: RUF012
        "domains": bytes.fromhex("0000000000000080ff000000000000"),
        "addresses": bytes.fromhex("0000900900"),
        "aliases": bytes.fromhex("70000ff0ffff"),
    }
    factory_configuration = bytes.fromhex("000000000000000005ac0104000000000060040000000000d0")
    receive_records = 200
    answers_from_new_domain = False
    stored_fields = (*Node.stored_fields, "locked", "ignores_next_write")
    host_based = takes_short_replies = True
    si_version: Literal[0, 1, 2] | None = 1
    firmware_version, model, largest_frame = 0x80, 0x72, 253

    locked = False  # the extended command set has changed a table
    ignores_next_write = True  # it started without a stored configuration
    _stored_at = 0.0

    def prepare(self) -> None:
        self.error, self.reset_cause = Error.CONFIGURATION_CHECKSUM, ResetCause.SOFTWARE

    @property
    def handles_variables(self) -> bool:
        return self.configured

    @property
    def has_long_key(self) -> bool:
        return self.image.has_long_key

    def set_state(self, state: NodeState) -> None:
        if state is NodeState.CONFIGURED and self.state is not state:
            self.soft_offline, self.ignores_next_write = True, False
        super().set_state(state)

    def lose_power(self, outage: float = 0.0) -> None:
        self.error = Error.NONE
        if self.clock.now() < self._stored_at:
            self.erase_configuration()
            self.state, self.error = NodeState.UNCONFIGURED, Error.CONFIGURATION_CHECKSUM
            self.locked, self.ignores_next_write, self._stored_at = False, True, 0.0
        super().lose_power(outage)
        self.reset_cause = ResetCause.SOFTWARE

    def interrupt_write(self, message: Message, trap: PowerTrap) -> None:
        """Nothing to spoil: a write that is not yet stored takes the whole image with it."""

    def as_stored(self, table: str, row: bytes, old: bytes) -> bytes:
        if table == "addresses":
            if row[:2] == old[:2] == b"\0\0":
                return old
            return bytes([2, row[1] & 0x80]) + row[2:] if row[0] == 2 else row
        if row[4:] == NO_PRIMARY and table == "aliases":
            row = bytes([row[0] & 0xC0 | 0x30, 0]) + row[2:]
        if table != "domains" and not row[0] & 0x40:  # an input has no service
            row = row[:2] + bytes([row[2] & 0x9F]) + row[3:]
        return row

    def refusal(self, apdu: bytes, error: int) -> bytes:
        failure = super().refusal(apdu, error)
        if apdu[0] != management.Wink.prefix[0]:
            return failure
        return failure + (
            _NOT_AUTHENTICATED if error == Error.AUTHENTICATION_MISMATCH else _BAD_PARAMETER
        )

    def execute(self, request: Request[Any], arrival: Arrival) -> Any:
        modifies = _modifies_image(request)
        if modifies and self.ignores_next_write and arrival.frame.kind is Kind.REQUEST:
            self.ignores_next_write = False
            raise Silence
        if self.locked and isinstance(request, _LOCKED_OUT):
            raise Failure
        had_long_key = self.has_long_key
        if request.prefix[0] == management.Wink.prefix[0] and len(request.prefix) > 1:
            response = self._execute_extended(request)
        else:
            response = self._execute_classic(request, arrival)
        if had_long_key:
            self._spoil_long_key(request)
        if modifies or isinstance(
            request, expanded.UpdateExpandedNv | expanded.UpdateExpandedAlias
        ):
            self._stored_at = self.clock.now() + _STORE_DELAY
        return response

    def read_memory(self, memory: int, offset: int, count: int) -> bytes:
        if memory == Memory.ABSOLUTE:
            if (offset, count) == (0, 1):
                return _SYSTEM_VERSION
            if offset & 0xFF00 == READ_ONLY_ADDRESS:
                return part(self._read_only(), offset & 0xFF, count)
            return part(self.application.read_memory(offset, count) or b"", 0, count)
        structures: dict[int, bytes] = {
            Memory.READ_ONLY: self._read_only(),
            Memory.CONFIGURATION: bytes(self.image.configuration),
            Memory.STATISTICS: statistics(self),
        }
        return part(structures.get(memory, b""), offset, count)

    def _read_only(self) -> bytes:
        """Its counts are the same whatever the interface, but for the addresses in byte 0x25."""
        addresses = min(len(self.image.rows["addresses"]), CLASSIC_ADDRESS_ENTRIES) << 4
        sizes, capabilities = [0xC0 | self.state, 0xF0], addresses | 0x08
        if self.si_version is None:
            sizes = [0x80 | (self.interface.domains == 2) << 6 | self.state, addresses]
            capabilities = 0
        return (
            self.neuron_id
            + bytes.fromhex("72 00 0000 02 ffff")
            + self.program_id
            + bytes(sizes)
            + bytes.fromhex("00 ffff 325533 0000000000000000")
            + bytes([capabilities, 0, 0, 0])
        )

    def _spoil_long_key(self, request: Request[Any]) -> None:
        """What a write that was meant for a 48-bit key does to the second half of a 96-bit one."""
        match request:
            case management.UpdateKey(0):
                half = _GARBAGE * KEY_LENGTH
            case management.UpdateDomain(0):
                half = bytes(KEY_LENGTH)
            case expanded.UpdateDomainWithoutKey(0, entry) if not has_long_key(entry):
                half = bytes(KEY_LENGTH)
            case _:
                return
        for row in self.image.rows["domains"][1:]:
            if self.has_long_key or not self.image.domain(1):
                self.image.write("domains", 1, row[:-KEY_LENGTH] + half)

    def _execute_classic(self, request: Request[Any], arrival: Arrival) -> Any:
        match request:
            case management.QueryDomain(index) if index >= self.interface.domains:
                return DomainRecord(b"")
            case management.QuerySnvt(offset, count):
                return part(self.self_identification, offset, count)
            case management.WriteMemory():
                return self._write_memory(request)
            case management.ChecksumRecalculate():
                return None
        return commands.execute(request, self, arrival)

    def _write_memory(self, request: management.WriteMemory) -> None:
        memory, offset, data = request.memory, request.offset, request.data
        if memory == Memory.ABSOLUTE and self.application.write_memory(offset, data):
            return
        if memory != Memory.CONFIGURATION:
            raise Failure
        changes = part(self.image.configuration, offset, len(data)) != data
        self.image.configuration[offset : offset + len(data)] = data
        if changes and self.configured and not request.after & AfterWrite.CONFIGURATION_CHECKSUM:
            for index, row in enumerate(self.image.rows["domains"]):
                self.image.write("domains", index, row[:-KEY_LENGTH] + bytes(KEY_LENGTH))
            self.error = Error.CONFIGURATION_CHECKSUM
            self.set_state(NodeState.UNCONFIGURED)
            self.reset()
        elif request.after & AfterWrite.RESET:
            self.reset()

    def _execute_extended(self, request: Request[Any]) -> bytes:
        interface = self.interface
        if self.si_version is None:
            raise Failure
        match request:
            case ecs.QueryCapabilities(offset, count):
                before = (
                    b"" if self.si_version == 2 else self_identification.host_trailer(interface)
                )
                record = self_identification.capability_record(interface)
                return padded_part(before + record, offset, count, _GARBAGE)
            case ecs.QueryNodeText(offset, count):
                return (interface.documentation + b"\0")[offset : offset + count]
            case ecs.QueryNvText(index, offset, count) if index < len(interface.nvs):
                return (interface.nvs[index].documentation + b"\0")[offset : offset + count]
            case ecs.QueryNvName(index) if index < len(interface.nvs):
                return self_identification.nv_name(interface.nvs[index])
            case ecs.QueryNvDescriptor(index) | ecs.QueryWideNvDescriptor(index) if index < len(
                interface.nvs
            ):
                wide = isinstance(request, ecs.QueryWideNvDescriptor)
                length = len(self.values[index])
                return self_identification.nv_descriptor(interface, index, length, wide=wide)
            case ecs.UpdateResource(ecs.Resource.ADDRESS, data) if len(data) == 9:
                read_row(self, "addresses", index := int.from_bytes(data[:2]))
                self.image.write("addresses", index, data[2:7])
                self.locked = True
                return b""
            case ecs.InitializeResource(ecs.Resource.NODE):
                self.erase_configuration()
                self.set_state(NodeState.UNCONFIGURED)
                self.locked = False
                return b""
        raise Failure


def _modifies_image(request: Request[Any]) -> bool:
    if isinstance(request, management.WriteMemory):
        return request.memory == Memory.CONFIGURATION
    if isinstance(request, management.SetNodeMode):
        return request.mode == Mode.CHANGE_STATE
    return isinstance(request, _MODIFYING)
