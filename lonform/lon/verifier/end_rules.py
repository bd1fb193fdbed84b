"""The gate's rules for the state in which a plan leaves the site.

No order of the steps could mend a breach of these, so it is the goal that has to give way.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from lonform.engine.gate import Rule
from lonform.engine.wiring import Difference
from lonform.lon.declared.topology import RESOURCE_PREFIX
from lonform.lon.state.image import bound_entries, groups_of
from lonform.lon.state.observed import node_address
from lonform.lon.steps import ChangeProgram, LonStep, WriteProperties
from lonform.lon.verifier.breach import Breach, stray_text, types_text
from lonform.lon.verifier.intent import Mandate
from lonform.lon.verifier.long_keys import long_key_breaches
from lonform.lon.verifier.site import LONFORM, Presence
from lonform.lon.verifier.tables import Network, Pair
from lonform.lon.verifier.tags import is_tag_pair
from lonform.lon.verifier.wiring import (
    Blockage,
    Cause,
    Vertex,
    Wiring,
    connections_among,
    reaches,
)
from lonform.lon.wire.tables import Selection, Tables


class EndRules:
    """`network` has the tables as they are after the steps, and `effect` is what those changed."""

    def __init__(
        self,
        mandate: Mandate,
        steps: Sequence[LonStep],
        after: Wiring,
        network: Network,
        effect: Difference[Vertex],
    ) -> None:
        self.before, self.after, self.intent = mandate.before, after, mandate.intent
        self._mandate, self._steps, self._network, self._effect = mandate, steps, network, effect
        self._written = {step.device for step in steps}
        self.lost: list[Pair] = []  # filled by `of_connections`

    def of_connections(self) -> Iterator[Breach]:
        yield from self._strays()
        yield from self._new_meanings()
        yield from self._mistyped()
        yield from self._retyped_blindly()
        yield from self._losses()

    def of_access(self) -> Iterator[Breach]:
        yield from self._cut_off()
        yield from self._unheard()
        yield from self._stranded()
        yield from long_key_breaches(self.before.state, self.after.state, self._steps)

    def _strays(self) -> Iterator[Breach]:
        before, after = self.before, self.after
        uncovered = {pair for pair in before.blocked if after.works(pair) and self._can_stay(pair)}
        uncovered |= set(self._unguarded())
        new = (after.pairs - before.pairs).difference(self.intent.allowed)
        for pair in sorted(new | uncovered):
            if not self._mandate.allows(pair):
                selectors = self._selectors(pair)
                opened = self._written_router(before.blocked.get(pair))
                cause, culprits = stray_text(self.after.state, pair), opened or self._culprits(pair)
                yield Breach(Rule.NO_STRAY_EDGE, cause, True, pair, culprits, selectors=selectors)
        for pair in sorted(self._mandate.tag_strays.must_end & after.pairs):
            cause = stray_text(after.state, pair)
            yield Breach(Rule.NO_STRAY_EDGE, cause, True, pair, self._culprits(pair))
        for pair in sorted(self._mandate.tag_strays.must_last - after.pairs):
            yield Breach(Rule.NO_STRAY_EDGE, f"midway, {stray_text(after.state, pair)}", False)

    def _unguarded(self) -> Iterator[Pair]:
        """A dropped sender may have an old key, so that only authentication has kept it out."""
        before, after = self.before.state, self.after.state
        dropped = set(filter(before.is_dropped, before.nodes))
        for pair in self.before.pairs & self.after.pairs if dropped else ():
            (sender, _), (name, index) = pair
            if is_tag_pair(pair):
                continue
            old, new = (state.nodes[name].image.tables.nvs[index] for state in (before, after))
            if sender in dropped and old.authenticated and not new.authenticated:
                yield pair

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
        former: dict[str, list[Tables]] = defaultdict(list)  # its own, and its predecessors'
        for name, node in state.nodes.items():
            former[state.heirs.get(name, name)].append(node.image.tables)
        for name, node in self.after.state.nodes.items() if closed or state.silent else ():
            if node_address(name) not in self._written or not node.image.is_configured:
                continue
            own, culprits = former[name], (node_address(name),)
            joined = groups_of(node.image.tables).keys() - {g for t in own for g in groups_of(t)}
            for group in sorted(joined & closed):
                cause = f"{name} would join group {group[1]}, which has a member that was not read"
                yield Breach(Rule.NO_STRAY_EDGE, cause, culprits=culprits, group=group)
            inputs = [(i, e) for t in own for _, _, i, e in bound_entries(t) if not e.output]
            had = {(i, e.selector, e.ecs.updates) for i, e in inputs}
            its_selectors = {entry.selector for _, entry in inputs}
            for _, _, index, entry in bound_entries(node.image.tables) if state.silent else ():
                selector = entry.selector
                is_doubtful = selector in orphaned or selector in its_selectors
                # Without its filter, an input has the selector anew.
                alike = {(index, selector, s) for s in (entry.ecs.updates, Selection.ALWAYS)}
                if not entry.output and is_doubtful and had.isdisjoint(alike):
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
            if not self._mandate.types_agree(pair, self.after.state):
                cause, culprits = types_text(self.after.state, pair), self._culprits(pair)
                selectors = frozenset() if pair in self.intent.allowed else self._selectors(pair)
                yield Breach(Rule.TYPES_AGREE, cause, True, pair, culprits, selectors=selectors)

    def _retyped_blindly(self) -> Iterator[Breach]:
        """A kept NV that is bound keeps its type, also where no edge shows who its peers are."""
        before, after = self.before.state, self.after.state
        connected = {nv for pair in self.after.pairs for nv in pair} if self.intent.kept else set()
        for nv in sorted(self.intent.kept):
            name, index = nv
            node = after.nodes.get(name)
            if not node or index not in node.nv_types or node is before.nodes[name]:
                continue
            donors = [old for old, heir in before.heirs.items() if heir == name] or [name]
            had = {before.nodes[old].given_types.get(index) for old in donors} - {None}
            is_bound = any(entry[2] == index for entry in bound_entries(node.image.tables))
            is_unseen = is_bound and nv not in connected
            if is_unseen and had and node.given_types.get(index) not in {None, *had}:
                cause = f"the kept {after.label(nv)} would not have the type that it was bound with"
                yield Breach(Rule.TYPES_AGREE, cause, True, (nv, nv), self._culprits((nv, nv)))

    def _losses(self) -> Iterator[Breach]:
        before, after, intent, state = self.before, self.after, self.intent, self.before.state
        ended = connections_among(self._effect.removed_edges)
        for pair in sorted([*ended, *(before.blocked.keys() - after.pairs)]):
            heir = state.inherited(pair)
            is_taken_over = after.works(heir) or (pair in before.blocked and heir in after.pairs)
            gone = [n for n, _ in pair if state.nodes[n].presence is Presence.REPLACED]
            if is_taken_over or any(name not in state.heirs for name in gone):
                continue
            if not gone:
                self.lost.append(pair)
            if is_tag_pair(heir) and heir[0] not in intent.tags:
                continue  # an undeclared tag may end, with consent
            is_shielded = any(nv in intent.kept or nv in intent.held for nv in heir)
            if (heir in intent.desired or is_shielded) and heir not in intent.suspended:
                blockage = after.blocked.get(heir) or after.blocked.get(pair)
                changed = self._written_router(blockage)
                culprits = changed or self._culprits(heir) or self._culprits(pair)
                unchanged = blockage.router if blockage and not changed else ""
                obstacle = unchanged and RESOURCE_PREFIX + unchanged
                cause = f"{state.pair_text(pair)} would end"
                yield Breach(Rule.NOTHING_LOST_UNSEEN, cause, True, heir, culprits, obstacle)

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

    def _unheard(self) -> Iterator[Breach]:
        """Any domain serves to manage a node, but its application hears only its own."""
        before, after = self.before.state, self.after.state
        steps = self._steps if after.routers else ()
        told = {s.device for s in steps if isinstance(s.operation, WriteProperties | ChangeProgram)}
        for name, node in after.nodes.items() if told else ():
            device, own = node_address(name), {address[0] for address in node.addresses}
            is_moved = own != {address[0] for address in before.nodes[name].addresses}
            own &= after.site.domain_ids  # one that goes back elsewhere is told beforehand
            if device in told and own and is_moved and not reaches(after, node.channel, own):
                hops = after.topology.hops(after.topology.home, node.channel)
                closed = next((h.router for h in hops if not reaches(after, h.leaving, own)), "")
                cause = f"no router would carry the settings of {device} in its domain"
                obstacle = closed and RESOURCE_PREFIX + closed
                yield Breach(Rule.NO_LOCK_OUT, cause, True, None, (device,), obstacle)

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

    def _selectors(self, pair: Pair) -> frozenset[int]:
        return frozenset(carrier.entry.selector for carrier in self._network.carriers(pair))

    def _culprits(self, pair: Pair) -> tuple[str, ...]:
        ends = dict.fromkeys(node_address(name) for name, _ in pair)
        return tuple(device for device in ends if device in self._written)
