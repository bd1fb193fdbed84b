"""Values set in the text of a YAML file, in the style of what is around them.

Loading a file and dumping it again would change bytes that nobody asked to change. So the
parser's positions turn each edit into a splice of the text. The result is then parsed, and must
be the old tree with just those values set. That is also what shows an alias carrying a change to
another entry, or a layout that this module has misjudged.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from lonform.errors import InvalidInput
from lonform.files import composed
from lonform.manifest import limits, writer
from lonform.manifest.file_changes import Splice, TextFile
from lonform.manifest.parser import parse
from lonform.manifest.tree import Keys, MapNode, Origin, Quoted, building_a_tree
from lonform.manifest.yaml_spans import Entry, Kind, Span, read_spans

_WIDTH = 100
_USUAL_STEP = 2
# A number as people write it, alone or with its unit: 21.5, -5 C, 74°F, 50 %.
_MEASURE = re.compile(r"-?(?:0|[1-9][0-9]{0,9})(?:\.[0-9]+)?(?:(?: [\w°%]|[°%])[\w°%/]*)?")
_REST_OF_LINE = re.compile(r"[ \t]*(,?)[ \t]*(?:#.*)?$", re.MULTILINE)

REMOVED = object()  # as a value, it takes the entry away


class Assignment(NamedTuple):
    keys: Keys
    value: object
    near_top: bool = False


class _Changes(dict[str | int, "_Changes | Assignment"]):
    """Assignments, sorted into a tree by their keys."""


def as_text(value: object) -> str:
    """A single value as the loader will give it."""
    return composed(value) if isinstance(value, str) else writer.scalar(value)


def is_list(value: object) -> bool:
    return isinstance(value, list) or type(value) is tuple


def one_line(value: object, encoding: str = "utf-8") -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_scalar(key, encoding)}: {one_line(v, encoding)}" for key, v in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, Sequence) and is_list(value):
        return f"[{', '.join(one_line(item, encoding) for item in value)}]"
    return _scalar(value, encoding)


class YamlFile:
    def __init__(self, file: TextFile) -> None:
        self.file = file
        self._text = file.text
        self._origin = Origin(file.path)
        with building_a_tree():
            self.tree = self._parse(file.text)
            self._root = read_spans(file.text, self._origin)

    def edited(self, assignments: Sequence[Assignment]) -> bytes | None:
        """The new bytes, or None if they would not read back as exactly these changes."""
        changes = _sorted_by_keys(assignments)
        if self._root is None or changes is None:
            return None
        splices = list(self._within(self._root, changes, _USUAL_STEP))
        if (result := self.file.with_splices(splices)) is None:
            return None
        try:
            with building_a_tree():
                is_exact = self._parse(result[1]) == _expected(self.tree, changes)
        except InvalidInput:
            return None
        return result[0] if is_exact else None

    def is_anchored(self, keys: Keys) -> bool:
        return any(span.has_anchor for span in self._way_to(keys))

    def may_be_shared(self, keys: Keys) -> bool:
        """Whether an anchor, an alias or a merge key is on the way to these keys."""
        return any(
            span.has_anchor or span.kind is Kind.ALIAS or "<<" in span.entries
            for span in self._way_to(keys)
        )

    def _way_to(self, keys: Keys) -> Iterator[Span]:
        span = self._root
        for key in keys:
            if span is None or key not in span.entries:
                return
            span = span.entries[key].value
            yield span

    def _parse(self, text: str) -> MapNode:
        return parse(text, self._origin, limits.Budget(), [])

    def _within(self, span: Span, changes: _Changes, step: int) -> Iterator[Splice]:
        """Inner splices come first, since an outer addition may start at the same place."""
        early, late = {}, {}
        gone = {key for key, change in changes.items() if _value_is_removed(change)}
        for key, change in changes.items():
            if key in gone:
                continue
            if key in span.entries:
                yield from self._of_entry(span, span.entries[key], change, step)
            elif isinstance(change, Assignment) and change.near_top:
                early[key] = change.value
            else:
                late[key] = _value_of(change)
        if early and span.entries and not gone:
            yield self._near_top(span, early)
        elif early:
            late = early | late
        if gone and gone >= span.entries.keys() and (span.is_flow or not late):
            rest = self._line(late if span.kind is Kind.MAPPING else list(late.values()))
            yield self._replacement(span, rest)
            return
        yield from self._removals(span, gone)
        if late and span.is_flow:
            yield from self._flow_additions(span, late, gone)
        elif late:
            yield self._block_additions(span, late, step)

    def _removals(self, span: Span, gone: set[str | int]) -> Iterator[Splice]:
        """An entry with lines of its own takes them along, and the comment beside it."""
        keys, entries = list(span.entries), list(span.entries.values())
        for index in (index for index, key in enumerate(keys) if key in gone):
            start, column, value = entries[index]
            starts_line = not self._text[start - column : start].strip()
            if starts_line and _REST_OF_LINE.match(self._text, value.end):
                end = self._end_of_comments(value.end, column)
                is_first_line = start == column
                yield Splice(start - column - (not is_first_line), end + is_first_line, "")
            elif any(key not in gone for key in keys[index:]):
                yield Splice(start, entries[index + 1].start, "")
            else:
                yield Splice(entries[index - 1].value.end if index else start, value.end, "")

    def _of_entry(
        self, parent: Span, entry: Entry, change: "_Changes | Assignment", step: int
    ) -> Iterator[Splice]:
        old, value = entry.value, _value_of(change)
        if isinstance(change, _Changes) and old.kind in (Kind.MAPPING, Kind.LIST):
            is_indented = not old.is_flow and parent.kind is Kind.MAPPING
            inner_step = old.column - parent.column if is_indented else step
            yield from self._within(old, change, inner_step if inner_step > 0 else step)
        elif isinstance(change, _Changes) and old.kind is Kind.ALIAS:
            alias = self._text[old.start : old.end]
            yield Splice(old.start, old.end, f"{{<<: {alias}, {self._line(value)[1:]}")
        elif old.kind is Kind.EMPTY:
            yield self._filling(parent, old, value, step)
        else:
            yield self._replacement(old, self._line(value, quote=self._text[old.start]))

    def _replacement(self, old: Span, line: str) -> Splice:
        if old.is_flow or old.kind not in (Kind.MAPPING, Kind.LIST):
            return Splice(old.start, old.end, line)
        return Splice(old.lead, old.end, f" {line}")  # a block may start on the next line

    def _filling(self, parent: Span, empty: Span, value: object, step: int) -> Splice:
        if isinstance(value, Mapping) and value and not parent.is_flow:
            end = self._end_of_line(empty.end)
            lines = self._lines(value, parent.column + step, step, as_block=None)
            return Splice(end, end, "".join(f"\n{line}" for line in lines))
        return Splice(empty.end, empty.end, f"{':' * empty.lacks_colon} {self._line(value)}")

    def _near_top(self, span: Span, new: dict[Any, object]) -> Splice:
        """After the first entry that fits on a line, which is usually what says what it is."""
        separator = ", " if span.is_flow else "\n" + " " * span.column
        text = separator.join(self._line({key: value})[1:-1] for key, value in new.items())
        for start, _, value in span.entries.values():
            if value.kind is Kind.SCALAR and "\n" not in self._text[start : value.end]:
                end = value.end if span.is_flow else self._end_of_line(value.end)
                return Splice(end, end, separator + text)
        first = next(iter(span.entries.values())).start
        return Splice(first, first, text + separator)

    def _flow_additions(
        self, span: Span, new: dict[Any, object], gone: set[str | int]
    ) -> Iterator[Splice]:
        if span.kind is Kind.MAPPING:
            parts = [self._line({key: value})[1:-1] for key, value in new.items()]
        else:
            parts = [self._line(value) for value in new.values()]
        if not span.entries:
            yield Splice(span.start + 1, span.start + 1, ", ".join(parts))
            return
        start, column, last = next(reversed(span.entries.values()))
        comma = " ," if last.kind is Kind.EMPTY and not last.lacks_colon else ","
        rest = _REST_OF_LINE.match(self._text, last.end)
        if rest is None or self._text[start - column : start].strip():
            yield Splice(last.end, last.end, f"{comma} {', '.join(parts)}")
            return
        # An entry to a line: the last one keeps its comment, and a closing comma stays the habit.
        if not rest[1] and next(reversed(span.entries)) not in gone:
            yield Splice(last.end, last.end, comma)
        lines = ",".join(f"\n{' ' * column}{part}" for part in parts)
        yield Splice(rest.end(), rest.end(), lines + rest[1])

    def _block_additions(self, span: Span, new: dict[Any, object], step: int) -> Splice:
        if span.kind is Kind.MAPPING:
            values = (entry.value for entry in reversed(span.entries.values()))
            like = next((each for each in values if each.kind is Kind.MAPPING), None)
            lines = self._lines(new, span.column, step, None if like is None else not like.is_flow)
        else:
            lines = (f"{' ' * span.column}- {self._line(value)}" for value in new.values())
        end = self._end_of_comments(span.end, span.column)
        return Splice(end, end, "".join(f"\n{line}" for line in lines))

    def _lines(
        self, entries: Mapping[Any, object], column: int, step: int, as_block: bool | None
    ) -> Iterator[str]:
        """With no neighbour to go by, a mapping is a block if it is long or holds another."""
        for key, value in entries.items():
            line = " " * column + self._line({key: value})[1:-1]
            if not isinstance(value, Mapping) or not value:
                yield line
                continue
            is_nested = any(isinstance(inner, Mapping) for inner in value.values())
            if as_block or (as_block is None and (is_nested or len(line) > _WIDTH)):
                yield f"{' ' * column}{self._line(key)}:"
                yield from self._lines(value, column + step, step, None)
            else:
                yield line

    def _line(self, value: object, quote: str = "") -> str:
        """On one line, and in the quotes of the value that it replaces."""
        line = one_line(value, self.file.encoding)
        if not isinstance(value, str) or quote not in ("'", '"') or "\\" in line:
            return line
        return "'{}'".format(value.replace("'", "''")) if quote == "'" else writer.quoted(value)

    def _end_of_comments(self, index: int, column: int) -> int:
        """The end of this line and of the comments below it that are indented past the column."""
        end = self._end_of_line(index)
        comments = re.compile(rf"(?:\n {{{column + 1},}}#.*)+").match(self._text, end)
        return comments.end() if comments else end

    def _end_of_line(self, index: int) -> int:
        end = self._text.find("\n", index)
        return len(self._text) if end < 0 else end


def _scalar(value: object, encoding: str) -> str:
    if not isinstance(value, str):
        return writer.scalar(value)
    try:
        value.encode(encoding)
    except UnicodeEncodeError:
        return writer.quoted(value, ascii_only=True)
    is_measure = not isinstance(value, Quoted) and _MEASURE.fullmatch(value)
    return str(value) if is_measure else writer.scalar(value)


def _sorted_by_keys(assignments: Sequence[Assignment]) -> _Changes | None:
    """None if one assignment is to a part of another."""
    root = _Changes()
    for assignment in assignments:
        changes = root
        for key in assignment.keys[:-1]:
            inner = changes.setdefault(key, _Changes())
            if not isinstance(inner, _Changes):
                return None
            changes = inner
        if changes.setdefault(assignment.keys[-1], assignment) is not assignment:
            return None
    return root


def _value_is_removed(change: _Changes | Assignment) -> bool:
    return isinstance(change, Assignment) and change.value is REMOVED


def _value_of(change: _Changes | Assignment) -> object:
    if isinstance(change, Assignment):
        return change.value
    if list(change) == list(range(len(change))):
        return [_value_of(inner) for inner in change.values()]
    return {key: _value_of(inner) for key, inner in change.items()}


def _expected(old: Any, change: _Changes | Assignment) -> object:
    """The tree that the changes should give. Where they fit no tree, one that equals none."""
    if isinstance(change, Assignment):
        return _as_loaded(change.value)
    if isinstance(old, str):
        return object()
    is_a_list = isinstance(old, list) or (old is None and 0 in change)
    entries: dict[Any, object] = dict(enumerate(old or []) if is_a_list else old or {})
    entries |= {key: _expected(entries.get(key), inner) for key, inner in change.items()}
    if is_a_list and list(entries) != list(range(len(entries))):
        return object()
    kept = {k: v for k, v in entries.items() if k not in change or not _value_is_removed(change[k])}
    return list(kept.values()) if is_a_list else kept


def _as_loaded(value: object) -> object:
    if isinstance(value, Mapping):
        return {as_text(key): _as_loaded(inner) for key, inner in value.items()}
    if isinstance(value, Sequence) and is_list(value):
        return [_as_loaded(item) for item in value]
    return None if value is None else as_text(value)
