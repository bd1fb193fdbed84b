"""The steps that take one router from what was read to a target, and their place in a plan."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from lonform.engine.plan import JsonObject, Step
from lonform.lon.declared.topology import Router, Topology
from lonform.lon.state.routers import Forwarding, SideDomain, SideState
from lonform.lon.wire.router import SEGMENTS, Algorithm, Segment, encode_segment
from lonform.lon.wire.tables import NodeState

_Operation = tuple[str, str, JsonObject]  # an action, its summary and its data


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


@dataclass
class RouterWork:
    """Two visits: one opens the way before the nodes change, and one tidies up after them."""

    router: Router
    targets: Sequence[SideTarget]  # the far side first, so that the way to it changes last
    before_nodes: Collection[str] = ()
    after_nodes: Collection[str] = ()

    def __post_init__(self) -> None:
        self.opening = self._visit("open", list(self._open()))
        self.closing = self._visit("finish", list(self._finish()))

    def _visit(self, name: str, operations: list[_Operation]) -> list[Step]:
        resource = self.router.resource
        visit = f"{resource}/{name}"
        return [
            Step(f"{visit}/{number}", resource, *operation, visit=visit, changes=(resource,))
            for number, operation in enumerate(operations, 1)
        ]

    def _open(self) -> Iterator[_Operation]:
        for target in self.targets:
            yield from self._on(target, _configure(target))
        for target in self.targets:
            yield from self._on(target, _activate(target))

    def _finish(self) -> Iterator[_Operation]:
        changing = [target for target in self.targets if target.meanwhile != target.final]
        for target in changing:
            yield from self._on(target, _table_writes(target.meanwhile, target.final))
        for target in changing:
            yield from self._on(target, [_reload(target.final)])

    def _on(
        self, target: SideTarget, operations: Iterator[_Operation] | list[_Operation]
    ) -> Iterator[_Operation]:
        side = {"channel": target.channel, "neuron_id": target.found.neuron_id}
        for action, summary, data in operations:
            yield action, f"{target.channel} side: {summary}", side | data


def _configure(target: SideTarget) -> Iterator[_Operation]:
    found = target.found
    changed = [i for i, domain in enumerate(target.domains) if domain != found.domains[i]]
    ids = [[each and each.id for each in table] for table in (found.domains, target.domains)]
    # Otherwise it would forward in one domain by the tables of another.
    pauses = found.state is not NodeState.UNCONFIGURED and ids[0] != ids[1]
    if pauses:
        yield "set_state", "become unconfigured", {"state": "unconfigured"}
    yield from _table_writes(dict(enumerate(found.stored or ())), target.meanwhile)
    if found.algorithm is not target.algorithm:
        name = target.algorithm.name.lower()
        yield "write_algorithm", f"set the algorithm to {name}", {"algorithm": name}
    for index in sorted(changed, key=lambda index: target.domains[index] is None):
        if domain := target.domains[index]:
            summary = f"domain#{index}: '{domain.id}' as {domain.subnet}/{domain.node}"
            yield "write_domain", summary, {"index": index, "domain": domain.model_dump()}
        else:
            yield "write_domain", f"domain#{index}: unused", {"index": index, "domain": None}
    if pauses or found.state is not NodeState.CONFIGURED:
        yield "checksum", "recalculate the checksum", {}
        yield "set_state", "become configured", {"state": "configured"}


def _activate(target: SideTarget) -> Iterator[_Operation]:
    found = target.found
    if target.restarts:
        yield "reset", "reset", {}
    elif found.active and any(found.active[i] != table for i, table in target.meanwhile.items()):
        yield _reload(target.meanwhile)
    if target.restarts or not found.online:
        data = {"algorithm": target.algorithm.name.lower(), "tables": _dumped(target.meanwhile)}
        yield "online", "go online, and check what it forwards", data


def _table_writes(old: dict[int, Forwarding], new: dict[int, Forwarding]) -> Iterator[_Operation]:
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
                    yield "write_forwarding", summary, {"segment": segment, "bits": bits.hex()}


def _reload(tables: dict[int, Forwarding]) -> _Operation:
    return "reload", "take the stored tables into use", {"tables": _dumped(tables)}


def _dumped(tables: dict[int, Forwarding]) -> JsonObject:
    return {str(index): table.model_dump() for index, table in tables.items()}


def spans(numbers: Collection[int]) -> str:
    """Such as "1-3, 7"."""
    firsts = sorted(n for n in numbers if n - 1 not in numbers)
    lasts = sorted(n for n in numbers if n + 1 not in numbers)
    parts = (str(a) if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True))
    return ", ".join(parts) or "none"


def weave(topology: Topology, works: Sequence[RouterWork], nodes: Sequence[Step]) -> list[Step]:
    """All the steps in one order, with nobody talking through a router that is being set up."""
    opened = {work.router.name: work.opening[-1].id for work in works if work.opening}
    steps: list[Step] = []
    for work in works:
        steps += _after(work.opening, [opened[r] for r in work.router.upstream if r in opened])
    last: dict[str, str] = {}
    begun: set[str] = set()
    for step in nodes:
        name = step.device.removeprefix("lon.node.")
        last[name] = step.id
        awaited = []
        if (step.visit or step.id) not in begun:
            begun.add(step.visit or step.id)
            channel = topology.channel_of(name)
            awaited = [
                work.opening[-1].id
                for work in works
                if work.opening and (name in work.before_nodes or channel in work.router.far.hears)
            ]
        steps += _after([step], awaited)
    for work in works:
        awaited = [opened[r] for r in (*work.router.upstream, work.router.name) if r in opened]
        awaited += [last[name] for name in sorted(work.after_nodes) if name in last]
        steps += _after(work.closing, awaited)
    return steps


def _after(steps: list[Step], awaited: list[str]) -> list[Step]:
    if not steps or not awaited:
        return steps
    return [replace(steps[0], needs=(*steps[0].needs, *awaited)), *steps[1:]]
