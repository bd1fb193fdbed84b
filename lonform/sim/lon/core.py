"""The part of a simulated node that its protocol layers and its application share.

It is the node's memory, its state, and its place on a channel. `Node` adds the layers.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple, Protocol

from lonform.lon.device.interface import Interface
from lonform.lon.wire.application import NvUpdate
from lonform.lon.wire.frames import Broadcast, Destination, Frame
from lonform.lon.wire.request import Message
from lonform.lon.wire.tables import NodeState, Service, Timers
from lonform.sim.lon.environment import Environment
from lonform.sim.lon.image import NetworkImage
from lonform.sim.lon.status import Error, ResetCause

MESSAGE_TIMERS = Timers(repeat=2, retries=3, transmit=8)


class Arrival(NamedTuple):
    """How a message came to a node."""

    frame: Frame
    domain_index: int | None  # None in a domain that the node is not configured in
    authenticated: bool = False


class Medium(Protocol):
    """A channel, as a node on it sees it."""

    name: str | None

    def index(self, node: Any) -> None:
        """The node's addresses have changed."""

    def transmit(self, frame: Frame, sender: object) -> object: ...

    def contend(self, frame: Frame, sender: object, backlog: int) -> None: ...


class NodeCore(ABC):
    receive_records: ClassVar[int]
    answers_from_new_domain: ClassVar[bool]  # after a change to the domain that is in use
    compares_retries: ClassVar[bool] = False  # a known ID with another message is a new message
    takes_short_replies: ClassVar[bool] = False  # made with the first half of its 96-bit key
    logs_wrong_replies: ClassVar[bool] = False  # also where it demands no authentication
    longest_domain_id: ClassVar[int] = 6
    stored_fields: ClassVar[tuple[str, ...]] = ("soft_offline", "error", "reset_cause", "crashed")
    interface: Interface
    image: NetworkImage
    values: list[bytes]  # by NV index
    channel: Medium

    def __init__(self, network: Environment, name: str, neuron_id: bytes) -> None:
        self.network, self.clock = network, network.clock
        self.name, self.neuron_id = name, neuron_id
        self.state = NodeState.UNCONFIGURED
        self.soft_offline = self.crashed = False
        self.plugged = self.powered = True
        self.error: int = Error.NONE
        self.reset_cause: int = ResetCause.POWER_UP
        self.counters: Counter[str] = Counter()
        self.boots = 0  # changes whenever work in progress is lost
        self.installations = 0  # changes with the application
        self.offline_spans: list[list[float | None]] = []  # start and end; the end may be to come
        self.completions: list[tuple[int, bool]] = []  # an NV's index, and whether it got through
        self._was_online = False
        self._busy_until = 0.0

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
    @abstractmethod
    def handles_variables(self) -> bool: ...

    def has_nv(self, index: int) -> bool:
        nvs = self.interface.nvs
        return index < len(nvs) and not nvs[index].is_empty_slot

    @property
    def has_long_key(self) -> bool:
        """Whether its firmware knows 96-bit keys, and domain entry 0 asks for one."""
        return False

    def long_key(self, domain_index: int | None) -> bytes | None:
        """The 96-bit key that it demands there. It has one for all domains, half in each entry."""
        if not self.has_long_key or len(self.image.rows["domains"]) < 2:
            return None
        return self.image.key(0) + self.image.key(1)

    def key(self, domain_index: int | None) -> bytes:
        """The one that it demands of a message in that domain, or in a foreign one."""
        return self.image.key(domain_index)

    @abstractmethod
    def deliver(self, arrival: Arrival) -> bytes | None:
        """Act on a new message. Returns the APDU of its response."""

    @abstractmethod
    def take_update(self, index: int, update: NvUpdate, arrival: Arrival) -> None:
        """Store a value that the network has sent to this input."""

    @abstractmethod
    def set_value(self, index: int, value: bytes) -> None:
        """What an application does by assigning to an NV."""

    @abstractmethod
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
        """`done` gets the outcome and the responses' APDUs."""

    def set_state(self, state: NodeState) -> None:
        self.state = state
        self._note_condition()

    def occupy(self, seconds: float) -> None:
        """Hold back answers, as while EEPROM is written."""
        self._busy_until = max(self._busy_until, self.clock.now()) + seconds

    def transmit(self, frame: Frame) -> None:
        if self.alive and self.plugged:
            self.counters["transmitted"] += 1
            self.channel.transmit(frame, self)

    def answer(self, frame: Frame, request: Frame) -> float:
        """Transmit as soon as the node is free, and return when that is."""
        now, timing = self.clock.now(), self.network.timing
        send = partial(self.transmit, frame)
        if timing.wire and isinstance(request.destination, Broadcast):
            send = partial(self._contend, frame, request.backlog)
        if delay := max(self._busy_until - now, 0) + timing.response:
            self.clock.call_later(delay, partial(self._unless_rebooted, self.boots, send))
        else:
            send()
        return now + delay

    def _contend(self, frame: Frame, backlog: int) -> None:
        if self.alive and self.plugged:
            self.counters["transmitted"] += 1
            self.channel.contend(frame, self, backlog)

    def _unless_rebooted(self, boots: int, action: Callable[[], None]) -> None:
        if self.boots == boots:
            action()

    def _note_condition(self) -> None:
        if self._was_online and not self.online:
            self.offline_spans.append([self.clock.now(), None])
        elif self.online and not self._was_online and self.offline_spans:
            self.offline_spans[-1][1] = self.clock.now()
        self._was_online = self.online
