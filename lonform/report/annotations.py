"""Diagnostics as workflow commands, which GitHub shows on the lines of a pull request."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from lonform.errors import Diagnostic

_IN_MESSAGES = str.maketrans({"%": "%25", "\r": "%0D", "\n": "%0A"})
_IN_PROPERTIES = {**_IN_MESSAGES, **str.maketrans({":": "%3A", ",": "%2C"})}


def github_annotations(diagnostics: Iterable[Diagnostic]) -> str:
    return "".join(f"{_annotation(diagnostic)}\n" for diagnostic in diagnostics)


def _annotation(diagnostic: Diagnostic) -> str:
    properties = ""
    if position := diagnostic.position:
        file = _in_repository(position.file).translate(_IN_PROPERTIES)
        place = {"file": file, "line": position.line, "col": position.column}
        properties = " " + ",".join(f"{key}={value}" for key, value in place.items() if value)
    message = diagnostic.message
    if diagnostic.remedy:
        message = f"{message.rstrip('.')}. {diagnostic.remedy}"
    return f"::{diagnostic.severity}{properties}::{message.translate(_IN_MESSAGES)}"


def _in_repository(file: str) -> str:
    """GitHub matches paths from the repository's root, wherever the step runs."""
    with suppress(ValueError):  # on another drive
        file = os.path.relpath(file, os.environ.get("GITHUB_WORKSPACE") or os.curdir)
    return Path(file).as_posix()
