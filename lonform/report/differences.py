"""A change as a list of fields that differ, in the words that the audit formats share."""

import json
from collections.abc import Iterator
from typing import NamedTuple

from lonform.engine.plan import Change, JsonObject

NOTHING = "(none)"


class Difference(NamedTuple):
    field: str
    expected: str
    actual: str


def differences(change: Change) -> list[Difference]:
    return list(_compare(change.after or {}, change.before or {}, ""))


def shown(value: object) -> str:
    """Any JSON value as one line of text."""
    if value is None or value == []:
        return NOTHING
    if isinstance(value, list) and not any(isinstance(item, list | dict) for item in value):
        return ", ".join(map(shown, value))
    if isinstance(value, str) and value:
        return visible(value)
    return visible(json.dumps(value, ensure_ascii=False))


def visible(text: str) -> str:
    """Text from a device can hold anything. Control characters are spelt out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _compare(expected: JsonObject, actual: JsonObject, prefix: str) -> Iterator[Difference]:
    for field in expected | actual:
        wanted, found = expected.get(field), actual.get(field)
        if isinstance(wanted, dict | None) and isinstance(found, dict | None):
            yield from _compare(wanted or {}, found or {}, f"{prefix}{field}.")
        elif wanted != found and (wanted or found or shown(wanted) != shown(found)):
            yield Difference(visible(f"{prefix}{field}"), shown(wanted), shown(found))
