"""The conversation with one device: one message at a time, and never a stale answer.

A device remembers the ID of our last message, even across its own reset, and answers that ID from
its cache whatever the message says. What it remembers from an earlier run, or after a message that
went unanswered, is not known. So a conversation opens with a Query Status whose answer is thrown
away. From then on the remembered ID is known, and the next message takes another. An
answer with another code proves nothing, since it may be meant for another tool: the Query Status
is then sent anew, under another ID.

A message by Neuron ID also names a subnet. Only routers look at that, so it keeps the message on
its path, and cannot take it to another device. Subnet 0 floods the site, and is for a device that
does not answer where it should be. Subnet and node would be 5 bytes shorter, which is 4% of an
exchange on TP/FT-10. They are not used even for reads: a twin that is plugged in, or comes out of
a reset, could then supply a part of the tables, and nothing in its answers would show that.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from math import ceil
from typing import NamedTuple

from lonform.errors import Unreachable
from lonform.lon.declared.notation import SubnetNode
from lonform.lon.transport.client import Client, Transaction
from lonform.lon.transport.identifiers import AFTER_SILENCE, ANY_ID, FOR_GREETINGS
from lonform.lon.transport.incoming import QUEUE_LIMIT, Inbox, Incoming
from lonform.lon.transport.pacing import Booking, Path
from lonform.lon.wire.authentication import REPLY_TO
from lonform.lon.wire.diagnostics import QueryStatus
from lonform.lon.wire.frames import Destination, Frame, Kind, Unicast, UniqueId, unicast

_log = logging.getLogger(__name__)

EEPROM_SECONDS = 0.35  # the slowest table write of Appendix B, with a margin
RESET_SECONDS = 20.0  # its slowest reset, likewise
_OPENING_ATTEMPTS = 4
_FEWEST_ROUNDS, _MOST_ROUNDS = 4, 24  # of greetings, once frames get lost
_OPENING_IDS = 3  # that one greeting may go through, while they draw old answers
_IDS_AVOIDED = 4  # a late copy of an earlier message can become the remembered one
# Update Address, Update Group Address and Update NV Config leave a device where it is.
_TABLE_WRITES = (b"\x66", b"\x69", b"\x6b")
# Off-line, on-line and reset are acknowledged, if at all, before the application can move it.
_MODE_CHANGES = (b"\x6c\x00", b"\x6c\x01", b"\x6c\x02")


class Route(NamedTuple):
    """A domain to talk in, and lonform's address there."""

    domain_id: bytes
    manager: SubnetNode

    def frame(self, kind: Kind, to: Destination, apdu: bytes) -> Frame:
        return Frame(kind, self.domain_id, unicast(*self.manager), to, apdu)


class Place(NamedTuple):
    """Where a device should be."""

    channel: str | None = None
    subnets: Mapping[bytes, int] = {}  # its own, by domain ID


NOWHERE = Place()


class Silent(Unreachable):
    """The link works, and the device does not answer."""


