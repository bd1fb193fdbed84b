"""Simulated consoles on loopback sockets."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from ipaddress import ip_address

from lonform.errors import Unreachable
from lonform.netlinx.console.channel import Channel


def loopback(host: str) -> str | None:
    """The address to listen on, if the host is this machine's loopback."""
    if host == "localhost":
        return "127.0.0.1"
    with suppress(ValueError):
        return host if ip_address(host).is_loopback else None
    return None


async def relay(
    channel: Channel, read: Callable[[int], Awaitable[bytes]], write: Callable[[bytes], object]
) -> None:
    """Carries bytes both ways until either side ends."""

    async def inward() -> None:
        while data := await read(4096):
            channel.write(data)

    async def outward() -> None:
        while data := await channel.read():
            write(data)

    tasks = [asyncio.create_task(inward()), asyncio.create_task(outward())]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


@asynccontextmanager
async def serve_tcp(host: str, port: int, connect: Callable[[], Channel]) -> AsyncIterator[None]:
    visits: set[asyncio.Task[None]] = set()

    async def visit(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            with suppress(Unreachable):
                await relay(connect(), reader.read, writer.write)
        finally:
            writer.close()

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(visit(reader, writer))
        visits.add(task)
        task.add_done_callback(visits.discard)

    server = await asyncio.start_server(accept, host, port)
    try:
        yield
    finally:
        server.close()
        for task in visits:
            task.cancel()
        await asyncio.gather(*visits, return_exceptions=True)
