"""What a system may ask about the files behind its model: positions, paths and secrets."""

import hashlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from lonform import files
from lonform.concealment import note_secret
from lonform.errors import Diagnostic, InvalidInput, Position, Severity
from lonform.manifest.tree import Keys, MapNode, descend, key_position, value_position
from lonform.manifest.types import Secret

__all__ = ["Keys", "Source", "TableLayout"]

_MAX_SECRET_BYTES = files.MEGABYTE


class TableLayout(NamedTuple):
    """Where things are in a schedule, for editing it. Lines count from 1, and columns from 0."""

    path: Path
    keys: Keys  # the collection that its rows join, such as ("lon", "nodes")
    separator: str  # none for a workbook
    heading_line: int
    columns: Mapping[Keys, int]  # by the keys within an entry; the entry's name is ("name",)
    rows: Mapping[str, int]  # the line on which each name's row starts
    unused: tuple[tuple[str, Position], ...] = ()  # further headings, which drew no warning


class Source:
    """Key paths run from the document's root, such as ("lon", "nodes", "vav-1", "address")."""

    def __init__(self, path: Path, root: MapNode, manifest_files: list[Path]) -> None:
        self.path = path
        self.root = root
        self.tables: list[TableLayout] = []
        self.texts: dict[Path, str] = {}  # as loaded, so that an edit notices a later change
        self._manifest_files = manifest_files
        self._named_files: dict[Path, None] = {}
        self._dropped: set[Keys] = set()

    def position(self, keys: Keys) -> Position:
        """Where a scalar is, or the key of anything else; failing that, its nearest parent."""
        _, node, mark = descend(self.root, keys)
        if mark is None:
            return Position(str(self.path), 1, 1)
        return value_position(mark) if isinstance(node, str) else key_position(mark)

    def error(self, keys: Keys, message: str, remedy: str = "") -> Diagnostic:
        return Diagnostic(message, self.position(keys), remedy)

    def warning(self, keys: Keys, message: str, remedy: str = "") -> Diagnostic:
        return Diagnostic(message, self.position(keys), remedy, Severity.WARNING)

    def file(self, keys: Keys, text: str) -> Path:
        """Resolve a path, and record it as an input."""
        path = self.resolve(keys, text)
        self._named_files[path] = None
        return path

    def secret(self, keys: Keys, secret: Secret) -> str:
        """Fetch a secret, without the line break that ends it. Raises InvalidInput."""
        if secret.env is not None:
            is_a_key = re.fullmatch(r"[0-9A-Fa-f :-]{12,}", secret.env)  # pasted in by mistake
            holder = f"the environment variable {'of that name' if is_a_key else secret.env}"
            if secret.env not in os.environ:
                raise InvalidInput(
                    self.error(keys, f"{holder} is not set", "Put the secret there.")
                )
            value = os.environ[secret.env]
        else:
            path = self.resolve((*keys, "file"), secret.file or "")
            holder = f"the secret file {path}"
            try:
                value = files.read_text(path, limit=_MAX_SECRET_BYTES)
            except InvalidInput as error:
                cause = error.diagnostics[0].message
                raise InvalidInput(self.error(keys, f"cannot use {holder}: {cause}")) from None
        if not value.strip():
            raise InvalidInput(self.error(keys, f"{holder} is empty", "Put the secret there."))
        note_secret(value)
        return value.rstrip("\r\n")

    def drop(self, keys: Keys) -> None:
        """Note that an entry is left out of the model because of an error already reported."""
        self._dropped.add(keys)

    def was_dropped(self, keys: Keys) -> bool:
        """Whether this entry, or one that holds it, was left out of the model."""
        return any(keys[:length] in self._dropped for length in range(len(keys) + 1))

    def inputs(self) -> list[Path]:
        """The manifest, its includes, and every file resolved so far. Never a secret's file."""
        return list(dict.fromkeys([*self._manifest_files, *self._named_files]))

    def fingerprint(self) -> dict[str, str]:
        """A SHA-256 for each input, by its path from the manifest's folder.

        Neither the checkout's location nor its line endings have any part in it.
        """
        return dict(sorted((self._relative(path), _digest(path)) for path in self.inputs()))

    def resolve(self, keys: Keys, text: str) -> Path:
        """A path, from the folder of the file that holds the key."""
        mark = descend(self.root, keys)[2]
        return beside(mark[0].path if mark else self.path, text)

    def _relative(self, path: Path) -> str:
        try:
            return Path(os.path.relpath(path, self.path.parent)).as_posix()
        except ValueError:  # on another drive
            return path.as_posix()


def beside(holder: Path, text: str) -> Path:
    """A path written in a file, with either kind of slash, from that file's folder."""
    return holder.parent / text.replace("\\", "/")


def _digest(path: Path) -> str:
    try:
        content = files.read_bytes(path)
    except InvalidInput:
        return "unreadable"
    # Git converts line endings in what it takes for text, which is whatever has no zero byte.
    if b"\0" not in content:
        content = content.replace(b"\r\n", b"\n")
    return hashlib.sha256(content).hexdigest()