class Peer:
    """Tries `routes` in order: any domain reaches a Neuron ID, but a router passes only its own."""

    def __init__(
        self,
        client: Client,
        to: UniqueId | Unicast,
        routes: Sequence[Route],
        place: Place = NOWHERE,
    ) -> None:
        self.client = client
        self.to = to  # with the subnet by which it was last reached
        self.place = place
        self.routes = tuple(routes)
        self.route = self.routes[0]
        self.address: SubnetNode | None = None  # where its last answer came from, unless 0/0
        self.source: Unicast | None = None  # the same, as it stood in the frame
        self.written_at: float | None = None
        self.has_answered = False
        self.answered = 0  # messages
        self.has_faltered = False  # a message went unanswered at first, as it does in a reset
        self._in_step = False  # we know which ID it remembers
        self._may_have_moved = False  # its next answer need not come from `source`
        self._silent_probes = 0  # since its last answer
        self._reached_by: dict[bytes, int] = {}  # the subnet that last did, by domain ID
        self._is_silent = False  # to the last greeting
        self._channel: str | None = None  # that `to` leads to
        self._recent_ids: deque[int] = deque(maxlen=_IDS_AVOIDED)
        self._turn = asyncio.Lock()
        self._inbox: Inbox | None = None
        self._room: Booking | None = None
        self._quiet_at = asyncio.get_running_loop().time() + client.link.repeats_within

    @property
    def was_answered(self) -> bool:
        """Whether the last message was."""
        return self._in_step

    @property
    def path(self) -> Path:
        return self.client.paths.to_subnet(self.route.domain_id, self.to.subnet)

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
                    if await self._greet(route, 0, attempts):
                        await self._narrow()
                        return True
            return False

    async def answers_by(self, subnet: int) -> bool:
        """Whether a message with that subnet gets to it. Silence is expected, and no fault."""
        async with self._turn:
            channels = len(self.client.paths.to_subnet(self.route.domain_id, subnet).longest)
            is_lossy = self.client.has_seen_loss
            for _ in range(2 * channels if is_lossy else 1):
                await self._open(self.routes)
                if await self._probe(subnet, _OPENING_ATTEMPTS if is_lossy else 1):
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
                return frame.kind in (answer_kind, *REPLY_TO) and (write or in_place)

            work = EEPROM_SECONDS if write else 0
            transaction = Transaction(self._frame(kind, apdu), attempts, work, key, accepts)
            transaction.is_urgent = self._room is not None
            moves = write and not apdu.startswith(_TABLE_WRITES)
            if not self._may_have_moved and (not moves or apdu in _MODE_CHANGES):
                transaction.source = self.source
            await self._carry_out(transaction, write)
            self._may_have_moved = moves
            return transaction

    async def send_unacknowledged(self, apdu: bytes) -> None:
        async with self._turn:
            if not self._in_step:
                self._aim(0)  # nothing would show that it has missed the device
            await self.client.send_paced(self._frame(Kind.UNACKNOWLEDGED, apdu))

    @contextmanager
    def incoming(self) -> Iterator[asyncio.Queue[Incoming]]:
        """The inbox stays, so that a retry of an earlier message never passes for a new one."""
        if self._inbox is None:
            self._inbox = Inbox(self.client.send)
            self.client.watch(self._take_in)
        self._inbox.queue = asyncio.Queue(QUEUE_LIMIT)
        try:
            yield self._inbox.queue
        finally:
            self._give_room_back()

    async def make_room(self, messages: int, apdu_length: int) -> None:
        """Waits until its path can take what it is about to be asked to send, and an answer.

        The room is kept until the next call or the end of `incoming`, since those messages are
        charged only as they come.
        """
        is_under_way = self._give_room_back()
        frame = self._frame(Kind.UNACKNOWLEDGED, bytes(apdu_length))
        self._room = await self.client.reserve(frame, messages + 1, is_urgent=is_under_way)

    def _give_room_back(self) -> bool:
        room, self._room = self._room, None
        if room:
            room.settle(0, 0)
        return room is not None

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
        while rounds < self._rounds() or (
            self.written_at is not None and loop.time() < self.written_at + RESET_SECONDS
        ):
            for route in dict.fromkeys((first, *routes)):
                if not await self._find(route, rounds):
                    continue
                # It may just have come back from a reset, so the first route gets a last try.
                if route == first or await self._find(first, 1) or await self._find(route, 1):
                    return
            rounds += 1
        self.route = first
        name = self.to.neuron_id.hex().upper() if isinstance(self.to, UniqueId) else self.to
        _log.info("giving up on %s after %d rounds of greetings", name, rounds)
        raise Silent("it stopped answering" if self.has_answered else "it does not answer")

    def _rounds(self) -> int:
        """Of greetings, before it counts as silent."""
        client, channel = self.client, self.place.channel or self._channel
        if not client.has_seen_loss:
            return 4 if self.has_answered else 2
        attempts = client.losses.attempts_needed(channel, len(client.paths.way_to(channel)))
        return min(max(ceil(attempts / _OPENING_ATTEMPTS), _FEWEST_ROUNDS), _MOST_ROUNDS)

    async def _find(self, route: Route, rounds_before: int) -> bool:
        """Greets it where it was last or should be, and then everywhere."""
        expected = self._expected_subnet(route)
        last = self._reached_by.get(route.domain_id, 0)
        for subnet in dict.fromkeys(filter(None, (last, expected))):
            if await self._greet(route, subnet):
                return True
        # A first silence is more likely a lost frame or a reset, if there are signs of those.
        is_early = not rounds_before and (self.has_answered or self.client.has_seen_loss)
        if (last or expected) and (is_early or isinstance(self.to, Unicast)):
            return False
        if not await self._greet(route, 0):
            return False
        await self._narrow()
        return True

    def _expected_subnet(self, route: Route) -> int:
        if isinstance(self.to, Unicast):
            return self.to.subnet
        channel, own = self.place.channel, self.place.subnets.get(route.domain_id, 0)
        return (
            own if channel is None else self.client.paths.subnet_for(channel, route.domain_id, own)
        )

    async def _narrow(self) -> None:
        """After a flood has reached it: goes on by a subnet that does so too, if one does."""
        assert self.source is not None
        paths, route, own = self.client.paths, self.route, self.source.subnet
        if isinstance(self.to, Unicast) or not (
            paths.routers or own not in (0, route.manager.subnet)
        ):
            return
        # An answer from subnet 0 has crossed no router that looks at subnets.
        likely = (self._expected_subnet(route), own or route.manager.subnet)
        for subnet in dict.fromkeys(filter(None, likely)):
            if await self._probe(subnet, _OPENING_ATTEMPTS if self.client.has_seen_loss else 2):
                self._keep_to(subnet)
                return
        _log.info("only a flood reaches %s", self.to.neuron_id.hex().upper())

    async def go_by(self, subnet: int) -> None:
        """For a subnet by which it has answered."""
        async with self._turn:
            self._keep_to(subnet)

    def _keep_to(self, subnet: int) -> None:
        self._reached_by[self.route.domain_id] = subnet
        self._aim(subnet)

    def _aim(self, subnet: int) -> None:
        if isinstance(self.to, UniqueId):
            self.to = UniqueId(self.to.neuron_id, subnet)
        paths, domain_id = self.client.paths, self.route.domain_id
        is_in_place = subnet and subnet == self._expected_subnet(self.route)
        self._channel = (is_in_place and self.place.channel) or paths.channel_at(domain_id, subnet)

    async def _probe(self, subnet: int, attempts: int) -> bool:
        """A Query Status within the open conversation, by another subnet.

        If it goes unanswered, the device remembers its ID or the one before. Both are avoided, so
        the conversation stays open, unless several probes in a row have left too many in doubt.
        """
        assert isinstance(self.to, UniqueId)
        to, route, source = UniqueId(self.to.neuron_id, subnet), self.route, self.source
        probe = Transaction(
            route.frame(Kind.REQUEST, to, QueryStatus().encode()),
            attempts,
            accepts=lambda frame: (frame.domain, frame.source) == (route.domain_id, source),
            source=None if self._may_have_moved else source,
        )
        has_faltered = self.has_faltered
        await self._carry_out(probe, write=False)
        self._silent_probes += probe.answer is None
        self._in_step, self.has_faltered = self._silent_probes < _IDS_AVOIDED, has_faltered
        return probe.answer is not None

    async def _greet(self, route: Route, subnet: int, attempts: int = _OPENING_ATTEMPTS) -> bool:
        self.route, before = route, self.source
        self._aim(subnet)
        for_a_stranger = AFTER_SILENCE if self._is_silent else FOR_GREETINGS
        for _ in range(_OPENING_IDS):
            greeting = Transaction(
                self._frame(Kind.REQUEST, QueryStatus().encode()),
                attempts,
                accepts=lambda frame: frame.domain == route.domain_id,
                is_greeting=True,
                ids=ANY_ID if self.has_answered else for_a_stranger,
            )
            await self._carry_out(greeting, write=False)
            if greeting.answer or not greeting.drew_old_answer:
                break
        self._is_silent = not self._in_step
        # An old answer that it repeats may have an old address, so a new one has to come twice.
        self._may_have_moved = self._is_silent or self.source != before
        return self._in_step

    async def _carry_out(self, transaction: Transaction, write: bool) -> None:
        loop = asyncio.get_running_loop()
        if self._quiet_at > loop.time():
            await asyncio.sleep(self._quiet_at - loop.time())
        self._in_step = False
        if transaction.frame.destination is self.to:
            transaction.channel = self._channel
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
            self.answered += 1
            self.address = source_address(transaction.answer)
            self.source, self._silent_probes = transaction.answer.source, 0
            self._reached_by[self.route.domain_id] = self.to.subnet

    def _frame(self, kind: Kind, apdu: bytes) -> Frame:
        return self.route.frame(kind, self.to, apdu)


def source_address(frame: Frame) -> SubnetNode | None:
    # A router writes its own subnet over the 0 of a 0/0 source.
    return SubnetNode(frame.source.subnet, frame.source.node) if frame.source.node else None
