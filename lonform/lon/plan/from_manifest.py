"""A manifest as a goal: which nodes can be planned, what is in scope, and the binder's tables."""

from lonform.engine.gate import Rule
from lonform.engine.plan import Remark
from lonform.engine.selection import Selection
from lonform.errors import InvalidInput
from lonform.lon.binder.bind import bind
from lonform.lon.binder.connections import Connections
from lonform.lon.binder.layout import NodeLayout
from lonform.lon.binder.problem import BindableNode, DoesNotFit, NvRef, Unseen
from lonform.lon.declared.references import Kept
from lonform.lon.declared.topology import RESOURCE_PREFIX
from lonform.lon.features.goal import Goal, NodeUpdate
from lonform.lon.features.registry import Features
from lonform.lon.plan import desired
from lonform.lon.plan.budgets import explain_shortages
from lonform.lon.plan.eligibility import PlannableNode, decide_eligibility
from lonform.lon.plan.remarks import address_remarks, node_remarks
from lonform.lon.plan.scope import Adjustments, Scope, decide_scope
from lonform.lon.plan.unfinished import UnfinishedWork, left_out_of_service
from lonform.lon.plan.unseen_numbers import unseen_numbers
from lonform.lon.plan.waiting import Listing, Obstacle, explain, likeliest_culprits
from lonform.lon.state.observed import (
    PREVIOUS,
    GroupAddress,
    NodeAddress,
    ObservedNetwork,
    ObservedNode,
    node_name,
)
from lonform.lon.steps import ChangeProgram
from lonform.lon.verifier.gate import Breach, Gate, Intent
from lonform.lon.verifier.site import kept_nvs_of, site_state
from lonform.lon.verifier.tables import Pair, destination_of, entries_of
from lonform.lon.verifier.types import is_unread
from lonform.lon.verifier.wiring import Wiring
from lonform.lon.wire.tables import BOUND_SELECTORS, AddressKind


