"""How a manifest's goal gives way where the gate finds that it would break a rule."""

from lonform.engine.gate import Rule
from lonform.engine.plan import Remark
from lonform.engine.selection import Selection
from lonform.lon.binder.connections import Connections
from lonform.lon.binder.problem import NvRef
from lonform.lon.declared.references import Kept
from lonform.lon.declared.topology import RESOURCE_PREFIX
from lonform.lon.features.goal import Goal
from lonform.lon.features.registry import Features
from lonform.lon.plan.scope import Adjustments, Scope
from lonform.lon.plan.unfinished import left_out_of_service
from lonform.lon.plan.waiting import Listing, Obstacle, likeliest_culprits
from lonform.lon.state.observed import (
    GroupAddress,
    ObservedNetwork,
    node_address,
    node_name,
)
from lonform.lon.steps import ChangeProgram, WriteProperties
from lonform.lon.verifier.breach import Breach
from lonform.lon.verifier.gate import Gate
from lonform.lon.verifier.tables import Pair
from lonform.lon.verifier.types import is_unread
from lonform.lon.wire.tables import BOUND_SELECTORS


class Concessions:
    """All that has been conceded so far. It only grows, so the drafts come to an end."""

    def __init__(
        self,
        features: Features,
        connections: Connections,
        observed: ObservedNetwork,
        selection: Selection,
    ) -> None:
        self._site, self._features = features.site, features
        self._connections, self._selection = connections, selection
        self._scope = Scope(set(), {})  # of the last draft
        self.adjustments = Adjustments(taken=left_out_of_service(observed, selection))
        self.given_up_selectors: set[int] = set()
        self.closed_groups: set[GroupAddress] = set()
        self.postponed: set[Pair] = set()  # until the types of their ends have been read
        self.suspended: set[Pair] = set()  # by a router's move, until the next round
        self.kept = dict(connections.kept)  # with the other ends of kept connections
        self.notes: list[Remark] = []

    def give_way(self, goal: Goal, gate: Gate, scope: Scope) -> bool:
        """Makes the next goal avoid what the gate found. False if there is nothing to avoid.

        Work is held back only once no other number and no wider scope can help.
        """
        self._scope = scope
        breaches = [breach for breach in gate.breaches if breach.is_lasting]
        blocking = (
            gate.after.blocked.get(pair) for pair in goal.intent.required if gate.after.blocked
        )
        routers = sorted(
            {RESOURCE_PREFIX + each.router for each in blocking if each and each.router}
        )
        return (
            any([*map(self._take_along, routers)])
            | any([self._go_round(breach, goal, gate) for breach in breaches])  # noqa: C419
        ) or any([self._hold_back(breach, goal, gate) for breach in breaches])  # noqa: C419

    def _take_along(self, address: str) -> bool:
        is_new = address not in self.adjustments.taken and not self._selection.wants(address)
        self.adjustments.taken.add(address)
        return is_new

    def _go_round(self, breach: Breach, goal: Goal, gate: Gate) -> bool:
        """Tries other numbers, or a wider scope."""
        pair, held = breach.pair or (), self._scope.held
        if breach.pair and self._can_wait_for_a_round(breach, goal):
            self.suspended.add(breach.pair)
            return True
        if breach.group and breach.group not in self.closed_groups:
            self.closed_groups.add(breach.group)
            return True
        if (
            unselected := {nv for nv in pair if nv in held and not held[nv]}
            - self.adjustments.taken_nvs
        ):
            self.adjustments.taken_nvs |= unselected
            return True
        if (
            selectors := {s for s in breach.selectors if s < BOUND_SELECTORS}
            - self.given_up_selectors
        ):
            self.given_up_selectors |= selectors
            return True
        if breach.obstacle and self._take_along(breach.obstacle):
            return True
        if breach.rule is Rule.TYPES_AGREE and breach.pair and breach.pair in goal.intent.required:
            nodes = gate.after.state.nodes
            if any(is_unread(nodes[nv[0]], nv, goal.intent.types) for nv in pair):
                self.postponed.add(breach.pair)
                return True
        return breach.rule is Rule.NOTHING_LOST_UNSEEN and self._keep_other_end(breach, goal, gate)

    def _can_wait_for_a_round(self, breach: Breach, goal: Goal) -> bool:
        """A router cannot wait for the nodes behind it, if only its move lets them be read."""
        pair, routers = breach.pair or (), self._features.routers
        causes = [obstacle for nv in pair if (obstacle := self._scope.held.get(nv))]
        return (
            breach.rule is Rule.NOTHING_LOST_UNSEEN
            and {cause.listing for cause in causes} == {Listing.DEFERRED}
            and not any(nv in goal.intent.kept for nv in pair)
            and any(routers.is_barrier(address, goal.observed) for address in breach.culprits)
        )

    def _keep_other_end(self, breach: Breach, goal: Goal, gate: Gate) -> bool:
        """An NV that no binding uses stays connected to a kept one."""
        for theirs, ours in (breach.pair, breach.pair[::-1]) if breach.pair else ():
            name, index = ours
            kept = self.kept.get(name, Kept())
            is_free = name in self._scope.nodes and index not in kept.nvs
            if theirs in goal.intent.kept and is_free and not self._connections.bindings_at(ours):
                self.kept[name] = kept._replace(nvs=kept.nvs | {index})
                is_slot = self._connections.interfaces[name].dynamic_slots  # the goal may empty it
                label = gate.before.state.label if is_slot else self._connections.label
                reason = f"{label(ours)} is left as it is, for the sake of the kept {label(theirs)}"
                self.notes.append(Remark(node_address(name), reason))
                return True
        return False

    def _hold_back(self, breach: Breach, goal: Goal, gate: Gate) -> bool:
        """Holds back the least that may help: what retypes an NV, a bundle, or whole devices."""
        pair, scope, adjustments = breach.pair or (), self._scope, self.adjustments
        cause = next(filter(None, map(scope.held.get, pair)), None) or self._obstacle_at(
            breach.obstacle
        )
        bound = [nv for nv in pair if nv not in scope.held and self._connections.bindings_at(nv)]
        culprits = likeliest_culprits(breach, goal)
        if breach.rule is Rule.TYPES_AGREE:
            retyping = [a for a in _retyping(goal, pair) if a not in adjustments.waiting]
            if retyping and (pair in gate.before.pairs or not bound):
                culprits, bound = retyping, []
            else:
                parts = (
                    a
                    for nv in pair
                    if nv in goal.intent.types
                    for a in self._features.resources(self._site.nodes[nv[0]])
                )
                cause = cause or next(filter(None, map(self._obstacle_at, parts)), None)
        if bound and not any(address.startswith(RESOURCE_PREFIX) for address in culprits):
            address = self._connections.bindings_at(bound[0])[0].resource
            adjustments.waiting_nvs |= dict.fromkeys(
                bound, cause or Obstacle.of(address, breach, goal)
            )
            return True
        fresh = [a for a in map(_own_node, culprits) if a not in adjustments.waiting]
        for address in fresh:
            own = Obstacle.of(address, breach, goal)
            if cause and breach.rule is Rule.ONE_ADDRESS:  # the other may hold it only by hearsay
                adjustments.waiting[address] = own._replace(listing=cause.listing)
            else:
                adjustments.waiting[address] = cause or own
        return bool(fresh)

    def _obstacle_at(self, address: str) -> Obstacle | None:
        if address and self._selection.is_excluded(address):
            return Obstacle.excluded(address)
        name = address.removeprefix("lon.node.")
        return self.adjustments.waiting.get(address) or self._scope.obstacles.get(name)


def _own_node(address: str) -> str:
    """A replaced device waits with the node that replaces it."""
    name = address.removeprefix("lon.node.")
    is_whole_device = name != address and not address.endswith(".properties")
    return node_address(node_name(name)) if is_whole_device else address


def _retyping(goal: Goal, pair: tuple[NvRef, ...]) -> list[str]:
    """The addresses of the programs and properties that retype an end of the pair."""
    return [
        address
        for name, index in pair
        if name in goal.nodes and index in (work := goal.nodes[name].work).retyped
        for step in (*work.offline, *work.online)
        if isinstance(step.operation, ChangeProgram)
        or (isinstance(step.operation, WriteProperties) and index in step.operation.retypes)
        for address in step.changes
    ]
