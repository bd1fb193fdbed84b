"""The LON devices as they were read. No key is held, only whether it matched."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from lonform.engine.plan import JsonObject
from lonform.lon.device.interface import Interface
from lonform.lon.state.keys import KeyMatch as KeyMatch
from lonform.lon.state.keys import LongKeys
from lonform.lon.state.routers import RouterState
from lonform.lon.wire.tables import NodeState, Tables

PREVIOUS = ".previous"  # ends the name of a device that holds a declared node's address
WRONG_KEY = "wrong key"  # begins the reason why a device that refuses all keys was not read

NodeAddress = tuple[bytes, int, int]  # a domain ID, a subnet and a node
GroupAddress = tuple[bytes, int]  # a domain ID and a group


class RawTables(NamedTuple):
    """Each entry as the classic query returns it, with the bytes of a key zeroed.

    One that only the extended command set can write has the layout of that.
    """

    domains: tuple[bytes, ...]
    addresses: tuple[bytes, ...]
    nvs: tuple[bytes, ...]
    aliases: tuple[bytes, ...]


class Chip(NamedTuple):
    """What an application image has to suit."""

    model: int
    firmware: int | None  # also behind a custom system image; None on a host, or if it is hidden
    protected: bool  # against writing the application's memory


@dataclass(frozen=True)
class ObservedNode:
    neuron_id: bytes
    program_id: bytes
    state: NodeState
    online: bool  # configured, and neither soft nor hard off-line
    location: bytes  # all 6 bytes
    # Sizes are the device's own. Both are None when the node has no application.
    interface: Interface | None
    tables: Tables | None
    authenticate: bool = False  # network-management authentication
    keys: tuple[KeyMatch, ...] = ()  # by domain index
    non_group_timer: int = 0  # receive timer code for unicasts and broadcasts
    priority_slot: int = 0
    priority_slots: int = 0  # on its channel
    application: JsonObject = field(default_factory=dict)  # properties and programs
    health: JsonObject = field(default_factory=dict)  # counters, last error: never drift
    channel: str | None = field(default=None, compare=False)  # as declared when it was read
    raw: RawTables | None = field(default=None, compare=False)  # what `tables` was decoded from
    chip: Chip | None = field(default=None, compare=False)  # None in an older snapshot
    # Without self-identification, nothing confirms the names and types that its type gives.
    is_self_identified: bool = field(default=True, compare=False)
    # The NVs whose entry has another direction than the device's own description gives them.
    flipped: tuple[int, ...] = field(default=(), compare=False)
    # The channel that it was proved to be on, if that is not its declared one.
    found_on: str | None = field(default=None, compare=False)
    ecs_locked: bool = False  # only the extended command set reaches its tables
    # The command sets that it offers. An older snapshot does not say.
    has_ecs: bool = field(default=False, compare=False)
    has_classic_commands: bool = field(default=True, compare=False)
    is_wide_by_ecs: bool = field(default=False, compare=False)  # unlocked, it has 15 addresses
    long_keys: LongKeys | None = None

    @property
    def addresses(self) -> list[NodeAddress]:
        """Those at which it answers."""
        domains = self.tables.domains if self.tables and self.state.is_configured else ()
        return [entry[:3] for entry in domains if entry]


class Donor(NamedTuple):
    """A replaced device, whose undeclared settings its replacement is still to get."""

    device: ObservedNode
    heir: bytes  # the replacement's Neuron ID
    backup: str = ""  # that it is taken from; empty if the device itself answered

    @property
    def source(self) -> str:
        neuron_id = self.device.neuron_id
        name = "its old application" if neuron_id == self.heir else neuron_id.hex().upper()
        return f"{name} (by backup {self.backup})" if self.backup else name


@dataclass
class ObservedNetwork:
    """A device that the manifest does not declare is keyed by `undeclared_name`."""

    nodes: dict[str, ObservedNode] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)  # node name -> why
    routers: dict[str, RouterState] = field(default_factory=dict)
    # Undeclared devices that answer at a declared node's address, by that node's name.
    predecessors: dict[str, ObservedNode] = field(default_factory=dict)
    # Further ones at such an address, and those that were read for a restore.
    undeclared: dict[str, ObservedNode] = field(default_factory=dict)
    remembered: dict[str, ObservedNode] = field(default_factory=dict)  # not read: as last seen
    foreseen: dict[str, ObservedNode] = field(default_factory=dict)  # as an apply may leave them
    donors: dict[str, Donor] = field(default_factory=dict)  # by the name of the node
    # What the wire was asked: whether an undeclared device is in a group, or has an address.
    groups_asked: dict[GroupAddress, bool] = field(default_factory=dict)
    addresses_asked: dict[NodeAddress, bool] = field(default_factory=dict)
    interrupted: set[bytes] = field(default_factory=set)  # left out of service by a run that died
    link_repairs: str = ""  # what joining the channel found wrong, and put right
    # Of a read in part, by Neuron ID: the declared nodes and router sides that it left out.
    unread: frozenset[bytes] = frozenset()
    outlines: dict[bytes, Tables] = field(default_factory=dict)  # their domains and addresses only
    is_for_audit: bool = False  # it may be too little to write by
    # Of a backup, by Neuron ID: the message tags that its run was to bind, redirect or unbind.
    rewritten_tags: dict[bytes, list[int]] = field(default_factory=dict)

    @property
    def devices(self) -> dict[str, ObservedNode]:
        """Every node that answered, declared or not."""
        previous = {name + PREVIOUS: node for name, node in self.predecessors.items()}
        return self.nodes | previous | self.undeclared

    def add_predecessor(self, name: str, device: ObservedNode) -> None:
        if self.predecessors.setdefault(name, device) is not device:
            self.undeclared[undeclared_name(name, device.neuron_id)] = device

    def beside_predecessor(self, name: str) -> dict[str, ObservedNode]:
        """The further devices that a node has replaced."""
        first = self.predecessors.get(name)
        return {
            key: device
            for key, device in self.undeclared.items()
            if first and device.program_id == first.program_id
            if node_name(key) == name or not set(device.addresses).isdisjoint(first.addresses)
        }

    def keep(self, earlier: Self, names: Collection[str]) -> None:
        """Take over what an earlier read found out about these nodes."""
        self.nodes |= {n: node for n, node in earlier.nodes.items() if n in names}
        self.unreadable |= {n: why for n, why in earlier.unreadable.items() if n in names}
        self.predecessors |= {n: node for n, node in earlier.predecessors.items() if n in names}


def undeclared_name(former_name: str, neuron_id: bytes) -> str:
    return f"{node_name(former_name)}.{neuron_id.hex().upper()}"


def node_name(device_name: str) -> str:
    """The name of the node that a device is, or once was."""
    return device_name.partition(".")[0]


def node_address(name: str) -> str:
    """By which plans and selections know a node."""
    return f"lon.node.{name}"
