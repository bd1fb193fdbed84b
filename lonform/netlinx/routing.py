"""Who reaches whom, and through whom.

A link works both ways, whichever end lists it. A master in normal mode relays: it learns and
passes on every route. A master in direct mode knows only its neighbours, and announces only
itself. So a ring is a routing loop only if every master in it relays.
"""

from collections.abc import Collection, Iterable
from itertools import chain
from typing import NamedTuple, TypeAlias

import networkx as nx

MAX_HOPS = 15

Graph: TypeAlias = "nx.Graph[str]"


def blocks_of(graph: Graph) -> list[set[str]]:
    """The biconnected components. Every ring lies within one of them."""
    return [set(chain(*edges)) for edges in nx.biconnected_component_edges(graph)]


def format_loop(loop: list[str]) -> str:
    return " - ".join([*loop, loop[0]])


class Route(NamedTuple):
    via: str
    hops: int


class Topology:
    def __init__(
        self, relays: Collection[str], links: Iterable[tuple[str, str]], masters: Iterable[str]
    ) -> None:
        self.masters = list(masters)
        self.relays = frozenset(relays)
        self.graph: Graph = nx.Graph()
        self.graph.add_nodes_from(self.masters)
        self._doubled: list[list[str]] = []  # a second link between two masters, in any mode
        for owner, peer in links:
            if owner != peer and not self.graph.has_edge(owner, peer):
                self.graph.add_edge(owner, peer)
            elif peer in self.masters:
                self._doubled.append([owner, peer])
        self._relaying: Graph = nx.Graph()
        self._relaying.add_nodes_from(node for node in self.graph if node in self.relays)
        self._relaying.add_edges_from(e for e in self.graph.edges if self.relays.issuperset(e))

    def loops(self) -> list[list[str]]:
        return self.rings() + self._doubled

    def rings(self) -> list[list[str]]:
        """One ring of relaying masters for each part of the network that has any."""
        rings = []
        for block in blocks_of(self._relaying):
            if len(block) > 2:
                part: Graph = nx.Graph(sorted(self._relaying.subgraph(block).edges, key=sorted))
                rings.append([edge[0] for edge in nx.find_cycle(part, min(block))])
        return sorted(rings)

    def looping_links(self) -> set[frozenset[str]]:
        edges = {frozenset(edge) for edge in self._relaying.edges}
        bridges = {frozenset(edge) for edge in nx.bridges(self._relaying)}
        return (edges - bridges) | {frozenset(ends) for ends in self._doubled}

    def routes(self, start: str) -> dict[str, Route]:
        """The routing table of one master, with itself in it. Outsiders are included."""
        table = {start: Route(start, 0)}
        queue = [start]
        for node in queue:
            via, hops = table[node]
            if node != start and not self.relays.issuperset((start, node)):
                continue
            if hops >= MAX_HOPS:
                continue
            for neighbour in self.graph[node]:
                if neighbour not in table:
                    table[neighbour] = Route(neighbour if node == start else via, hops + 1)
                    queue.append(neighbour)
        return table

    def hops(self) -> dict[str, dict[str, int]]:
        """For each pair of masters that can talk, which takes a route in both directions."""
        tables = {name: self.routes(name) for name in self.masters}
        return {
            name: {
                other: table[other].hops
                for other in self.masters
                if other != name and other in table and name in tables[other]
            }
            for name, table in tables.items()
        }

    def path(self, start: str, end: str) -> list[str]:
        """The shortest chain of links whatever the route modes, or nothing."""
        if not nx.has_path(self.graph, start, end):
            return []
        return list(nx.shortest_path(self.graph, start, end))

    def longest_paths(self) -> list[list[str]]:
        """The longest route in each group of masters that relay for each other."""
        paths = []
        for group in nx.connected_components(self._relaying):
            # In a tree, the node farthest from anywhere is one end of a longest path.
            path = [min(group)]
            for _ in range(2):
                found = nx.single_source_shortest_path(self._relaying, path[-1])
                path = max(found.values(), key=lambda each: (len(each), each))
            paths.append(min(path, path[::-1]))
        return sorted(paths)

    def single_points_of_failure(self) -> list[str]:
        points = set(nx.articulation_points(self._relaying))
        return [name for name in self.masters if name in points]
