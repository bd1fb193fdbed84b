"""A change as a list of fields that differ, in the words that the audit formats share."""

import json
import re
from collections.abc import Iterator
from typing import NamedTuple

from lonform.engine.plan import Change, JsonObject

NOTHING = "(none)"
NOT_READ = "not read yet"
_NEXT_FIELD = re.compile(r"(?:^|, )([\w.]+): ")


class Difference(NamedTuple):
    field: str
    expected: str
    actual: str


def differences(change: Change) -> list[Difference]:
    after, before = change.after or {}, change.before or {}
    if not sets_properties(change):
        return list(_compare(after, before, ""))
    return [row for name in after for row in _of_property(name, after[name], before.get(name))]


def sets_properties(change: Change) -> bool:
    """A person consents to its values, so no plan may leave one out."""
    return change.address.endswith(".properties") and change.address.count(".") > 2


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
    ending = "es" if noun.endswith("s") else "s"
    return f"{count:,} {noun}{'' if count == 1 else ending}"


def _of_property(name: str, expected: object, actual: object) -> Iterator[Difference]:
    """A structure comes as `{field: value, ...}`, and gets a row for each field."""
    wanted, found = _structure(expected), _structure(actual)
    if wanted and (actual is None or wanted.keys() == found.keys()):
        rows = [(f"{name}.{field}", wanted[field], found.get(field)) for field in wanted]
    else:
        rows = [(name, expected, actual)]
    for field, new, old in rows:
        if new != old:
            yield Difference(visible(field), shown(new), NOT_READ if old is None else shown(old))


def _structure(value: object) -> JsonObject:
    if not isinstance(value, str) or not value.startswith("{") or not value.endswith("}"):
        return {}
    lead, *parts = _NEXT_FIELD.split(value[1:-1])
    fields = dict(zip(parts[::2], parts[1::2], strict=True))
    return fields if not lead and len(fields) * 2 == len(parts) else {}


def _compare(expected: JsonObject, actual: JsonObject, prefix: str) -> Iterator[Difference]:
    for field in expected | actual:
        wanted, found = expected.get(field), actual.get(field)
        if isinstance(wanted, dict | None) and isinstance(found, dict | None):
            yield from _compare(wanted or {}, found or {}, f"{prefix}{field}.")
        elif wanted != found and (wanted or found or shown(wanted) != shown(found)):
            yield Difference(visible(f"{prefix}{field}"), shown(wanted), shown(found))
