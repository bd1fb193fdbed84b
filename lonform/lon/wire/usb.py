"""The two serial framings of LON USB interfaces. Both carry a command byte and a payload."""

from enum import IntEnum
from typing import NamedTuple

LONGEST_PAYLOAD = 253  # a length byte of 0xFF announces a form that LonTalk frames do not need
LAYER_2 = 1  # as both framings report a layer

_FLAG = 0x7E
_ONE, _TWO = bytes([_FLAG]), bytes([_FLAG, _FLAG])
_CODE_LENGTH = 4


class Command(IntEnum):
    SEND = 0x12
    RESPONSE = 0x16
    INCOMING = 0x1A  # a layer 2 frame, with its CRC
    LOCAL = 0x22  # a management message for the interface itself
    RESET = 0x50
    CANCEL_FLUSH = 0x60
    U50_LAYER_5 = 0xD0
    U50_LAYER_2 = 0xD1
    U50_STATUS = 0xE0
    U61_LAYER = 0xE5


class Message(NamedTuple):
    command: int
    payload: bytes = b""

    def __repr__(self) -> str:
        return f"Message({self.command:#04x}, {len(self.payload)} bytes)"  # it may hold a key


READ_UNIQUE_ID = Message(Command.LOCAL, bytes.fromhex("700005" + "00" * 11 + "6d01000006"))


class PacketType(IntEnum):
    NULL = 0
    FAIL = 1
    MESSAGE = 2
    REQUEST = 3
    GRANT = 4
    REJECT = 5
    SHORT = 6  # a command without a payload, which fits in the code packet
    RESYNC = 7


class Packet(NamedTuple):
    """A MIP/U50 code packet. A MESSAGE without a message had a damaged body."""

    type: PacketType
    sequence: int = 0
    ack: bool = False
    message: Message | None = None


def next_sequence(sequence: int) -> int:
    return sequence % 7 + 1


def encode_u50(packet: Packet) -> bytes:
    parameter, body = 0, b""
    if packet.message and packet.type is PacketType.SHORT:
        parameter = packet.message.command
    elif packet.message:
        command, payload = packet.message
        if len(payload) + 1 == _FLAG:  # early firmware misreads that length byte
            payload += b"\0"
        parameter, body = 1, _summed(bytes([len(payload) + 1, command]) + payload)
    code = bytes([_FLAG, packet.sequence << 5 | packet.ack << 4 | packet.type, parameter])
    return _summed(code) + body.replace(_ONE, _TWO)


def encode_u61(message: Message, *, uplink: bool = False) -> bytes:
    length = bytes([len(message.payload) + 1])
    rest = (bytes([message.command]) + message.payload).replace(_ONE, _TWO)
    return b"\x7e\x00" + (length.replace(_ONE, _TWO) if uplink else length) + rest


class U50Reader:
    """Skips whatever is not a packet, and holds at most one unfinished one."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[Packet]:
        buffer, packets = self._buffer, []
        buffer += data
        while _skip_to(buffer, _ONE) and len(buffer) >= _CODE_LENGTH:
            code = buffer[1]
            if sum(buffer[:_CODE_LENGTH]) & 0xFF or code & 0x08:
                del buffer[0]
                continue
            packet, end = Packet(PacketType(code & 7), code >> 5, bool(code & 0x10)), _CODE_LENGTH
            if packet.type is PacketType.SHORT:
                packet = packet._replace(message=Message(buffer[2]))
            elif packet.type is PacketType.MESSAGE:
                if (taken := _unescape(buffer, end, b"", trailer=1)) is None:
                    break
                body, end = taken
                if body and not sum(body) & 0xFF:
                    packet = packet._replace(message=Message(body[1], body[2:-1]))
            packets.append(packet)
            del buffer[:end]
        return packets

    def forget(self) -> None:
        self._buffer.clear()


class U61Reader:
    """Skips whatever is not a frame, and holds at most one unfinished one."""

    def __init__(self, *, uplink: bool = True) -> None:
        self._buffer = bytearray()
        self._uplink = uplink

    def feed(self, data: bytes) -> list[Message]:
        buffer, messages = self._buffer, []
        buffer += data
        while _skip_to(buffer, _ONE) and len(buffer) > 2:
            if buffer[1]:
                del buffer[0]
                continue
            length = b"" if self._uplink else bytes(buffer[2:3])  # downlink, it is never doubled
            if (taken := _unescape(buffer, 2 + len(length), length, trailer=0)) is None:
                break
            body, end = taken
            if body:
                messages.append(Message(body[1], body[2:]))
            del buffer[:end]
        return messages

    def forget(self) -> None:
        self._buffer.clear()


def _summed(data: bytes) -> bytes:
    return data + bytes([-sum(data) & 0xFF])


def _skip_to(buffer: bytearray, mark: bytes) -> bool:
    start = buffer.find(mark)
    del buffer[: len(buffer) if start < 0 else start]
    return start >= 0


def _unescape(buffer: bytearray, at: int, begun: bytes, trailer: int) -> tuple[bytes, int] | None:
    """A body, length byte first, and where it ends. Empty if it is broken; None if unfinished."""
    body = bytearray(begun)
    while not body or len(body) <= body[0] + trailer:
        if at == len(buffer) or (buffer[at] == _FLAG and at + 1 == len(buffer)):
            return None
        if buffer[at] == _FLAG and buffer[at + 1] != _FLAG:
            return b"", at
        body.append(buffer[at])
        at += 2 if buffer[at] == _FLAG else 1
    return bytes(body) if 0 < body[0] < 0xFF else b"", at
