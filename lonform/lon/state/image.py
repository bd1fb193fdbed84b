"""A node's whole network configuration, as it is or as it should be."""

import json
from functools import lru_cache
from hashlib import sha256
from typing import Any, NamedTuple

from lonform.lon.device.interface import Interface
from lonform.lon.state.observed import GroupAddress, NodeAddress, ObservedNode
from lonform.lon.wire.ecs_entries import REACH_WITHOUT_ECS
from lonform.lon.wire.tables import (
    BOUND_SELECTORS,
    CLASSIC_FIELDS,
    KEY_KIND,
    UNUSED_ADDRESS,
    AddressEntry,
    AddressKind,
    AliasEntry,
    DomainEntry,
    NodeState,
    NvEntry,
    Tables,
    domain_flags,
    unbound_selector,
)

NO_TABLES = Tables((), (), (), ())

Entry = DomainEntry | AddressEntry | NvEntry | AliasEntry | None
Slot = tuple[str, int]  # a field of Tables, and an index into it


class Write(NamedTuple):
    table: str
    slot: int
    entry: Entry


class NetworkImage(NamedTuple):
    tables: Tables
    state: NodeState
    online: bool
    location: bytes
    authenticate: bool
    non_group_timer: int
    priority_slot: int
    ecs_locked: bool = False

    @property
    def is_configured(self) -> bool:
        return self.state.is_configured

    @property
    def addresses(self) -> list[NodeAddress]:
        """Those at which it answers."""
        return [entry[:3] for entry in self.tables.domains if entry and self.is_configured]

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
        node.ecs_locked,
    )


def digest(node: ObservedNode) -> str:
    """A hash of a node's configuration, without counters, live values and undeclared settings."""
    application = {k: part for k, part in node.application.items() if k not in ("live", "settings")}
    both = f"[{_as_json(image_of(node))}, {json.dumps(application, sort_keys=True)}]"
    facts = repr((node.neuron_id, node.program_id, node.keys)) + both
    facts += repr(node.long_keys) if node.long_keys else ""
    return sha256(facts.encode()).hexdigest()


@lru_cache(maxsize=64)  # new devices of one type are all alike
def _as_json(image: NetworkImage) -> str:
    """Saved plans hold its hash, so an unlocked node has none of the fields that came with ECS."""
    fields: Any = image
    if not image.ecs_locked:
        domains, addresses, nvs, aliases = image.tables
        tables = (
            domains,
            [entry[:-1] for entry in addresses[:REACH_WITHOUT_ECS]],
            [entry[:-1] for entry in nvs],
            [alias and (alias.primary, alias.nv[:-1]) for alias in aliases],
        )
        fields = tables, *image[1:-1]
    return json.dumps(fields, default=bytes.hex, check_circular=False)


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


def erased_tables(tables: Tables) -> Tables:
    """As an unlock leaves them. An NV keeps its direction, service and flags."""
    nvs = (
        entry._replace(
            selector=unbound_selector(index), address=None, turnaround=False, ecs=CLASSIC_FIELDS
        )
        for index, entry in enumerate(tables.nvs)
    )
    return Tables(
        (None,) * len(tables.domains),
        (UNUSED_ADDRESS,) * len(tables.addresses),
        tuple(nvs),
        (None,) * len(tables.aliases),
    )


def with_addresses_as_in(tables: Tables, now: Tables) -> Tables:
    """An older backup has only the first 255 entries of a longer address table."""
    missing = len(now.addresses) - len(tables.addresses)
    if len(tables.addresses) != REACH_WITHOUT_ECS or missing <= 0:
        return tables
    return tables._replace(addresses=tables.addresses + (UNUSED_ADDRESS,) * missing)


def is_bound(entry: NvEntry) -> bool:
    return entry.selector < BOUND_SELECTORS or entry.address is not None or entry.turnaround


def bound_entries(tables: Tables) -> list[tuple[str, int, int, NvEntry]]:
    """Table, index, NV index and entry, for the bound NVs and the aliases in use."""
    nvs = [("nvs", i, i, entry) for i, entry in enumerate(tables.nvs) if is_bound(entry)]
    return nvs + [("aliases", i, *alias) for i, alias in enumerate(tables.aliases) if alias]


def written(tables: Tables, write: Write) -> Tables:
    parts: list[Any] = list(tables)
    at = Tables._fields.index(write.table)
    parts[at] = (*parts[at][: write.slot], write.entry, *parts[at][write.slot + 1 :])
    return Tables(*parts)


def same_size(one: Tables, other: Tables) -> bool:
    return list(map(len, one)) == list(map(len, other))


def groups_of(tables: Tables) -> dict[GroupAddress, AddressEntry]:
    """The groups that a node with these tables belongs to, each with its entry."""
    return {
        (domain.id, entry.group): entry
        for entry in tables.addresses
        if entry.kind is AddressKind.GROUP
        and entry.domain < len(tables.domains)
        and (domain := tables.domains[entry.domain])
    }


def flags_to_restore(former: ObservedNode | None, index: int) -> int:
    """Those of a domain entry in a backup. The kind of key is left out, as no backup has keys."""
    rows = former.raw.domains[index : index + 1] if former and former.raw else ()
    return domain_flags(rows[0]) & ~KEY_KIND if rows else 0
