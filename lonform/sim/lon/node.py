"""A whole simulated node: its core, with the protocol's layers and an application on top.

`NeuronNode`, `HostNode` and `DxNode` add what differs between a chip and the two host stacks.
"""

from __future__ import annotations

from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, ClassVar, Literal, NamedTuple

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
from lonform.lon.wire.tables import (
    DOMAIN_LENGTH_OFFSET,
    KEY_LENGTH,
    LONG_KEY,
    NO_ADDRESS,
    DomainEntry,
    NodeState,
    Service,
    Tables,
    Timers,
)
from lonform.sim.lon.addressing import tag_transaction
from lonform.sim.lon.core import MESSAGE_TIMERS, Arrival, NodeCore
from lonform.sim.lon.environment import Environment
from lonform.sim.lon.image import NetworkImage, unbound_nvs
from lonform.sim.lon.plugin import Application, Event
from lonform.sim.lon.receiver import NOBODY, Receiver
from lonform.sim.lon.self_identification import address_table_size, encode_self_identification
from lonform.sim.lon.sender import KINDS, Sender, Transaction
from lonform.sim.lon.status import Error, Failure, ResetCause, Silence
from lonform.sim.lon.storage import dump_node, load_node
from lonform.sim.lon.timing import Damage, PowerTrap, Timing
from lonform.sim.lon.variables import Variables, initial_values

_SERVICE_PIN = ServicePin.prefix[0]
_LATE_POWER_LOSS = 0.5
_MESSAGES_KEPT = 64

_decode = lru_cache(maxsize=1024)(decode_message)  # every node is asked much the same


class Write(NamedTuple):
    time: float
    message: Message


class NodeEnvironment(Environment):
    """With what makes nodes' applications, and what watches their writes."""

    def __init__(self, timing: Timing, seed: int) -> None:
        super().__init__(timing, seed)
        self.build_application: Callable[[Interface], Application] = lambda _: Application()
        self.on_write: list[Callable[[Node, Message], object]] = []


