"""Put a simulated USB interface on a loopback TCP port, as a serial port server would."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from lonform.errors import LonformError
from lonform.lon.declared.usb_model import UsbFraming, UsbModel
from lonform.lon.transport.link import Link
from lonform.manifest.types import parse_endpoint
from lonform.sim.lon.usb_interface import U50Interface, U61Interface, UsbInterface

INTERFACES: dict[UsbFraming, type[UsbInterface]] = {
    UsbFraming.U50: U50Interface,
    UsbFraming.U61: U61Interface,
}
_SCHEME = "socket://"
_LOOPBACK = "127.0.0.1"


@asynccontextmanager
async def serve_usb(link: Link, settings: UsbModel) -> AsyncIterator[str]:
    """Yields a line that says where. The host that connected last has the interface."""
    port = _loopback_port(settings.port)
    if port is None:
        yield f"lon: not served, since lon.interface.usb.port is not {_SCHEME}{_LOOPBACK}:PORT"
        return
    hosts: list[asyncio.StreamWriter] = []

    def write(data: bytes) -> None:
        if hosts and not hosts[-1].is_closing():
            hosts[-1].write(data)

    framing = settings.framing or UsbFraming.U50
    interface = INTERFACES[framing](link, write)

    async def attend(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        hosts.append(writer)
        try:
            with suppress(OSError):
                while data := await reader.read(4096):
                    interface.feed(data)
        finally:
            hosts.remove(writer)
            writer.close()

    try:
        server = await asyncio.start_server(attend, _LOOPBACK, port)
    except OSError as error:
        message = f"cannot listen on {_LOOPBACK}:{port} for the simulated USB interface"
        raise LonformError(message, "Stop what uses that port, or choose another.") from error
    try:
        yield f"lon: a USB interface with framing {framing} on {settings.port}"
    finally:
        server.close()
        for host in hosts:
            host.close()
        await server.wait_closed()


def _loopback_port(name: str) -> int | None:
    with suppress(ValueError):
        host, port = parse_endpoint(name.removeprefix(_SCHEME))
        if name.startswith(_SCHEME) and host in (_LOOPBACK, "localhost"):
            return port
    return None
