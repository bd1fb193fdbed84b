"""Messages that devices send to lonform: acknowledged, answered, and delivered only once."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from lonform.lon.wire.frames import Frame, Kind, Unicast
from lonform.lon.wire.tables import Service

QUEUE_LIMIT = 1024  # beyond it, messages are dropped as a full node would drop them
_REMEMBERED = 4  # well under 16, or a sender's wrapped ID would look like a retry
_SERVICES = {
    Kind.ACKNOWLEDGED: Service.ACKNOWLEDGED,
    Kind.REPEATED: Service.REPEATED,
    Kind.UNACKNOWLEDGED: Service.UNACKNOWLEDGED,
    Kind.REQUEST: Service.REQUEST,
}


@dataclass
class Incoming:
    _frame: Frame
    _send: Callable[[Frame], object]
    _answer: Frame | None = None

    @property
    def apdu(self) -> bytes:
        return self._frame.apdu

    @property
    def service(self) -> Service:
        return _SERVICES[self._frame.kind]

    def respond(self, apdu: bytes) -> None:
        """Answer a request. Its retries get the same answer."""
        if self.service is Service.REQUEST:
            self._answer_with(Kind.RESPONSE, apdu)

    def _answer_with(self, kind: Kind, apdu: bytes) -> None:
        frame = self._frame
        if isinstance(frame.destination, Unicast):
            self._answer = frame._replace(
                kind=kind,
                source=frame.destination,
                destination=frame.source,
                apdu=apdu,
                authenticated=False,
            )
            self._send(self._answer)


class Inbox:
    """Queues what one sender addresses to lonform."""

    def __init__(self, send: Callable[[Frame], object]) -> None:
        self.queue: asyncio.Queue[Incoming] = asyncio.Queue(QUEUE_LIMIT)
        self._send = send
        self._recent: deque[Incoming] = deque(maxlen=_REMEMBERED)

    def receive(self, frame: Frame) -> None:
        if frame.kind not in _SERVICES:
            return
        frame = frame._replace(alternate_path=False, backlog=0)  # these differ between retries
        for earlier in self._recent:
            if earlier._frame == frame:
                if earlier._answer:
                    self._send(earlier._answer)
                return
        if self.queue.full():
            return
        message = Incoming(frame, self._send)
        if frame.kind is not Kind.UNACKNOWLEDGED:
            self._recent.append(message)
        if frame.kind is Kind.ACKNOWLEDGED:
            message._answer_with(Kind.ACK, b"")
        self.queue.put_nowait(message)
