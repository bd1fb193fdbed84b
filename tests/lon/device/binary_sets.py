"""Writes made-up resource sets as binary files, in each format version."""

from struct import pack

from lonform.lon.device.makers.type_trees import (
    Array,
    BitField,
    Choice,
    Reference,
    Scalar,
    Structure,
)

OLDEST, NEWEST = (2, 1, 1), (6, 5, 3)  # the formats of .typ, .fpt and .enu
FORMATS = [OLDEST, (3, 2, 2), (3, 3, 2), (4, 4, 3), (5, 4, 3), NEWEST]

_CATEGORIES = {
    **{("s", 8, True): 1, ("u", 8, True): 2, ("s", 8, False): 3, ("u", 8, False): 4},
    **{("s", 16, False): 5, ("u", 16, False): 6, ("s", 32, False): 13, ("u", 32, False): 15},
    **{("s", 64, False): 17, ("u", 64, False): 18, ("f", 32, False): 12, ("f", 64, False): 16},
}
_NO_STRINGS = bytes(8)
_DATA_AT = 0x800


def binary_set(part, formats=NEWEST):
    """The files of a `Definitions`, by suffix. Names of types start with UNVT or UCPT."""
    units = []
    return {
        ".typ": _types_file(part, formats[0], units),
        ".fpt": _profiles_file(part, formats[1]),
        ".enu": language_file(part, units, formats[2]),
    }


def language_file(part, strings, version=NEWEST[2]):
    texts = [bytes(3) + text.encode("cp1252") + b"\0" for text in strings]
    records = {n: n.to_bytes(3) + _sized(text) for n, text in enumerate(texts, 1)}
    counts = b"enu\0" + len(records).to_bytes(3) + bytes(3 * (version >= 3))
    return _file(b"RES", part, version, version >= 2, counts, [records], 0)


def resealed(data):
    """With the checksums that its bytes now have, so that damage reaches the records' reader."""
    header_size, _, start, size = (
        int.from_bytes(data[at : at + n])
        for at, n in ((0x314, 4), (0x318, 2), (0x31A, 4), (0x31E, 4))
    )
    data = data[:start] + _crc(data[start + 2 : start + size]) + data[start + 2 :]
    return data[:0x318] + _crc(data[:0x318] + data[0x31A:header_size]) + data[0x31A:]


def _crc(data):
    crc = 0
    for byte in data:
        low = (crc ^ byte) & 0xFF
        crc = crc >> 8 ^ low << 6 ^ low << 7 ^ 0xC001 * (low.bit_count() & 1)
    return crc.to_bytes(2)


def _counted(text):
    return bytes([len(text)]) + text.encode("latin-1")


def _sized(body):
    return len(body).to_bytes(2) + body


def _file(kind, part, version, is_big_endian, counts, tables, further_directories):
    order = "big" if is_big_endian else "little"
    directories, data = b"", b"stale"
    for records in tables:
        addresses = {}
        for index, record in records.items():
            addresses[index] = (_DATA_AT + 2 + len(data)).to_bytes(4, order)
            data += record
        by_index = (addresses.get(n, bytes(4)) for n in range(1, max(records, default=0) + 1))
        directories += b"".join(by_index) + b"".join(addresses.values()) * further_directories
    major, minor = part.version
    before = (b"U" + kind).ljust(0x308) + pack(">H7xBBx", major, minor, version)
    after = pack(">II8sB", _DATA_AT, 2 + len(data), part.program_id, part.scope)
    after += counts + directories
    width = 4 if is_big_endian else 2
    before += (len(before) + width + 2 + len(after)).to_bytes(width)
    return (before + _crc(before + after) + after).ljust(_DATA_AT) + _crc(data) + data


def _counts(tables, has_gaps):
    highest = [max(records, default=0) for records in tables]
    gaps = [n - len(records) for n, records in zip(highest, tables, strict=True)]
    assert has_gaps or not any(gaps)
    return bytes(28) + b"".join(n.to_bytes(2) for n in highest + gaps * has_gaps)


