"""Setting one value in the user's own file, with every other byte left as it is."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from ruamel.yaml import events

from lonform import files
from lonform.errors import InvalidInput
from lonform.manifest import limits, scanner, writer
from lonform.manifest.parser import parse
from lonform.manifest.source import Source
from lonform.manifest.tree import Keys, Node, Origin, descend, dotted


class _Entry(NamedTuple):
    """The parser's events for a key, and for the start of its value."""

    key: Any
    value: Any


class _Splice(NamedTuple):
    start: int
    end: int
    text: str


def set_scalar(source: Source, keys: tuple[str, ...], text: str) -> Path:
    """Set or add the last key, and return the file that was changed. Raises InvalidInput."""
    path, content = _edited(source, keys, text)
    files.write_atomically(path, content)
    return path


def check_editable(source: Source, keys: tuple[str, ...]) -> None:
    """Raise what `set_scalar` would, and write nothing."""
    _edited(source, keys, "0")


def _edited(source: Source, keys: tuple[str, ...], text: str) -> tuple[Path, bytes]:
    def refusal(reason: str) -> InvalidInput:
        message = f"cannot set {dotted(keys)}: {reason}"
        return InvalidInput(source.error(keys, message, "Make the change by hand."))

    followed, _, mark = descend(source.root, keys[:-1])
    if followed != keys[:-1]:
        raise refusal(f"the manifest has no {dotted(keys[:-1])}")
    origin = mark[0] if mark else Origin(source.path)
    if origin.is_table or origin.path.suffix.lower() == ".j2":
        raise refusal(f"it comes from a {'spreadsheet' if origin.is_table else 'template'}")
    saved = files.read_as_saved(origin.path)
    before = files.with_plain_line_endings(saved.text)
    expected = _with_value(_tree(before, origin), keys, text)
    splice = _splice(before, origin, keys, text)
    # Reading the result back is what shows that no alias carries the change somewhere else.
    if splice is None or not _reads_as(_spliced(before, splice), origin, expected):
        raise refusal("an anchor shares it with other entries, or it is not a single value")
    after = _spliced(saved.text, _with_saved_line_endings(splice, saved.text))
    return origin.path, saved.byte_order_mark + after.encode(saved.encoding)


def _tree(text: str, origin: Origin) -> Node:
    return parse(text.rstrip("\x1a"), origin, limits.Budget(), [])


def _reads_as(text: str, origin: Origin, expected: object) -> bool:
    try:
        return _tree(text, origin) == expected
    except InvalidInput:
        return False


def _with_value(node: Node, keys: Keys, text: str) -> object:
    if not keys:
        return text
    entries: dict[Any, Node] = node if isinstance(node, dict) else {}
    return {**entries, keys[0]: _with_value(entries.get(keys[0]), keys[1:], text)}


def _splice(content: str, origin: Origin, keys: tuple[str, ...], text: str) -> _Splice | None:
    found = _entries_of(scanner.open_scanner(content.rstrip("\x1a"), origin), keys[:-1])
    if found is None:
        return None
    opening, entries = found
    value = writer.scalar(text) if text.isascii() else writer.quoted(text, ascii_only=True)
    for entry in entries:
        if scanner.with_colons(getattr(entry.key, "value", "")) == keys[-1]:
            start, end = entry.value.start_mark.index, entry.value.end_mark.index
            return _Splice(start, end, f" {value}" if content[start - 1] == ":" else value)
    return _addition(content, opening, entries, f"{writer.scalar(keys[-1])}: {value}")


def _addition(content: str, opening: Any, entries: list[_Entry], line: str) -> _Splice:
    """After the first entry that fits on a line, which is usually the one that says what it is."""
    if not entries:
        return _Splice(opening.end_mark.index, opening.end_mark.index, line)
    first = entries[0].key.start_mark
    separator = ", " if opening.flow_style else "\n" + " " * first.column
    for key, value in entries:
        is_scalar = type(value) is events.ScalarEvent and value.value
        if is_scalar and value.end_mark.line == key.start_mark.line:
            end = value.end_mark.index
            if not opening.flow_style:
                end = (content.rstrip("\x1a") + "\n").index("\n", end)
            return _Splice(end, end, separator + line)
    return _Splice(first.index, first.index, line + separator)


def _entries_of(stream: Any, keys: tuple[str, ...]) -> tuple[Any, list[_Entry]] | None:
    """The start and the entries of the mapping that is written out under these keys."""
    while type(opening := stream.get_event()) is not events.MappingStartEvent:
        if opening is None:
            return None
    entries: list[_Entry] = []
    while type(key := stream.get_event()) is not events.MappingEndEvent:
        value = stream.peek_event()
        if keys and scanner.with_colons(getattr(key, "value", "")) == keys[0]:
            is_mapping = type(value) is events.MappingStartEvent
            return _entries_of(stream, keys[1:]) if is_mapping else None
        entries.append(_Entry(key, value))
        _skip_value(stream)
    return None if keys else (opening, entries)


def _skip_value(stream: Any) -> None:
    depth = 0
    while True:
        event = stream.get_event()
        depth += isinstance(event, events.CollectionStartEvent)
        depth -= isinstance(event, events.CollectionEndEvent)
        if depth == 0:
            return


def _with_saved_line_endings(splice: _Splice, saved: str) -> _Splice:
    def saved_index(index: int) -> int:
        for match in re.finditer("\r\n", saved):
            if match.start() >= index:
                break
            index += 1
        return index

    ending = re.search(r"\r\n|\r|\n", saved)
    text = splice.text.replace("\n", ending[0] if ending else "\n")
    return _Splice(saved_index(splice.start), saved_index(splice.end), text)


def _spliced(text: str, splice: _Splice) -> str:
    return text[: splice.start] + splice.text + text[splice.end :]
