"""A site's features, in the order in which they add to a goal.

Each is imported once it is needed: most bring the whole protocol stack with them, which a command
that reads no device would otherwise wait for.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

from lonform.lon.device.changeable import NvTypes, as_made, with_types
from lonform.lon.device.dynamic_nvs import with_makers_types
from lonform.lon.device.nv_types import NvType
from lonform.lon.device.properties import has_config_source
from lonform.lon.features.command_sets import CommandSets
from lonform.lon.features.dynamic_nvs import DynamicNvs
from lonform.lon.features.routers.feature import Routers
from lonform.lon.state import nv_types

if TYPE_CHECKING:
    from lonform.lon.declared.site import DeclaredNode, Site
    from lonform.lon.device.interface import Interface
    from lonform.lon.features.downloads import Downloads
    from lonform.lon.features.feature import Feature
    from lonform.lon.features.programs.feature import Programs
    from lonform.lon.features.properties.feature import Properties
    from lonform.lon.procedures.device import Device
    from lonform.lon.state.observed import ObservedNetwork, ObservedNode


class Features:
    """`more` are further features, which come last."""

    def __init__(self, site: Site, more: Iterable[Feature] = ()) -> None:
        self.site, self._more = site, list(more)
        self.routers, self.dynamic_nvs = Routers(site), DynamicNvs(site)
        self.command_sets = CommandSets(site)
        self._as_made: dict[int, tuple[Interface, NvTypes]] = {}  # by the interface's identity

    @cached_property
    def downloads(self) -> Downloads:
        from lonform.lon.features.downloads import Downloads

        return Downloads(self.site)

    @cached_property
    def properties(self) -> Properties:
        from lonform.lon.features.properties.feature import Properties

        return Properties(self.site)

    @cached_property
    def programs(self) -> Programs:
        from lonform.lon.features.programs.feature import Programs

        return Programs(self.site)

    @cached_property
    def all(self) -> list[Feature]:
        """A program starts with its properties already set. Routers follow from all the rest."""
        own = self.downloads, self.dynamic_nvs, self.properties, self.programs, self.routers
        return [self.command_sets, *own, *self._more]

    @cached_property
    def declared(self) -> list[Feature]:
        """Those that the manifest uses."""
        site = self.site
        used: list[Feature] = [self.command_sets]
        if any(device_type.image for device_type in site.types.values()):
            used.append(self.downloads)
        if any(node.dynamic_nvs for node in site.nodes.values()):
            used.append(self.dynamic_nvs)
        has_defaults = any(model.properties for model in site.section.types.values())
        if has_defaults or any(node.model.properties for node in site.nodes.values()):
            used.append(self.properties)
        if site.section.programs:
            used.append(self.programs)
        return [*used, self.routers, *self._more]

    def in_use(self, observed: ObservedNetwork) -> list[Feature]:
        """Those that the manifest uses, or that the devices call for."""
        interfaces = [device.interface for device in observed.devices.values()]
        interfaces += [device_type.interface for device_type in self.site.types.values()]
        distinct = {id(interface): interface for interface in interfaces}.values()
        has_types = any(nv_types.KEY in device.application for device in observed.nodes.values())
        is_called_for = observed.donors or has_types or any(map(has_config_source, distinct))
        if is_called_for:
            return self.all
        has_slots = any(interface and interface.dynamic_slots for interface in distinct)
        if has_slots and self.dynamic_nvs not in self.declared:
            first, *rest = self.declared  # the command set says whether they are to be erased
            return [first, self.dynamic_nvs, *rest]
        return self.declared

    def resources(self, node: DeclaredNode, found: ObservedNode | None = None) -> list[str]:
        """Self-installation is among the properties of a node that declares none, too."""
        addresses = [address for feature in self.declared for address in feature.resources(node)]
        if not node.model.properties and found and has_config_source(found.interface):
            addresses.append(f"{node.resource}.properties")
        return addresses

    def as_made(self, interface: Interface) -> NvTypes:
        """The types of a new device's changeable NVs."""
        if id(interface) not in self._as_made:
            self._as_made[id(interface)] = interface, as_made(interface)
        return self._as_made[id(interface)][1]

    def declared_types(self, name: str, interface: Interface, held: NvTypes) -> dict[int, NvType]:
        """Those that the manifest gives, by properties or by programs."""
        node, types = self.site.nodes[name], {}
        if node.model.properties and (held or self.as_made(node.interface or interface)):
            types = self.properties.declared_types(node, interface, held)
        given = (feature.nv_types(name, interface) for feature in self.declared)
        return types | {index: NvType.of(t) for each in given for index, t in each.items()}

    def nv_types(self, name: str, interface: Interface, held: NvTypes | None = None) -> NvTypes:
        """The type of each changeable NV: as declared, or else as `held`, or else as made."""
        if name in self._typed_by_programs:
            held = {}
        elif held is None:
            held = self.as_made(self.site.nodes[name].interface or interface)
        return {**held, **self.declared_types(name, interface, held)}

    def undeclared_nvs(
        self, name: str, interface: Interface, held: NvTypes
    ) -> set[tuple[str, int]]:
        """The changeable NVs whose type is left to the device."""
        if not held or name in self._typed_by_programs:
            return set()
        return {(name, i) for i in held.keys() - self.declared_types(name, interface, held)}

    def retyped(self, name: str, interface: Interface, held: NvTypes | None = None) -> Interface:
        """The node's interface, with the types that `nv_types` gives."""
        return with_types(interface, self.nv_types(name, interface, held))

    async def as_held(self, device: Device, node: DeclaredNode, found: ObservedNode) -> Interface:
        """Its interface with the types that it has now. Where it cannot tell, with the declared."""
        assert found.interface is not None
        interface = with_makers_types(found.interface, node.dynamic_nvs)
        if not self.as_made(node.interface or interface):
            return self.retyped(node.name, interface)
        held = await self.properties.read_types(device, node, found)
        declared = self.declared_types(node.name, interface, held)
        return with_types(interface, {i: t or declared.get(i) for i, t in held.items()})

    @cached_property
    def _typed_by_programs(self) -> set[str]:
        """The nodes whose programs list their NVs, so that no other is in use."""
        return {p.node for p in self.site.section.programs.values() if p.nvs is not None}
