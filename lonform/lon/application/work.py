"""What runs on the nodes, as the planner and the session see it."""

from lonform.engine.plan import JsonObject
from lonform.engine.selection import Selection
from lonform.engine.system import Context
from lonform.errors import Diagnostic, LonformError
from lonform.lon.application.downloads import Downloads
from lonform.lon.application.operations import NodeWork, Operation
from lonform.lon.application.programs.work import Programs
from lonform.lon.application.properties.work import Properties, address_of
from lonform.lon.device.interface import Interface
from lonform.lon.observed import ObservedNode
from lonform.lon.procedures.device import Device
from lonform.lon.site import DeclaredNode, Site

__all__ = ["Applications", "NodeWork", "Operation"]


class Applications:
    def __init__(self, site: Site) -> None:
        self._properties, self.programs = Properties(site), Programs(site)
        self._downloads = Downloads(site)
        self._parts = (self._downloads, self._properties, self.programs)

    def check(self) -> list[Diagnostic]:
        return [problem for part in self._parts for problem in part.check()]

    def retyped(self, name: str, interface: Interface) -> Interface:
        """The node's interface once its changeable NVs have their declared types."""
        return self.programs.retyped(name, interface)

    async def read(self, device: Device, node: DeclaredNode, found: ObservedNode) -> JsonObject:
        """What changes by itself goes under "live", which never makes a saved plan stale."""
        application: JsonObject = {}
        for part in (self.programs, self._properties):
            for key, record in (await part.read(device, node, found)).items():
                application[key] = application.get(key, {}) | record
        return application

    def resources(self, node: DeclaredNode) -> list[str]:
        """The addresses by which parts of the node's application can be selected."""
        properties = [address_of(node)] if node.model.properties else []
        image = [f"{node.resource}.application"] if node.type and node.type.image else []
        return properties + image + self.programs.resources(node)

    def plan(self, node: DeclaredNode, found: ObservedNode, selection: Selection) -> NodeWork:
        """A node that is only taken along for a binding keeps its settings and its programs."""
        work = self._downloads.plan(node, found)
        if selection.wants(address_of(node)):
            work.extend(self._properties.plan(node, found))
        work.extend(self.programs.plan(node, found, selection))
        return work

    def plan_restore(self, node: DeclaredNode, was: ObservedNode, now: ObservedNode) -> NodeWork:
        work = self._properties.plan_restore(node, was, now)
        work.extend(self.programs.plan_restore(node, was, now))
        return work

    async def run(
        self, device: Device, node: DeclaredNode, action: str, data: JsonObject, context: Context
    ) -> str | None:
        for part in self._parts:
            if action in part.actions:
                return await part.run(device, node, action, data, context)
        raise LonformError(f"this version does not know the step '{action}'", "Plan again.")

    def health(self, found: ObservedNode) -> JsonObject:
        return self._properties.health(found) | self.programs.health(found)
