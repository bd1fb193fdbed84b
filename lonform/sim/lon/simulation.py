"""The simulated LON network of one site."""

from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from lonform.engine.plan import JsonObject
from lonform.engine.system import Context, ReadInPart, Session
from lonform.errors import LonformError, did_you_mean
from lonform.lon.declared.model import Personality
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.state.observed import ObservedNode, node_name
from lonform.lon.state.snapshot import load_network
from lonform.lon.system import LonSystem
from lonform.lon.wire.frames import NEURON_ID_LENGTH
from lonform.sim.cables import Cable
from lonform.sim.lon.application.factory import build_application, with_files
from lonform.sim.lon.application.program_file import declared_labels
from lonform.sim.lon.channel import Channel
from lonform.sim.lon.copying import copy_node, keys_of
from lonform.sim.lon.dx import DxNode
from lonform.sim.lon.inference import infer_interface, is_inferred, wanted_nvs
from lonform.sim.lon.ip852_signed_link import open_tool_link
from lonform.sim.lon.network import Network
from lonform.sim.lon.node import Node
from lonform.sim.lon.routers import SimulatedRouters
from lonform.sim.lon.serving import serve_site
from lonform.sim.lon.tampering import rewrite_property, tamper
from lonform.sim.lon.timing import REALISTIC
from lonform.sim.simulation import ChannelUse

_FORMAT_VERSION = 1
_FIRST_SPARE = 0x05FF00000001
_RESET = "Run `lonform sim reset` to start from factory-fresh devices."


class _Stored(BaseModel):
    model_config = ConfigDict(ser_json_bytes="hex", val_json_bytes="hex", defer_build=True)


class _Device(_Stored):
    name: str
    neuron_id: bytes = Field(min_length=NEURON_ID_LENGTH, max_length=NEURON_ID_LENGTH)
    channel: str | None
    interface: int  # an index, since many devices share one
    host_based: bool
    si_version: Literal[0, 1, 2] | None
    plugged: bool
    memory: JsonObject
    dx_store_seconds: float | None = Field(None, ge=0)  # only a device of LON Stack DX has it


class _Memory(_Stored):
    interfaces: list[Interface] = []
    devices: list[_Device] = []
    routers: JsonObject | None = None
    channel: str | None = None  # where lonform was attached


