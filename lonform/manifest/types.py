"""The building blocks of manifest models.

YAML's own typing is not used: it reads the Neuron ID 0500123456E8 as a float and the name `no` as
a boolean. Every scalar arrives as its text, and the field's type converts it.
"""

import re
from enum import StrEnum
from functools import cache
from typing import Annotated, Any, NamedTuple, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, core_schema

from lonform.errors import did_you_mean

MAX_NAME_LENGTH = 100

_INTEGER = re.compile(r"[-+]?(?:[0-9]{1,30}|0[xX](?P<hex>[0-9a-fA-F]{1,30}))")
_NUMBER = re.compile(r"[-+]?(?:[0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_USUAL_NAME = re.compile(rf"[A-Za-z0-9_-]{{1,{MAX_NAME_LENGTH}}}")
_NOT_IN_NAMES = re.compile(r"[./\\*?\[\]]")
_HOST_PORT = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?)):([0-9]{1,5})")


class Model(BaseModel):
    """A mapping in the manifest. A key without a value counts as left out."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", hide_input_in_errors=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _skip_empty_values(cls, data: Any) -> Any:
        if data is None:
            return {}
        if isinstance(data, dict) and None in data.values():
            known = keys_of(cls)
            return {k: value for k, value in data.items() if value is not None or k not in known}
        return data


@cache
def keys_of(model: type[BaseModel]) -> dict[str, Any]:
    """A model's keys as the manifest spells them, each with its type."""
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


class Choice(StrEnum):
    """One of a few words, in any letter case."""

    @classmethod
    def _missing_(cls, value: object) -> Self | None:
        folded = str(value).casefold()
        return next((member for member in cls if member.casefold() == folded), None)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(cls._parse)

    @classmethod
    def __get_pydantic_json_schema__(
        cls, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        return _words_schema([member.value for member in cls])

    @classmethod
    def _parse(cls, value: object) -> Self:
        if isinstance(value, str) and (member := cls._missing_(value)) is not None:
            return member
        message = f"expected one of {', '.join(cls)}"
        hint = did_you_mean(value, map(str, cls)) if isinstance(value, str) else ""
        raise ValueError(f"{message}. {hint}" if hint else message)


class Endpoint(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_endpoint(value: object) -> Endpoint:
    match = _HOST_PORT.fullmatch(str(value)) if isinstance(value, str | Endpoint) else None
    if not match:
        raise ValueError("expected a host and a port, such as 127.0.0.1:1628")
    if not 1 <= int(match[3]) <= 65535:
        raise ValueError("a port is a number from 1 to 65535")
    return Endpoint(match[1] or match[2], int(match[3]))


def parse_integer(value: object) -> int:
    """Decimal, whatever zeros lead it, or hex after 0x."""
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    if isinstance(value, str) and (match := _INTEGER.fullmatch(value)):
        return int(value, 16 if match["hex"] else 10)
    raise ValueError("expected a whole number")


def _parse_number(value: object) -> float:
    if not _NUMBER.fullmatch(str(value)):
        raise ValueError("expected a number, such as 21.5")
    return float(str(value))


def _parse_boolean(value: object) -> bool:
    if (truth := _BOOLEANS.get(str(value).lower())) is None:
        raise ValueError("expected true or false")
    return truth


def _check_name(name: str) -> str:
    if _USUAL_NAME.fullmatch(name):
        return name
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise ValueError(f"a name has 1 to {MAX_NAME_LENGTH} characters")
    if not name.isprintable():
        hidden = next(character for character in name if not character.isprintable())
        raise ValueError(f"a name cannot hold the invisible character U+{ord(hidden):04X}")
    if name != name.strip():
        raise ValueError("a name cannot start or end with a space")
    if match := _NOT_IN_NAMES.search(name):
        raise ValueError(f"a name cannot hold '{match[0]}'; use '-' or '_'")
    return name


def _words_schema(words: list[str]) -> JsonSchemaValue:
    """The list gives an editor its completions, and the pattern lets other cases pass."""

    def any_case(word: str) -> str:
        return "".join(f"[{c.lower()}{c.upper()}]" if c.isalpha() else f"[{c}]" for c in word)

    pattern = f"^({'|'.join(map(any_case, words))})$"
    return {"anyOf": [{"enum": words}, {"type": "string", "pattern": pattern}]}


class _OneOrMany:
    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        return core_schema.no_info_before_validator_function(
            lambda value: value if isinstance(value, list) else [value], handler(source)
        )

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        many = handler(schema)
        return {"anyOf": [many["items"], many]}


_Item = TypeVar("_Item")

Text = str
Name = Annotated[str, AfterValidator(_check_name)]
Integer = Annotated[int, BeforeValidator(parse_integer)]
Number = Annotated[float, BeforeValidator(_parse_number)]
Boolean = Annotated[
    bool,
    BeforeValidator(_parse_boolean),
    WithJsonSchema({"anyOf": [{"type": "boolean"}, _words_schema(list(_BOOLEANS))["anyOf"][1]]}),
]
OneOrMany = Annotated[list[_Item], _OneOrMany()]
HostPort = Annotated[
    Endpoint,
    PlainValidator(parse_endpoint),
    PlainSerializer(str),
    WithJsonSchema({"type": "string", "pattern": ":[0-9]+$"}),
]


class Secret(Model):
    """Where a secret is kept: {env: NAME} or {file: PATH}."""

    env: Text | None = Field(None, description="The environment variable that holds it.")
    file: Text | None = Field(None, description="The file that holds it.")

    @model_validator(mode="before")
    @classmethod
    def _is_a_reference(cls, data: Any) -> Any:
        # One fixed sentence for every wrong shape, so that no part of it is ever quoted.
        is_reference = isinstance(data, dict) and list(data) in (["env"], ["file"])
        if not is_reference or not all(data.values()):
            raise ValueError("a secret stays out of the manifest: give {env: NAME} or {file: PATH}")
        return data
