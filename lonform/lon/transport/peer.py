"""The conversation with one device: one message at a time, and never a stale answer.

A device remembers the ID of our last message, even across its own reset, and answers that ID from
its cache whatever the message says. What it remembers from an earlier run, or after a message that
went unanswered, is not known. So a conversation opens with a Query Status whose answer is thrown
away. From then on the remembered ID is known, and the next message takes another. An
answer with another code proves nothing, since it may be meant for another tool: the Query Status
is then sent anew, under another ID.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from lonform.errors import Unreachable
from lonform.lon.declared.notation import SubnetNode
from lonform.lon.transport.client import Client, Transaction
from lonform.lon.transport.incoming import QUEUE_LIMIT, Inbox, Incoming
from lonform.lon.wire.diagnostics import QueryStatus
from lonform.lon.wire.frames import Destination, Frame, Kind, Unicast, UniqueId, unicast

_log = logging.getLogger(__name__)

EEPROM_SECONDS = 0.35  # the slowest table write of Appendix B, with a margin
RESET_SECONDS = 20.0  # its slowest reset, likewise
_OPENING_ATTEMPTS = 4
_OPENING_IDS = 3  # that one greeting may go through, while they draw old answers
_IDS_AVOIDED = 4  # a late copy of an earlier message can become the remembered one


class Route(NamedTuple):
    """A domain to talk in, and lonform's address there."""

    domain_id: bytes
    manager: SubnetNode

    def frame(self, kind: Kind, to: Destination, apdu: bytes) -> Frame:
        return Frame(kind, self.domain_id, unicast(*self.manager), to, apdu)


class Silent(Unreachable):
    """The link works, and the device does not answer."""


