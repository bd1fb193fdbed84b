"""LonTalk transactions over a link: retries, timers, and the reply to a challenge."""

import asyncio
import logging
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from lonform.errors import DeviceError, Malformed
from lonform.lon.transport.identifiers import Answerer, TransactionIds
from lonform.lon.transport.incoming import QUEUE_LIMIT
from lonform.lon.transport.link import Link
from lonform.lon.transport.overheard import Overheard
from lonform.lon.transport.pacing import TP_FT_10, ChannelSpeed, Pacer
from lonform.lon.wire.authentication import compute_reply
from lonform.lon.wire.frames import (
    CHALLENGE_LENGTH,
    TRANSACTION_IDS,
    Frame,
    Group,
    GroupAnswer,
    Kind,
    Unicast,
    decode_frame,
    encode_frame,
)
from lonform.lon.wire.management import ServicePin
from lonform.lon.wire.request import can_answer
from lonform.lon.wire.structures import Identity

_log = logging.getLogger(__name__)

_RESPONSE_SECONDS = 0.25  # what a device gets to answer, on top of the time on the wire
_TYPICAL_FRAME = 24  # bytes
_BACK_OFF = 1.1
_ANSWERS = (Kind.RESPONSE, Kind.ACK, Kind.CHALLENGE)
# How long an ID rests when answers to it may still be on their way.
_REST_AFTER_RETRY = 1.0
_REST_AFTER_SILENCE = 2.0
# A node forgets a message sent by Neuron ID after about 8 s, and would take a retry as new.
_RETRY_WINDOW = 6.5


@dataclass
class Transaction:
    """One message, with its retries. The fields from `answer` on say how it went."""

    frame: Frame
    attempts: int
    work: float = 0  # seconds that the device may need to carry it out
    key: bytes | None = field(default=None, repr=False)
    accepts: Callable[[Frame], bool] = lambda _answer: True
    is_greeting: bool = False  # the device may remember its ID, and repeat an old answer
    answer: Frame | None = None
    drew_old_answer: bool = False
    challenged: bool = False
    sent: int = 0


@dataclass(slots=True)
class _Pending:
    transaction: Transaction
    finished: asyncio.Event
    answer_seconds: float = 0  # how long the answer held the channel, by the model


