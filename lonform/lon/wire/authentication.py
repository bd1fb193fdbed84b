"""The LonTalk challenge and reply transform, and the arithmetic of Update Key.

With a 96-bit key (OMA), a block runs over the key once and a half, and the message is preceded by
its destination.
"""

from lonform.lon.wire.frames import CHALLENGE_LENGTH, Frame, Group, Kind, Unicast, UniqueId
from lonform.lon.wire.tables import KEY_LENGTH

LONG_KEY_LENGTH = 2 * KEY_LENGTH
REPLY_TO = {Kind.CHALLENGE: Kind.REPLY, Kind.LONG_CHALLENGE: Kind.LONG_REPLY}
_DOMAIN_ID_FIELD, _DESTINATION_LENGTH = 6, 9


def compute_reply(key: bytes, challenge: bytes, message: bytes) -> bytes:
    """The 8 bytes that prove to the challenger that the message's sender knows the key."""
    schedule = key + key[:KEY_LENGTH] if is_long(key) else key
    reply = bytearray(challenge[:CHALLENGE_LENGTH])
    backwards = message[::-1] + bytes(-len(message) % (len(schedule) * CHALLENGE_LENGTH))
    for step, byte in enumerate(backwards):
        key_byte = schedule[step // CHALLENGE_LENGTH % len(schedule)]
        j = 7 - step % CHALLENGE_LENGTH
        n = (255 - reply[j] - j) & 0xFF
        term = n << 1 | n >> 7 if key_byte & 0x80 >> j else -(n >> 1 | n << 7)
        reply[j] = (reply[(j + 1) % CHALLENGE_LENGTH] + byte + term) & 0xFF
    return bytes(reply)


def covered_by(key: bytes, frame: Frame) -> bytes:
    """What a reply with that key vouches for. A domain's ID is taken to be padded with zeros."""
    if not is_long(key):
        return frame.apdu
    domain = frame.domain.ljust(_DOMAIN_ID_FIELD, b"\0") + bytes([len(frame.domain)])
    match frame.destination:
        case UniqueId(neuron_id):
            destination = neuron_id
        case Unicast(subnet, node):
            destination = domain + bytes([subnet, node])
        case Group(group):
            destination = domain + bytes([group])
        case _:
            destination = b""
    return destination.ljust(_DESTINATION_LENGTH, b"\xff") + frame.apdu


def is_long(key: bytes) -> bool:
    return len(key) == LONG_KEY_LENGTH


def fitted(key: bytes, *, long: bool) -> bytes:
    """The key in that length: its first half, or itself and six zeros."""
    return key.ljust(LONG_KEY_LENGTH, b"\0") if long else key[:KEY_LENGTH]


def key_increment(old: bytes, new: bytes) -> bytes:
    """What Update Key must carry to turn the old key into the new one."""
    return bytes((after - before) & 0xFF for before, after in zip(old, new, strict=True))


def incremented_key(old: bytes, increment: bytes) -> bytes:
    """Update Key adds byte by byte, with no carry."""
    return bytes((byte + step) & 0xFF for byte, step in zip(old, increment, strict=True))
