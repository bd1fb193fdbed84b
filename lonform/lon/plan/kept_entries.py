"""A backup's tables with the entries that someone else owns left as they are now."""

from collections.abc import Collection

from lonform.lon.declared.references import Kept
from lonform.lon.wire.tables import (
    NO_ADDRESS,
    UNUSED_ADDRESS,
    AddressEntry,
    AddressKind,
    AliasEntry,
    NvEntry,
    Tables,
)


class NoRoom(Exception):
    """The backup's entries and the kept ones do not fit together."""


def with_kept_entries(was: Tables, now: Tables, kept: Kept, groups: Collection[int]) -> Tables:
    """`groups` are the address entries through which a kept NV may be fed. Raises NoRoom."""
    theirs = {
        slot: alias
        for slot, alias in enumerate(now.aliases)
        if slot in kept.aliases or (alias and alias.primary in kept.nvs)
    }
    ours = {
        slot: alias
        for slot, alias in enumerate(was.aliases)
        if alias and slot not in kept.aliases and alias.primary not in kept.nvs
    }
    kept_entries = [now.nvs[i] for i in kept.nvs] + [a.nv for a in theirs.values() if a]
    fixed = {*kept.addresses, *groups, *(entry.address for entry in kept_entries)}
    own_entries = [e for i, e in enumerate(was.nvs) if i not in kept.nvs] + [
        a.nv for a in ours.values()
    ]
    addresses, moved = _addresses(was, now, fixed, {entry.address for entry in own_entries})

    def pointed(entry: NvEntry) -> NvEntry:
        return entry._replace(address=moved.get(entry.address, entry.address))

    aliases = {s: AliasEntry(a.primary, pointed(a.nv)) for s, a in ours.items() if s not in theirs}
    free = [slot for slot in range(len(was.aliases)) if slot not in aliases and slot not in theirs]
    for slot in sorted(ours.keys() & theirs.keys()):
        if not free:
            raise NoRoom
        aliases[free.pop(0)] = AliasEntry(ours[slot].primary, pointed(ours[slot].nv))
    return Tables(
        tuple((now if i in kept.domains else was).domains[i] for i in range(len(was.domains))),
        addresses,
        tuple(now.nvs[i] if i in kept.nvs else pointed(entry) for i, entry in enumerate(was.nvs)),
        tuple(theirs.get(slot) or aliases.get(slot) for slot in range(len(was.aliases))),
    )


def _addresses(
    was: Tables, now: Tables, fixed: Collection[int | None], used: Collection[int | None]
) -> tuple[tuple[AddressEntry, ...], dict[int | None, int]]:
    """The address table, and where those of the backup's entries went that had to make way."""
    table = [(now if slot in fixed else was).addresses[slot] for slot in range(len(was.addresses))]
    moved: dict[int | None, int] = {}
    for slot, entry in enumerate(was.addresses):
        is_group = entry.kind is AddressKind.GROUP
        twins = [s for s, e in enumerate(table) if s in fixed and _is_same_group(e, entry)]
        if twins:
            moved[slot] = twins[0]
            table[slot] = table[slot] if slot in fixed else UNUSED_ADDRESS
        elif table[slot] != entry and entry.kind and (slot in used or is_group):
            free = (
                s for s, e in enumerate(table) if not e.kind and s not in fixed and s != NO_ADDRESS
            )
            if (place := next(free, None)) is None:
                raise NoRoom
            moved[slot], table[place] = place, entry
    return tuple(table), moved


def _is_same_group(one: AddressEntry, other: AddressEntry) -> bool:
    is_group = one.kind is other.kind is AddressKind.GROUP
    is_alike = is_group and one.restriction is other.restriction
    return is_alike and (one.domain, one.group) == (other.domain, other.group)
