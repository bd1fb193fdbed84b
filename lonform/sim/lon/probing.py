"""Foresees, without sending anything, with which NVs an update or a poll would exchange a value."""

from collections.abc import Iterator, Mapping

from lonform.lon.device.interface import NetworkVariable
from lonform.lon.wire.frames import Frame, Kind
from lonform.lon.wire.tables import NvEntry, Service
from lonform.sim.lon.addressing import tag_transaction
from lonform.sim.lon.channel import Channel
from lonform.sim.lon.core import Arrival
from lonform.sim.lon.long_keys import would_prove
from lonform.sim.lon.node import Node
from lonform.sim.lon.sender import Transaction
from lonform.sim.lon.variables import TURNAROUND


class Probe:
    def __init__(self, channels: Mapping[str | None, Channel]) -> None:
        self._channels = channels

    def peers(self, node: Node, index: int) -> Iterator[tuple[Node, int]]:
        """The inputs that would store this output, or the outputs whose answer this input gets."""
        nv = node.interface.nvs[index]
        if not node.alive or (nv.output and nv.polled):
            return
        for entry in node.image.senders.get(index, ()):
            message = node.variables.message(index, entry)
            remote = node.variables.remote_index(index, entry)
            for peer, arrival in self._listeners(node, index, entry):
                if remote is None or arrival is TURNAROUND:
                    takers, _ = peer.variables.takers(message, arrival)
                else:
                    takers = [remote] if _is_reached_by_index(peer, remote, arrival, nv) else []
                for found in takers:
                    is_alike = len(peer.values[found]) == len(node.values[index])
                    if is_alike and (nv.output or not peer.soft_offline):
                        yield peer, found

    def tag_receivers(self, node: Node, tag: int) -> Iterator[Node]:
        """The nodes whose application would get a message that is sent on this tag."""
        transaction = tag_transaction(node, tag, b"\0", Service.UNACKNOWLEDGED)
        if transaction and node.alive and node.plugged:
            for peer in self._reached(node, transaction.frame):
                arrival = peer.receiver.recognise(transaction.frame)
                if arrival and arrival.domain_index is not None:
                    yield peer

    def _listeners(self, node: Node, index: int, entry: NvEntry) -> Iterator[tuple[Node, Arrival]]:
        """Each node that would process the message, and how that would come to it."""
        if entry.turnaround:
            yield node, TURNAROUND
        transaction = node.variables.transaction(index, entry)
        if not transaction or not node.plugged:
            return
        frame, sent_in = transaction.frame, transaction.domain_index
        for peer in self._reached(node, frame):
            arrival = peer.receiver.recognise(frame) if peer.handles_variables else None
            is_in_domain = arrival and arrival.domain_index is not None
            if arrival and is_in_domain and self._can_converse(node, transaction, peer, arrival):
                there = arrival.domain_index
                proven = frame.authenticated and would_prove(node, sent_in, peer, there, frame)
                yield peer, arrival._replace(authenticated=proven)

    def _can_converse(self, node: Node, sent: Transaction, peer: Node, arrival: Arrival) -> bool:
        """A response and a challenge must find their way back, and a challenge's reply its way on.

        A plain acknowledgement may be lost: the update has been stored by then.
        """
        frame = sent.frame
        if not (frame.authenticated or frame.kind is Kind.REQUEST):
            return True
        is_challenged_long = frame.authenticated and peer.long_key(arrival.domain_index)
        if is_challenged_long and not node.long_key(sent.domain_index):
            return False
        answer = peer.receiver.answer_to(arrival, Kind.RESPONSE)
        if sent.expected <= 0 or not self._arrives(peer, answer, node):
            return False
        reply = frame._replace(destination=answer.source)
        return not frame.authenticated or self._arrives(node, reply, peer)

    def _arrives(self, sender: Node, frame: Frame, receiver: Node) -> bool:
        is_reached = receiver in self._reached(sender, frame)
        return is_reached and receiver.receiver.recognise(frame) is not None

    def _reached(self, sender: Node, frame: Frame) -> list[Node]:
        nodes = self._channels[sender.channel.name].reach(frame, sender)
        return [node for node, _ in nodes if node.alive and node.plugged]


def _is_reached_by_index(peer: Node, index: int, arrival: Arrival, by: NetworkVariable) -> bool:
    """That takes a management message: a fetch, or an update that only LON Stack EX knows."""
    if not peer.has_nv(index) or (
        peer.image.authenticates_management and not arrival.authenticated
    ):
        return False
    return peer.takes_updates_by_index or not by.output
