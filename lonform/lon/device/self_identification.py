"""Decodes what a device says about itself (Appendix A.5). Every function raises Malformed.

Versions 0 and 1 are one block that describes every NV but for its direction, which is in the NV's
table entry. Version 2 is a header only: each NV and each string is then asked for by itself.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from lonform.errors import Malformed
from lonform.lon.device.interface import MAX_NVS, NetworkVariable, undefined_nv
from lonform.lon.device.standard_types import snvt_by_index
from lonform.lon.wire.tables import Service

HEADER_LENGTH = 5  # of version 0, which may have nothing more
NAME_LENGTH = 16
LONGEST_TEXT = 1024  # of a self-documentation string, with its NUL
CAPABILITIES_LENGTH = 18  # the part that every capability record has
TOTAL_ADDRESSES_OFFSET = 0x20  # in a longer one

_HAS_EXTENSION = 0x80
_HAS_NAME, _HAS_TEXT, _HAS_COUNT = 0x20, 0x10, 0x08
_RATES = (0x80, 0x40)
_LONG_ALIAS_COUNT = 0x3F
_WIDE_TYPE = 0xFF
_SHORT_LENGTHS = 32  # a descriptor has five bits for the length
_DESCRIPTOR_LENGTH = 9


class Header(NamedTuple):
    length: int  # of the whole block
    version: int


@dataclass(frozen=True)
class Capabilities:
    length: int  # of the record
    lowest_version: int  # of network management; from 1 on, only the extended command set works
    highest_version: int
    domains: int
    address_entries: int
    message_tags: int
    extended_address_entries: int  # 0 if the record does not say


@dataclass(frozen=True)
class SelfIdentification:
    version: int
    nv_count: int  # entries of the NV table, which is also the index of the first alias
    message_tags: int
    aliases: int = 0
    relaxed_binding: bool = False
    capabilities: Capabilities | None = None
    # Versions 0 and 1. Every NV is given as an input, and has a length only by its SNVT.
    nvs: tuple[NetworkVariable, ...] = ()
    documentation: bytes = b""
    # Places in the block: what fixes the NVs' indexes and types, each NV's name, the table sizes.
    outline: tuple[range, ...] = field(default=(), compare=False)
    name_places: tuple[range, ...] = field(default=(), compare=False)
    trailer_offset: int = field(default=0, compare=False)
    # Version 2.
    nvs_to_query: int = 0  # the indexes from here on hold no NV
    documentation_length: int = 0
    dynamic_slots: int = 0  # the last of `nv_count`
    dynamic_count: int | None = None  # of those in use, if the header tells


class NvDescriptor(NamedTuple):
    """One NV of a version 2 device. `needs_*` say what must be asked for separately."""

    nv: NetworkVariable
    needs_name: bool
    needs_documentation: bool
    element: int | None  # its place in an array
    # Only for a dynamic NV.
    needs_wide_form: bool = False
    has_rates: tuple[bool, bool] = (False, False)  # a mean and a maximum estimate

    def completed(self, name: bytes = b"", documentation: bytes = b"") -> NetworkVariable:
        text = _name(name) or self.nv.name
        if text and self.element is not None and not text.endswith("]"):
            text += f"[{self.element}]"
        return replace(self.nv, name=text, documentation=documentation.partition(b"\0")[0])


class _Extension(NamedTuple):
    name: str = ""
    text: bytes = b""
    elements: int = 0
    name_place: range = range(0)
    count_place: range = range(0)


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data, self.offset = data, 0

    @property
    def left(self) -> int:
        return len(self.data) - self.offset

    def take(self, count: int) -> bytes:
        if count > self.left:
            raise Malformed("its self-identification ends too early")
        self.offset += count
        return self.data[self.offset - count : self.offset]

    def number(self, size: int = 1) -> int:
        return int.from_bytes(self.take(size))

    def string(self) -> bytes:
        end = self.data.find(b"\0", self.offset)
        return self.take((end if end >= 0 else len(self.data)) - self.offset + 1)[:-1]


def decode_header(data: bytes) -> Header:
    """From the first HEADER_LENGTH bytes."""
    reader = _Reader(data)
    length, _, version = reader.number(2), reader.number(), reader.number()
    if version > 2:
        raise Malformed(f"its self-identification has the unknown version {version}")
    if length < HEADER_LENGTH:
        raise Malformed(f"its self-identification claims to be {length} bytes long")
    return Header(length, version)


def decode_self_identification(data: bytes) -> SelfIdentification:
    """From the whole block, header included."""
    length, version = decode_header(data)
    reader = _Reader(_Reader(data).take(length))
    _, count, _ = reader.number(2), reader.number(), reader.number()
    if version:
        count += reader.number() << 8
    tags = reader.number()
    if count > MAX_NVS:
        raise Malformed(f"its self-identification claims {count} NVs")
    if version == 2:
        return _version_2(reader, count, tags)
    descriptors = [(reader.number(), reader.number()) for _ in range(count)]
    head = range(reader.offset)
    documentation = reader.string() if reader.left else b""
    extensions = [
        _extension(reader) if attributes & _HAS_EXTENSION else _Extension()
        for attributes, _ in descriptors
    ]
    outline = (head, *(each.count_place for each in extensions if each.count_place))
    found = SelfIdentification(version, 0, tags, documentation=documentation, outline=outline)
    found = _trailer(reader, replace(found, trailer_offset=reader.offset))
    wide_types = _wide_types(reader) if found.capabilities else []
    nvs: list[NetworkVariable] = []
    places: list[range] = []
    for (attributes, snvt), extension in zip(descriptors, extensions, strict=True):
        name, text, elements = extension[:3]
        if snvt == _WIDE_TYPE and wide_types:
            snvt = wide_types.pop(0)
        elements = elements if version else 0  # version 0 lists each element
        if len(nvs) + elements > MAX_NVS:
            raise Malformed(f"its self-identification claims more than {MAX_NVS} NVs")
        stem = name.partition("[")[0]
        names = [stem and f"{stem}[{element}]" for element in range(elements)] or [name]
        for each in names:
            nvs.append(replace(_nv(len(nvs), attributes, snvt), name=each, documentation=text))
            places.append(extension.name_place)
    return replace(found, nv_count=len(nvs), nvs=_numbered(nvs), name_places=tuple(places))


def capability_offset(data: bytes) -> int:
    """Where the record starts in the data of Query Capabilities: version 1 has 7 bytes before."""
    return 7 if data[:1] and data[0] & _LONG_ALIAS_COUNT == _LONG_ALIAS_COUNT else 0


def decode_capabilities(record: bytes) -> Capabilities:
    """From the record's first byte. Its first 18 bytes are enough."""
    reader = _Reader(record)
    length, _, lowest, highest = reader.number(2), reader.number(), reader.number(), reader.number()
    reader.take(7)
    domains, addresses, tags = reader.number(2), reader.number(2), reader.number(2)
    has_total = min(length, len(record)) > TOTAL_ADDRESSES_OFFSET
    extended = record[TOTAL_ADDRESSES_OFFSET] if has_total else 0
    return Capabilities(length, lowest, highest, domains, addresses, tags, extended)


