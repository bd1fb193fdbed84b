"""A Neuron chip as Appendix B specifies it."""

from typing import Any, Literal

from lonform.engine.plan import JsonObject
from lonform.errors import Malformed
from lonform.lon.device.interface import Interface
from lonform.lon.device.platforms import Platform
from lonform.lon.wire import expanded, management
from lonform.lon.wire.application import FIRST_FOREIGN_CODE, ApplicationMessage, NvUpdate
from lonform.lon.wire.frames import Kind
from lonform.lon.wire.management import AfterWrite, Memory, Mode
from lonform.lon.wire.request import Message, Request
from lonform.lon.wire.structures import (
    BUFFER_BYTES,
    CONFIGURATION_LENGTH,
    PROGRAM_ID_OFFSET,
    READ_ONLY_ADDRESS,
)
from lonform.lon.wire.tables import NodeState
from lonform.sim.lon import commands
from lonform.sim.lon.chips import can_hold, oldest_chip_for
from lonform.sim.lon.commands import part, statistics
from lonform.sim.lon.core import Arrival
from lonform.sim.lon.node import Node
from lonform.sim.lon.self_identification import address_table_size
from lonform.sim.lon.status import Error, Failure, ResetCause, Silence
from lonform.sim.lon.timing import Damage, PowerTrap
from lonform.sim.lon.variables import initial_values

MOST_NEURON_NVS = 254

_SI_ADDRESS = 0x1000
_FIRST_WRITABLE_OFFSET = 0x08  # of the read-only structure: the ID and the model come before it
_PROTECTION_OFFSET, _STATE_OFFSET = 0x0A, 0x15
_PROTECTED = 0x80
_BACKGROUND_CHECK = 2.0  # seconds until a wrong checksum is noticed without a reset
_LARGEST_HEADER = 20  # layers 2 to 5 with a unique ID and a 6-byte domain, and the CRC
_WINK_CODE = management.Wink.prefix[0]
# The bytes that each table update writes. All of them renew the configuration checksum.
_EEPROM_BYTES: dict[type, int] = {
    management.UpdateDomain: 15,
    management.LeaveDomain: 15,
    expanded.UpdateDomainWithoutKey: 9,
    management.UpdateKey: 6,
    expanded.UpdateLongKey: 12,
    management.UpdateAddress: 5,
    management.UpdateGroupAddress: 5,
    management.UpdateNvConfig: 4,
    expanded.UpdateExpandedNv: 4,
    expanded.UpdateExpandedAlias: 5,
}


