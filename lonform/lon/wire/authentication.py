"""The LonTalk challenge and reply transform, and the arithmetic of Update Key."""

from lonform.lon.wire.frames import CHALLENGE_LENGTH
from lonform.lon.wire.tables import KEY_LENGTH

_BLOCK = KEY_LENGTH * CHALLENGE_LENGTH


def compute_reply(key: bytes, challenge: bytes, apdu: bytes) -> bytes:
    """The 8 bytes that prove to the challenger that the APDU's sender knows the key."""
    reply = bytearray(challenge[:CHALLENGE_LENGTH])
    message = apdu[::-1] + bytes(-len(apdu) % _BLOCK)
    for step, byte in enumerate(message):
        key_byte = key[step // CHALLENGE_LENGTH % KEY_LENGTH]
        j = 7 - step % CHALLENGE_LENGTH
        n = (255 - reply[j] - j) & 0xFF
        term = n << 1 | n >> 7 if key_byte & 0x80 >> j else -(n >> 1 | n << 7)
        reply[j] = (reply[(j + 1) % CHALLENGE_LENGTH] + byte + term) & 0xFF
    return bytes(reply)


def key_increment(old: bytes, new: bytes) -> bytes:
    """What Update Key must carry to turn the old key into the new one."""
    return bytes((after - before) & 0xFF for before, after in zip(old, new, strict=True))


def incremented_key(old: bytes, increment: bytes) -> bytes:
    """Update Key adds byte by byte, with no carry."""
    return bytes((byte + step) & 0xFF for byte, step in zip(old, increment, strict=True))
