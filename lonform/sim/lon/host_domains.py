"""How LON Stack EX keeps its domain table.

Each entry has its own flag for 96 bits, and its own twelve key bytes. The classic commands know
six to an entry, so with the flag they take entry 1's for the second half of entry 0's.
"""

from typing import Any, NamedTuple

from lonform.lon.wire import expanded, management
from lonform.lon.wire.request import Request
from lonform.lon.wire.tables import KEY_LENGTH
from lonform.sim.lon.image import NetworkImage
from lonform.sim.lon.status import Error, Failure

HEAD_LENGTH = 9  # an entry without its key
UNUSED = bytes.fromhex("0000000000000080ff")
REQUESTS = (
    management.UpdateDomain,
    management.UpdateKey,
    expanded.UpdateDomainWithoutKey,
    expanded.QueryDomainWithoutKey,
    expanded.QueryLongKey,
    expanded.UpdateLongKey,
)

_KEY_KIND, _LONG, _UNUSED, _LON_IP_FLAGS = 0x18, 0x08, 0x80, 0x60
_ZEROS = bytes(KEY_LENGTH)
# Stands for what follows a classic Update Key in the stack's buffer.
_STRAY_BYTES = b"\x9d" * KEY_LENGTH


class Domain(NamedTuple):
    head: bytes
    is_long: bool
    key: bytes  # twelve bytes

    @property
    def is_used(self) -> bool:
        return not self.head[-1] & _UNUSED

    @property
    def keyless(self) -> bytes:
        return self.head[:-1] + bytes([self.head[-1] | (_LONG if self.is_long else 0)])

    def with_key(self, key: bytes) -> "Domain":
        kept = key if self.is_long else key[:KEY_LENGTH]
        return self._replace(key=kept.ljust(2 * KEY_LENGTH, b"\0"))

    def with_changed_key(self, data: bytes, *, add: bool) -> "Domain":
        data = data.ljust(2 * KEY_LENGTH, b"\0")
        sums = bytes((a + b) & 0xFF for a, b in zip(self.key, data, strict=True))
        return self.with_key(sums if add else data)


class HostDomains:
    def __init__(self, image: NetworkImage) -> None:
        self._image = image
        self.entries = [self._read(index) for index in range(len(image.rows["domains"]))]

    def execute(self, request: Request[Any]) -> object:
        """One of `REQUESTS`. Returns the response's value."""
        match request:
            case management.UpdateDomain(index, entry):
                self.update(index, entry)
            case management.UpdateKey(index, increment):
                self.change_key(index, increment + _STRAY_BYTES, add=True)
            case expanded.UpdateDomainWithoutKey(index, head):
                self.join(index, head, key_of=index)
            case expanded.QueryDomainWithoutKey(index):
                return self.get(index).keyless
            case expanded.QueryLongKey():
                return expanded.LongKey(self.get(0).key)
            case expanded.UpdateLongKey(incremental, key):
                self._change_long_key(key, add=bool(incremental))
        return None

    def get(self, index: int) -> Domain:
        if index >= len(self.entries):
            raise Failure(Error.INVALID_DOMAIN)
        return self.entries[index]

    def update(self, index: int, entry: bytes) -> None:
        """With a key of six bytes. Entry 0's flag then holds for both entries."""
        self.get(index)
        self.entries[index] = _parsed(entry[:HEAD_LENGTH]).with_key(entry[HEAD_LENGTH:])
        if len(self.entries) == 2:
            first, second = self.entries
            half = second.key[KEY_LENGTH:] if second.is_long else second.key[:KEY_LENGTH]
            key = first.key[:KEY_LENGTH] + half
            second = second._replace(is_long=first.is_long).with_key(key if first.is_long else half)
            self.entries = [first.with_key(key), second]
        self._store()

    def join(self, index: int, head: bytes, key_of: int) -> None:
        """With the key of that entry, or with zeros if there is none such."""
        key = self.entries[key_of].key if key_of < len(self.entries) else b""
        self.put(index, _parsed(head).with_key(key))

    def leave(self, index: int) -> None:
        self.put(index, _parsed(UNUSED))

    def change_key(self, index: int, data: bytes, *, add: bool) -> None:
        self.put(index, self.get(index).with_changed_key(data, add=add))

    def _change_long_key(self, data: bytes, *, add: bool) -> None:
        """It sets no flag: without one, entry 1 gets the second half as its own key."""
        self.change_key(0, data, add=add)
        for second in self.entries[1:2]:
            if second.is_long:
                self.put(1, second.with_key(self.entries[0].key))
            else:
                self.change_key(1, data[KEY_LENGTH:], add=add)

    def put(self, index: int, domain: Domain) -> None:
        self.get(index)
        self.entries[index] = domain
        self._store()

    def _read(self, index: int) -> Domain:
        row, long_key = self._image.rows["domains"][index], self._image.long_key(index)
        head = row[:HEAD_LENGTH] if row[8] == 0xFF else row[:8] + bytes([row[8] & ~_KEY_KIND])
        return Domain(head, bool(long_key), long_key or row[HEAD_LENGTH:] + _ZEROS)

    def _store(self) -> None:
        for index, domain in enumerate(self.entries):
            self._image.write("domains", index, _classic_row(index, domain))
        for index, domain in enumerate(self.entries):
            if self._image.long_key(index) != (domain.key if domain.is_long else None):
                self._image.extended["domains"][index] = domain.key if domain.is_long else b""


def _parsed(head: bytes) -> Domain:
    length = head[8]
    if not length & _UNUSED and length & 7 not in (0, 1, 3, 6):
        raise Failure(Error.INVALID_DOMAIN)
    kept = length & ~_KEY_KIND
    if length & _UNUSED:
        kept = length & _LON_IP_FLAGS | 0x87 if length != 0xFF and length & _LON_IP_FLAGS else 0xFF
    return Domain(head[:8] + bytes([kept]), length & _KEY_KIND == _LONG, 2 * _ZEROS)


def _classic_row(index: int, domain: Domain) -> bytes:
    head, key = domain.head, domain.key
    if not domain.is_long:
        return (head if head[8] != 0x87 else head[:8] + b"\xff") + key[:KEY_LENGTH]
    length = 0x87 if head[8] == 0xFF else head[8]
    if index == 1:
        return head[:8] + bytes([length]) + key[KEY_LENGTH:]
    return head[:8] + bytes([length | _LONG]) + key[:KEY_LENGTH]
