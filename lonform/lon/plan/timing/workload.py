"""A plan's workload: the channel of each device, the cost of each visit, and the reads."""

import logging
from collections import Counter
from collections.abc import Container
from functools import cache, partial
from itertools import groupby
from operator import attrgetter
from typing import TYPE_CHECKING

from lonform.engine.workload import Workload
from lonform.lon.device.interface import Interface
from lonform.lon.features.goal import Goal, NodeUpdate
from lonform.lon.features.registry import Features
from lonform.lon.plan.timing import reads
from lonform.lon.plan.timing.effort import Effort, Way, together
from lonform.lon.plan.timing.reads import Read
from lonform.lon.plan.timing.visits import VisitCosts
from lonform.lon.state.image import groups_of
from lonform.lon.state.observed import ObservedNode
from lonform.lon.state.programs import holdings_of
from lonform.lon.steps import ChangeProgram, LonStep, WriteAddress, WriteAlias, WriteNv

if TYPE_CHECKING:
    from lonform.lon.plan.timing.applications import Application

_log = logging.getLogger(__name__)

_FILE_TYPES = (73, 114)  # SNVT_file_req and SNVT_address
_ENTRY_WRITES = (WriteAddress, WriteNv, WriteAlias)


def workload_of(features: Features, goal: Goal, steps: list[LonStep]) -> Workload:
    """If the times cannot be told it has the lanes alone, which `--per-channel` needs."""
    channels = {each.resource: each.declared.channel or "" for each in goal.nodes.values()}
    # A router counts for the channel behind it, which waits for it.
    channels |= {each.router.resource: each.router.far.channel for each in goal.routers}
    lanes = {device: channels[device] for device, _ in groupby(steps, attrgetter("device"))}
    try:
        return _Estimator(features, goal).workload(steps, lanes)
    except Exception:  # a fault in an estimate must not keep a site from being repaired
        _log.exception("the plan's time cannot be estimated")
        return Workload(lanes)


class _Kind:
    """What it takes to read the devices that have one interface."""

    def __init__(self, interface: Interface | None) -> None:
        self.tables = reads.tables_of(interface)
        self.description = reads.description_of(interface)
        self.may_have_settings = any(
            nv.configuration or nv.snvt_index in _FILE_TYPES
            for nv in (interface.nvs if interface else ())
        )


