"""Simulated channels and nodes, with what a test needs to watch and disturb them."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from lonform.errors import LonformError
from lonform.lon.declared.channel_model import ChannelType
from lonform.lon.declared.model import Personality
from lonform.lon.device.interface import Interface
from lonform.lon.wire.application import ApplicationMessage
from lonform.lon.wire.tables import Service
from lonform.sim.lon.channel import Channel
from lonform.sim.lon.dx import MOST_DX_NVS, DxNode
from lonform.sim.lon.host import HostNode
from lonform.sim.lon.neuron import MOST_NEURON_NVS, NeuronNode
from lonform.sim.lon.node import Node, NodeEnvironment
from lonform.sim.lon.probing import Probe
from lonform.sim.lon.timing import INSTANT, SPEEDS, Timing

_TEST_CODE = 0x21  # no simulated application acts on it


class Pin(NamedTuple):
    node: str
    nv: int


class Network(NodeEnvironment):
    def __init__(self, timing: Timing = INSTANT, seed: int = 0) -> None:
        super().__init__(timing, seed)
        self.channels: dict[str | None, Channel] = {}
        self.channel_types: dict[str | None, ChannelType] = {}  # TP/FT-10 where none is given
        self.nodes: dict[str, Node] = {}
        self._messages_sent = 0

    @property
    def dropped(self) -> int:
        """The frames that found a router's buffers full."""
        return sum(channel.dropped for channel in self.channels.values())

    def channel(self, name: str | None = None) -> Channel:
        if name not in self.channels:
            kind = self.channel_types.get(name, ChannelType.FT_10)
            self.channels[name] = Channel(self, name, SPEEDS[kind], self.channels)
        return self.channels[name]

    def add_node(
        self,
        name: str,
        interface: Interface,
        neuron_id: bytes,
        channel: Channel | None = None,
        si_version: Literal[0, 1, 2, "usual"] | None = "usual",
        host_based: bool = False,
        personality: Personality | None = None,
    ) -> Node:
        """A factory-fresh node. With `si_version` None it has no self-identification."""
        host_based |= (
            interface.host_based or len(interface.nvs) > MOST_NEURON_NVS or si_version == 2
        )
        if interface.dynamic_slots:
            host_based = True
            if personality in (Personality.BARE_HOST, Personality.STACK_DX):
                raise LonformError(
                    f"node '{name}' has dynamic NVs, which '{personality}' cannot simulate",
                    "Remove 'simulate_as' from its type.",
                )
        kind: type[Node] = HostNode if host_based or personality else NeuronNode
        if personality == Personality.BARE_HOST:
            si_version = None
        elif personality == Personality.STACK_DX:
            kind = DxNode
            if len(interface.nvs) > MOST_DX_NVS:
                raise LonformError(
                    f"node '{name}' has {len(interface.nvs)} NVs, and LON Stack DX has room for "
                    f"{MOST_DX_NVS}",
                    "Give its type another 'simulate_as'.",
                )
        node = kind(self, name, interface, neuron_id)
        if si_version != "usual":
            node.si_version = si_version
        if isinstance(node, HostNode) and personality == Personality.LOCKED_STACK_EX:
            node.locked = True
        self.attach(node, channel or self.channel())
        return node

    def attach(self, node: Node, channel: Channel) -> None:
        self.nodes[node.name] = node
        node.channel = channel
        channel.index(node)

    def move(self, node: Node, channel: Channel) -> None:
        """Rewire a device. It keeps its memory, and so its address."""
        self.channels[node.channel.name].remove(node)
        self.attach(node, channel)

    def remove(self, node: Node) -> None:
        self.channels[node.channel.name].remove(node)
        del self.nodes[node.name]

    def probe(self, node: Node, index: int, *, even_offline: bool = False) -> set[Pin]:
        """The inputs that would store an update of this output, or the outputs that would answer
        a poll by this input. Nothing is sent and nothing changes.
        """
        if not (node.online or (even_offline and node.configured)):
            return set()
        return {Pin(peer.name, nv) for peer, nv in Probe(self.channels).peers(node, index)}

    def probe_tag(self, node: Node, tag: int, *, even_offline: bool = False) -> set[str]:
        """The nodes that would get a message on this tag. Nothing is sent and nothing changes."""
        receivers = Probe(self.channels).tag_receivers(node, tag) if node.configured else ()
        return {peer.name for peer in receivers if even_offline or (node.online and peer.online)}

    def send_on_tag(
        self, node: Node, tag: int, service: Service = Service.ACKNOWLEDGED
    ) -> set[str]:
        """Send a message on this tag, and name the nodes whose application then got it."""
        self._messages_sent += 1
        message = ApplicationMessage(_TEST_CODE, self._messages_sent.to_bytes(4))
        node.send_on_tag(tag, message, service)
        self.clock.settle()
        return {name for name, peer in self.nodes.items() if message in peer.messages}

    def connections(self, *, even_offline: bool = False) -> set[tuple[Pin, Pin]]:
        """Every output and input between which a value would travel."""
        return set(self._connections(even_offline))

    def _connections(self, even_offline: bool) -> Iterator[tuple[Pin, Pin]]:
        for node in self.nodes.values():
            for index in node.image.senders:
                own = Pin(node.name, index)
                for peer in self.probe(node, index, even_offline=even_offline):
                    yield (own, peer) if node.interface.nvs[index].output else (peer, own)
