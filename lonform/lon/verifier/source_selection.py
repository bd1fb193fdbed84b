"""What an entry of the extended command set lets in, and what it sends.

An entry that selects by source takes a message only if its address entry fits:

    Address entry   Takes what, in that domain,
    a node          comes from that node, however it was addressed
    a broadcast     comes from that subnet, or for subnet 0 from anywhere
    a group         was sent to that group, by anyone
    turnaround      its own node turns round
    none            nothing
"""

from typing import NamedTuple

from lonform.lon.verifier.destinations import Destination
from lonform.lon.wire.tables import (
    UNUSED_ADDRESS,
    AddressEntry,
    AddressKind,
    NvEntry,
    Selection,
    Tables,
)


class Filter(NamedTuple):
    """The source that an entry takes. An unused address entry stands for none."""

    source: AddressEntry = UNUSED_ADDRESS
    domain: bytes | None = None

    def admits(self, sender: Tables, destination: Destination) -> bool:
        source, is_local = self.source, destination[0] is AddressKind.TURNAROUND
        if source.kind is AddressKind.TURNAROUND:
            return is_local
        if source.kind is AddressKind.GROUP:
            return destination == (AddressKind.GROUP, self.domain, source.group, 0)
        if not is_local and destination[1] != self.domain:
            return False
        places = [own for own in sender.domains if own and own.id == self.domain]
        if source.kind is AddressKind.BROADCAST:
            return any(source.subnet in (0, own.subnet) for own in places)
        return source.kind is AddressKind.NODE and any(
            (own.subnet, own.node) == (source.subnet, source.node) for own in places
        )

    def text(self, what: str) -> str:
        """`what` is "updates" or "polls"."""
        source = self.source
        match source.kind:
            case AddressKind.NODE:
                return f"takes {what} only from {source.subnet}/{source.node}"
            case AddressKind.GROUP:
                return f"takes {what} only by group {source.group}"
            case AddressKind.BROADCAST if source.subnet:
                return f"takes {what} only from subnet {source.subnet}"
            case AddressKind.BROADCAST:
                return f"takes {what} only in domain {(self.domain or b'').hex().upper()}"
            case AddressKind.TURNAROUND:
                return f"takes {what} only from its own node"
        return f"takes no {what}"


def filter_of(tables: Tables, entry: NvEntry) -> Filter | None:
    """On the updates to an input, or the polls of an output. None lets everything in."""
    selection = entry.ecs.polls if entry.output else entry.ecs.updates
    if selection is Selection.ALWAYS:
        return None
    index = entry.address
    if selection is not Selection.BY_SOURCE or index is None or index >= len(tables.addresses):
        return Filter()
    source = tables.addresses[index]
    if source.kind is AddressKind.TURNAROUND:
        return Filter(source)
    domain = tables.domains[source.domain] if source.domain < len(tables.domains) else None
    return Filter(source, domain.id) if domain else Filter()


def peculiarities(tables: Tables, entry: NvEntry) -> list[str]:
    """In words, how the entry delivers otherwise than its selector and address suggest."""
    words = []
    if its_filter := filter_of(tables, entry):
        words.append(its_filter.text("polls" if entry.output else "updates"))
    if (index := remote_index(tables, entry)) is not None and not entry.ecs.filter_only:
        words.append(f"{'writes' if entry.output else 'reads'} NV #{index} there by index")
    return words


def remote_index(tables: Tables, entry: NvEntry) -> int | None:
    """The NV that the entry writes or reads by index. A group or a broadcast gets the selector."""
    ecs, index = entry.ecs, entry.address
    if not (ecs.write_by_index if entry.output else ecs.read_by_index):
        return None
    if index is None or index >= len(tables.addresses):
        return None
    is_single = tables.addresses[index].kind in (AddressKind.NODE, AddressKind.TURNAROUND)
    return (0xFFFF if ecs.remote_index is None else ecs.remote_index) if is_single else None