class Client:
    """`speed` is that of the slowest channel that the frames may cross."""

    def __init__(self, link: Link, speed: ChannelSpeed = TP_FT_10) -> None:
        self.link = link
        self.pacer = Pacer()
        self.overheard = Overheard()
        self.service_pins: asyncio.Queue[Identity] = asyncio.Queue(QUEUE_LIMIT)
        self.has_seen_loss = False
        self._speed = speed
        # A round trip that was faster than the model shows that the channel is faster too.
        self._time_scale = 1.0
        self._ids = TransactionIds()
        self._pending: dict[tuple[int, Answerer], _Pending] = {}
        self._watchers: list[Callable[[Frame], None]] = [self._note_service_pin]
        link.listen(self._receive)

    def send(self, frame: Frame) -> float:
        """Returns the seconds for which the frame holds the channel, by the model."""
        data = encode_frame(frame)
        seconds = self._speed.seconds(len(data))
        self.pacer.charge(seconds * self._time_scale)
        self.overheard.note_sent(frame, data)
        self.link.send(data)
        return seconds

    def patience(self, frames: int) -> float:
        """The seconds to wait for an answer, if that many frames have to pass first."""
        return _RESPONSE_SECONDS + frames * self._speed.seconds(_TYPICAL_FRAME)

    async def carry_out(self, transaction: Transaction, avoid: Collection[int] = ()) -> None:
        """Send it under an ID that is not in `avoid`, until it is answered or out of attempts."""
        frame = transaction.frame
        to = frame.destination
        answerer = (frame.domain, to) if isinstance(to, Unicast) else None
        await self.pacer.wait_turn()
        number = await self._ids.acquire(answerer, avoid)
        transaction.frame = frame._replace(
            transaction=number, authenticated=transaction.key is not None, backlog=1
        )
        pending = self._pending[number, answerer] = _Pending(transaction, asyncio.Event())
        try:
            await self._send_until_answered(pending)
        finally:
            del self._pending[number, answerer]
            late_round_trip = 2 * self.link.repeats_within
            self._ids.release(number, answerer, late_round_trip + _rest(transaction))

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

    async def _send_until_answered(self, pending: _Pending) -> None:
        transaction, loop = pending.transaction, asyncio.get_running_loop()
        started = loop.time()
        while transaction.sent < transaction.attempts and loop.time() - started < _RETRY_WINDOW:
            frame = transaction.frame
            if transaction.sent and transaction.sent >= transaction.attempts - 2:
                # As a Neuron chip does: on a power line, this is the second carrier.
                frame = frame._replace(alternate_path=True)
            seconds = self.send(frame)
            patience = self._patience(transaction) * _BACK_OFF**transaction.sent
            transaction.sent += 1
            timer = loop.call_later(patience, pending.finished.set)
            try:
                await pending.finished.wait()
            finally:
                timer.cancel()
            if transaction.answer is not None:
                modelled = seconds + pending.answer_seconds
                self._learn_from(transaction, modelled, loop.time() - started)
                return
            if transaction.drew_old_answer:
                return
            pending.finished.clear()
            _log.info(
                "no answer to #%d within %.2f s, at attempt %d of %d",
                *(frame.transaction, patience, transaction.sent, transaction.attempts),
            )

    def _patience(self, transaction: Transaction) -> float:
        exchanges = 1 + min(len(self._pending), TRANSACTION_IDS)
        frames = exchanges * (2 if transaction.key is None else 4)
        return transaction.work + self.patience(frames)

    def _learn_from(self, transaction: Transaction, modelled: float, seconds: float) -> None:
        if transaction.sent > 1:
            self.has_seen_loss |= not transaction.work
        elif not transaction.work:
            # Half the model is still taken for the model, whose overhead is only an estimate.
            self._time_scale = 1.0 if seconds > modelled / 2 else seconds / modelled

    def _receive(self, data: bytes) -> None:
        try:
            frame = decode_frame(data)
        except Malformed:
            return
        if not self.overheard.note_heard(frame, data):
            return
        # If the link has gone, the next message that is sent reports it.
        with suppress(DeviceError):
            if pending := self._find_pending(frame):
                seconds = self._speed.seconds(len(data))
                self.pacer.charge(seconds * self._time_scale)
                self._advance(pending, frame, seconds)
            else:
                for watcher in tuple(self._watchers):
                    watcher(frame)

    def _find_pending(self, frame: Frame) -> _Pending | None:
        if frame.kind not in _ANSWERS or frame.priority:
            return None
        pending = self._pending.get((frame.transaction, None)) or self._pending.get(
            (frame.transaction, (frame.domain, frame.source))
        )
        if pending is None or not _is_addressed_to(frame, pending.transaction.frame):
            return None
        transaction = pending.transaction
        if _fits(frame, transaction.frame):
            return pending if transaction.accepts(frame) else None
        _log.info("ignoring an answer to #%d that belongs to another message", frame.transaction)
        if transaction.is_greeting and transaction.accepts(frame):
            transaction.drew_old_answer = True
            pending.finished.set()
        return None

    def _advance(self, pending: _Pending, frame: Frame, seconds: float) -> None:
        transaction = pending.transaction
        if transaction.answer is not None:
            return
        if frame.kind is not Kind.CHALLENGE:
            transaction.answer, pending.answer_seconds = frame, seconds
            pending.finished.set()
        elif transaction.key is not None:
            transaction.challenged = True
            proof = compute_reply(transaction.key, frame.apdu, transaction.frame.apdu)
            reply = transaction.frame._replace(
                kind=Kind.REPLY,
                apdu=proof + frame.apdu[CHALLENGE_LENGTH:],
                authenticated=False,
                alternate_path=frame.alternate_path,
                backlog=0,
                challenged_format=frame.challenged_format,
            )
            self.send(reply)


def _fits(answer: Frame, question: Frame) -> bool:
    if answer.kind is Kind.CHALLENGE:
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


def _rest(transaction: Transaction) -> float:
    if transaction.answer is None:
        return _REST_AFTER_SILENCE
    return _REST_AFTER_RETRY if transaction.sent > 1 else 0
