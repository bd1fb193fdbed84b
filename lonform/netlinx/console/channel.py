"""Byte streams to a console."""

import asyncio
from contextlib import suppress
from typing import Protocol

from lonform.causes import cause_of
from lonform.errors import Unreachable
from lonform.netlinx.model import ConsoleAddress, SerialModel
from lonform.serial_ports import SerialPort, open_port

CONNECT_SECONDS = 10.0
_CHUNK = 4096


class Channel(Protocol):
    async def read(self) -> bytes:
        """Some bytes, or none once the stream has ended. Cancelling it loses nothing."""

    def write(self, data: bytes) -> None:
        """A stream that is broken shows in the next read."""

    async def close(self) -> None: ...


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
    def __init__(self, port: SerialPort) -> None:
        self._port = port

    async def read(self) -> bytes:
        try:
            return await self._port.read()
        except Unreachable:
            return b""

    def write(self, data: bytes) -> None:
        self._port.write(data)

    async def close(self) -> None:
        await self._port.close()


async def open_serial(settings: SerialModel) -> Channel:
    return SerialChannel(await open_port(settings.port, settings.baud))
