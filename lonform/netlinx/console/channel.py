"""Byte streams to a console."""

import asyncio
import os
from contextlib import suppress
from typing import Protocol

import serial

from lonform.errors import Unreachable
from lonform.netlinx.model import ConsoleAddress, SerialModel
from lonform.serial_ports import open_port

CONNECT_SECONDS = 10.0
_POLL_SECONDS = 0.005
_CHUNK = 4096


class Channel(Protocol):
    async def read(self) -> bytes:
        """Some bytes, or none once the stream has ended. Cancelling it loses nothing."""

    def write(self, data: bytes) -> None:
        """A stream that is broken shows in the next read."""

    async def close(self) -> None: ...


def cause_of(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno and error.errno > 0:
        return os.strerror(error.errno)
    return str(error) or "no answer"


class TcpChannel:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer

    async def read(self) -> bytes:
        try:
            return await self._reader.read(_CHUNK)
        except OSError:  # an NX master ends a connection with a reset
            return b""

    def write(self, data: bytes) -> None:
        self._writer.write(data)

    async def close(self) -> None:
        self._writer.close()
        with suppress(OSError):
            await asyncio.wait_for(self._writer.wait_closed(), CONNECT_SECONDS)


async def open_telnet(address: ConsoleAddress) -> Channel:
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            return TcpChannel(*await asyncio.open_connection(address.host, address.port))
    except (OSError, UnicodeError) as error:
        is_refused = isinstance(error, ConnectionRefusedError)
        remedy = "A hardened master has telnet off: try an ssh:// console." if is_refused else ""
        raise Unreachable(f"cannot connect to {address}: {cause_of(error)}", remedy) from error


class SerialChannel:
    """Polled, since an event loop cannot watch a serial port on every platform."""

    def __init__(self, port: serial.SerialBase) -> None:
        self._port = port
        self._is_broken = False

    async def read(self) -> bytes:
        while not self._is_broken:
            try:
                if data := self._port.read(_CHUNK):
                    return data
            except OSError:
                break
            await asyncio.sleep(_POLL_SECONDS)
        return b""

    def write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError:
            self._is_broken = True

    async def close(self) -> None:
        with suppress(OSError):
            await asyncio.to_thread(self._port.close)


async def open_serial(settings: SerialModel) -> Channel:
    return SerialChannel(await open_port(settings.port, baudrate=settings.baud, timeout=0))
