"""The order of one node's table writes.

At every point, whatever the node would send or accept, it either did before or will do after.
"""

from itertools import compress, count
from operator import ne

from lonform.lon.state.image import Entry, Slot, Write, bound_entries, is_bound
from lonform.lon.wire.tables import (
    BOUND_SELECTORS,
    CLASSIC_FIELDS,
    UNUSED_ADDRESS,
    AddressEntry,
    AddressKind,
    AliasEntry,
    NvEntry,
    Tables,
    unbound_selector,
)


def release(tables: Tables, slot: Slot) -> Write:
    """The write that unbinds an NV, or frees an alias or an address entry."""
    table, index = slot
    if table == "addresses":
        return Write(table, index, UNUSED_ADDRESS)
    if table == "aliases":
        return Write(table, index, None)
    unbound = tables.nvs[index]._replace(
        selector=unbound_selector(index), address=None, turnaround=False, ecs=CLASSIC_FIELDS
    )
    return Write(table, index, unbound)


def stray_senders(old: Tables, new: Tables) -> list[Slot]:
    """Entries to be rewired that send with a selector from the range of unbound NVs.

    Any NV that is released can come to match one, so they are silenced before all else.
    """
    return [
        (table, index)
        for table, index, _, entry in bound_entries(old)
        if entry.selector >= BOUND_SELECTORS
        and _sends(entry)
        and not (
            index < len(getattr(new, table))
            and _keeps_wiring(old, Write(table, index, getattr(new, table)[index]))
        )
    ]


def early_writes(old: Tables, new: Tables, slots: list[Slot]) -> list[Write]:
    """For a visit that only takes these slots out of other nodes' way."""
    strays = stray_senders(old, new)
    releases = [release(old, slot) for slot in slots if slot not in strays]
    return [_silence(old, slot) for slot in strays] + releases


def _silence(tables: Tables, slot: Slot) -> Write:
    """The selector stays, so that the entry matches nothing that it did not match."""
    table, index = slot
    if table == "aliases":
        return release(tables, slot)
    return Write(table, index, tables.nvs[index]._replace(address=None, turnaround=False))


def every_entry(tables: Tables) -> list[Write]:
    """Domains are joined before any is left, since a chip that leaves its last one resets."""
    writes = [Write(t, i, e) for t in Tables._fields for i, e in enumerate(getattr(tables, t))]
    return sorted(writes, key=lambda write: write.table != "domains" or write.entry is None)


def differences(old: Tables, new: Tables, *tables: str) -> list[Write]:
    return [
        Write(table, index, entries[index])
        for table in tables
        for entries in [getattr(new, table)]
        for index in compress(count(), map(ne, getattr(old, table), entries))
    ]


def table_writes(old: Tables, new: Tables, *, in_service: bool) -> list[Write]:
    """Stale senders go first, then domains, addresses, receivers, and senders last."""
    entries = differences(old, new, "aliases", "nvs")
    addresses = differences(old, new, "addresses")
    # A membership that makes way for a message tag is copied first, so that no stop loses it.
    addresses.sort(key=lambda write: not _moves_up(old, write))
    # Joining before leaving: a node with no domain left would reset itself.
    domains = sorted(differences(old, new, "domains"), key=lambda write: write.entry is None)
    removed: list[Write] = []
    added: list[Write] = []
    for write in entries:
        (added if _is_bound(_nv_of(write.entry)) else removed).append(write)
    added.sort(key=lambda write: (_sends(_nv_of(write.entry)), write.table == "aliases"))
    removed += _to_release(old, new, added, addresses) if in_service else []
    removed.sort(key=lambda write: _release_order(_old_nv(old, write)))
    if not in_service:
        return removed + domains + addresses + added
    silenced = [_silence(old, slot) for slot in stray_senders(old, new)]
    removed = list(dict.fromkeys(silenced + _shadowed(old, removed + added) + removed))
    if _domain_ids(old) != _domain_ids(new):
        freed = [w._replace(entry=UNUSED_ADDRESS) for w in addresses if old.addresses[w.slot].kind]
        refilled = [write for write in addresses if write.entry != UNUSED_ADDRESS]
        return removed + freed + domains + refilled + added
    return removed + domains + addresses + added


