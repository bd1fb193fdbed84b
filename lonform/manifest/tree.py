"""A document as plain dicts, lists and texts that remember where each entry was written."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from lonform.errors import Diagnostic, Position

_LONGEST_SHOWN = 150

Keys: TypeAlias = tuple[str | int, ...]
Node: TypeAlias = "MapNode | ListNode | str | None"


@dataclass(frozen=True, eq=False)
class Origin:
    """A file that is part of a document. A template also has the line that each line came from."""

    path: Path
    template_lines: Sequence[int] | None = None
    is_table: bool = False

    def position(self, line: int, column: int) -> Position:
        if self.template_lines is None:
            return Position(str(self.path), line, column)
        # Substitutions shift columns, so a template's positions have none.
        lines = self.template_lines
        return Position(str(self.path), lines[min(line, len(lines)) - 1])


# The origin, then the line and column of the key, then those of the value. A bare tuple, because
# a large site has a million of them.
Mark: TypeAlias = tuple[Origin, int, int, int, int]


class Quoted(str):
    """A scalar in quotes, which a template takes as text even if it looks like a number."""

    __slots__ = ()


class MapNode(dict[str, Node]):
    __slots__ = ("marks",)

    def __init__(self) -> None:
        self.marks: dict[str, Mark] = {}

    def put(self, key: str, value: Node, mark: Mark) -> None:
        self[key] = value
        self.marks[key] = mark

    def copy(self) -> "MapNode":
        twin = MapNode()
        twin.update(self)
        twin.marks.update(self.marks)
        return twin


class ListNode(list[Node]):
    __slots__ = ("marks",)

    def __init__(self) -> None:
        self.marks: list[Mark] = []

    def copy(self) -> "ListNode":
        twin = ListNode()
        twin.extend(self)
        twin.marks.extend(self.marks)
        return twin


@contextmanager
def building_a_tree() -> Iterator[None]:
    """A tree has no cycles, and the collector's search for them takes as long as the building."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


def key_position(mark: Mark) -> Position:
    return mark[0].position(mark[1], mark[2])


def value_position(mark: Mark) -> Position:
    return mark[0].position(mark[3], mark[4])


def descend(root: Node, keys: Keys) -> tuple[Keys, Node, Mark | None]:
    """Follow keys as far as the tree goes: the keys followed, the node there, and its mark."""
    node, mark = root, None
    for depth, key in enumerate(keys):
        if isinstance(node, MapNode) and isinstance(key, str) and key in node:  # noqa: SIM114
            mark = node.marks[key]
            node = node[key]
        elif isinstance(node, ListNode) and isinstance(key, int) and 0 <= key < len(node):
            mark = node.marks[key]
            node = node[key]
        else:
            return keys[:depth], node, mark
    return keys, node, mark


def dotted(keys: Keys) -> str:
    """A key path as messages show it: lon.bindings.lights.to[1]."""
    parts = (f"[{key}]" if isinstance(key, int) else f".{shown(key)}" for key in keys)
    return "".join(parts).lstrip(".")


def shown(text: str) -> str:
    """The user's text for a message: short, and with no character that a terminal would obey."""
    start = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:_LONGEST_SHOWN])
    return start + "…" * (len(text) > _LONGEST_SHOWN)


def defined_twice(name: str, first: Mark, second: Mark) -> Diagnostic:
    return Diagnostic(
        f"'{shown(name)}' is defined twice, here and at {key_position(first)}",
        key_position(second),
        "Rename or remove one of them.",
    )
