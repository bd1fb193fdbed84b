"""The record of every apply, as JSON Lines. It is for people: nothing is resumed from it."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from lonform.errors import LonformError


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class Journal:
    def __init__(self, path: Path) -> None:
        self._path = path

    def write(self, event: str, **facts: object) -> None:
        line = json.dumps({"time": timestamp(), "event": event, **facts}).encode() + b"\n"
        try:
            with self._path.open("a+b") as file:
                # A full disk or a power cut may have left half a line.
                if file.tell():
                    file.seek(-1, os.SEEK_END)
                    line = line if file.read(1) == b"\n" else b"\n" + line
                file.write(line)
        except OSError as error:
            raise LonformError(f"cannot write the journal {self._path}: {error.strerror}") from None

    def events(self) -> Iterator[dict[str, Any]]:
        """From the first on, without the lines that are damaged."""
        with suppress(OSError), self._path.open("rb") as file:
            for line in file:
                with suppress(ValueError):
                    if isinstance(event := json.loads(line), dict):
                        yield event
