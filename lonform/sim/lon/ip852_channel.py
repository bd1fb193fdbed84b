"""A simulated channel that carries frames as IP-852 does."""

from lonform.lon.wire.frames import Frame
from lonform.sim.lon.channel import Channel
from lonform.sim.lon.ip852_device import Ip852Device
from lonform.sim.lon.network import Network
from lonform.sim.lon.node import Node


class Ip852Channel:
    """Shares a channel's nodes out among members, and lets pass only what IP-852 would."""

    def __init__(self, network: Network, channel: Channel, count: int) -> None:
        nodes = channel.nodes
        self.devices = [
            Ip852Device(channel, nodes[i::count], has_routers=bool(channel.forwarders) and not i)
            for i in range(count)
        ]
        self._network, self._channel = network, channel
        self._homes: dict[object, Ip852Device] = {n: d for d in self.devices for n in d.nodes}
        self._link = channel.open_link()
        self._link.receive = self._pass_on
        channel.carries = self._carries
        network.on_write.append(self._note_write)

    def close(self) -> None:
        self._link.close()
        self._channel.carries = None
        self._network.on_write.remove(self._note_write)

    def _home(self, station: object) -> Ip852Device:
        """Routers forward behind the first member, and a node that came later joins it."""
        first = self.devices[0]
        if isinstance(station, Node) and station not in self._homes:
            self._homes[station] = first
            first.nodes = [*first.nodes, station]
            first.renew_routing()
        return self._homes.get(station, first)

    def _carries(self, sender: object, frame: Frame, station: object) -> bool:
        there = self._home(station)
        if isinstance(sender, Ip852Device):
            return sender is there
        here = self._home(sender)
        return here is there or (
            here.sends(frame, there.endpoint) and bool(there.accepts_from(here.endpoint))
        )

    def _pass_on(self, data: bytes, sender: object) -> None:
        if not isinstance(sender, Ip852Device):
            self._home(sender).pass_on(data, {device.endpoint for device in self.devices})

    def _note_write(self, node: Node, _message: object) -> None:
        if node in self._homes:
            self._homes[node].note_change()
