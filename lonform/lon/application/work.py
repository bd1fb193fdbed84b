"""What runs on the nodes, as the planner and the session see it."""

from dataclasses import dataclass, field

from lonform.engine.plan import Change, JsonObject, Remark
from lonform.engine.system import Context
from lonform.errors import Diagnostic, LonformError
from lonform.lon.device.interface import Interface
from lonform.lon.observed import ObservedNode
from lonform.lon.procedures.device import Device
from lonform.lon.site import DeclaredNode, Site


@dataclass(frozen=True)
class Operation:
    """A step, before it has its place in a node's visit."""

    action: str
    summary: str
    data: JsonObject = field(default_factory=dict)
    changes: tuple[str, ...] = ()


@dataclass
class NodeWork:
    changes: list[Change] = field(default_factory=list)
    notes: list[Remark] = field(default_factory=list)
    unknown: list[Remark] = field(default_factory=list)
    download: list[Operation] = field(default_factory=list)  # first, and it erases the tables
    offline: list[Operation] = field(default_factory=list)  # after the tables, before the checksum
    online: list[Operation] = field(default_factory=list)  # once the node is online again
    needs_reset: bool = False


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
