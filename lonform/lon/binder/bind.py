"""The binder's entry point."""

from lonform.lon.binder.allocation import Allocation
from lonform.lon.binder.circuits import Circuit
from lonform.lon.binder.layout import NodeLayout, lay_out
from lonform.lon.binder.placement import place_all
from lonform.lon.binder.problem import DoesNotFit, Problem
from lonform.lon.binder.search import make_fit
from lonform.lon.binder.selectors import assign_selectors
from lonform.lon.binder.survey import Survey


def bind(problem: Problem) -> dict[str, NodeLayout]:
    """Every station's tables, as close to the live ones as fits. Raises DoesNotFit."""
    return lay_out(*allocate(problem))


def allocate(problem: Problem) -> tuple[Allocation, list[Circuit]]:
    """The routes and their selectors, not yet in tables. Raises DoesNotFit."""
    survey = Survey(problem)
    try:
        return _allocate(survey, keep_live=True)
    except DoesNotFit:
        if not survey.entries:
            raise
        # A site that fits from nothing must not be refused for its history.
        return _allocate(survey, keep_live=False)


def _allocate(survey: Survey, *, keep_live: bool) -> tuple[Allocation, list[Circuit]]:
    allocation = Allocation(survey)
    place_all(allocation, keep_live=keep_live)
    make_fit(allocation)
    return allocation, assign_selectors(allocation)
