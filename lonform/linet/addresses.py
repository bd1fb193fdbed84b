"""The addresses of one controller's resources, and which of them a run is about."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from lonform.engine.selection import Selection
from lonform.linet.groups import GROUP_IDS


def controller_address(name: str) -> str:
    return f"linet.controller.{name}"


@dataclass(frozen=True)
class Addresses:
    name: str
    group_names: Mapping[int, str]
    selection: Selection = field(default_factory=Selection)

    @property
    def controller(self) -> str:
        return controller_address(self.name)

    def label(self, group: int) -> str:
        return self.group_names.get(group, f"#{group}")

    def group(self, group: int) -> str:
        return f"linet.group.{self.name}.{self.label(group)}"

    @property
    def wants_controller(self) -> bool:
        return self.selection.wants(self.controller)

    def wants_group(self, group: int) -> bool:
        """Targeting or excluding a controller covers its groups."""
        address = self.group(group)
        if self.selection.is_excluded(self.controller) or self.selection.is_excluded(address):
            return False
        return self.wants_controller or self.selection.wants(address)

    @property
    def wants_any(self) -> bool:
        return self.wants_controller or any(map(self.wants_group, GROUP_IDS))
