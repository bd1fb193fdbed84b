"""Laying a diagram out as figures that are each small enough to read and to print."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count

import networkx as nx

from lonform.report.diagrams import Box, Diagram, Link

BOX_WIDTH, BOX_HEIGHT = 150, 36
_ROW = 44
_GAP, _GAP_WITH_LABELS = 50, 150
_MARGIN = 4
_ARC = 36
_MOST_BOXES, _MOST_COLUMNS = 22, 4
_MOST_COLUMNS_OF_A_TOPOLOGY = 17


@dataclass(frozen=True)
class PlacedBox:
    box: Box
    x: int
    y: int


@dataclass(frozen=True)
class Line:
    """All the links between two boxes. The label stands at the end, and may be empty."""

    links: list[Link]
    path: str
    points_back: bool
    points_forward: bool
    label: str
    label_x: int
    label_y: int


@dataclass(frozen=True)
class Figure:
    width: int
    height: int
    boxes: list[PlacedBox]
    lines: list[Line]

    @property
    def addresses(self) -> list[str]:
        links = [link.address for line in self.lines for link in line.links]
        return list(dict.fromkeys([*(placed.box.address for placed in self.boxes), *links]))


def figures(diagram: Diagram, *, is_topology: bool = False) -> list[Figure]:
    """A figure for each connected part. A large part becomes a figure for each sender.

    A topology is there to show its shape, so it stays whole for much longer.
    """
    whole = _graph(diagram.links)
    part_of = {box: n for n, part in enumerate(nx.connected_components(whole)) for box in part}
    parts: dict[int, list[Link]] = {}
    for link in diagram.links:
        parts.setdefault(part_of[link.source], []).append(link)
    return [_drawn(piece) for links in parts.values() for piece in _readable(links, is_topology)]


def _graph(links: Iterable[Link]) -> "nx.Graph[Box]":
    return nx.Graph((link.source, link.target) for link in links)


def _readable(links: list[Link], is_topology: bool) -> Iterator[list[Link]]:
    graph = _graph(links)
    columns = 1 + max(nx.single_source_shortest_path_length(graph, _root(links)).values())
    is_small = len(graph) <= _MOST_BOXES and columns <= _MOST_COLUMNS
    if is_small or (is_topology and columns <= _MOST_COLUMNS_OF_A_TOPOLOGY):
        yield links
        return
    by_sender: dict[Box, dict[Box, list[Link]]] = {}
    for link in links:
        by_sender.setdefault(link.source, {}).setdefault(link.target, []).append(link)
    for by_target in by_sender.values():
        groups = list(by_target.values())
        for start in range(0, len(groups), _MOST_BOXES):
            yield [link for group in groups[start : start + _MOST_BOXES] for link in group]


def _root(links: list[Link]) -> Box:
    """Where the flow starts, if anywhere."""
    targets = {link.target for link in links}
    return next((link.source for link in links if link.source not in targets), links[0].source)


def _drawn(links: list[Link]) -> Figure:
    """A breadth-first tree from left to right, in which no line has to pass a column."""
    root = _root(links)
    children = dict(nx.bfs_successors(_graph(links), root))
    step = BOX_WIDTH + (_GAP_WITH_LABELS if any(link.label for link in links) else _GAP)
    rows = count(_MARGIN, _ROW)
    placed: dict[Box, PlacedBox] = {}

    def place(box: Box, x: int) -> int:
        below = [place(child, x + step) for child in children.get(box, ())]
        placed[box] = PlacedBox(box, x, (below[0] + below[-1]) // 2 if below else next(rows))
        return placed[box].y

    place(root, _MARGIN)
    pairs: dict[tuple[PlacedBox, PlacedBox], list[Link]] = {}
    for link in links:
        left, right = sorted((placed[link.source], placed[link.target]), key=lambda p: (p.x, p.y))
        pairs.setdefault((left, right), []).append(link)
    lines = [
        _line(left, right, shared, is_branch=right.box in children.get(left.box, ()))
        for (left, right), shared in pairs.items()
    ]
    width = max(box.x for box in placed.values()) + BOX_WIDTH + _ARC
    return Figure(width, next(rows) - _MARGIN, list(placed.values()), lines)


def _line(left: PlacedBox, right: PlacedBox, links: list[Link], *, is_branch: bool) -> Line:
    x, y, end_y = left.x + BOX_WIDTH, left.y + BOX_HEIGHT // 2, right.y + BOX_HEIGHT // 2
    if left.x == right.x:
        path = f"M{x} {y + 7}C{x + _ARC} {y + 14} {x + _ARC} {end_y - 14} {x} {end_y - 7}"
    elif is_branch:
        path = f"M{x} {y}h10C{x + 30} {y} {x + 14} {end_y} {x + 36} {end_y}H{right.x}"
    else:
        middle = (x + right.x) // 2
        path = f"M{x} {y + 7}C{middle} {y + 7} {middle} {end_y + 9} {right.x} {end_y + 9}"
    labels = list(dict.fromkeys(link.label for link in links if link.label and is_branch))
    label = f"{labels[0][:14]} +{len(labels) - 1}" if len(labels) > 1 else "".join(labels)
    targets = {link.target for link in links if link.is_directed}
    points_back = left.box in targets and left != right
    return Line(links, path, points_back, right.box in targets, label, right.x - 10, end_y - 5)
