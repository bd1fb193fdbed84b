"""The one diff: between two wiring graphs of a system.

A wiring graph says what a site does. Its vertices are devices and their parts, an edge means that
one end reaches the other, and attributes hold settings. Drift is the observed graph against the
declared one. A plan shows the observed graph against the one that its replayed steps leave.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from lonform.engine.graphs import nx

Vertex = TypeVar("Vertex", bound=Hashable)


class Altered(NamedTuple):
    """The attributes in which a vertex or an edge differs. One that is missing is None."""

    before: dict[str, Any]
    after: dict[str, Any]


@dataclass(frozen=True)
class Difference(Generic[Vertex]):
    """Each part is in the order in which its graph was built."""

    added_vertices: list[Vertex]
    removed_vertices: list[Vertex]
    altered_vertices: dict[Vertex, Altered]
    added_edges: list[tuple[Vertex, Vertex]]
    removed_edges: list[tuple[Vertex, Vertex]]
    altered_edges: dict[tuple[Vertex, Vertex], Altered]

    def __bool__(self) -> bool:
        return any(vars(self).values())


def difference(before: "nx.DiGraph[Vertex]", after: "nx.DiGraph[Vertex]") -> Difference[Vertex]:
    """What `after` has gained, lost and altered."""
    added = [vertex for vertex in after if vertex not in before]
    removed = [vertex for vertex in before if vertex not in after]
    old, new = _without(before, removed), _without(after, added)
    return Difference(
        added,
        removed,
        {
            vertex: _altered(facts, after.nodes[vertex])
            for vertex, facts in before.nodes(data=True)
            if vertex in after and facts != after.nodes[vertex]
        },
        _own_edges(after, nx.difference(new, old)),
        _own_edges(before, nx.difference(old, new)),
        {
            (start, end): _altered(facts, later)
            for start, end, facts in before.edges(data=True)
            if (later := after.get_edge_data(start, end)) is not None and facts != later
        },
    )


def _without(graph: "nx.DiGraph[Vertex]", vertices: list[Vertex]) -> "nx.DiGraph[Vertex]":
    """networkx subtracts only graphs that have the same vertices."""
    return graph.subgraph(set(graph).difference(vertices)) if vertices else graph


def _own_edges(
    graph: "nx.DiGraph[Vertex]", remainder: "nx.Graph[Vertex]"
) -> list[tuple[Vertex, Vertex]]:
    """Those that the subtraction has left, and those at a vertex that the other graph lacks."""
    shared, left = set(remainder), set(remainder.edges)
    return [edge for edge in graph.edges if edge in left or not shared.issuperset(edge)]


def _altered(old: Mapping[str, Any], new: Mapping[str, Any]) -> Altered:
    names = [name for name in {**new, **old} if old.get(name) != new.get(name)]
    return Altered({name: old.get(name) for name in names}, {name: new.get(name) for name in names})
