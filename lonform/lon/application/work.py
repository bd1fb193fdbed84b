"""What runs on the nodes, as the planner and the session see it."""

from lonform.engine.plan import JsonObject
from lonform.engine.system import Context
from lonform.errors import Diagnostic, LonformError
from lonform.lon.application.operations import NodeWork, Operation
from lonform.lon.device.interface import Interface
from lonform.lon.observed import ObservedNode
from lonform.lon.procedures.device import Device
from lonform.lon.site import DeclaredNode, Site

__all__ = ["Applications", "NodeWork", "Operation"]


class Applications:
    def __init__(self, site: Site) -> None:
        self._site = site

    def check(self) -> list[Diagnostic]:
        return []

    def retyped(self, name: str, interface: Interface) -> Interface:
        """The node's interface once its changeable NVs have their declared types."""
        return interface

    async def read(self, device: Device, node: DeclaredNode, found: ObservedNode) -> JsonObject:
        """What changes by itself goes under "live", which never makes a saved plan stale."""
        return {}

    def plan(self, node: DeclaredNode, found: ObservedNode) -> NodeWork:
        return NodeWork()

    def plan_restore(self, node: DeclaredNode, was: ObservedNode, now: ObservedNode) -> NodeWork:
        return NodeWork()

    async def run(
        self, device: Device, node: DeclaredNode, action: str, data: JsonObject, context: Context
    ) -> str | None:
        raise LonformError(f"this version does not know the step '{action}'", "Plan again.")

    def health(self, found: ObservedNode) -> JsonObject:
        return {}
