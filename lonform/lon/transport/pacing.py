"""How long frames hold a channel, and the pauses that keep reads to a share of it."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

_CRC_LENGTH = 2
# Timers are coarse, so a pause that ran over is made up for, by at most this many seconds.
_CATCH_UP = 0.02
_SHORTEST_PAUSE = 0.001


class ChannelSpeed(NamedTuple):
    bit_rate: float
    overhead: float  # seconds for each frame: preamble, and the slots before the next one

    def seconds(self, frame_length: int) -> float:
        return self.overhead + 8 * (frame_length + _CRC_LENGTH) / self.bit_rate


TP_FT_10 = ChannelSpeed(78_125, 0.0043)
POWER_LINE = ChannelSpeed(3_987, 0.035)


class Pacer:
    """Spaces transactions out so that their frames take a given share of the time."""

    def __init__(self) -> None:
        self._share: float | None = None
        self._free_at: float | None = None
        self._queue = asyncio.Lock()

    @contextmanager
    def held_to(self, share: float) -> Iterator[None]:
        before, self._share, self._free_at = self._share, share, None
        try:
            yield
        finally:
            self._share = before

    async def wait_turn(self) -> None:
        """The caller charges its frame before it next awaits anything."""
        if self._share is None:
            return
        async with self._queue:
            now = asyncio.get_running_loop().time()
            if self._free_at is not None and self._free_at - now > _SHORTEST_PAUSE:
                await asyncio.sleep(self._free_at - now)

    def charge(self, seconds: float) -> None:
        if self._share is not None:
            now = asyncio.get_running_loop().time()
            start = now if self._free_at is None else max(self._free_at, now - _CATCH_UP)
            self._free_at = start + seconds / self._share
