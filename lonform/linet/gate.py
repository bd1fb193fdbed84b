"""The gate: replays the steps for one controller, and refuses the plan if they break a rule."""

from lonform.engine.gate import Rule, Unsafe
from lonform.engine.plan import Plan, Remark
from lonform.engine.wiring import difference
from lonform.errors import Malformed
from lonform.linet.addresses import Addresses
from lonform.linet.goal import Goal
from lonform.linet.groups import TYPES, can_hold
from lonform.linet.model import ControllerModel
from lonform.linet.netfile import NetFile
from lonform.linet.observed import Reading, parse_dump
from lonform.linet.steps import Load, SetValue, from_step, replay
from lonform.linet.wiring import (
    CONTROLLER,
    Vertex,
    Wiring,
    after_load,
    has_cycle,
    homes_in,
    observed_wiring,
)

VALUES_NOT_HELD = (
    "a load replaces the whole configuration, and outputs may switch during it. Declared values "
    "are put back. A backup holds no other values, and no brightness"
)


class Gate:
    def __init__(
        self, model: ControllerModel, reading: Reading, goal: Goal, addresses: Addresses
    ) -> None:
        self._model, self._reading, self._goal, self._addresses = model, reading, goal, addresses

    def check(self, plan: Plan) -> None:
        """Raises Unsafe. The steps share one visit, so they run in the plan's order."""
        if not plan.steps:
            return
        if self._reading.failure:
            raise self._unsafe(Rule.NO_LOCK_OUT, "it has steps, and cannot be reached")
        observed = observed_wiring(self._model, self._reading)
        types = self._reading.types
        for write in map(from_step, plan.steps):
            if isinstance(write, Load):
                types = self._check_load(write, plan, observed).types
            else:
                self._check_value(write, types)
        self._check_shown(plan, observed, replay(observed, plan.steps))

    def _unsafe(self, rule: Rule, cause: str) -> Unsafe:
        return Unsafe(rule, f"on {self._addresses.controller}, {cause}")

    def _check_load(self, load: Load, plan: Plan, observed: Wiring) -> NetFile:
        live = self._reading.configuration
        if live is None or load.expects != live.digest():
            raise self._unsafe(Rule.A_WAY_BACK, "a load would replace what no backup holds")
        if Remark(self._addresses.controller, VALUES_NOT_HELD) not in plan.notes:
            raise self._unsafe(Rule.A_WAY_BACK, "nothing says that a load loses live values")
        if live.foreign:
            raise self._unsafe(Rule.NOTHING_LOST_UNSEEN, f"a load would lose '{live.foreign[0]}'")
        try:
            loaded = parse_dump(load.net_file)
        except Malformed as error:  # PUT has no abort, and a controller would wait for the rest
            raise self._unsafe(Rule.NO_LOCK_OUT, error.message) from None
        self._check_edges(observed, after_load(self._goal.whole(live)), after_load(loaded))
        return loaded

    def _check_edges(self, observed: Wiring, goal: Wiring, loaded: Wiring) -> None:
        for source, group, roles in loaded.edges(data=True):
            known = [w.edges[source, group] for w in (observed, goal) if w.has_edge(source, group)]
            if not known or not set(roles) <= set().union(*known):
                cause = f"{source.kind} {source.number} would reach group {group.number}"
                raise self._unsafe(Rule.NO_STRAY_EDGE, cause)
        if has_cycle(loaded) and not (has_cycle(observed) or has_cycle(goal)):
            raise self._unsafe(Rule.NO_STRAY_EDGE, "the masters would form a cycle")
        allowed = homes_in(observed), homes_in(goal)
        for node, homes in homes_in(loaded).items():
            if len(homes) > 1 and all(homes != each.get(node) for each in allowed):
                raise self._unsafe(Rule.ONE_ADDRESS, f"node {node} would be in {len(homes)} groups")

    def _check_value(self, write: SetValue, types: dict[int, int]) -> None:
        fits = can_hold(TYPES.get(types.get(write.group, 0)), write.value)
        if not fits or write.types != [[*each] for each in sorted(types.items())]:
            cause = f"group {write.group} would get a value that is meant for another type"
            raise self._unsafe(Rule.TYPES_AGREE, cause)

    def _check_shown(self, plan: Plan, observed: Wiring, end: Wiring) -> None:
        made = difference(observed, end)
        ended = made.removed_edges + [
            edge for edge, altered in made.altered_edges.items() if any(altered.before.values())
        ]
        touched = {group for _, group in (*made.added_edges, *made.altered_edges, *ended)}
        touched |= {vertex for vertex in made.added_vertices if end.nodes[vertex]}
        touched |= {vertex for vertex in made.removed_vertices if observed.nodes[vertex]}
        shown = {change.address: change for change in plan.changes}
        served = {address for step in plan.steps for address in step.changes}
        for vertex in sorted(touched | made.altered_vertices.keys()):
            address = self._address(vertex)
            if not self._is_selected(vertex) or address not in shown:
                cause = f"{address} would change, and is not selected or not shown"
                raise self._unsafe(Rule.NOTHING_LOST_UNSEEN, cause)
        for source, group in ended:
            address = self._address(group)
            if not (shown[address].destructive and address in served):
                cause = f"{address} would lose {source.kind} {source.number} without consent"
                raise self._unsafe(Rule.NOTHING_LOST_UNSEEN, cause)
            if source.kind == "group" and self._addresses.excludes_group(source.number):
                cause = f"{self._address(source)} is excluded, and would lose a slave"
                raise self._unsafe(Rule.NOTHING_LOST_UNSEEN, cause)

    def _address(self, vertex: Vertex) -> str:
        addresses = self._addresses
        return addresses.controller if vertex == CONTROLLER else addresses.group(vertex.number)

    def _is_selected(self, vertex: Vertex) -> bool:
        if vertex == CONTROLLER:
            return self._addresses.wants_controller
        return self._addresses.wants_group(vertex.number)
