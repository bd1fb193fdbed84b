"""Where each key and value of a YAML file is written, as indexes into its text."""

import re
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

from ruamel.yaml import events

from lonform.files import composed
from lonform.manifest import scanner
from lonform.manifest.tree import Origin

_ANCHOR_AND_TAG = re.compile(r"[&!][^\s,\[\]{}]*(?:\s+[&!][^\s,\[\]{}]*)?")
_GAP = re.compile(r"(?:\s+|#.*)*+")
_COLON = re.compile(r"[ \t]*:")


class Kind(Enum):
    EMPTY = auto()
    SCALAR = auto()
    ALIAS = auto()
    MAPPING = auto()
    LIST = auto()


class Entry(NamedTuple):
    """A key with its value, or an item of a list. It starts at its key, or at its dash if any."""

    start: int
    column: int
    value: "Span"


@dataclass(slots=True)
class Span:
    """A value without its anchor and tag. `lead` is the end of its colon, dash, anchor or tag."""

    kind: Kind
    lead: int
    start: int
    end: int
    column: int = 0
    is_flow: bool = False
    has_anchor: bool = False
    lacks_colon: bool = False  # as in {a, b}
    entries: dict[str | int, Entry] = field(default_factory=dict)


def read_spans(text: str, origin: Origin) -> Span | None:
    """The document's mapping, if it has one. The text must be one that `parse` takes."""
    stream = scanner.open_scanner(text, origin)
    while (event := stream.get_event()) is not None:
        if type(event) is events.MappingStartEvent:
            return _span(text, stream, event, 0)
    return None


def _span(text: str, stream: Any, event: Any, lead: int) -> Span:
    kind, start, end = type(event), event.start_mark.index, event.end_mark.index
    if kind is events.AliasEvent:
        return Span(Kind.ALIAS, lead, start, end)
    has_anchor = event.anchor is not None
    if (has_anchor or event.ctag is not None) and (marks := _ANCHOR_AND_TAG.match(text, start)):
        lead = marks.end()
        start = _after_gap(text, lead)
    if kind is events.ScalarEvent:
        if not event.value and not event.style:
            return Span(Kind.EMPTY, lead, lead, lead, has_anchor=has_anchor)
        end = start + len(text[start:end].rstrip(" \n"))  # block text takes the breaks after it
        return Span(Kind.SCALAR, lead, start, end, has_anchor=has_anchor)
    is_mapping = kind is events.MappingStartEvent
    span = Span(Kind.MAPPING if is_mapping else Kind.LIST, lead, start, end)
    span.column = start - text.rfind("\n", 0, start) - 1
    span.is_flow, span.has_anchor = bool(event.flow_style), has_anchor
    while not isinstance(event := stream.get_event(), events.CollectionEndEvent):
        at, column = event.start_mark.index, event.start_mark.column
        if is_mapping:
            key: str | int = composed(scanner.with_colons(getattr(event, "value", "")))
            colon = _COLON.match(text, event.end_mark.index)
            after_key = colon.end() if colon else event.end_mark.index
            value = _span(text, stream, stream.get_event(), after_key)
            value.lacks_colon = colon is None
        else:
            if not span.is_flow:
                at, column = _after_gap(text, span.end) if span.entries else start, span.column
            key, value = len(span.entries), _span(text, stream, event, at + (not span.is_flow))
        span.entries.setdefault(key, Entry(at, column, value))
        span.end = value.end
    if span.is_flow:
        span.end = event.end_mark.index
    return span


def _after_gap(text: str, index: int) -> int:
    gap = _GAP.match(text, index)
    return gap.end() if gap else index
