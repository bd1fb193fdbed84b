"""A serial port for asyncio: a device, or a port server's socket:// or rfc2217:// URL.

One thread reads and another writes, since on Windows the event loop cannot watch a port.
"""

import asyncio
import errno
import logging
import select
import socket
import sys
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import serial

from lonform.causes import cause_of
from lonform.errors import Unreachable

_log = logging.getLogger(__name__)

_SCHEMES = ("socket", "rfc2217")
_POLL_SECONDS = 0.05  # a blocked read cannot be cancelled, so each one is short
_WRITE_SECONDS = 10.0
_CLOSE_SECONDS = 2.0
_MOST_UNREAD = 4096  # then reading pauses, so that a peer that never stops cannot fill the memory
_MOST_LISTED = 8
_CORRECT = "correct 'port' in the manifest."


class NoSuchPort(Unreachable):
    """The computer has no serial port of that name."""


class SerialPort:
    """Made by `open_port`. Once its link is lost, `read` and `drain` raise Unreachable."""

    def __init__(self, name: str, device: serial.SerialBase) -> None:
        self.name = name
        self._device = device
        self._loop = asyncio.get_running_loop()
        self._has_news = asyncio.Event()
        self._shared = threading.Condition()  # guards the next four
        self._unread = bytearray()
        self._unwritten: deque[bytes] = deque()
        self._failure: str | None = None
        self._is_closing = False
        self._threads = [
            threading.Thread(target=self._guarded, args=(work,), name=name, daemon=True)
            for work in (self._write_all, self._read_all)
        ]
        for thread in self._threads:
            thread.start()

    async def read(self, timeout: float | None = None) -> bytes:
        """What has arrived, or nothing after that many seconds. Cancelling it loses nothing."""
        await asyncio.sleep(0)  # or a peer that never stops would starve every other task
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                await self._until(lambda: bool(self._unread))
        with self._shared:
            data = bytes(self._unread)
            self._unread.clear()
            self._shared.notify_all()
            if not data:
                self._require_link()
        return data

    def write(self, data: bytes) -> None:
        """Queues the data. A failure shows in the next `drain` or `read`."""
        with self._shared:
            self._unwritten.append(data)
            self._shared.notify_all()

    async def drain(self) -> None:
        """Waits until the operating system has taken all that was written."""
        await self._until(lambda: not self._unwritten)
        if self._unwritten:
            self._require_link()

    async def close(self) -> None:
        """Writes what is still queued, and frees the port."""
        await asyncio.to_thread(self._close)

    async def _until(self, is_done: Callable[[], bool]) -> None:
        while not is_done() and self._failure is None:
            self._has_news.clear()
            await self._has_news.wait()

    def _require_link(self) -> None:
        if self._failure is not None:
            raise Unreachable(
                f"lost the link to {self.name}: {self._failure}",
                "Check its plug or its port server, and run the same command.",
            )

    # The rest runs outside the event loop.

    def _close(self) -> None:
        with self._shared:
            self._is_closing = True
            self._shared.notify_all()
        for thread in self._threads:
            thread.join(_CLOSE_SECONDS)
        self._fail("it was closed")
        with suppress(OSError):
            self._device.close()

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:  # pyserial lets termios errors and others through as they are
            self._fail(cause_of(error))

    def _fail(self, cause: str) -> None:
        with self._shared:
            self._failure = self._failure or cause
        self._announce()

    def _announce(self) -> None:
        with suppress(RuntimeError):  # the loop has gone
            self._loop.call_soon_threadsafe(self._has_news.set)

    def _write_all(self) -> None:
        while True:
            with self._shared:
                self._shared.wait_for(lambda: self._unwritten or self._is_closing)
                if not self._unwritten:
                    return
                data = self._unwritten[0]
            self._device.write(data)
            with self._shared:
                self._unwritten.popleft()
            self._announce()

    def _read_all(self) -> None:
        while True:
            with self._shared:
                self._shared.wait_for(lambda: len(self._unread) < _MOST_UNREAD or self._is_closing)
                if self._is_closing:
                    return
            if data := self._read_some():
                with self._shared:
                    self._unread += data
                self._announce()

    def _read_some(self) -> bytes:
        """Returns as soon as there is a byte, with all that have come."""
        device: Any = self._device
        if device.timeout:
            size = min(device.in_waiting or 1, _MOST_UNREAD)
        else:  # a socket, whose `in_waiting` is never more than 1
            select.select([device.fileno()], [], [], _POLL_SECONDS)
            size = _MOST_UNREAD
        return bytes(device.read(size))


