"""How large a manifest may be. Each limit holds for the manifest and its includes together."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import NoReturn

from lonform.errors import Diagnostic, InvalidInput, Position
from lonform.files import MAX_FILE_BYTES, MEGABYTE

MAX_CHARACTERS = MAX_FILE_BYTES
MAX_ITEMS = 750_000
MAX_NESTING = 32
MAX_ANCHORS = 100_000
MAX_TABLE_ROWS = 50_000
MAX_INCLUDES = 5_000
MAX_INCLUDE_DEPTH = 16
MAX_FOLDER_ENTRIES = 100_000
MAX_PROBLEMS = 500
MAX_TEMPLATE_SECONDS = 3.0
MAX_TEMPLATE_MEMORY = 250 * MEGABYTE


class LimitExceeded(InvalidInput):
    """Loading stops at once, where other problems let it go on to the next file."""


def refuse(message: str, position: Position, remedy: str = "") -> NoReturn:
    raise LimitExceeded(Diagnostic(message, position, remedy))


def cut_short(problems: Iterable[Diagnostic]) -> list[Diagnostic]:
    found = list(islice(problems, MAX_PROBLEMS + 1))
    if len(found) > MAX_PROBLEMS:
        found[-1] = Diagnostic(f"there are more than {MAX_PROBLEMS} problems: no more are shown")
    return found


@dataclass
class Budget:
    """What one load has used so far."""

    characters: int = 0
    items: int = 0
    includes: int = 0
    folder_entries: int = 0

    def spend_text(self, text: str, position: Position) -> None:
        self.characters += len(text)
        if self.characters > MAX_CHARACTERS:
            limit = MAX_CHARACTERS / MEGABYTE
            refuse(f"the manifest's files hold more than the limit of {limit:g} MB", position)
