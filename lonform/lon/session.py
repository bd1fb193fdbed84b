"""A connection to the LON network for one run: read, run steps, recover."""

from collections.abc import Collection, Sequence

from lonform.engine.plan import JsonObject, Step
from lonform.engine.system import Aftermath, Context
from lonform.errors import DeviceError
from lonform.lon import procedures
from lonform.lon.actions import ACTIONS
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.features.routers.work import Routing
from lonform.lon.features.work import Applications
from lonform.lon.plan.order import PREVIOUS
from lonform.lon.plan.visits import TABLE_ACTIONS
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.network import Network
from lonform.lon.procedures.reading import read_network, read_node
from lonform.lon.state.observed import ObservedNetwork
from lonform.lon.state.snapshot import dump_network
from lonform.lon.wire.tables import NodeState

_NODE = "lon.node."
# What peers on an IP-852 channel must be told of.
_CHANGES_REACH = frozenset({"write_domain", "write_address", "set_state"})


class LonSession:
    def __init__(
        self, network: Network, applications: Applications, routing: Routing, context: Context
    ) -> None:
        self.network = network
        self._applications, self._routing, self._context = applications, routing, context
        self._observed = ObservedNetwork()
        self._has_news = False

    async def read(self) -> JsonObject:
        return await self._read_all_but(frozenset())

    async def read_again(self, devices: Collection[str]) -> JsonObject:
        written = {device.removeprefix(_NODE).removesuffix(PREVIOUS) for device in devices}
        earlier = self._observed.nodes.keys() | self._observed.unreadable.keys()
        return await self._read_all_but(earlier - written)

    async def _read_all_but(self, kept: Collection[str]) -> JsonObject:
        routers = await self._routing.read(self.network)
        cut_off = self._routing.unreachable_channels(ObservedNetwork(routers=routers))
        names = [
            name
            for name, node in self.network.site.nodes.items()
            if name not in kept and node.channel not in cut_off
        ]
        observed = await read_network(
            self.network,
            names,
            read_application=self._applications.read,
            progress=self._context.progress,
        )
        observed.routers = routers
        observed.keep(self._observed, kept)
        self._observed = observed
        return dump_network(observed)

    async def run(self, step: Step) -> str | None:
        if not step.device.startswith(_NODE):
            return await self._routing.run(self.network, step)
        node, device = self._addressee(step)
        self._has_news |= step.action in _CHANGES_REACH
        if step.action == "write_key":
            await self._write_key(node, device, step.data)
        elif step.action in ACTIONS:
            await ACTIONS[step.action](device, step.data)
        else:
            return await self._applications.run(device, node, step.action, step.data, self._context)
        if step.action == "confirm":
            await self.announce_changes()
        return None

    async def announce_changes(self) -> None:
        if self._has_news:
            self._has_news = False
            await self.network.announce_changes()

    def _addressee(self, step: Step) -> tuple[DeclaredNode, Device]:
        name = step.device.removeprefix(_NODE)
        node = self.network.site.nodes[name.removesuffix(PREVIOUS)]
        if name == node.name:
            return node, self.network.node(name)
        neuron_id = bytes.fromhex(step.data["neuron_id"])
        return node, self.network.device(neuron_id, node.memberships[0].domain)

    async def _write_key(self, node: DeclaredNode, device: Device, data: JsonObject) -> None:
        domain = next(
            m.domain for m in node.memberships if m.domain.id.hex().upper() == data["domain"]
        )
        if key := self.network.site.key(domain):
            await procedures.update_key(device, data["index"], key)

    async def recover(self, done: Sequence[Step], failed: Step, left: Sequence[Step]) -> Aftermath:
        """Bring the node online if its tables are wholly the old ones or wholly the new ones."""
        modes = [step.action for step in done if step.action in ("offline", "online")]
        if not failed.device.startswith(_NODE) or modes[-1:] == ["online"]:
            return Aftermath()
        if not modes and failed.action != "offline":
            return Aftermath()
        try:
            return await self._revive(failed, [failed, *left])
        except DeviceError as error:
            return Aftermath(True, f"it could not be brought back online: {error}")

    async def _revive(self, failed: Step, undone: Sequence[Step]) -> Aftermath:
        node, device = self._addressee(failed)
        is_predecessor = failed.device.endswith(PREVIOUS)
        before = (self._observed.predecessors if is_predecessor else self._observed.nodes)[
            node.name
        ]
        now = await read_node(self.network, device, None if is_predecessor else node)
        if now.state is not NodeState.CONFIGURED:
            state = now.state.name.lower().replace("_", " ")
            return Aftermath(True, f"it is left {state}")
        is_untouched = now.tables == before.tables and before.online
        is_finished = not any(step.action in TABLE_ACTIONS for step in undone)
        if not is_untouched and not (is_finished and any(s.action == "online" for s in undone)):
            await procedures.set_offline(device)
            return Aftermath(True, "its tables are half written, so it is left offline")
        await procedures.recalculate_checksum(device)
        await procedures.set_online(device)
        return Aftermath(
            False, f"it is back online with its {'old' if is_untouched else 'new'} tables"
        )


class Disconnected:
    """The session of a link that would not open: every node is unknown, for that reason."""

    def __init__(self, site: Site, error: DeviceError) -> None:
        self._site, self.error = site, error

    async def read(self) -> JsonObject:
        names = [name for name, node in self._site.nodes.items() if node.neuron_id]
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
