"""A node's receiving side of layers 3 to 5: address recognition, duplicates and challenges."""

from collections.abc import Hashable
from dataclasses import dataclass

from lonform.lon.wire.frames import (
    CHALLENGE_LENGTH,
    Broadcast,
    Frame,
    Group,
    GroupAnswer,
    Kind,
    Unicast,
    UniqueId,
    unicast,
)
from lonform.lon.wire.tables import RECEIVE_MS, DomainEntry
from lonform.sim.lon.core import Arrival, NodeCore
from lonform.sim.lon.long_keys import CHALLENGES, proof
from lonform.sim.lon.sender import Sender
from lonform.sim.lon.status import Error

NOBODY = Unicast(0, 0)
_UNIQUE_ID_MEMORY = 8.192
_ANSWERS = (Kind.ACK, Kind.RESPONSE, *CHALLENGES)
_REMINDED = {
    Kind.REMINDER: Kind.ACKNOWLEDGED,
    Kind.REMINDER_WITH_MESSAGE: Kind.ACKNOWLEDGED,
    Kind.REQUEST_REMINDER: Kind.REQUEST,
    Kind.REMINDER_WITH_REQUEST: Kind.REQUEST,
}


@dataclass(slots=True)
class _Record:
    arrival: Arrival
    expires: float
    answer: Frame | None = None  # what a retry gets: the challenge, the ack or the response
    ready: float = 0.0  # retries before then are ignored, since the answer is on its way


