"""Which masters and URL entries a run is about."""

from lonform.engine.selection import Selection
from lonform.netlinx.design import master_address


class Scope:
    """A selection in which a master's address also stands for the entries of its list."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection

    def is_excluded(self, address: str) -> bool:
        return any(map(self._selection.is_excluded, _aliases(address)))

    def wants(self, address: str) -> bool:
        if self._selection.is_everything:
            return True
        is_target = any(map(self._selection.wants, _aliases(address)))
        return is_target and not self.is_excluded(address)

    def wants_list_of(self, master: str) -> bool:
        """Whether a target names entries of that list, although nobody knows what it holds."""
        entries = f"netlinx.url.{master}."
        is_named = any(target.startswith(entries) for target in self._selection.targets)
        return self.wants(f"{entries}*") or (is_named and not self.is_excluded(f"{entries}*"))


def _aliases(address: str) -> list[str]:
    return [address, master_address(address.split(".")[2])]
