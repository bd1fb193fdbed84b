"""An event loop for embedded devices: it has no socket, and skips every wait."""

import asyncio
import threading


class VirtualLoop(asyncio.BaseEventLoop):
    def __init__(self) -> None:
        super().__init__()
        self._now = 0.0
        self._woken = threading.Event()
        self._selector = self  # the base class waits by calling its `select`

    def time(self) -> float:
        return self._now

    def select(self, timeout: float | None) -> list[object]:
        if timeout is None:  # only a signal or another thread can bring news
            self._woken.wait(0.1)
            self._woken.clear()
        else:
            self._now += timeout
        return []

    def _process_events(self, _events: list[object]) -> None:
        pass

    def _write_to_self(self) -> None:
        self._woken.set()
