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
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

from lonform.engine.gate import Rule, Unsafe
from lonform.engine.plan import Plan
from lonform.engine.wiring import Difference, difference
from lonform.lon import steps as operations
from lonform.lon.declared.topology import RESOURCE_PREFIX
from lonform.lon.device.nv_types import TypeKey
from lonform.lon.state.image import bound_entries, groups_of
from lonform.lon.state.observed import GroupAddress, KeyMatch, NodeAddress
from lonform.lon.steps import LonStep, TableWrite
from lonform.lon.verifier.long_keys import losers_of_long_keys
from lonform.lon.verifier.replay import after_entries, after_step, take_router_step
from lonform.lon.verifier.router_tables import TableWatch
from lonform.lon.verifier.site import LONFORM, Node, Presence, side_name
from lonform.lon.verifier.tables import NvRef, Pair
from lonform.lon.verifier.tags import TagEffect, tag_effect
from lonform.lon.verifier.types import Standing, types_agree
from lonform.lon.verifier.wiring import (
    Blockage,
    Cause,
    Vertex,
    Wiring,
    connections_among,
    opens,
    reaches,
)
from lonform.lon.wire.tables import NvEntry

KEY_IS_LOST = "no backup holds the key that it has now, so a restore cannot bring that back"
_LOSES_LONG_KEY = "it would lose its 96-bit key, a kind that lonform does not support"
_ENTRY_WRITES = (operations.WriteNv, operations.WriteAddress, operations.WriteAlias)


