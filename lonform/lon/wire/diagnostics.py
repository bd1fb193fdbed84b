"""The network diagnostic messages of Appendix B."""

import struct
from dataclasses import dataclass

from lonform.lon.wire.request import Command, Query, Request
from lonform.lon.wire.structures import Status

_STATUS = struct.Struct(">5H5B")


@dataclass(frozen=True)
class QueryStatus(Request[Status]):
    prefix, always_open = b"\x51", True

    def _pack_response(self, response: Status) -> bytes:
        return _STATUS.pack(*response)

    def _unpack_response(self, data: bytes) -> Status:
        return Status(*_STATUS.unpack_from(data))


@dataclass(frozen=True)
class Proxy(Query):
    """The response is the target's whole APDU, for the proxied request to decode."""

    prefix, layout, always_open = b"\x52", "B5s*", True
    command: int
    address: bytes  # as an address entry; type 2 means the Neuron ID that follows
    neuron_id: bytes = b""

    def _success(self) -> bytes:
        return b""


@dataclass(frozen=True)
class ClearStatus(Command):
    prefix = b"\x53"


@dataclass(frozen=True)
class QueryTransceiverStatus(Query):
    prefix, lengths = b"\x54", (7,)
