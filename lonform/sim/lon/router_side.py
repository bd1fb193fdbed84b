"""One side of a simulated router: a Neuron chip that passes frames to the other side."""

from __future__ import annotations

from typing import Any

from lonform.engine.plan import JsonObject
from lonform.lon.device.interface import Interface
from lonform.lon.wire import router
from lonform.lon.wire.frames import Broadcast, Frame, Group, Unicast
from lonform.lon.wire.request import Message, Request
from lonform.lon.wire.router import Algorithm, RouterMode, RouterStatus
from lonform.sim.lon.channel import Channel, Hop
from lonform.sim.lon.core import Arrival
from lonform.sim.lon.network import Network
from lonform.sim.lon.neuron import NeuronNode
from lonform.sim.lon.status import Failure, Silence

_INTERFACE = Interface(bytes.fromhex("9fffff0101000400"), address_entries=0)
_ROUTER_CODES = range(0x74, 0x7D)
_TABLE_BYTES = router.SEGMENTS * router.SEGMENT_BYTES


def table_offset(groups: bool, domain: int) -> int:
    return (2 * groups + domain) * _TABLE_BYTES


class RouterSide(NeuronNode):
    configuration_length = router.ALGORITHM_OFFSET + 1
    other: RouterSide
    channel: Channel

    def __init__(self, network: Network, name: str, neuron_id: bytes) -> None:
        self.stored = bytearray(4 * _TABLE_BYTES)  # in EEPROM
        self.active = bytearray(self.stored)
        self.algorithm = Algorithm.CONFIGURED  # as it was stored at the last reset
        self.bridging = False
        self._learnt: set[tuple[bytes, int]] = set()  # subnets heard on this side
        super().__init__(network, name, _INTERFACE, neuron_id)

    def route(self, frame: Frame) -> Hop | None:
        other = self.other
        is_up = self.online and other.online and self.plugged and other.plugged
        if not (is_up and self._passes(frame)):
            return None
        return Hop(other.channel, self._with_way_back(frame), other)

    def observe(self, frame: Frame) -> None:
        is_learning = self.algorithm is Algorithm.LEARNING and self.alive and self.plugged
        if is_learning and frame.source.subnet:
            self._learnt.add((frame.domain, frame.source.subnet))

    def forward(self, number: int, *, groups: bool, domain: int = 0, on: bool = True) -> None:
        """Set one bit, in use and stored, as another tool might."""
        at = table_offset(groups, domain) + number // 8
        for table in (self.stored, self.active):
            table[at] = table[at] & ~(1 << number % 8) | on << number % 8

    def forwards(self, number: int, *, groups: bool, domain: int = 0) -> bool:
        return bool(self.active[table_offset(groups, domain) + number // 8] >> number % 8 & 1)

    def _with_way_back(self, frame: Frame) -> Frame:
        """A source subnet of 0 becomes this side's own, and a service pin enters its domain."""
        entries = [entry for entry in self.image.domain_entries if entry]
        if frame.source.subnet or self.algorithm is Algorithm.REPEATER or not entries:
            return frame
        entry = next((each for each in entries if each.id == frame.domain), entries[0])
        return frame._replace(domain=entry.id, source=Unicast(entry.subnet, frame.source.node))

    def _passes(self, frame: Frame) -> bool:
        if self.algorithm is Algorithm.REPEATER or _is_service_pin(frame):
            return True
        ids = [entry and entry.id for entry in self.image.domain_entries]
        if frame.domain not in ids:
            return False
        if self.bridging or self.algorithm is Algorithm.BRIDGE:
            return True
        to, domain = frame.destination, ids.index(frame.domain)
        is_learning = self.algorithm is Algorithm.LEARNING
        if isinstance(to, Group):
            return is_learning or self.forwards(to.group, groups=True, domain=domain)
        if to.subnet == 0:
            return True
        if is_learning:
            return (frame.domain, to.subnet) not in self._learnt
        return self.forwards(to.subnet, groups=False, domain=domain)

    def press_service_pin(self) -> None:
        """One button serves both sides, and each channel hears the side that is on it."""
        for side in (self, self.other):
            NeuronNode.press_service_pin(side)

    def restart(self) -> None:
        self.active[:], self.bridging = self.stored, False
        self.algorithm = Algorithm(self.image.configuration[router.ALGORITHM_OFFSET] & 3)
        self._learnt.clear()
        super().restart()

    def decode(self, apdu: bytes) -> Message:
        is_ours = apdu[0] in _ROUTER_CODES
        return router.decode_router_message(apdu) if is_ours else super().decode(apdu)

    def manage(self, apdu: bytes, arrival: Arrival) -> bytes | None:
        if apdu[0] != router.FAR_SIDE_ESCAPE or len(apdu) < 2 or apdu[1] == apdu[0]:
            return super().manage(apdu, arrival)
        if not self.other.alive:
            return None
        boots = self.other.boots
        response = self.other.manage(apdu[1:], arrival._replace(domain_index=None))
        return response if self.other.boots == boots else None

    def execute(self, request: Request[Any], arrival: Arrival) -> Any:
        match request:
            case router.QueryRouterStatus():
                mode = RouterMode.TEMPORARY_BRIDGE if self.bridging else RouterMode.NORMAL
                return RouterStatus(self.algorithm, mode)
            case router.SetRouterMode(mode):
                return self._set_mode(mode)
            case router.WriteTableSegment(segment, data):
                self.stored[_segment(segment)] = data
                return self.occupy(len(data) * self.network.timing.eeprom_byte)
            case router.ReadTableSegment(segment):
                if self.firmware_version < router.FIRST_READABLE_FIRMWARE:
                    self.crashed = self.other.crashed = True
                    raise Silence
                return bytes((self.stored if segment & 0x20 else self.active)[_segment(segment)])
        return super().execute(request, arrival)

    def _set_mode(self, mode: int) -> None:
        if mode not in tuple(RouterMode):
            raise Failure
        for side in (self, self.other):
            if mode == RouterMode.RELOAD:
                side.active[:] = side.stored
                side._learnt.clear()
            else:
                side.bridging = mode == RouterMode.TEMPORARY_BRIDGE

    def dump(self) -> JsonObject:
        return super().dump() | {
            "stored": self.stored.hex(),
            "active": self.active.hex(),
            "algorithm": int(self.algorithm),
            "bridging": self.bridging,
            "firmware": self.firmware_version,
        }

    def load(self, memory: JsonObject) -> None:
        super().load(memory)
        self.stored, self.active = (bytearray.fromhex(memory[k]) for k in ("stored", "active"))
        if not len(self.stored) == len(self.active) == 4 * _TABLE_BYTES:
            raise ValueError("a forwarding table has the wrong size")
        self.algorithm, self.bridging = Algorithm(memory["algorithm"]), bool(memory["bridging"])
        [self.firmware_version] = bytes([memory["firmware"]])


def _is_service_pin(frame: Frame) -> bool:
    """It is sent in the zero-length domain from subnet 0, and is meant for the whole network."""
    return isinstance(frame.destination, Broadcast) and not frame.domain and not frame.source.subnet


def _segment(byte: int) -> slice:
    start = table_offset(byte > 0x7F, byte >> 6 & 1) + (byte & 3) * router.SEGMENT_BYTES
    return slice(start, start + router.SEGMENT_BYTES)
