"""The steps that take one router from what was read to a target."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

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
)
from lonform.lon.wire.router import SEGMENTS, Algorithm, Segment, encode_segment
from lonform.lon.wire.tables import NodeState


class SideTarget(NamedTuple):
    channel: str
    found: SideState
    algorithm: Algorithm
    domains: tuple[SideDomain | None, ...]
    # By domain index, for the tables that matter: while the nodes change, and afterwards.
    meanwhile: dict[int, Forwarding]
    final: dict[int, Forwarding]

    @property
    def restarts(self) -> bool:
        found = self.found
        is_same = (found.algorithm, found.domains) == (self.algorithm, self.domains)
        return not is_same or found.state is not NodeState.CONFIGURED or found.bridging


def opening_steps(targets: Sequence[SideTarget]) -> list[LonStep]:
    """`targets` has the far side first, so that the way to it changes last."""
    return [s for phase in (_configure, _activate) for t in targets for s in _on(t, phase(t))]


def closing_steps(targets: Sequence[SideTarget]) -> list[LonStep]:
    changing = [target for target in targets if target.meanwhile != target.final]
    writes = [s for t in changing for s in _on(t, _table_writes(t.meanwhile, t.final))]
    return writes + [step for t in changing for step in _on(t, [_reload(t.final)])]


def _on(target: SideTarget, steps: Iterable[LonStep]) -> Iterator[LonStep]:
    for step in steps:
        step.summary = f"{target.channel} side: {step.summary}"
        step.channel, step.neuron_id = target.channel, bytes.fromhex(target.found.neuron_id)
        yield step


def _configure(target: SideTarget) -> Iterator[LonStep]:
    found = target.found
    changed = [i for i, domain in enumerate(target.domains) if domain != found.domains[i]]
    ids = [[each and each.id for each in table] for table in (found.domains, target.domains)]
    # Otherwise it would forward in one domain by the tables of another.
    pauses = found.state is not NodeState.UNCONFIGURED and ids[0] != ids[1]
    if pauses:
        yield LonStep(SetState(NodeState.UNCONFIGURED), "become unconfigured")
    yield from _table_writes(dict(enumerate(found.stored or ())), target.meanwhile)
    if found.algorithm is not target.algorithm:
        name = target.algorithm.name.lower()
        yield LonStep(WriteAlgorithm(target.algorithm), f"set the algorithm to {name}")
    for index in sorted(changed, key=lambda index: target.domains[index] is None):
        if domain := target.domains[index]:
            summary = f"domain#{index}: '{domain.id}' as {domain.subnet}/{domain.node}"
            yield LonStep(WriteDomain(index, domain.entry), summary)
        else:
            yield LonStep(WriteDomain(index, None), f"domain#{index}: unused")
    if pauses or found.state is not NodeState.CONFIGURED:
        yield LonStep(RecalculateChecksum(), "recalculate the checksum")
        yield LonStep(SetState(NodeState.CONFIGURED), "become configured")


def _activate(target: SideTarget) -> Iterator[LonStep]:
    found = target.found
    if target.restarts:
        yield LonStep(Reset(), "reset")
    elif found.active and any(found.active[i] != table for i, table in target.meanwhile.items()):
        yield _reload(target.meanwhile)
    if target.restarts or not found.online:
        start = StartRouting(target.algorithm, target.meanwhile)
        yield LonStep(start, "go online, and check what it forwards")


def _table_writes(old: dict[int, Forwarding], new: dict[int, Forwarding]) -> Iterator[LonStep]:
    for index, table in new.items():
        for kind in ("subnets", "groups"):
            before, after = getattr(old[index], kind), getattr(table, kind)
            for number in range(SEGMENTS):
                bits = encode_segment(number, after)
                if bits != encode_segment(number, before):
                    part = spans([each for each in after if each // 64 == number])
                    span = f"{64 * number}-{64 * number + 63}"
                    summary = f"of {kind} {span} in domain#{index}, forward {part}"
                    segment = Segment(kind == "groups", index, number).byte
                    yield LonStep(WriteForwarding(segment, bits), summary)


def _reload(tables: dict[int, Forwarding]) -> LonStep:
    return LonStep(ReloadForwarding(tables), "take the stored tables into use")
