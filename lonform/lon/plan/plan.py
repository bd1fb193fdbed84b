"""The LON planner: admit nodes, bind, compare, order, prove."""

from collections import Counter

from lonform.engine.plan import Plan, Remark
from lonform.engine.selection import Selection
from lonform.errors import InvalidInput
from lonform.lon.binder.bind import bind
from lonform.lon.binder.connections import Connections
from lonform.lon.binder.layout import NodeLayout
from lonform.lon.binder.problem import BindableNode, DoesNotFit, NvRef
from lonform.lon.declared.model import ResetPolicy
from lonform.lon.declared.references import Kept
from lonform.lon.declared.site import Site
from lonform.lon.features.routers.work import Routing
from lonform.lon.features.work import Applications
from lonform.lon.plan import desired
from lonform.lon.plan.binding_changes import BindingChanges
from lonform.lon.plan.budgets import explain_shortages
from lonform.lon.plan.eligibility import Member, take_roster
from lonform.lon.plan.node_changes import node_change
from lonform.lon.plan.order import PREVIOUS, schedule
from lonform.lon.plan.proof import in_service, prove, require
from lonform.lon.plan.scope import decide_scope
from lonform.lon.plan.visits import Itinerary, Steps
from lonform.lon.state.image import Transition, digest, image_of
from lonform.lon.state.observed import ObservedNetwork
from lonform.lon.wire.tables import Tables


