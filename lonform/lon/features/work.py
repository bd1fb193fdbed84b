"""What runs on the nodes, as the planner and the session see it.

Each part is imported once it is needed: it brings the whole protocol stack with it, which a
command that reads no device would otherwise wait for.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

from lonform.errors import Diagnostic, LonformError
from lonform.lon.features.operations import NodeWork

if TYPE_CHECKING:
    from lonform.engine.plan import JsonObject
    from lonform.engine.selection import Selection
    from lonform.engine.system import Context
    from lonform.lon.declared.site import DeclaredNode, Site
    from lonform.lon.device.interface import Interface
    from lonform.lon.features.downloads import Downloads
    from lonform.lon.features.programs.work import Programs
    from lonform.lon.features.properties.work import Properties
    from lonform.lon.procedures.device import Device
    from lonform.lon.state.observed import ObservedNode


class Applications:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._programmed = {program.node for program in site.section.programs.values()}

    @cached_property
    def _downloads(self) -> Downloads:
        from lonform.lon.features.downloads import Downloads

        return Downloads(self._site)

    @cached_property
    def _properties(self) -> Properties:
        from lonform.lon.features.properties.work import Properties

        return Properties(self._site)

    @cached_property
    def _programs(self) -> Programs:
        from lonform.lon.features.programs.work import Programs

        return Programs(self._site)

    def check(self) -> list[Diagnostic]:
        site, problems = self._site, []
        if any(device_type.image for device_type in site.types.values()):
            problems += self._downloads.check()
        if any(node.model.properties for node in site.nodes.values()):
            problems += self._properties.check()
        return problems + (self._programs.check() if self._programmed else [])

    def retyped(self, name: str, interface: Interface) -> Interface:
        """The node's interface once its changeable NVs have their declared types."""
        return self._programs.retyped(name, interface) if name in self._programmed else interface

    async def read(self, device: Device, node: DeclaredNode, found: ObservedNode) -> JsonObject:
        """What changes by itself goes under "live", which never makes a saved plan stale."""
        application: JsonObject = {}
        for part in (self._programs, self._properties):
            for key, record in (await part.read(device, node, found)).items():
                application[key] = application.get(key, {}) | record
        return application

    def resources(self, node: DeclaredNode) -> list[str]:
        """The addresses by which parts of the node's application can be selected."""
        properties = [f"{node.resource}.properties"] if node.model.properties else []
        image = [f"{node.resource}.application"] if node.type and node.type.image else []
        programs = self._programs.resources(node) if node.name in self._programmed else []
        return properties + image + programs

    def plan(self, node: DeclaredNode, found: ObservedNode, selection: Selection) -> NodeWork:
        """A node that is only taken along for a binding keeps its settings and its programs."""
        work = self._downloads.plan(node, found) if node.type and node.type.image else NodeWork()
        if node.model.properties and selection.wants(f"{node.resource}.properties"):
            work.extend(self._properties.plan(node, found))
        if node.name in self._programmed:  # last: it starts with its properties already set
            work.extend(self._programs.plan(node, found, selection))
        return work

    def plan_restore(self, node: DeclaredNode, was: ObservedNode, now: ObservedNode) -> NodeWork:
        work = self._properties.plan_restore(node, was, now)
        work.extend(self._programs.plan_restore(node, was, now))
        return work

    async def run(
        self, device: Device, node: DeclaredNode, action: str, data: JsonObject, context: Context
    ) -> str | None:
        for part in (self._downloads, self._properties, self._programs):
            if action in part.actions:
                return await part.run(device, node, action, data, context)
        raise LonformError(f"this version does not know the step '{action}'", "Plan again.")

    def health(self, found: ObservedNode) -> JsonObject:
        return self._properties.health(found) | self._programs.health(found)