def decode_nv_descriptor(index: int, data: bytes, *, is_dynamic: bool = False) -> NvDescriptor:
    """From the response to Query NV Descriptor."""
    reader = _Reader(data)
    length, origin = divmod(reader.number(), 8)
    if not origin:
        return NvDescriptor(undefined_nv(index), False, False, None)
    defaults, attributes, snvt, mask = reader.take(4)
    elements, element = reader.number(2), reader.number(2)
    name = _name(reader.take(min(reader.left, NAME_LENGTH))) if mask & _HAS_COUNT else ""
    nv = _nv(index, attributes, snvt)
    nv = replace(
        nv,
        name=name,
        length=nv.length or length or None,
        output=bool(defaults & 0x10),
        authenticated=bool(defaults & 0x08),
        priority=bool(defaults & 0x04),
        service=Service(defaults & 3) if defaults & 3 < 3 else Service.ACKNOWLEDGED,
    )
    needs_name = bool(mask & _HAS_NAME) and not name
    found = NvDescriptor(nv, needs_name, bool(mask & _HAS_TEXT), element if elements else None)
    if not is_dynamic:
        return found
    # A tool gives it any length, whatever its type.
    is_as_typed = bool(snvt) and (nv.length or 0) % _SHORT_LENGTHS == length
    is_certain = is_as_typed and snvt_by_index(snvt) is not None and snvt != _WIDE_TYPE
    return found._replace(
        nv=replace(
            nv,
            length=nv.length if is_as_typed else length or None,
            dynamic=True,
            elements=elements,
            synchronous=bool(attributes & 0x40),
        ),
        needs_wide_form=not is_certain,
        has_rates=(bool(mask & _RATES[1]), bool(mask & _RATES[0])),
    )


