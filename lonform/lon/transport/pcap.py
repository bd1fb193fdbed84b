"""Records a link's frames for Wireshark, as IP-852 over UDP, with every secret zeroed."""

import asyncio
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from lonform.errors import LonformError, Malformed
from lonform.lon.transport.link import Link
from lonform.lon.transport.secrecy import Secrecy, zeroed
from lonform.lon.transport.tapped_link import TappedLink
from lonform.lon.wire import ip852
from lonform.lon.wire.frames import add_crc, decode_frame, encode_frame

_RAW_IP = 101
_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 0xFFFF, _RAW_IP)
_LONFORM, _CHANNEL = bytes([127, 0, 0, 1]), bytes([127, 0, 0, 2])
_UDP = 17


class RecordingLink(TappedLink):
    def __init__(self, link: Link, file: BinaryIO) -> None:
        super().__init__(link)
        self.failure: OSError | None = None
        self._file = file
        self._secrecy = Secrecy()
        self._sequence = 0
        self._epoch = time.time() - asyncio.get_running_loop().time()

    def observe(self, data: bytes, outgoing: bool) -> None:
        try:
            frame = decode_frame(data)
        except Malformed:
            return  # there is no telling where a key is in it
        frame = zeroed(frame, self._secrecy.secret_part(frame, outgoing))
        self._sequence += 1
        packet = ip852.Data(1, self._sequence, add_crc(encode_frame(frame)))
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
