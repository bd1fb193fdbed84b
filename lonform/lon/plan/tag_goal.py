"""The declared message tags in a manifest's goal: which are bound now, and which are held."""

from collections.abc import Iterator
from dataclasses import replace

from lonform.lon.binder.bind import bind
from lonform.lon.binder.connections import Connections
from lonform.lon.binder.layout import NodeLayout
from lonform.lon.binder.problem import NvRef, Problem, TagFlow
from lonform.lon.binder.tag_entries import OtherTags, TagEntries
from lonform.lon.plan.scope import Scope
from lonform.lon.verifier.intent import Intent
from lonform.lon.verifier.site import Presence, SiteState
from lonform.lon.verifier.tags import tag_destinations
from lonform.lon.wire.tables import AddressKind


def add_tags(intent: Intent, connections: Connections, scope: Scope) -> None:
    """A silent node's tags are declared all the same, and their connections may not end."""
    if connections.tags:
        intent.tags = connections.tags.keys()
        intent.allowed = {*intent.allowed, *connections.tag_pairs}
        waiting = (tag for tag, of in connections.tags.items() if of.name not in scope.bindings)
        intent.held = {*intent.held, *waiting}


def waiting_receivers(connections: Connections, scope: Scope) -> set[str]:
    """The nodes of the tag bindings that this plan leaves as they are."""
    waiting = {of.name: of for of in connections.tags.values() if of.name not in scope.bindings}
    return {name for binding in waiting.values() for name in binding.nodes}


def bind_with_tags(
    problem: Problem, connections: Connections, scope: Scope, state: SiteState
) -> dict[str, NodeLayout]:
    """Every node's tables. Raises DoesNotFit."""
    flows = list(_flows(problem, connections, scope))
    others = OtherTags(set(_groups_of_the_silent(state)), waiting_receivers(connections, scope))
    if not (flows or any(others)):
        return bind(problem)
    tags = TagEntries(problem, flows, others)
    layouts = bind(tags.problem)
    for (name, slot), send_entries in tags.serves.items():
        layouts[name].serves["addresses", slot] = send_entries
    return layouts


def _flows(problem: Problem, connections: Connections, scope: Scope) -> Iterator[TagFlow]:
    for flow in connections.tag_flows:
        if flow.binding in scope.bindings:
            if flow.source[0] in problem.nodes:
                yield flow
        elif _is_from_an_earlier_life(flow.source, problem, scope):
            yield replace(flow, targets=())


def _is_from_an_earlier_life(tag: NvRef, problem: Problem, scope: Scope) -> bool:
    """A second-hand device holds nothing, even for a binding that has to wait."""
    return tag[0] in scope.nodes and tag[1] not in problem.nodes[tag[0]].held_nvs


def _groups_of_the_silent(state: SiteState) -> Iterator[tuple[bytes, int]]:
    for name in state.silent & state.nodes.keys():
        node = state.nodes[name]
        tables = node.image.active_tables if node.presence is Presence.REMEMBERED else None
        for kind, domain, number, _ in tag_destinations(
            tables, node.interface.message_tags
        ).values():
            if kind is AddressKind.GROUP and isinstance(domain, bytes):
                yield domain, number
