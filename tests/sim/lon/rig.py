"""A few simulated nodes, and the barest tool that can talk to them."""

from dataclasses import replace
from itertools import count

from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.wire.authentication import compute_reply
from lonform.lon.wire.frames import Frame, Kind, Unicast, UniqueId, decode_frame, encode_frame
from lonform.lon.wire.tables import DomainEntry
from lonform.sim.lon.network import Network
from lonform.sim.lon.timing import INSTANT

DOMAIN, KEY, TOOL = b"\x2a", bytes.fromhex("0123456789ab"), Unicast(1, 126)
LAMP = Interface(
    bytes.fromhex("9fffff1e28040401"),
    (
        NetworkVariable(0, "nviLamp", False, 95, 2),
        NetworkVariable(1, "nvoLampFb", True, 95, 2),
        NetworkVariable(2, "nviOther", False, 95, 2),
        NetworkVariable(3, "nciDelay", False, 107, 2, configuration=True),
    ),
    aliases=2,
)
HOST_LAMP = replace(LAMP, host_based=True)


class Rig:
    def __init__(self, timing=INSTANT, seed=0):
        self.network = Network(timing, seed)
        self.clock = self.network.clock
        self.link = self.network.channel().open_link()
        self.heard = []
        self.link.listen(lambda data: self.heard.append(decode_frame(data)))
        self._transactions = count(1)

    def add(self, name="a", interface=LAMP, *, commissioned=True, subnet=1, **options):
        number = len(self.network.nodes) + 1
        node = self.network.add_node(name, interface, number.to_bytes(6), **options)
        if commissioned:
            node.commission(DomainEntry(DOMAIN, subnet, number), KEY)
        return node

    def send(self, node, message, kind=Kind.REQUEST, key=None, **fields):
        """Everything that answers, up to when the network falls quiet."""
        apdu = message if isinstance(message, bytes) else message.encode()
        number = next(self._transactions) % 16
        frame = Frame(kind, DOMAIN, TOOL, UniqueId(node.neuron_id), apdu, number, bool(key))
        answers = self.transmit(frame := frame._replace(**fields))
        if key and answers and answers[0].kind is Kind.CHALLENGE:
            proof = compute_reply(key, answers[0].apdu, apdu)
            reply = answers[0]._replace(kind=Kind.REPLY, source=TOOL, apdu=proof)
            return self.transmit(reply._replace(destination=frame.destination))
        return answers

    def transmit(self, frame):
        self.heard.clear()
        self.link.send(encode_frame(frame))
        self.clock.settle()
        return list(self.heard)

    def ask(self, node, request, **options):
        [response] = self.send(node, request, **options)
        return request.decode_response(response.apdu)