@dataclass
class Intent:
    """What a goal wants of the wiring. It says nothing of tables or of order."""

    allowed: Collection[Pair] = ()  # may come about
    desired: Collection[Pair] = ()  # may not end, if they work now
    required: Collection[Pair] = ()  # the tables must connect them at the end
    kept: Collection[NvRef] = ()  # someone else's: their edges may not end
    held: Collection[NvRef] = ()  # excluded, or waiting for a device: likewise
    types: Mapping[NvRef, TypeKey] = field(default_factory=dict)  # of changeable NVs
    shared_groups: Collection[GroupAddress] = ()  # joined in the knowledge of unseen members
    postponed: Collection[Pair] = ()  # allowed, but not before their types have been read
    suspended: Collection[Pair] = ()  # desired or held, and may end all the same
    other_builds: Collection[str] = ()  # nodes whose indexes mean other NVs now: no new edge
    # Where held entries lead, so that a silent device is probably there.
    occupied: Mapping[NodeAddress, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Breach:
    rule: Rule
    cause: str
    # Whether the goal itself breaks the rule. Otherwise only the order of the steps does.
    is_lasting: bool = True
    pair: Pair | None = None
    culprits: tuple[str, ...] = ()  # the addresses of the devices whose change brings it about
    obstacle: str = ""  # the address of a device that is in the way, and does not change
    selectors: frozenset[int] = frozenset()  # that would get a new meaning
    group: GroupAddress | None = None  # likewise


class Gate:
    """Replays the steps at once. `breaches` and `after` say how that went."""

    def __init__(self, before: Wiring, intent: Intent, steps: Sequence[LonStep]) -> None:
        self.before, self.intent = before, intent
        self.breaches: list[Breach] = []
        self.after = before
        self.effect: Difference[Vertex] = Difference([], [], {}, [], [], {})
        self.lost: list[Pair] = []  # the connections that end, and that no replacement takes over
        self.tags = TagEffect([], [])
        self._written = {step.device for step in steps}
        self._lost_keys: set[str] = set()
        if steps:
            self._replay(steps)
            self._judge_end(steps)
            self.tags = tag_effect(before.state, self.after.state)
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
        self._state, self._network = before.state.copy(), before.take_network()
        self._inherited = self._inheritance()
        self._hidden = [
            pair
            for pair, blockage in before.blocked.items()
            if blockage.cause is Cause.HIDDEN and not self._is_intended(pair)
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
        elif old.holdings is not new.holdings or old.nv_types is not new.nv_types:
            pairs = {
                pair for pair in self._network.connections() if name in (pair[0][0], pair[1][0])
            }
            self._judge_pairs(pairs, step)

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
            if not (pair in allowed or pair in before.pairs or self._is_intended(pair)):
                self._breach(Rule.NO_STRAY_EDGE, self._stray_text(pair), step)
            elif not self._types_agree(pair):
                self._breach(Rule.TYPES_AGREE, self._types_text(pair), step)
        for pair in self._hidden:
            if any(not carrier.is_hidden for carrier in self._network.carriers(pair)):
                self._breach(Rule.NO_STRAY_EDGE, self._stray_text(pair), step)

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
        lasting = [
            *self._strays(),
            *self._new_meanings(),
            *self._mistyped(),
            *self._retyped_blindly(),
            *self._losses(),
            *self._shared_addresses(),
            *self._cut_off(),
            *self._stranded(),
            *(
                Breach(Rule.A_WAY_BACK, _LOSES_LONG_KEY, culprits=(device,))
                for device in losers_of_long_keys(self.before.state, self.after.state, steps)
            ),
        ]
        self.breaches[:0] = lasting
        for name, entry, step in self._kept_writes:
            if entry in bound_entries(self.after.state.nodes[name].image.tables):
                cause = "a kept entry would be gone for a while, and for good if the run stopped"
                self._breach(Rule.NOTHING_LOST_UNSEEN, cause, step)

    def _strays(self) -> Iterator[Breach]:
        before, after = self.before, self.after
        uncovered = {pair for pair in before.blocked if after.works(pair) and self._can_stay(pair)}
        new = (after.pairs - before.pairs).difference(self.intent.allowed)
        for pair in sorted(new | uncovered):
            if not self._is_intended(pair):
                selectors = self._selectors(pair)
                opened = self._written_router(before.blocked.get(pair))
                cause, culprits = self._stray_text(pair), opened or self._culprits(pair)
                yield Breach(Rule.NO_STRAY_EDGE, cause, True, pair, culprits, selectors=selectors)

    def _can_stay(self, pair: Pair) -> bool:
        """Whether what blocks this connection can be left in place.

        A router has to open for the nodes behind it, and cannot wait for two undeclared devices.
        """
        state = self.before.state
        return self.before.blocked[pair].cause is Cause.HIDDEN or (
            any(name in state.site.nodes for name, _ in pair)
            and all(self.before.leads_to(state.nodes[name].channel) for name, _ in pair)
        )

    def _written_router(self, blockage: Blockage | None) -> tuple[str, ...]:
        router = RESOURCE_PREFIX + blockage.router if blockage else ""
        return (router,) if router in self._written else ()

    def _new_meanings(self) -> Iterator[Breach]:
        """Groups and selectors that an unseen device may hold, in ways that no edge shows."""
        before, state = self.before, self.before.state
        closed = before.unseen_groups().difference(self.intent.shared_groups)
        presumed = (node for node in state.nodes.values() if node.presence is Presence.PRESUMED)
        orphaned = {node.image.tables.nvs[0].selector for node in presumed}
        for name, node in self.after.state.nodes.items() if closed or state.silent else ():
            if f"lon.node.{name}" not in self._written or not node.image.is_configured:
                continue
            own = [
                state.nodes[n].image.tables for n in state.nodes if state.heirs.get(n, n) == name
            ]
            culprits = (f"lon.node.{name}",)
            joined = groups_of(node.image.tables).keys() - {g for t in own for g in groups_of(t)}
            for group in sorted(joined & closed):
                cause = f"{name} would join group {group[1]}, which has a member that was not read"
                yield Breach(Rule.NO_STRAY_EDGE, cause, culprits=culprits, group=group)
            had = {(i, e.selector) for t in own for _, _, i, e in bound_entries(t) if not e.output}
            doubtful = orphaned | {selector for _, selector in had} if state.silent else set()
            for _, _, index, entry in bound_entries(node.image.tables):
                selector = entry.selector
                if not entry.output and selector in doubtful and (index, selector) not in had:
                    cause = (
                        f"{self.after.state.label((name, index))} would get selector "
                        f"{selector:#06x}, which a device that does not answer may still send"
                    )
                    selectors = frozenset({selector})
                    yield Breach(Rule.NO_STRAY_EDGE, cause, culprits=culprits, selectors=selectors)

    def _mistyped(self) -> Iterator[Breach]:
        state = self.after.state
        changeable = {name for name, node in state.nodes.items() if node.has_changeable_types}
        for pair in (
            sorted(p for p in self.after.pairs if {p[0][0], p[1][0]} & changeable)
            if changeable
            else ()
        ):
            if not self._types_agree(pair):
                cause, culprits = self._types_text(pair), self._culprits(pair)
                selectors = frozenset() if pair in self.intent.allowed else self._selectors(pair)
                yield Breach(Rule.TYPES_AGREE, cause, True, pair, culprits, selectors=selectors)

    def _retyped_blindly(self) -> Iterator[Breach]:
        """A kept NV that is bound keeps its type, also where no edge shows who its peers are."""
        before, after = self.before.state, self.after.state
        for nv in sorted(self.intent.kept):
            name, index = nv
            node = after.nodes.get(name)
            if not node or index not in node.nv_types or node is before.nodes[name]:
                continue
            donors = [old for old, heir in before.heirs.items() if heir == name] or [name]
            had = {before.nodes[old].given_types.get(index) for old in donors} - {None}
            is_bound = any(entry[2] == index for entry in bound_entries(node.image.tables))
            is_unseen = is_bound and not any(nv in pair for pair in self.after.pairs)
            if is_unseen and had and node.given_types.get(index) not in {None, *had}:
                cause = f"the kept {after.label(nv)} would not have the type that it was bound with"
                yield Breach(Rule.TYPES_AGREE, cause, True, (nv, nv), self._culprits((nv, nv)))

    def _losses(self) -> Iterator[Breach]:
        before, after, intent, state = self.before, self.after, self.intent, self.before.state
        ended = connections_among(self.effect.removed_edges)
        for pair in sorted([*ended, *(before.blocked.keys() - after.pairs)]):
            heir = state.inherited(pair)
            is_taken_over = after.works(heir) or (pair in before.blocked and heir in after.pairs)
            gone = [n for n, _ in pair if state.nodes[n].presence is Presence.REPLACED]
            if is_taken_over or any(name not in state.heirs for name in gone):
                continue
            if not gone:
                self.lost.append(pair)
            is_shielded = any(nv in intent.kept or nv in intent.held for nv in heir)
            if (heir in intent.desired or is_shielded) and heir not in intent.suspended:
                blockage = after.blocked.get(heir) or after.blocked.get(pair)
                router = (
                    (RESOURCE_PREFIX + blockage.router,) if blockage and blockage.router else ()
                )
                ends = self._culprits(heir) or self._culprits(pair)
                culprits = router if self._written.intersection(router) else ends
                obstacle = "" if culprits == router else "".join(router)
                cause = f"{state.pair_text(pair)} would end"
                yield Breach(Rule.NOTHING_LOST_UNSEEN, cause, True, heir, culprits, obstacle)

    def _shared_addresses(self) -> Iterator[Breach]:
        for address, holder, other, step in self._taken:
            cause = f"{holder} would take {address[1]}/{address[2]}, which {other} has"
            # Nothing makes a router side give up its address for a moment, as a node does.
            is_lasting = other in self._holders[address] or (
                "lon.router." in other and bool(step.channel)
            )
            obstacle = other[other.find("lon.") :] if "lon." in other else ""
            yield Breach(Rule.ONE_ADDRESS, cause, is_lasting, None, (step.device,), obstacle)

    def _cut_off(self) -> Iterator[Breach]:
        state, graph = self.after.state, self.after.graph
        for device in sorted(self._written):
            if device not in graph or graph.has_edge(LONFORM, device):
                continue
            router = state.topology.routers.get(device.removeprefix(RESOURCE_PREFIX))
            node = state.nodes.get(device.removeprefix("lon.node."))
            channel = router.near.channel if router else node.channel if node else None
            hops = state.topology.hops(state.topology.home, channel)
            closed = next((hop.router for hop in hops if not self.after.leads_to(hop.leaving)), "")
            cause = f"afterwards lonform could not manage {device}"
            yield Breach(
                Rule.NO_LOCK_OUT, cause, True, None, (device,), closed and RESOURCE_PREFIX + closed
            )

    def _stranded(self) -> Iterator[Breach]:
        """A router that leaves a domain may take the only way to a channel with it."""
        before, after = self.before.state, self.after.state
        topology = before.topology
        for channel in sorted(topology.connected) if before.routers else ():
            if reaches(before, channel, before.domains) and not reaches(
                after, channel, after.domains
            ):
                way = [
                    RESOURCE_PREFIX + hop.router for hop in topology.hops(topology.home, channel)
                ]
                culprits = tuple(router for router in way if router in self._written)
                obstacle = next((router for router in way if router not in self._written), "")
                cause = f"afterwards no router would lead to channel '{channel}'"
                yield Breach(Rule.NO_LOCK_OUT, cause, True, None, culprits, obstacle)

    def _unshown(self, plan: Plan) -> Iterator[Breach]:
        removals = {
            text
            for change in plan.changes
            if change.destructive
            for kind in ("connections", "message_tags")
            for text in (change.before or {}).get(kind, ())
        }
        for text in (*map(self.before.state.pair_text, self.lost), *map(str, self.tags.lost)):
            if text not in removals:
                yield Breach(Rule.NOTHING_LOST_UNSEEN, f"{text} would end, and no change shows it")
        replaced = {change.address for change in plan.changes if change.destructive}
        for name, node in self.after.state.nodes.items():
            if node.is_reloaded and f"lon.node.{name}.application" not in replaced:
                yield Breach(Rule.A_WAY_BACK, f"no change says that {name} loses its application")
        told = {note.address for note in plan.notes if note.reason == KEY_IS_LOST}
        for device in sorted(self._lost_keys - told):
            yield Breach(Rule.A_WAY_BACK, f"no note says that {device} loses its key")

    def _inheritance(self) -> dict[Pair, Pair]:
        """What a replaced device was connected to, its replacement may be. Gives the origin."""
        heirs = self.before.state.heirs
        return {
            ((sender, output[1]), (receiver, target[1])): (output, target)
            for output, target in (self.before.pairs if heirs else ())
            if output[0] in heirs or target[0] in heirs
            for sender, receiver in product(*({n, heirs.get(n, n)} for n, _ in (output, target)))
        }

    def _is_intended(self, pair: Pair) -> bool:
        if any(name in self.intent.other_builds for name, _ in pair):
            return False
        return pair in self.intent.allowed or pair in self._inherited or self._is_theirs(pair)

    def _is_theirs(self, pair: Pair) -> bool:
        """A kept connection comes back with its node, or once both its ends have moved.

        A node in service that moves to where a dropped device still sends has no such connection.
        """
        state = self.before.state
        nodes = [state.nodes[name] for name, _ in pair]
        kept = [nv in self.intent.kept and nv[0] not in state.second_hand for nv in pair]
        if all(kept) or not any(kept):
            return all(kept)
        ours, other = nodes if kept[0] else nodes[::-1]
        if other.presence is Presence.REMEMBERED:
            return not ours.image.is_configured
        return other.presence is not Presence.READ

    def _types_agree(self, pair: Pair) -> bool:
        intent, before, nodes = self.intent, self.before, self._state.nodes
        if not (nodes[pair[0][0]].has_changeable_types or nodes[pair[1][0]].has_changeable_types):
            return True
        standing = Standing.KEPT if any(nv in intent.kept for nv in pair) else Standing.FOUND
        if pair in intent.allowed:
            is_fixed = any(nv in intent.held or nv in intent.kept for nv in pair)
            standing = Standing.HELD if is_fixed else Standing.DECLARED
        origin = pair if pair in before.pairs else self._inherited.get(pair)
        return types_agree(pair, self._state, origin, before.state, intent.types, standing)

    def _selectors(self, pair: Pair) -> frozenset[int]:
        return frozenset(carrier.entry.selector for carrier in self._network.carriers(pair))

    def _culprits(self, pair: Pair) -> tuple[str, ...]:
        ends = dict.fromkeys(f"lon.node.{name}" for name, _ in pair)
        return tuple(device for device in ends if device in self._written)

    def _stray_text(self, pair: Pair) -> str:
        output, target = map(self._state.label, pair)
        return f"{output} would reach {target}, which nothing declares"

    def _types_text(self, pair: Pair) -> str:
        return f"{self._state.pair_text(pair)} would not have the types that it was made for"

    def _breach(self, rule: Rule, cause: str, step: LonStep | None) -> None:
        place = f"at '{step.summary}' on {step.device}, " if step else ""
        self.breaches.append(Breach(rule, place + cause, is_lasting=False))
