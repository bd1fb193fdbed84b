"""A node's network image: its tables and configuration structure, as the bytes that it stores."""

from collections.abc import Callable
from functools import cached_property, lru_cache

from lonform.lon.device.interface import Interface
from lonform.lon.wire.expanded import encode_expanded_alias
from lonform.lon.wire.structures import TIMER_AND_AUTHENTICATION_OFFSET
from lonform.lon.wire.tables import (
    BOUND_SELECTORS,
    CLASSIC_FIELDS,
    KEY_LENGTH,
    AddressEntry,
    AddressKind,
    AliasEntry,
    DomainEntry,
    NvEntry,
    Restriction,
    Service,
    Tables,
    decode_address,
    decode_domain,
    decode_nv,
    encode_address,
    encode_domain,
    encode_nv,
    has_long_key,
    unbound_selector,
)
from lonform.sim.lon import extended_entries

NO_PRIMARY = b"\xff\xff"

_decode_nv = lru_cache(maxsize=1 << 16)(decode_nv)
_decode_address = lru_cache(maxsize=1 << 12)(decode_address)
_VIEWS = {
    "domains": ("domain_entries", "domain_indexes", "groups"),
    "addresses": ("address_entries", "groups"),
    "nvs": ("_selections", "senders", "receivers", "candidates"),
    "aliases": ("_selections", "senders", "receivers", "candidates"),
}


def is_bound(entry: NvEntry) -> bool:
    return entry.selector < BOUND_SELECTORS or entry.address is not None


def unbound_nvs(interface: Interface) -> list[bytes]:
    return [
        _unbound_nv(nv.index, nv.output, nv.service, nv.authenticated, nv.priority)
        for nv in interface.nvs
    ]


@lru_cache(maxsize=1 << 14)
def _unbound_nv(index: int, output: bool, service: Service, *flags: bool) -> bytes:
    authenticated, priority = flags
    entry = NvEntry(unbound_selector(index), output, None, service, False, authenticated, priority)
    return encode_nv(entry, wide_address_index=True)


