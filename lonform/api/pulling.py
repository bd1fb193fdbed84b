"""From the building back to the manifest. Nothing here writes to a device.

The manifest is edited in rounds, each of which sees what the earlier ones made of it: the nodes'
own settings, new devices, properties, dynamic NVs, bindings, and last what no binding explains. The
result is planned against the same read, and that plan is what remains.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from lonform.api.backups import earlier_reads
from lonform.api.connection import Access, Connection, connected
from lonform.api.lon_access import lon_of
from lonform.api.planning import checked_plan, make_plan, systems_for
from lonform.api.site import Site
from lonform.api.snapshots import Observed
from lonform.api.working_copy import WorkingCopy
from lonform.engine.plan import Change, Plan, Remark
from lonform.engine.selection import Selection
from lonform.engine.system import ReadInPart
from lonform.engine.workspace import Workspace
from lonform.errors import DeviceError
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.device.interface import Interface
from lonform.lon.importing.nodes import device_address
from lonform.lon.plan.draft import Draft as PlanDraft
from lonform.lon.plan.pipeline import Planner
from lonform.lon.procedures.network import Network
from lonform.lon.pulling import newcomers
from lonform.lon.pulling.bindings import BindingEdits
from lonform.lon.pulling.cautions import node_cautions
from lonform.lon.pulling.doubts import doubted_nodes
from lonform.lon.pulling.dynamic_nvs import definition_edits, removal_edits, room_edits
from lonform.lon.pulling.edits import Edit
from lonform.lon.pulling.leftovers import Leftovers, keep_edits, leftovers_in
from lonform.lon.pulling.nodes import address_edits, setting_edits
from lonform.lon.pulling.properties import PropertyEdits
from lonform.lon.pulling.tags import has_bound_tags
from lonform.lon.session import network_of
from lonform.lon.state.identity import named_as_declared
from lonform.lon.state.memory import Memory
from lonform.lon.state.observed import ObservedNetwork, node_address
from lonform.lon.state.snapshot import dump_network, load_network
from lonform.manifest.edit import Draft

_log = logging.getLogger(__name__)

_NOT_PULLED = "only the lon section is pulled. `lonform import` writes this one to a new file"


@dataclass
class Pull:
    draft: Draft  # the files, as they are and as they will be
    edits: list[Edit]
    by_hand: list[Remark]  # what cannot be written, with the value to enter
    remaining: list[Change]  # what a plan shows once the draft is written
    undeclared: list[Remark]  # devices in service that are not added
    notes: list[Remark]
    unknown: list[Remark]
    warnings: list[Remark]  # edits that make a fault the declared state


def prepare_pull(site: Site, access: Access, selection: Selection) -> Pull:
    """Reads the site, and works out the edits. It writes no file."""
    puller = _Puller(site, access, selection)
    if access.snapshot and not access.simulate:
        puller.begin(access.snapshot.observed)
        if puller.searches:
            puller.notes.append(Remark("lon.device", "a snapshot does not show new devices"))
        return puller.finish()

    async def work(connection: Connection) -> None:
        puller.begin(await connection.read() | await connection.inquire(selection))
        if puller.searches:
            try:
                await puller.add_newcomers(network_of(connection.sessions["lon"]), access.progress)
            except DeviceError as error:
                reason = f"the search for devices failed: {error}"
                puller.unknown.append(Remark("lon.device", reason))

    connected(site, access, work, systems=systems_for(site, selection))
    return puller.finish()


class _Puller:
    def __init__(self, site: Site, access: Access, selection: Selection) -> None:
        self._access, self._selection = access, selection
        self._before, self._copy = site, WorkingCopy(site)
        self._warnings: list[Remark] = []
        self._has_lon = "lon" in systems_for(site, selection)
        self._observed: Observed = {}
        self._network = ObservedNetwork()
        self._trusted: list[str] = []
        self._undeclared: list[Remark] = []
        self._planned: tuple[Site, Plan] | None = None
        self.searches = self._has_lon and newcomers.wants_newcomers(selection)
        self.notes: list[Remark] = []
        self.unknown: list[Remark] = []

    def begin(self, observed: Observed) -> None:
        """Takes the read, and pulls each node's own settings."""
        site, selection = self._copy.site, self._selection
        self._observed = dict(observed)
        _require_matches(site, observed, selection)
        if not self._has_lon:
            return
        lon = lon_of(site)
        self._network = network = named_as_declared(load_network(observed.get("lon", {})), lon.site)
        if network.unread:
            raise ReadInPart("the devices that could be a connection's other end")
        workspace = Workspace(site.folder, site.name, simulated=self._access.simulate)
        copied = self._access.snapshot if self._access.simulate else None
        doubts = doubted_nodes(
            lon.site, network, Memory(lon.site, earlier_reads(workspace, copied))
        )
        self._trusted = [name for name in network.nodes if name not in doubts]
        for name, doubt in doubts.items():
            _log.info("nothing is pulled from %s: %s", name, doubt)
            node = lon.site.nodes[name]
            is_gone = node.is_absent and not network.nodes[name].addresses
            if selection.wants(f"{node.resource}.properties") and not is_gone:
                self.notes.append(Remark(node.resource, f"nothing is pulled from it: {doubt}"))
        nodes = [lon.site.nodes[n] for n in self._trusted if selection.wants(node_address(n))]
        topology = lon.features.routers.topology
        self._copy.edit(edit for node in nodes for edit in address_edits(node, topology, network))
        self._copy.edit(
            edit
            for node in nodes
            for edit in setting_edits(node, network.nodes[node.name])
            if selection.wants(edit.address)
        )

    async def add_newcomers(self, network: Network, progress: Callable[[str], None]) -> None:
        topology = lon_of(self._copy.site).features.routers.topology
        found = await network.undisturbed(
            partial(
                newcomers.find_newcomers,
                network,
                topology,
                self._network,
                self._selection,
                progress,
            )
        )
        self._copy.edit(found.edits)
        lon = lon_of(self._copy.site)
        added = {name: node.found for name, node in found.nodes.items() if name in lon.site.nodes}
        self.notes += found.notes
        self.unknown += found.unknown
        self._undeclared += found.left_out + [
            Remark(
                device_address(node.found.neuron_id), f"enter it by hand as {node_address(name)}"
            )
            for name, node in found.nodes.items()
            if name not in added
        ]
        edits, notes = await newcomers.own_properties(network, lon.site, added)
        self._copy.edit(edits)
        self.notes += notes
        features = lon_of(self._copy.site).features
        self._network.nodes |= await newcomers.read_as_declared(network, features, added)
        self._observed["lon"] = dump_network(self._network)
        self._trusted += added
        if self._selection.targets:
            targets = (*self._selection.targets, *map(node_address, added))
            self._selection = replace(self._selection, targets=targets)

    def finish(self) -> Pull:
        if self._has_lon:
            self._pull_properties()
            self._keep_leftovers(self._pull_dynamic_nvs_and_bindings())
            self._warnings += node_cautions(lon_of(self._before).site, self._copy.made)
        copy = self._copy
        without_lon = replace(self._selection, excludes=(*self._selection.excludes, "lon"))
        plan = make_plan(copy.site, self._observed, without_lon)
        others = {change.address.partition(".")[0] for change in plan.changes}
        if self._has_lon:
            plan.extend(self._plan(copy.site))
        notes = self.notes + [Remark(name, _NOT_PULLED) for name in sorted(others)]
        return Pull(
            copy.draft,
            copy.made,
            copy.by_hand,
            plan.changes,
            self._undeclared,
            copy.invalid + notes,
            plan.unknown + plan.deferred + self.unknown,
            self._warnings,
        )

    def _pull_properties(self) -> None:
        wanted = (
            n for n in self._trusted if self._selection.wants(f"{node_address(n)}.properties")
        )
        properties = PropertyEdits({name: self._network.nodes[name] for name in wanted})
        self._copy.edit(properties.of_types(lon_of(self._copy.site).site))
        self._copy.edit(properties.of_values(lon_of(self._copy.site).features))
        declared = lon_of(self._before).site.nodes
        self._warnings += properties.cautions(e for e in self._copy.made if e.keys[2] in declared)

    def _pull_dynamic_nvs_and_bindings(self) -> set[str]:
        """An NV that a binding still names can be retyped or dropped only after that binding."""
        if not self._gateways():
            return self._pull_bindings()
        site, selection = lon_of(self._copy.site).site, self._selection
        self._copy.edit({e for node, own in self._gateways() for e in room_edits(site, node, own)})
        first = self._copy.fork()
        first.edit(self._definition_edits())
        first.by_hand, first.invalid = self._copy.by_hand, self._copy.invalid  # it is tried again
        self._copy = first
        left, made = self._pull_bindings(), len(self._copy.made)
        self._copy.edit(self._definition_edits())
        self._copy.edit(e for each in self._gateways() for e in removal_edits(*each, selection))
        is_settled = left or len(self._copy.made) == made
        return left if is_settled else self._pull_bindings()

    def _gateways(self) -> list[tuple[DeclaredNode, Interface]]:
        nodes = lon_of(self._copy.site).site.nodes
        found = ((nodes[name], self._network.nodes[name].interface) for name in self._trusted)
        return [(node, own) for node, own in found if own and own.dynamic_slots]

    def _definition_edits(self) -> list[Edit]:
        site, selection = lon_of(self._copy.site).site, self._selection
        return [e for each in self._gateways() for e in definition_edits(site, *each, selection)]

    def _pull_bindings(self) -> set[str]:
        """Returns the nodes of the bindings that are left to the user."""
        plan = self._plan(self._copy.site)
        differing = {change.address for change in plan.changes}
        is_rebound = any(address.startswith("lon.binding.") for address in differing)
        if not (is_rebound or has_bound_tags(self._network)):
            return set()
        draft, closed = self._draft(self._copy.site), set[str]()
        while True:
            bindings, trial = BindingEdits(draft, self._trusted, closed), self._copy.fork()
            trial.edit(bindings.edits(differing), self._plan)
            # A new end may be made in another way, or its binding may be in a template.
            unfit = bindings.grown and bindings.grown & _addresses(self._plan(trial.site))
            if not unfit:
                break
            closed |= unfit
        self._copy = trial
        proposed = {edit.address for edit in trial.made} | {r.address for r in trial.by_hand}
        self._warnings += [each for each in bindings.cautions if each.address in proposed]
        return {n for remark in self._copy.by_hand for n in bindings.nodes.get(remark.address, ())}

    def _keep_leftovers(self, but: set[str]) -> None:
        """Only those whose keeping ends a difference, and makes no new one."""
        nodes = {n for n in self._trusted if not self._selection.is_excluded(node_address(n))} - but
        first = plan = self._plan(self._copy.site)
        if not plan.steps:
            return
        connections = self._draft(self._copy.site).connections

        def keeping(leftovers: Leftovers) -> tuple[WorkingCopy, Plan]:
            trial = self._copy.fork()
            trial.edit(keep_edits(leftovers, connections), self._plan)
            return trial, self._plan(trial.site)

        def selected(plan: Plan) -> Leftovers:
            return {
                (name, slot): served
                for (name, slot), served in leftovers_in(plan, connections, nodes).items()
                if any(map(self._selection.wants, (node_address(name), *served)))
            }

        kept: Leftovers = {}
        trial = self._copy
        while not (more := selected(plan)).keys() <= kept.keys():
            trial, plan = keeping(kept := more | kept)
        left = _addresses(plan)
        useful = {
            (name, slot): served
            for (name, slot), served in kept.items()
            if left.isdisjoint(served or [node_address(name)])
        }
        if useful != kept:
            trial, plan = keeping(useful)
        if _addresses(plan) < _addresses(first):
            self._copy = trial

    def _plan(self, site: Site) -> Plan:
        """Most rounds change nothing, so the last one is kept."""
        if self._planned is None or self._planned[0] is not site:
            self._planned = site, lon_of(site).plan(self._observed.get("lon", {}), self._selection)
        return self._planned[1]

    def _draft(self, site: Site) -> PlanDraft:
        return Planner(lon_of(site).features).draft(self._network, self._selection)


def _addresses(plan: Plan) -> set[str]:
    return {each.address for each in plan.changes} | {each.address for each in plan.unknown}


def _require_matches(site: Site, observed: Observed, selection: Selection) -> None:
    """A pattern for new devices may well match nothing."""
    targets, excludes = (
        tuple(pattern for pattern in patterns if not newcomers.is_about_newcomers(pattern))
        for patterns in (selection.targets, selection.excludes)
    )
    if targets or excludes:
        checked_plan(site, observed, Selection(targets, excludes))
