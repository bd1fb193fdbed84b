"""The MD5 signatures of an IP-852 channel.

Each packet is followed by a digest that its length field does not count. The standard digest is
of the packet, sixteen zeros and the secret, and a flag in the header announces it. The older one
is of the secret and the packet, and has no flag. Whoever has a packet with its digest can test
guesses at the secret, so a digest is never shown or stored.
"""

import hashlib
import hmac
from collections import Counter
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

SECRET_LENGTH = DIGEST_LENGTH = 16
_HEADER_LENGTH = 20
_FLAGS_AT, _SIGNED = 5, 0x20


class Form(NamedTuple):
    """How a packet is signed."""

    older: bool = False
    # LON Stack EX checks a member's control packet again after it has taken the digest off. So
    # the length covers a first digest, and a second follows.
    twice: bool = False


class Mismatch(Enum):
    UNSIGNED = auto()  # and there is a secret
    WRONG_SECRET = auto()
    NO_SECRET = auto()  # and it is signed


class Checked(NamedTuple):
    packets: bytes  # those that pass, without their digests
    older: bool = False
    mismatch: Mismatch | None = None  # why one did not pass


def is_signed(datagram: bytes) -> bool:
    """Whether a digest follows its first packet, as far as that shows without the secret."""
    rest = len(datagram) - max(int.from_bytes(datagram[:2]), _HEADER_LENGTH)
    # No packet is as short as a digest, which gives the older form away.
    return rest == DIGEST_LENGTH or (rest > DIGEST_LENGTH and bool(datagram[_FLAGS_AT] & _SIGNED))


class Signer:
    """Signs and checks with a channel's secret, and counts the packets that do not pass."""

    def __init__(self, secret: bytes | None) -> None:
        self._secret = secret
        self.dropped: Counter[Mismatch] = Counter()

    @property
    def has_secret(self) -> bool:
        return self._secret is not None

    def sign(self, packet: bytes, form: Form = Form()) -> bytes:  # noqa: B008
        if self._secret is None:
            return packet
        signed = bytearray(packet)
        if not form.older:
            signed[_FLAGS_AT] |= _SIGNED
        if form.twice:
            signed[:2] = (len(packet) + DIGEST_LENGTH).to_bytes(2)
            signed += _digest(bytes(signed), self._secret, older=form.older)
        return bytes(signed) + _digest(bytes(signed), self._secret, older=form.older)

    def check(self, datagram: bytes) -> Checked:
        """Either form passes, whatever the flag says: it takes the secret to make one."""
        if self._secret is None:
            return self._drop(b"", Mismatch.NO_SECRET) if is_signed(datagram) else Checked(datagram)
        passed, older = b"", False
        for packet, digest, rest in _split(datagram):
            is_standard, is_older = (
                hmac.compare_digest(digest, _digest(packet, self._secret, older=each))
                for each in (False, True)
            )
            if not (is_standard | is_older):
                why = Mismatch.WRONG_SECRET if is_signed(rest) else Mismatch.UNSIGNED
                return self._drop(passed, why)._replace(older=older)
            passed, older = passed + packet, is_older
        return Checked(passed, older)

    def _drop(self, passed: bytes, why: Mismatch) -> Checked:
        self.dropped[why] += 1
        return Checked(passed, mismatch=why)


def _digest(packet: bytes, secret: bytes, *, older: bool) -> bytes:
    text = secret + packet if older else packet + bytes(DIGEST_LENGTH) + secret
    return hashlib.md5(text).digest()


def _split(datagram: bytes) -> Iterator[tuple[bytes, bytes, bytes]]:
    """Each packet, what stands where its digest should, and the datagram from that packet on."""
    while datagram:
        length = max(int.from_bytes(datagram[:2]), _HEADER_LENGTH)
        yield datagram[:length], datagram[length : length + DIGEST_LENGTH], datagram
        datagram = datagram[length + DIGEST_LENGTH :]
