"""From a design and what was read to a plan."""

from collections import defaultdict
from collections.abc import Callable

import networkx as nx

from lonform.engine.plan import Plan, Remark
from lonform.engine.selection import Selection
from lonform.netlinx.compare import compare
from lonform.netlinx.design import Design, Link, Settings, master_address
from lonform.netlinx.edits import AddUrl, Edit, to_step
from lonform.netlinx.live import LiveNetwork
from lonform.netlinx.observed import Origin
from lonform.netlinx.order import Ends, prerequisites, schedule
from lonform.netlinx.routing import Topology, format_loop


def make_plan(design: Design, live: LiveNetwork, selection: Selection) -> Plan:
    difference = compare(design, live)
    found = difference.findings
    links = live.listed + live.unlisted
    known = {frozenset(ends) for ends in links}
    presumed = [ends for ends in difference.presumed if frozenset(ends) not in known]
    links += presumed
    scope = _Scope(selection)

    needs = prerequisites(difference.edits, live, links)
    chosen = _with_prerequisites(needs, scope)
    ordered, outcome = schedule({e: needs[e] for e in needs if e in chosen}, live, links)
    taken_along = sorted({edit.change for edit in chosen if not scope.wants(edit.change)})

    def is_shown(address: str) -> bool:
        return address in taken_along or scope.wants(address)

    plan = Plan(
        changes=sorted((c for c in found.changes if is_shown(c.address)), key=lambda c: c.address),
        steps=[to_step(edit, first) for edit, first in ordered.needs.items()],
        unknown=[remark for remark in found.unknown if is_shown(remark.address)],
        notes=[remark for remark in found.notes if is_shown(remark.address)],
        resources=sorted(filter(is_shown, set(found.resources))),
        basis=_basis(list(ordered.needs), live, links),
    )
    plan.notes += [
        Remark(address, "taken along: a target depends on it") for address in taken_along
    ]
    plan.unknown += [
        Remark(edit.change, f"cannot {edit.summary}: {harm}")
        for edit, harm in ordered.withheld.items()
    ]
    if len(chosen) == len(needs) and not presumed:
        plan.unknown += _lasting_loops(outcome, scope.wants)
    return plan


def design_of(backup: LiveNetwork) -> Design:
    """The design that an earlier read shows. What it could not see is left as it is."""
    masters = {
        name: Settings(state.system, state.route_mode, owns_list=name in backup.lists)
        for name, state in backup.states.items()
    }
    links = [
        Link(owner, backup.peer(entry), entry.host, entry.port)
        for owner, entries in backup.lists.items()
        for entry in entries
        if entry.origin is Origin.STORED
    ]
    return Design(masters, list(dict.fromkeys(links)))


class _Scope:
    """A selection in which a master's address also stands for the entries of its list."""

    def __init__(self, selection: Selection) -> None:
        self.selection = selection

    def _aliases(self, address: str) -> list[str]:
        return [address, master_address(address.split(".")[2])]

    def is_excluded(self, address: str) -> bool:
        return any(map(self.selection.is_excluded, self._aliases(address)))

    def wants(self, address: str) -> bool:
        if self.selection.is_everything:
            return True
        is_target = any(map(self.selection.wants, self._aliases(address)))
        return is_target and not self.is_excluded(address)


def _with_prerequisites(needs: dict[Edit, list[Edit]], scope: _Scope) -> set[Edit]:
    by_change = defaultdict(list)
    for edit in needs:
        by_change[edit.change].append(edit)
    queue = [edit for edit in needs if scope.wants(edit.change)]
    chosen = set(queue)
    for edit in queue if len(chosen) < len(needs) else []:
        # A change is made whole, so that what the plan shows is what the steps do.
        for other in needs[edit] + by_change[edit.change]:
            if other not in chosen and not scope.is_excluded(other.change):
                chosen.add(other)
                queue.append(other)
    return chosen


def _basis(edits: list[Edit], live: LiveNetwork, links: list[Ends]) -> dict[str, str]:
    """A write is safe only while every master that is or becomes linked to it stays as it is."""
    added = [(edit.master, edit.peer) for edit in edits if isinstance(edit, AddUrl)]
    written = {edit.master for edit in edits}
    groups = nx.connected_components(Topology([], links + added, live.names).graph)
    relied_on = {name for group in groups if group & written for name in group}
    return {
        master_address(name): live.states[name].digest() if name in live.states else "unknown"
        for name in live.names
        if name in relied_on
    }


def _lasting_loops(outcome: Topology, wants: Callable[[str], bool]) -> list[Remark]:
    remarks = []
    for ring in outcome.loops():
        addresses = [master_address(name) for name in ring if name in outcome.masters]
        if address := next(filter(wants, addresses), None):
            reason = (
                f"the routing loop {format_loop(ring)} stays, because of a link that "
                "lonform leaves alone. Remove it in the program or the master that makes it."
            )
            remarks.append(Remark(address, reason))
    return remarks
