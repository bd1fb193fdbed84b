"""A diagram as boxes and links, before it is laid out."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Box:
    address: str
    label: str
    note: str = ""


@dataclass(frozen=True)
class Link:
    source: Box
    target: Box
    address: str
    label: str = ""
    is_directed: bool = True
    is_down: bool = False


@dataclass(frozen=True)
class Diagram:
    title: str
    boxes: list[Box]
    links: list[Link]


def note_of(*parts: str | None) -> str:
    return " · ".join(filter(None, parts))
