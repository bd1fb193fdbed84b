"""A node's whole network configuration, as it is or as it should be."""

import json
from dataclasses import dataclass, field
from hashlib import sha256
from typing import NamedTuple

from lonform.lon.device.interface import Interface
from lonform.lon.features.operations import NodeWork
from lonform.lon.state.observed import ObservedNode
from lonform.lon.wire.tables import (
    BOUND_SELECTORS,
    UNUSED_ADDRESS,
    NodeState,
    NvEntry,
    Tables,
    unbound_selector,
)

NO_TABLES = Tables((), (), (), ())


class NetworkImage(NamedTuple):
    tables: Tables
    state: NodeState
    online: bool
    location: bytes
    authenticate: bool
    non_group_timer: int
    priority_slot: int

    @property
    def is_configured(self) -> bool:
        return self.state in (NodeState.CONFIGURED, NodeState.HARD_OFFLINE)

    @property
    def active_tables(self) -> Tables | None:
        """An unconfigured node sends and receives nothing, whatever its tables say."""
        return self.tables if self.is_configured else None


def image_of(node: ObservedNode) -> NetworkImage:
    return NetworkImage(
        node.tables or NO_TABLES,
        node.state,
        node.online,
        node.location,
        node.authenticate,
        node.non_group_timer,
        node.priority_slot,
    )


def digest(node: ObservedNode) -> str:
    """Of its configuration: counters and live values have no part in it."""
    application = {name: part for name, part in node.application.items() if name != "live"}
    facts = repr((node.neuron_id, node.program_id, node.keys)) + json.dumps(
        [image_of(node), application], default=bytes.hex, sort_keys=True
    )
    return sha256(facts.encode()).hexdigest()


def factory_tables(interface: Interface) -> Tables:
    nvs = (
        NvEntry(
            unbound_selector(nv.index),
            nv.output,
            service=nv.service,
            authenticated=nv.authenticated,
            priority=nv.priority,
        )
        for nv in interface.nvs
    )
    return Tables(
        (None,) * interface.domains,
        (UNUSED_ADDRESS,) * max(interface.address_entries, interface.extended_address_entries),
        tuple(nvs),
        (None,) * interface.aliases,
    )


def is_bound(entry: NvEntry) -> bool:
    return entry.selector < BOUND_SELECTORS or entry.address is not None or entry.turnaround


def bound_entries(tables: Tables) -> list[tuple[str, int, int, NvEntry]]:
    """Table, index, NV index and entry, for the bound NVs and the aliases in use."""
    nvs = [("nvs", i, i, entry) for i, entry in enumerate(tables.nvs) if is_bound(entry)]
    return nvs + [("aliases", i, *alias) for i, alias in enumerate(tables.aliases) if alias]


@dataclass(slots=True)
class Transition:
    """One device's way from one image to another."""

    name: str  # the declared node; with `.previous` for the device that it replaces
    neuron_id: bytes
    old: NetworkImage
    new: NetworkImage
    # Domain indexes whose key changes: by Update Key (True), or by sending it (False).
    keys: dict[int, bool] = field(default_factory=dict)
    work: NodeWork = field(default_factory=NodeWork)

    @property
    def resource(self) -> str:
        return f"lon.node.{self.name}"

    @property
    def is_reloaded(self) -> bool:
        """A new application comes with tables that cannot be foreseen, so all are written."""
        return bool(self.work.download)

    @property
    def needs_visit(self) -> bool:
        return self.old != self.new or bool(self.keys or self.work.download or self.work.offline)
