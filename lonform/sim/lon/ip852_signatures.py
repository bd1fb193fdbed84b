"""How a simulated IP-852 member signs and checks: as LON Stack EX, and not by the client's code."""

import hashlib
from dataclasses import dataclass

from lonform.lon.wire.ip852 import PacketType

_DIGEST = 16
_TYPE_AT, _FLAGS_AT, _SIGNED = 3, 5, 0x20
_SHORTEST = 20


@dataclass
class Signatures:
    secret: bytes
    older: bool = False  # the maker's compatibility mode
    failures: int = 0

    def sign(self, packet: bytes) -> bytes:
        if not self.older:
            flags = bytes([packet[_FLAGS_AT] | _SIGNED])
            packet = packet[:_FLAGS_AT] + flags + packet[_FLAGS_AT + 1 :]
        return packet + self._digest(packet, self.older)

    def admit(self, datagram: bytes, *, from_member: bool) -> list[bytes]:
        """The packets that it acts on, up to the first that fails."""
        admitted = []
        while len(datagram) >= _SHORTEST:
            end = max(int.from_bytes(datagram[:2]), _SHORTEST)
            packet, whole, kind = datagram[:end], datagram[: end + _DIGEST], datagram[_TYPE_AT]
            datagram = datagram[end + _DIGEST :]
            if kind == PacketType.DATA:
                passes = self._ends_in_digest(whole, self.older) and whole != packet
            elif kind == PacketType.SEGMENT:
                is_marked = self.older or bool(packet[_FLAGS_AT] & _SIGNED)
                passes = is_marked and self._ends_in_digest(whole, self.older) and whole != packet
                passes &= not from_member  # its digest is gone before it is checked again
            elif from_member:  # checked on arrival, and again without the digest
                passes = self._ends_in_digest(whole, self.older) and self._may_control(packet)
            else:
                passes = self._may_control(whole)
            if not passes:
                self.failures += 1
                break
            admitted.append(packet)
        return admitted

    def _may_control(self, data: bytes) -> bool:
        is_public = data[_TYPE_AT] == PacketType.REQUEST_CONFIGURATION
        return is_public or self._ends_in_digest(data, True) or self._ends_in_digest(data, False)

    def _ends_in_digest(self, data: bytes, older: bool) -> bool:
        return data[-_DIGEST:] == self._digest(data[:-_DIGEST], older)

    def _digest(self, packet: bytes, older: bool) -> bytes:
        parts = (self.secret, packet) if older else (packet, bytes(_DIGEST), self.secret)
        return hashlib.md5(b"".join(parts)).digest()


def without_digest(datagram: bytes) -> bytes:
    """A member without a secret acts on a signed packet, and ignores what follows it."""
    length = int.from_bytes(datagram[:2])
    return datagram[:length] if len(datagram) == length + _DIGEST else datagram
