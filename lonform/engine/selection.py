"""Which resources a run is about: --target and --exclude."""

from dataclasses import dataclass
from fnmatch import fnmatchcase


@dataclass(frozen=True)
class Selection:
    targets: tuple[str, ...] = ()
    excludes: tuple[str, ...] = ()

    @property
    def is_everything(self) -> bool:
        return not self.targets and not self.excludes

    def is_excluded(self, address: str) -> bool:
        return any(matches(pattern, address) for pattern in self.excludes)

    def wants(self, address: str) -> bool:
        if self.is_excluded(address):
            return False
        return not self.targets or any(matches(pattern, address) for pattern in self.targets)


def matches(pattern: str, address: str) -> bool:
    """A glob matches an address and everything below it: `lon.node` covers every node."""
    return fnmatchcase(address, pattern) or fnmatchcase(address, f"{pattern}.*")
