"""Tidy YAML for generated manifests, which every YAML parser reads back as the same text."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

_WIDTH = 100
_PLAIN = re.compile(r"\w(?:[\w./@+=()-]| (?=\w)|#)*")
# What some version of YAML reads as a null, a boolean, a number or a date.
_NOT_TEXT = re.compile(
    r"null|true|false|yes|no|on|off|y|n|0[xob][0-9a-f_]+|[0-9_]+(\.[0-9_]*)?(e[-+]?[0-9]+)?"
    r"|[0-9]{4}-[0-9]{1,2}-[0-9]{1,2}([t ].*)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Commented:
    """A value with a comment on the lines above its key, or beside it."""

    value: object
    above: str = ""
    beside: str = ""


def to_yaml(document: Mapping[str, object], *, header: str = "") -> str:
    """Write mappings, lists, scalars and `Commented` values. What is short goes on one line."""
    lines = list(_comment(header, ""))
    previous_was_block = False
    for key, value in document.items():
        entry = list(_entry(f"{scalar(key)}:", value, "", depth=1))
        is_block = len(entry) > 1
        if lines and (is_block or previous_was_block):
            lines.append("")
        lines += entry
        previous_was_block = is_block
    return "".join(f"{line}\n" for line in lines)


def scalar(value: object) -> str:
    """One value as YAML that is safe in any context. Anything unusual is written as its `str`."""
    if value is None:
        return "null"
    if isinstance(value, bool):
        return "true" if value else "false"
    text = str(value)
    if isinstance(value, int | float):
        return text
    if _PLAIN.fullmatch(text) and not _NOT_TEXT.fullmatch(text):
        return text
    return quoted(text)


def quoted(text: str, *, ascii_only: bool = False) -> str:
    escaped = json.dumps(text, ensure_ascii=False)
    return "".join(
        c if c.isprintable() and (c.isascii() or not ascii_only) else f"\\U{ord(c):08X}"
        for c in escaped
    )


def _entry(lead: str, value: object, indent: str, depth: int) -> Iterator[str]:
    """The lines of one value after `lead`, which is a key with its colon, or a list's dash."""
    remark = ""
    if isinstance(value, Commented):
        yield from _comment(value.above, indent)
        remark = f"  # {_printable(value.beside)}" if value.beside else ""
        value = value.value
    line = _one_line(value)
    is_short = line is not None and len(indent) + len(lead) + len(line) < _WIDTH
    # Sections and collections get a line for each entry, which keeps their diffs small.
    if not _is_collection(value) or not value or (is_short and (depth > 2 or _is_list(value))):
        yield f"{indent}{lead} {line}{remark}"
        return
    inner = indent + "  "
    if isinstance(value, Mapping):
        children = [(f"{scalar(key)}:", item) for key, item in value.items()]
    else:
        assert isinstance(value, list | tuple)
        children = [("-", item) for item in value]
    lines = [line for lead, item in children for line in _entry(lead, item, inner, depth + 1)]
    if lead == "-" and not remark and not lines[0].lstrip().startswith("#"):
        lines[0] = f"{indent}- {lines[0].lstrip()}"
    else:
        yield f"{indent}{lead}{remark}"
    yield from lines


def _one_line(value: object) -> str | None:
    """The flow form, unless the value holds a comment or a mapping within a collection."""
    if not _is_collection(value):
        return scalar(value)
    if isinstance(value, Mapping):
        pairs = [(f"{scalar(key)}: ", item) for key, item in value.items()]
    else:
        assert isinstance(value, list | tuple)
        pairs = [("", item) for item in value]
    parts = []
    for lead, item in pairs:
        if isinstance(item, Commented | Mapping) or (part := _one_line(item)) is None:
            return None
        parts.append(lead + part)
    return f"{{{', '.join(parts)}}}" if isinstance(value, Mapping) else f"[{', '.join(parts)}]"


def _is_list(value: object) -> bool:
    # A named tuple, such as an endpoint, is a scalar with a text of its own.
    return isinstance(value, list) or type(value) is tuple


def _is_collection(value: object) -> bool:
    return isinstance(value, Mapping) or _is_list(value)


def _comment(text: str, indent: str) -> Iterator[str]:
    return (f"{indent}# {_printable(line)}".rstrip() for line in text.splitlines())


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
