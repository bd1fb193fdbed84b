"""The dynamic NVs that a manifest's plan binds by, and those of them that it gets to define.

The changes that share a slot or a name are one *job*. A job is done whole or not at all, and
together with the bundles of its slots: an NV whose bindings must wait is not removed or retyped.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from lonform.engine.graphs import nx
from lonform.engine.plan import Remark
from lonform.engine.selection import Selection
from lonform.errors import LonformError
from lonform.lon.binder.connections import Connections
from lonform.lon.declared.references import Kept, kept_nvs_like, resolve_keep
from lonform.lon.declared.site import Site
from lonform.lon.device.dynamic_nvs import DynamicNv, changed_slots, dynamic_nvs, with_dynamic_nvs
from lonform.lon.device.interface import Interface
from lonform.lon.plan.desired import inherited_tables
from lonform.lon.plan.eligibility import Eligibility, PlannableNode
from lonform.lon.plan.scope import Adjustments, Scope
from lonform.lon.plan.slot_choice import choose_slots
from lonform.lon.plan.waiting import Obstacle
from lonform.lon.state.dynamic_nvs import dynamic_address, with_unbound_slots, without_aliases_of
from lonform.lon.state.image import bound_entries
from lonform.lon.wire.tables import BOUND_SELECTORS, Tables

_KEPT = "it is bound under 'keep', so it stays as it is. Take it out of 'keep' to change it"


@dataclass(eq=False)
class _Job:
    old: list[DynamicNv]
    new: list[DynamicNv]
    addresses: list[str]
    slots: set[int]  # empty if no connection depends on it, as for a documentation
    only_adds: bool  # so it need not wait for its bindings


@dataclass
class _Gateway:
    """A replacement starts from the dynamic NVs and the tables of its donor."""

    base: Interface
    tables: Tables
    is_inherited: bool
    jobs: list[_Job]

    @property
    def bound(self) -> set[int]:
        return {index for _, _, index, _ in bound_entries(self.tables)}


class PlannedSlots:
    """Gives each plannable node the interface that it is to have, or refuses the node."""

    def __init__(self, site: Site, eligibility: Eligibility, selection: Selection) -> None:
        self._site, self._selection = site, selection
        self._gateways: dict[str, _Gateway] = {}
        self._notes: dict[str, list[Remark]] = {}
        for name, node in list(eligibility.plannable.items()):
            has_any = node.interface.dynamic_slots or node.declared.dynamic_nvs
            if has_any and not node.declared.is_absent:
                try:
                    self._gateways[name] = self._plan(name, node)
                except LonformError as error:
                    eligibility.refused[name] = str(error)
                    del eligibility.plannable[name]

    def addresses(self, name: str) -> list[str]:
        """Those of the node's jobs. An undeclared NV has one only once it has been read."""
        gateway = self._gateways.get(name)
        return [address for job in gateway.jobs for address in job.addresses] if gateway else []

    def outdated_selectors(self) -> set[int]:
        """Those of a slot that gets another NV. An unseen device may go on using them."""
        selectors = set()
        for gateway in self._gateways.values():
            new = [each for job in gateway.jobs for each in job.new]
            refilled = {index for each in new for index in each.slots}
            refilled &= changed_slots(gateway.base, with_dynamic_nvs(gateway.base, new))
            entries = bound_entries(gateway.tables)
            selectors |= {entry.selector for _, _, index, entry in entries if index in refilled}
        return {selector for selector in selectors if selector < BOUND_SELECTORS}

    def adjust(
        self,
        scope: Scope,
        adjustments: Adjustments,
        kept: Mapping[str, Kept],
        connections: Connections,
    ) -> bool:
        """Takes each job's bundles along, or has them wait with it. False once nothing changes."""
        size = len(adjustments.waiting_nvs), len(adjustments.taken_nvs)
        for name, gateway in self._gateways.items():
            bound = gateway.bound
            fixed = bound & kept.get(name, Kept()).nvs
            for job in gateway.jobs if name in scope.nodes else ():
                nvs = [(name, index) for index in sorted(job.slots)]
                in_use = (nv for nv in nvs if nv[1] in bound - fixed or connections.bindings_at(nv))
                if obstacle := self._obstacle(name, job, scope, fixed):
                    for nv in nvs:
                        adjustments.waiting_nvs.setdefault(nv, obstacle)
                elif any(nv not in scope.held for nv in in_use) or (
                    self._is_wanted(job) and not job.only_adds
                ):
                    adjustments.taken_nvs.update(nvs)
        return size != (len(adjustments.waiting_nvs), len(adjustments.taken_nvs))

    def settled(
        self,
        name: str,
        node: PlannableNode,
        scope: Scope,
        adjustments: Adjustments,
        kept: Mapping[str, Kept],
    ) -> PlannableNode:
        """The node with the jobs that are done, and without the entries of the NVs that go."""
        gateway = self._gateways.get(name)
        if gateway is None:
            return node
        fixed = gateway.bound & kept.get(name, Kept()).nvs
        undone = []
        for job in gateway.jobs:
            is_taken = any((name, index) in adjustments.taken_nvs for index in job.slots)
            obstacle = self._obstacle(name, job, scope, fixed)
            if obstacle or job.slots & fixed or not (is_taken or self._is_wanted(job)):
                undone.append(job)
            if obstacle:
                wanted = filter(self._selection.wants, job.addresses)
                scope.waiting |= dict.fromkeys(wanted, obstacle)
        not_yet = {each.first.index for job in undone for each in job.new}
        done = [each for each in dynamic_nvs(node.interface) if each.first.index not in not_yet]
        interface = with_dynamic_nvs(node.interface, done + [e for job in undone for e in job.old])
        tables = _cleared(node.tables, node.observed.interface, interface)
        donor = node.donor
        if donor and gateway.is_inherited:
            inherited = _cleared(gateway.tables, gateway.base, interface)
            donor = donor._replace(device=replace(donor.device, tables=inherited))
        return replace(node, interface=interface, tables=tables, donor=donor)

    def notes(self, name: str) -> list[Remark]:
        return self._notes.get(name, [])

    def _is_wanted(self, job: _Job) -> bool:
        return any(map(self._selection.wants, job.addresses))

    def _obstacle(self, name: str, job: _Job, scope: Scope, fixed: set[int]) -> Obstacle | None:
        if excluded := next(filter(self._selection.is_excluded, job.addresses), None):
            return Obstacle.excluded(excluded)
        if job.slots & fixed and job.new:
            return Obstacle(job.addresses[0], _KEPT)
        causes = (scope.held.get((name, index)) for index in sorted(job.slots))
        return None if job.only_adds else next(filter(None, causes), None)

    def _plan(self, name: str, node: PlannableNode) -> _Gateway:
        own, tables = node.interface, inherited_tables(node)
        theirs = node.donor.device.interface if node.donor else None
        if theirs is None or theirs.dynamic_slots != own.dynamic_slots:
            tables = None
        base = with_dynamic_nvs(own, dynamic_nvs(theirs)) if tables else own
        gateway = _Gateway(base, tables or node.tables, tables is not None, [])
        spared = self._spared(name, base, gateway.tables)
        # What is kept on the other of the two devices stays too, wherever there is room for it.
        other = own if tables else None if node.is_in_service else theirs
        kept = resolve_keep(node.declared, other, self._site.source)[0].nvs if other else ()
        carried = [each for each in dynamic_nvs(other) if any(i in kept for i in each.slots)]
        final = choose_slots(node.declared, base, spared, gateway.bound, carried)
        node.interface = with_dynamic_nvs(own, final)
        gateway.jobs = list(_jobs(name, dynamic_nvs(base), final, gateway.bound))
        if idle := [
            item
            for item in node.declared.model.keep
            if "#" not in item and not kept_nvs_like(node.declared, node.interface, item)
        ]:
            reason = f"it has no NV like {', '.join(map(repr, idle))}, which 'keep' lists"
            self._notes.setdefault(name, []).append(Remark(node.declared.resource, reason))
        return gateway

    def _spared(self, name: str, base: Interface, tables: Tables) -> set[int]:
        """The slots that are kept or have a kept alias, or that a binding names undeclared."""
        node = self._site.nodes[name]
        kept = resolve_keep(node, base, self._site.source)[0]
        aliases = (alias for at, alias in enumerate(tables.aliases) if at in kept.aliases)
        spared = {*kept.nvs, *(alias.primary for alias in aliases if alias)}
        bindings = self._site.section.bindings.values()
        ends = {end for binding in bindings for end in (*binding.sources, *binding.to)}
        declared = {each.name for each in node.dynamic_nvs}
        for each in dynamic_nvs(base):
            labels = (label for nv in each.nvs for label in (nv.name, f"#{nv.index}"))
            if each.name not in declared and any(f"{name}.{label}" in ends for label in labels):
                spared.update(each.slots)
                reason = "it stays for the sake of a binding. Declare it under 'dynamic_nvs'"
                remark = Remark(dynamic_address(name, each.label), reason)
                self._notes.setdefault(name, []).append(remark)
        return spared


