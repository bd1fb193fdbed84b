"""Messages for a node's application: NV updates and polls, and explicit messages."""

from dataclasses import dataclass
from typing import Self

from lonform.errors import Malformed
from lonform.lon.wire.request import Message, require

FIRST_FOREIGN_CODE = 0x40
FIRST_DIAGNOSTIC_CODE = 0x50
_TO_INPUT = 0x8000
_TO_OUTPUT = 0xC000


@dataclass(frozen=True)
class ApplicationMessage(Message):
    """An application or foreign message, or the response to one."""

    prefix, layout = b"", "B*"
    code: int
    data: bytes = b""


@dataclass(frozen=True)
class NvUpdate(Message):
    """Also the response to a poll, with no value if the polled node has none to give."""

    prefix = b""
    selector: int
    value: bytes

    def _pack(self) -> bytes:
        return (_TO_INPUT | self.selector).to_bytes(2) + self.value

    @classmethod
    def _unpack(cls, data: bytes) -> Self:
        require(data[0] & 0xC0 == _TO_INPUT >> 8)
        return cls((data[0] & 0x3F) << 8 | data[1], data[2:])


@dataclass(frozen=True)
class NvPoll(Message):
    prefix = b""
    selector: int

    def decode_response(self, apdu: bytes) -> bytes:
        """The value, which is empty if the node is off-line or has no such output."""
        response = NvUpdate.decode(apdu)
        if response.selector != self.selector:
            raise Malformed("the response to a poll has another selector")
        return response.value

    def encode_response(self, value: bytes) -> bytes:
        return NvUpdate(self.selector, value).encode()

    def _pack(self) -> bytes:
        return (_TO_OUTPUT | self.selector).to_bytes(2)

    @classmethod
    def _unpack(cls, data: bytes) -> Self:
        require(len(data) == 2 and data[0] >= _TO_OUTPUT >> 8)
        return cls(int.from_bytes(data) - _TO_OUTPUT)
