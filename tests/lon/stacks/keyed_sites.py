"""Small sites whose keys change, and a watch on what they put on the wire."""

from contextlib import suppress

from lonform.errors import LonformError, Unreachable
from lonform.lon.wire.frames import AUTHENTICATION_KINDS, Kind
from lonform.sim.lon.channel import Channel, ChannelLink
from tests.lon.building import NVS, Building, binding
from tests.lon.stacks.sites import site

KEYS = {
    "SHORT": bytes.fromhex("A1B2C3D4E5F6"),
    "SHORT2": bytes.fromhex("0F1E2D3C4B5A"),
    "LONG": bytes.fromhex("1357BD9FEC28 6A40C7D315E9"),
    "LONG2": bytes.fromhex("92847566A8B9 F1037C5ED2AB"),
}
_TRANSMIT = Channel.transmit
_KEY_WRITES = tuple(
    map(bytes.fromhex, ("63", "65", "6007", "600a", "7020", "7081", "7082", "7085"))
)


def keyed(stack, key, previous=None, *, nodes="a b", authenticate=True, second=None):
    """`second` is the key and the previous key of a further domain, which all nodes are in."""

    def domain(domain_id, *names):
        keys = zip(("key", "previous_key"), names, strict=False)
        return {"id": domain_id, "manager": "1/127"} | {
            k: {"env": name} for k, name in keys if name
        }

    lights = {"lights": binding("a.nvoA > b.nviA", authenticate=True)} if "b" in nodes else {}
    lon = site(stack, lights, nodes, aliases=0, address_entries=1, nvs=[NVS[0], NVS[3]])
    lon["domains"] = {"main": domain("2A", key, previous)}
    if second:
        lon["domains"]["other"] = domain("2B", *second)
    for node in lon["nodes"].values():
        node |= {"authenticate": authenticate, "domain": "main"}
        if second:
            node["second_domain"] = {"domain": "other", "address": node["address"]}
    return lon


def keys_of(node):
    """Those that it demands, in each of its domains."""
    entries = enumerate(node.image.domain_entries)
    return [node.long_key(index) or node.key(index) for index, entry in entries if entry]


def copy_of(building):
    twin = Building()
    twin.simulation = building.simulation  # `declare` makes a new one from what this has stored
    return twin


class Wire:
    """It can kill lonform at one of its messages, or lose the answer to one."""

    def __init__(self, monkeypatch):
        self.apdus, self.sent, self.key_writes = [], 0, []
        self._last, self._unanswered = None, None
        monkeypatch.setattr(Channel, "transmit", lambda *a, **k: self._transmit(*a, **k))

    def apply(self, building, lon, *, last=None, unanswered=None):
        self.apdus, self.sent, self.key_writes = [], 0, []
        self._last, self._unanswered = last, unanswered
        try:
            if last is None:
                return building.converge(lon)
            with suppress(LonformError):
                building.apply(lon)
            assert self.sent == last
            return None
        finally:
            self._last = self._unanswered = None

    def shows(self, secret):
        return any(secret in apdu for apdu in self.apdus)

    def _transmit(self, channel, frame, sender, *more, **named):
        if isinstance(sender, ChannelLink):
            if self.sent == self._last:
                channel.network.clock.advance(3)  # what is on its way still arrives
                raise Unreachable("killed")
            self.sent += 1
            if frame.kind is Kind.REQUEST and frame.apdu.startswith(_KEY_WRITES):
                self.key_writes.append(self.sent)
        elif frame.kind is Kind.RESPONSE and self._unanswered in self.key_writes[-1:]:
            self._unanswered = None
            return channel.network.clock.now()
        if frame.kind not in AUTHENTICATION_KINDS:
            self.apdus.append(frame.apdu)
        return _TRANSMIT(channel, frame, sender, *more, **named)
