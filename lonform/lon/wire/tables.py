"""A node's domain, address, NV and alias table entries.

Decoding drops whatever carries no meaning, such as the timers in an unused address entry, so two
decoded entries are equal when they mean the same.
"""

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from lonform.errors import Malformed

DOMAIN_ID_LENGTHS = (0, 1, 3, 6)
KEY_LENGTH = 6
BOUND_SELECTORS = 0x3000
CLASSIC_ADDRESS_ENTRIES = 15
NO_ADDRESS = 15  # the address index that a classic NV entry uses for "none"

# A domain entry's length byte also says whether it is unused, and has these flags.
DOMAIN_LENGTH_OFFSET = 8
DOMAIN_FLAGS = 0x78  # LON/IP's enhanced mode, DHCP, and two bits for the kind of key
KEY_KIND, LONG_KEY = 0x18, 0x08

# Milliseconds by 4-bit timer code.
TRANSMIT_MS = (16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072)
RECEIVE_MS = tuple(8 * ms for ms in TRANSMIT_MS)

# Most rows of a site are alike: unused, or unbound.
_remembered = lru_cache(maxsize=4096)


class NodeState(IntEnum):
    UNCONFIGURED = 2
    APPLICATIONLESS = 3
    CONFIGURED = 4
    HARD_OFFLINE = 6

    @property
    def is_configured(self) -> bool:
        """Whether a node in this state has its addresses, online or not."""
        return self in _CONFIGURED_STATES


_CONFIGURED_STATES = NodeState.CONFIGURED, NodeState.HARD_OFFLINE


class Service(IntEnum):
    ACKNOWLEDGED = 0
    REPEATED = 1
    UNACKNOWLEDGED = 2
    REQUEST = 3


_SERVICES = tuple(Service)  # by number: calling an enumeration is slow


class DomainEntry(NamedTuple):
    """A domain that a node belongs to. An unused entry is None. The key is never kept here."""

    id: bytes
    subnet: int
    node: int
    clone: bool = False


def decode_domain(data: bytes) -> DomainEntry | None:
    _expect(data, "domain entry", 15)
    if data[8] & 0x80:
        return None
    return DomainEntry(data[: min(data[8] & 0x07, 6)], data[6], data[7] & 0x7F, not data[7] & 0x80)


def domain_flags(data: bytes) -> int:
    """An unused entry has none, whatever its length byte holds."""
    length = data[DOMAIN_LENGTH_OFFSET]
    return 0 if length & 0x80 else length & DOMAIN_FLAGS


def has_long_key(data: bytes) -> bool:
    """Whether a domain entry asks for a 96-bit key, whose second half is the key of entry 1."""
    return domain_flags(data) & KEY_KIND == LONG_KEY


def encode_domain(
    entry: DomainEntry | None, key: bytes = bytes(KEY_LENGTH), flags: int = 0
) -> bytes:
    if entry is None:
        return bytes(8) + b"\xff" + key
    node = entry.node | (0 if entry.clone else 0x80)
    return entry.id.ljust(6, b"\0") + bytes([entry.subnet, node, flags | len(entry.id)]) + key


class AddressKind(IntEnum):
    UNUSED = 0
    TURNAROUND = 1
    NODE = 2
    BROADCAST = 3
    GROUP = 4
    INVALID = 5  # a type byte that no table may hold, as after a write cut short


class Timers(NamedTuple):
    """Timer codes and the retry count of an address entry."""

    repeat: int = 0
    retries: int = 0
    receive: int = 0  # groups only
    transmit: int = 0


class Restriction(IntEnum):
    """What a node does in a group. Only the extended command set can set one."""

    NONE = 0
    SEND_ONLY = 1
    NO_ACKNOWLEDGEMENT = 2  # it receives, and does not acknowledge
    RESERVED = 3


class AddressEntry(NamedTuple):
    kind: AddressKind = AddressKind.UNUSED
    domain: int = 0  # index into the node's domain table
    subnet: int = 0  # for a broadcast, 0 is the whole domain
    node: int = 0
    group: int = 0
    size: int = 0  # members of the group, or 0 for an open one; the backlog of a broadcast
    member: int = 0
    timers: Timers = Timers()
    restriction: Restriction = Restriction.NONE


UNUSED_ADDRESS = AddressEntry()


@_remembered
def decode_address(data: bytes) -> AddressEntry:
    _expect(data, "address entry", 5)
    kind, domain, low = data[0], data[1] >> 7, data[1] & 0x7F
    if kind == 0 and low != 1:
        return UNUSED_ADDRESS
    timers = Timers(data[2] >> 4, data[2] & 15, data[3] >> 4 if kind & 0x80 else 0, data[3] & 15)
    if kind & 0x80:
        return AddressEntry(AddressKind.GROUP, domain, 0, 0, data[4], kind & 0x7F, low, timers)
    if kind == 0:
        return AddressEntry(AddressKind.TURNAROUND, timers=timers)
    if kind == 1:
        return AddressEntry(AddressKind.NODE, domain, data[4], low, timers=timers)
    if kind == 3:
        return AddressEntry(AddressKind.BROADCAST, domain, data[4], size=low & 0x3F, timers=timers)
    return AddressEntry(AddressKind.INVALID)