def with_wide_form(nv: NetworkVariable, data: bytes) -> NetworkVariable:
    """With the whole type and length, from the response to Query Wide NV Descriptor."""
    reader = _Reader(data)
    reader.take(_DESCRIPTOR_LENGTH)
    return replace(nv, snvt_index=reader.number(2), length=reader.number() or None)


def _version_2(reader: _Reader, most: int, tags: int) -> SelfIdentification:
    static, present, highest, aliases, text_length = (reader.number(2) for _ in range(5))
    flags = reader.number()
    return SelfIdentification(
        2,
        most,
        tags,
        aliases,
        relaxed_binding=bool(flags & 0x80),
        capabilities=decode_capabilities(reader.take(reader.left)) if reader.left else None,
        nvs_to_query=min(most, max(static, highest + 1 if present else 0)),
        documentation_length=text_length,
        dynamic_slots=max(most - static, 0),
        dynamic_count=present - static if present > static else None,
    )


def _extension(reader: _Reader) -> _Extension:
    start, mask = reader.offset, reader.number()
    reader.take(sum(bool(mask & rate) for rate in _RATES))
    name = _name(reader.string()) if mask & _HAS_NAME else ""
    name_place = range(start, reader.offset)
    text = reader.string() if mask & _HAS_TEXT else b""
    start, elements = reader.offset, reader.number(2) if mask & _HAS_COUNT else 0
    return _Extension(name, text, elements, name_place, range(start, reader.offset))


def _trailer(reader: _Reader, found: SelfIdentification) -> SelfIdentification:
    if not reader.left:
        return found
    flags = reader.number()
    if flags == 0xFF and not reader.left:  # some hosts end the block with a filler
        return found
    aliases = reader.number(2) if flags & 0x3F == _LONG_ALIAS_COUNT else flags & 0x3F
    found = replace(found, aliases=aliases, relaxed_binding=bool(flags & 0x80))
    # Two counts that the block has already given, then perhaps the capability record.
    rest = reader.data[reader.offset + 4 :]
    length = int.from_bytes(rest[:2])
    if not CAPABILITIES_LENGTH <= length <= len(rest):
        return found
    return replace(found, capabilities=decode_capabilities(reader.take(4 + length)[4:]))


def _wide_types(reader: _Reader) -> list[int]:
    count = reader.number(2) if reader.left >= 2 else 0
    return [reader.number(2) for _ in range(min(count, reader.left // 2))]


def _nv(index: int, attributes: int, snvt_index: int) -> NetworkVariable:
    snvt = snvt_by_index(snvt_index)
    return NetworkVariable(
        index,
        "",
        output=False,
        snvt_index=snvt_index,
        length=snvt.size if snvt else None,
        polled=bool(attributes & 0x20),
        offline_to_change=bool(attributes & 0x10),
        service_configurable=bool(attributes & 0x08),
        priority_configurable=bool(attributes & 0x04),
        authentication_configurable=bool(attributes & 0x02),
        configuration=bool(attributes & 0x01),
    )


def _name(data: bytes) -> str:
    text = data.partition(b"\0")[0].decode("latin-1")
    return "".join(character if character.isprintable() else "_" for character in text)


def _numbered(nvs: list[NetworkVariable]) -> tuple[NetworkVariable, ...]:
    """Elements of an array that are listed one by one may all carry the array's name."""
    indexes: dict[str, list[int]] = {}
    for nv in nvs:
        indexes.setdefault(nv.name, []).append(nv.index)
    for name, same in indexes.items():
        if name and len(same) > 1:
            for element, index in enumerate(same):
                nvs[index] = replace(nvs[index], name=f"{name}[{element}]")
    return tuple(nvs)
