"""A connection to the LON network for one run: read, run steps, recover."""

from collections.abc import Awaitable, Callable, Collection, Sequence
from functools import partial

from lonform.engine.plan import JsonObject, Step
from lonform.engine.selection import Selection
from lonform.engine.system import Aftermath, Context, Purpose
from lonform.errors import DeviceError
from lonform.lon import recovery, steps
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.declared.topology import RESOURCE_PREFIX
from lonform.lon.dispatch import Addressee, carry_out
from lonform.lon.features.registry import Features
from lonform.lon.live_read.reader import Reader
from lonform.lon.live_read.widening import Widening
from lonform.lon.plan.pipeline import Planner
from lonform.lon.procedures.descriptions import forget_description
from lonform.lon.procedures.network import Network
from lonform.lon.procedures.routers import side_device
from lonform.lon.state.backup import add_properties
from lonform.lon.state.identity import as_node, has_its_nvs
from lonform.lon.state.memory import Memory
from lonform.lon.state.observed import NodeAddress, ObservedNetwork, ObservedNode, node_name
from lonform.lon.state.routers import RouterState
from lonform.lon.state.snapshot import dump_network, load_network
from lonform.lon.steps import LonStep
from lonform.lon.stored_steps import from_step
from lonform.lon.transport.ip852_membership import SignedOtherwise

_NODE = "lon.node."
_ROUTES_ANEW = steps.StartRouting | steps.ReloadForwarding
# What peers on an IP-852 channel must be told of, and when.
_CHANGES_REACH = steps.WriteDomain | steps.WriteAddress | steps.SetState | _ROUTES_ANEW
_ENDS_A_CHANGE = steps.Confirm | _ROUTES_ANEW


class LonSession:
    def __init__(
        self, network: Network, features: Features, planner: Planner, context: Context
    ) -> None:
        self.network = network
        self._features, self._context = features, context
        self._reader = Reader(network, features, planner, context)
        self._widening = Widening(self._reader, network, features, planner, context)
        self._has_news = False
        self._visited: set[str] = set()  # the devices that have had a step since the last read
        self._loaded: set[bytes] = set()  # the Neuron IDs of those given an application since

    async def read(self) -> JsonObject:
        self._reader.begin(None)
        return await self._read(self._reader.read)

    @property
    def has_left_out(self) -> bool:
        return self._reader.part is not None

    async def read_part(self, selection: Selection, purpose: Purpose) -> JsonObject:
        """What the manifest calls for. `inquire` adds what the devices' tables do."""
        if not selection.targets:
            return await self.read()
        self._widening.begin(selection, purpose)
        return await self._read(self._reader.read)

    async def read_rest(self) -> JsonObject:
        await self.network.undisturbed(partial(self._widening.read_rest, "it is asked for"))
        return dump_network(self._reader.observed)

    async def read_again(self, devices: Collection[str]) -> JsonObject:
        routers = {
            d.removeprefix(RESOURCE_PREFIX) for d in devices if d.startswith(RESOURCE_PREFIX)
        }
        return await self._read(partial(self._reader.read_back, _node_names(devices), routers))

    async def _read(self, read: Callable[[], Awaitable[None]]) -> JsonObject:
        self._visited.clear()
        self._loaded.clear()
        await self.network.settle(for_a_plan=True)
        await self.network.undisturbed(read)
        return dump_network(self._reader.observed)

    async def inquire(self, selection: Selection, backup: JsonObject | None) -> JsonObject:
        former = None if backup is None else load_network(backup)
        if former:
            self.network.own.avoid(_addresses_in(former))

        async def widen() -> bool:
            extent = await self._widening.widen(selection)
            return extent is None or extent.rewires or not self._reader.observed.is_for_audit

        self.network.own.avoid(_addresses_in(self._reader.observed))
        await self.network.undisturbed(partial(self._reader.inquire, selection, former, widen))
        self.network.own.avoid(_addresses_in(self._reader.observed))
        return dump_network(self._reader.observed)

    async def read_for_backup(self, devices: Collection[str]) -> JsonObject:
        names = sorted(_node_names(devices))
        await self.network.undisturbed(partial(self._reader.read_settings, names))
        self._reader.foresee()
        return dump_network(self._reader.observed)

    async def run(self, step: Step) -> str | None:
        # A device that is begun is finished, whoever turns up at lonform's address meanwhile.
        if step.device not in self._visited and (conflict := self.network.own.conflict):
            raise conflict
        self._visited.add(step.device)
        typed = from_step(step)
        operation = typed.operation
        self._has_news |= isinstance(operation, _CHANGES_REACH)
        to = self._addressee(typed)
        if isinstance(operation, steps.Download):
            self._loaded.add(typed.neuron_id)
            forget_description(to.device, self.network.descriptions)
        note = await carry_out(operation, to, self._features, self._context)
        if isinstance(operation, steps.Confirm):
            self._reader.finished.add(typed.neuron_id)
            if not operation.state.is_configured:
                self._reader.retired.add(typed.neuron_id)
        if isinstance(operation, steps.StartRouting):
            self.network.leave_borrowed_routes()
        if isinstance(operation, _ENDS_A_CHANGE):
            await self.announce_changes()
        return note

    async def announce_changes(self) -> None:
        if self._has_news:
            self._has_news = False
            await self.network.announce_changes()

    async def recover(self, done: Sequence[Step], failed: Step, left: Sequence[Step]) -> Aftermath:
        if failed.device not in self._visited:
            return Aftermath()
        begun = [from_step(step) for step in (*done, failed)]
        undone = [from_step(step) for step in (failed, *left)]
        step = begun[-1]
        try:
            if step.channel is not None:
                name = step.device.removeprefix(RESOURCE_PREFIX)
                router, before = (
                    self._features.routers.topology.routers[name],
                    self._reader.observed.routers[name],
                )
                return await recovery.revive_router(self.network, router, before.sides, undone)
            aftermath = Aftermath()
            if recovery.is_left_out_of_service(begun):
                aftermath = await recovery.revive_node(self.network, *self._node(step), undone)
            if recovery.has_unbound_for_nothing(step) and not aftermath.still_offline:
                return await self._rebind(step) or aftermath
            return aftermath
        except DeviceError as error:
            is_stopped = recovery.is_left_out_of_service(begun)
            return Aftermath(
                is_stopped, f"it could not be brought back online: {error}" * is_stopped
            )

    def unattended(self, begun: Sequence[Step]) -> Aftermath:
        is_stopped = recovery.is_left_out_of_service([from_step(step) for step in begun])
        return Aftermath(is_stopped, "it may be half configured" * is_stopped)

    async def _rebind(self, step: LonStep) -> Aftermath | None:
        operations = await recovery.writes_to_rebind(self.network, *self._node(step))
        try:
            for operation in operations:
                await carry_out(operation, self._addressee(step), self._features, self._context)
        except DeviceError as error:
            return Aftermath(True, f"its old bindings could not be put back: {error}")
        return Aftermath(False, "its old bindings are back") if operations else None

    def _node(self, step: LonStep) -> tuple[DeclaredNode, ObservedNode]:
        """The node that the step's device is or stands in for, and the device as it was read."""
        name, observed = step.device.removeprefix(_NODE), self._reader.observed
        found = observed.nodes.get(name)
        if found is None or found.neuron_id != step.neuron_id:
            found = next(d for d in observed.devices.values() if d.neuron_id == step.neuron_id)
        return as_node(self.network.site, name, found), found

    def _addressee(self, step: LonStep) -> Addressee:
        if step.channel is not None:
            router = self._features.routers.topology.routers[
                step.device.removeprefix(RESOURCE_PREFIX)
            ]
            return Addressee(side_device(self.network, router, step.channel))
        node, found = self._node(step)
        device = self.network.device(step.neuron_id)
        is_other = node.interface and node.interface.program_id != found.program_id
        if is_other or step.neuron_id in self._loaded:
            # What was read is of the old application, and what it holds now are only defaults.
            is_alike = has_its_nvs(self.network.site, node, found)
            return Addressee(device, node, found.interface if is_alike else None)
        back_up = partial(self._back_up, step.neuron_id)
        return Addressee(device, node, found.interface, back_up, found.application)

    def _back_up(self, neuron_id: bytes, application: JsonObject) -> None:
        self._context.amend_backup("lon", partial(add_properties, neuron_id, application))


