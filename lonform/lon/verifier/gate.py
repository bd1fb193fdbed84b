"""The gate: every plan is replayed step by step, and judged by six rules.

    No stray edge            every edge is in the observed graph or in the goal
    Types agree              an edge's ends have the types that it was declared for
    Nothing lost unseen      an edge that ends is shown, and some may not end at all
    One device, one address  also for routers, lonform, and devices that do not answer
    No lock-out              lonform keeps a path and a key to every device with steps left
    A way back               what is overwritten was read, or else the plan names it

Midway, strays are judged by the tables alone, as if every router passed everything and every key
fitted. What is safe so is safe in whatever order routers and keys change. At the end, a connection
that was blocked and now works is a stray too.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from lonform.engine.gate import Rule, Unsafe
from lonform.engine.plan import Plan
from lonform.engine.wiring import Difference, difference
from lonform.lon import steps as operations
from lonform.lon.declared.topology import RESOURCE_PREFIX
from lonform.lon.state.image import bound_entries
from lonform.lon.state.observed import KeyMatch, NodeAddress, node_address
from lonform.lon.steps import LonStep, TableWrite
from lonform.lon.verifier.breach import Breach, stray_text, types_text
from lonform.lon.verifier.command_sets import lock_breaches, unshown_locks
from lonform.lon.verifier.end_rules import EndRules
from lonform.lon.verifier.intent import Intent, Mandate
from lonform.lon.verifier.replay import after_entries, after_step, take_router_step
from lonform.lon.verifier.router_tables import TableWatch
from lonform.lon.verifier.site import Node, side_name
from lonform.lon.verifier.slots import lost_definitions
from lonform.lon.verifier.tables import Pair
from lonform.lon.verifier.wiring import (
    Cause,
    Vertex,
    Wiring,
    opens,
    reaches,
)
from lonform.lon.wire.tables import NvEntry

KEY_IS_LOST = "no backup holds the key that it has now, so a restore cannot bring that back"
_ENTRY_WRITES = (operations.WriteNv, operations.WriteAddress, operations.WriteAlias)


class Gate:
    """Replays the steps at once. `breaches` and `after` say how that went."""

    def __init__(self, before: Wiring, intent: Intent, steps: Sequence[LonStep]) -> None:
        self.before, self.intent = before, intent
        self.breaches: list[Breach] = []
        self.after = before
        self.effect: Difference[Vertex] = Difference([], [], {}, [], [], {})
        self.lost: list[Pair] = []  # the connections that end, and that no replacement takes over
        self._lost_keys: set[str] = set()
        if steps:
            self._replay(steps)
            self._judge_end(steps)
            self.breaches += lock_breaches(before.state, steps)
            del self._network
            self.after.release()
        for pair in intent.required:
            if pair not in self.after.pairs:
                text = self.after.state.pair_text(pair)
                self._breach(Rule.NOTHING_LOST_UNSEEN, f"afterwards {text} is missing", None)

    def require_safe(self, plan: Plan) -> None:
        """Raises Unsafe for a breach, or for what the steps do and the plan does not show."""
        for breach in (*self.breaches, *self._unshown(plan)):
            raise Unsafe(breach.rule, breach.cause)

    def _replay(self, steps: Sequence[LonStep]) -> None:
        before = self.before
        self._state = before.state.copy()
        self._network = before.take_network(self._state)
        self._mandate = Mandate(before, self.intent, self._state)
        self._hidden = [
            pair
            for pair, blockage in before.blocked.items()
            if blockage.cause is Cause.HIDDEN and not self._mandate.allows(pair)
        ]
        self._holders: dict[NodeAddress, set[str]] = defaultdict(set)
        for address, holder in (*self._state.holders(), *self.intent.occupied.items()):
            self._holders[address].add(holder)
        self._taken: list[tuple[NodeAddress, str, str, LonStep]] = []
        self._kept_writes: list[tuple[str, tuple[str, int, int, NvEntry], LonStep]] = []
        self._open: dict[str | None, bool] = {}  # by channel, until a router changes
        self._watches: dict[str, TableWatch] = defaultdict(TableWatch)  # by router side
        silent = before.state.silent
        names = {node.neuron_id: n for n, node in before.state.nodes.items() if n not in silent}
        # Nothing passes through the tables of an unconfigured node, so they are written in one go.
        waiting: dict[str, list[TableWrite]] = {}
        for step in steps:
            name, operation = names.get(step.neuron_id), step.operation
            if step.channel is not None:
                self._take_router_step(step)
            elif name is None:
                self._breach(Rule.A_WAY_BACK, f"{step.device} was not read", step)
            elif isinstance(operation, _ENTRY_WRITES) and (name in waiting or self._is_idle(name)):
                waiting.setdefault(name, []).append(operation)
            else:
                self._flush(name, waiting)
                self._take_node_step(name, step)
        for name in list(waiting):
            self._flush(name, waiting)
        self.after = Wiring(self._state, self._network, since=before.state)
        self.effect = difference(before.graph, self.after.graph)

    def _is_idle(self, name: str) -> bool:
        return not self._state.nodes[name].image.is_configured

    def _flush(self, name: str, waiting: dict[str, list[TableWrite]]) -> None:
        if writes := waiting.pop(name, None):
            self._state.nodes[name] = after_entries(self._state.nodes[name], writes)

    def _take_node_step(self, name: str, step: LonStep) -> None:
        old = self._state.nodes[name]
        self._require_path(old.channel, step)
        self._require_way_back(name, old, step)
        new = self._state.nodes[name] = after_step(self._state, name, step.operation)
        if new is old:
            return
        if isinstance(step.operation, operations.WriteNv | operations.WriteAlias):
            self._note_kept_writes(name, old, new, step)
        if opens(old) and not opens(new):
            self._breach(Rule.NO_LOCK_OUT, "it would demand a key that lonform lacks", step)
        if old.image.active_tables is not new.image.active_tables:
            self._move(step.device, old.addresses, new.addresses, step)
            pairs = self._network.replace(name, new.image.active_tables)
            self._judge_pairs(pairs, step)
        is_retyped = old.holdings is not new.holdings or old.nv_types is not new.nv_types
        if is_retyped or old.interface is not new.interface:
            self._judge_pairs(self._network.connections_of(name), step)

    def _note_kept_writes(self, name: str, old: Node, new: Node, step: LonStep) -> None:
        if self.intent.kept:
            gone = set(bound_entries(old.image.tables)).difference(bound_entries(new.image.tables))
            self._kept_writes += [(name, e, step) for e in gone if (name, e[2]) in self.intent.kept]

    def _take_router_step(self, step: LonStep) -> None:
        name, channel = step.device.removeprefix(RESOURCE_PREFIX), step.channel or ""
        if name not in self._state.routers:
            self._breach(Rule.A_WAY_BACK, f"{step.device} was not read", step)
            return
        self._require_path(self._state.topology.routers[name].near.channel, step)
        sides, holder = self._state.routers[name], side_name(name, channel)
        old = sides[channel]
        for rule, cause in self._watches[holder].judge(old, step.operation):
            self._breach(rule, cause, step)
        take_router_step(self._state, step)
        self._open.clear()
        self._move(holder, old.addresses, sides[channel].addresses, step)

    def _judge_pairs(self, pairs: Iterable[Pair], step: LonStep) -> None:
        before = self.before
        allowed = self.intent.allowed
        for pair in pairs:
            if not (pair in allowed or pair in before.pairs or self._mandate.allows(pair)):
                self._breach(Rule.NO_STRAY_EDGE, stray_text(self._state, pair), step)
            elif not self._mandate.types_agree(pair, self._state):
                self._breach(Rule.TYPES_AGREE, types_text(self._state, pair), step)
        for pair in self._hidden:
            if any(not carrier.is_hidden for carrier in self._network.carriers(pair)):
                self._breach(Rule.NO_STRAY_EDGE, stray_text(self._state, pair), step)

    def _move(
        self, holder: str, old: list[NodeAddress], new: list[NodeAddress], step: LonStep
    ) -> None:
        for address in old if old != new else ():
            self._holders[address].discard(holder)
        for address in new if old != new else ():
            others = self._holders[address] - {holder}
            if others and address not in old:
                self._taken.append((address, holder, min(others), step))
            self._holders[address].add(holder)

    def _require_path(self, channel: str | None, step: LonStep) -> None:
        if channel not in self._open:
            domains = self._state.domains
            was_open = reaches(self.before.state, channel, domains)
            self._open[channel] = not was_open or reaches(self._state, channel, domains)
        if not self._open[channel]:
            self._breach(Rule.NO_LOCK_OUT, f"no router would lead to channel '{channel}'", step)

    def _require_way_back(self, name: str, node: Node, step: LonStep) -> None:
        match step.operation:
            case operations.WriteKey(index, domain_id):
                was = self.before.state.nodes[name]
                if was.keys[index : index + 1] == (KeyMatch.OTHER,) and any(
                    address[0] == domain_id for address in was.addresses
                ):
                    self._lost_keys.add(step.device)
            case operations.ChangeProgram(target):
                if target.block in node.holdings and node.holdings[target.block].hides_types:
                    self._breach(Rule.A_WAY_BACK, "the program that it has was not read", step)

    def _judge_end(self, steps: Sequence[LonStep]) -> None:
        rules = EndRules(self._mandate, steps, self.after, self._network, self.effect)
        self.breaches[:0] = [*rules.of_connections(), *self._shared_addresses(), *rules.of_access()]
        self.lost = rules.lost
        for name, entry, step in self._kept_writes:
            if entry in bound_entries(self.after.state.nodes[name].image.tables):
                cause = "a kept entry would be gone for a while, and for good if the run stopped"
                self._breach(Rule.NOTHING_LOST_UNSEEN, cause, step)

    def _shared_addresses(self) -> Iterator[Breach]:
        for address, holder, other, step in self._taken:
            cause = f"{holder} would take {address[1]}/{address[2]}, which {other} has"
            # Nothing makes a router side give up its address for a moment, as a node does.
            is_lasting = other in self._holders[address] or (
                "lon.router." in other and bool(step.channel)
            )
            obstacle = other[other.find("lon.") :] if "lon." in other else ""
            yield Breach(Rule.ONE_ADDRESS, cause, is_lasting, None, (step.device,), obstacle)

    def _unshown(self, plan: Plan) -> Iterator[Breach]:
        removals = {
            text
            for change in plan.changes
            if change.destructive
            for kind in ("connections", "message_tags")
            for text in (change.before or {}).get(kind, ())
        }
        for text in map(self.before.state.pair_text, self.lost):
            if text not in removals:
                yield Breach(Rule.NOTHING_LOST_UNSEEN, f"{text} would end, and no change shows it")
        replaced = {change.address for change in plan.changes if change.destructive}
        for name, node in self.after.state.nodes.items():
            if node.is_reloaded and f"{node_address(name)}.application" not in replaced:
                yield Breach(Rule.A_WAY_BACK, f"no change says that {name} loses its application")
        for address in lost_definitions(self.before.state, self.after.state):
            if address not in replaced:
                yield Breach(Rule.NOTHING_LOST_UNSEEN, f"no change says that {address} is lost")
        yield from unshown_locks(self.before.state, self.after.state, plan)
        told = {note.address for note in plan.notes if note.reason == KEY_IS_LOST}
        for device in sorted(self._lost_keys - told):
            yield Breach(Rule.A_WAY_BACK, f"no note says that {device} loses its key")

    def _breach(self, rule: Rule, cause: str, step: LonStep | None) -> None:
        place = f"at '{step.summary}' on {step.device}, " if step else ""
        self.breaches.append(Breach(rule, place + cause, is_lasting=False))
