"""In-process byte streams to simulated consoles."""

import asyncio

from lonform.errors import Unreachable
from lonform.sim.netlinx.console import WILL_ECHO, Console
from lonform.sim.netlinx.network import Network

_SEGMENT = 61  # replies arrive in pieces, as they do from a socket


class NetworkChannel:
    """A connection of its own, which ends when the master reboots."""

    def __init__(
        self, network: Network, name: str, *, is_telnet: bool = True, is_logged_in: bool = False
    ) -> None:
        if not network.is_up(name):
            raise Unreachable("cannot connect to the simulated master: no answer")
        self._console = Console(network, name, is_logged_in=is_logged_in)
        self._unread = WILL_ECHO if is_telnet else b""
        self._written = asyncio.Event()

    async def read(self) -> bytes:
        while True:
            self._unread += self._console.take_output()
            if self._unread or not self._console.is_open:
                data, self._unread = self._unread[:_SEGMENT], self._unread[_SEGMENT:]
                return data
            self._written.clear()
            await self._written.wait()

    def write(self, data: bytes) -> None:
        self._console.feed(data)
        self._written.set()

    async def close(self) -> None:
        """The console goes with its connection, and so does a dialogue that was half done."""


class ProgramPort:
    """One console for as long as the master runs, whoever plugs a cable in."""

    def __init__(self, network: Network, name: str) -> None:
        self._network = network
        self._name = name
        self._console = Console(network, name, is_port=True)
        self._written = asyncio.Event()

    def plug_in(self) -> "ProgramPort":
        self._current().take_output()
        return self

    def _current(self) -> Console:
        if not self._console.is_open and self._network.is_up(self._name):
            self._console = Console(self._network, self._name, is_port=True)
        return self._console

    async def read(self) -> bytes:
        while not (data := self._current().take_output()):
            if seconds := self._network.seconds_to_boot(self._name):
                await asyncio.sleep(seconds + 0.001)
            else:
                self._written.clear()
                await self._written.wait()
        return data

    def write(self, data: bytes) -> None:
        self._current().feed(data)
        self._written.set()

    async def close(self) -> None:
        """The master cannot tell that the cable is gone."""