class LonSimulation:
    def __init__(self, system: LonSystem, memory: JsonObject | None) -> None:
        self._system, self._site = system, system.site
        self.network = Network()
        self.network.channel_types = {n: c.type for n, c in self._site.section.channels.items()}
        self.network.build_application = build_application
        self.network.catalog = {
            t.interface.program_id: t.interface for t in self._site.types.values()
        }
        interfaces = (each.interface for each in self._site.types.values())
        self.network.builds = [(each.program_id, each.platform) for each in interfaces]
        self.network.program_labels = declared_labels(self._site)
        self._devices: dict[bytes, Node] = {}  # by Neuron ID; the routers keep their own
        self._unused: list[bytes] = []  # those that no earlier run has met
        self._declared = {n.neuron_id: n for n in self._site.nodes.values() if n.neuron_id}
        if memory and memory.get("format_version") != _FORMAT_VERSION:
            raise LonformError("the simulated LON devices were saved by another version", _RESET)
        try:
            stored = _Memory.model_validate(memory or {})
            self._last_channel = stored.channel
            for device in stored.devices:
                self._restore(device, stored.interfaces[device.interface])
            self._routers = SimulatedRouters(self.network, self._site, stored.routers)
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
            raise LonformError("the simulated LON devices' memory is damaged", _RESET) from None
        self._add_declared_nodes()

    @property
    def channel(self) -> Channel:
        """The one that lonform is attached to."""
        section = self._site.section
        named = section.interface.channel if section.interface else None
        return self.network.channel(named or min(section.channels, default=self._last_channel))

    @asynccontextmanager
    async def connect(self, context: Context) -> AsyncIterator[Session]:
        link = open_tool_link(self.channel, self._site)
        self.network.clock.now()  # from here on its timers run in this event loop
        try:
            async with self._system.connect(context, link) as session:
                yield session
        finally:
            link.close()
            self.network.clock.check()

    def use_timed_model(self) -> None:
        self.network.timing = REALISTIC

    def channel_use(self) -> list[ChannelUse]:
        channels = self.network.channels.values()
        return [ChannelUse(c.name, c.packets, c.wire_time, c.dropped) for c in channels]

    def serve(self) -> AbstractAsyncContextManager[list[str]]:
        return serve_site(self.network, self.channel, self._site)

    def tamper(self, address: str | None) -> str | None:
        return tamper(self.network, self._site, address) or self._routers.tamper(address)

    def interface_of(self, node: str) -> Interface | None:
        return self.network.nodes[node].interface if node in self.network.nodes else None

    def rewrite_property(self, node: str, name: str, change: Callable[[bytes], bytes]) -> bool:
        return rewrite_property(self.network.nodes[node], name, change)

    def cables(self) -> list[Cable]:
        """Until a replacement has been used, its node's name means the device that it replaces."""
        cables = {neuron_id: _cable_of(node) for neuron_id, node in self._devices.items()}
        replaced = {c.former_words[0] for c in cables.values() if c.former_words[0] != c.name}
        for neuron_id in self._unused:
            if (cable := cables[neuron_id]).name in replaced and not self._devices[
                neuron_id
            ].writes:
                name = f"{cable.name}.{neuron_id.hex().upper()}"
                cables[neuron_id] = replace(
                    cable, address=f"lon.node.{name}", name=name, former_words=()
                )
        return [*cables.values(), *self._routers.cables()]

    def move(self, neuron_id: bytes, channel: str) -> None:
        channels = self._site.section.channels
        if neuron_id not in self._devices:
            raise LonformError(
                "a simulated router is where the manifest says", "Change its 'sides' there."
            )
        if channel not in channels:
            raise LonformError(
                f"there is no channel '{channel}'",
                did_you_mean(channel, channels) or "Declare it under lon.channels.",
            )
        self.network.move(self._devices[neuron_id], self.network.channel(channel))

    def press(self, neuron_id: bytes) -> None:
        for node in self.network.nodes.values():
            if node.neuron_id == neuron_id:
                node.press_service_pin()

    def awaits_hardware(self, word: str) -> bool:
        node = self._site.nodes.get(word.removeprefix("lon.node."))
        router = self._site.section.routers.get(word.removeprefix("lon.router."))
        sides = router.sides if router else []
        return bool(node and not node.neuron_id) or not all(side.neuron_id for side in sides)

    def add_spare(self, word: str) -> str:
        name = word.removeprefix("lon.node.")
        if name not in self._site.nodes:
            raise LonformError(
                f"a spare is made for a declared node, and there is no node '{name}'",
                did_you_mean(name, self._site.nodes) or "Declare it under lon.nodes.",
            )
        declared = self._site.nodes[name]
        taken = {node.neuron_id for node in self.network.nodes.values()}
        candidates = (number.to_bytes(NEURON_ID_LENGTH) for number in count(_FIRST_SPARE))
        neuron_id = next(each for each in candidates if each not in taken)
        interface = declared.interface or infer_interface(self._wanted_nvs()[name], None)
        spare = self._make(name, neuron_id, interface, declared)
        return _cable_of(spare).address

    def copy_snapshot(self, observed: JsonObject) -> None:
        snapshot = load_network(observed)
        if snapshot.unread:
            raise ReadInPart("devices that the simulator would have to copy")
        for name, node in snapshot.devices.items():
            self._copy(node_name(name), node)
        for name in snapshot.unreadable:
            if name in self.network.nodes:
                self.network.nodes[name].plugged = False
        self._routers.copy_snapshot(snapshot.routers)

    def dump(self) -> JsonObject:
        interfaces: dict[Interface, int] = {}
        devices = [
            _Device.model_construct(
                name=node.name,
                neuron_id=node.neuron_id,
                channel=node.channel.name,
                interface=interfaces.setdefault(node.interface, len(interfaces)),
                host_based=node.host_based,
                si_version=node.si_version,
                plugged=node.plugged,
                memory=node.dump(),
                dx_store_seconds=node.storage.seconds if isinstance(node, DxNode) else None,
            )
            for _, node in sorted(self._devices.items())
        ]
        memory = _Memory(
            interfaces=list(interfaces),
            devices=devices,
            routers=self._routers.dump(),
            channel=self.channel.name,
        )
        return {"format_version": _FORMAT_VERSION} | memory.model_dump(
            mode="json", exclude_defaults=True
        )

    def _make(
        self,
        name: str,
        neuron_id: bytes,
        interface: Interface,
        declared: DeclaredNode | None,
        personality: Personality | None = None,
    ) -> Node:
        """A factory-fresh device, by default with the personality that the node's type asks for."""
        model = self._site.section.types[declared.type.name] if declared and declared.type else None
        channel = declared.channel if declared else None
        personality = personality or (model.simulate_as if model else None)
        node = self._add(name, neuron_id, interface, channel, personality)
        if isinstance(node, DxNode) and model and model.store_seconds is not None:
            node.storage.seconds = model.store_seconds
        return node

    def _add(
        self,
        name: str,
        neuron_id: bytes,
        interface: Interface,
        channel: str | None,
        personality: Personality | None,
    ) -> Node:
        """A device is known by its Neuron ID: it follows a new name in the manifest.

        It stays on `channel`. Where that is no more, it is on the one that is declared for it.
        """
        if earlier := self._devices.get(neuron_id):
            self.network.remove(earlier)
        if declared := self._declared.get(neuron_id):
            name = declared.name
            if channel not in self._site.section.channels:
                channel = declared.channel or channel
        elif name in self._site.nodes or name in self.network.nodes:
            name = f"{name}.{neuron_id.hex().upper()}"
        # A manifest without channels, as for an import, leaves the wiring as it is.
        channels = self._site.section.channels
        exists = channel in channels if channels else channel is not None
        where = self.network.channel(channel) if exists else self.channel
        interface = self._site.with_resources(interface, declared.interface if declared else None)
        node = self.network.add_node(name, interface, neuron_id, where, personality=personality)
        self._devices[neuron_id] = node
        return node

    def _restore(self, device: _Device, interface: Interface) -> None:
        personality = Personality.STACK_EX if device.host_based else None
        if device.dx_store_seconds is not None:
            personality = Personality.STACK_DX
        node = self._add(device.name, device.neuron_id, interface, device.channel, personality)
        if isinstance(node, DxNode):
            node.storage.seconds = device.dx_store_seconds or 0
        node.si_version, node.plugged = device.si_version, device.plugged
        node.load(device.memory)

    def _copy(self, name: str, observed: ObservedNode) -> None:
        declared = self._site.nodes.get(name)
        interface = observed.interface or (declared and declared.interface) or Interface(bytes(8))
        typed = declared.interface if declared else None
        interface = with_files(interface, typed, observed.application)
        needs_ecs = observed.ecs_locked or interface.dynamic_slots
        personality = Personality.STACK_EX if needs_ecs else None
        node = self._make(name, observed.neuron_id, interface, declared, personality)
        copy_node(node, replace(observed, interface=interface), keys_of(observed, self._site))

    def _wanted_nvs(self) -> dict[str, dict[str, NetworkVariable]]:
        known = {name: node.interface for name, node in self.network.nodes.items()}
        known |= {name: n.interface for name, n in self._site.nodes.items() if n.interface}
        return wanted_nvs(self._site, known)

    def _add_declared_nodes(self) -> None:
        wanted = self._wanted_nvs()
        for neuron_id, declared in self._declared.items():
            node = self._devices.get(neuron_id)
            if node is None:
                interface = declared.interface or infer_interface(wanted[declared.name], None)
                self._make(declared.name, neuron_id, interface, declared)
                self._unused.append(neuron_id)
            elif not declared.type and is_inferred(node.interface):
                _extend(node, infer_interface(wanted[declared.name], node.interface))


def _cable_of(node: Node) -> Cable:
    former = node.name.removesuffix(f".{node.neuron_id.hex().upper()}")
    return Cable(
        f"lon.node.{node.name}",
        node.name,
        node.plugged,
        partial(setattr, node, "plugged"),
        (node.neuron_id,),
        (former, f"lon.node.{former}"),
    )


def _extend(node: Node, interface: Interface) -> None:
    if len(interface.nvs) > len(node.interface.nvs):
        image, values = node.image, node.values
        node.install(interface)
        node.values[: len(values)] = values
        node.image.configuration[:] = image.configuration
        for table, rows in image.rows.items():
            for index, row in enumerate(rows):
                node.image.write(table, index, row)
