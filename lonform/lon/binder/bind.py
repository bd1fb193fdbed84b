"""The binder's entry point."""

from contextlib import suppress

from lonform.lon.binder.allocation import Allocation
from lonform.lon.binder.layout import NodeLayout, lay_out
from lonform.lon.binder.live_tables import LiveTables
from lonform.lon.binder.placement import place_all
from lonform.lon.binder.problem import DoesNotFit, Problem
from lonform.lon.binder.search import make_fit
from lonform.lon.binder.selector_sets import SelectorSet
from lonform.lon.binder.selectors import assign_selectors


def bind(problem: Problem) -> dict[str, NodeLayout]:
    """Every node's tables, as close to the live ones as fits. Raises DoesNotFit."""
    return lay_out(*allocate(problem))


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
