"""A node's network image: its tables and configuration structure, as the bytes that it stores."""

from collections.abc import Callable
from functools import cached_property, lru_cache

from lonform.lon.device.interface import Interface
from lonform.lon.wire.expanded import encode_expanded_alias
from lonform.lon.wire.structures import TIMER_AND_AUTHENTICATION_OFFSET
from lonform.lon.wire.tables import (
    KEY_LENGTH,
    AddressEntry,
    AddressKind,
    AliasEntry,
    DomainEntry,
    NvEntry,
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

NO_PRIMARY = b"\xff\xff"

_decode_nv = lru_cache(maxsize=1 << 16)(decode_nv)
_decode_address = lru_cache(maxsize=1 << 12)(decode_address)
_VIEWS = {
    "domains": ("domain_entries", "domain_indexes", "groups"),
    "addresses": ("address_entries", "groups"),
    "nvs": ("_selections", "senders", "receivers"),
    "aliases": ("_selections", "senders", "receivers"),
}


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
    """NV and alias rows are in their expanded forms. Change a row only through `write`."""

    def __init__(self, rows: dict[str, list[bytes]], configuration: bytes) -> None:
        self.rows = rows
        self.configuration = bytearray(configuration)
        self.has_entry_15 = False  # an NV's address index 15 means that entry, and not "none"
        self.on_readdressed: Callable[[], None] = lambda: None

    def write(self, table: str, index: int, row: bytes) -> None:
        self.rows[table][index] = row
        for view in _VIEWS[table]:
            vars(self).pop(view, None)
        if "groups" in _VIEWS[table]:
            self.on_readdressed()

    def set_domain(
        self, index: int, entry: DomainEntry | None, key: bytes = b"\xff" * KEY_LENGTH
    ) -> None:
        self.write("domains", index, encode_domain(entry, key))

    def set_address(self, index: int, entry: AddressEntry) -> None:
        self.write("addresses", index, encode_address(entry))

    def set_nv(self, index: int, entry: NvEntry) -> None:
        self.write("nvs", index, encode_nv(entry, wide_address_index=True))

    def set_alias(self, index: int, entry: AliasEntry | None) -> None:
        self.write("aliases", index, encode_expanded_alias(entry))

    def key(self, domain_index: int | None) -> bytes:
        """The key of that domain, or of entry 0 for a foreign one."""
        return self.rows["domains"][domain_index or 0][-KEY_LENGTH:]

    def nv(self, index: int) -> NvEntry:
        return _decode_nv(self.rows["nvs"][index], self.has_entry_15)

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
        return tuple(map(_decode_address, self.rows["addresses"]))

    @cached_property
    def groups(self) -> dict[tuple[bytes, int], int]:
        """The first address index for each domain ID and group that the node belongs to."""
        groups: dict[tuple[bytes, int], int] = {}
        for index, entry in enumerate(self.address_entries):
            if entry.kind is AddressKind.GROUP and (domain := self.domain(entry.domain)):
                groups.setdefault((domain.id, entry.group), index)
        return groups

    def domain(self, index: int) -> DomainEntry | None:
        return self.domain_entries[index] if index < len(self.domain_entries) else None

    @cached_property
    def senders(self) -> dict[int, list[NvEntry]]:
        """For each NV that sends, its own entry and its aliases' that lead somewhere."""
        senders: dict[int, list[NvEntry]] = {}
        for primary, entry in self._selections:
            if entry.address is not None or entry.turnaround:
                senders.setdefault(primary, []).append(entry)
        return senders

    @cached_property
    def receivers(self) -> dict[tuple[int, bool], int]:
        """The NV that each selector and direction picks: only the first match counts."""
        return {(entry.selector, entry.output): nv for nv, entry in reversed(self._selections)}

    @cached_property
    def _selections(self) -> list[tuple[int, NvEntry]]:
        nvs = self._nvs()
        return [*enumerate(nvs), *(a for a in self._aliases() if a and a.primary < len(nvs))]

    def _nvs(self) -> tuple[NvEntry, ...]:
        return tuple(_decode_nv(row, self.has_entry_15) for row in self.rows["nvs"])

    def _aliases(self) -> tuple[AliasEntry | None, ...]:
        return tuple(
            None
            if row[4:] == NO_PRIMARY
            else AliasEntry(int.from_bytes(row[4:]), _decode_nv(row[:4], self.has_entry_15))
            for row in self.rows["aliases"]
        )
