"""What the binder is given, and what it works with. The package's docstring defines the terms."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from lonform.lon.device.interface import Interface
from lonform.lon.device.message_tags import tag_number
from lonform.lon.wire.tables import (
    RECEIVE_MS,
    TRANSMIT_MS,
    AddressKind,
    DomainEntry,
    Service,
    Tables,
    Timers,
)

NvRef = tuple[str, int]  # a node's name and an NV's index

# Member numbers reach 63, but some stacks refuse a size of 64.
LARGEST_COUNTED_GROUP = 63
GROUP_NUMBERS = 256

# The binder asks for a kind millions of times, and Python 3.11 is slow to find an enum's member.
NODE, GROUP, BROADCAST = AddressKind.NODE, AddressKind.GROUP, AddressKind.BROADCAST
_ANSWERED = Service.ACKNOWLEDGED, Service.REQUEST


class Overrides(NamedTuple):
    """The fields of `Timers` that a binding sets."""

    repeat: int | None = None
    retries: int | None = None
    receive: int | None = None
    transmit: int | None = None

    def for_sender(self, timers: Timers) -> Timers:
        if self.repeat is None and self.retries is None and self.transmit is None:
            return timers
        return Timers(
            timers.repeat if self.repeat is None else self.repeat,
            timers.retries if self.retries is None else self.retries,
            timers.receive,
            timers.transmit if self.transmit is None else self.transmit,
        )

    def outlasted(self, timers: Timers) -> Timers:
        """The usual timers, with a receive timer that outlasts the retries that these cause."""
        return timers._replace(receive=max(timers.receive, receive_code(self.for_sender(timers))))


@cache
def receive_code(timers: Timers) -> int:
    """The shortest receive timer under which no retry is taken for a new message."""
    span = timers.retries * TRANSMIT_MS[max(timers.transmit, timers.repeat)]
    return next((code for code, ms in enumerate(RECEIVE_MS) if ms > span), len(RECEIVE_MS) - 1)


class Terms(NamedTuple):
    """How a connection must be carried."""

    domain: bytes
    service: Service = Service.ACKNOWLEDGED  # REQUEST for a poll
    addressing: AddressKind | None = None  # None leaves the choice to the binder
    priority: bool | None = None
    authenticated: bool = False
    timers: Overrides = Overrides()

    @property
    def is_answered(self) -> bool:
        return self.service in _ANSWERED

    def allows(self, kind: AddressKind) -> bool:
        if kind is BROADCAST and self.is_answered:
            return False
        return self.addressing in (None, kind)


@dataclass(eq=False, slots=True)
class Flow:
    """An output's updates to inputs, or a polling input's requests to outputs."""

    source: NvRef
    terms: Terms
    targets: tuple[NvRef, ...]

    @property
    def is_poll(self) -> bool:
        return self.terms.service is Service.REQUEST


class Destination(NamedTuple):
    kind: AddressKind
    domain: bytes = b""
    node: str = ""  # empty when no known node has that address
    number: int = 0  # the subnet of a broadcast, or the group: from 256 up until it is numbered


TURNAROUND = Destination(AddressKind.TURNAROUND)


class AddressKey(NamedTuple):
    """Send entries with equal keys share one address table entry."""

    destination: Destination
    timers: Timers | None = None  # None for a group, whose entry is also the membership
    slot: int | None = None  # set for a live entry that nothing new may share


class SendEntry(NamedTuple):
    """An NV or alias entry that sends a flow to some of its targets."""

    flow: Flow
    key: AddressKey
    targets: tuple[NvRef, ...]  # at most one on each node
    selector: int | None = None  # the live one that it would like to keep
    is_live: bool = False  # the node has this entry already

    @property
    def is_local(self) -> bool:
        sender = self.flow.source[0]
        return sender in dict(self.targets)

    @property
    def nodes(self) -> set[str]:
        return {self.flow.source[0], *(node for node, _ in self.targets)}


@dataclass(eq=False, slots=True)
class TagFlow(Flow):
    """A message tag's messages, to `msg_in` of other nodes. With no targets, it is unbound."""

    binding: str
    is_counted: bool  # its messages are said to be acknowledged, so its group needs a size

    @property
    def slot(self) -> int:
        return tag_number(self.source[1])

    @property
    def place(self) -> tuple[str, int]:
        return self.source[0], self.slot

    @property
    def members(self) -> frozenset[str]:
        return frozenset(name for name, _ in (self.source, *self.targets))

    def send_entry(self, timers: Timers | None = None, *, is_live: bool = False) -> SendEntry:
        """With timers for a unicast, and without for a group."""
        to = Destination(NODE if timers else GROUP, self.terms.domain)
        return SendEntry(self, AddressKey(to, timers), self.targets, None, is_live)


def index_of_domain(domain_id: bytes, domains: Sequence[DomainEntry | None]) -> int:
    return [entry.id if entry else None for entry in domains].index(domain_id)


@dataclass(frozen=True, slots=True)
class BindableNode:
    """A node as the binder gets it."""

    interface: Interface
    domains: tuple[DomainEntry | None, ...]  # as they will be
    live: Tables  # to keep where they serve; their sizes are the budget
    held_nvs: Collection[int] = frozenset()  # left as they are, with their aliases and addresses
    held_addresses: Collection[int] = frozenset()
    held_aliases: Collection[int] = frozenset()
    is_locked: bool = False  # by the extended command set, so that it can select by source

    def holds_alias(self, slot: int) -> bool:
        alias = self.live.aliases[slot]
        return slot in self.held_aliases or (alias is not None and alias.primary in self.held_nvs)


class Unseen(NamedTuple):
    """What devices outside the problem may hold, since they are silent, dropped or replaced."""

    groups: Collection[tuple[bytes, int]] = frozenset()  # nothing joins these
    stranger_groups: Collection[tuple[bytes, int]] = frozenset()  # a vacancy there is not free
    selectors: Collection[int] = frozenset()  # not picked as new ones
    is_anyone_silent: bool = False  # a declared node, which may hold anything
    quiet_groups: Collection[tuple[bytes, int]] = frozenset()  # their other members only listen


NOBODY_UNSEEN = Unseen()


@dataclass(frozen=True)
class Problem:
    nodes: Mapping[str, BindableNode]
    flows: list[Flow]
    # Suitable timers from a sender to target nodes, for a service, with authentication or not.
    timers: Callable[[str, Collection[str], Service, bool], Timers]
    reserved_groups: Mapping[bytes, Collection[int]] = field(default_factory=dict)
    reserved_selectors: Mapping[bytes, Collection[int]] = field(default_factory=dict)
    unseen: Unseen = NOBODY_UNSEEN


class Table(NamedTuple):
    """Something that can run out."""

    kind: str  # "addresses" or "aliases" of a node, "groups" or "selectors" of a domain
    owner: str  # the node's name, or the domain's ID in hex


class Shortage(NamedTuple):
    """A table that is too small, and the send entries that fill it."""

    table: Table
    needed: int
    size: int
    held: int  # of `needed`: entries of message tags, and whatever is kept or reserved
    send_entries: list[SendEntry]


class DoesNotFit(Exception):
    """The flows do not fit the tables. `shortages` are those of the closest try."""

    def __init__(self, shortages: list[Shortage]) -> None:
        self.shortages = shortages
