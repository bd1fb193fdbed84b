"""A site's features, in the order in which they add to a goal.

Each is imported once it is needed: most bring the whole protocol stack with them, which a command
that reads no device would otherwise wait for.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from lonform.lon.device.properties import has_config_source
from lonform.lon.features.routers.feature import Routers

if TYPE_CHECKING:
    from lonform.lon.declared.site import DeclaredNode, Site
    from lonform.lon.device.data_types import DataType
    from lonform.lon.device.interface import Interface
    from lonform.lon.features.downloads import Downloads
    from lonform.lon.features.feature import Feature
    from lonform.lon.features.programs.feature import Programs
    from lonform.lon.features.properties.feature import Properties
    from lonform.lon.state.observed import ObservedNetwork, ObservedNode


class Features:
    """`more` are further features, which come last."""

    def __init__(self, site: Site, more: Iterable[Feature] = ()) -> None:
        self.site, self._more = site, list(more)
        self.routers = Routers(site)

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
        return [self.downloads, self.properties, self.programs, self.routers, *self._more]

    @cached_property
    def declared(self) -> list[Feature]:
        """Those that the manifest uses."""
        site = self.site
        used: list[Feature] = []
        if any(device_type.image for device_type in site.types.values()):
            used.append(self.downloads)
        if any(node.model.properties for node in site.nodes.values()):
            used.append(self.properties)
        if site.section.programs:
            used.append(self.programs)
        return [*used, self.routers, *self._more]

    def in_use(self, observed: ObservedNetwork) -> list[Feature]:
        """Those that the manifest uses, or that the devices call for."""
        interfaces = [device.interface for device in observed.devices.values()]
        interfaces += [device_type.interface for device_type in self.site.types.values()]
        distinct = {id(interface): interface for interface in interfaces}.values()
        return (
            self.all if observed.donors or any(map(has_config_source, distinct)) else self.declared
        )

    def resources(self, node: DeclaredNode, found: ObservedNode | None = None) -> list[str]:
        """Self-installation is among the properties of a node that declares none, too."""
        addresses = [address for feature in self.declared for address in feature.resources(node)]
        if not node.model.properties and found and has_config_source(found.interface):
            addresses.append(f"{node.resource}.properties")
        return addresses

    def nv_types(self, name: str, interface: Interface) -> dict[int, DataType]:
        return {i: t for f in self.declared for i, t in f.nv_types(name, interface).items()}

    def retyped(self, name: str, interface: Interface) -> Interface:
        """The node's interface once its changeable NVs have their declared types."""
        if not (types := self.nv_types(name, interface)):
            return interface
        nvs = (
            replace(nv, snvt_index=t.index, length=t.size) if (t := types.get(nv.index)) else nv
            for nv in interface.nvs
        )
        return replace(interface, nvs=tuple(nvs))
