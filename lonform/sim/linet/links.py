"""A simulated controller's links in-process, where waiting takes no time."""

import asyncio

from lonform.sim.linet.controller import Controller


class EmbeddedLinks:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller

    async def open_port(self) -> "EmbeddedPort":
        return EmbeddedPort(self._controller)

    async def exchange(self, request: bytes) -> bytes | None:
        return self._controller.datagram(request)

    async def wait(self, seconds: float) -> None:
        await asyncio.sleep(0)


class EmbeddedPort:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._output = b""

    async def write(self, data: bytes) -> None:
        self._output += self._controller.receive(data)
        await asyncio.sleep(0)

    async def read(self, timeout: float) -> bytes:
        output, self._output = self._output, b""
        return output

    async def close(self) -> None:
        self._output = b""
