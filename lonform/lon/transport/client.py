"""LonTalk transactions over a link: retries, timers, and the reply to a challenge."""

import asyncio
import logging
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from lonform.errors import DeviceError, Malformed
from lonform.lon.transport.identifiers import ANY_ID, Answerer, TransactionIds
from lonform.lon.transport.incoming import QUEUE_LIMIT
from lonform.lon.transport.link import Link
from lonform.lon.transport.losses import Losses
from lonform.lon.transport.overheard import Overheard
from lonform.lon.transport.pacing import WINDOW_SECONDS, Booking, Path
from lonform.lon.transport.paths import Paths
from lonform.lon.wire.authentication import REPLY_TO, compute_reply, covered_by, fitted
from lonform.lon.wire.frames import (
    CHALLENGE_LENGTH,
    Broadcast,
    Frame,
    Group,
    GroupAnswer,
    Kind,
    Unicast,
    decode_frame,
    encode_frame,
)
from lonform.lon.wire.management import ReadMemory, ServicePin
from lonform.lon.wire.request import ROUTER_ESCAPE, can_answer
from lonform.lon.wire.structures import Identity

_log = logging.getLogger(__name__)

_RESPONSE_SECONDS = 0.25  # what a device gets to answer, on top of the time on the wire
_BACK_OFF = 1.1
_ANSWERS = (Kind.RESPONSE, Kind.ACK, *REPLY_TO)
# How long an ID rests when answers to it may still be on their way.
_REST_AFTER_RETRY = 1.0
_REST_AFTER_SILENCE = 2.0
# A node forgets a message sent by Neuron ID after about 8 s, and would take a retry as new.
_RETRY_WINDOW = 6.5
_LONGEST_BACKLOG = 63
_UNKNOWN_BACKLOG = 15  # for a broadcast or a group whose answers nobody has counted
_LONGEST_BURST = 60.0  # seconds
_LONGEST_HEADER, _ANSWER_HEADER = 12, 7  # bytes, without the domain ID
# The longest APDU in answer to Query Status, Query ID and the table queries, and to the others.
_SHORT_ANSWERS = dict.fromkeys((0x51, 0x61, 0x67, 0x68, 0x6A), 16)
_LONG_ANSWER = 36


@dataclass
class Transaction:
    """One message, with its retries. The fields from `answer` on say how it went."""

    frame: Frame
    attempts: int
    work: float = 0  # seconds that the device may need to carry it out
    key: bytes | None = field(default=None, repr=False)
    accepts: Callable[[Frame], bool] = lambda _answer: True
    is_greeting: bool = False  # the device may remember its ID, and repeat an old answer
    answers: int = 0  # that each attempt draws, if not as the frame's backlog or address says
    source: Unicast | None = None  # of the answer to a message by Neuron ID, if it is certain
    channel: str | None = None  # that the device is thought to be on
    ids: range = ANY_ID
    is_urgent: bool = False  # it goes before those that wait for its channels
    answer: Frame | None = None
    drew_old_answer: bool = False
    replied_with: bytes | None = field(default=None, repr=False)  # `key`, as long as was demanded
    sent: int = 0


@dataclass(slots=True)
class _Pending:
    """The fields from `finished` on are those of the attempt that is under way."""

    transaction: Transaction
    path: Path
    answer_length: int  # the longest that is likely
    retried_for: float = 0  # seconds from the first attempt to the last
    finished: asyncio.Future[None] | None = None
    awaited: int = 0  # answers that are booked and have not come
    frames: int = 0  # that have passed, and their bytes
    length: int = 0
    heard_at: float = 0  # the last answer that left the transaction open

    def finish(self) -> None:
        if self.finished and not self.finished.done():
            self.finished.set_result(None)


