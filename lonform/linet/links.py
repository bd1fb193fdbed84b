"""The serial port and the UDP socket: all of this package's I/O."""

import asyncio
import socket
from typing import Protocol

from lonform.causes import cause_of
from lonform.errors import Unreachable
from lonform.linet.model import ControllerModel
from lonform.serial_ports import SerialPort, open_port

_SHORTEST_SILENCE = 0.01  # adapters and port servers pass bytes on in bursts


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
        line = self._controller.serial
        assert line
        port = await open_port(
            line.port,
            line.baud,
            data_bits=line.data_bits,
            parity=line.parity,
            stop_bits=line.stop_bits,
        )
        return _SerialLine(port)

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


class _SerialLine:
    def __init__(self, port: SerialPort) -> None:
        self._port = port

    async def write(self, data: bytes) -> None:
        self._port.write(data)
        await self._port.drain()  # the pause after a line counts from here

    async def read(self, timeout: float) -> bytes:
        return await self._port.read(max(timeout, _SHORTEST_SILENCE))

    async def close(self) -> None:
        await self._port.close()
