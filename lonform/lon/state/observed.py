"""A LON node as it was read. It holds no key, only whether the key matched."""

from collections.abc import Collection
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple, Self

from lonform.engine.plan import JsonObject
from lonform.lon.device.interface import Interface
from lonform.lon.wire.tables import NodeState, Tables


class KeyMatch(StrEnum):
    CURRENT = "current"  # the declared domain's `key`
    PREVIOUS = "previous"  # its `previous_key`
    OTHER = "other"
    UNDECLARED = "undeclared"  # the manifest gives no key to compare with


class RawTables(NamedTuple):
    """Each entry as the classic query returns it, with the bytes of a key zeroed."""

    domains: tuple[bytes, ...]
    addresses: tuple[bytes, ...]
    nvs: tuple[bytes, ...]
    aliases: tuple[bytes, ...]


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
    raw: RawTables | None = field(default=None, compare=False)  # what `tables` was decoded from


@dataclass
class ObservedNetwork:
    nodes: dict[str, ObservedNode] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)  # node name -> why
    routers: JsonObject = field(default_factory=dict)
    # Undeclared devices that answer at a declared node's address, by that node's name.
    predecessors: dict[str, ObservedNode] = field(default_factory=dict)

    def keep(self, earlier: Self, names: Collection[str]) -> None:
        """Take over what an earlier read found out about these nodes."""
        self.nodes |= {n: node for n, node in earlier.nodes.items() if n in names}
        self.unreadable |= {n: why for n, why in earlier.unreadable.items() if n in names}
        self.predecessors |= {n: node for n, node in earlier.predecessors.items() if n in names}
