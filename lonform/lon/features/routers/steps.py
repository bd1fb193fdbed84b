"""The steps that take one router from what was read to a target.

A side's tables belong to its domain entries. On LON Stack EX those of an unused entry read as
zeros, lose what is written, and show leftovers once the entry is in use. So a router that changes
its domains or its algorithm goes this way, and forwards nothing until the end:

    unconfigured → join as node 0 → tables → reset → own node number → configured → reset → online

Node 0 tells the next run, should this one stop, that the entry's tables are leftovers. The first
reset takes the new tables into use, since a side may forward as soon as it is configured.

The near side answers challenges for both, and an unconfigured one makes none. So the far side is
the first to become unconfigured, and the last to become configured again.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from lonform.lon.declared.topology import Side
from lonform.lon.state.routers import Forwarding, SideDomain, SideState, spans
from lonform.lon.steps import (
    LonStep,
    RecalculateChecksum,
    ReloadForwarding,
    Reset,
    SetState,
    StartRouting,
    WriteAlgorithm,
    WriteDomain,
    WriteForwarding,
    WriteKey,
)
from lonform.lon.wire.router import SEGMENTS, Algorithm, Segment, encode_segment
from lonform.lon.wire.tables import NodeState


class SideTarget(NamedTuple):
    side: Side
    found: SideState
    algorithm: Algorithm
    domains: tuple[SideDomain | None, ...]
    # By domain index, for the tables that matter: while the nodes change, and afterwards.
    meanwhile: dict[int, Forwarding]
    final: dict[int, Forwarding]
    stops: bool = False  # it is unconfigured while it is written to

    @property
    def must_stop(self) -> bool:
        found = self.found
        ids = [[each and each.id for each in table] for table in (found.domains, self.domains)]
        is_same = ids[0] == ids[1] and found.algorithm is self.algorithm
        return not is_same or found.state is NodeState.UNCONFIGURED

    @property
    def key_obstacle(self) -> str:
        long_keys = self.found.long_keys
        return (
            long_keys.obstacle([d.entry if d else None for d in self.domains]) if long_keys else ""
        )

    @property
    def rotations(self) -> dict[int, bytes]:
        """The domain IDs, by index, that it stays in and whose key it is still to get."""
        return {
            index: new.entry.id
            for index in self.found.outdated_keys
            if (old := self.found.domains[index]) and (new := self.domains[index])
            if old.id == new.id and not self.key_obstacle
        }

    @property
    def restarts(self) -> bool:
        found = self.found
        return self.stops or found.domains != self.domains or not found.online or found.bridging


def opening_steps(targets: Sequence[SideTarget]) -> list[LonStep]:
    """`targets` has the far side first, so that the way to it changes last."""
    far, near = targets
    near = near._replace(stops=near.must_stop)
    far = far._replace(stops=far.must_stop or (near.stops and far.found.authenticate))
    inwards, outwards = (far, near), (near, far)
    phases = (_stop, inwards), (_write, inwards), (_configure, outwards), (_activate, inwards)
    return [step for phase, sides in phases for t in sides for step in _on(t, phase(t))]


def closing_steps(targets: Sequence[SideTarget]) -> list[LonStep]:
    changing = [target for target in targets if target.meanwhile != target.final]
    writes = [s for t in changing for s in _on(t, _table_writes(t.meanwhile, t.final))]
    return writes + [step for t in changing for step in _on(t, [_reload(t.final)])]


def _on(target: SideTarget, steps: Iterable[LonStep]) -> Iterator[LonStep]:
    for step in steps:
        step.summary = f"{target.side.channel} side: {step.summary}"
        step.channel, step.neuron_id = target.side.channel, bytes.fromhex(target.found.neuron_id)
        yield step


def _stop(target: SideTarget) -> Iterator[LonStep]:
    if target.stops and target.found.state is not NodeState.UNCONFIGURED:
        yield LonStep(SetState(NodeState.UNCONFIGURED), "become unconfigured")


def _write(target: SideTarget) -> Iterator[LonStep]:
    found = target.found
    for index, domain_id in target.rotations.items():
        yield LonStep(WriteKey(index, domain_id), f"domain#{index}: rotate the key")
    for index, domain in enumerate(target.domains):
        if domain:
            yield from _join(target, index, domain)
    known = {i: table for i, table in enumerate(found.stored or ()) if found.domains[i]}
    yield from _table_writes(known, target.meanwhile)
    if found.algorithm is not target.algorithm:
        name = target.algorithm.name.lower()
        yield LonStep(WriteAlgorithm(target.algorithm), f"set the algorithm to {name}")
    if target.stops:
        yield LonStep(Reset(), "reset, to take its tables and algorithm into use")
    changed = [i for i, domain in enumerate(target.domains) if domain != found.domains[i]]
    # A Neuron chip that leaves its last domain resets.
    for index in sorted(changed, key=lambda index: target.domains[index] is None):
        if domain := target.domains[index]:
            summary = f"domain#{index}: '{domain.id}' as {domain.subnet}/{domain.node}"
            yield LonStep(WriteDomain(index, domain.entry), summary)
        else:
            yield LonStep(WriteDomain(index, None), f"domain#{index}: unused")


def _configure(target: SideTarget) -> Iterator[LonStep]:
    if target.stops or target.found.state is not NodeState.CONFIGURED:
        yield LonStep(RecalculateChecksum(), "recalculate the checksum")
        yield LonStep(SetState(NodeState.CONFIGURED), "become configured")


def _join(target: SideTarget, index: int, domain: SideDomain) -> Iterator[LonStep]:
    """A side that authenticates gets the domain's key, or lonform could not manage it there."""
    old, domain_id = target.found.domains[index], domain.entry.id
    if old is None or old.id != domain.id:
        summary = f"domain#{index}: join '{domain.id}', as yet without an address"
        yield LonStep(WriteDomain(index, domain.provisional.entry), summary)
    elif target.found.has_joined(index):
        return
    has_key = any(d.id == domain_id and d.model.key for d, _ in target.side.memberships)
    if has_key and target.found.authenticate:
        yield LonStep(WriteKey(index, domain_id), f"domain#{index}: set the key")


def _activate(target: SideTarget) -> Iterator[LonStep]:
    """Whatever is written, one of these steps follows, and waits until the side has stored it."""
    held = filter(None, (target.found.active, target.found.stored))
    if target.restarts:
        yield LonStep(Reset(), "reset")
        start = StartRouting(target.algorithm, target.meanwhile)
        yield LonStep(start, "go online, and check what it forwards")
    elif target.rotations or any(
        tables[i] != table for tables in held for i, table in target.meanwhile.items()
    ):
        yield _reload(target.meanwhile)


def _table_writes(old: Mapping[int, Forwarding], new: dict[int, Forwarding]) -> Iterator[LonStep]:
    """Tables that are not among the `old` ones may hold anything, and are written whole."""
    for index, table in new.items():
        for kind in ("subnets", "groups"):
            after = getattr(table, kind)
            for number in range(SEGMENTS):
                bits = encode_segment(number, after)
                if index not in old or bits != encode_segment(number, getattr(old[index], kind)):
                    part = spans([each for each in after if each // 64 == number])
                    span = f"{64 * number}-{64 * number + 63}"
                    summary = f"of {kind} {span} in domain#{index}, forward {part}"
                    segment = Segment(kind == "groups", index, number).byte
                    yield LonStep(WriteForwarding(segment, bits), summary)


def _reload(tables: dict[int, Forwarding]) -> LonStep:
    return LonStep(ReloadForwarding(tables), "take the stored tables into use")