def _moves_up(old: Tables, write: Write) -> bool:
    is_group = isinstance(write.entry, AddressEntry) and write.entry.kind is AddressKind.GROUP
    is_free = not old.addresses[write.slot].kind
    return is_group and is_free and write.entry in old.addresses[: write.slot]


def _release_order(entry: NvEntry | None) -> tuple[bool, bool]:
    """Senders first, and of those the outputs: releasing an input can uncover another."""
    return not _sends(entry), not (entry and entry.output and _sends(entry))


def _shadowed(old: Tables, writes: list[Write]) -> list[Write]:
    """The releases of hidden inputs that are to be rewired, the last one first.

    Of the inputs that share a selector, only the first gets its updates:

        NV    selector   gets the updates   if nviA were released first
        nviA  0x0012     yes                no
        nviB  0x0012     no, it is hidden   yes, which nothing declares
    """
    holders: dict[int, list[Slot]] = {}
    for table, index, _, entry in bound_entries(old):
        if not entry.output:
            holders.setdefault(entry.selector, []).append((table, index))
    rewired = {write[:2] for write in writes if not _keeps_wiring(old, write)}
    behind = (slot for slots in holders.values() for slot in reversed(slots[1:]))
    return [release(old, slot) for slot in behind if slot in rewired]


def _to_release(
    old: Tables, new: Tables, added: list[Write], addresses: list[Write]
) -> list[Write]:
    """Entries whose old selector must not meet the node's new addresses, even briefly."""
    redirected = {
        write.slot
        for write in addresses
        if _reach(old.addresses[write.slot]) != _reach(new.addresses[write.slot])
        and new.addresses[write.slot].kind
    }
    hears_more = any(new.addresses[slot].kind is AddressKind.GROUP for slot in redirected)
    all_at_risk = old.domains != new.domains or _has_turnaround(old) or _has_turnaround(new)
    releases = []
    for write in added:
        before = _old_nv(old, write)
        if before is None or not is_bound(before) or _keeps_wiring(old, write):
            continue
        # An output hears too: it answers polls.
        if all_at_risk or hears_more or before.address in redirected:
            releases.append(release(old, write[:2]))
    return releases


def _keeps_wiring(old: Tables, write: Write) -> bool:
    before, after = _old_nv(old, write), _nv_of(write.entry)
    alias = old.aliases[write.slot] if write.table == "aliases" else None
    if alias and isinstance(write.entry, AliasEntry) and alias.primary != write.entry.primary:
        return False
    return bool(before and after and _wiring(before) == _wiring(after))


def _wiring(entry: NvEntry) -> tuple[object, ...]:
    return entry.selector, entry.output, entry.address, entry.turnaround, entry.ecs


def _reach(entry: AddressEntry) -> tuple[int, ...]:
    return entry.kind, entry.domain, entry.subnet, entry.node, entry.group, entry.restriction


def _domain_ids(tables: Tables) -> list[bytes | None]:
    return [entry.id if entry else None for entry in tables.domains]


def _has_turnaround(tables: Tables) -> bool:
    return any(entry.turnaround for entry in (*tables.nvs, *(a.nv for a in tables.aliases if a)))


def _nv_of(entry: Entry) -> NvEntry | None:
    if isinstance(entry, AliasEntry):
        return entry.nv
    return entry if isinstance(entry, NvEntry) else None


def _old_nv(old: Tables, write: Write) -> NvEntry | None:
    return _nv_of(getattr(old, write.table)[write.slot])


def _is_bound(entry: NvEntry | None) -> bool:
    return entry is not None and is_bound(entry)


def _sends(entry: NvEntry | None) -> bool:
    return entry is not None and (entry.address is not None or entry.turnaround)
