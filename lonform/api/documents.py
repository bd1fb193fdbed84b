"""Reading and writing lonform's own JSON files, each with its kind and format version."""

import json
from pathlib import Path
from typing import Final, TypeVar

from pydantic import BaseModel, ValidationError

from lonform import files
from lonform.engine.plan import JsonObject
from lonform.errors import Diagnostic, InvalidInput, Position

Model = TypeVar("Model", bound=BaseModel)

FORMAT_VERSION: Final = 1
_MAX_BYTES = 512 * files.MEGABYTE  # a full domain's snapshot has about 150 MB


def to_json(document: object) -> str:
    return json.dumps(document, indent=2) + "\n"


def read_document(path: Path, kind: str, model: type[Model]) -> Model:
    """Raises InvalidInput."""
    text = files.read_text(path, limit=_MAX_BYTES)
    again = f"Make the {kind} again."
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        message = f"this {kind} is cut short or damaged: it is not whole JSON"
        position = Position(str(path), error.lineno, error.colno)
        raise InvalidInput(Diagnostic(message, position, again)) from None
    except (RecursionError, ValueError):
        data = None
    _check_envelope(data if isinstance(data, dict) else {}, path, kind)
    try:
        return model.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        message = f"this {kind} is damaged at {place}: {first['msg'].lower()}"
        raise invalid(path, message, again) from None


def invalid(path: Path, message: str, remedy: str = "") -> InvalidInput:
    return InvalidInput(Diagnostic(message, Position(str(path)), remedy))


def _check_envelope(data: JsonObject, path: Path, kind: str) -> None:
    version, found = data.get("format_version"), data.get("kind")
    if not isinstance(version, int) or not isinstance(found, str):
        raise invalid(path, f"this is not a lonform {kind}")
    if found != kind:
        raise invalid(path, f"this is not a {kind}: its kind is {found[:40]!r}")
    if version != FORMAT_VERSION:
        message = f"this {kind} has format version {version}, and lonform reads {FORMAT_VERSION}"
        raise invalid(path, message, "Upgrade lonform.")
