"""Whatever a plan would still change after an import is kept instead.

Each round keeps as little as it can: a single stray entry before a whole binding.
"""

from collections.abc import Collection, Iterable, Mapping

from lonform.engine.plan import Step
from lonform.lon.adoption.bindings import Rebuilt
from lonform.lon.binder.problem import Pin
from lonform.lon.planner.image import bound_entries
from lonform.lon.planner.writes import Slot
from lonform.lon.wire.tables import AddressKind, Tables

_TABLES = {"write_nv": "nvs", "write_alias": "aliases", "write_address": "addresses"}


class Keeping:
    def __init__(self, tables: Mapping[str, Tables], bindings: dict[str, Rebuilt]) -> None:
        self.tables = tables
        self.bindings = dict(bindings)
        self.given_up: dict[str, Rebuilt] = {}
        self.kept: dict[str, set[Slot]] = {name: set() for name in tables}

    def give_up(self, names: Iterable[str]) -> bool:
        """Keep these bindings' NVs, and so also give up the other bindings that use them."""
        queue = [name for name in names if name in self.bindings]
        had_any = bool(queue)
        while queue:
            pins = set()
            for name in queue:
                binding = self.given_up[name] = self.bindings.pop(name)
                pins.update(binding.sources + binding.targets)
            for node, index in pins:
                self.kept[node].add(("nvs", index))
            queue = [
                n for n, b in self.bindings.items() if not pins.isdisjoint(b.sources + b.targets)
            ]
        return had_any

    def absorb(self, steps: Iterable[Step]) -> bool:
        """Keep something that these steps would change. False when there is nothing left to keep."""
        writes = [
            (
                step.device.removeprefix("lon.node."),
                (_TABLES[step.action], step.data["index"]),
                step,
            )
            for step in steps
            if step.action in _TABLES
        ]
        peers = self._peers()
        strays = [(node, slot) for node, slot, _ in writes if self._is_stray(node, slot, peers)]
        if self._keep(pair for pair in strays if pair[1][0] != "addresses") or self._keep(strays):
            return True
        served = {
            change.removeprefix("lon.binding.") for *_, step in writes for change in step.changes
        }
        return self.give_up(sorted(served)) or self.give_up(
            name
            for name, binding in list(self.bindings.items())
            if any(
                node == pin[0] for node, *_ in writes for pin in binding.sources + binding.targets
            )
        )

    def _keep(self, slots: Iterable[tuple[str, Slot]]) -> bool:
        new = [(node, slot) for node, slot in slots if slot not in self.kept[node]]
        for node, slot in new:
            self.kept[node].add(slot)
        return bool(new)

    def _peers(self) -> dict[Pin, set[Pin]]:
        peers: dict[Pin, set[Pin]] = {}
        for binding in self.bindings.values():
            for ends, others in (
                (binding.sources, binding.targets),
                (binding.targets, binding.sources),
            ):
                for pin in ends:
                    peers.setdefault(pin, set()).update(others)
        return peers

    def _is_stray(self, node: str, slot: Slot, peers: Mapping[Pin, Collection[Pin]]) -> bool:
        """Whether the entry can be kept on its own, with every binding staying as it is."""
        tables, (table, index) = self.tables[node], slot
        if table == "nvs":
            return (node, index) not in peers
        if table == "addresses":
            return tables.addresses[index].kind is not AddressKind.UNUSED
        alias = tables.aliases[index]
        return alias is not None and not any(
            (nv, entry.selector) == (peer_nv, alias.nv.selector)
            for peer, peer_nv in peers.get((node, alias.primary), ())
            for _, _, nv, entry in bound_entries(self.tables[peer])
        )