def encode_address(entry: AddressEntry) -> bytes:
    kind, low, last = {
        AddressKind.UNUSED: (0, 0, 0),
        AddressKind.TURNAROUND: (0, 1, 0),
        AddressKind.NODE: (1, entry.node, entry.subnet),
        AddressKind.BROADCAST: (3, entry.size, entry.subnet),
        AddressKind.GROUP: (0x80 | entry.size, entry.member, entry.group),
        AddressKind.INVALID: (0x7F, 0, 0),
    }[entry.kind]
    repeat, retries, receive, transmit = entry.timers
    return bytes(
        [kind, entry.domain << 7 | low, repeat << 4 | retries, receive << 4 | transmit, last]
    )


# For each kind of address entry, the bits that no known firmware gives a meaning.
_SPARE_ADDRESS_BITS = {
    AddressKind.TURNAROUND: 0x00_00_00_F0_FF,
    AddressKind.NODE: 0x00_00_00_F0_00,
    AddressKind.BROADCAST: 0x00_40_00_F0_00,
}


def encode_address_over(entry: AddressEntry, old: bytes | None) -> bytes:
    """With the spare bits of the entry that it replaces, if that is of the same kind."""
    data = encode_address(entry)
    if old is None or decode_address(old).kind is not entry.kind:
        return data
    spare = int.from_bytes(old) & _SPARE_ADDRESS_BITS.get(entry.kind, 0)
    return (int.from_bytes(data) | spare).to_bytes(len(data))


class Selection(IntEnum):
    """From whom an NV takes a message that has its selector."""

    ALWAYS = 0
    BY_SOURCE = 1  # only from the source that its address entry names
    NEVER = 2
    RESERVED = 3  # LON Stack EX treats it as never


class EcsFields(NamedTuple):
    """The part of an NV entry that only the extended command set reaches."""

    updates: Selection = Selection.ALWAYS
    polls: Selection = Selection.ALWAYS
    responses: Selection = Selection.ALWAYS  # to its own polls
    filter_only: bool = False  # its address entry names a source, and nothing is sent there
    write_by_index: bool = False  # it updates the NV at `remote_index`, whatever its selector
    read_by_index: bool = False
    remote_authentication: bool = False  # those two go as authenticated management messages
    remote_index: int | None = None


CLASSIC_FIELDS = EcsFields()


class NvEntry(NamedTuple):
    selector: int
    output: bool
    address: int | None = None  # index into the address table; above 14 needs the extended form
    service: Service = Service.ACKNOWLEDGED
    turnaround: bool = False
    authenticated: bool = False
    priority: bool = False
    ecs: EcsFields = CLASSIC_FIELDS


def unbound_selector(index: int) -> int:
    return 0x3FFF - index


@_remembered
def decode_nv(data: bytes, has_entry_15: bool = False) -> NvEntry:
    """The classic 3 bytes, or 4 when the last holds the high nibble of the address index.

    With `has_entry_15`, the 4 bytes mean that entry by index 15, and no address by 255 alone.
    """
    _expect(data, "NV entry", 3, 4)
    address = data[2] & 15
    unaddressed = address == NO_ADDRESS
    if len(data) == 4:
        address |= data[3] & 0xF0
        unaddressed = address == 0xFF or (address == NO_ADDRESS and not has_entry_15)
    return NvEntry(
        (data[0] & 0x3F) << 8 | data[1],
        bool(data[0] & 0x40),
        None if unaddressed else address,
        _SERVICES[data[2] >> 5 & 3],
        bool(data[2] & 0x80),
        bool(data[2] & 0x10),
        bool(data[0] & 0x80),
    )


def nv_flags(data: bytes) -> int:
    """The rest of an expanded entry's fourth byte, such as the flag for encryption."""
    flags = data[3] & 0x0F
    return 0 if flags == 0x0F else flags  # all ones is erased memory


def encode_nv(entry: NvEntry, *, wide_address_index: bool = False, flags: int = 0) -> bytes:
    selector, output, index, service, turnaround, authenticated, priority, _ = entry
    address = 0xFF if index is None else index
    low = address & 15 if wide_address_index or address < NO_ADDRESS else NO_ADDRESS
    first = priority << 7 | output << 6 | selector >> 8
    third = turnaround << 7 | service << 5 | authenticated << 4 | low
    classic = bytes((first, selector & 0xFF, third))
    return classic + bytes([address & 0xF0 | flags]) if wide_address_index else classic


class AliasEntry(NamedTuple):
    """A further selector and address for the NV at index `primary`. An unused alias is None."""

    primary: int
    nv: NvEntry


@_remembered
def decode_alias(data: bytes) -> AliasEntry | None:
    _expect(data, "alias entry", 4, 6)
    if data[3] != 0xFF:
        return AliasEntry(data[3], decode_nv(data[:3]))
    primary = int.from_bytes(data[4:]) if len(data) == 6 else 0xFFFF
    return None if primary == 0xFFFF else AliasEntry(primary, decode_nv(data[:3]))


def encode_alias(entry: AliasEntry | None) -> bytes:
    if entry is None:
        return b"\x7f\xff\x0f\xff"
    primary = (
        bytes([entry.primary]) if entry.primary < 0xFF else b"\xff" + entry.primary.to_bytes(2)
    )
    return encode_nv(entry.nv) + primary


class Tables(NamedTuple):
    """Everything that decides what a node sends where, and what it accepts."""

    domains: tuple[DomainEntry | None, ...]
    addresses: tuple[AddressEntry, ...]
    nvs: tuple[NvEntry, ...]
    aliases: tuple[AliasEntry | None, ...]


def _expect(data: bytes, what: str, *lengths: int) -> None:
    if len(data) not in lengths:
        expected = " or ".join(map(str, lengths))
        raise Malformed(f"a {what} has {len(data)} bytes instead of {expected}")
