"""Follows router steps for what the wiring graph cannot show: whose tables an entry has.

A table that is written to an unused domain entry is lost. An entry that comes into use has tables
that no read has shown. And a side in service that changes its domain forwards the new one by the
tables of the old.
"""

from collections.abc import Iterator
from itertools import product

from lonform.engine.gate import Rule
from lonform.lon import steps
from lonform.lon.state.routers import SideState
from lonform.lon.wire.router import SEGMENTS, Algorithm, Segment
from lonform.lon.wire.tables import NodeState


class TableWatch:
    """For one router side."""

    def __init__(self) -> None:
        self._unwritten: set[Segment] = set()  # of the entries that have come into use
        self._is_reload_due = False  # the tables in use are not the stored ones

    def judge(self, side: SideState, operation: steps.Operation) -> Iterator[tuple[Rule, str]]:
        """The rules that the operation breaks. `side` has not taken it yet."""
        match operation:
            case steps.WriteForwarding(byte):
                segment = Segment.from_byte(byte)
                if side.domains[segment.domain] is None:
                    yield Rule.NOTHING_LOST_UNSEEN, "a table of an unused domain entry is lost"
                else:
                    self._unwritten.discard(segment)
                    self._is_reload_due = True
            case steps.WriteDomain(index, entry) if entry:
                old = side.domains[index]
                if side.online and (old is None or old.entry.id != entry.id):
                    yield Rule.NO_STRAY_EDGE, "it would forward a domain by another's tables"
                if old is None:
                    parts = product((False, True), [index], range(SEGMENTS))
                    self._unwritten.update(Segment(*part) for part in parts)
            case steps.Reset() | steps.ReloadForwarding():
                self._is_reload_due = False
            case steps.SetState(NodeState.CONFIGURED) if side.algorithm is Algorithm.CONFIGURED:
                if self._unwritten and side.stored:
                    yield Rule.NO_STRAY_EDGE, "it would forward by tables that were never read"
                elif self._is_reload_due and not side.state.is_configured:
                    yield Rule.NO_STRAY_EDGE, "it would forward by the tables that it had before"
