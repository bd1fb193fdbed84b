"""A manifest as a goal: which nodes can be planned, what is in scope, and the binder's tables."""

from lonform.engine.plan import Remark
from lonform.engine.selection import Selection
from lonform.errors import InvalidInput
from lonform.lon.binder.connections import Connections
from lonform.lon.binder.layout import NodeLayout
from lonform.lon.binder.problem import BindableNode, DoesNotFit, NvRef, Unseen
from lonform.lon.declared.references import Kept
from lonform.lon.features.goal import Goal, NodeUpdate
from lonform.lon.features.registry import Features
from lonform.lon.plan import desired
from lonform.lon.plan.budgets import explain_shortages
from lonform.lon.plan.concessions import Concessions
from lonform.lon.plan.device_limits import interface_remarks, unservable_nvs
from lonform.lon.plan.eligibility import PlannableNode, decide_eligibility
from lonform.lon.plan.extent import outlined_groups
from lonform.lon.plan.locking import heirs_that_need_a_lock, with_planned_lock
from lonform.lon.plan.nv_types import PlannedTypes
from lonform.lon.plan.remarks import address_remarks, node_remarks
from lonform.lon.plan.scope import Scope, decide_scope
from lonform.lon.plan.slot_scope import PlannedSlots
from lonform.lon.plan.tag_goal import add_tags, bind_with_tags, waiting_receivers
from lonform.lon.plan.unfinished import UnfinishedWork
from lonform.lon.plan.unseen_numbers import unseen_numbers
from lonform.lon.plan.waiting import Listing, Obstacle, explain
from lonform.lon.state.observed import (
    PREVIOUS,
    NodeAddress,
    ObservedNetwork,
    ObservedNode,
    node_address,
    node_name,
)
from lonform.lon.verifier.gate import Gate
from lonform.lon.verifier.intent import Intent
from lonform.lon.verifier.site import kept_nvs_of, site_state
from lonform.lon.verifier.tables import Fault, Finding, Pair, destination_of, entries_of
from lonform.lon.verifier.types import is_unread
from lonform.lon.verifier.wiring import Wiring
from lonform.lon.wire.tables import AddressKind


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
        self._eligibility = decide_eligibility(features, observed, cut_off, selection)
        plannable = self._eligibility.plannable
        self._slots = PlannedSlots(self._site, self._eligibility, selection)
        self._nv_types = PlannedTypes(features, plannable)
        interfaces = self._nv_types.interfaces
        is_checked = checked and checked.suits(interfaces)
        self.connections = (
            checked if checked and is_checked else Connections(self._site, interfaces)
        )
        if doubted := self.connections.doubted:
            self._eligibility.refused |= doubted
            for name in doubted:
                del plannable[name], interfaces[name]
            self.connections = Connections(self._site, interfaces)
        mistyped = self._nv_types.bindings_to_hold(self.connections)
        self._types = self._nv_types.keys()
        state = site_state(features.routers.topology, observed)
        self._kept_elsewhere = kept_nvs_of(state, self._eligibility.refused)
        self.wiring = Wiring.with_unseen(
            state, self._kept_nvs(), UnfinishedWork(self.connections, state).explains
        )
        self._concessions = Concessions(features, self.connections, observed, selection)
        self._concessions.closed_groups.update(state.other_groups)
        self._concessions.adjustments.waiting_nvs |= unservable_nvs(self.connections, plannable)
        self._concessions.adjustments.waiting_nvs |= mistyped
        self._concessions.given_up_selectors |= self._nv_types.outdated_selectors()
        self._concessions.given_up_selectors |= self._slots.outdated_selectors()
        self._concessions.adjustments.waiting |= heirs_that_need_a_lock(
            plannable, self.connections.kept, selection
        )
        self._scope = Scope(set(), {})

    def goal(self) -> Goal:
        """Where a table is too small for a target, the rest of that node's work may make room."""
        while True:
            try:
                return self._draft()
            except DoesNotFit as refusal:
                owners = {shortage.table.owner for shortage in refusal.shortages}
                taken = self._concessions.adjustments.taken_nvs
                unselected = {nv for nv, obstacle in self._scope.held.items() if not obstacle}
                more = {nv for nv in unselected - taken if nv[0] in owners}
                if not more:
                    problems = explain_shortages(self.connections, refusal.shortages)
                    raise InvalidInput(*problems) from None
                taken |= more

    def _draft(self) -> Goal:
        site, observed, adjustments = self._site, self._observed, self._concessions.adjustments
        parts = {
            name: self._features.resources(node, observed.nodes.get(name))
            + self._slots.addresses(name)
            for name, node in site.nodes.items()
        }
        scope = self._scope = self._decide_scope(parts)
        declared = self.connections.declared(scope.bindings)
        wanted = {(output, target) for output, target, _ in declared} - self._concessions.postponed
        edges = self.connections.edges.keys()
        intent = Intent(
            edges,
            edges - self._concessions.postponed if self._concessions.postponed else edges,
            wanted,
            self._kept_nvs(),
            scope.held,
            self._types,
        )
        intent.postponed, intent.suspended = (
            self._concessions.postponed,
            self._concessions.suspended,
        )
        add_tags(intent, self.connections, scope)
        intent.other_builds = self._eligibility.other_builds
        intent.interfaces = self.connections.interfaces
        intent.occupied = self._where_the_silent_are()
        goal = Goal(
            observed,
            self._selection,
            intent,
            site.domain_ids,
            waiting=adjustments.waiting,
            taken_along=adjustments.taken,
        )
        nodes = {
            name: self._slots.settled(name, node, scope, adjustments, self._concessions.kept)
            for name, node in self._eligibility.plannable.items()
            if name in scope.nodes
        }
        self._add_nodes(goal, nodes, self._bind(nodes, wanted))
        for feature in self._features.in_use(observed):
            feature.add_declared(goal)
        self._add_remarks(goal, nodes, parts)
        return goal

    def give_way(self, goal: Goal, gate: Gate) -> bool:
        return self._concessions.give_way(goal, gate, self._scope)

    def _decide_scope(self, parts: dict[str, list[str]]) -> Scope:
        connections, adjustments = self.connections, self._concessions.adjustments
        while True:
            scope = decide_scope(
                self._eligibility, connections, self.wiring, self._selection, parts, adjustments
            )
            if not self._slots.adjust(scope, adjustments, self._concessions.kept, connections):
                return scope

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
                            places[to[1], to[2], to[3]] = binding, node_address(silent[0])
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
                kept = self._concessions.kept.get(name, Kept())
                bindable = desired.bindable(node, kept, held.get(name, ()), name in second_hand)
                bindables[name] = with_planned_lock(bindable, node, self._selection)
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
            self._concessions.given_up_selectors,
        )
        return bind_with_tags(problem, self.connections, self._scope, self.wiring.state)

    def _unseen(self) -> Unseen:
        left_alone = [
            n for n in self._observed.undeclared if n not in self._replaced_by(node_name(n))
        ]
        unseen = unseen_numbers(self.wiring, self._concessions.closed_groups, left_alone)
        return unseen._replace(groups={*unseen.groups, *outlined_groups(self._observed)})

    def _replaced_by(self, name: str) -> dict[str, ObservedNode]:
        first = self._observed.predecessors.get(name)
        return {name + PREVIOUS: first} | self._observed.beside_predecessor(name) if first else {}

    def _add_nodes(
        self, goal: Goal, nodes: dict[str, PlannableNode], layouts: dict[str, NodeLayout]
    ) -> None:
        timers = desired.receive_timers(layouts)
        partly_held = {name for name, _ in self._scope.held}
        partly_held |= waiting_receivers(self.connections, self._scope)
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
            update.is_in_service, update.nv_types = node.is_in_service, self._nv_types.final[name]
            goal.nodes[name] = update

    def _add_remarks(
        self, goal: Goal, nodes: dict[str, PlannableNode], parts: dict[str, list[str]]
    ) -> None:
        findings, selection, scope = goal.findings, self._selection, self._scope
        explain(
            findings,
            selection,
            self._concessions.adjustments.waiting | scope.waiting | self._postponements(goal),
        )
        findings.notes += [
            *self._concessions.notes,
            *address_remarks(goal.nodes, self.wiring.state),
        ]
        for name, node in nodes.items():
            findings.notes += node_remarks(
                node, goal.nodes[name], self._concessions.kept.get(name, Kept())
            )
            findings.notes += interface_remarks(node, goal.nodes[name])
            findings.notes += self._slots.notes(name)
        if self._concessions.kept or any(update.has_steps for update in goal.nodes.values()):
            for finding in self._faults_in_tables():
                if first := next((name for name in finding.nodes if name in nodes), None):
                    findings.notes.append(Remark(node_address(first), finding.sentence))
        for name in self._eligibility.awaiting:
            if selection.wants(address := self._site.nodes[name].resource):
                findings.notes.append(Remark(address, "awaiting hardware: it has no neuron_id"))
                findings.resources.append(address)
        findings.resources += [node.declared.resource for node in nodes.values()]
        findings.resources += [
            a for name in nodes for a in dict.fromkeys(parts[name]) if selection.wants(a)
        ]
        findings.resources += [binding.resource for binding in scope.bindings.values()]

    def _faults_in_tables(self) -> list[Finding]:
        """Without those that a node which was neither read nor outlined could explain."""
        outlines = self._observed.outlines
        is_sure = all(self._site.nodes[n].neuron_id in outlines for n in self._eligibility.unread)
        doubtful = () if is_sure else (Fault.GROUP_SIZE, Fault.HALF_BUILT)
        return [finding for finding in self.wiring.audit() if finding.kind not in doubtful]

    def _postponements(self, goal: Goal) -> dict[str, Obstacle]:
        waiting = {}
        for pair in sorted(self._concessions.postponed):
            binding = self.connections.edges[pair].binding
            unread = [
                nv for nv in pair if is_unread(self.wiring.state.nodes[nv[0]], nv, self._types)
            ]
            if binding.name not in self._scope.bindings:
                continue
            updates = [goal.nodes[name] for name, _ in unread]
            will_run = all(update.new.online and update.goes_offline for update in updates)
            reason = (
                f"the type of {self.connections.label(unread[0])} can be read "
                "only while its node is online"
            )
            listing = Listing.DEFERRED if will_run else Listing.UNKNOWN
            waiting[binding.resource] = Obstacle(binding.resource, reason, listing)
        return waiting
