"""Address and NV entries in the form of the extended command set (ECS).

They are coded here from the recordings, apart from lonform's codecs, so that the two can disagree.
"""

import struct

from lonform.lon.wire.tables import (
    AddressEntry,
    AddressKind,
    EcsFields,
    NvEntry,
    Restriction,
    Selection,
    Service,
    decode_address,
)

NONE = 0xFFFF  # for an index
ENTRY_LENGTHS = {"domains": 15, "addresses": 7, "nvs": 8, "aliases": 10}

_NV = struct.Struct(">HBBHH")
_GROUP, _NODE, _NEURON_ID = 0x80, 1, 2


def read_nv(data: bytes) -> NvEntry:
    """Also the start of an alias."""
    word, first, second, address, remote = _NV.unpack_from(data)
    fields = EcsFields(
        updates=Selection(second >> 1 & 3),
        polls=Selection(second >> 3 & 3),
        responses=Selection(first >> 2 & 3),
        filter_only=bool(second & 0x01),
        write_by_index=bool(first & 0x20),
        read_by_index=bool(second & 0x80),
        remote_authentication=bool(first & 0x10),
        remote_index=None if remote == NONE else remote,
    )
    return NvEntry(
        selector=word & 0x3FFF,
        output=bool(word & 0x4000),
        address=None if address == NONE else address,
        service=Service(second >> 5 & 3),
        turnaround=bool(first & 0x80),
        authenticated=bool(first & 0x40),
        priority=bool(word & 0x8000),
        ecs=fields,
    )


def nv_bytes(entry: NvEntry) -> bytes:
    fields = entry.ecs
    word = entry.priority << 15 | entry.output << 14 | entry.selector
    first = entry.turnaround << 7 | entry.authenticated << 6 | fields.write_by_index << 5
    first |= fields.remote_authentication << 4 | fields.responses << 2
    second = fields.read_by_index << 7 | entry.service << 5 | fields.polls << 3
    second |= fields.updates << 1 | fields.filter_only
    indexes = (NONE if index is None else index for index in (entry.address, fields.remote_index))
    return _NV.pack(word, first, second, *indexes)


def narrow_nv(data: bytes) -> bytes:
    """The expanded form, which cuts the address index to 8 bits. An alias keeps its primary."""
    flags = data[2] & 0x80 | data[3] & 0x60 | (data[2] & 0x40) >> 2
    return data[:2] + bytes([flags | data[5] & 0x0F, data[5] & 0xF0]) + data[_NV.size :]


def read_address(data: bytes) -> AddressEntry:
    entry = decode_address(narrow_address(data))
    if entry.kind is AddressKind.GROUP:
        entry = entry._replace(restriction=Restriction(data[1] >> 6))
    if entry.kind in (AddressKind.UNUSED, AddressKind.TURNAROUND):
        return entry
    return entry._replace(domain=int.from_bytes(data[5:]))


def narrow_address(data: bytes) -> bytes:
    """The classic form, which has no restriction and one bit for the domain."""
    low = data[1] & {_NODE: 0x7F, _NEURON_ID: 0}.get(data[0], 0x3F)
    in_second_domain = bool(data[0]) and any(data[5:])
    return bytes([data[0], in_second_domain << 7 | low]) + data[2:5]


def widen_address(row: bytes, restriction: Restriction = Restriction.NONE) -> bytes:
    low = row[1] & 0x3F | restriction << 6 if row[0] & _GROUP else row[1] & 0x7F
    return bytes([row[0], low]) + row[2:5] + (row[1] >> 7).to_bytes(2)
