"""pydantic's errors in our own words. Its own quote the input, and that may be a secret."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, get_args, get_origin

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from lonform.errors import did_you_mean
from lonform.manifest.tree import Keys, Node, descend, shown
from lonform.manifest.types import keys_of

_MAPPING = "keys and values"
_SHAPES = {
    "model_type": _MAPPING,
    "model_attributes_type": _MAPPING,
    "dict_type": _MAPPING,
    "list_type": "a list",
    "tuple_type": "a list",
    "set_type": "a list",
    "frozen_set_type": "a list",
    "string_type": "a single value",
}
_CAUSES = {
    "value_error": "{error}",
    "greater_than": "must be more than {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be less than {lt}",
    "less_than_equal": "must be at most {le}",
    "too_short": "needs at least {min_length} entries",
    "too_long": "takes at most {max_length} entries",
    "string_too_short": "needs at least {min_length} characters",
    "string_too_long": "takes at most {max_length} characters",
    "literal_error": "expected {expected}",
    "enum": "expected {expected}",
}
_LONGEST_KEY_SHOWN = 60
_MOST_KEYS_LISTED = 16


@dataclass(frozen=True)
class Problem:
    keys: Keys
    cause: str
    remedy: str = ""
    is_in_key: bool = False
    is_unknown_key: bool = False
    intended_key: str | None = None


def explain(errors: list[ErrorDetails], model: type[BaseModel], data: Node) -> list[Problem]:
    located = [(error, *_locate(error, data)) for error in errors]
    # Each member of a union gives its own error; only one that has the value's shape is of use.
    fitting = {union for error, _, union in located if error["type"] not in _SHAPES}
    problems = [
        _problem(error, keys, model, data)
        for error, keys, union in located
        if not (error["type"] in _SHAPES and union == keys and union in fitting)
    ]
    misspelt = {(p.keys[:-1], _missing(p.intended_key)) for p in problems if p.intended_key}
    return [problem for problem in problems if (problem.keys, problem.cause) not in misspelt]


def types_at(annotation: Any, keys: Keys) -> Iterator[Any]:
    """The types that the value under these keys may have."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from types_at(arguments[0], keys)
    elif origin not in (None, dict, list, tuple, set, frozenset):
        for member in arguments:
            yield from types_at(member, keys)
    elif not keys:
        yield annotation
    elif origin is dict:
        yield from types_at(arguments[1], keys[1:])
    elif origin is not None:
        # One value may stand for a list of one, and then its key path has no index.
        yield from types_at(arguments[0], keys[1:] if isinstance(keys[0], int) else keys)
    elif _is_model(annotation) and keys[0] in keys_of(annotation):
        yield from types_at(keys_of(annotation)[str(keys[0])], keys[1:])


def _is_model(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, BaseModel)


def _locate(error: ErrorDetails, data: Node) -> tuple[Keys, Keys | None]:
    """The keys without pydantic's labels, and the keys of the innermost union among them."""
    keys: Keys = ()
    union = None
    for step in error["loc"][:-1] if error["type"] == "missing" else error["loc"]:
        followed, child, _ = descend(data, (step,))
        if followed:
            keys, data = (*keys, step), child
        elif isinstance(step, str):
            union = keys
    return keys, union


def _problem(error: ErrorDetails, keys: Keys, model: type[BaseModel], data: Node) -> Problem:
    kind, location = error["type"], error["loc"]
    if kind == "extra_forbidden":
        return _unknown_key(keys, model)
    if kind == "missing":
        is_item = isinstance(location[-1], int)
        return Problem(keys, "the list is too short" if is_item else _missing(location[-1]))
    if kind in _SHAPES:
        found = descend(data, keys)[1]
        lacks_space = isinstance(found, str) and re.match(r"[\w-]+:\S", found)
        remedy = "Put a space after the colon." if lacks_space and _SHAPES[kind] == _MAPPING else ""
        return Problem(keys, f"expected {_SHAPES[kind]}, but found {_shape_of(found)}", remedy)
    cause = _CAUSES[kind].format_map(error.get("ctx", {})) if kind in _CAUSES else error["msg"]
    return Problem(keys, cause, is_in_key=location[-1:] == ("[key]",))


def _missing(key: object) -> str:
    return f"'{key}' is missing"


def _shape_of(node: Node) -> str:
    if node is None:
        return "nothing"
    if isinstance(node, str):
        return "a single value"
    return _MAPPING if isinstance(node, dict) else "a list"


def _unknown_key(keys: Keys, model: type[BaseModel]) -> Problem:
    holders = [*types_at(model, keys[:-1]), *types_at(model, (*keys[:-1], 0))]
    known = [key for holder in holders if _is_model(holder) for key in keys_of(holder)]
    key = str(keys[-1])[:_LONGEST_KEY_SHOWN]
    # In {password:hunter2} the value is part of the key, and must not be shown with it.
    word, *rest = re.split(r"[:= ]", key, maxsplit=1)
    if rest and word in known:
        cause = f"'{word}' needs a colon and a space before its value"
        return Problem(keys, cause, is_in_key=True, is_unknown_key=True, intended_key=word)
    hint = did_you_mean(key, known)
    intended = next((name for name in known if f"'{name}'" in hint), None)
    if not hint and 0 < len(known) <= _MOST_KEYS_LISTED:
        hint = f"The keys here are {', '.join(known)}."
    safe_part = f"{word}…" if rest and (":" in key or "=" in key) else key
    cause = f"unknown key '{shown(safe_part)}'"
    return Problem(keys, cause, hint, is_in_key=True, is_unknown_key=True, intended_key=intended)
