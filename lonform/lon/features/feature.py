"""The one interface of a feature."""

from typing import TYPE_CHECKING

from lonform.engine.plan import JsonObject
from lonform.errors import Diagnostic
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.device.data_types import DataType
from lonform.lon.device.interface import Interface
from lonform.lon.features.goal import Goal
from lonform.lon.state.observed import ObservedNetwork, ObservedNode

if TYPE_CHECKING:
    from lonform.lon.procedures.device import Device


class Feature:
    """A feature overrides what concerns it. Its steps are in `steps`, and run in `dispatch`.

    What it reads of a node goes into that node's `application`. What changes by itself goes under
    "live" there, which never makes a saved plan stale.
    """

    def check(self) -> list[Diagnostic]:
        """Every problem that shows without a network."""
        return []

    def resources(self, node: DeclaredNode) -> list[str]:
        """The addresses by which its parts of the node can be selected."""
        return []

    def nv_types(self, name: str, interface: Interface) -> dict[int, DataType]:
        """The types that it gives the node's changeable NVs, by index."""
        return {}

    async def read(self, device: "Device", node: DeclaredNode, found: ObservedNode) -> JsonObject:
        """What the manifest declares of the node."""
        return {}

    async def read_to_compare(
        self, device: "Device", node: DeclaredNode, found: ObservedNode, other: ObservedNode
    ) -> JsonObject:
        """What else a backup, or a replaced device, has a value for."""
        return {}

    async def read_settings(
        self, device: "Device", node: DeclaredNode, found: ObservedNode
    ) -> JsonObject:
        """What a replacement of this device should get, declared or not."""
        return {}

    def add_declared(self, goal: Goal) -> None:
        """Adds the work that leads to the manifest. The nodes' tables are in the goal already."""

    def add_restored(self, goal: Goal, backup: ObservedNetwork) -> None:
        """Adds the work that leads to the backup."""

    def node_health(self, found: ObservedNode) -> JsonObject:
        """More for the node's row in `status`."""
        return {}

    def health(self, observed: ObservedNetwork) -> list[JsonObject]:
        """Rows for devices of its own."""
        return []