def _jobs(
    node: str, before: list[DynamicNv], after: list[DynamicNv], bound: set[int]
) -> Iterator[_Job]:
    same = {each.stored for each in before} & {each.stored for each in after}
    parts = [[each for each in side if each.stored not in same] for side in (before, after)]
    links: nx.Graph[object] = nx.Graph()
    for side, part in enumerate(parts):
        for at, each in enumerate(part):
            links.add_edges_from(((side, at), shared) for shared in (*each.slots, each.label))
    for linked in nx.connected_components(links):
        members = sorted(item for item in linked if isinstance(item, tuple))
        old, new = ([parts[side][at] for s, at in members if s == side] for side in (0, 1))
        is_text = len(old) == len(new) == 1 and old[0].can_become(new[0])
        is_text = is_text and old[0].meanings == new[0].meanings
        addresses = dict.fromkeys(dynamic_address(node, each.label) for each in (*new, *old))
        slots = set() if is_text else {item for item in linked if isinstance(item, int)}
        only_adds = not (any(each.name for each in old) or slots & bound)
        yield _Job(old, new, list(addresses), slots, only_adds)


def _cleared(tables: Tables, old: Interface | None, new: Interface) -> Tables:
    slots = changed_slots(old, new)
    return without_aliases_of(with_unbound_slots(tables, slots), slots) if slots else tables
