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

    def excludes_group(self, group: int) -> bool:
        return any(map(self.selection.is_excluded, (self.controller, self.group(group))))

    def wants_group(self, group: int) -> bool:
        """Targeting or excluding a controller covers its groups."""
        if self.excludes_group(group):
            return False
        return self.wants_controller or self.selection.wants(self.group(group))

    @property
    def wants_any(self) -> bool:
        return self.wants_controller or any(map(self.wants_group, GROUP_IDS))
