"""A loaded manifest, and the building of models from it with every problem reported at once."""

import json
from typing import Any, TypeVar, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from lonform.errors import Diagnostic
from lonform.manifest import limits
from lonform.manifest.merging import merge
from lonform.manifest.problems import Problem, explain, types_at
from lonform.manifest.source import Source
from lonform.manifest.tree import (
    Keys,
    MapNode,
    Node,
    building_a_tree,
    descend,
    dotted,
    key_position,
)
from lonform.manifest.types import Secret
from lonform.manifest.writer import to_yaml

M = TypeVar("M", bound=BaseModel)

_MOST_PROBLEMS_TO_WORK_AROUND = 2_000


class Document:
    """`problems` holds what loading found and could go on from, such as a name defined twice."""

    def __init__(self, source: Source, problems: list[Diagnostic]) -> None:
        self.source = source
        self.problems = problems

    def text(self, keys: Keys) -> str | None:
        """The scalar under these keys, if there is one."""
        followed, node, _ = descend(self.source.root, keys)
        return node if followed == keys and isinstance(node, str) else None

    def graft(self, keys: tuple[str, ...], entries: MapNode) -> None:
        """Add named entries to the collection under these keys, as an included file would."""
        mark = descend(self.source.root, keys)[2]
        assert mark is not None, "the key that names the entries' file is in the same section"
        for key in reversed(keys):
            parent = MapNode()
            parent.put(key, entries, mark)
            entries = parent
        merge(self.source.root, entries, self.problems)

    def build(self, model: type[M], keys: Keys = ()) -> tuple[M | None, list[Diagnostic]]:
        """The model, without its broken entries, and all problems, those from loading included.

        A model that comes with errors serves only for further checks.
        """
        followed, data, _ = descend(self.source.root, keys)
        data = data if followed == keys else MapNode()
        built, problems = _validate(model, data)
        found = self._diagnostics(keys, problems)
        while problems and len(problems) <= _MOST_PROBLEMS_TO_WORK_AROUND:
            # Later rounds fail only for what earlier ones took away, so they add nothing to say.
            data = self._without(problems, model, data, keys)
            if data is None:
                break
            built, problems = _validate(model, data)
        return built, [*self.problems, *found]

    def render(self, model: type[BaseModel]) -> str:
        """The whole document as one YAML text. `model` tells where a secret must not be shown."""
        return to_yaml(_without_secrets(self.source.root, [model]))

    def _diagnostics(self, prefix: Keys, problems: list[Problem]) -> list[Diagnostic]:
        # A line in a template or an anchor may be wrong for hundreds of entries: say it once.
        found: dict[object, Diagnostic] = {}
        for problem in problems:
            keys = (*prefix, *problem.keys)
            position, mark = self.source.position(keys), descend(self.source.root, keys)[2]
            if problem.is_in_key and mark:
                position = key_position(mark)
            place = dotted(keys[:-1] if problem.is_unknown_key else keys)
            message = f"{place}: {problem.cause}" if place else problem.cause
            found.setdefault(
                (position, keys[-1:], problem.cause),
                Diagnostic(message, position, problem.remedy),
            )
        ordered = sorted(found.values(), key=lambda diagnostic: diagnostic.position or ())
        return limits.cut_short(ordered)

    def _without(self, problems: list[Problem], model: type[M], data: Node, prefix: Keys) -> Node:
        """A copy that lacks what is broken, or None if nothing would be left."""
        changes: dict[Keys, str | None] = {}
        for problem in problems:
            if problem.is_unknown_key:
                changes.setdefault(problem.keys, problem.intended_key)
            else:
                changes[_entry_holding(problem.keys, model)] = None
        for keys, intended in changes.items():
            if intended is None:
                self.source.drop((*prefix, *keys))
        return None if () in changes else _changed(data, changes)


@building_a_tree()
def _validate(model: type[M], data: Node) -> tuple[M | None, list[Problem]]:
    try:
        return model.model_validate(data), []
    except ValidationError as error:
        return None, explain(_first_errors(error), model, data)


def _first_errors(error: ValidationError) -> list[ErrorDetails]:
    """By way of JSON, since `errors()` builds all of them, and there may be a million."""
    text, end, found = error.json(include_url=False, include_input=False), 0, []
    for _ in range(min(error.error_count(), _MOST_PROBLEMS_TO_WORK_AROUND + 1)):
        details, end = json.JSONDecoder().raw_decode(text, end + 1)
        found.append(details | {"loc": tuple(details["loc"])})
    return found


def _entry_holding(keys: Keys, model: type[BaseModel]) -> Keys:
    """The innermost named entry around a fault, or else the setting that has it."""
    for length in range(len(keys), 0, -1):
        if any(get_origin(holder) is dict for holder in types_at(model, keys[: length - 1])):
            return keys[:length]
    # A list goes whole, because the rest of its items would change their indexes.
    return keys[: next((i for i, key in enumerate(keys) if isinstance(key, int)), len(keys))]


def _changed(node: Any, changes: dict[Keys, str | None]) -> Any:
    """Remove or rename keys in a copy. Aliases share nodes, so the tree itself stays as it is."""
    below: dict[Any, dict[Keys, str | None]] = {}
    for keys, intended in changes.items():
        below.setdefault(keys[0], {})[keys[1:]] = intended
    twin = node.copy()
    for key, inner in below.items():
        if () not in inner:
            twin[key] = _changed(twin[key], inner)
            continue
        value = twin.pop(key)
        if (intended := inner[()]) is not None and intended not in twin:
            twin.put(intended, value, twin.marks[key])
    return twin


def _without_secrets(node: Node, annotations: list[Any]) -> Any:
    kinds = [kind for annotation in annotations for kind in types_at(annotation, ())]
    if Secret in kinds and node is not None and _validate(Secret, node)[1]:
        return "(a secret, not shown)"

    def child(key: str | int, value: Node) -> object:
        return _without_secrets(value, [t for kind in kinds for t in types_at(kind, (key,))])

    if isinstance(node, dict):
        return {key: child(key, value) for key, value in node.items()}
    if isinstance(node, list):
        return [child(index, item) for index, item in enumerate(node)]
    return node