class Receiver:
    def __init__(self, node: NodeCore, sender: Sender) -> None:
        self._node, self._sender = node, sender
        self._records: dict[Hashable, _Record] = {}

    def forget(self) -> None:
        self._records.clear()

    def recognise(self, frame: Frame) -> Arrival | None:
        """None unless the frame is addressed to this node."""
        node, to = self._node, frame.destination
        if isinstance(to, UniqueId) and to.neuron_id != node.neuron_id:
            return None
        if len(frame.domain) > node.longest_domain_id:
            return None
        if not node.configured:
            return Arrival(frame, None) if isinstance(to, UniqueId | Broadcast) else None
        for index, entry in enumerate(node.image.domain_entries):
            if not entry or entry.id != frame.domain:
                continue
            if not entry.clone and (frame.source.subnet, frame.source.node) == entry[1:3]:
                return None  # it takes this for an echo of its own frame
            match to:
                case UniqueId():
                    addressed = True
                case Broadcast(subnet):
                    addressed = subnet in (0, entry.subnet)
                case Group(group):
                    addressed = (entry.id, group) in node.image.groups
                case _:
                    addressed = not entry.clone and (to.subnet, to.node) == entry[1:3]
            if addressed:
                return Arrival(frame, index)
        return Arrival(frame, None) if isinstance(to, UniqueId) else None

    def receive(self, arrival: Arrival) -> None:
        frame = arrival.frame
        if frame.kind is Kind.UNACKNOWLEDGED:
            self._node.deliver(arrival)
        elif frame.kind in _ANSWERS:
            self._sender.take_answer(arrival)
        elif frame.kind in CHALLENGES.values():
            self._take_reply(frame)
        elif frame.kind not in _REMINDED:
            self._take_message(arrival)
        elif not self._has_been_heard(frame):
            self._take_message(arrival._replace(frame=frame._replace(kind=_REMINDED[frame.kind])))

    def _take_message(self, arrival: Arrival) -> None:
        node, frame, now = self._node, arrival.frame, self._node.clock.now()
        to = frame.destination
        key = self._key(frame, to.format, to.group if isinstance(to, Group) else 0)
        record = self._records.get(key)
        if record and now < record.expires and self._is_retry(frame, record.arrival.frame):
            if record.answer and now >= record.ready:
                node.answer(record.answer._replace(alternate_path=frame.alternate_path), frame)
            return
        if not frame.apdu or not self._make_room(key, now):
            return
        record = self._records[key] = _Record(arrival, now + self._memory(frame))
        if frame.authenticated and node.configured and frame.kind is not Kind.REPEATED:
            self._challenge(record)
        else:
            self._carry_out(record)

    def _challenge(self, record: _Record) -> None:
        to = record.arrival.frame.destination
        data = self._node.network.random.randbytes(CHALLENGE_LENGTH)
        if isinstance(to, Group | Broadcast):
            data += bytes([to.group if isinstance(to, Group) else 0])
        is_long = self._node.long_key(record.arrival.domain_index)
        kind = Kind.LONG_CHALLENGE if is_long else Kind.CHALLENGE
        challenge = self.answer_to(record.arrival, kind)
        self._send(record, challenge._replace(apdu=data, challenged_format=to.format))

    def _take_reply(self, reply: Frame) -> None:
        about_group = reply.challenged_format == Group.format
        group = int.from_bytes(reply.apdu[CHALLENGE_LENGTH:]) if about_group else 0
        record = self._records.get(self._key(reply, reply.challenged_format, group))
        if not record or not record.answer or record.answer.kind not in CHALLENGES:
            return
        message, domain_index, _ = record.arrival
        if reply.transaction != message.transaction or self._node.clock.now() >= record.expires:
            return
        # The host stacks take the first half of a long key too, if the reply says that it is short.
        kind = reply.kind if self._node.takes_short_replies else CHALLENGES[record.answer.kind]
        expected = proof(self._node, domain_index, kind, record.answer.apdu, message)
        proven = expected is not None and reply.apdu.startswith(expected)
        if not proven and self._node.logs_wrong_replies:
            self._node.error = Error.AUTHENTICATION_MISMATCH
        record.arrival, record.answer = Arrival(message, domain_index, proven), None
        self._carry_out(record)

    def _carry_out(self, record: _Record) -> None:
        node, arrival = self._node, record.arrival
        is_request = arrival.frame.kind is Kind.REQUEST
        answer = self.answer_to(arrival, Kind.RESPONSE if is_request else Kind.ACK)
        boots = node.boots
        response = node.deliver(arrival)
        if node.boots != boots or arrival.frame.kind is Kind.REPEATED:
            return
        if arrival.domain_index is not None:
            entry = node.image.domain(arrival.domain_index)
            if entry is None and node.answers_from_new_domain:
                return
            before = answer.domain, answer.source.subnet, answer.source.node
            if entry and entry[:3] != before and self._answers_from(entry, arrival.frame):
                answer = answer._replace(domain=entry.id, source=unicast(entry.subnet, entry.node))
        if not is_request:
            self._send(record, answer)
        elif response:
            self._send(record, answer._replace(apdu=response))

    def _answers_from(self, new: DomainEntry, request: Frame) -> bool:
        """LON Stack EX keeps the request's domain, and any subnet and node that it was sent to."""
        is_by_id = isinstance(request.destination, UniqueId)
        return self._node.answers_from_new_domain or (is_by_id and new.id == request.domain)

    def _send(self, record: _Record, answer: Frame) -> None:
        record.answer, record.ready = answer, self._node.answer(answer, record.arrival.frame)

    def answer_to(self, arrival: Arrival, kind: Kind) -> Frame:
        """An answer to that message, as yet without an APDU."""
        frame, image = arrival.frame, self._node.image
        entry = None if arrival.domain_index is None else image.domain(arrival.domain_index)
        to: Unicast | GroupAnswer = frame.source
        if isinstance(frame.destination, Group):
            group = frame.destination.group
            to = GroupAnswer(to.subnet, to.node, group, self._member(frame) or 0)
        return Frame(
            kind,
            frame.domain,
            unicast(entry.subnet, entry.node) if entry else NOBODY,
            to,
            transaction=frame.transaction,
            priority=frame.priority,
            alternate_path=frame.alternate_path,
        )

    def _group_index(self, frame: Frame) -> int | None:
        to = frame.destination
        groups = self._node.image.groups
        return groups.get((frame.domain, to.group)) if isinstance(to, Group) else None

    def _member(self, frame: Frame) -> int | None:
        index = self._group_index(frame)
        return None if index is None else self._node.image.address_entries[index].member

    def _has_been_heard(self, reminder: Frame) -> bool:
        member = self._member(reminder)
        return member is not None and bool(int.from_bytes(reminder.members, "little") >> member & 1)

    def _memory(self, frame: Frame) -> float:
        """For how many seconds a transaction ID is remembered."""
        if isinstance(frame.destination, UniqueId):
            return _UNIQUE_ID_MEMORY
        image, index = self._node.image, self._group_index(frame)
        if index is None:
            return RECEIVE_MS[image.non_group_timer] / 1000
        return RECEIVE_MS[image.address_entries[index].timers.receive] / 1000

    def _key(self, frame: Frame, address_format: int, group: int) -> Hashable:
        return frame.domain, frame.source, frame.priority, address_format, group

    def _make_room(self, key: Hashable, now: float) -> bool:
        limit = self._node.receive_records
        if key in self._records or len(self._records) < limit:
            return True
        self._records = {k: record for k, record in self._records.items() if now < record.expires}
        if len(self._records) >= limit:
            self._node.counters["receive_transactions_full"] += 1
        return len(self._records) < limit

    def _is_retry(self, frame: Frame, first: Frame) -> bool:
        """Where the message itself is not compared, a reused ID fetches the earlier answer."""
        if self._node.compares_retries and frame.apdu not in (first.apdu, b""):
            return False
        return frame.transaction == first.transaction and frame.kind is first.kind