async def open_port(
    name: str, baud: int, *, data_bits: int = 8, parity: str = "none", stop_bits: int = 1
) -> SerialPort:
    """Opens a port, which no other program can then use. Raises Unreachable, with a remedy."""
    scheme = name.lower().partition("://")[0] if "://" in name else None
    if scheme not in (None, *_SCHEMES):
        remedy = "Give a device, such as /dev/ttyACM0 or COM3, or a socket:// or rfc2217:// URL."
        raise Unreachable(f"'{name}' is not a serial port", remedy)
    settings = {
        "baudrate": baud,
        "bytesize": data_bits,
        "parity": parity[0].upper(),
        "stopbits": stop_bits,
        "timeout": 0 if scheme == "socket" else _POLL_SECONDS,
        "write_timeout": None if scheme == "rfc2217" else _WRITE_SECONDS,  # it refuses one
    }
    _log.info("opening %s: %s", name, settings)
    try:
        return SerialPort(name, await asyncio.to_thread(_open, name, settings))
    except Exception as error:  # pyserial lets termios and URL errors through as they are
        raise _explained(name, error) from error


def _open(name: str, settings: dict[str, Any]) -> serial.SerialBase:
    device = serial.serial_for_url(name, exclusive=True, do_not_open=True, **settings)
    if "://" in name:
        # Opening discards input until there is none, which a peer can put off for ever.
        device.reset_input_buffer = lambda: None  # type: ignore[method-assign]
    device.open()
    if isinstance(connection := getattr(device, "_socket", None), socket.socket):
        # Or each packet waits for the TCP acknowledgement of the one before it.
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return device


def _explained(name: str, error: Exception) -> Unreachable:
    if "://" in name:
        # A URL that cannot be parsed fails on the way to connecting, with an error of any kind.
        inner = error.__context__
        is_malformed = inner is not None and not isinstance(inner, OSError)
        is_malformed |= isinstance(inner, serial.SerialException)
        cause = "expected HOST:PORT of a server" if is_malformed else cause_of(error)
        remedy = f"Check the port server, or {_CORRECT}"
        return Unreachable(f"cannot connect to {name}: {cause}", remedy)
    # On Windows, pyserial gives the cause only as text.
    number, text = getattr(error, "errno", None), str(error)
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
        return NoSuchPort(
            f"there is no serial port {name}", f"Plug it in, or {_CORRECT}{_others()}"
        )
    is_denied = number == errno.EACCES or "PermissionError" in text
    if number in (errno.EBUSY, errno.EAGAIN) or (is_denied and sys.platform == "win32"):
        return Unreachable(
            f"the serial port {name} is busy: another program is using it",
            "Close that: another lonform, a terminal, or the maker's driver or daemon.",
        )
    if is_denied:
        remedy = "Add your account to the group that owns it, often dialout."
        return Unreachable(f"you may not use the serial port {name}", remedy)
    remedy = f"Check its settings, or {_CORRECT}"
    return Unreachable(f"{name} does not open as a serial port: {cause_of(error)}", remedy)


def _others() -> str:
    """A sentence about the ports that there are, those on USB first."""
    try:
        from serial.tools.list_ports import comports

        ports = sorted(comports(), key=lambda port: (port.vid is None, port.device))
    except Exception:  # it is only a hint, and each system has its own ways to fail
        return ""
    names = [f"{p.device} ({p.description})" if p.vid else p.device for p in ports[:_MOST_LISTED]]
    return f" This computer has {', '.join(names) or 'no serial port'}."
