"""What every simulated node has: memory, a state, a place on a channel, and an application.

`NeuronNode` and `HostNode` add what differs between a Neuron chip and the host-based stack.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

from lonform.engine.plan import JsonObject
from lonform.errors import Malformed, Refused
from lonform.lon.device.interface import Interface
from lonform.lon.wire.application import FIRST_DIAGNOSTIC_CODE, ApplicationMessage, NvPoll, NvUpdate
from lonform.lon.wire.expanded import EXPANDED_CODE
from lonform.lon.wire.frames import Broadcast, Destination, Frame, Kind, Unicast
from lonform.lon.wire.management import ServicePin
from lonform.lon.wire.messages import decode_message
from lonform.lon.wire.request import Message, Request, failure_code
from lonform.lon.wire.structures import CONFIGURATION_LENGTH
from lonform.lon.wire.tables import KEY_LENGTH, DomainEntry, NodeState, Service, Tables, Timers
from lonform.sim.lon import commands
from lonform.sim.lon.image import NetworkImage, unbound_nvs
from lonform.sim.lon.plugin import Arrival, Event
from lonform.sim.lon.receiver import NOBODY, Receiver
from lonform.sim.lon.self_identification import address_table_size, encode_self_identification
from lonform.sim.lon.sender import KINDS, Sender, Transaction
from lonform.sim.lon.status import Error, Failure, ResetCause, Silence
from lonform.sim.lon.storage import dump_node, load_node
from lonform.sim.lon.timing import Damage, PowerTrap
from lonform.sim.lon.variables import Variables, initial_values

if TYPE_CHECKING:
    from lonform.sim.lon.channel import Channel
    from lonform.sim.lon.network import Network

_MESSAGE_TIMERS = Timers(repeat=2, retries=3, transmit=8)
_SERVICE_PIN = ServicePin.prefix[0]
_LATE_POWER_LOSS = 0.5


class Write(NamedTuple):
    time: float
    message: Message


class Node(ABC):
    factory_rows: ClassVar[dict[str, bytes]]  # of the domain, address and alias tables
    factory_configuration: ClassVar[bytes]
    configuration_length: ClassVar[int] = CONFIGURATION_LENGTH
    receive_records: ClassVar[int]
    answers_from_new_domain: ClassVar[bool]  # after a change to the domain that is in use
    stored_fields: ClassVar[tuple[str, ...]] = ("soft_offline", "error", "reset_cause", "crashed")
    host_based: ClassVar[bool]
    si_version: Literal[0, 1, 2] | None
    firmware_version: int
    model: int
    largest_frame: int
    channel: Channel

    def __init__(self, network: Network, name: str, interface: Interface, neuron_id: bytes) -> None:
        self.network, self.clock = network, network.clock
        self.name, self.neuron_id = name, neuron_id
        self.receiver, self.sender, self.variables = Receiver(self), Sender(self), Variables(self)
        self.state = NodeState.UNCONFIGURED
        self.soft_offline = self.selected = self.crashed = False
        self.plugged = self.powered = True
        self.error: int = Error.NONE
        self.reset_cause: int = ResetCause.POWER_UP
        self.counters: Counter[str] = Counter()
        self.boots = 0  # changes whenever work in progress is lost
        self.resets = self.winks = 0
        self.writes: list[Write] = []
        self.offline_spans: list[list[float | None]] = []  # start and end; the end may be to come
        self.completions: list[tuple[int, bool]] = []  # an NV's index, and whether it got through
        self._was_online = False
        self._busy_until = 0.0
        self._power_trap: PowerTrap | None = None
        self.prepare()
        self.install(interface)

    @property
    def configured(self) -> bool:
        return self.state in (NodeState.CONFIGURED, NodeState.HARD_OFFLINE)

    @property
    def alive(self) -> bool:
        return self.powered and not self.crashed

    @property
    def online(self) -> bool:
        return self.alive and self.state is NodeState.CONFIGURED and not self.soft_offline

    @property
    def reports_offline(self) -> bool:
        return self.soft_offline

    @property
    def program_id(self) -> bytes:
        return self.interface.program_id

    @property
    def tables(self) -> Tables:
        return self.image.tables

    @property
    @abstractmethod
    def handles_variables(self) -> bool: ...

    @abstractmethod
    def prepare(self) -> None:
        """Set up what the personality has from the factory."""

    @abstractmethod
    def read_memory(self, memory: int, offset: int, count: int) -> bytes:
        """Raises Failure outside what may be read."""

    @abstractmethod
    def interrupt_write(self, message: Message, trap: PowerTrap) -> None:
        """Spoil the write that was just made."""

    @property
    def self_identification(self) -> bytes:
        if self.si_version is None:
            return b""
        if self._self_identification is None:
            self._self_identification: bytes | None = encode_self_identification(
                self.interface, self.si_version, host_based=self.host_based
            )
        return self._self_identification

    def install(self, interface: Interface) -> None:
        """Become a device with this application, and with tables as they leave the factory."""
        self.interface = interface
        self._self_identification = None
        self.values = initial_values(interface)
        self.erase_configuration()
        self.application = self.network.build_application(interface)
        self.application.node = self
        self.application.on_event(Event.START)

    def erase_configuration(self) -> None:
        interface = self.interface
        sizes = {
            "domains": interface.domains,
            "addresses": address_table_size(interface),
            "aliases": interface.aliases,
        }
        rows = {table: [self.factory_rows[table]] * size for table, size in sizes.items()}
        configuration = self.factory_configuration.ljust(self.configuration_length, b"\0")
        self.image = NetworkImage(rows | {"nvs": unbound_nvs(interface)}, configuration)
        self.image.on_readdressed = self._index
        self._index()

    def commission(self, entry: DomainEntry, key: bytes = b"\xff" * KEY_LENGTH) -> None:
        """Put the node on-line in one domain, as another tool might have."""
        self.image.set_domain(0, entry, key)
        self.set_state(NodeState.CONFIGURED)
        self.set_online(True)

    def set_state(self, state: NodeState) -> None:
        self.state = state
        self._note_condition()

    def set_online(self, online: bool) -> None:
        self.soft_offline = not online
        self._note_condition()
        self.application.on_event(Event.ONLINE if online else Event.OFFLINE)

    def wink(self) -> None:
        self.winks += 1
        self.application.on_event(Event.WINK)

    def set_value(self, index: int, value: bytes) -> None:
        """What an application does by assigning to an NV."""
        self.values[index] = value
        nv = self.interface.nvs[index]
        if self.online and nv.output and not nv.polled:
            self.variables.send(index)

    def poll(self, index: int) -> None:
        if self.online:
            self.variables.send(index)

    def send_message(
        self,
        message: Message,
        domain_index: int | None,
        destination: Destination,
        service: Service,
        *,
        timers: Timers = _MESSAGE_TIMERS,
        authenticated: bool = False,
        done: Callable[[bool, list[bytes]], object] | None = None,
    ) -> None:
        """`done` gets the outcome and the responses' APDUs."""
        domain = None if domain_index is None else self.image.domain(domain_index)
        if domain:
            source, apdu = Unicast(domain.subnet, domain.node), message.encode()
            frame = Frame(KINDS[service], domain.id, source, destination, apdu, 0, authenticated)
            self.sender.start(Transaction(frame, domain_index or 0, timers, done=done))
        elif done:
            done(False, [])

    def press_service_pin(self) -> None:
        apdu = ServicePin(self.neuron_id, self.program_id).encode()
        self.transmit(Frame(Kind.UNACKNOWLEDGED, b"", NOBODY, Broadcast(), apdu))

    def reset(self) -> None:
        self.reset_cause = ResetCause.SOFTWARE
        self.restart()

    def lose_power(self, outage: float = 0.0) -> None:
        self.application.on_event(Event.POWER_LOST)
        self.reset_cause, self.crashed = ResetCause.POWER_UP, False
        self.stop(outage + self.network.timing.reset)

    def lose_power_at_write(self, count: int, damage: Damage, outage: float = 0.0) -> None:
        """Fail during a later write: with a count of 1, the next."""
        self._power_trap = PowerTrap(len(self.writes) + count, damage, outage)

    def stop(self, seconds: float) -> None:
        """Drop all work in progress, hear nothing for a while, then restart."""
        self.boots += 1
        self.powered, self._busy_until = False, 0.0
        self.receiver.forget()
        self._note_condition()
        self.clock.call_later(seconds, partial(self._unless_rebooted, self.boots, self.restart))

    def restart(self) -> None:
        """The end of every reset."""
        self.resets += 1
        self.powered, self.soft_offline, self.selected = True, False, False
        self.sender.forget()
        self._note_condition()
        self.application.on_event(Event.RESET)

    def occupy(self, seconds: float) -> None:
        """Hold back answers, as while EEPROM is written."""
        self._busy_until = max(self._busy_until, self.clock.now()) + seconds

    def transmit(self, frame: Frame) -> None:
        if self.alive and self.plugged:
            self.counters["transmitted"] += 1
            self.channel.transmit(frame, self)

    def answer(self, frame: Frame) -> float:
        """Transmit as soon as the node is free, and return when that is."""
        now = self.clock.now()
        delay = max(self._busy_until - now, 0) + self.network.timing.response
        if delay:
            send = partial(self.transmit, frame)
            self.clock.call_later(delay, partial(self._unless_rebooted, self.boots, send))
        else:
            self.transmit(frame)
        return now + delay

    def hear(self, frame: Frame, length: int) -> None:
        if not (self.alive and self.plugged):
            return
        if length > self.largest_frame:
            self.counters["missed_messages"] += 1
        elif arrival := self.receiver.recognise(frame):
            self.counters["received"] += 1
            self.receiver.receive(arrival)

    def deliver(self, arrival: Arrival) -> bytes | None:
        """Act on a new message. Returns the APDU of its response."""
        apdu = arrival.frame.apdu
        if apdu[0] < FIRST_DIAGNOSTIC_CODE:
            return self.deliver_to_application(ApplicationMessage.decode(apdu), arrival)
        if apdu[0] < _SERVICE_PIN:
            return self.manage(apdu, arrival)
        try:
            message = decode_message(apdu)
        except Malformed:
            return None
        if isinstance(message, NvUpdate | NvPoll):
            return self.variables.receive(message, arrival)
        return None

    def deliver_to_application(self, message: ApplicationMessage, arrival: Arrival) -> bytes | None:
        response = self.application.on_message(message, arrival) if self.online else None
        return response.encode() if response else None

    def decode(self, apdu: bytes) -> Message:
        return decode_message(apdu)

    def manage(self, apdu: bytes, arrival: Arrival) -> bytes | None:
        """Act on a management or diagnostic message. Returns the APDU of its response."""
        try:
            request = self.decode(apdu)
        except Malformed:
            request = None
        if not isinstance(request, Request):
            return self.refusal(apdu, Error.NONE)
        if self._power_trap:
            self._power_trap.rows_before = {name: rows[:] for name, rows in self.image.rows.items()}
        try:
            self._authorise(request, arrival)
            response = request.encode_response(self.execute(request, arrival))
        except Silence:
            return None
        except Refused as failure:
            error = failure.error if isinstance(failure, Failure) else Error.NONE
            self.error = error or self.error
            return self.refusal(apdu, error)
        if request.writes:
            self.record_write(request)
        return response

    def execute(self, request: Request[Any], arrival: Arrival) -> Any:
        """The response's value. Raises Refused to fail, and Silence to give no response."""
        return commands.execute(request, self, arrival)

    def refusal(self, apdu: bytes, error: int) -> bytes:
        """The response to a request that failed. An expanded command's repeats its sub-code."""
        return failure_code(apdu[0]) + (apdu[1:2] if apdu[0] == EXPANDED_CODE else b"")

    def as_stored(self, table: str, row: bytes, old: bytes) -> bytes:
        """What a table row reads back as, when it is written over the old one."""
        return row

    def record_write(self, message: Message) -> None:
        self.writes.append(Write(self.clock.now(), message))
        if self._power_trap and len(self.writes) >= self._power_trap.write:
            self._spring_trap(self._power_trap, message)
        for hook in self.network.on_write:
            hook(self, message)

    def dump(self) -> JsonObject:
        """Everything but the interface and the Neuron ID. It holds the keys."""
        return dump_node(self)

    def load(self, memory: JsonObject) -> None:
        load_node(self, memory)
        self._was_online = self.online

    def _unless_rebooted(self, boots: int, action: Callable[[], None]) -> None:
        if self.boots == boots:
            action()

    def _authorise(self, request: Request[Any], arrival: Arrival) -> None:
        guarded = self.configured and self.image.authenticates_management
        if guarded and not request.always_open and not arrival.authenticated:
            raise Failure(Error.AUTHENTICATION_MISMATCH)

    def _spring_trap(self, trap: PowerTrap, message: Message) -> None:
        self._power_trap = None
        if trap.damage is Damage.STORED_LATE:
            self.clock.call_later(_LATE_POWER_LOSS, partial(self.lose_power, trap.outage))
        else:
            self.interrupt_write(message, trap)
            self.lose_power(trap.outage)

    def _index(self) -> None:
        if hasattr(self, "channel"):
            self.channel.index(self)

    def _note_condition(self) -> None:
        if self._was_online and not self.online:
            self.offline_spans.append([self.clock.now(), None])
        elif self.online and not self._was_online and self.offline_spans:
            self.offline_spans[-1][1] = self.clock.now()
        self._was_online = self.online
