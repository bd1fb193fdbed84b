"""The sixteen transaction IDs, lent out so that every answer has one possible owner.

An answer to a message sent by Neuron ID may come from 0/0, from another domain, or from an address
that the message itself has just changed. Its ID is then all that ties it to its request. So an ID
serves one such transaction at a time, whatever the node and domain, and rests afterwards until
no late answer can come. Messages to different subnet/node addresses can share an ID.
"""

import asyncio
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

from lonform.lon.wire.frames import TRANSACTION_IDS, Unicast

# The domain and address that the answer will come from, or None if it may come from anywhere.
Answerer = tuple[bytes, Unicast] | None


class _Waiter(NamedTuple):
    answerer: Answerer
    avoid: Collection[int]
    granted: asyncio.Future[int]


class TransactionIds:
    def __init__(self) -> None:
        # In the order of their last use, so that each ID rests as long as it can.
        self._holders: dict[int, set[Answerer]] = {n: set() for n in range(TRANSACTION_IDS)}
        self._waiters: deque[_Waiter] = deque()

    async def acquire(self, answerer: Answerer, avoid: Collection[int] = ()) -> int:
        if (number := self._take(answerer, avoid)) is not None:
            return number
        waiter = _Waiter(answerer, avoid, asyncio.get_running_loop().create_future())
        self._waiters.append(waiter)
        try:
            return await waiter.granted
        except asyncio.CancelledError:
            if not waiter.granted.cancelled():
                self.release(waiter.granted.result(), answerer)
            raise

    def release(self, number: int, answerer: Answerer, rest: float = 0) -> None:
        if rest:
            asyncio.get_running_loop().call_later(rest, self.release, number, answerer)
            return
        self._holders[number] = self._holders.pop(number) - {answerer}
        if not self._waiters:
            return
        waiters, self._waiters = self._waiters, deque()
        for waiter in waiters:
            if waiter.granted.done():
                continue
            if (granted := self._take(waiter.answerer, waiter.avoid)) is None:
                self._waiters.append(waiter)
            else:
                waiter.granted.set_result(granted)

    def _take(self, answerer: Answerer, avoid: Collection[int]) -> int | None:
        for number, holders in self._holders.items():
            shareable = answerer is not None and None not in holders and answerer not in holders
            if number not in avoid and (shareable or not holders):
                holders.add(answerer)
                return number
        return None
