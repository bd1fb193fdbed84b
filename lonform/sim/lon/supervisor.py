"""Another tool on the channel: a supervisor, which polls the nodes without a pause."""

from itertools import count

from lonform.lon.device.interface import Interface
from lonform.lon.wire.frames import Unicast
from lonform.lon.wire.management import NvFetch
from lonform.lon.wire.tables import DomainEntry, Service, Timers
from lonform.sim.lon.channel import Channel
from lonform.sim.lon.network import Network

NEURON_ID = bytes.fromhex("05FE00000001")
_INTERFACE = Interface(bytes.fromhex("9fffff0103000400"), host_based=True)
_ONE_ATTEMPT = Timers(retries=0, transmit=4)  # it has ended before the next poll is due


class Supervisor:
    """Its interface is a node at `place`, which fetches an NV from each neighbour in turn."""

    def __init__(
        self,
        network: Network,
        place: DomainEntry,
        channel: Channel | None = None,
        interval: float = 0.1,
        first_after: float = 0,
    ) -> None:
        self.node = network.add_node("supervisor", _INTERFACE, NEURON_ID, channel)
        self.node.commission(place)
        self.responses: list[bytes] = []  # what it took for the answers to its polls
        self._network, self._place, self._interval = network, place, interval
        self._turns = count()
        network.clock.call_later(first_after, self._poll)

    def _poll(self) -> None:
        self._network.clock.call_later(self._interval, self._poll)
        targets = [
            Unicast(entry.subnet, entry.node)
            for node in self._network.nodes.values()
            if node is not self.node and node.configured and node.interface.nvs
            for entry in node.image.domain_entries
            if entry and entry.id == self._place.id
        ]
        if targets:
            self.node.send_message(
                NvFetch(0),
                0,
                targets[next(self._turns) % len(targets)],
                Service.REQUEST,
                timers=_ONE_ATTEMPT,
                done=lambda _succeeded, responses: self.responses.extend(responses),
            )
