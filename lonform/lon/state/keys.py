"""What a read tells of keys. Plans are made from that alone, without any secret."""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from lonform.lon.wire.tables import DomainEntry

# It is added to six zeros.
HALF_IN_CLEAR = (
    "the second half of its 96-bit key crosses the wire in clear: do this on a network you trust"
)


class KeyMatch(StrEnum):
    """How a domain entry's key stands to those that the manifest gives for its domain."""

    CURRENT = "current"  # the declared domain's `key`
    PREVIOUS = "previous"  # its `previous_key`
    OTHER = "other"
    UNDECLARED = "undeclared"  # the manifest gives no key to compare with
    LONG = "96-bit"  # and not from the manifest, which has no 96-bit key for it either
    LONG_ALIKE = "96-bit, alike"  # the same, but it begins with the 48 bits of `key`
    PADDED = "padded"  # a 96-bit `key`, with other bytes than zeros after the domain's ID
    # On the way between 48 and 96 bits:
    HALF = "half"  # the first half of a 96-bit `key`
    EXTENDED = "extended"  # 96 bits that begin with a 48-bit `key`
    PREVIOUS_HALF = "previous, half"
    PREVIOUS_EXTENDED = "previous, extended"
    UNFINISHED = "unfinished"  # put together from the manifest's keys in another way

    @property
    def is_given(self) -> bool:
        """Whether the manifest has this key, or what it is made of."""
        return self not in _NOT_GIVEN

    @property
    def is_foreign_and_long(self) -> bool:
        return self in (KeyMatch.LONG, KeyMatch.LONG_ALIKE)


_NOT_GIVEN = frozenset({KeyMatch.OTHER, KeyMatch.UNDECLARED, KeyMatch.LONG, KeyMatch.LONG_ALIKE})
# A sender with 96 bits answers a 48-bit challenge with its first half.
_LONG_TO_SHORT = {
    (KeyMatch.CURRENT, KeyMatch.HALF),
    (KeyMatch.PADDED, KeyMatch.HALF),
    (KeyMatch.EXTENDED, KeyMatch.CURRENT),
    (KeyMatch.LONG_ALIKE, KeyMatch.CURRENT),
    (KeyMatch.PREVIOUS, KeyMatch.PREVIOUS_HALF),
    (KeyMatch.PREVIOUS_EXTENDED, KeyMatch.PREVIOUS),
}


def passes_challenge(sender: KeyMatch, receiver: KeyMatch) -> bool:
    """Two keys that the manifest lacks get the benefit of the doubt, unless their kinds differ."""
    if sender is receiver or (sender, receiver) in _LONG_TO_SHORT:
        return True
    return not (sender.is_given or receiver.is_given or receiver.is_foreign_and_long)


class LongKeys(NamedTuple):
    """Noted of each device while the manifest has a 96-bit key."""

    is_supported: bool  # by this device
    domains: tuple[tuple[str, ...], ...]  # for each such key, the IDs of the domains that have it

    def is_long_in(self, domain_id: bytes) -> bool:
        return any(domain_id.hex().upper() in sharing for sharing in self.domains)

    def obstacle(self, table: Sequence[DomainEntry | None]) -> str:
        """Why the device cannot have the manifest's keys with that domain table, if it cannot."""
        ids = {entry.id.hex().upper() for entry in table if entry}
        sharing = next((each for each in self.domains if not ids.isdisjoint(each)), None)
        if sharing is None:
            return ""
        if not self.is_supported:
            return "it cannot take a 96-bit key. Replace it, or give its domain a 48-bit 'key'"
        if not ids.issubset(sharing):
            return (
                "a 96-bit key holds for all of a device's domains. Give both the same 'key', "
                "or both one of 48 bits"
            )
        if table[0] is None:
            return (
                "a 96-bit key needs domain entry 0, which it would not use. Erase the device "
                "first, as 'state: absent' does for a node"
            )
        return ""
