"""Transaction timers from the channels that a message crosses."""

from bisect import bisect_left
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from lonform.lon.declared.channel_model import ChannelType
from lonform.lon.wire.tables import RECEIVE_MS, TRANSMIT_MS, Timers

_RETRIES = 3
_REPEAT_MS = 32
_SHORTEST_TRANSMIT_MS = 96
_SHORTEST_RECEIVE_MS = 768


class _Delay(NamedTuple):
    round_trip: int  # ms for a message and its answer, half of it margin for a busy channel
    answer: int  # ms for each further answer from a group


_DELAYS = {
    ChannelType.FT_10: _Delay(96, 4),
    ChannelType.IP_852: _Delay(96, 1),
    ChannelType.XF_1250: _Delay(32, 1),
    ChannelType.POWER_LINE: _Delay(512, 64),
}

Path = tuple[ChannelType, ...]


@cache
def timers_for(paths: frozenset[Path], answers: int, authenticated: bool) -> Timers:
    """Timers that suit the slowest of the paths, when that many answers are awaited."""
    wait = max(_wait(path, answers) for path in paths) * (2 if authenticated else 1)
    transmit = _code(TRANSMIT_MS, max(wait, _SHORTEST_TRANSMIT_MS))
    # A receiver must remember a message until after the last retry, or it takes that for news.
    remembered = max(TRANSMIT_MS[transmit] * (_RETRIES + 2), _SHORTEST_RECEIVE_MS)
    return Timers(_code(TRANSMIT_MS, _REPEAT_MS), _RETRIES, _code(RECEIVE_MS, remembered), transmit)


def _wait(path: Iterable[ChannelType], answers: int) -> int:
    delays = [_DELAYS[channel] for channel in path]
    round_trip = sum(delay.round_trip for delay in delays)
    return max(round_trip, round_trip // 2 + answers * max(delay.answer for delay in delays))


def _code(steps: tuple[int, ...], at_least: int) -> int:
    return min(bisect_left(steps, at_least), len(steps) - 1)