class Node(NodeCore):
    factory_rows: ClassVar[dict[str, bytes]]  # of the domain, address and alias tables
    factory_configuration: ClassVar[bytes]
    configuration_length: ClassVar[int] = CONFIGURATION_LENGTH
    host_based: ClassVar[bool]
    variables_type: ClassVar[type[Variables]] = Variables
    takes_updates_by_index: ClassVar[bool] = False
    si_version: Literal[0, 1, 2] | None
    firmware_version: int
    model: int
    largest_frame: int
    network: NodeEnvironment

    def __init__(
        self, network: NodeEnvironment, name: str, interface: Interface, neuron_id: bytes
    ) -> None:
        super().__init__(network, name, neuron_id)
        self.sender = Sender(self)
        self.receiver = Receiver(self, self.sender)
        self.variables = self.variables_type(self, self.sender)
        self.messages: deque[ApplicationMessage] = deque(maxlen=_MESSAGES_KEPT)  # the last it got
        self.selected = False
        self.resets = self.winks = 0
        self.writes: list[Write] = []
        self._power_trap: PowerTrap | None = None
        self.prepare()
        self.install(interface)

    @property
    def reports_offline(self) -> bool:
        return self.soft_offline

    @property
    def program_id(self) -> bytes:
        return self.interface.program_id

    @property
    def tables(self) -> Tables:
        return self.image.tables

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

    def describe_as(self, interface: Interface) -> None:
        self.interface, self._self_identification = interface, None

    def install(self, interface: Interface) -> None:
        """Become a device with this application, and with tables as they leave the factory."""
        self.describe_as(interface)
        self.installations += 1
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
        self.image.has_entry_15 = self.host_based and sizes["addresses"] > NO_ADDRESS
        self.image.on_readdressed = self._index
        self._index()

    def commission(self, entry: DomainEntry, key: bytes = b"\xff" * KEY_LENGTH) -> None:
        """Put the node on-line in one domain, as another tool might have."""
        self.image.set_domain(0, entry, key)
        self.set_state(NodeState.CONFIGURED)
        self.set_online(True)

    def set_long_key(self, key: bytes) -> None:
        """Give it a 96-bit key in the domains that it has, as another tool might."""
        halves = key[:KEY_LENGTH], key[KEY_LENGTH:]
        for index, (row, half) in enumerate(zip(self.image.rows["domains"], halves, strict=False)):
            length = row[DOMAIN_LENGTH_OFFSET] | (0 if index else LONG_KEY)
            self.image.write("domains", index, row[:DOMAIN_LENGTH_OFFSET] + bytes([length]) + half)

    def set_online(self, online: bool) -> None:
        self.soft_offline = not online
        self._note_condition()
        self.application.on_event(Event.ONLINE if online else Event.OFFLINE)

    def wink(self) -> None:
        self.winks += 1
        self.application.on_event(Event.WINK)

    def set_value(self, index: int, value: bytes) -> None:
        self.values[index] = value
        nv = self.interface.nvs[index]
        if self.online and nv.output and not nv.polled:
            self.variables.send(index)

    def take_update(self, index: int, update: NvUpdate, arrival: Arrival) -> None:
        self.values[index] = update.value
        if self.interface.nvs[index].configuration:
            self.record_write(update)
        if self.online:
            self.application.on_update(index, update.value, arrival)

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
        timers: Timers = MESSAGE_TIMERS,
        authenticated: bool = False,
        done: Callable[[bool, list[bytes]], object] | None = None,
    ) -> None:
        domain = None if domain_index is None else self.image.domain(domain_index)
        if domain:
            source, apdu = Unicast(domain.subnet, domain.node), message.encode()
            frame = Frame(KINDS[service], domain.id, source, destination, apdu, 0, authenticated)
            self.sender.start(Transaction(frame, domain_index or 0, timers, done=done))
        elif done:
            done(False, [])

    def send_on_tag(
        self, tag: int, message: ApplicationMessage, service: Service = Service.ACKNOWLEDGED
    ) -> None:
        if self.online and (transaction := tag_transaction(self, tag, message.encode(), service)):
            self.sender.start(transaction)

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

    def hear(self, frame: Frame, length: int) -> None:
        if not (self.alive and self.plugged):
            return
        if length > self.largest_frame:
            self.counters["missed_messages"] += 1
        elif len(frame.domain) > self.longest_domain_id:
            self.error = Error.INVALID_DOMAIN
        elif arrival := self.receiver.recognise(frame):
            self.counters["received"] += 1
            self.receiver.receive(arrival)

    def deliver(self, arrival: Arrival) -> bytes | None:
        apdu = arrival.frame.apdu
        if apdu[0] < FIRST_DIAGNOSTIC_CODE:
            return self.deliver_to_application(ApplicationMessage.decode(apdu), arrival)
        if apdu[0] < _SERVICE_PIN:
            return self.manage(apdu, arrival)
        try:
            message = _decode(apdu)
        except Malformed:
            return None
        if isinstance(message, NvUpdate | NvPoll):
            return self.variables.receive(message, arrival)
        return None

    def deliver_to_application(self, message: ApplicationMessage, arrival: Arrival) -> bytes | None:
        if not self.online:
            return None
        self.messages.append(message)
        response = self.application.on_message(message, arrival)
        return response.encode() if response else None

    def decode(self, apdu: bytes) -> Message:
        return _decode(apdu)

    def manage(self, apdu: bytes, arrival: Arrival) -> bytes | None:
        """Act on a management or diagnostic message. Returns the APDU of its response."""
        try:
            request = self.decode(apdu)
        except Malformed:
            request = None
        if not isinstance(request, Request):
            return self.refusal(apdu, Failure())
        if self._power_trap:
            self._power_trap.rows_before = {name: rows[:] for name, rows in self.image.rows.items()}
        try:
            self._authorise(request, arrival)
            response = self.respond(request, apdu, arrival)
        except Silence:
            return None
        except Refused as refused:
            failure = refused if isinstance(refused, Failure) else Failure()
            self.error = failure.error or self.error
            return self.refusal(apdu, failure)
        if request.writes:
            self.record_write(request)
        return response

    def respond(self, request: Request[Any], apdu: bytes, arrival: Arrival) -> bytes:
        return request.encode_response(self.execute(request, arrival))

    @abstractmethod
    def execute(self, request: Request[Any], arrival: Arrival) -> Any:
        """The response's value. Raises Refused to fail, and Silence to give no response."""

    def refusal(self, apdu: bytes, failure: Failure) -> bytes:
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
        return dump_node(self) | {"application": self.application.dump()}

    def load(self, memory: JsonObject) -> None:
        load_node(self, memory)
        self.application.load(memory["application"])
        self._was_online = self.online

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
