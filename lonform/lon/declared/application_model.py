"""How properties and programs are written in a manifest."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainValidator, WithJsonSchema, model_validator

from lonform.manifest.types import Choice, Integer, Model, Name, Text

PROGRAM_NAME_LENGTH = 30

Value = str | dict[str, str]

_REVISION = re.compile(r"([0-9]{1,3})\.([0-9]{1,3})(?:\.([0-9]{1,5}))?")


def _scalar(value: object) -> str:
    if not isinstance(value, str | int | float):
        raise ValueError("expected a value, or its fields, such as {value: 50, state: 1}")
    return str(value)


def _flattened(name: str, value: object) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict) and value:
        for inner, part in value.items():
            yield from _flattened(f"{name}.{inner}" if name else str(inner), part)
    elif isinstance(value, list) and value:
        for position, part in enumerate(value):
            yield from _flattened(f"{name}.{position}", part)
    else:
        yield name, _scalar(value)


def _value(value: object) -> Value:
    """Nested fields get flat names, such as `limits.high` and `days.2.start`."""
    if not isinstance(value, dict):
        return _scalar(value)
    fields: dict[str, str] = {}
    for name, text in _flattened("", value) if value else ():
        if name in fields:
            raise ValueError(f"the field '{name}' is given twice. Remove one.")
        fields[name] = text
    return fields


def _value_or_array(value: object) -> Value | list[Value]:
    return [_value(element) for element in value] if isinstance(value, list) else _value(value)


_SCALAR: dict[str, Any] = {"type": ["string", "number", "boolean"]}
_FIELD = {"type": [*_SCALAR["type"], "object", "array"]}
_VALUES = [_SCALAR, {"type": "object", "additionalProperties": _FIELD}]

PropertyValue = Annotated[
    Value | list[Value],
    PlainValidator(_value_or_array),
    WithJsonSchema({"anyOf": [*_VALUES, {"type": "array", "items": {"anyOf": _VALUES}}]}),
]


def _check_revision(text: str) -> str:
    match = _REVISION.fullmatch(text)
    if not match:
        raise ValueError("a revision is major.minor or major.minor.build, such as 1.4.27")
    numbers = [int(part) for part in match.groups() if part]
    if max(numbers[:2]) > 0xFF or numbers[-1] > 0xFFFF:
        raise ValueError("major and minor go up to 255, and the build up to 65535")
    return ".".join(map(str, numbers))


def _check_program_name(name: str) -> str:
    if len(name) > PROGRAM_NAME_LENGTH:
        raise ValueError(f"a device reports at most {PROGRAM_NAME_LENGTH} characters of a name")
    return name


class DeclaredProgramState(Choice):
    RUNNING = "running"
    HALTED = "halted"
    ABSENT = "absent"


class ProgramModel(Model):
    node: Name
    block: Annotated[Integer, Field(ge=0, le=0xFFFF)] | None = Field(
        None, description="The functional block's index. Optional with one Program block."
    )
    file: Text | None = Field(None, description="The program, in the maker's own format.")
    name: Annotated[Text, AfterValidator(_check_program_name)] | None = Field(
        None, description="What the device must report once the program is loaded."
    )
    revision: Annotated[Text, AfterValidator(_check_revision)] | None = Field(
        None, description="Likewise: major.minor.build."
    )
    state: DeclaredProgramState = DeclaredProgramState.RUNNING
    slot: Annotated[Integer, Field(ge=0, le=255)] | None = Field(
        None, description="Which of the block's program files, from 0. Default: the selected one."
    )
    nvs: dict[Text, Text] | None = Field(
        None, description="The changeable NVs that the program uses, each with its standard type."
    )

    @model_validator(mode="after")
    def _has_a_file(self) -> Self:
        if self.file is None and self.state is not DeclaredProgramState.ABSENT:
            raise ValueError("'file' is missing; name the program's file")
        return self
