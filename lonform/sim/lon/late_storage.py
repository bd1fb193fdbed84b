"""Memory that is stored some time after it was written, so that a power cut undoes the write."""

from collections.abc import Iterator
from contextlib import contextmanager

from lonform.engine.plan import JsonObject
from lonform.sim.lon.node import Node

_VOLATILE = ("soft_offline", "reset_cause", "values")


class LateStorage:
    """The first unstored change starts the delay, and whatever follows is stored along with it."""

    def __init__(self, node: Node, seconds: float) -> None:
        self.seconds = seconds
        self._node = node
        self._stored: JsonObject = {}
        self._due = 0.0

    @contextmanager
    def writing(self) -> Iterator[None]:
        if self._is_behind:
            yield
            return
        before = self._node.dump()
        try:
            yield
        finally:
            if self._lasting(self._node.dump()) != self._lasting(before):
                self._stored, self._due = before, self._node.clock.now() + self.seconds

    def lose_unstored(self) -> None:
        if self._is_behind:
            self._node.load(self._stored)
            self._due = 0.0

    @property
    def _is_behind(self) -> bool:
        return self._node.clock.now() < self._due

    def _lasting(self, memory: JsonObject) -> tuple[JsonObject, list[str | None]]:
        settings = (nv for nv in self._node.interface.nvs if nv.configuration)
        return (
            {name: part for name, part in memory.items() if name not in _VOLATILE},
            [memory["values"].get(str(nv.index)) for nv in settings],
        )
