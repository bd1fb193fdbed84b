"""Whether a message that one entry sends is taken by another. The verifier has its own account."""

from typing import NamedTuple

from lonform.lon.binder.problem import BROADCAST, GROUP, NODE, NvRef
from lonform.lon.state.image import Slot, bound_entries
from lonform.lon.wire.tables import (
    AddressEntry,
    AddressKind,
    DomainEntry,
    NvEntry,
    Restriction,
    Selection,
    Tables,
)


class End(NamedTuple):
    """An NV or alias entry, with the tables that it stands in."""

    nv: NvRef
    slot: Slot
    entry: NvEntry
    tables: Tables

    @property
    def address(self) -> AddressEntry | None:
        index, addresses = self.entry.address, self.tables.addresses
        return addresses[index] if index is not None and index < len(addresses) else None

    @property
    def home(self) -> DomainEntry | None:
        """Its own node's place in the domain of its address entry."""
        address, domains = self.address, self.tables.domains
        return domains[address.domain] if address and address.domain < len(domains) else None

    @property
    def group(self) -> tuple[bytes, int] | None:
        address, home = self.address, self.home
        return (home.id, address.group) if address and home and address.kind is GROUP else None

    @property
    def selection(self) -> Selection:
        return self.entry.ecs.polls if self.entry.output else self.entry.ecs.updates

    @property
    def goes_by_index(self) -> bool:
        ecs, address = self.entry.ecs, self.address
        is_asked = ecs.write_by_index if self.entry.output else ecs.read_by_index
        return is_asked and not (address and address.kind in (GROUP, BROADCAST))

    def reaches(self, receiver: Tables) -> bool:
        """Whether what it sends gets to another node."""
        address, home = self.address, self.home
        if not (address and home) or self.entry.ecs.filter_only:
            return False
        for index, own in enumerate(receiver.domains):
            if not (own and own.id == home.id):
                continue
            if address.kind is GROUP:
                is_reached = any(
                    (entry.kind, entry.domain, entry.group) == (GROUP, index, address.group)
                    and entry.restriction is not Restriction.SEND_ONLY
                    for entry in receiver.addresses
                )
            else:
                is_reached = _names(address, own)
            if is_reached:
                return True
        return False

    def gets_to(self, other: "End") -> bool:
        """For an entry with the same selector and the opposite direction."""
        if self.goes_by_index:
            return False
        is_local = self.nv[0] == other.nv[0]
        if is_local and not (self.entry.turnaround and not self.entry.ecs.filter_only):
            return False
        return (is_local or self.reaches(other.tables)) and other._takes(self, is_local)

    def _takes(self, sender: "End", is_local: bool) -> bool:
        source, home = self.address, self.home
        if self.selection is not Selection.BY_SOURCE or source is None:
            return self.selection is Selection.ALWAYS
        if source.kind is AddressKind.TURNAROUND:
            return is_local
        if source.kind is GROUP:
            return not is_local and self.group is not None and self.group == sender.group
        origin = home if is_local else sender.home
        return bool(home and origin and home.id == origin.id and _names(source, origin))


def ends_of(name: str, tables: Tables | None) -> list[End]:
    """The bound NVs and the aliases in use."""
    if tables is None:
        return []
    return [End((name, nv), (t, i), entry, tables) for t, i, nv, entry in bound_entries(tables)]


def _names(address: AddressEntry, place: DomainEntry) -> bool:
    if address.kind is BROADCAST:
        return address.subnet in (0, place.subnet)
    return address.kind is NODE and (address.subnet, address.node) == (place.subnet, place.node)
