"""Finds what a capture or a log must leave out of a frame: keys, and all that gives one away.

A challenge with its reply lets anyone test guesses at the key offline, so both are secret. Memory
is secret where the domain table may lie. Another tool has more ways to move a key than lonform,
so all its management data is secret.
"""

from lonform.errors import Malformed
from lonform.lon.wire.frames import AUTHENTICATION_KINDS, CHALLENGE_LENGTH, Frame, Kind, Unicast
from lonform.lon.wire.management import Memory, QueryId, ReadMemory, ServicePin, WriteMemory
from lonform.lon.wire.router import FAR_SIDE_ESCAPE

NOTHING = range(0)

_MESSAGE_CODES = range(0x60, ServicePin.prefix[0])
_RESPONSE_CODES = range(0x20, 0x40)
_MEMORY_READ = b"\x2d"
_EXTENDED_RESPONSE = b"\x30"
# Where the secret starts in an APDU that begins with these bytes.
_SECRET_IN_MESSAGE = {b"\x63": 11, b"\x65": 2, b"\x60\x0a": 3, b"\x7d": 1}
_SECRET_IN_RESPONSE = {b"\x2a": 10, b"\x20\x09": 2, b"\x3d": 1}
_EXTENDED_CODE, _DOMAIN_RESOURCE = b"\x70", b"\x02"
_FIRST_EXTENDED_COMMAND = b"\x70\x20"
_KEYLESS_DOMAIN_COMMANDS = (b"\x70\x20", b"\x70\x82", b"\x70\x83")
_LONGEST_KEYLESS_ENTRY = 13  # as a response to an enumeration, which is an alias's
# The domain table follows the configuration structure, which follows the read-only one.
_CONFIGURATION_LENGTH, _SHORTEST_READ_ONLY = 0x19, 0x24
_KEYLESS: dict[int, int] = {
    Memory.CONFIGURATION: _CONFIGURATION_LENGTH,
    Memory.READ_ONLY: _SHORTEST_READ_ONLY + _CONFIGURATION_LENGTH,
    Memory.STATISTICS: 0x20,
}
_ABSOLUTE_DOMAIN_TABLE = range(0xF000 + _KEYLESS[Memory.READ_ONLY], 0xF100)


class Secrecy:
    """Must see every frame of one link in order, as a response does not say what it answers."""

    def __init__(self) -> None:
        self._our_addresses: set[tuple[bytes, Unicast]] = set()
        self._harmless_reads: dict[int, set[int]] = {}  # the counts asked for, by transaction ID
        self._secret_counts: set[int] = set()
        self._may_draw_extended_key = False

    def secret_part(self, frame: Frame, outgoing: bool) -> range:
        """The positions in its APDU that may not be shown."""
        if outgoing:
            self._our_addresses.add((frame.domain, frame.source))
        if frame.kind in AUTHENTICATION_KINDS:
            return range(CHALLENGE_LENGTH)
        message = frame.apdu.lstrip(bytes([FAR_SIDE_ESCAPE]))
        if not message:
            return NOTHING
        if frame.kind is Kind.RESPONSE:
            shown = self._shown_of_response(frame, message, outgoing)
        elif outgoing:
            shown = self._shown_of_ours(frame, message)
        else:
            shown = 1 if message[0] in _MESSAGE_CODES else len(message)
        return range(len(frame.apdu) - len(message) + shown, len(frame.apdu))

    def _shown_of_ours(self, frame: Frame, message: bytes) -> int:
        if _is_about_an_extended_key(message):
            self._may_draw_extended_key = True
            return 5  # as far as the resource and its index
        try:
            if message.startswith(ReadMemory.prefix):
                read = ReadMemory.decode(message)
                if _may_hold_a_key(read.memory, read.offset, read.count):
                    self._secret_counts.add(read.count)
                else:
                    self._harmless_reads.setdefault(frame.transaction, set()).add(read.count)
            elif message.startswith(WriteMemory.prefix):
                write = WriteMemory.decode(message)
                if _may_hold_a_key(write.memory, write.offset, len(write.data)):
                    return len(message) - len(write.data)
            elif message.startswith(QueryId.prefix):
                match = QueryId.decode(message).match
                if match and _may_hold_a_key(match.memory, match.offset, len(match.data)):
                    return len(message) - len(match.data)
        except Malformed:
            return 1
        return _before_secret(message, _SECRET_IN_MESSAGE)

    def _shown_of_response(self, frame: Frame, message: bytes, outgoing: bool) -> int:
        if outgoing or message[0] not in _RESPONSE_CODES:
            return len(message)
        if (frame.domain, frame.destination) not in self._our_addresses:
            return 1
        if message.startswith(_MEMORY_READ):
            # An answer can come late, under an ID that is in use again. So its length decides.
            harmless = self._harmless_reads.get(frame.transaction, set()) - self._secret_counts
            return len(message) if len(message) - 1 in harmless else 1
        if message.startswith(_EXTENDED_RESPONSE) and self._may_draw_extended_key:
            return 1 if len(message) > _LONGEST_KEYLESS_ENTRY else len(message)
        return _before_secret(message, _SECRET_IN_RESPONSE)


def zeroed(frame: Frame, secret: range) -> Frame:
    if not secret:
        return frame
    apdu = frame.apdu
    return frame._replace(apdu=apdu[: secret.start] + bytes(len(secret)) + apdu[secret.stop :])


def _is_about_an_extended_key(message: bytes) -> bool:
    is_command = message.startswith(_EXTENDED_CODE) and message >= _FIRST_EXTENDED_COMMAND
    is_for_a_domain = is_command and message[2:3] == _DOMAIN_RESOURCE
    return is_for_a_domain and not message.startswith(_KEYLESS_DOMAIN_COMMANDS)


def _before_secret(message: bytes, secrets: dict[bytes, int]) -> int:
    return next((at for code, at in secrets.items() if message.startswith(code)), len(message))


def _may_hold_a_key(memory: int, offset: int, count: int) -> bool:
    if memory == Memory.ABSOLUTE:
        table = _ABSOLUTE_DOMAIN_TABLE
        return offset < table.stop and offset + count > table.start
    return offset + count > _KEYLESS.get(memory, 0)
