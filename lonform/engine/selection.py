"""Which resources a run is about: --target, --exclude and --reload."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Self

from lonform.engine.plan import Step


@dataclass(frozen=True)
class Selection:
    targets: tuple[str, ...] = ()
    excludes: tuple[str, ...] = ()
    reloads: tuple[str, ...] = ()  # addresses to write again, though no difference can be seen

    @property
    def is_everything(self) -> bool:
        return not self.targets and not self.excludes

    def is_excluded(self, address: str) -> bool:
        return any(matches(pattern, address) for pattern in self.excludes)

    def wants(self, address: str) -> bool:
        if self.is_excluded(address):
            return False
        return not self.targets or any(matches(pattern, address) for pattern in self.targets)

    def reloads_now(self, address: str) -> bool:
        return address in self.reloads and not self.is_excluded(address)

    def after(self, done: Iterable[Step]) -> Self:
        """The same, without the reloads that these steps have carried out."""
        served = {address for step in done for address in step.changes} if self.reloads else ()
        return replace(self, reloads=tuple(a for a in self.reloads if a not in served))

    def concerns(self, system: str) -> bool:
        """False if nothing of that system can be selected, so that it need not be read."""
        if self.is_excluded(system) or f"{system}.*" in self.excludes:
            return False
        heads = [target.partition(".")[0] for target in self.targets]
        return not heads or any(head == system or not head.isalnum() for head in heads)


EVERYTHING = Selection()


def matches(pattern: str, address: str) -> bool:
    """A glob matches an address and everything below it: `lon.node` covers every node."""
    return fnmatchcase(address, pattern) or fnmatchcase(address, f"{pattern}.*")
