"""The one way from a goal to a plan.

    manifest ─┐
              ├→ goal → order → steps → gate → changes
    backup ───┘   ↑                       │
                  └───── gives way ───────┘

The gate replays each draft. Where the goal itself would break a rule, its source gives way: it
picks other numbers, takes more along, or holds work back and says why. The changes that are shown
are the difference that the replay of the last draft has made.
"""

import logging
from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple, Protocol

from lonform.engine.plan import Plan, Remark
from lonform.engine.selection import Selection
from lonform.engine.system import ReadInPart
from lonform.errors import Diagnostic
from lonform.lon.binder.connections import Connections
from lonform.lon.declared.model import ResetPolicy
from lonform.lon.device.interface import Interface
from lonform.lon.features.goal import Goal, NodeUpdate
from lonform.lon.features.registry import Features
from lonform.lon.plan import extent
from lonform.lon.plan.describe import describe
from lonform.lon.plan.draft import Draft
from lonform.lon.plan.explained import without_the_explained
from lonform.lon.plan.from_backup import BackupGoal
from lonform.lon.plan.from_manifest import ManifestGoal
from lonform.lon.plan.node_steps import NodeSteps
from lonform.lon.plan.nv_types import first_few, with_way_to_retype
from lonform.lon.plan.order import Stage, Visit, order_visits
from lonform.lon.state.identity import named_as_declared
from lonform.lon.state.image import groups_of
from lonform.lon.state.observed import GroupAddress, NodeAddress, ObservedNetwork, node_address
from lonform.lon.state.reloads import own_donors
from lonform.lon.state.wording import few
from lonform.lon.steps import LonStep
from lonform.lon.stored_steps import to_step
from lonform.lon.verifier.gate import Gate
from lonform.lon.verifier.site import Presence, SiteState
from lonform.lon.verifier.unseen import vacancies
from lonform.lon.verifier.wiring import Wiring

_log = logging.getLogger(__name__)


class GoalSource(Protocol):
    wiring: Wiring  # as it was read
    connections: Connections

    def goal(self) -> Goal: ...

    def give_way(self, goal: Goal, gate: Gate) -> bool: ...


class Questions(NamedTuple):
    """What a plan rests on, and a plain read does not make sure of."""

    # It would newly take these, or leave such a group, and an undeclared device may have them.
    groups: list[GroupAddress]
    addresses: list[NodeAddress]
    updates: list[NodeUpdate]  # it would write to these nodes, by the indexes of their NVs

    @property
    def written(self) -> list[str]:
        return [update.name for update in self.updates]