def remembered_addresses(site: Site, context: Context) -> set[NodeAddress]:
    """Those of the devices that the backups know, which lonform must not choose for itself."""
    if all(domain.model.manager for domain in site.domains.values()):
        return set()
    known = ObservedNetwork(routers=dict.fromkeys(site.section.routers, RouterState()))
    Memory(site, context.earlier_reads()).recall(known, ())
    return _addresses_in(known)


def _addresses_in(network: ObservedNetwork) -> set[NodeAddress]:
    """Also those of unconfigured nodes, which a plan may bring into use."""
    nodes = (network.devices | network.remembered).values()
    entries = [entry for node in nodes if node.tables for entry in node.tables.domains if entry]
    sides = [s for r in network.routers.values() for s in (r.sides | r.remembered).values()]
    return {entry[:3] for entry in entries} | {a for side in sides for a in side.addresses}


def _node_names(devices: Collection[str]) -> set[str]:
    return {node_name(device.removeprefix(_NODE)) for device in devices if device.startswith(_NODE)}


class Disconnected:
    """The session of a link that would not open: every node is unknown, for that reason."""

    def __init__(self, site: Site, error: DeviceError) -> None:
        self._site, self.error = site, error

    async def read(self) -> JsonObject:
        names = [name for name, node in self._site.nodes.items() if node.neuron_id]
        if not names and isinstance(self.error, SignedOtherwise):
            raise self.error  # with no node to be unknown, the site would read as clean
        return dump_network(ObservedNetwork(unreadable=dict.fromkeys(names, str(self.error))))

    async def run(self, step: Step) -> str | None:
        raise self.error

    async def recover(self, done: Sequence[Step], failed: Step, left: Sequence[Step]) -> Aftermath:
        return Aftermath()


def network_of(session: object) -> Network:
    """For a command that talks to devices itself. Raises why the link would not open."""
    if isinstance(session, Disconnected):
        raise session.error
    assert isinstance(session, LonSession)
    return session.network
