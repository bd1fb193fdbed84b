"""A simulated controller on loopback: behind a serial port server, and on UDP."""

import asyncio
import ipaddress
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import serial
from serial.rfc2217 import PortManager

from lonform.errors import LonformError
from lonform.manifest.types import Endpoint
from lonform.sim.linet.controller import Controller


def is_loopback(endpoint: Endpoint) -> bool:
    try:
        return ipaddress.ip_address(_host(endpoint)).is_loopback
    except ValueError:
        return False


@asynccontextmanager
async def serve_serial(controller: Controller, scheme: str, at: Endpoint) -> AsyncIterator[None]:
    """As a port server, raw or RFC 2217. The controller cannot tell when a client hangs up."""
    talks: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        talks[writer] = asyncio.create_task(_talk(controller, scheme, reader, writer))
        talks[writer].add_done_callback(lambda _task: talks.pop(writer))

    try:
        server = await asyncio.start_server(accept, _host(at), at.port)
    except OSError as error:
        raise _cannot_listen(at, error) from None
    try:
        yield
    finally:
        server.close()
        for writer in talks:
            writer.transport.abort()
        await asyncio.gather(*talks.values())


@asynccontextmanager
async def serve_udp(controller: Controller, at: Endpoint) -> AsyncIterator[None]:
    class Responder(asyncio.DatagramProtocol):
        def datagram_received(self, data: bytes, addr: Any) -> None:
            if (response := controller.datagram(data)) is not None:
                transport.sendto(response, addr)

    loop = asyncio.get_running_loop()
    try:
        transport, _ = await loop.create_datagram_endpoint(Responder, (_host(at), at.port))
    except OSError as error:
        raise _cannot_listen(at, error) from None
    try:
        yield
    finally:
        transport.close()


async def _talk(
    controller: Controller, scheme: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    # The manager needs a port to apply line settings to, and a looped one takes any.
    manager = None
    if scheme == "rfc2217":
        manager = PortManager(serial.serial_for_url("loop://"), writer)  # type: ignore[arg-type]
    try:
        with suppress(ConnectionError):
            while data := await reader.read(4096):
                output = controller.receive(b"".join(manager.filter(data)) if manager else data)
                writer.write(b"".join(manager.escape(output)) if manager else output)
                await writer.drain()
    finally:
        writer.close()


def _host(endpoint: Endpoint) -> str:
    return "127.0.0.1" if endpoint.host.lower() == "localhost" else endpoint.host


def _cannot_listen(at: Endpoint, error: OSError) -> LonformError:
    return LonformError(f"cannot listen on {at}: {error.strerror}", "Is a simulator running?")
