"""Table entries in the layouts of the extended command set (ECS).

Stored files hold an entry in its classic layout wherever that can say all of it, and else in this
one. The length tells them apart.
"""

import struct

from lonform.errors import Malformed
from lonform.lon.wire import tables
from lonform.lon.wire.tables import (
    CLASSIC_FIELDS,
    UNUSED_ADDRESS,
    AddressEntry,
    AddressKind,
    AliasEntry,
    EcsFields,
    NvEntry,
    Restriction,
    Selection,
    Service,
    Tables,
)

NO_INDEX = 0xFFFF
ADDRESS_LENGTH, NV_LENGTH, ALIAS_LENGTH = 7, 8, 10
REACH_WITHOUT_ECS = 0xFF  # how many address entries an NV can point at by the expanded commands
_CLASSIC_DOMAINS = 2
_NV = struct.Struct(">HBBHH")


def decode_address(data: bytes) -> AddressEntry:
    _expect(data, "address", ADDRESS_LENGTH)
    is_group = data[0] & 0x80
    entry = tables.decode_address(
        bytes([data[0], data[1] & (0x3F if is_group else 0x7F), *data[2:5]])
    )
    if entry.kind in (AddressKind.UNUSED, AddressKind.TURNAROUND, AddressKind.INVALID):
        return entry
    restriction = Restriction(data[1] >> 6 if is_group else 0)
    return entry._replace(domain=int.from_bytes(data[5:]), restriction=restriction)


def encode_address(entry: AddressEntry, old: bytes | None = None) -> bytes:
    """With the spare bits of `old`, the entry that it replaces, if that is of the same kind."""
    data = bytearray(tables.encode_address_over(entry._replace(domain=0), old and old[:5]))
    data[1] |= entry.restriction << 6
    return bytes(data) + entry.domain.to_bytes(2)


def decode_nv(data: bytes) -> NvEntry:
    _expect(data, "NV", NV_LENGTH)
    head, third, fourth, address, remote = _NV.unpack(data)
    fields = EcsFields(
        updates=Selection(fourth >> 1 & 3),
        polls=Selection(fourth >> 3 & 3),
        responses=Selection(third >> 2 & 3),
        filter_only=bool(fourth & 0x01),
        write_by_index=bool(third & 0x20),
        read_by_index=bool(fourth & 0x80),
        remote_authentication=bool(third & 0x10),
        remote_index=None if remote == NO_INDEX else remote,
    )
    return NvEntry(
        head & 0x3FFF,
        bool(head & 0x4000),
        None if address == NO_INDEX else address,
        Service(fourth >> 5 & 3),
        turnaround=bool(third & 0x80),
        authenticated=bool(third & 0x40),
        priority=bool(head & 0x8000),
        ecs=fields,
    )


def encode_nv(entry: NvEntry, old: bytes | None = None) -> bytes:
    """With the two spare bits of `old`, the entry that it replaces."""
    ecs = entry.ecs
    third = entry.turnaround << 7 | entry.authenticated << 6 | ecs.write_by_index << 5
    third |= ecs.remote_authentication << 4 | ecs.responses << 2 | (old[2] & 0x03 if old else 0)
    fourth = ecs.read_by_index << 7 | entry.service << 5 | ecs.polls << 3 | ecs.updates << 1
    return _NV.pack(
        entry.priority << 15 | entry.output << 14 | entry.selector,
        third,
        fourth | ecs.filter_only,
        NO_INDEX if entry.address is None else entry.address,
        NO_INDEX if ecs.remote_index is None else ecs.remote_index,
    )


def decode_alias(data: bytes) -> AliasEntry | None:
    _expect(data, "alias", ALIAS_LENGTH)
    primary = int.from_bytes(data[NV_LENGTH:])
    return None if primary == NO_INDEX else AliasEntry(primary, decode_nv(data[:NV_LENGTH]))


def encode_alias(entry: AliasEntry | None, old: bytes | None = None) -> bytes:
    if entry is None:
        return encode_nv(NvEntry(0x3FFF, True)) + NO_INDEX.to_bytes(2)
    return encode_nv(entry.nv, old) + entry.primary.to_bytes(2)


def is_enumerated(entry: NvEntry) -> bool:
    """Whether an enumeration lists an NV. Nothing reads the ECS fields of one that it skips."""
    return entry.selector < tables.BOUND_SELECTORS or entry.address is not None


def needs_ecs(entry: object, index: int = 0) -> bool:
    """Whether only the extended command set can write this entry at that index of its table."""
    if isinstance(entry, AliasEntry):
        entry = entry.nv
    if isinstance(entry, NvEntry):
        return entry.ecs != CLASSIC_FIELDS or (entry.address or 0) >= REACH_WITHOUT_ECS
    if isinstance(entry, AddressEntry) and entry != UNUSED_ADDRESS:
        is_beyond = index >= REACH_WITHOUT_ECS or entry.domain >= _CLASSIC_DOMAINS
        return is_beyond or bool(entry.restriction)
    return False


def ecs_slots(held: Tables) -> list[tuple[str, int]]:
    """The table and index of each entry that needs the extended command set."""
    return [
        (table, index)
        for table in ("addresses", "nvs", "aliases")
        for index, entry in enumerate(getattr(held, table))
        if needs_ecs(entry, index)
    ]


def dump_address(entry: AddressEntry) -> bytes:
    return encode_address(entry) if needs_ecs(entry) else tables.encode_address(entry)


def dump_nv(entry: NvEntry) -> bytes:
    return encode_nv(entry) if needs_ecs(entry) else tables.encode_nv(entry)


def dump_alias(entry: AliasEntry | None) -> bytes:
    return encode_alias(entry) if needs_ecs(entry) else tables.encode_alias(entry)


def load_address(data: bytes) -> AddressEntry:
    return decode_address(data) if len(data) == ADDRESS_LENGTH else tables.decode_address(data)


def load_nv(data: bytes) -> NvEntry:
    return decode_nv(data) if len(data) == NV_LENGTH else tables.decode_nv(data)


def load_alias(data: bytes) -> AliasEntry | None:
    return decode_alias(data) if len(data) == ALIAS_LENGTH else tables.decode_alias(data)


def _expect(data: bytes, what: str, length: int) -> None:
    if len(data) != length:
        raise Malformed(f"an ECS {what} entry has {len(data)} bytes instead of {length}")