class _Estimator:
    def __init__(self, features: Features, goal: Goal) -> None:
        self._features, self._site, self._goal = features, features.site, goal
        self._way_to = cache(partial(Way, features.routers.topology))
        self._kinds: dict[bytes, _Kind] = {}  # by program ID, as are the applications
        self._applications: dict[bytes, Application] = {}

    def workload(self, steps: list[LonStep], lanes: dict[str, str]) -> Workload:
        goal, workload = self._goal, Workload(lanes)
        costs = VisitCosts(self._features, self._way_to, self._application_of)
        nodes = {update.resource: update for update in goal.nodes.values()}
        routers = {update.router.resource: update for update in goal.routers}
        # A visit's steps follow one another. One that has no name is a device's last, and alone.
        for (device, name), own in groupby(steps, attrgetter("device", "visit")):
            visit = list(own)
            if node := nodes.get(device):
                cost = costs.of_node(node, visit)
            else:
                router = routers[device].router
                cost = costs.of_router(routers[device], visit, self._is_locked(router.name))
            workload.visits[name or visit[0].id] = cost
        written = [node for device, node in nodes.items() if device in workload.lanes]
        workload.read_before = self._read_before(written)
        workload.read_after = self._read_after(written, steps)
        return workload

    def _read_before(self, written: list[NodeUpdate]) -> float:
        """What the plan was made from, then the check of the written nodes, then their backup."""
        observed = self._goal.observed
        first, check, backup = self._read(), self._read(), self._read()
        borrowers: set[str] = set()
        described: set[bytes] = set()
        for name, found in observed.nodes.items():
            node, kind = self._site.nodes.get(name), self._kind_of(found)
            channel, locked = node.channel if node else None, found.authenticate
            first.add(channel, self._tables_read(found), locked)
            first.add(
                channel, reads.ROLL_CALL if found.state.is_configured else reads.EMPTY_ROLL_CALL
            )
            first.add(channel, self._application_read(found), locked)
            if found.program_id in described:
                borrowers.add(name)
                continue
            described.add(found.program_id)
            first.add(channel, kind.description, locked)
            if found.application and found.interface:
                application = self._application(found.interface, found)
                first.add(channel, application.template.times(application.was_opened), locked)
        for update in written:
            found, channel = update.found, update.declared.channel
            if update.name in borrowers:
                check.add(channel, self._kind_of(found).description, found.authenticate)
            if found.state.is_configured and self._kind_of(found).may_have_settings:
                backup.add(channel, self._application_of(update).settings, found.authenticate)
        outlines = self._read()
        for node in self._site.nodes.values() if observed.outlines else ():
            if tables := observed.outlines.get(node.neuron_id or b""):
                outlines.add(node.channel, reads.outline_of(tables))
        looks_in_vain = any(not found.state.is_configured for found in observed.nodes.values())
        joins = any(groups_of(u.new.tables).keys() - groups_of(u.old.tables) for u in written)
        looks = looks_in_vain + (joins or bool(self._goal.routers))
        waits = reads.LOOK_SECONDS + looks * reads.EMPTY_LOOK_SECONDS
        passes = (first, outlines, check, backup)
        return self._routers_read(observed.routers) + sum(each.seconds for each in passes) + waits

    def _read_after(self, written: list[NodeUpdate], steps: list[LonStep]) -> float:
        read, operations = self._read(), [(step.device, type(step.operation)) for step in steps]
        entries = Counter(device for device, kind in operations if kind in _ENTRY_WRITES)
        reprogrammed = {device for device, kind in operations if kind is ChangeProgram}
        for update in written:
            channel, locked, work = update.declared.channel, update.new.authenticate, update.work
            is_unforeseen = work.download or work.retyped or work.stops_self_installation
            is_whole = (
                update.resource in reprogrammed or update.old.ecs_locked != update.new.ecs_locked
            )
            if is_unforeseen or is_whole or not update.new.is_configured:
                read.add(channel, self._tables_read(update.found), locked)
            else:
                read.add(channel, reads.read_back(entries[update.resource]), locked)
            read.add(channel, reads.ROLL_CALL)
            read.add(channel, self._application_read(update.found), locked)
        routers = self._routers_read([update.router.name for update in self._goal.routers])
        return routers + read.seconds + reads.LOOK_SECONDS

    def _tables_read(self, found: ObservedNode) -> Effort:
        if found.ecs_locked and found.interface and found.tables:
            return reads.enumeration_of(found.interface, found.tables)
        return self._kind_of(found).tables

    def _routers_read(self, names: Container[str]) -> float:
        read = self._read()
        for name, router in self._features.routers.topology.routers.items():
            if name in names:
                read.add(router.near.channel, reads.ROUTER, self._is_locked(name))
        return read.seconds

    def _application_read(self, found: ObservedNode) -> Effort:
        if not (found.application and found.interface):
            return Effort()
        application = self._application(found.interface, found)
        effort = application.read_again(found)
        for holding in holdings_of(found.application).values():
            if holding.is_known:
                program = application.read_program(len(holding.content), len(holding.nvs))
                effort = together(effort, application.template, program)
        return effort

    def _read(self) -> Read:
        return Read(self._way_to, self._site.section.read_share)

    def _kind_of(self, found: ObservedNode) -> _Kind:
        if found.program_id not in self._kinds:
            self._kinds[found.program_id] = _Kind(found.interface)
        return self._kinds[found.program_id]

    def _application_of(self, update: NodeUpdate) -> "Application":
        return self._application(update.declared.interface or update.interface, update.found)

    def _application(self, interface: Interface, found: ObservedNode) -> "Application":
        if interface.program_id not in self._applications:
            # Imported here: it brings the protocol stack, which most plans do without.
            from lonform.lon.plan.timing.applications import Application

            self._applications[interface.program_id] = Application(interface, found)
        return self._applications[interface.program_id]

    def _is_locked(self, router: str) -> bool:
        state = self._goal.observed.routers.get(router)
        return bool(state and any(side.authenticate for side in state.sides.values()))
