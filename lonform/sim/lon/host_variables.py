"""How LON Stack EX sends and takes NV messages: by selector, by source and by index."""

from dataclasses import replace

from lonform.lon.wire.application import NvPoll, NvUpdate
from lonform.lon.wire.frames import Group, Kind, Unicast
from lonform.lon.wire.management import NvFetch
from lonform.lon.wire.tables import AddressKind, NvEntry, Selection
from lonform.sim.lon.core import Arrival
from lonform.sim.lon.sender import Transaction
from lonform.sim.lon.status import Error
from lonform.sim.lon.variables import TURNAROUND, Variables

UPDATE_BY_INDEX = b"\x70\x08"


class HostVariables(Variables):
    def takers(self, message: NvUpdate | NvPoll, arrival: Arrival) -> tuple[list[int], int]:
        """Every input whose entry admits the sender takes an update. One output answers a poll."""
        is_poll, takers, logged = isinstance(message, NvPoll), [], Error.NONE
        for index, entry in self._node.image.candidates.get((message.selector, is_poll), ()):
            selection = entry.ecs.polls if is_poll else entry.ecs.updates
            if not self._node.has_nv(index):
                continue
            error = self.objection(index, message, arrival.authenticated)
            if error == Error.AUTHENTICATION_MISMATCH or self._admits(selection, entry, arrival):
                logged = error or logged
                takers += [] if error else [index]
        return takers[:1] if is_poll else takers, logged

    def transaction(self, index: int, entry: NvEntry) -> Transaction | None:
        """An alias is sent in its primary's domain, whatever its own address entry says."""
        transaction, image = super().transaction(index, entry), self._node.image
        if transaction and (remote := self.remote_index(index, entry)) is not None:
            transaction = self._by_index(transaction, index, remote, entry)
        primary = image.nv(index).address
        if transaction is None or primary is None or primary >= len(image.address_entries):
            return transaction
        domain_index = image.address_entries[primary].domain
        if domain_index == transaction.domain_index:
            return transaction
        domain = image.domain(domain_index)
        if domain is None:
            return None
        frame = transaction.frame._replace(domain=domain.id, source=Unicast(*domain[1:3]))
        return replace(transaction, frame=frame, domain_index=domain_index)

    def remote_index(self, index: int, entry: NvEntry) -> int | None:
        fields, addresses = entry.ecs, self._node.image.address_entries
        is_output = self._node.interface.nvs[index].output
        if not (fields.write_by_index if is_output else fields.read_by_index):
            return None
        if entry.address is None or entry.address >= len(addresses):
            return None
        if addresses[entry.address].kind is not AddressKind.NODE:
            return None
        return 0xFFFF if fields.remote_index is None else fields.remote_index

    def take_response(self, index: int, response: bytes, arrival: Arrival) -> None:
        """The input that polled takes it, and so do others with the selector that admit it."""
        node, request = self._node, arrival.frame.apdu
        if request.startswith(NvFetch.prefix):
            is_success = response[:1] == b"\x33"
            update, others = NvUpdate(0, response[len(request) :] if is_success else b""), []
        elif len(response) > 2 and response[0] >> 6 == 0b10:
            update = NvUpdate.decode(response)
            to = arrival.frame.destination
            if isinstance(to, Unicast) and arrival is not TURNAROUND:
                arrival = arrival._replace(frame=arrival.frame._replace(source=to))
            others = node.image.candidates.get((update.selector, False), [])
            if node.image.nv(index).ecs.responses is Selection.NEVER:
                others = []
        else:
            return
        admitted = (i for i, entry in others if self._admits(entry.ecs.responses, entry, arrival))
        for taker in dict.fromkeys([index, *admitted]):
            if node.has_nv(taker) and not self.objection(taker, update, True):
                node.take_update(taker, update, arrival)

    def _by_index(self, sent: Transaction, index: int, remote: int, entry: NvEntry) -> Transaction:
        apdu = NvFetch(remote).encode()
        if self._node.interface.nvs[index].output:
            apdu = UPDATE_BY_INDEX + remote.to_bytes(2) + self._node.values[index]
        is_confirmed = sent.frame.kind in (Kind.ACKNOWLEDGED, Kind.REQUEST)
        authenticated = entry.ecs.remote_authentication and is_confirmed
        return replace(sent, frame=sent.frame._replace(apdu=apdu, authenticated=authenticated))

    def _admits(self, selection: Selection, entry: NvEntry, arrival: Arrival) -> bool:
        if selection is not Selection.BY_SOURCE:
            return selection is Selection.ALWAYS
        addresses, frame = self._node.image.address_entries, arrival.frame
        if entry.address is None or entry.address >= len(addresses):
            return False
        address = addresses[entry.address]
        if arrival is TURNAROUND:  # its source is the node's own address
            if address.kind is AddressKind.TURNAROUND:
                return True
            if (own := self._node.image.domain(address.domain)) is None:
                return False
            frame = frame._replace(source=Unicast(own.subnet, own.node))
        elif address.domain != arrival.domain_index:
            return False
        match address.kind:
            case AddressKind.NODE:
                return (frame.source.subnet, frame.source.node) == (address.subnet, address.node)
            case AddressKind.GROUP:
                to = frame.destination
                return isinstance(to, Group) and to.group == address.group
            case AddressKind.BROADCAST:
                return address.subnet in (0, frame.source.subnet)
        return False