class ManifestGoal:
    """Gives a goal, and a more careful one each time that it has had to give way."""

    def __init__(
        self,
        features: Features,
        observed: ObservedNetwork,
        selection: Selection,
        checked: Connections | None = None,
    ) -> None:
        """`checked` are the connections by the declared types, which often need no second look."""
        self._site, self._features = features.site, features
        self._observed, self._selection = observed, selection
        cut_off = features.routers.unreachable_channels(observed.routers)
        self._eligibility = decide_eligibility(self._site, observed, cut_off, selection)
        plannable = self._eligibility.plannable
        interfaces = {name: features.retyped(name, n.interface) for name, n in plannable.items()}
        is_checked = checked and checked.suits(interfaces)
        self.connections = (
            checked if checked and is_checked else Connections(self._site, interfaces)
        )
        if self.connections.problems:
            raise InvalidInput(*self.connections.problems)
        self._kept = dict(self.connections.kept)
        self._types = {
            (name, index): snvt.index
            for name, node in plannable.items()
            for index, snvt in features.nv_types(name, node.interface).items()
        }
        state = site_state(features.routers.topology, observed)
        self._kept_elsewhere = kept_nvs_of(state, self._eligibility.refused)
        self.wiring = Wiring.with_unseen(
            state, self._kept_nvs(), UnfinishedWork(self.connections).explains
        )
        self._adjustments = Adjustments(taken=left_out_of_service(observed, selection))
        self._given_up_selectors: set[int] = set()
        self._closed_groups: set[GroupAddress] = set(state.other_groups)
        self._postponed: set[Pair] = set()  # until the types of their ends have been read
        self._suspended: set[Pair] = set()  # by a router's move, until the next round
        self._notes: list[Remark] = []
        self._scope = Scope(set(), {})

    def goal(self) -> Goal:
        site, observed, adjustments = self._site, self._observed, self._adjustments
        parts = {name: self._features.resources(node) for name, node in site.nodes.items()}
        scope = self._scope = decide_scope(
            self._eligibility, self.connections, self.wiring, self._selection, parts, adjustments
        )
        declared = self.connections.declared(scope.bindings)
        wanted = {(output, target) for output, target, _ in declared} - self._postponed
        edges = self.connections.edges.keys()
        intent = Intent(
            edges,
            edges - self._postponed if self._postponed else edges,
            wanted,
            self._kept_nvs(),
            scope.held,
            self._types,
        )
        intent.postponed, intent.suspended = self._postponed, self._suspended
        intent.occupied = self._where_the_silent_are()
        goal = Goal(
            observed,
            self._selection,
            intent,
            site.domain_ids,
            waiting=adjustments.waiting,
            taken_along=adjustments.taken,
        )
        nodes = {n: node for n, node in self._eligibility.plannable.items() if n in scope.nodes}
        self._add_nodes(goal, nodes, self._bind(nodes, wanted))
        features = self._features.all if observed.donors else self._features.declared
        for feature in features:
            feature.add_declared(goal)
        self._add_remarks(goal, nodes, parts)
        return goal

    def give_way(self, goal: Goal, gate: Gate) -> bool:
        """Makes the next goal avoid what the gate found. False if there is nothing to avoid.

        Work is held back only once no other number and no wider scope can help.
        """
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

    def _kept_nvs(self) -> set[NvRef]:
        """Without those that a replacement has no room to take over."""
        plannable = self._eligibility.plannable
        return self._kept_elsewhere | {
            (name, index)
            for name, kept in self.connections.kept.items()
            if not plannable[name].donor
            or plannable[name].is_in_service
            or desired.inherited_tables(plannable[name])
            for index in kept.nvs
        }

    def _where_the_silent_are(self) -> dict[NodeAddress, str]:
        """The unknown addresses that a binding's senders point at, if a node of it is silent."""
        state, places = self.wiring.state, {}
        forgotten = state.silent - state.nodes.keys()
        for binding in self.connections.bindings.values() if forgotten else ():
            silent = sorted(forgotten.intersection(binding.nodes))
            for name, index in binding.sources if silent else ():
                tables = state.nodes[name].image.active_tables
                for entry in entries_of(tables, index) if tables else ():
                    if (
                        tables
                        and entry.address is not None
                        and entry.address < len(tables.addresses)
                    ):
                        to = destination_of(tables, tables.addresses[entry.address])
                        if to and to[0] is AddressKind.NODE and isinstance(to[1], bytes):
                            places[to[1], to[2], to[3]] = binding, f"lon.node.{silent[0]}"
        known = {address for address, _ in state.holders()}
        return {
            address: holder
            for address, (binding, holder) in places.items()
            if address not in known
            and not any(
                m.entry[:3] == address
                for n in binding.nodes
                for m in self._site.nodes[n].memberships
            )
        }

    def _bind(self, nodes: dict[str, PlannableNode], wanted: set[Pair]) -> dict[str, NodeLayout]:
        held: dict[str, set[int]] = {}
        for name, index in self._scope.held:
            held.setdefault(name, set()).add(index)
        bindables: dict[str, BindableNode] = {}
        second_hand = self.wiring.state.second_hand
        for name, device in (self._observed.devices).items():
            node = nodes.get(name)
            if node and not node.declared.is_absent:
                kept = self._kept.get(name, Kept())
                bindables[name] = desired.bindable(
                    node, kept, held.get(name, ()), name in second_hand
                )
            elif name in self._observed.undeclared or node_name(name) in nodes:
                continue
            elif bystander := desired.bystander(device):
                bindables[name] = bystander
        problem = desired.binding_problem(
            self._site,
            self._features.routers,
            dict(sorted(bindables.items())),
            self.connections.flows(wanted),
            self._unseen(),
            self._given_up_selectors,
        )
        try:
            return bind(problem)
        except DoesNotFit as refusal:
            raise InvalidInput(*explain_shortages(self.connections, refusal.shortages)) from None

    def _unseen(self) -> Unseen:
        left_alone = [
            n for n in self._observed.undeclared if n not in self._replaced_by(node_name(n))
        ]
        return unseen_numbers(self.wiring, self._closed_groups, left_alone)

    def _replaced_by(self, name: str) -> dict[str, ObservedNode]:
        first = self._observed.predecessors.get(name)
        return {name + PREVIOUS: first} | self._observed.beside_predecessor(name) if first else {}

    def _add_nodes(
        self, goal: Goal, nodes: dict[str, PlannableNode], layouts: dict[str, NodeLayout]
    ) -> None:
        timers = desired.receive_timers(layouts)
        partly_held = {name for name, _ in self._scope.held}
        for name, node in nodes.items():
            declared, found = node.declared, node.observed
            for key, old in self._replaced_by(name).items():
                interface = old.interface or node.interface
                goal.nodes[key] = NodeUpdate(
                    key, old, declared, interface, desired.decommissioned(old)
                )
            layout, timer = layouts.get(name), timers[name]
            # The senders of a held NV are not known here, and may need the timer that it has.
            timer.is_declared &= name not in partly_held
            if layout is None:
                update = NodeUpdate(
                    name, found, declared, node.interface, desired.decommissioned(found)
                )
            else:
                new = desired.desired_image(node, layout.tables, timer)
                own = [(new.tables.domains.index(m.entry), m.entry) for m in declared.memberships]
                keys = desired.key_changes(self._site, found, node.tables, own)
                update = NodeUpdate(name, found, declared, node.interface, new, keys)
                update.blank = None if node.is_loaded else node.tables
                update.serves, update.donor = layout.serves, node.donor
            update.is_in_service = node.is_in_service
            goal.nodes[name] = update

    def _add_remarks(
        self, goal: Goal, nodes: dict[str, PlannableNode], parts: dict[str, list[str]]
    ) -> None:
        findings, selection, scope = goal.findings, self._selection, self._scope
        explain(
            findings,
            selection,
            self._adjustments.waiting | scope.waiting | self._postponements(goal),
        )
        findings.notes += [*self._notes, *address_remarks(goal.nodes, self.wiring.state)]
        for name, node in nodes.items():
            findings.notes += node_remarks(node, goal.nodes[name], self._kept.get(name, Kept()))
        if self._kept or any(update.has_steps for update in goal.nodes.values()):
            for finding in self.wiring.audit():
                if first := next((name for name in finding.nodes if name in nodes), None):
                    findings.notes.append(Remark(f"lon.node.{first}", finding.sentence))
        for name in self._eligibility.awaiting:
            if selection.wants(address := self._site.nodes[name].resource):
                findings.notes.append(Remark(address, "awaiting hardware: it has no neuron_id"))
                findings.resources.append(address)
        findings.resources += [node.declared.resource for node in nodes.values()]
        findings.resources += [a for name in nodes for a in parts[name] if selection.wants(a)]
        findings.resources += [binding.resource for binding in scope.bindings.values()]

    def _postponements(self, goal: Goal) -> dict[str, Obstacle]:
        waiting = {}
        for pair in sorted(self._postponed):
            binding = self.connections.edges[pair].binding
            unread = [
                nv for nv in pair if is_unread(self.wiring.state.nodes[nv[0]], nv, self._types)
            ]
            if binding.name not in self._scope.bindings:
                continue
            updates = [goal.nodes[name] for name, _ in unread]
            will_run = all(update.new.online and update.goes_offline for update in updates)
            reason = (
                f"the type that a program gives {self.connections.label(unread[0])} can be read "
                "only while its node is online"
            )
            listing = Listing.DEFERRED if will_run else Listing.UNKNOWN
            waiting[binding.resource] = Obstacle(binding.resource, reason, listing)
        return waiting

    def _take_along(self, address: str) -> bool:
        is_new = address not in self._adjustments.taken and not self._selection.wants(address)
        self._adjustments.taken.add(address)
        return is_new

    def _go_round(self, breach: Breach, goal: Goal, gate: Gate) -> bool:
        """Tries other numbers, or a wider scope."""
        pair, held = breach.pair or (), self._scope.held
        if breach.pair and self._can_wait_for_a_round(breach):
            self._suspended.add(breach.pair)
            return True
        if breach.group and breach.group not in self._closed_groups:
            self._closed_groups.add(breach.group)
            return True
        if (
            unselected := {nv for nv in pair if nv in held and not held[nv]}
            - self._adjustments.taken_nvs
        ):
            self._adjustments.taken_nvs |= unselected
            return True
        if (
            selectors := {s for s in breach.selectors if s < BOUND_SELECTORS}
            - self._given_up_selectors
        ):
            self._given_up_selectors |= selectors
            return True
        if breach.obstacle and self._take_along(breach.obstacle):
            return True
        if breach.rule is Rule.TYPES_AGREE and breach.pair and breach.pair in goal.intent.required:
            nodes = gate.after.state.nodes
            if any(is_unread(nodes[nv[0]], nv, self._types) for nv in pair):
                self._postponed.add(breach.pair)
                return True
        return breach.rule is Rule.NOTHING_LOST_UNSEEN and self._keep_other_end(breach, goal)

    def _can_wait_for_a_round(self, breach: Breach) -> bool:
        """A router cannot wait for the nodes behind it, if only its move lets them be read."""
        pair, routers = breach.pair or (), self._features.routers
        causes = [obstacle for nv in pair if (obstacle := self._scope.held.get(nv))]
        return (
            breach.rule is Rule.NOTHING_LOST_UNSEEN
            and all(cause.listing is Listing.DEFERRED for cause in causes)
            and self._kept_nvs().isdisjoint(pair)
            and any(routers.is_barrier(address, self._observed) for address in breach.culprits)
        )

    def _keep_other_end(self, breach: Breach, goal: Goal) -> bool:
        """An NV that no binding uses stays connected to a kept one."""
        for theirs, ours in (breach.pair, breach.pair[::-1]) if breach.pair else ():
            name, index = ours
            kept = self._kept.get(name, Kept())
            is_free = name in self._scope.nodes and index not in kept.nvs
            if theirs in goal.intent.kept and is_free and not self.connections.bindings_at(ours):
                self._kept[name] = kept._replace(nvs=kept.nvs | {index})
                label = self.connections.label
                reason = f"{label(ours)} is left as it is, for the sake of the kept {label(theirs)}"
                self._notes.append(Remark(f"lon.node.{name}", reason))
                return True
        return False

    def _hold_back(self, breach: Breach, goal: Goal, gate: Gate) -> bool:
        """Holds back the least that may help: a program, a bundle, or whole devices."""
        pair, scope, adjustments = breach.pair or (), self._scope, self._adjustments
        cause = next(filter(None, map(scope.held.get, pair)), None) or self._obstacle_at(
            breach.obstacle
        )
        bound = [nv for nv in pair if nv not in scope.held and self.connections.bindings_at(nv)]
        culprits = likeliest_culprits(breach, goal)
        if breach.rule is Rule.TYPES_AGREE:
            programs = _programs_changed(goal, pair)
            if programs and (pair in gate.before.pairs or not bound):
                culprits, bound = programs, []
            else:
                parts = (
                    a
                    for nv in pair
                    if nv in self._types
                    for a in self._features.resources(self._site.nodes[nv[0]])
                )
                cause = cause or next(filter(None, map(self._obstacle_at, parts)), None)
        if bound and not any(address.startswith(RESOURCE_PREFIX) for address in culprits):
            address = self.connections.bindings_at(bound[0])[0].resource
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
        return self._adjustments.waiting.get(address) or self._scope.obstacles.get(name)


def _own_node(address: str) -> str:
    """A replaced device waits with the node that replaces it."""
    name = address.removeprefix("lon.node.")
    return address if name == address else f"lon.node.{node_name(name)}"


def _programs_changed(goal: Goal, pair: tuple[NvRef, ...]) -> list[str]:
    """The addresses of the programs that change on the nodes whose end of the pair is retyped."""
    updates = [
        goal.nodes[name]
        for name, index in pair
        if name in goal.nodes and index in goal.nodes[name].work.retyped
    ]
    return [
        address
        for update in updates
        for step in update.work.online
        if isinstance(step.operation, ChangeProgram)
        for address in step.changes
    ]