class Client:
    """Each frame is paced on the channels that its destination takes it to."""

    def __init__(self, link: Link, paths: Paths) -> None:
        self.link = link
        self.paths = paths
        self.overheard = Overheard()
        self.service_pins: asyncio.Queue[Identity] = asyncio.Queue(QUEUE_LIMIT)
        self.has_seen_loss = False
        self.losses = Losses()
        self._ids = TransactionIds(lambda domain, subnet: self.paths.channel_at(domain, subnet))
        self._pending: dict[tuple[int, Answerer], _Pending] = {}
        self._sources: set[Unicast] = set()  # from which lonform has sent
        self._watchers: list[Callable[[Frame], None]] = [self._note_service_pin]
        link.listen(self._receive)

    def send(self, frame: Frame) -> None:
        """At once, for a frame that cannot wait. What follows it waits the longer."""
        self.paths.of(frame).charge(self._transmit(frame, encode_frame(frame)))

    async def send_paced(self, frame: Frame, answers: int = 0) -> None:
        """A frame outside a transaction, once there is room for it and that many answers."""
        data = encode_frame(frame)
        length = len(data) + answers * _answer_length(frame)
        path = self.paths.of(frame)
        booking = Booking(path, 1 + answers, length)
        await booking.wait()
        # It stays booked while it is on its way. The answers are charged as they come.
        seconds = self.patience(1 + answers, path) if answers else path.queueing(1)
        asyncio.get_running_loop().call_later(seconds, booking.settle, 1, len(data))
        self._transmit(frame, data)

    async def reserve(self, frame: Frame, count: int, *, is_urgent: bool) -> Booking:
        """Room for that many frames of this one's length and path. The caller settles it."""
        booking = Booking(self.paths.of(frame), count, count * len(encode_frame(frame)))
        await booking.wait(is_urgent=is_urgent)
        # It lapses, since the message that is to draw those frames may itself wait for the room.
        asyncio.get_running_loop().call_later(WINDOW_SECONDS, booking.settle, 0, 0)
        return booking

    def patience(self, frames: int, path: Path | None = None) -> float:
        """The seconds to wait for an answer, if that many frames have to pass first."""
        return _RESPONSE_SECONDS + (path or self.paths.everywhere).seconds(frames)

    async def carry_out(self, transaction: Transaction, avoid: Collection[int] = ()) -> None:
        """Send it under an ID that is not in `avoid`, until it is answered or out of attempts."""
        frame = transaction.frame
        to = frame.destination
        source = to if isinstance(to, Unicast) else transaction.source
        answerer = (frame.domain, source) if source else None
        backlog = min(transaction.answers, _LONGEST_BACKLOG) or frame.backlog
        backlog = backlog or (_UNKNOWN_BACKLOG if isinstance(to, Broadcast | Group) else 1)
        transaction.answers = transaction.answers or backlog
        pending = _Pending(transaction, self.paths.of(frame), _answer_length(frame))
        booking = _booking_for(pending)
        await booking.wait(is_urgent=transaction.is_urgent)
        number = self._ids.take(answerer, avoid, transaction.ids)
        if number is None:
            booking.settle(0, 0)  # the channels are not kept waiting for an ID
            number = await self._ids.acquire(answerer, avoid, transaction.ids)
        transaction.frame = frame._replace(
            transaction=number, authenticated=transaction.key is not None, backlog=backlog
        )
        self._pending[number, answerer] = pending
        try:
            await self._send_until_answered(pending, booking)
        finally:
            del self._pending[number, answerer]
            self._ids.release(number, answerer, 2 * self.link.repeats_within + _rest(pending))

    def watch(self, watcher: Callable[[Frame], None]) -> None:
        """Show it every frame heard that is no answer to a transaction."""
        self._watchers.append(watcher)

    @contextmanager
    def watching(self, watcher: Callable[[Frame], None]) -> Iterator[None]:
        self.watch(watcher)
        try:
            yield
        finally:
            self._watchers.remove(watcher)

    def _note_service_pin(self, frame: Frame) -> None:
        if frame.kind is Kind.UNACKNOWLEDGED:
            with suppress(Malformed, asyncio.QueueFull):
                pin = ServicePin.decode(frame.apdu)
                self.service_pins.put_nowait(Identity(pin.neuron_id, pin.program_id))

    def _transmit(self, frame: Frame, data: bytes) -> int:
        self._sources.add(frame.source)
        self.overheard.note_sent(frame, data)
        self.link.send(data)
        return len(data)

    async def _send_until_answered(self, pending: _Pending, booking: Booking) -> None:
        transaction, loop = pending.transaction, asyncio.get_running_loop()
        if not booking.booked:
            await booking.wait(is_urgent=True)
        started = loop.time()
        while True:
            await self._attempt(pending, booking)
            if _is_over(transaction):
                break
            _log.info(
                "no answer to #%d at attempt %d of %d",
                *(transaction.frame.transaction, transaction.sent, transaction.attempts),
            )
            if transaction.sent >= transaction.attempts:
                return
            booking = _booking_for(pending)
            await booking.wait(is_urgent=True)
            if _is_over(transaction) or loop.time() - started >= _RETRY_WINDOW:
                booking.settle(0, 0)
                return
            pending.retried_for = loop.time() - started
        if transaction.answer is None or transaction.work:
            return
        self.losses.note(transaction.channel, transaction.sent)
        if transaction.sent > 1:
            self.has_seen_loss = True
        else:
            for channel in self.paths.way_to(transaction.channel):
                channel.learn(loop.time() - started, pending.length)

    async def _attempt(self, pending: _Pending, booking: Booking) -> None:
        """Sends the frame once, waits for its answers, and settles the booking."""
        transaction, loop = pending.transaction, asyncio.get_running_loop()
        frame = transaction.frame
        if transaction.sent and transaction.sent >= transaction.attempts - 2:
            # As a Neuron chip does: on a power line, this is the second carrier.
            frame = frame._replace(alternate_path=True)
        queueing = pending.path.queueing(2 if transaction.key is None else 4)
        patience = (transaction.work + _RESPONSE_SECONDS + queueing) * _BACK_OFF**transaction.sent
        pending.awaited, pending.frames, pending.length = booking.frames - 1, 0, 0
        try:
            data = encode_frame(frame)
            pending.frames, pending.length = 1, self._transmit(frame, data)
            transaction.sent += 1
            sent_at = loop.time()
            wait = patience
            while wait > 0 and not _is_over(transaction):
                pending.finished, pending.heard_at = loop.create_future(), 0
                timer = loop.call_later(wait, pending.finish)
                try:
                    await pending.finished
                finally:
                    timer.cancel()
                # It stays open while a burst of answers lasts, but not for a babbler.
                is_burst = pending.heard_at and loop.time() - sent_at < _LONGEST_BURST
                wait = pending.heard_at + patience - loop.time() if is_burst else 0
        finally:
            # An answer that has not come may have been lost at the end of its way.
            lost = pending.awaited > 0 and (transaction.answer is None or transaction.sent > 1)
            booking.settle(pending.frames + lost, pending.length + lost * pending.answer_length)
            pending.awaited = 0

    def _receive(self, data: bytes) -> None:
        try:
            frame = decode_frame(data)
        except Malformed:
            return
        if not self.overheard.note_heard(frame, data):
            return
        # If the link has gone, the next message that is sent reports it.
        with suppress(DeviceError):
            pending = self._find_pending(frame)
            if pending and pending.awaited > 0:
                pending.awaited -= 1
                pending.frames += 1
                pending.length += len(data)
            elif pending or frame.destination in self._sources:
                self.paths.from_subnet(frame.domain, frame.source.subnet).charge(len(data))
            if pending and self._is_accepted(frame, pending):
                self._advance(pending, frame)
            else:
                for watcher in tuple(self._watchers):
                    watcher(frame)

    def _find_pending(self, frame: Frame) -> _Pending | None:
        if frame.kind not in _ANSWERS or frame.priority:
            return None
        pending = self._pending.get((frame.transaction, None)) or self._pending.get(
            (frame.transaction, (frame.domain, frame.source))
        )
        return pending if pending and _is_addressed_to(frame, pending.transaction.frame) else None

    def _is_accepted(self, frame: Frame, pending: _Pending) -> bool:
        transaction = pending.transaction
        if _fits(frame, transaction.frame):
            if transaction.accepts(frame):
                return True
            if transaction.answers > 1:
                pending.heard_at = asyncio.get_running_loop().time()
            return False
        _log.info("ignoring an answer to #%d that belongs to another message", frame.transaction)
        if transaction.is_greeting and transaction.accepts(frame):
            transaction.drew_old_answer = True
            pending.finish()
        return False

    def _advance(self, pending: _Pending, frame: Frame) -> None:
        transaction = pending.transaction
        if transaction.answer is not None:
            return
        if frame.kind not in REPLY_TO:
            transaction.answer = frame
            pending.finish()
        elif transaction.key is not None:
            key = fitted(transaction.key, long=frame.kind is Kind.LONG_CHALLENGE)
            transaction.replied_with = key
            proof = compute_reply(key, frame.apdu, covered_by(key, transaction.frame))
            reply = transaction.frame._replace(
                kind=REPLY_TO[frame.kind],
                apdu=proof + frame.apdu[CHALLENGE_LENGTH:],
                authenticated=False,
                alternate_path=frame.alternate_path,
                backlog=0,
                challenged_format=frame.challenged_format,
            )
            if pending.awaited <= 0:
                self.send(reply)
                return
            pending.awaited -= 1
            pending.frames += 1
            pending.length += self._transmit(reply, encode_frame(reply))