class NetworkImage:
    """NV and alias rows are in their expanded forms. Change a row only through `write`.

    Where an entry says more than its row can hold, `extended` has it as the extended command set
    gives it. For a domain, that is its 96-bit key, or nothing if it has 48 bits.
    """

    def __init__(self, rows: dict[str, list[bytes]], configuration: bytes) -> None:
        self.rows = rows
        self.extended: dict[str, dict[int, bytes]] = {table: {} for table in rows}
        self.once_bound: set[int] = set()  # the NVs that have had a binding, or an alias
        self.configuration = bytearray(configuration)
        self.has_entry_15 = False  # an NV's address index 15 means that entry, and not "none"
        self.on_readdressed: Callable[[], None] = lambda: None

    def write(self, table: str, index: int, row: bytes, extended: bytes | None = None) -> None:
        self.rows[table][index] = row
        if table == "domains":  # a long key is spread over both rows
            self.extended[table].clear()
        self.extended[table].pop(index, None)
        if extended:
            self.extended[table][index] = extended
        if table == "nvs" and is_bound(self.nv(index)):
            self.once_bound.add(index)
        elif table == "aliases" and row[4:] != NO_PRIMARY:
            self.once_bound.add(int.from_bytes(row[4:]))
        for view in _VIEWS[table]:
            vars(self).pop(view, None)
        if "groups" in _VIEWS[table]:
            self.on_readdressed()

    def write_extended(self, table: str, index: int, data: bytes) -> None:
        """An address, NV or alias entry in the form of the extended command set."""
        if table == "addresses":
            row = extended_entries.narrow_address(data)
            fits = _decode_address(row) == extended_entries.read_address(data)
        else:
            row = extended_entries.narrow_nv(data)
            fits = _decode_nv(row[:4], self.has_entry_15) == extended_entries.read_nv(data)
        self.write(table, index, row, None if fits else data)

    def write_keeping_selections(self, table: str, index: int, row: bytes) -> None:
        """A classic or expanded write, which leaves an NV entry's other fields as they are."""
        if table in ("domains", "addresses") or index not in self.extended[table]:
            return self.write(table, index, row)
        fields = self.nv_entry(table, index).ecs._replace(filter_only=False)
        entry = _decode_nv(row[:4], self.has_entry_15)._replace(ecs=fields)
        return self.write_extended(table, index, extended_entries.nv_bytes(entry) + row[4:])

    def set_domain(
        self, index: int, entry: DomainEntry | None, key: bytes = b"\xff" * KEY_LENGTH
    ) -> None:
        self.write("domains", index, encode_domain(entry, key))

    def set_address(self, index: int, entry: AddressEntry) -> None:
        row = encode_address(entry._replace(domain=min(entry.domain, 1)))
        if entry.restriction or entry.domain > 1:
            data = extended_entries.widen_address(row, entry.restriction)
            self.write_extended("addresses", index, data[:-2] + entry.domain.to_bytes(2))
        else:
            self.write("addresses", index, row)

    def set_nv(self, index: int, entry: NvEntry) -> None:
        if _needs_extended_form(entry):
            self.write_extended("nvs", index, extended_entries.nv_bytes(entry))
        else:
            self.write("nvs", index, encode_nv(entry, wide_address_index=True))

    def set_alias(self, index: int, entry: AliasEntry | None) -> None:
        if entry and _needs_extended_form(entry.nv):
            data = extended_entries.nv_bytes(entry.nv) + entry.primary.to_bytes(2)
            self.write_extended("aliases", index, data)
        else:
            self.write("aliases", index, encode_expanded_alias(entry))

    def long_key(self, index: int) -> bytes | None:
        """The twelve key bytes of that domain entry, unless it has 48 bits."""
        if index in self.extended["domains"]:
            return self.extended["domains"][index] or None
        if not self.has_long_key:
            return None
        halves = b"".join(row[-KEY_LENGTH:] for row in self.rows["domains"][:2])
        return halves.ljust(2 * KEY_LENGTH, b"\0")

    def authenticating_entry(self, domain_index: int | None) -> int:
        """On a host stack, the first entry in use stands in for a foreign domain."""
        used = (index for index, entry in enumerate(self.domain_entries) if entry)
        return next(used, 0) if domain_index is None else domain_index

    def key(self, domain_index: int | None) -> bytes:
        """The key of that domain, or of entry 0 for a foreign one."""
        return self.rows["domains"][domain_index or 0][-KEY_LENGTH:]

    def nv(self, index: int) -> NvEntry:
        return self.nv_entry("nvs", index)

    def nv_entry(self, table: str, index: int) -> NvEntry:
        """An NV's, or an alias's without its primary."""
        if data := self.extended[table].get(index):
            return extended_entries.read_nv(data)
        return _decode_nv(self.rows[table][index][:4], self.has_entry_15)

    @property
    def has_long_key(self) -> bool:
        return has_long_key(self.rows["domains"][0])

    @property
    def non_group_timer(self) -> int:
        return self.configuration[TIMER_AND_AUTHENTICATION_OFFSET] >> 4

    @property
    def authenticates_management(self) -> bool:
        return bool(self.configuration[TIMER_AND_AUTHENTICATION_OFFSET] & 0x08)

    @property
    def tables(self) -> Tables:
        return Tables(
            self.domain_entries,
            self.address_entries,
            self._nvs(),
            self._aliases(),
        )

    @cached_property
    def domain_entries(self) -> tuple[DomainEntry | None, ...]:
        return tuple(map(decode_domain, self.rows["domains"]))

    @cached_property
    def domain_indexes(self) -> dict[bytes, int]:
        """The first entry with each domain ID."""
        return {e.id: index for index, e in reversed(list(enumerate(self.domain_entries))) if e}

    @cached_property
    def address_entries(self) -> tuple[AddressEntry, ...]:
        entries = list(map(_decode_address, self.rows["addresses"]))
        for index, data in self.extended["addresses"].items():
            entries[index] = extended_entries.read_address(data)
        return tuple(entries)

    @cached_property
    def groups(self) -> dict[tuple[bytes, int], int]:
        """The first address index for each domain ID and group that the node belongs to."""
        groups: dict[tuple[bytes, int], int] = {}
        for index, entry in enumerate(self.address_entries):
            listens = entry.kind is AddressKind.GROUP and entry.restriction != Restriction.SEND_ONLY
            if listens and (domain := self.domain(entry.domain)):
                groups.setdefault((domain.id, entry.group), index)
        return groups

    def domain(self, index: int) -> DomainEntry | None:
        return self.domain_entries[index] if index < len(self.domain_entries) else None

    @cached_property
    def senders(self) -> dict[int, list[NvEntry]]:
        """For each NV that sends, its own entry and its aliases' that lead somewhere."""
        senders: dict[int, list[NvEntry]] = {}
        for primary, entry in self._selections:
            if (entry.address is not None or entry.turnaround) and not entry.ecs.filter_only:
                senders.setdefault(primary, []).append(entry)
        return senders

    @cached_property
    def receivers(self) -> dict[tuple[int, bool], int]:
        """The NV that each selector and direction picks: only the first match counts."""
        return {(entry.selector, entry.output): nv for nv, entry in reversed(self._selections)}

    @cached_property
    def candidates(self) -> dict[tuple[int, bool], list[tuple[int, NvEntry]]]:
        """Every entry that has a selector and direction, with its NV."""
        candidates: dict[tuple[int, bool], list[tuple[int, NvEntry]]] = {}
        for nv, entry in self._selections:
            candidates.setdefault((entry.selector, entry.output), []).append((nv, entry))
        return candidates

    @cached_property
    def _selections(self) -> list[tuple[int, NvEntry]]:
        nvs = self._nvs()
        return [*enumerate(nvs), *(a for a in self._aliases() if a and a.primary < len(nvs))]

    def _nvs(self) -> tuple[NvEntry, ...]:
        entries = [_decode_nv(row, self.has_entry_15) for row in self.rows["nvs"]]
        for index in self.extended["nvs"]:
            entries[index] = self.nv(index)
        return tuple(entries)

    def _aliases(self) -> tuple[AliasEntry | None, ...]:
        return tuple(
            None
            if row[4:] == NO_PRIMARY
            else AliasEntry(int.from_bytes(row[4:]), self.nv_entry("aliases", index))
            for index, row in enumerate(self.rows["aliases"])
        )


def _needs_extended_form(entry: NvEntry) -> bool:
    return entry.ecs != CLASSIC_FIELDS or (entry.address or 0) >= 0xFF
