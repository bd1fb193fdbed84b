"""A host-based node that behaves as LON Stack EX was recorded to, quirks included."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from lonform.engine.plan import JsonObject
from lonform.errors import Malformed
from lonform.lon.device.interface import Interface, empty_slot
from lonform.lon.wire import expanded, management
from lonform.lon.wire.application import NvUpdate
from lonform.lon.wire.frames import Frame, Kind
from lonform.lon.wire.management import AfterWrite, Memory, Mode
from lonform.lon.wire.request import Message, Query, Request
from lonform.lon.wire.structures import READ_ONLY_ADDRESS, DomainRecord
from lonform.lon.wire.tables import CLASSIC_ADDRESS_ENTRIES, KEY_LENGTH, NodeState
from lonform.sim.lon import commands, host_domains, host_tables, resource_commands
from lonform.sim.lon.commands import part, statistics
from lonform.sim.lon.core import Arrival
from lonform.sim.lon.dynamic_nvs import DynamicNvs
from lonform.sim.lon.host_domains import HostDomains
from lonform.sim.lon.host_variables import HostVariables
from lonform.sim.lon.image import NO_PRIMARY
from lonform.sim.lon.interface_commands import InterfaceCommand, describe
from lonform.sim.lon.node import Node
from lonform.sim.lon.receiver import NOBODY
from lonform.sim.lon.resource_commands import Command
from lonform.sim.lon.status import Error, Failure, ResetCause, Silence
from lonform.sim.lon.timing import PowerTrap

_STORE_DELAY = 1.0
_SYSTEM_VERSION = b"\x0b"
_EXTENDED, _SUCCESS = b"\x70", b"\x30"
_INITIALIZE_NODE = _EXTENDED + bytes([Command.INITIALIZE, resource_commands.NODE])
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
    expanded.UpdateLongKey,
)
_STORED_TOO = (expanded.UpdateExpandedNv, expanded.UpdateExpandedAlias)
_DEFINING = (InterfaceCommand.DEFINE, InterfaceCommand.REMOVE, InterfaceCommand.CHANGE)
_MODIFYING_EXTENDED = (
    *_DEFINING,
    Command.INITIALIZE,
    Command.CREATE,
    Command.REMOVE,
    Command.UPDATE,
)
_WRITING = {*_MODIFYING_EXTENDED, *resource_commands.LOCKING}


@dataclass(frozen=True)
class _ExtendedQuery(Query):
    """A request with code 0x70 that lonform has no codec for."""

    prefix, layout = _EXTENDED, "*"
    data: bytes


class _ExtendedWrite(_ExtendedQuery):
    writes = True


class HostNode(Node):
    """With `si_version` None it is a bare host: it describes itself in no way but by its sizes."""

    variables_type = HostVariables
    factory_rows = {  # noqa: RUF012
        "domains": bytes.fromhex("0000000000000080ff000000000000"),
        "addresses": bytes.fromhex("0000900900"),
        "aliases": bytes.fromhex("70000ff0ffff"),
    }
    factory_configuration = bytes.fromhex("000000000000000005ac0104000000000060040000000000d0")
    receive_records = 200
    answers_from_new_domain = False
    stored_fields = (*Node.stored_fields, "locked", "ignores_next_write")
    host_based = takes_updates_by_index = takes_short_replies = True
    si_version: Literal[0, 1, 2] | None = 1
    firmware_version, model, largest_frame = 0x80, 0x72, 253

    locked = False  # the extended command set has changed a table
    ignores_next_write = True  # it started without a stored configuration
    dynamic_nvs: DynamicNvs
    _stored_at = _defined_at = 0.0  # when its tables, and its dynamic NVs, will have been stored

    def prepare(self) -> None:
        self.error, self.reset_cause = Error.CONFIGURATION_CHECKSUM, ResetCause.SOFTWARE

    @property
    def handles_variables(self) -> bool:
        return self.configured

    @property
    def has_long_key(self) -> bool:
        return self.image.has_long_key

    @property
    def _extended_nvs(self) -> range:
        """Those for which it is simulated that the stack holds no entry until they are bound."""
        return range(len(self.interface.nvs)) if self.locked else self.dynamic_nvs.slots

    def long_key(self, domain_index: int | None) -> bytes | None:
        return self.image.long_key(self.image.authenticating_entry(domain_index))

    def key(self, domain_index: int | None) -> bytes:
        return self.image.key(self.image.authenticating_entry(domain_index))

    def install(self, interface: Interface) -> None:
        """Its dynamic slots are empty, whatever the interface has in them."""
        if interface.dynamic_slots:
            static = interface.static_nvs
            slots = map(empty_slot, range(len(static), len(static) + interface.dynamic_slots))
            interface, self.si_version = replace(interface, nvs=(*static, *slots)), 2
        super().install(interface)
        self.dynamic_nvs = DynamicNvs(self)

    def dump(self) -> JsonObject:
        extras = {
            "dynamic_nvs": self.dynamic_nvs.dump() if self.dynamic_nvs.defined else [],
            "once_bound": sorted(self.image.once_bound.intersection(self._extended_nvs)),
        }
        return super().dump() | {name: items for name, items in extras.items() if items}

    def load(self, memory: JsonObject) -> None:
        if self.dynamic_nvs.slots:
            self.dynamic_nvs.load(memory.get("dynamic_nvs", []))
        super().load(memory)
        self.image.once_bound.update(map(int, memory.get("once_bound", ())))

    def answer(self, frame: Frame, request: Frame) -> float:
        if request.apdu.startswith(_INITIALIZE_NODE) and not any(self.image.domain_entries):
            frame = frame._replace(source=NOBODY)
        return super().answer(frame, request)

    def set_state(self, state: NodeState) -> None:
        if state is NodeState.CONFIGURED and self.state is not state:
            self.soft_offline, self.ignores_next_write = True, False
        super().set_state(state)

    def store(self) -> None:
        """Do now what it does a second after a write."""
        self._stored_at = self._defined_at = 0.0

    def lose_power(self, outage: float = 0.0) -> None:
        self.error = Error.NONE
        if self.clock.now() < self._stored_at:
            self.erase_configuration()
            self.state, self.error = NodeState.UNCONFIGURED, Error.CONFIGURATION_CHECKSUM
            self.locked, self.ignores_next_write, self._stored_at = False, True, 0.0
        if self.clock.now() < self._defined_at:
            self.dynamic_nvs.remove_all()
        if indexes := self._extended_nvs:
            host_tables.forget_unbound_entries(self, indexes)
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

    def decode(self, apdu: bytes) -> Message:
        """It reads a request with code 0x70 itself. lonform's codec only names it in `writes`."""
        if apdu.startswith(expanded.InitializeConfiguration.prefix):
            return expanded.InitializeConfiguration(0, b"")  # it ignores the rest
        if not _is_extended(apdu):
            return super().decode(apdu)
        writes = apdu[1] in _WRITING
        try:
            named = super().decode(apdu)
        except Malformed:
            named = None
        if isinstance(named, Request) and (named.writes, named.always_open) == (writes, False):
            return named
        return (_ExtendedWrite if writes else _ExtendedQuery)(apdu[1:])

    def refusal(self, apdu: bytes, failure: Failure) -> bytes:
        code = super().refusal(apdu, failure)
        if apdu.startswith(expanded.UpdateNvValue.prefix):
            return code[:1] + apdu[:1]
        return code + bytes([failure.reason]) if apdu.startswith(_EXTENDED) else code

    def respond(self, request: Request[Any], apdu: bytes, arrival: Arrival) -> bytes:
        if _is_extended(apdu):
            self._miss_first_write(apdu[1] in _MODIFYING_EXTENDED, arrival)
            return _SUCCESS + self._execute_extended(apdu[1], apdu[2:], arrival)
        if isinstance(request, expanded.UpdateNvValue):
            self._update_by_index(apdu[2:], arrival)
            return b"\x20" + apdu[:1]  # the code, where the sub-code belongs
        return super().respond(request, apdu, arrival)

    def execute(self, request: Request[Any], arrival: Arrival) -> Any:
        modifies = _modifies_image(request)
        self._miss_first_write(modifies, arrival)
        if self.locked and isinstance(request, _LOCKED_OUT):
            raise Failure
        response = self._execute_classic(request, arrival)
        if modifies or isinstance(request, _STORED_TOO):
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

    def _miss_first_write(self, modifies: bool, arrival: Arrival) -> None:
        if modifies and self.ignores_next_write and arrival.frame.kind is Kind.REQUEST:
            self.ignores_next_write = False
            raise Silence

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
            case expanded.InitializeConfiguration():
                return host_tables.clear_tables(self)
            case management.LeaveDomain(index):
                HostDomains(self.image).leave(index)
                return commands.after_leaving(self)
        if isinstance(request, host_domains.REQUESTS):
            return HostDomains(self.image).execute(request)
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

    def _execute_extended(self, command: int, data: bytes, arrival: Arrival) -> bytes:
        if self.si_version is None:
            raise Failure
        match command:
            case InterfaceCommand.DEFINE:
                self.dynamic_nvs.define(data)
            case InterfaceCommand.REMOVE:
                self.dynamic_nvs.remove(data)
            case InterfaceCommand.CHANGE:
                self.dynamic_nvs.change(data)
            case InterfaceCommand.UPDATE_VALUE:
                self._update_by_index(data, arrival)
            case _ if command < Command.INITIALIZE or not data:
                return describe(self, self.dynamic_nvs, command, data)
            case _:
                return self._execute_on_resource(command, data[0], data[1:], arrival)
        if command in _DEFINING:
            self._defined_at = self.clock.now() + _STORE_DELAY
        return b""

    def _execute_on_resource(
        self, command: int, resource: int, data: bytes, arrival: Arrival
    ) -> bytes:
        if (command, resource) == (Command.INITIALIZE, resource_commands.NODE):
            resource_commands.initialize_node(self, data, arrival.domain_index)
            self.dynamic_nvs.remove_all()
            self.locked, response = False, b""
        else:
            response = resource_commands.execute(self, command, resource, data)
            self.locked |= command in resource_commands.LOCKING
        if command in _WRITING:
            self._stored_at = self.clock.now() + _STORE_DELAY
        return response

    def _update_by_index(self, data: bytes, arrival: Arrival) -> None:
        """Even an output takes it."""
        index, update = int.from_bytes(data[:2]), NvUpdate(0, data[2:])
        if not update.value:
            raise Failure
        if not self.has_nv(index):
            raise Failure(Error.INVALID_NV_INDEX)
        if len(update.value) != len(self.values[index]):
            raise Failure(Error.NV_LENGTH_MISMATCH)
        self.take_update(index, update, arrival)


def _is_extended(apdu: bytes) -> bool:
    """Without a command, or with command 0, code 0x70 is a wink."""
    return apdu.startswith(_EXTENDED) and any(apdu[1:2])


def _modifies_image(request: Request[Any]) -> bool:
    if isinstance(request, management.WriteMemory):
        return request.memory == Memory.CONFIGURATION
    if isinstance(request, management.SetNodeMode):
        return request.mode == Mode.CHANGE_STATE
    return isinstance(request, _MODIFYING)
