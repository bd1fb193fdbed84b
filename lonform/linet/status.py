"""The UDP status packet (section 4.2 of the specification)."""

import struct
from collections.abc import Mapping
from typing import NamedTuple

from lonform.errors import Malformed
from lonform.linet.groups import GROUP_IDS

_HEADER = struct.Struct(">BBH")  # protocol version, packet type, reserved flags
_ENTRY = struct.Struct(">BBH")  # group type, flags, value
_VERSION = 0
_REQUEST, _RESPONSE = 0, 1
_CHANGE = 0x01

PACKET_BYTES = _HEADER.size + len(GROUP_IDS) * _ENTRY.size


class Status(NamedTuple):
    """Both are by group ID, without the unused groups."""

    types: dict[int, int]
    values: dict[int, int]


def encode_request(types: Mapping[int, int], writes: Mapping[int, int]) -> bytes:
    entries = (
        _ENTRY.pack(types.get(group, 0), _CHANGE if group in writes else 0, writes.get(group, 0))
        for group in GROUP_IDS
    )
    return _HEADER.pack(_VERSION, _REQUEST, 0) + b"".join(entries)


def decode_response(packet: bytes) -> Status:
    if len(packet) != PACKET_BYTES:
        raise Malformed(f"a packet of {len(packet)} bytes came, not of {PACKET_BYTES}")
    version, kind, _flags = _HEADER.unpack_from(packet)
    if (version, kind) != (_VERSION, _RESPONSE):
        raise Malformed(
            f"a packet of version {version} and type {kind} came, not a status response"
        )
    status = Status({}, {})
    entries = _ENTRY.iter_unpack(packet[_HEADER.size :])
    for group, (code, _flags, value) in zip(GROUP_IDS, entries, strict=True):
        if code:
            status.types[group], status.values[group] = code, value
    return status
