"""The serial port and the UDP socket: all of this package's I/O."""

import asyncio
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol, TypeVar

import serial

from lonform.errors import Unreachable
from lonform.linet.model import ControllerModel, SerialLineModel
from lonform.serial_ports import cause_of, open_port

_POLL_SECONDS = 0.01
_WRITE_SECONDS = 10.0
_T = TypeVar("_T")


class Port(Protocol):
    async def write(self, data: bytes) -> None: ...

    async def read(self, timeout: float) -> bytes:
        """What has arrived, or nothing if the line stays silent that long."""

    async def close(self) -> None: ...


class Links(Protocol):
    """The ways to one controller. A simulator offers the same in-process."""

    async def open_port(self) -> Port: ...

    async def exchange(self, request: bytes) -> bytes | None:
        """Send one datagram, and return the answer from that address if one comes in time."""

    async def wait(self, seconds: float) -> None:
        """Give the controller's bus time to act."""


class RealLinks:
    def __init__(self, controller: ControllerModel) -> None:
        self._controller = controller

    async def open_port(self) -> Port:
        assert self._controller.serial
        return await _SerialPort.open(self._controller.serial)

    async def exchange(self, request: bytes) -> bytes | None:
        # Packets carry no request ID, so a new socket keeps a late answer from passing for this
        # one's. Being connected, it hears no other sender, and it cannot broadcast.
        loop, controller = asyncio.get_running_loop(), self._controller
        assert controller.udp
        try:
            found = await loop.getaddrinfo(*controller.udp, type=socket.SOCK_DGRAM)
            family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
            with socket.socket(family, socket.SOCK_DGRAM) as link:
                link.setblocking(False)
                if controller.udp_local_port:
                    link.bind(("", controller.udp_local_port))
                link.connect(address)
                await loop.sock_sendall(link, request)
                async with asyncio.timeout(controller.timeout):
                    return await loop.sock_recv(link, 65535)
        except TimeoutError:
            return None
        except (OSError, UnicodeError) as error:
            raise Unreachable(
                f"cannot reach {controller.udp} over UDP: {cause_of(error)}"
            ) from None

    async def wait(self, seconds: float) -> None:
        await asyncio.sleep(seconds)


class _SerialPort:
    def __init__(self, port: serial.SerialBase, name: str) -> None:
        self._port = port
        self._name = name

    @classmethod
    async def open(cls, settings: SerialLineModel) -> "_SerialPort":
        port = await open_port(
            settings.port,
            baudrate=settings.baud,
            bytesize=settings.data_bits,
            parity=settings.parity[0].upper(),
            stopbits=settings.stop_bits,
            timeout=_POLL_SECONDS,
            write_timeout=None if settings.port.lower().startswith("rfc2217:") else _WRITE_SECONDS,
        )
        return cls(port, settings.port)

    async def write(self, data: bytes) -> None:
        await self._in_thread(lambda: self._port.write(data))

    async def read(self, timeout: float) -> bytes:
        # Short reads, because a thread cannot be cancelled, and because giving the port a new
        # time-out renegotiates an RFC 2217 link.
        deadline = time.monotonic() + timeout
        while True:
            data = await self._in_thread(lambda: self._port.read(4096))
            if data or time.monotonic() >= deadline:
                return data

    async def close(self) -> None:
        with suppress(Unreachable):
            await self._in_thread(self._port.close)

    async def _in_thread(self, call: Callable[[], _T]) -> _T:
        try:
            return await asyncio.to_thread(call)
        except OSError as error:
            raise Unreachable(f"lost the link to {self._name}: {cause_of(error)}") from None
