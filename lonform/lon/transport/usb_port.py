"""A serial port for asyncio. It uses threads, as Windows cannot wait on a port in the loop."""

import asyncio
import errno
import socket
import sys
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from queue import SimpleQueue

import serial

from lonform.errors import Unreachable

_SCHEMES = ("socket", "rfc2217")
_POLL_SECONDS = 0.05
_WRITE_SECONDS = 2.0
_LARGEST_READ = 4096
_BUSY = "Close the program that has it: another lonform, or the maker's driver or daemon."


class Port:
    def __init__(self, name: str, device: serial.Serial) -> None:
        self.name = name
        self.on_data: Callable[[bytes], None] = lambda _data: None
        self.on_failure: Callable[[Unreachable], None] = lambda _error: None
        self._device = device
        self._loop = asyncio.get_running_loop()
        self._outgoing: SimpleQueue[bytes | None] = SimpleQueue()
        self._closing = threading.Event()
        # One read at a time waits for the loop, so a device that never stops cannot flood it.
        self._taken = threading.Semaphore()
        self._threads = [
            threading.Thread(target=self._guarded, args=(work,), daemon=True)
            for work in (self._write_all, self._read_all)
        ]
        for thread in self._threads:
            thread.start()

    def write(self, data: bytes) -> None:
        self._outgoing.put(data)

    def close(self) -> None:
        """Blocks until what is queued has been written."""
        self._outgoing.put(None)
        self._closing.set()
        for thread in self._threads:
            thread.join(_WRITE_SECONDS)
        with suppress(OSError):
            self._device.close()

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            work()
        except OSError:  # pyserial's own errors among them
            error = Unreachable(
                f"the USB interface on {self.name} was unplugged, or has stopped",
                "Plug it in again, and run the same command.",
            )
            with suppress(RuntimeError):  # the loop has gone
                self._loop.call_soon_threadsafe(lambda: self.on_failure(error))

    def _write_all(self) -> None:
        while (data := self._outgoing.get()) is not None:
            self._device.write(data)

    def _read_all(self) -> None:
        device = self._device
        while not self._closing.is_set():
            if not self._taken.acquire(timeout=_POLL_SECONDS):
                continue
            data = device.read(1)
            while data and len(data) < _LARGEST_READ and (waiting := device.in_waiting):
                data += device.read(waiting)
            with suppress(RuntimeError):
                self._loop.call_soon_threadsafe(self._take, data)

    def _take(self, data: bytes) -> None:
        self._taken.release()
        if data:
            self.on_data(data)


@asynccontextmanager
async def open_port(name: str, baud: int) -> AsyncIterator[Port]:
    port = Port(name, await asyncio.to_thread(_open, name, baud))
    try:
        yield port
    finally:
        await asyncio.to_thread(port.close)


def _open(name: str, baud: int) -> serial.Serial:
    scheme, is_url, _ = name.lower().partition("://")
    if is_url and scheme not in _SCHEMES:
        remedy = "Give a device, such as /dev/ttyACM0 or COM3, or a socket:// or rfc2217:// URL."
        raise Unreachable(f"'{name}' is not a serial port", remedy)
    try:
        device = serial.serial_for_url(
            name,
            baud,
            timeout=_POLL_SECONDS,
            write_timeout=None if scheme == "rfc2217" else _WRITE_SECONDS,
            exclusive=True,
        )
    except (OSError, ValueError) as error:
        raise _explained(name, error) from error
    if isinstance(connection := getattr(device, "_socket", None), socket.socket):
        # Or each packet waits for the TCP acknowledgement of the one before it.
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return device


def _explained(name: str, error: Exception) -> Unreachable:
    """On Windows, pyserial gives the cause only as text."""
    number, text = getattr(error, "errno", None), str(error)
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
        remedy = "Plug the USB interface in, or correct lon.interface.usb.port."
        return Unreachable(f"there is no serial port {name}", remedy)
    is_denied = number == errno.EACCES or "PermissionError" in text
    if number in (errno.EBUSY, errno.EAGAIN) or (is_denied and sys.platform == "win32"):
        return Unreachable(f"the serial port {name} is busy", _BUSY)
    if is_denied:
        remedy = "Add your account to the group that owns it, often dialout."
        return Unreachable(f"you may not use the serial port {name}", remedy)
    if "://" in name:
        cause = getattr(error.__context__, "strerror", None) or "expected HOST:PORT of a server"
        return Unreachable(f"cannot connect to {name}: {cause}", "Check the port server.")
    return Unreachable(f"{name} does not open as a serial port", "Correct lon.interface.usb.port.")
