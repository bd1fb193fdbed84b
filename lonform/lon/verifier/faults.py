"""What an audit of the tables can find, and the faults of groups."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from enum import StrEnum
from typing import NamedTuple

from lonform.lon.verifier.destinations import Destination, destination_of, shown
from lonform.lon.wire.tables import AddressEntry, AddressKind, Restriction, Service, Tables


class Fault(StrEnum):
    HALF_BUILT = "half-built connection"
    GROUP_SIZE = "wrong group size"
    DUPLICATE_MEMBER = "duplicate member number"
    SHADOWED = "shadowed input"


class Finding(NamedTuple):
    kind: Fault
    nodes: tuple[str, ...]
    sentence: str


def group_sizes(members: Collection[AddressEntry]) -> range:
    """Those that suit a group with these members. It is their number, unless some are restricted.

    A tool may leave restricted members out. LON Stack EX awaits one answer fewer than the size,
    also where it only sends, so a tool may also count one such sender.
    """
    listening = sum(entry.restriction is not Restriction.SEND_ONLY for entry in members)
    unrestricted = sum(not entry.restriction for entry in members)
    return range(unrestricted, min(listening + 1, len(members)) + 1)


def group_faults(nodes: Mapping[str, Tables]) -> Iterator[Finding]:
    groups: dict[Destination, dict[str, AddressEntry]] = defaultdict(dict)
    waiting: dict[Destination, set[tuple[str, int]]] = defaultdict(set)
    for name, tables in sorted(nodes.items()):
        awaited = _awaiting_answers(tables)
        for index, entry in enumerate(tables.addresses):
            if entry.kind is AddressKind.GROUP and (group := destination_of(tables, entry)):
                groups[group].setdefault(name, entry)
                if index in awaited:
                    waiting[group].add((name, entry.size))
    for group, members in groups.items():
        # Sizes and member numbers matter only to a sender that counts answers.
        for name, size in waiting[group]:
            if size not in group_sizes(members.values()):
                sentence = (
                    f"wrong group size: {name} takes {shown(group)} for {size} members, and "
                    f"{len(members)} of the nodes read belong to it"
                )
                yield Finding(Fault.GROUP_SIZE, (name,), sentence)
        if waiting[group]:
            yield from _duplicate_members(group, members)


def _awaiting_answers(tables: Tables) -> set[int | None]:
    """The address entries through which the node polls, or sends with acknowledgement."""
    entries = (*tables.nvs, *(alias.nv for alias in tables.aliases if alias))
    sending = (entry for entry in entries if not entry.ecs.filter_only)
    return {e.address for e in sending if not e.output or e.service is Service.ACKNOWLEDGED}


def _duplicate_members(group: Destination, members: dict[str, AddressEntry]) -> Iterator[Finding]:
    holders = defaultdict(list)
    for name, entry in members.items():
        if not entry.restriction:
            holders[entry.member].append(name)
    for number, names in holders.items():
        if len(names) > 1:
            sentence = (
                f"duplicate member number: {' and '.join(names)} are each member {number} of "
                f"{shown(group)}"
            )
            yield Finding(Fault.DUPLICATE_MEMBER, tuple(names), sentence)
