"""The problem that is left beside the entries that stand, and its answer put back among them.

The search takes a standing entry for a held one. It can hold an alias alone, but an NV's own
entry only with all its aliases. So where an NV has more to do, its standing entry changes places
with an alias while the search runs.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

from lonform.lon.binder.layout import NodeLayout, unbound
from lonform.lon.binder.problem import BindableNode, DoesNotFit, Flow, NvRef, Problem, SendEntry
from lonform.lon.binder.source_selection import Place, SharedEntries, Standing, restricted_groups
from lonform.lon.state.image import Slot, is_bound
from lonform.lon.wire.tables import AliasEntry


class Remainder:
    def __init__(
        self, shared: SharedEntries, selectors: Collection[int], standing: Mapping[Place, Standing]
    ) -> None:
        self._shared, self._selectors = shared, selectors
        self._standing: dict[str, dict[Slot, Standing]] = {}
        for (name, slot), each in standing.items():
            self._standing.setdefault(name, {})[slot] = each
        served = {(e.flow, t) for s in standing.values() for e in s.send_entries for t in e.targets}
        self._flows = [
            Flow(flow.source, flow.terms, left)
            for flow in shared.problem.flows
            if (left := tuple(t for t in flow.targets if (flow, t) not in served))
        ]
        self.unserved: set[NvRef] = {nv for f in self._flows for nv in (f.source, *f.targets)}
        self._swaps: dict[str, dict[int, int]] = {}  # by node and NV: the alias slot

    def problem(self) -> Problem:
        """Raises DoesNotFit if an NV needs an alias beside its standing entry, and none is free."""
        whole, live_tables = self._shared.problem, self._shared.live_tables
        nodes = {name: self._holding(name, whole.nodes[name]) for name in self._standing}
        unpinned = live_tables.groups.keys() - live_tables.pinned_groups
        unseen = whole.unseen._replace(
            groups={*whole.unseen.groups, *restricted_groups(whole.nodes)},
            # What feeds a standing input is known, so it pins no group on suspicion.
            quiet_groups={*whole.unseen.quiet_groups, *((g.domain, g.number) for g in unpinned)},
        )
        domains = {own.id for node in whole.nodes.values() for own in node.domains if own}
        reserved = {d: {*whole.reserved_selectors.get(d, ()), *self._selectors} for d in domains}
        return replace(
            whole,
            nodes={**whole.nodes, **nodes},
            flows=self._flows,
            reserved_selectors=reserved,
            unseen=unseen,
        )

    def _holding(self, name: str, node: BindableNode) -> BindableNode:
        nvs, aliases = list(node.live.nvs), list(node.live.aliases)
        held_nvs, held_aliases = set(node.held_nvs), set(node.held_aliases)
        swaps = self._swaps[name] = {}
        growing = []
        for (table, index), (nv, entry, _) in self._standing[name].items():
            if table == "aliases":
                aliases[index] = AliasEntry(nv[1], entry)
                held_aliases.add(index)
            elif nv in self.unserved:
                growing.append((index, entry))
            else:
                nvs[index] = entry
                held_nvs.add(index)
        free = [s for s in range(len(aliases)) if s not in held_aliases and not node.holds_alias(s)]
        for slot in free:
            if (alias := aliases[slot]) and alias.primary in held_nvs:
                aliases[slot] = None
        owners = {slot: alias.primary if (alias := aliases[slot]) else None for slot in free}
        for index, entry in sorted(growing, key=lambda each: each[0] not in owners.values()):
            if not free:
                raise DoesNotFit([])
            slot = min(free, key=lambda s: (owners[s] != index, owners[s] is not None))
            free.remove(slot)
            own = aliases[slot] if owners[slot] == index else None
            nvs[index] = own.nv if own else unbound(node.interface.nvs[index], entry)
            aliases[slot], swaps[index] = AliasEntry(index, entry), slot
            held_aliases.add(slot)
        live = node.live._replace(nvs=tuple(nvs), aliases=tuple(aliases))
        return replace(node, live=live, held_nvs=held_nvs, held_aliases=held_aliases)

    def completed(self, layouts: Mapping[str, NodeLayout]) -> dict[str, NodeLayout]:
        return {**layouts, **{name: self._put_back(name, layouts[name]) for name in self._standing}}

    def _put_back(self, name: str, layout: NodeLayout) -> NodeLayout:
        nvs, aliases = list(layout.tables.nvs), list(layout.tables.aliases)
        serves = dict(layout.serves)
        for index, slot in self._swaps[name].items():
            aliases[slot] = AliasEntry(index, nvs[index]) if is_bound(nvs[index]) else None
            nvs[index] = self._standing[name]["nvs", index].entry
            if ("nvs", index) in serves:
                serves["aliases", slot] = serves["nvs", index]
        through: dict[int, list[SendEntry]] = {}
        for place, (_, entry, send_entries) in self._standing[name].items():
            serves[place] = send_entries
            if entry.address is not None and entry.address < len(layout.tables.addresses):
                through.setdefault(entry.address, []).extend(send_entries)
        serves |= {("addresses", slot): entries for slot, entries in through.items()}
        tables = layout.tables._replace(nvs=tuple(nvs), aliases=tuple(aliases))
        return layout._replace(tables=tables, serves=serves)