def _types_file(part, version, units):
    def typed(each, tail=b""):
        head = bytes((version >= 3) + 2 * (version >= 6)) + (each.size or 4).to_bytes(2)
        tree = _tree(each.tree or Scalar("s", 32), version, part.scope, units)
        return each.index.to_bytes(2) + _sized(head + _counted(each.name[4:]) + tree + tail)

    def stated(each):
        flags = 0x80 * (each.tree is None) + 2 * bool(each.minimum) + bool(each.maximum)
        values = (each.minimum, each.maximum, each.default or bytes(each.size or 4))
        return bytes([flags]) + b"".join(filter(None, values))

    tables = [
        {each.index: typed(each) for each in part.nv_types},
        {each.index: typed(each, stated(each)) for each in part.property_types},
        {each.type_index: _enumeration(each, version) for each in part.enumerations},
    ]
    return _file(b"TYP", part, version, version >= 3, _counts(tables, version >= 4), tables, 1)


def _enumeration(each, version):
    head = _counted(each.name) + _counted("MADE_UP.H")
    head += len(each.names).to_bytes(2, "big" if version >= 3 else "little")
    members, names = b"", b""
    for value, name in each.names.items():
        members += pack(">bH4x", value, 4 + len(head) + 7 * len(each.names) + len(names))
        names += _counted(name)
    return each.type_index.to_bytes(2) + _sized(head + members + names)


def _tree(tree, version, scope, units):
    unit = getattr(getattr(tree, "value", tree), "unit", "")
    units += [unit] * bool(unit)
    head = _NO_STRINGS + bytes([scope]) + (len(units) * bool(unit)).to_bytes(3)
    match tree:
        case Structure(members, is_union):
            parts = (_counted(name) + _tree(each, version, scope, units) for name, each in members)
            return head + pack(">BH", 9 + is_union, len(members)) + b"".join(parts)
        case Array(element, count):
            return head + pack(">BH", 8, count) + _tree(element, version, scope, units)
        case Reference(target):
            return head + pack(">BBHx", 14, *target[:2])
        case Choice(target, minimum, maximum):
            limits = _range(Scalar("s", 8, minimum=minimum, maximum=maximum), 1)
            return head + pack(">BBH", 7, *target[:2]) + limits
        case BitField(offset, value):
            shape = 0x80 * (value.kind == "s") + 16 * offset + value.bits
            return head + bytes([11, shape]) + _range(value, 1)
    head += bytes([_CATEGORIES[tree.kind, tree.bits, tree.is_character]])
    size = tree.bits // 8
    if tree.kind == "f":
        return head + b"\0" + bytes(2 * size)
    invalid = b"\0" * (version >= 3)
    if tree.invalid is not None:
        invalid = b"\1" + tree.invalid.to_bytes(max(size, 4), signed=tree.kind == "s")
    return head + _range(tree, size) + invalid


def _range(value, size):
    flags, stored = 0, b""
    for limit, short in (
        (value.minimum, {None: 0x80, -1: 0x40, 0: 0x20}),
        (value.maximum, {None: 0x10, 0: 0x08}),
    ):
        flags |= short.get(limit, 0)
        stored += b"" if limit in short else limit.to_bytes(size, signed=value.kind == "s")
    exponent = value.scale.as_tuple().exponent
    multiplier = int(value.scale.scaleb(-exponent))
    for flag, number, usual in ((4, multiplier, 1), (2, exponent, 0), (1, value.offset, 0)):
        if number != usual:
            flags, stored = flags | flag, stored + pack(">h", number)
    return bytes([flags]) + stored


def _profiles_file(part, version):
    flags = bytes(2 * (version >= 5))
    records = {}
    for index, each in enumerate(part.profiles, 1):
        marks = bytes([0, each.extends_standard])[: version - 1]
        principal = [None, *each.members].index(each.principal)
        body = each.key.to_bytes(2) + marks + _counted(each.name) + _NO_STRINGS + flags
        body += bytes([0, len(each.members), 0, 0, principal])
        for number, (name, target) in each.members.items():
            member = number.to_bytes(2) * (version >= 3) + _counted(name) + b"\0" + _NO_STRINGS
            limits = pack(">BB", 0x83, 2) + b"lohi"
            body += _sized(member + flags + pack(">BH", *target[:2]) + limits)
        records[index] = index.to_bytes(2) + _sized(body)
    counts = _counts([records], version >= 4)
    return _file(b"FPT", part, version, version >= 2, counts, [records], 2)
