"""A small IP-852 configuration server with a fixed list of members."""

from collections.abc import Sequence

from lonform.lon.wire.ip852 import (
    Acknowledge,
    Address,
    Configuration,
    Member,
    Membership,
    Outcome,
    Packet,
    Request,
    Routing,
)
from lonform.sim.lon.ip852_peer import Peer


class ConfigurationServer(Peer):
    def start(self, devices: Sequence[Address], tool: Address) -> None:
        """The tool is listed from the start, and is told nothing until it registers."""
        self.membership = Membership(self.new_date(), tuple(map(Member, (*devices, tool))))
        for device in devices:
            self._configure(device)

    def handle(self, packet: Packet, sender: Address) -> None:
        if isinstance(packet, Acknowledge):
            return
        if sender not in self.listed:
            request_id = packet.request_id if isinstance(packet, Request) else 0
            self.send(Acknowledge(0, Outcome.REFUSED, request_id), sender)
        elif isinstance(packet, Request):
            self.answer_request(packet, sender, sender)
        elif isinstance(packet, Configuration) and packet.registration:
            self._configure(sender)
        elif isinstance(packet, Routing) and packet.endpoint == sender:
            self._publish(packet)
            self.send(Acknowledge(packet.date), sender)

    def _configure(self, member: Address) -> None:
        date = self.membership.date if self.membership else 0
        self.send(Configuration(self.new_date(), member, self.endpoint, date), member)

    def _publish(self, routing: Routing) -> None:
        if self.routings.get(routing.endpoint) == routing:
            return
        self.routings[routing.endpoint] = routing
        dates = self.listed | {routing.endpoint: routing.date}
        self.membership = Membership(self.new_date(), tuple(Member(*m) for m in dates.items()))
        for member in self.routings:
            self.send(self.membership, member)