def _booking_for(pending: _Pending) -> Booking:
    """For one attempt: the message and its answers, and any challenge with its reply."""
    transaction = pending.transaction
    frame = transaction.frame
    header = _LONGEST_HEADER + len(frame.domain)
    frames = 1 + transaction.answers
    length = header + len(frame.apdu) + transaction.answers * pending.answer_length
    if transaction.key is not None:
        frames, length = frames + 2, length + 2 * (header + CHALLENGE_LENGTH)
    return Booking(pending.path, frames, length)


def _answer_length(frame: Frame) -> int:
    apdu = frame.apdu.removeprefix(ROUTER_ESCAPE)
    longest = 0
    if frame.kind is Kind.REQUEST and apdu:
        is_memory = apdu.startswith(ReadMemory.prefix)
        longest = 1 + apdu[-1] if is_memory else _SHORT_ANSWERS.get(apdu[0], _LONG_ANSWER)
    return _ANSWER_HEADER + len(frame.domain) + longest


def _is_over(transaction: Transaction) -> bool:
    return transaction.answer is not None or transaction.drew_old_answer


def _fits(answer: Frame, question: Frame) -> bool:
    if answer.kind in REPLY_TO:
        return True
    if question.kind is not Kind.REQUEST:
        return answer.kind is Kind.ACK
    return answer.kind is Kind.RESPONSE and can_answer(question.apdu, answer.apdu)


def _is_addressed_to(answer: Frame, question: Frame) -> bool:
    to = answer.destination
    if isinstance(to, GroupAnswer):
        return (Unicast(to.subnet, to.node), Group(to.group)) == (
            question.source,
            question.destination,
        )
    return to == question.source


def _rest(pending: _Pending) -> float:
    transaction = pending.transaction
    if transaction.answer is None:
        return _REST_AFTER_SILENCE
    # The answer may be that to the first attempt, and those to the others follow as they were sent.
    last_answer = pending.retried_for + _RESPONSE_SECONDS
    return max(_REST_AFTER_RETRY, last_answer) if transaction.sent > 1 else 0
