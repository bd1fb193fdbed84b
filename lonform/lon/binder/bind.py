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
    """Every station's tables, as close to the live ones as fits. Raises DoesNotFit."""
    return lay_out(*allocate(problem))


def allocate(problem: Problem) -> tuple[Allocation, list[SelectorSet]]:
    """The routes and their selectors, not yet in tables. Raises DoesNotFit."""
    survey = LiveTables(problem)
    if survey.entries or survey.groups:
        for keep_live in (True, False):
            with suppress(DoesNotFit):
                allocation = _fit(survey, keep_live=keep_live)
                return allocation, assign_selectors(allocation)
    # The very search that `validate` makes, so that a site is never refused for its history.
    allocation = _fit(survey.without_history(), keep_live=False)
    allocation.recall(survey)
    return allocation, assign_selectors(allocation)


def _fit(survey: LiveTables, *, keep_live: bool) -> Allocation:
    allocation = Allocation(survey)
    place_all(allocation, keep_live=keep_live)
    make_fit(allocation)
    return allocation
