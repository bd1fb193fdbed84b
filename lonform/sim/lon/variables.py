"""A node's network variables: which one a selector picks, and where an update or a poll goes."""

from functools import partial

from lonform.lon.device.interface import Interface
from lonform.lon.wire.application import NvPoll, NvUpdate
from lonform.lon.wire.frames import Frame, Kind
from lonform.lon.wire.tables import NvEntry, Service
from lonform.sim.lon.addressing import addressed
from lonform.sim.lon.core import Arrival, NodeCore
from lonform.sim.lon.receiver import NOBODY
from lonform.sim.lon.sender import Sender, Transaction
from lonform.sim.lon.status import Error

_USUAL_LENGTH = 2  # for an NV whose interface does not say
TURNAROUND = Arrival(Frame(Kind.UNACKNOWLEDGED, b"", NOBODY, NOBODY), None, authenticated=True)


def initial_values(interface: Interface) -> list[bytes]:
    defaults = interface.nv_defaults
    return [defaults.get(nv.index) or bytes(nv.length or _USUAL_LENGTH) for nv in interface.nvs]


class Variables:
    def __init__(self, node: NodeCore, sender: Sender) -> None:
        self._node, self._sender = node, sender

    def receive(self, message: NvUpdate | NvPoll, arrival: Arrival) -> bytes | None:
        """Returns the response to a poll."""
        node = self._node
        if not node.handles_variables or (
            arrival.domain_index is None and arrival is not TURNAROUND
        ):
            return None
        takers, error = self.takers(message, arrival)
        if error:
            node.error = error
        if isinstance(message, NvPoll):
            answers = takers and not node.soft_offline
            return message.encode_response(node.values[takers[0]] if answers else b"")
        for index in takers:
            node.take_update(index, message, arrival)
        return None

    def send(self, index: int) -> None:
        """Send an output's value, or poll for an input's."""
        node = self._node
        for entry in node.image.senders.get(index, ()):
            if entry.turnaround:
                message = self.message(index, entry)
                node.clock.call_later(0, partial(self._turn_around, index, message))
            if transaction := self.transaction(index, entry):
                transaction.done = partial(self._complete, index, transaction)
                self._sender.start(transaction)

    def takers(self, message: NvUpdate | NvPoll, arrival: Arrival) -> tuple[list[int], int]:
        """The NVs that take the message, and any error that this logs."""
        index = self._node.image.receivers.get((message.selector, isinstance(message, NvPoll)))
        if index is None:
            return [], Error.NONE
        error = self.objection(index, message, arrival.authenticated)
        return [] if error else [index], error

    def objection(self, index: int, message: NvUpdate | NvPoll, authenticated: bool) -> Error:
        node = self._node
        if node.image.nv(index).authenticated and not authenticated:
            return Error.AUTHENTICATION_MISMATCH
        if isinstance(message, NvUpdate):
            if node.interface.nvs[index].output:
                return Error.UPDATE_ON_OUTPUT
            if len(message.value) != len(node.values[index]):
                return Error.NV_LENGTH_MISMATCH
        return Error.NONE

    def remote_index(self, index: int, entry: NvEntry) -> int | None:
        """The peer's NV, where this entry reaches it by index and not by selector."""
        return None

    def take_response(self, index: int, response: bytes, arrival: Arrival) -> None:
        """`arrival` has the frame with which this input polled."""
        if len(response) > 2 and response[0] >> 6 == 0b10:  # an update that has a value
            self.receive(NvUpdate.decode(response), arrival)

    def message(self, index: int, entry: NvEntry) -> NvUpdate | NvPoll:
        if self._node.interface.nvs[index].output:
            return NvUpdate(entry.selector, self._node.values[index])
        return NvPoll(entry.selector)

    def transaction(self, index: int, entry: NvEntry) -> Transaction | None:
        """What this NV sends by its own entry or an alias's. None if that leads nowhere."""
        message = self.message(index, entry)
        service = Service.REQUEST if isinstance(message, NvPoll) else entry.service
        transaction = addressed(self._node.image, entry.address, message.encode(), service)
        if transaction:
            authenticated = entry.authenticated and transaction.is_confirmed
            frame = transaction.frame._replace(authenticated=authenticated, priority=entry.priority)
            transaction.frame = frame
        return transaction

    def _turn_around(self, index: int, message: NvUpdate | NvPoll) -> None:
        if response := self.receive(message, TURNAROUND):
            self.take_response(index, response, TURNAROUND)

    def _complete(
        self, index: int, transaction: Transaction, succeeded: bool, responses: list[bytes]
    ) -> None:
        self._node.completions.append((index, succeeded))
        for response in responses:
            polled = Arrival(transaction.frame, transaction.domain_index, True)
            self.take_response(index, response, polled)
