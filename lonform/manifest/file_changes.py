"""Changes to the user's own files: made in each file's encoding, shown, and saved together."""

import logging
import os
import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from lonform import files
from lonform.causes import cause_of
from lonform.errors import InvalidInput, LonformError
from lonform.manifest.line_diff import unified_diff

_log = logging.getLogger(__name__)


class Splice(NamedTuple):
    """Text in place of a stretch of other text. Both have lines that end in LF."""

    start: int
    end: int
    text: str


class FileChange(NamedTuple):
    path: Path
    before: bytes | None  # None for a new file
    after: bytes

    def diff(self) -> str:
        before, after = (_lines(data, self.path) for data in (self.before or b"", self.after))
        return "".join(unified_diff(before, after, self.path.as_posix()))


class TextFile:
    """A file as it is saved now. `text` is what the loader sees of it."""

    def __init__(self, path: Path, loaded: str | None) -> None:
        self.path = path
        self.data = files.read_bytes(path)
        self._saved = files.decode(self.data, path)
        self.text = self._saved.plain
        if loaded is not None and loaded != self.text:
            raise _changed_meanwhile(path)
        self.encoding = self._saved.encoding
        pairs = re.finditer("\r\n", self._saved.text)
        self._pairs = [match.start() - count for count, match in enumerate(pairs)]
        ending = re.search(r"\r\n|\r|\n", self._saved.text)
        self._ending = ending[0] if ending else "\n"

    def with_splices(self, splices: Sequence[Splice]) -> tuple[bytes, str] | None:
        """The new bytes and their text, or None if the encoding cannot hold that text."""
        as_saved = [
            Splice(self._saved_index(start), self._saved_index(end), self._with_endings(text))
            for start, end, text in splices
        ]
        try:
            body = _spliced(self._saved.text, as_saved).encode(self.encoding)
            data = self._saved.byte_order_mark + body
            text = files.typed_text(files.decode(data, self.path), self.path)
        except (UnicodeEncodeError, InvalidInput):
            return None
        return (data, text) if text == _spliced(self.text, splices) else None

    def _saved_index(self, index: int) -> int:
        return index + bisect_left(self._pairs, index)

    def _with_endings(self, text: str) -> str:
        return text.replace("\n", self._ending)


def require_writable(changes: Sequence[FileChange]) -> None:
    """Refuses a file that is open in Excel, or read-only: a rename would get past that."""
    for change in (change for change in changes if change.before is not None):
        try:
            change.path.open("r+b").close()
        except OSError as error:
            raise _cannot_save(change.path, error) from None


def save_together(changes: Sequence[FileChange]) -> None:
    """Save every file or none.

    The new and the old bytes are put beside each file first. What remains is renaming, which
    needs no room on the disk and can be undone by more renaming.
    """
    new: dict[Path, Path] = {}
    old: dict[Path, Path] = {}
    replaced: list[Path] = []
    path = Path()
    require_writable(changes)
    try:
        for path, before, after in changes:
            _real(path).parent.mkdir(parents=True, exist_ok=True)
            new[path] = files.write_beside(_real(path), after)
            if before is not None:
                old[path] = files.write_beside(_real(path), before)
        for path, before, _ in changes:
            if (path.read_bytes() if path.exists() else None) != before:
                raise _changed_meanwhile(path)
            replaced.append(path)
            new[path].replace(_real(path))
            _log.info("saved %s", path)
    except BaseException as error:
        _put_back([each for each in replaced if not new[each].exists()], old)
        if isinstance(error, OSError):
            raise _cannot_save(path, error) from None
        raise
    finally:
        for spare in (*new.values(), *old.values()):
            with suppress(OSError):
                spare.unlink(missing_ok=True)


def _put_back(paths: list[Path], old: dict[Path, Path]) -> None:
    """A copy that cannot go back is taken out of `old`, so that it stays on the disk."""
    stuck = []
    for path in paths:
        if path not in old:  # it is new
            with suppress(OSError):
                _real(path).unlink()
            continue
        try:
            old[path].replace(_real(path))
        except OSError:
            stuck.append(f"{path} is changed, and its earlier text is in {old.pop(path)}")
    if stuck:
        raise LonformError(f"not every file could be written: {'; '.join(stuck)}") from None


def _cannot_save(path: Path, error: OSError) -> LonformError:
    remedy = ""
    if isinstance(error, PermissionError):
        remedy = "Close it in Excel or any other program, and see that it is not read-only."
    return LonformError(f"cannot write {path}: {cause_of(error)}. No file was changed", remedy)


def _changed_meanwhile(path: Path) -> LonformError:
    message = f"{path} has changed since lonform read it, so nothing was written"
    return LonformError(message, "Run the command again.")


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _spliced(text: str, splices: Iterable[Splice]) -> str:
    """Splices that start at the same place keep their order."""

    def pieces() -> Iterator[str]:
        done = 0
        for splice in sorted(splices, key=lambda splice: splice[:2]):
            yield text[done : splice.start]
            yield splice.text
            done = splice.end
        yield text[done:]

    return "".join(pieces())


def _lines(data: bytes, path: Path) -> list[str]:
    text = files.decode(data, path).plain.removesuffix("\n")
    return [f"{line}\n" for line in text.split("\n")]
