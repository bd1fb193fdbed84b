"""A node's sending side of layers 4 and 5: one transaction at a time, with its retries."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from lonform.lon.wire.frames import (
    CHALLENGE_LENGTH,
    TRANSACTION_IDS,
    Destination,
    Frame,
    Group,
    GroupAnswer,
    Kind,
    Unicast,
)
from lonform.lon.wire.tables import TRANSMIT_MS, Service, Timers
from lonform.sim.lon.clock import Timer
from lonform.sim.lon.core import Arrival, NodeCore
from lonform.sim.lon.long_keys import CHALLENGES, proof

KINDS = {
    Service.ACKNOWLEDGED: Kind.ACKNOWLEDGED,
    Service.REPEATED: Kind.REPEATED,
    Service.UNACKNOWLEDGED: Kind.UNACKNOWLEDGED,
    Service.REQUEST: Kind.REQUEST,
}
_REMINDERS = {
    Kind.ACKNOWLEDGED: Kind.REMINDER_WITH_MESSAGE,
    Kind.REQUEST: Kind.REMINDER_WITH_REQUEST,
}
_LARGEST_BACKLOG = 63


@dataclass
class Transaction:
    frame: Frame
    domain_index: int
    timers: Timers
    expected: int = 1  # how many nodes must answer, if the service asks for answers
    done: Callable[[bool, list[bytes]], object] | None = None  # given success and the responses
    attempts: int = 0
    answers: dict[int, bytes] = field(default_factory=dict)  # by member number

    @property
    def is_confirmed(self) -> bool:
        return self.frame.kind in _REMINDERS


class Sender:
    def __init__(self, node: NodeCore) -> None:
        self._node = node
        self._queue: deque[Transaction] = deque()
        self._timer = Timer(None)
        self._next_id = 0
        self._last_ids: dict[tuple[bytes, Destination, bool], int] = {}

    def start(self, transaction: Transaction) -> None:
        self._queue.append(transaction)
        if len(self._queue) == 1:
            self._timer = self._node.clock.call_later(0, self._attempt)

    def forget(self) -> None:
        self._timer.cancel()
        self._queue.clear()

    def take_answer(self, arrival: Arrival) -> None:
        answer = arrival.frame
        current = self._queue[0] if self._queue else None
        if not current or not current.attempts or not _answers(answer, current.frame):
            return
        if answer.kind in CHALLENGES:
            self._reply(answer, current)
            return
        to = answer.destination
        current.answers[to.member if isinstance(to, GroupAnswer) else 0] = answer.apdu
        if len(current.answers) >= current.expected:
            self._finish(succeeded=True)

    def _attempt(self) -> None:
        current = self._queue[0]
        if current.attempts > current.timers.retries:
            self._node.counters["transaction_timeouts"] += 1
            self._finish(succeeded=False)
            return
        if not current.attempts and current.frame.kind is not Kind.UNACKNOWLEDGED:
            current.frame = current.frame._replace(transaction=self._new_id(current.frame))
        self._node.transmit(_next_frame(current))
        current.attempts += 1
        if current.is_confirmed and current.expected > 0:
            code = current.timers.transmit
        elif current.frame.kind is Kind.REPEATED and current.attempts <= current.timers.retries:
            code = current.timers.repeat
        else:
            self._finish(succeeded=True)
            return
        self._timer = self._node.clock.call_later(TRANSMIT_MS[code] / 1000, self._attempt)

    def _new_id(self, frame: Frame) -> int:
        """A receiver remembers the last ID for each domain and priority."""
        space = frame.domain, frame.destination, frame.priority
        repeats = self._last_ids.get(space) == self._next_id
        chosen = self._last_ids[space] = (self._next_id + repeats) % TRANSACTION_IDS
        self._next_id = (chosen + 1) % TRANSACTION_IDS
        return chosen

    def _reply(self, challenge: Frame, current: Transaction) -> None:
        kind, sent = CHALLENGES[challenge.kind], current.frame
        if sent.authenticated and (
            data := proof(self._node, current.domain_index, kind, challenge.apdu, sent)
        ):
            self._node.transmit(
                challenge._replace(
                    kind=kind,
                    source=current.frame.source,
                    destination=challenge.source,
                    apdu=data + challenge.apdu[CHALLENGE_LENGTH:],
                )
            )

    def _finish(self, *, succeeded: bool) -> None:
        self._timer.cancel()
        finished = self._queue.popleft()
        if self._queue:
            self._timer = self._node.clock.call_later(0, self._attempt)
        if finished.done:
            finished.done(succeeded, list(finished.answers.values()))


def _next_frame(current: Transaction) -> Frame:
    frame, retries = current.frame, current.timers.retries
    if not current.is_confirmed:
        is_first_copy = frame.kind is Kind.REPEATED and not current.attempts
        return frame._replace(backlog=retries if is_first_copy else 0)
    frame = frame._replace(
        backlog=min(max(current.expected - len(current.answers), 0), _LARGEST_BACKLOG),
        alternate_path=current.attempts >= max(retries - 1, 1),
    )
    if current.attempts and isinstance(frame.destination, Group):
        heard = sum(1 << member for member in current.answers)
        members = heard.to_bytes((heard.bit_length() + 7) // 8, "little")
        return frame._replace(kind=_REMINDERS[frame.kind], members=members)
    return frame


def _answers(answer: Frame, sent: Frame) -> bool:
    to = sent.destination
    wanted = {Kind.ACKNOWLEDGED: Kind.ACK, Kind.REQUEST: Kind.RESPONSE}.get(sent.kind)
    if wanted is None or answer.kind not in (wanted, *CHALLENGES):
        return False
    if isinstance(to, Group):
        right_peer = getattr(answer.destination, "group", None) == to.group
    else:
        right_peer = not isinstance(to, Unicast) or answer.source == to
    return right_peer and all(
        getattr(answer, name) == getattr(sent, name)
        for name in ("transaction", "priority", "domain")
    )
