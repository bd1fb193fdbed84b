"""Records a link's frames for Wireshark, as IP-852 over UDP, with every key left out.

A challenge with its reply lets anyone test guesses at the 48-bit key offline, so both are zeroed.
"""

import asyncio
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from lonform.errors import LonformError, Malformed
from lonform.lon.transport.link import Link
from lonform.lon.wire import ip852
from lonform.lon.wire.frames import Frame, Kind, Unicast, add_crc, decode_frame, encode_frame

_RAW_IP = 101
_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 0xFFFF, _RAW_IP)
_LONFORM, _CHANNEL = bytes([127, 0, 0, 1]), bytes([127, 0, 0, 2])
_UDP = 17
_ROUTER_ESCAPE = b"\x7e"
_SERVICE_PIN = 0x7F
# Where the secret starts in an APDU that begins with these bytes.
_SECRET_IN_MESSAGE = {b"\x63": 11, b"\x65": 2, b"\x60\x0a": 3}
_SECRET_IN_RESPONSE = {b"\x2a": 10, b"\x20\x09": 2}


def mask_keys(frame: Frame, ours: bool) -> Frame:
    """Another tool has more ways to move a key than lonform, so its management data all goes."""
    apdu = frame.apdu
    if frame.kind in (Kind.CHALLENGE, Kind.REPLY):
        return frame._replace(apdu=bytes(8) + apdu[8:])
    is_response = frame.kind is Kind.RESPONSE
    message = apdu.lstrip(_ROUTER_ESCAPE)
    secrets = _SECRET_IN_RESPONSE if is_response else _SECRET_IN_MESSAGE
    shown = next((at for code, at in secrets.items() if message.startswith(code)), len(message))
    management_codes = range(0x20, 0x40) if is_response else range(0x60, _SERVICE_PIN)
    if not ours and message and message[0] in management_codes:
        shown = 1
    hidden = max(0, len(message) - shown)
    return frame._replace(apdu=apdu[: len(apdu) - hidden] + bytes(hidden))


class RecordingLink:
    def __init__(self, link: Link, file: BinaryIO) -> None:
        self.failure: OSError | None = None
        self._link = link
        self._file = file
        self._our_addresses: set[tuple[bytes, Unicast]] = set()
        self._sequence = 0
        self._epoch = time.time() - asyncio.get_running_loop().time()

    @property
    def repeats_within(self) -> float:
        return self._link.repeats_within

    def send(self, frame: bytes) -> None:
        self._record(frame, outgoing=True)
        self._link.send(frame)

    def listen(self, receive: Callable[[bytes], None]) -> None:
        def record_and_receive(frame: bytes) -> None:
            self._record(frame, outgoing=False)
            receive(frame)

        self._link.listen(record_and_receive)

    async def announce_changes(self) -> None:
        await self._link.announce_changes()

    def _record(self, data: bytes, outgoing: bool) -> None:
        try:
            frame = decode_frame(data)
        except Malformed:
            return  # there is no telling where a key is in it
        if outgoing:
            self._our_addresses.add((frame.domain, frame.source))
        ours = outgoing or (frame.domain, frame.destination) in self._our_addresses
        self._sequence += 1
        packet = ip852.Data(1, self._sequence, add_crc(encode_frame(mask_keys(frame, ours))))
        datagram = _ip_datagram(ip852.encode_packet(packet), outgoing)
        seconds, fraction = divmod(self._epoch + asyncio.get_running_loop().time(), 1)
        header = struct.pack("<IIII", int(seconds), int(fraction * 1e6), *[len(datagram)] * 2)
        if self.failure is None and not self._file.closed:
            try:
                self._file.write(header + datagram)
            except OSError as error:
                self.failure = error  # a full disk must not stop an apply halfway


@contextmanager
def record_to(path: Path, link: Link) -> Iterator[Link]:
    try:
        file = path.open("wb", buffering=0)
    except OSError as error:
        raise _cannot_write(path, error) from None
    with file:
        try:
            file.write(_FILE_HEADER)
        except OSError as error:
            raise _cannot_write(path, error) from None
        recording = RecordingLink(link, file)
        yield recording
    if recording.failure:
        raise _cannot_write(path, recording.failure)


def _cannot_write(path: Path, error: OSError) -> LonformError:
    return LonformError(f"cannot write the capture {path}: {error.strerror}")


def _ip_datagram(payload: bytes, outgoing: bool) -> bytes:
    udp = struct.pack(">HHHH", ip852.PORT, ip852.PORT, 8 + len(payload), 0) + payload
    ends = _LONFORM + _CHANNEL if outgoing else _CHANNEL + _LONFORM
    head = struct.pack(">BBHHHBB", 0x45, 0, 20 + len(udp), 0, 0, 64, _UDP)
    checksum: int = -sum(struct.unpack(">9H", head + ends)) % 0xFFFF
    return head + checksum.to_bytes(2) + ends + udp
