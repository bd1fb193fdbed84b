"""The binder's entry point."""

import logging
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

from lonform.lon.binder.address_reach import within_classic_reach
from lonform.lon.binder.allocation import Allocation
from lonform.lon.binder.layout import NodeLayout, lay_out
from lonform.lon.binder.live_tables import LiveTables
from lonform.lon.binder.placement import place_all
from lonform.lon.binder.problem import DoesNotFit, NvRef, Problem
from lonform.lon.binder.remainder import Remainder
from lonform.lon.binder.search import make_fit
from lonform.lon.binder.selector_sets import SelectorSet
from lonform.lon.binder.selectors import assign_selectors
from lonform.lon.binder.source_selection import SharedEntries, shared_selectors

_log = logging.getLogger(__name__)
_MOST_PASSES = 4


def bind(problem: Problem) -> dict[str, NodeLayout]:
    """Every node's tables, as close to the live ones as fits. Raises DoesNotFit."""
    selectors = shared_selectors(problem.nodes)
    layouts = _bind_once(problem, selectors)
    # A selector whose last filter has gone is an ordinary one, and the next plan would tidy it.
    for _ in range(_MOST_PASSES if selectors else 0):
        if all(layouts[name].tables == node.live for name, node in problem.nodes.items()):
            break
        nodes = {name: replace(n, live=layouts[name].tables) for name, n in problem.nodes.items()}
        unseen = problem.unseen._replace(selectors={*problem.unseen.selectors, *selectors})
        problem = replace(problem, nodes=nodes, unseen=unseen)
        for name, layout in _bind_once(problem, shared_selectors(nodes)).items():
            if layout.tables != layouts[name].tables:
                layouts[name] = layout
    return layouts


def _bind_once(problem: Problem, selectors: Collection[int]) -> dict[str, NodeLayout]:
    """Where there is no room beside the entries that stand, more and more of them give way."""
    if not selectors:
        return _search(problem)
    shared = SharedEntries(problem, selectors)
    loose: set[NvRef] = set()
    while True:
        standing = shared.standing(loose)
        remainder = Remainder(shared, selectors, standing)
        try:
            return remainder.completed(_search(remainder.problem()))
        except DoesNotFit as refusal:
            if not standing:
                raise
            nvs = {each.nv for each in standing.values()}
            full = {shortage.table.owner for shortage in refusal.shortages}
            loose |= nvs & remainder.unserved or {nv for nv in nvs if nv[0] in full} or nvs
            _log.info("for lack of room, %d NVs give up their shared selectors", len(loose))


def _search(problem: Problem) -> dict[str, NodeLayout]:
    return within_classic_reach(problem, lambda each: lay_out(*allocate(each)))


def allocate(problem: Problem) -> tuple[Allocation, list[SelectorSet]]:
    """The send entries and their selectors, not yet in tables. Raises DoesNotFit."""
    live_tables = LiveTables(problem)
    if live_tables.entries or live_tables.groups:
        for keep_live in (True, False):
            with suppress(DoesNotFit):
                allocation = _fit(live_tables, keep_live=keep_live)
                return allocation, assign_selectors(allocation)
    # The third attempt is the search that `validate` makes, so no site is refused for its history.
    allocation = _fit(live_tables.without_history(), keep_live=False)
    allocation.recall(live_tables)
    return allocation, assign_selectors(allocation)


def _fit(live_tables: LiveTables, *, keep_live: bool) -> Allocation:
    allocation = Allocation(live_tables)
    place_all(allocation, keep_live=keep_live)
    make_fit(allocation)
    return allocation
