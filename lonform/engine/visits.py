"""Groups a system's steps into visits, and hands them out as their dependencies allow."""

import heapq
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter

from lonform.engine.plan import Step
from lonform.errors import LonformError


class Agenda:
    """Among the visits that are ready, the earliest in the plan comes first."""

    def __init__(self, steps: Sequence[Step]) -> None:
        grouped: dict[str, list[Step]] = {}
        for step in steps:
            grouped.setdefault(step.visit or step.id, []).append(step)
        self.visits = list(grouped.values())
        numbers = {step.id: number for number, visit in enumerate(self.visits) for step in visit}
        self._order: TopologicalSorter[int] = TopologicalSorter()
        self._ready: list[int] = []
        try:
            for number, visit in enumerate(self.visits):
                awaited = {numbers[need] for step in visit for need in step.needs}
                self._order.add(number, *awaited - {number})
            self._order.prepare()
        except (KeyError, CycleError):
            raise LonformError("the plan's steps cannot be put in order", "Plan again.") from None

    def take(self) -> int | None:
        for number in self._order.get_ready():
            heapq.heappush(self._ready, number)
        return heapq.heappop(self._ready) if self._ready else None

    def finish(self, number: int) -> None:
        self._order.done(number)