class NeuronNode(Node):
    factory_rows = {  # noqa: RUF012
        "domains": bytes.fromhex("0000000000000080ffffffffffffff"),
        "addresses": bytes(5),
        "aliases": bytes.fromhex("7fff0ff0ffff"),
    }
    factory_configuration = bytes(8) + bytes.fromhex("412e16091a2b2c000400fc000000000060")
    receive_records = 16
    answers_from_new_domain = True
    stored_fields = (
        *Node.stored_fields,
        "application_intact",
        "configuration_intact",
        "started_idle",
        "loading",
    )
    host_based = False
    si_version: Literal[0, 1, 2] | None = 0

    application_intact = configuration_intact = True  # their checksums hold
    started_idle = True  # it was not configured at its last reset
    loading = False  # the application's memory has been written since its last checksum

    def prepare(self) -> None:
        self.downloaded: dict[int, int] = {}  # by address
        self._fitted: Platform | None = None  # once known, it stays through every download
        self._custom_version = 0

    def fit(self, platform: Platform | None, custom_version: int = 0) -> None:
        """Become this chip. Query Status reports a custom system image's version, from 64 on."""
        self._fitted, self._custom_version = platform, custom_version
        self._choose_chip(self.interface)

    def protect(self) -> None:
        """As if its maker had set the read/write protect bit."""
        at = READ_ONLY_ADDRESS + _PROTECTION_OFFSET
        self.downloaded[at] = self._read_only()[_PROTECTION_OFFSET] | _PROTECTED

    def install(self, interface: Interface) -> None:
        self._choose_chip(interface)
        longest = max([42, *(nv.length or 0 for nv in interface.nvs)]) + 4 + _LARGEST_HEADER
        self._buffer = min((size for size in BUFFER_BYTES if size >= longest), default=255)
        self.largest_frame = self._buffer - 2
        super().install(interface)

    @property
    def program_id(self) -> bytes:
        return self._read_only()[PROGRAM_ID_OFFSET:_STATE_OFFSET]

    @property
    def handles_variables(self) -> bool:
        return self.state is NodeState.CONFIGURED

    @property
    def reports_offline(self) -> bool:
        return self.soft_offline and self.state is NodeState.CONFIGURED

    def set_state(self, state: NodeState) -> None:
        if state is NodeState.CONFIGURED and self.started_idle:
            self.soft_offline, self.started_idle = True, False
        self.application_intact &= not self.crashed
        super().set_state(state)

    def reset(self) -> None:
        self.reset_cause = ResetCause.SOFTWARE
        self.stop(self.network.timing.reset)

    def restart(self) -> None:
        self._check_checksums()
        self.started_idle = self.state is not NodeState.CONFIGURED
        self.counters.clear()
        for nv, value in zip(self.interface.nvs, initial_values(self.interface), strict=True):
            if not nv.configuration:
                self.values[nv.index] = value.ljust(255, b"\0")[: len(self.values[nv.index])]
        super().restart()

    def interrupt_write(self, request: Message, trap: PowerTrap) -> None:
        erased = trap.damage is Damage.ERASED_BYTE
        if self.loading or (erased and _changes_state(request)):
            self.application_intact = False  # the state counts as part of the application
        elif type(request) in _EEPROM_BYTES or _changes_configuration(request):
            self.configuration_intact = False
        if erased:
            self._erase_a_changed_byte(request, trap.rows_before)

    @property
    def has_long_key(self) -> bool:
        return len(self.image.rows["addresses"]) > 15 and self.image.has_long_key

    def decode(self, apdu: bytes) -> Message:
        if apdu[0] == _WINK_CODE:
            return management.Wink()
        if apdu[0] == expanded.EXPANDED_CODE and len(self.image.rows["addresses"]) <= 15:
            raise Malformed("this firmware has no expanded commands")
        return super().decode(apdu)

    def deliver_to_application(self, message: ApplicationMessage, arrival: Arrival) -> bytes | None:
        if self.reports_offline:
            return b"\x4f" if message.code >= FIRST_FOREIGN_CODE else b"\x3f"
        return super().deliver_to_application(message, arrival)

    def manage(self, apdu: bytes, arrival: Arrival) -> bytes | None:
        response = super().manage(apdu, arrival)
        overhead = 7 + len(arrival.frame.domain)
        if response and overhead + len(response) > self.largest_frame:
            return self.refusal(apdu, Failure())
        return response

    def execute(self, request: Request[Any], arrival: Arrival) -> Any:
        match request:
            case management.Wink() | management.SetNodeMode(Mode.OFFLINE | Mode.ONLINE) if (
                arrival.frame.kind is Kind.REQUEST
            ):
                raise Silence
            case management.WriteMemory():
                return self._write_memory(request)
            case management.ChecksumRecalculate(which):
                return self._recalculate(which)
            case management.MemoryRefresh():
                return self._refresh(request)
        if getattr(request, "escaped", False):
            raise Failure
        response = commands.execute(request, self, arrival)
        if count := _EEPROM_BYTES.get(type(request), _changes_state(request)):
            self.occupy(count * self.network.timing.eeprom_byte)
            self._recalculate(AfterWrite.CONFIGURATION_CHECKSUM)
            self._check_checksums()
        return response

    def read_memory(self, memory: int, offset: int, count: int) -> bytes:
        match memory:
            case Memory.ABSOLUTE:
                return self._read_absolute(offset, count)
            case Memory.READ_ONLY:  # reading on past its end gives believable garbage
                return self._read_absolute(READ_ONLY_ADDRESS + offset, count)
            case Memory.CONFIGURATION:
                return part(self._from_configuration_on(), offset, count)
        return part(statistics(self) if memory == Memory.STATISTICS else b"", offset, count)

    def dump(self) -> JsonObject:
        pairs = b"".join(at.to_bytes(2) + bytes([byte]) for at, byte in self.downloaded.items())
        chip = {"chip": bytes([*self._fitted, self._custom_version]).hex()} if self._fitted else {}
        return super().dump() | {"downloaded": pairs.hex()} | chip

    def load(self, memory: JsonObject) -> None:
        super().load(memory)
        data = bytes.fromhex(memory["downloaded"])
        self.downloaded = {
            int.from_bytes(data[i : i + 2]): data[i + 2] for i in range(0, len(data), 3)
        }
        if "chip" in memory:
            model, firmware, custom_version = bytes.fromhex(memory["chip"])
            self.fit(Platform(model, firmware), custom_version)

    def _choose_chip(self, interface: Interface) -> None:
        """The one in its program's XIF file, or else the oldest that can hold the interface."""
        # An interface from a snapshot, or from an earlier release's state, does not name one.
        typed = self.network.catalog.get(interface.program_id, interface)
        named = self._fitted or interface.platform or typed.platform
        self._fitted = named if named and can_hold(named, interface) else None
        self.platform = self._fitted or oldest_chip_for(interface)
        self.model = self.platform.model
        self.firmware_version = self._custom_version or self.platform.firmware

    @property
    def _protected(self) -> bool:
        return bool(self.downloaded.get(READ_ONLY_ADDRESS + _PROTECTION_OFFSET, 0) & _PROTECTED)

    def _read_only(self) -> bytes:
        interface, length = self.interface, self.platform.config_offset
        nvs, aliases = len(interface.nvs), interface.aliases
        addresses = address_table_size(interface)
        pointer = (0 if self.si_version is None else _SI_ADDRESS).to_bytes(2)
        buffers = BUFFER_BYTES.index(self._buffer) * 0x11
        protection = _PROTECTED * self._protected
        data = bytearray(
            self.neuron_id
            + bytes([self.model, 0, 0xF2, 0, protection | min(nvs, 0x3F), *pointer])
            + interface.program_id
            + bytes([0x18 | (interface.domains == 2) << 6, min(addresses, 15) << 4 | 1])
            + bytes([self.receive_records - 1, buffers, buffers, 0x22, 0x22, 0x22, *bytes(7)])
            + bytes([min(aliases, 0x3F), min(interface.message_tags, 15) << 4, 0, 0, 0])
            + bytes([nvs, min(aliases, 0xFF), *pointer, 0, addresses])
        )[:length]
        if self.loading:
            for offset in range(length):
                data[offset] = self.downloaded.get(READ_ONLY_ADDRESS + offset, data[offset])
        data[_STATE_OFFSET] = data[_STATE_OFFSET] & 0xF8 | self.state
        return bytes(data)

    def _from_configuration_on(self) -> bytes:
        """The domain table follows the structure's first 25 bytes, and protection covers it."""
        data = self.image.configuration
        if self._protected:
            return bytes(data[:CONFIGURATION_LENGTH])
        head = bytes(data[:CONFIGURATION_LENGTH]) + b"".join(self.image.rows["domains"])
        return (head + data[len(head) :]).ljust(0x100, b"\xff")

    def _read_absolute(self, address: int, count: int) -> bytes:
        end = address + count
        is_open = self.loading and not self._protected
        if is_open and all(at in self.downloaded for at in range(address, end)):
            return bytes(self.downloaded[at] for at in range(address, end))
        if address & 0xFF00 == READ_ONLY_ADDRESS:
            structures = self._read_only() + self._from_configuration_on()
            return part(structures, address - READ_ONLY_ADDRESS, count)
        if (address, count) == (0, 1) and not self._protected:
            return bytes([self.platform.firmware])
        if self.state is not NodeState.APPLICATIONLESS:
            if 0 <= address - _SI_ADDRESS < len(self.self_identification):
                start = address - _SI_ADDRESS
                return self.self_identification[start : start + count].ljust(count, b"\xff")
            if (window := self.application.read_memory(address, count)) is not None:
                return window
        if self._protected or end > 0x10000:
            raise Failure
        return bytes(self.downloaded.get(at, 0xFF) for at in range(address, end))

    def _write_memory(self, request: management.WriteMemory) -> None:
        memory, offset, data = request.memory, request.offset, request.data
        has_application = self.state is not NodeState.APPLICATIONLESS
        if memory == Memory.CONFIGURATION:
            part(self.image.configuration, offset, len(data))
            self.image.configuration[offset : offset + len(data)] = data
            self.configuration_intact = False
        elif memory == Memory.READ_ONLY:
            self._write_application(READ_ONLY_ADDRESS + offset, data)
        elif memory != Memory.ABSOLUTE:
            raise Failure
        elif not (has_application and self.application.write_memory(offset, data)):
            self._write_application(offset, data)
        self.occupy(len(data) * self.network.timing.eeprom_byte)
        if request.after & (AfterWrite.BOTH_CHECKSUMS | AfterWrite.CONFIGURATION_CHECKSUM):
            self._recalculate(request.after & ~AfterWrite.RESET)
        elif has_application and not (self.configuration_intact and self.application_intact):
            self.clock.call_later(_BACKGROUND_CHECK, self._check_checksums)
        if request.after & AfterWrite.RESET:
            self.reset()

    def _write_application(self, address: int, data: bytes) -> None:
        end = address + len(data)
        hits_identity = address < READ_ONLY_ADDRESS + _FIRST_WRITABLE_OFFSET and end > 0xF000
        if self._protected or hits_identity or end > 0x10000:
            raise Failure
        if not self.loading:
            self.downloaded = {}
        self.downloaded.update(zip(range(address, end), data, strict=True))
        self.loading, self.application_intact = True, False
        start = READ_ONLY_ADDRESS + self.platform.config_offset
        for at in range(max(address, start), min(end, start + CONFIGURATION_LENGTH)):
            self.image.configuration[at - start] = data[at - address]

    def _recalculate(self, which: int) -> None:
        if not which & (AfterWrite.BOTH_CHECKSUMS | AfterWrite.CONFIGURATION_CHECKSUM):
            raise Failure
        self.occupy(self.network.timing.checksum)
        self.configuration_intact = True
        if which & AfterWrite.BOTH_CHECKSUMS:
            if self.loading and self.state is NodeState.APPLICATIONLESS:
                if not self._is_linked_for_this_chip():
                    return  # its code calls into other firmware, so it never comes to run
                self._start_downloaded_application()
            self.application_intact, self.loading = True, False

    def _is_linked_for_this_chip(self) -> bool:
        """The simulator runs no code, so it goes by the XIF files of the program ID."""
        program_id = self.program_id
        linked = {platform for each, platform in self.network.builds if each == program_id}
        own = {None, self.platform, Platform(self.model, self.firmware_version)}
        return not linked or not own.isdisjoint(linked)

    def _start_downloaded_application(self) -> None:
        """The address table keeps what it held, so a tool has to put it into a known state."""
        program_id, old = self.program_id, self.image
        same = self.interface if program_id == self.interface.program_id else None
        self.install(self.network.catalog.get(program_id) or same or Interface(program_id))
        self.image.configuration[:] = old.configuration
        for index, row in enumerate(old.rows["addresses"][: len(self.image.rows["addresses"])]):
            self.image.write("addresses", index, row)

    def _refresh(self, request: management.MemoryRefresh) -> None:
        if request.offset < _FIRST_WRITABLE_OFFSET or request.offset + request.count > 0x200:
            raise Failure
        self.occupy(request.count * self.network.timing.eeprom_byte)

    def _check_checksums(self) -> None:
        if not self.application_intact and self.state is not NodeState.APPLICATIONLESS:
            self.error = Error.APPLICATION_CHECKSUM
            self.set_state(NodeState.APPLICATIONLESS)
        elif not self.configuration_intact and self.configured:
            self.error, self.started_idle = Error.CONFIGURATION_CHECKSUM, True
            self.set_state(NodeState.UNCONFIGURED)

    def _erase_a_changed_byte(self, request: Message, before: dict[str, list[bytes]]) -> None:
        choose = self.network.random.choice
        if isinstance(request, NvUpdate):
            index = self.image.receivers[request.selector, False]
            self.values[index] = b"\xff" + request.value[1:]
            return
        if isinstance(request, management.WriteMemory) and request.data:
            at = request.offset + choose(range(len(request.data)))
            if request.memory == Memory.CONFIGURATION:
                self.image.configuration[at] = 0xFF
            elif self.loading:
                base = READ_ONLY_ADDRESS if request.memory == Memory.READ_ONLY else 0
                self.downloaded[base + at] = 0xFF
            else:
                self.application.write_memory(at, b"\xff")
        for table, rows in self.image.rows.items():
            old, new = b"".join(before.get(table, ())), b"".join(rows)
            if len(old) == len(new) and old != new:
                at = choose([i for i in range(len(new)) if old[i] != new[i]])
                index, column = divmod(at, len(rows[0]))
                row = rows[index]
                self.image.write(table, index, row[:column] + b"\xff" + row[column + 1 :])


def _changes_state(request: Message) -> bool:
    return isinstance(request, management.SetNodeMode) and request.mode == Mode.CHANGE_STATE


def _changes_configuration(request: Message) -> bool:
    if isinstance(request, management.WriteMemory):
        return request.memory == Memory.CONFIGURATION
    return isinstance(request, management.ChecksumRecalculate) or _changes_state(request)