class Peer:
    """Tries `routes` in order: any domain reaches a Neuron ID, but a router passes only its own."""

    def __init__(self, client: Client, to: UniqueId | Unicast, routes: Sequence[Route]) -> None:
        self.client = client
        self.to = to
        self.routes = tuple(routes)
        self.route = self.routes[0]
        self.address: SubnetNode | None = None  # where its last answer came from, unless 0/0
        self.written_at: float | None = None
        self.has_answered = False
        self.has_faltered = False  # a message went unanswered at first, as it does in a reset
        self._in_step = False  # we know which ID it remembers
        self._recent_ids: deque[int] = deque(maxlen=_IDS_AVOIDED)
        self._turn = asyncio.Lock()
        self._inbox: Inbox | None = None
        self._quiet_at = asyncio.get_running_loop().time() + client.link.repeats_within

    @property
    def was_answered(self) -> bool:
        """Whether the last message was."""
        return self._in_step

    def use(self, route: Route) -> None:
        if route != self.route:
            self.route, self._in_step = route, False

    def move(self, route: Route) -> None:
        """lonform has a new address in that route's domain."""
        self.routes = tuple(route if r.domain_id == route.domain_id else r for r in self.routes)
        if self.route.domain_id == route.domain_id:
            self.use(route)

    def lose_step(self) -> None:
        """A message that was not part of this conversation may have reached the device."""
        self._in_step = False

    async def reach(self, *, only_this_route: bool = False) -> None:
        """Open the conversation if it is not open. That may change the route."""
        async with self._turn:
            await self._open((self.route,) if only_this_route else self.routes)

    async def answers(self) -> bool:
        """A quick look for a device that is probably not there.

        It takes two IDs at least, since a device can stay silent to the one that it remembers.
        """
        async with self._turn:
            rounds, attempts = (3, _OPENING_ATTEMPTS) if self.client.has_seen_loss else (2, 2)
            for _ in range(rounds):
                for route in self.routes:
                    if await self._greet(route, attempts):
                        return True
            return False

    async def exchange(
        self, kind: Kind, apdu: bytes, attempts: int, key: bytes | None = None, write: bool = False
    ) -> Transaction:
        """One transaction, which the device carries out at most once. It may go unanswered."""
        async with self._turn:
            await self._open(self.routes)
            answer_kind = Kind.RESPONSE if kind is Kind.REQUEST else Kind.ACK

            def accepts(frame: Frame) -> bool:
                # A write may move the device, and a Neuron chip then answers from its new place.
                in_place = frame.domain == self.route.domain_id and (
                    self.written_at is not None or source_address(frame) == self.address
                )
                return frame.kind in (answer_kind, Kind.CHALLENGE) and (write or in_place)

            work = EEPROM_SECONDS if write else 0
            transaction = Transaction(self._frame(kind, apdu), attempts, work, key, accepts)
            await self._carry_out(transaction, write)
            return transaction

    async def send_unacknowledged(self, apdu: bytes) -> None:
        async with self._turn:
            await self.client.pacer.wait_turn()
            self.client.send(self._frame(Kind.UNACKNOWLEDGED, apdu))

    @contextmanager
    def incoming(self) -> Iterator[asyncio.Queue[Incoming]]:
        """The inbox stays, so that a retry of an earlier message never passes for a new one."""
        if self._inbox is None:
            self._inbox = Inbox(self.client.send)
            self.client.watch(self._take_in)
        self._inbox.queue = asyncio.Queue(QUEUE_LIMIT)
        yield self._inbox.queue

    def _take_in(self, frame: Frame) -> None:
        to_us = (self.route.domain_id, Unicast(*self.route.manager))
        is_its = (frame.domain, frame.destination) == to_us and source_address(
            frame
        ) == self.address
        if is_its and self._inbox:
            self._inbox.receive(frame)

    async def _open(self, routes: Sequence[Route]) -> None:
        if self._in_step:
            return
        loop, first = asyncio.get_running_loop(), self.route
        rounds = 0
        while rounds < (4 if self.has_answered or self.client.has_seen_loss else 2) or (
            self.written_at is not None and loop.time() < self.written_at + RESET_SECONDS
        ):
            for route in dict.fromkeys((first, *routes)):
                if not await self._greet(route):
                    continue
                # It may just have come back from a reset, so the first route gets a last try.
                if route == first or await self._greet(first) or await self._greet(route):
                    return
            rounds += 1
        self.route = first
        name = self.to.neuron_id.hex().upper() if isinstance(self.to, UniqueId) else self.to
        _log.info("giving up on %s after %d rounds of greetings", name, rounds)
        raise Silent("it stopped answering" if self.has_answered else "it does not answer")

    async def _greet(self, route: Route, attempts: int = _OPENING_ATTEMPTS) -> bool:
        self.route = route
        for _ in range(_OPENING_IDS):
            greeting = Transaction(
                self._frame(Kind.REQUEST, QueryStatus().encode()),
                attempts,
                accepts=lambda frame: frame.domain == route.domain_id,
                is_greeting=True,
            )
            await self._carry_out(greeting, write=False)
            if greeting.answer or not greeting.drew_old_answer:
                break
        return self._in_step

    async def _carry_out(self, transaction: Transaction, write: bool) -> None:
        loop = asyncio.get_running_loop()
        if self._quiet_at > loop.time():
            await asyncio.sleep(self._quiet_at - loop.time())
        self._in_step = False
        try:
            await self.client.carry_out(transaction, self._recent_ids)
        finally:
            if transaction.sent:
                self._recent_ids.append(transaction.frame.transaction)
                self.written_at = loop.time() if write else self.written_at
            # A copy that arrived after our next message would be carried out again.
            self._quiet_at = loop.time() + self.client.link.repeats_within
        was_answered = transaction.answer is not None or transaction.drew_old_answer
        self.has_faltered |= not was_answered or transaction.sent > 1
        if transaction.answer is not None:
            self._in_step = self.has_answered = True
            self.address = source_address(transaction.answer)

    def _frame(self, kind: Kind, apdu: bytes) -> Frame:
        return self.route.frame(kind, self.to, apdu)


def source_address(frame: Frame) -> SubnetNode | None:
    # A router writes its own subnet over the 0 of a 0/0 source.
    return SubnetNode(frame.source.subnet, frame.source.node) if frame.source.node else None
