"""The JSON Schema of a manifest model, for the values that an editor's YAML parser sees."""

import re
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

_BOUNDS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}
# An editor reads 050012345678 as a number and `on` as a boolean, and lets "5" stay text.
_ALSO_SEEN_AS = {"string": ["number", "boolean"], "integer": ["string"], "number": ["string"]}
_NUMERIC_TEXT = "^[-+]?(0[xX][0-9a-fA-F]+|[0-9.]+([eE][-+]?[0-9]+)?)$"


def json_schema(model: type[BaseModel]) -> dict[str, Any]:
    schema = model.model_json_schema(schema_generator=_Generator)
    return {"$schema": _Generator.schema_dialect, **_loosened(schema)}


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        return False

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        """Only a default that is written as it is held is worth an editor's offering."""
        inner = self.generate_inner(schema["schema"])
        default = schema.get("default")
        return {**inner, "default": default} if isinstance(default, str | int | float) else inner


def _loosened(schema: Any) -> Any:
    if not isinstance(schema, dict):
        return schema
    result: dict[str, Any] = {_BOUNDS.get(key) or key: value for key, value in schema.items()}
    for key in result.keys() & {"items", "additionalProperties"}:
        result[key] = _loosened(result[key])
    for key in result.keys() & {"anyOf", "oneOf", "allOf", "prefixItems"}:
        result[key] = [_loosened(member) for member in result[key]]
    for key in result.keys() & {"$defs", "properties", "patternProperties"}:
        result[key] = {name: _loosened(member) for name, member in result[key].items()}
    for name, member in result.get("properties", {}).items():
        if name not in result.get("required", ()):
            result["properties"][name] = _or_empty(member)
    return _with_editor_types(result)


def _with_editor_types(schema: dict[str, Any]) -> dict[str, Any]:
    kind = schema.get("type")
    excludes_numbers = not re.search(schema.get("pattern", ""), "10")
    if not isinstance(kind, str) or kind not in _ALSO_SEEN_AS or excludes_numbers:
        return schema
    pattern = {} if kind == "string" else {"pattern": _NUMERIC_TEXT}
    return {**schema, "type": [kind, *_ALSO_SEEN_AS[kind]], **pattern}


def _or_empty(schema: dict[str, Any]) -> dict[str, Any]:
    """A key without a value counts as left out."""
    notes = {key: value for key, value in schema.items() if key in ("description", "default")}
    rules = {key: value for key, value in schema.items() if key not in notes}
    members = rules["anyOf"] if list(rules) == ["anyOf"] else [rules]
    empty = {"type": "null"}
    return {**notes, "anyOf": [*(member for member in members if member != empty), empty]}
