"""Address entries beyond the first 255 lock a device, so the binder is offered them last."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from lonform.lon.binder.layout import NodeLayout
from lonform.lon.binder.problem import BindableNode, DoesNotFit, Problem
from lonform.lon.wire.ecs_entries import REACH_WITHOUT_ECS
from lonform.lon.wire.tables import UNUSED_ADDRESS

Layouts = dict[str, NodeLayout]


def within_classic_reach(problem: Problem, solve: Callable[[Problem], Layouts]) -> Layouts:
    """A node gets its whole address table only once the first part has proved too small."""
    narrow = {name for name, node in problem.nodes.items() if _can_stay_unlocked(node)}
    while narrow:
        nodes = {n: _narrowed(node) if n in narrow else node for n, node in problem.nodes.items()}
        try:
            return _padded(solve(replace(problem, nodes=nodes)), problem.nodes)
        except DoesNotFit as refusal:
            short = {each.table.owner for each in refusal.shortages}
            narrow = narrow - short if narrow & short else set()
    return solve(problem)


def _can_stay_unlocked(node: BindableNode) -> bool:
    beyond = node.live.addresses[REACH_WITHOUT_ECS:]
    if not beyond or node.is_locked:
        return False
    holds_anything = node.held_nvs or node.held_aliases or node.held_addresses
    return not (holds_anything and any(entry.kind for entry in beyond))


def _narrowed(node: BindableNode) -> BindableNode:
    return replace(node, live=node.live._replace(addresses=node.live.addresses[:REACH_WITHOUT_ECS]))


def _padded(layouts: Layouts, nodes: Mapping[str, BindableNode]) -> Layouts:
    for name, layout in layouts.items():
        addresses = layout.tables.addresses
        addresses += (UNUSED_ADDRESS,) * (len(nodes[name].live.addresses) - len(addresses))
        layouts[name] = layout._replace(tables=layout.tables._replace(addresses=addresses))
    return layouts
