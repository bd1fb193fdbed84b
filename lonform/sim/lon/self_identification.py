"""What a node says about its own interface: self-identification data, versions 0, 1 and 2."""

import re
import struct
from itertools import groupby

from lonform.lon.device.interface import Interface, NetworkVariable

_HAS_EXTENSION = 0x80
_HAS_NAME, _HAS_TEXT, _HAS_COUNT = 0x20, 0x10, 0x08
_LONG_ALIAS_COUNT = 0x3F


def encode_self_identification(
    interface: Interface, version: int, *, host_based: bool, trailer: bytes | None = None
) -> bytes:
    if version == 2:
        return _version_2(interface)
    runs = _arrays(interface) if version else [(nv, nv.name, 0) for nv in interface.nvs]
    counts = [len(runs) & 0xFF, version, *([len(runs) >> 8] if version else [])]
    if trailer is None:
        trailer = host_trailer(interface) if host_based else _alias_field(interface)
    head = bytes([*counts, interface.message_tags])
    extensions = [_extension(*run) for run in runs]
    if sum(map(len, extensions)) > 0xC000:  # the length has 16 bits, and names are optional
        extensions = [bytes([_HAS_COUNT]) + n.to_bytes(2) if n else b"" for _, _, n in runs]
    descriptors = b"".join(
        bytes([(_HAS_EXTENSION if extension else 0) | nv_attributes(nv), nv.snvt_index & 0xFF])
        for (nv, _, _), extension in zip(runs, extensions, strict=True)
    )
    body = head + descriptors + interface.documentation + b"\0" + b"".join(extensions) + trailer
    return (len(body) + 2).to_bytes(2) + body


def host_trailer(interface: Interface) -> bytes:
    """The alias count in its long form, the node string's length and the static NV count."""
    flags = _binding_flags(interface) | _LONG_ALIAS_COUNT
    text_length = len(interface.documentation) + 1
    return struct.pack(">BHHH", flags, interface.aliases, text_length, len(interface.nvs))


def capability_record(interface: Interface) -> bytes:
    """As LON Stack EX has it: the classic and the extended command set, both optional."""
    sizes = interface.domains, address_table_size(interface), interface.message_tags
    return bytes.fromhex("001e 01 00 01 03 c11000000000") + struct.pack(">3H10xh", *sizes, -1)


def address_table_size(interface: Interface) -> int:
    return max(interface.address_entries, interface.extended_address_entries)


def _version_2(interface: Interface) -> bytes:
    count, record = len(interface.nvs), capability_record(interface)
    counts = bytes([count & 0xFF, 2, count >> 8, interface.message_tags])
    present = [nv.index for nv in interface.nvs if not nv.is_empty_slot]
    nvs = len(interface.static_nvs), len(present), max(present, default=0xFFFF)
    sizes = *nvs, interface.aliases, len(interface.documentation) + 1
    body = counts + struct.pack(">5HB", *sizes, _binding_flags(interface)) + record
    return (len(body) + 2).to_bytes(2) + body


def nv_attributes(nv: NetworkVariable) -> int:
    return (
        nv.synchronous << 6
        | nv.polled << 5
        | nv.offline_to_change << 4
        | nv.service_configurable << 3
        | nv.priority_configurable << 2
        | nv.authentication_configurable << 1
        | nv.configuration
    )


def _extension(nv: NetworkVariable, name: str, count: int) -> bytes:
    fields = {
        _HAS_NAME: name.encode() + b"\0" if name else b"",
        _HAS_TEXT: nv.documentation + b"\0" if nv.documentation else b"",
        _HAS_COUNT: count.to_bytes(2) if count else b"",
    }
    mask = sum(bit for bit, data in fields.items() if data)
    return bytes([mask]) + b"".join(fields.values()) if mask else b""


def _arrays(interface: Interface) -> list[tuple[NetworkVariable, str, int]]:
    """Each descriptor's NV, name and element count, which is 0 unless it is a whole array."""

    def traits(nv: NetworkVariable) -> tuple[object, ...]:
        return split_name(nv.name)[0], nv.snvt_index, nv_attributes(nv), nv.documentation

    runs = []
    for _, group in groupby(interface.nvs, traits):
        nvs = list(group)
        if [split_name(nv.name)[1] for nv in nvs] == list(range(len(nvs))):
            runs.append((nvs[0], split_name(nvs[0].name)[0], len(nvs)))
        else:
            runs += [(nv, nv.name, 0) for nv in nvs]
    return runs


def split_name(name: str) -> tuple[str, int | None]:
    match = re.fullmatch(r"(.+)\[([0-9]{1,4})\]", name)
    return (match[1], int(match[2])) if match else (name, None)


def _binding_flags(interface: Interface) -> int:
    return interface.relaxed_binding << 7 | 0x40  # 0x40: statistics can be read


def _alias_field(interface: Interface) -> bytes:
    if interface.aliases < _LONG_ALIAS_COUNT:
        return bytes([_binding_flags(interface) | interface.aliases])
    return bytes([_binding_flags(interface) | _LONG_ALIAS_COUNT]) + interface.aliases.to_bytes(2)