class Planner:
    """Makes one plan."""

    def __init__(
        self,
        site: Site,
        applications: Applications,
        routing: Routing,
        observed: ObservedNetwork,
        selection: Selection,
        checked: Connections | None = None,
    ) -> None:
        """`checked` are the connections by the declared types, which often need no second look."""
        self.site, self.applications, self.routing = site, applications, routing
        self.observed, self.selection = observed, selection
        self.roster = take_roster(site, observed, routing.unreachable_channels(observed))
        interfaces = {
            name: applications.retyped(name, member.interface)
            for name, member in self.roster.members.items()
        }
        is_checked = checked and checked.suits(interfaces)
        self.connections = checked if checked and is_checked else Connections(site, interfaces)
        if self.connections.problems:
            raise InvalidInput(*self.connections.problems)
        self.devices = {name: observed.nodes[name] for name in site.nodes if name in observed.nodes}
        self.devices |= {name + PREVIOUS: node for name, node in observed.predecessors.items()}
        self.network = in_service({n: image_of(d).active_tables for n, d in self.devices.items()})
        self.live = self.network.connections()
        parts = {name: applications.resources(node) for name, node in site.nodes.items()}
        self.scope = decide_scope(self.roster, self.connections, self.live, selection, parts)
        self.members = {n: m for n, m in self.roster.members.items() if n in self.scope.nodes}
        self.result = self.scope.remarks

    def plan(self) -> Plan:
        layouts = self._bind()
        itineraries = self._itineraries(layouts)
        if itineraries or self.connections.kept:
            self._audit()
        self._change(itineraries, layouts)
        self._route(itineraries)
        self._list_resources()
        return self.result

    def _bind(self) -> dict[str, NodeLayout]:
        stations: dict[str, BindableNode] = {}
        for name, device in self.devices.items():
            member = self.members.get(name)
            if member and not member.declared.is_absent:
                kept = self.connections.kept.get(name, Kept())
                stations[name] = desired.station_of(member, kept, self.scope.held.get(name, ()))
            elif name.removesuffix(PREVIOUS) not in self.members and (
                station := desired.bystander(device)
            ):
                stations[name] = station
        flows = self.connections.flows(self.scope.bindings)
        try:
            return bind(desired.binding_problem(self.site, self.routing, stations, flows))
        except DoesNotFit as refusal:
            raise InvalidInput(*explain_shortages(self.connections, refusal.shortages)) from None

    def _itineraries(self, layouts: dict[str, NodeLayout]) -> dict[str, Itinerary]:
        timers = desired.non_group_timers(layouts)
        always_reset = self.site.section.reset is ResetPolicy.ALWAYS
        itineraries = {}
        for name, member in self.members.items():
            if old := member.predecessor:
                leaving = Transition(
                    name + PREVIOUS, old.neuron_id, image_of(old), desired.decommissioned(old)
                )
                interface = old.interface or member.interface
                itineraries[leaving.name] = Itinerary(leaving, interface, always_reset)
            transition = self._transition(member, layouts.get(name), timers.get(name, 0))
            if transition.needs_visit or transition.work.online:
                itineraries[name] = Itinerary(transition, member.interface, always_reset)
        return itineraries

    def _transition(self, member: Member, layout: NodeLayout | None, timer: int) -> Transition:
        node, found = member.declared, member.observed
        if layout is None:
            return Transition(
                node.name, found.neuron_id, member.image, desired.decommissioned(found)
            )
        new = desired.desired_image(member, layout.tables, timer)
        keys = desired.key_changes(member, layout.tables)
        work = self.applications.plan(node, found, self.selection)
        self.result.extend(Plan(work.changes, [], work.unknown, work.deferred, work.notes))
        notes = self.result.notes
        if not all(keys.values()):
            warning = "its first key crosses the wire in clear: do this on a network you trust"
            notes.append(Remark(node.resource, warning))
        has_keyless_commands = member.interface.host_based or len(new.tables.addresses) > 15
        is_moved = new.tables.domains != member.image.tables.domains
        if member.image.authenticate and is_moved and not has_keyless_commands:
            warning = "its key may cross the wire in clear with its new address"
            notes.append(Remark(node.resource, warning))
        sends_priority = any(nv.priority and nv.address is not None for nv in new.tables.nvs)
        if sends_priority and not new.priority_slot and new != member.image:
            warning = "it sends with priority but has no 'priority_slot', so it gains little"
            notes.append(Remark(node.resource, warning))
        return Transition(node.name, found.neuron_id, member.image, new, keys, work)

    def _audit(self) -> None:
        for finding in self.network.audit():
            if name := next((node for node in finding.nodes if node in self.members), None):
                self.result.notes.append(Remark(f"lon.node.{name}", finding.sentence))

    def _change(self, itineraries: dict[str, Itinerary], layouts: dict[str, NodeLayout]) -> None:
        label = self.connections.label
        wanted = [(o, t) for o, t, _ in self.connections.declared(self.scope.bindings)]
        if not itineraries:
            require(wanted, self.live, label)
            return
        allowed = {*wanted, *self.live}
        # What a replaced device was connected to, its replacement may be.
        allowed |= {(_successor(o), _successor(t)) for o, t in self.live}
        transitions = {name: itinerary.transition for name, itinerary in itineraries.items()}
        self._describe(itineraries, layouts)
        # The verifier counts a hidden input as reached, but a write could uncover it too soon.
        hidden = self.network.hidden_inputs() - self._kept_pins()
        doubtful = {pair for pair in self.live if pair[1] in hidden}.difference(wanted)
        steps = Steps(itineraries, schedule(transitions, allowed - doubtful))
        require(wanted, prove(self.network, steps.states, allowed, label), label)
        self.result.steps += steps.steps

    def _kept_pins(self) -> set[NvRef]:
        return {(name, nv) for name, kept in self.connections.kept.items() for nv in kept.nvs}

    def _describe(self, itineraries: dict[str, Itinerary], layouts: dict[str, NodeLayout]) -> None:
        addresses = {
            entry[:3]
            for tables in (*self._end_tables(itineraries).values(), *self._live_tables())
            for entry in tables.domains
            if entry
        }
        accounts = BindingChanges(
            self.connections, self.scope.bindings, self.live, self._lost(itineraries), addresses
        )
        in_use = Counter(e.id for t in self._serving_tables() for e in t.domains if e and e.id)
        shared = {domain_id for domain_id, members in in_use.items() if members > 1}
        changes = []
        for name, itinerary in itineraries.items():
            member = self.members.get(name)
            if member:
                is_serving = member.is_in_service and not member.declared.is_absent
                new = itinerary.transition.new.tables
                layout = layouts.get(name)
                itinerary.served = accounts.attribute(name, member.tables, new, layout, is_serving)
            is_in_service = bool(member and member.is_in_service)
            if change := node_change(itinerary, shared, in_service=is_in_service):
                changes.append(change)
        for name, address in accounts.without_entries():
            if name in itineraries:
                itineraries[name].completes.append(address)
        self.result.changes[:0] = changes + accounts.changes()
        peers = [a.binding.nodes for a in accounts.accounts.values() if a.binding]
        for name in sorted(set(itineraries).union(*peers).intersection(self.devices)):
            self.result.basis[f"lon.node.{name}"] = digest(self.devices[name])

    def _lost(self, itineraries: dict[str, Itinerary]) -> list[tuple[NvRef, NvRef]]:
        """Live connections between declared nodes that no binding wants and that will end."""
        members = self.roster.members
        surplus = [
            (output, target)
            for output, target in self.live - self.connections.edges.keys()
            if all(node in members and members[node].is_loaded for node in (output[0], target[0]))
        ]
        if not surplus:
            return []
        nodes = {node for pair in surplus for node, _ in pair}
        after = in_service({n: t for n, t in self._end_tables(itineraries).items() if n in nodes})
        remaining = after.connections()
        return [pair for pair in surplus if pair not in remaining]

    def _serving_tables(self) -> list[Tables]:
        return list(filter(None, (image_of(d).active_tables for d in self.devices.values())))

    def _live_tables(self) -> list[Tables]:
        return [device.tables for device in self.devices.values() if device.tables]

    def _end_tables(self, itineraries: dict[str, Itinerary]) -> dict[str, Tables]:
        images = {name: image_of(device) for name, device in self.devices.items()}
        images |= {name: itinerary.transition.new for name, itinerary in itineraries.items()}
        return {name: image.tables for name, image in images.items() if image.is_configured}

    def _route(self, itineraries: dict[str, Itinerary]) -> None:
        """The routers' steps are woven around the nodes'."""
        node_steps, self.result.steps = self.result.steps, []
        tables = self._end_tables(itineraries)
        self.result.extend(self.routing.plan(self.observed, tables, self.selection, node_steps))

    def _list_resources(self) -> None:
        result, selection = self.result, self.selection
        for name in self.roster.awaiting:
            if selection.wants(address := self.site.nodes[name].resource):
                result.notes.append(Remark(address, "awaiting hardware: it has no neuron_id"))
                result.resources.append(address)
        result.resources += [member.declared.resource for member in self.members.values()]
        result.resources += [
            address
            for member in self.members.values()
            for address in self.applications.resources(member.declared)
            if selection.wants(address)
        ]
        result.resources += [binding.resource for binding in self.scope.bindings.values()]
        if not selection.is_everything:
            result.notes += [
                Remark(change.address, "taken along: what was selected depends on it")
                for change in result.changes
                if not selection.wants(change.address)
            ]


def _successor(pin: NvRef) -> NvRef:
    return pin[0].removesuffix(PREVIOUS), pin[1]
