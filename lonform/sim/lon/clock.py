"""The simulator's time. It follows the running event loop, or is stepped by hand without one."""

import asyncio
import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass

_LONGEST_SETTLING = 300.0  # an application with a periodic task never falls quiet
_LONGEST_BURST = 200_000  # nor do applications that answer each other in no time


@dataclass(slots=True)
class Timer:
    action: Callable[[], object] | None

    def cancel(self) -> None:
        self.action = None


class Clock:
    """Time runs on from one event loop to the next, as devices outlive the tool's runs."""

    def __init__(self) -> None:
        self._time = 0.0
        self._queue: list[tuple[float, int, Timer]] = []
        self._order = itertools.count()
        self._dispatching = False
        self._loop: asyncio.AbstractEventLoop | None = None
        self._offset = 0.0
        self._alarm: tuple[float, asyncio.Handle] | None = None
        self._failure: Exception | None = None

    def now(self) -> float:
        if not self._dispatching and (loop := self._running_loop()):
            self._time = max(self._time, loop.time() + self._offset)
        return self._time

    def call_later(self, delay: float, action: Callable[[], object]) -> Timer:
        timer = Timer(action)
        heapq.heappush(self._queue, (self.now() + delay, next(self._order), timer))
        if not self._dispatching:
            self._set_alarm()
        return timer

    def advance(self, seconds: float) -> None:
        """Do at once all that would happen in that time."""
        until = self.now() + seconds
        self._dispatch(until)
        self._time = until
        self._rebase()

    def settle(self) -> None:
        """Advance until nothing is waiting to happen."""
        self._dispatch(self.now() + _LONGEST_SETTLING)
        self._rebase()

    def check(self) -> None:
        """Raise what a hook or a device raised in the background, where the loop would hide it."""
        if self._failure:
            raise self._failure

    def _running_loop(self) -> asyncio.AbstractEventLoop | None:
        try:
            loop = asyncio.get_running_loop()
        except RuntimeError:
            return None
        if loop is not self._loop:
            self._loop = loop
            self._rebase()
        return loop

    def _rebase(self) -> None:
        if self._alarm:
            self._alarm[1].cancel()
            self._alarm = None
        if loop := self._running_loop():
            self._offset = self._time - loop.time()
            self._set_alarm()

    def _set_alarm(self) -> None:
        loop = self._running_loop()
        if not loop or not self._queue:
            return
        due = self._queue[0][0]
        if self._alarm:
            if self._alarm[0] <= due:
                return
            self._alarm[1].cancel()
        if due <= self._time:
            self._alarm = due, loop.call_soon(self._wake, due)
        else:
            self._alarm = due, loop.call_at(due - self._offset, self._wake, due)

    def _wake(self, due: float) -> None:
        self._alarm = None
        try:
            self._dispatch(max(due, self.now()))
        except Exception as failure:
            self._failure = self._failure or failure
        self._set_alarm()

    def _dispatch(self, until: float) -> None:
        was_dispatching, self._dispatching = self._dispatching, True
        try:
            for _ in range(_LONGEST_BURST):
                if not self._queue or self._queue[0][0] > max(until, self._time):
                    break
                due, _, timer = heapq.heappop(self._queue)
                if timer.action:
                    self._time = max(self._time, due)
                    timer.action()
        finally:
            self._dispatching = was_dispatching
