"""A node's network variables: which one a selector picks, and where an update or a poll goes."""

from functools import partial

from lonform.lon.device.interface import Interface
from lonform.lon.wire.application import NvPoll, NvUpdate
from lonform.lon.wire.frames import Broadcast, Destination, Frame, Group, Kind, Unicast
from lonform.lon.wire.tables import AddressKind, NvEntry, Service
from lonform.sim.lon.core import Arrival, NodeCore
from lonform.sim.lon.receiver import NOBODY
from lonform.sim.lon.sender import KINDS, Sender, Transaction
from lonform.sim.lon.status import Error

_USUAL_LENGTH = 2  # for an NV whose interface does not say
_TURNAROUND = Arrival(Frame(Kind.UNACKNOWLEDGED, b"", NOBODY, NOBODY), None, authenticated=True)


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
            arrival.domain_index is None and arrival is not _TURNAROUND
        ):
            return None
        index, error = self.select(message, arrival.authenticated)
        if error:
            node.error = error
        if isinstance(message, NvPoll):
            answers = index is not None and not node.soft_offline
            return message.encode_response(node.values[index or 0] if answers else b"")
        if index is not None:
            node.take_update(index, message, arrival)
        return None

    def send(self, index: int) -> None:
        """Send an output's value, or poll for an input's."""
        node = self._node
        for entry in node.image.senders.get(index, ()):
            if entry.turnaround:
                message = self.message(index, entry)
                node.clock.call_later(0, partial(self._turn_around, message))
            if transaction := self.transaction(index, entry):
                transaction.done = partial(self._complete, index, transaction)
                self._sender.start(transaction)

    def select(self, message: NvUpdate | NvPoll, authenticated: bool) -> tuple[int | None, int]:
        """The NV that takes the message, or None and any error that this logs."""
        node = self._node
        index = node.image.receivers.get((message.selector, isinstance(message, NvPoll)))
        if index is None:
            return None, Error.NONE
        if node.image.nv(index).authenticated and not authenticated:
            return None, Error.AUTHENTICATION_MISMATCH
        if isinstance(message, NvUpdate):
            if node.interface.nvs[index].output:
                return None, Error.UPDATE_ON_OUTPUT
            if len(message.value) != len(node.values[index]):
                return None, Error.NV_LENGTH_MISMATCH
        return index, Error.NONE

    def message(self, index: int, entry: NvEntry) -> NvUpdate | NvPoll:
        if self._node.interface.nvs[index].output:
            return NvUpdate(entry.selector, self._node.values[index])
        return NvPoll(entry.selector)

    def transaction(self, index: int, entry: NvEntry) -> Transaction | None:
        """What this NV sends by its own entry or an alias's. None if that leads nowhere."""
        image, message = self._node.image, self.message(index, entry)
        if entry.address is None or entry.address >= len(image.address_entries):
            return None
        address = image.address_entries[entry.address]
        destination: Destination
        match address.kind:
            case AddressKind.NODE:
                destination = Unicast(address.subnet, address.node)
            case AddressKind.GROUP:
                destination = Group(address.group)
            case AddressKind.BROADCAST:
                destination = Broadcast(address.subnet)
            case _:
                return None
        domain = image.domain(address.domain)
        if domain is None:
            return None
        service = Service.REQUEST if isinstance(message, NvPoll) else entry.service
        frame = Frame(
            KINDS[service],
            domain.id,
            Unicast(domain.subnet, domain.node),
            destination,
            message.encode(),
            authenticated=entry.authenticated
            and service in (Service.ACKNOWLEDGED, Service.REQUEST),
            priority=entry.priority,
        )
        expected = address.size - 1 if address.kind is AddressKind.GROUP else 1
        return Transaction(frame, address.domain, address.timers, expected)

    def _turn_around(self, message: NvUpdate | NvPoll) -> None:
        if response := self.receive(message, _TURNAROUND):
            self._take_polled(response, _TURNAROUND)

    def _complete(
        self, index: int, transaction: Transaction, succeeded: bool, responses: list[bytes]
    ) -> None:
        self._node.completions.append((index, succeeded))
        for response in responses:
            self._take_polled(response, Arrival(transaction.frame, transaction.domain_index, True))

    def _take_polled(self, response: bytes, arrival: Arrival) -> None:
        if len(response) > 2 and response[0] >> 6 == 0b10:  # an update that has a value
            self.receive(NvUpdate.decode(response), arrival)
