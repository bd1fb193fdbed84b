"""`sim serve`, and `sim tamper`, which leaves a request in a file when a server has the devices."""

import asyncio
import json
import os
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from lonform.api.simulator import Simulator, simulated_workspace
from lonform.api.site import Site
from lonform.engine.interrupts import on_interrupt
from lonform.engine.workspace import Busy
from lonform.errors import LonformError
from lonform.files import write_atomically

_LOOK_EVERY = 0.05
_LOOKS_BETWEEN_SAVES = 20
_LONGEST_WAIT = 5.0


def serve(site: Site, announce: Callable[[list[str]], None]) -> None:
    """Until it is interrupted. `announce` is called once everything listens."""
    workspace = simulated_workspace(site)
    with workspace.locked():
        simulator = Simulator(site)
        try:
            asyncio.run(_serve(simulator, workspace.folder, announce))
        finally:
            simulator.save()


async def _serve(simulator: Simulator, folder: Path, announce: Callable[[list[str]], None]) -> None:
    stop = asyncio.Event()
    async with AsyncExitStack() as stack:
        stack.enter_context(on_interrupt(stop.set))
        lines = []
        for simulation in simulator.simulations.values():
            lines += await stack.enter_async_context(simulation.serve())
        announce(lines)
        while not stop.is_set():
            simulator.save()
            for _ in range(_LOOKS_BETWEEN_SAVES):
                await asyncio.sleep(0 if stop.is_set() else _LOOK_EVERY)
                _answer_requests(simulator, folder)


def _answer_requests(simulator: Simulator, folder: Path) -> None:
    for request in folder.glob("*.tamper"):
        with suppress(OSError, ValueError):  # it was withdrawn
            address = request.read_text("utf-8")
            request.unlink()
            try:
                answer = {"done": simulator.tamper(address or None)}
            except LonformError as error:
                answer = {"error": str(error)}
            write_atomically(request.with_suffix(".answer"), json.dumps(answer))


def tamper(site: Site, address: str | None) -> str:
    workspace = simulated_workspace(site)
    try:
        with workspace.locked():
            simulator = Simulator(site)
            done = simulator.tamper(address)
            simulator.save()
            return done
    except Busy:
        if (asked := _ask_server(workspace.folder, address)) is None:
            raise
        return asked


def _ask_server(folder: Path, address: str | None) -> str | None:
    request = folder / f"{os.getpid()}.tamper"
    reply = request.with_suffix(".answer")
    write_atomically(request, address or "")
    deadline = time.monotonic() + _LONGEST_WAIT
    try:
        while not reply.exists():
            if time.monotonic() > deadline:
                return None
            time.sleep(_LOOK_EVERY)
        answer: dict[str, str] = json.loads(reply.read_text("utf-8"))
    finally:
        request.unlink(missing_ok=True)
        reply.unlink(missing_ok=True)
    if "error" in answer:
        raise LonformError(answer["error"])
    return answer["done"]
