"""The time of the reads that an apply makes before its first step and after its last."""

from collections import defaultdict
from collections.abc import Callable

from lonform.lon.device.interface import Interface
from lonform.lon.plan.timing.effort import Effort, Way, exchanges, memory_read, together
from lonform.lon.plan.timing.tables import FORWARDING_TABLE, STATUS, authenticated
from lonform.lon.wire.ecs_entries import REACH_WITHOUT_ECS
from lonform.lon.wire.tables import Tables

_NODES_AT_ONCE = 24  # on each channel
_USED_SHARE = 0.9  # of `read_share`: each request books room for the longest answer
# A look at an address or a group waits for whoever may be there. All of them overlap.
LOOK_SECONDS, EMPTY_LOOK_SECONDS = 0.3, 2.0

_SHARE_SECONDS = 5  # over which the share is held
_BURST = Effort(7, 6 * 34)
_IDENTITY = together(STATUS.times(2), memory_read(1), memory_read(9), memory_read(38))
_DOMAIN, _ADDRESS, _NV, _ALIAS = (exchanges(1, size) for size in (18, 8, 6, 7))
_ENUMERATED, _FINDING_A_LOCK = exchanges(1, 16), exchanges(6, 40)
ROLL_CALL, EMPTY_ROLL_CALL = STATUS, Effort(4, 4)
ROUTER = together(_IDENTITY, _DOMAIN.times(2), FORWARDING_TABLE.times(4)).times(2)


def tables_of(interface: Interface | None) -> Effort:
    """With its status and identity, and a sample of its self-identification."""
    if interface is None:
        return _IDENTITY
    addresses = interface.extended_address_entries or interface.address_entries
    return together(
        _IDENTITY,
        _DOMAIN.times(interface.domains),
        _ADDRESS.times(min(addresses, REACH_WITHOUT_ECS)),
        _NV.times(sum(not nv.is_empty_slot for nv in interface.nvs)),
        _ALIAS.times(interface.aliases),
        memory_read(5),
        _one_by_one(interface) if interface.dynamic_slots else memory_read(2 * len(interface.nvs)),
    )


def enumeration_of(interface: Interface, tables: Tables) -> Effort:
    """The same for a node that is locked by ECS, which is not asked for its unused entries."""
    nvs = sum(not nv.is_empty_slot for nv in interface.nvs)
    used = sum(bool(entry.kind) for entry in tables.addresses) + sum(map(bool, tables.aliases))
    own = _one_by_one(interface) if interface.dynamic_slots else memory_read(2 * nvs + 5)
    entries = together(_DOMAIN.times(len(tables.domains)), _ENUMERATED.times(used + 3))
    return together(_IDENTITY, _FINDING_A_LOCK, entries, _NV.times(nvs), own)


def _one_by_one(interface: Interface) -> Effort:
    """The description of a device with dynamic NVs, which no other device shares."""
    nvs = [nv for nv in interface.nvs if not nv.is_empty_slot]
    texts = (memory_read(len(text) + 1) for text in interface.strings if text)
    return together(memory_read(42), exchanges(len(nvs), 31 * len(nvs)), *texts)


def read_back(entries: int) -> Effort:
    """A node's status, settings and domains, and that many of its other entries."""
    settings = together(STATUS, memory_read(1), memory_read(9))
    return together(settings, _DOMAIN.times(2), _NV.times(entries))


def outline_of(tables: Tables) -> Effort:
    """Its domains and addresses only, as a read in part asks of the nodes that it leaves out."""
    entries = together(_DOMAIN.times(len(tables.domains)), _ADDRESS.times(len(tables.addresses)))
    return together(_IDENTITY, entries, memory_read(5), memory_read(16), ROLL_CALL)


def description_of(interface: Interface | None) -> Effort:
    """Its whole self-identification."""
    if interface is None or interface.dynamic_slots:
        return Effort()
    texts = sum(len(nv.name) + len(nv.documentation) + 2 for nv in interface.nvs)
    return memory_read(6 + len(interface.documentation) + 3 * len(interface.nvs) + texts)


class Read:
    """One pass over some devices, on all channels at once."""

    def __init__(self, way_to: Callable[[str | None], Way], share: float) -> None:
        self._way_to, self._share = way_to, share
        self._devices: dict[str | None, dict[Effort, int]] = defaultdict(lambda: defaultdict(int))

    def add(self, channel: str | None, effort: Effort, authenticates: bool = False) -> None:
        self._devices[channel][authenticated(effort) if authenticates else effort] += 1

    @property
    def seconds(self) -> float:
        """The busiest channel's time at its share, unless waiting for answers takes longer."""
        held: dict[str, float] = defaultdict(float)
        longest = 0.0
        for channel, efforts in self._devices.items():
            way, in_turn = self._way_to(channel), 0.0
            bursts = way.holds(_BURST)
            for effort, count in efforts.items():
                for (name, seconds), (_, burst) in zip(way.holds(effort), bursts, strict=True):
                    # While a burst waits for its room, a part of the share goes unused.
                    unused = burst * min(1, burst / (self._share * _SHARE_SECONDS))
                    held[name] += count * (seconds + 2 * effort.bursts * unused)
                alone = way.seconds(effort, is_chip=False)
                longest, in_turn = max(longest, alone), in_turn + count * alone
            longest = max(longest, in_turn / _NODES_AT_ONCE)
        return max(longest, max(held.values(), default=0) / (self._share * _USED_SHARE))