class Planner:
    def __init__(self, features: Features) -> None:
        self._features, self._site = features, features.site
        self._always_reset = self._site.section.reset is ResetPolicy.ALWAYS

    @cached_property
    def connections(self) -> Connections:
        """As far as the declared types say; the other nodes are checked once they are read."""
        return Connections(self._site, {n: self._features.retyped(n, i) for n, i in self._typed})

    def clashes(self, *, are_certain: bool) -> list[Diagnostic]:
        """Of types at a changeable NV. One is uncertain if a device may hold a type that suits."""
        features, clashes = self._features, self.connections.clashes
        undeclared = {
            nv
            for name, interface in (self._typed if clashes else ())
            for nv in features.undeclared_nvs(name, interface, features.as_made(interface))
        }
        found = []
        for pair, problem in clashes.items():
            open_ends = [nv for nv in pair if nv in undeclared]
            if are_certain != bool(open_ends):
                found.append(with_way_to_retype(problem, self.connections, open_ends))
        return list(first_few(found))

    @property
    def _typed(self) -> list[tuple[str, Interface]]:
        return [(name, i) for name, n in self._site.nodes.items() if (i := n.full_interface)]

    def plan(
        self, observed: ObservedNetwork, selection: Selection, backup: ObservedNetwork | None = None
    ) -> Plan:
        """The way to the backup, or else to the manifest. Raises if too little has been read."""
        unread = extent.unread_nodes(self._site, observed)
        if unread and (backup or not extent.may_suffice(self._features, unread, selection)):
            raise self._too_little(unread)
        draft = self.draft(observed, selection, backup)
        if unread and extent.Extent(self._site, draft).lacks_anything():
            raise self._too_little(unread)
        plan = describe(draft.connections, draft.goal, draft.steps, draft.gate, self._always_reset)
        draft.gate.require_safe(plan)
        if observed.link_repairs:
            plan.notes.append(Remark("lon.interface", observed.link_repairs))
        steps = draft.steps
        if steps:
            from lonform.lon.plan.timing.workload import workload_of  # with the protocol stack

            plan.workloads["lon"] = workload_of(self._features, draft.goal, steps)
        del draft  # so that the stored steps reuse its memory
        plan.steps = [to_step(step) for step in steps]
        return plan

    def _too_little(self, unread: Collection[str]) -> ReadInPart:
        lacking = few([node_address(name) for name in unread])
        return ReadInPart(lacking, extent.declared_addresses(self._features))

    def questions(
        self, observed: ObservedNetwork, selection: Selection, backup: ObservedNetwork | None = None
    ) -> Questions:
        """Without the groups and addresses that the wire has been asked for."""
        draft = self.draft(observed, selection, backup)
        before, after = draft.gate.before.state, draft.gate.after.state
        groups = {
            group
            for name, node in after.nodes.items()
            if node is not before.nodes[name] and node.image.is_configured
            for group in groups_of(node.image.tables).keys()
            - groups_of(before.nodes[name].image.tables)
        }
        # A member of a short group leaves it, or moves, only once it is known who else is there.
        vacant = {*_vacancies_in(before), *_open_tag_groups(before)} if draft.steps else set()
        groups.update(
            group
            for name, node in (after.nodes.items() if vacant else ())
            for group in groups_of(before.nodes[name].image.tables).keys() & vacant
            if group not in groups_of(node.image.tables)
            or node.addresses != before.nodes[name].addresses
        )
        addresses = {address for address, _ in after.holders()} - {a for a, _ in before.holders()}
        # Every read looks at the declared addresses of the nodes that answer.
        addresses -= {m.entry[:3] for n in observed.nodes for m in self._site.nodes[n].memberships}
        return Questions(
            sorted(groups - observed.groups_asked.keys()),
            sorted(addresses - observed.addresses_asked.keys()),
            [update for update in draft.goal.nodes.values() if update.has_steps],
        )

    def draft(
        self, observed: ObservedNetwork, selection: Selection, backup: ObservedNetwork | None = None
    ) -> Draft:
        observed = named_as_declared(observed, self._site)
        for name in extent.unread_nodes(self._site, observed):
            observed.remembered.pop(name, None)  # that is for later plans: it is not silent
        source: GoalSource
        if backup is None:
            observed.donors |= own_donors(self._site, observed, selection)
            source = ManifestGoal(self._features, observed, selection, self.connections)
        else:
            source = BackupGoal(self._features, observed, selection, backup)
        was_objected_to = False
        while True:
            goal = source.goal()
            before = without_the_explained(source.wiring, goal)
            steps = self._steps(goal, before)
            gate = Gate(before, goal.intent, steps)
            was_objected_to |= bool(gate.breaches)
            if not source.give_way(goal, gate):
                return Draft(source.connections, goal, steps, gate, was_objected_to)
            _log.info("a draft of %d steps gives way to the gate", len(steps))
            for breach in gate.breaches:
                _log.info("it would break '%s': %s", breach.rule, breach.cause)

    def _steps(self, goal: Goal, before: Wiring) -> list[LonStep]:
        order = order_visits(goal, before)
        routers = {update.router.name: update for update in goal.routers}
        builders = {
            n: NodeSteps(u, self._always_reset, order.releases.get(Visit(n, Stage.BIND), []))
            for n, u in goal.nodes.items()
            if u.has_steps
        }
        steps: list[LonStep] = []
        counts: dict[str, int] = {}
        last: dict[Visit, tuple[str, ...]] = {}  # a visit without steps passes on what it awaits
        for visit, awaited in order.visits.items():
            if visit.stage in (Stage.OPEN, Stage.FINISH):
                router = routers[visit.name]
                own = router.opening if visit.stage is Stage.OPEN else router.closing
                device = router.router.resource
                prefix = name = f"{device}/{visit.stage.name.lower()}"
            else:
                update = goal.nodes[visit.name]
                own = list(builders[visit.name].visit(visit.stage, order.releases.get(visit, [])))
                prefix = device = update.resource
                name = (
                    "" if visit.stage is Stage.CONFIRM else f"{device}/{visit.stage.name.lower()}"
                )
                for step in own:
                    step.neuron_id = update.found.neuron_id
            for number, step in enumerate(own, counts.get(prefix, 0) + 1):
                step.id, step.device, step.visit = f"{prefix}/{number}", device, name
                counts[prefix] = number
            needs = tuple(dict.fromkeys(need for other in awaited for need in last[other]))
            last[visit] = (own[-1].id,) if own else needs
            if own:
                own[0].needs = needs
            steps += own
        return steps


def _vacancies_in(state: SiteState) -> dict[GroupAddress, int]:
    known = {n: node for n, node in state.nodes.items() if node.presence is not Presence.PRESUMED}
    return vacancies({n: t for n, node in known.items() if (t := node.image.active_tables)})


def _open_tag_groups(state: SiteState) -> set[GroupAddress]:
    """Those without a size to which a message tag sends. Only the wire knows their members."""
    return {
        group
        for node in state.nodes.values()
        if (count := node.interface.message_tags) and (tables := node.image.active_tables)
        for group, entry in groups_of(tables._replace(addresses=tables.addresses[:count])).items()
        if not entry.size
    }
