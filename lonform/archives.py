"""Reading zip archives that others made, within bounds, and never onto the disk."""

import io
import zipfile
from collections.abc import Iterator
from pathlib import Path

from lonform.errors import Diagnostic, InvalidInput, Position
from lonform.files import MEGABYTE, read_bytes

MAX_ENTRIES = 5000
MAX_UNPACKED_BYTES = 128 * MEGABYTE
MAX_ENTRY_BYTES = 64 * MEGABYTE
MAX_NESTING = 2  # archives around an archive
MAX_RATIO = 300  # of an entry above a megabyte; real XML reaches about 50

INSIDE = "!"  # between an archive's name and an entry's

_ENCRYPTED = 0x01
# The other methods are unpacked without regard to the size that is asked for.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_GET_A_COPY = "Get a complete copy."
_UNPACK = "Unpack it, and use only the files that you need."


def is_archive(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def read_archive(path: Path | str) -> "Archive":
    return Archive(read_bytes(path), str(path))


class Archive:
    """A zip's files. Raises InvalidInput for one that is damaged or out of bounds.

    An archive and those inside it share one allowance of entries and of unpacked bytes.
    """

    def __init__(self, data: bytes, name: str, outer: "Archive | None" = None) -> None:
        self.name = name
        self._outermost: Archive = outer._outermost if outer else self
        self._depth: int = outer._depth + 1 if outer else 0
        self._entries_left, self._bytes_left = MAX_ENTRIES, MAX_UNPACKED_BYTES
        if self._depth > MAX_NESTING:
            raise _invalid(name, f"archives are nested more than {MAX_NESTING} deep", _UNPACK)
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        except Exception:  # zipfile raises a dozen kinds for damage
            raise _invalid(name, "this is not a zip archive, or is damaged", _GET_A_COPY) from None
        self._entries: dict[str, zipfile.ZipInfo] = {}
        for entry in self._zip.infolist():
            self._admit(entry)

    @property
    def names(self) -> list[str]:
        """Of its files, sorted, with forward slashes."""
        return sorted(self._entries)

    def place(self, name: str) -> str:
        """How a message names an entry."""
        return f"{self.name}{INSIDE}{name}"

    def read(self, name: str) -> bytes:
        entry, place = self._entries.get(name), self.place(name)
        if entry is None:
            raise _invalid(self.name, f"the archive holds no {name!r}")
        if entry.flag_bits & _ENCRYPTED:
            raise _invalid(place, "it is protected by a password", _UNPACK)
        if entry.compress_type not in _METHODS:
            raise _invalid(place, "it is packed by a method other than deflate", _UNPACK)
        try:
            with self._zip.open(entry) as file:
                return file.read(entry.file_size + 1)
        except Exception:
            raise _invalid(place, "it is damaged", _GET_A_COPY) from None

    def inner(self, name: str) -> "Archive":
        """An entry that is an archive itself."""
        return Archive(self.read(name), self.place(name), self)

    def verify(self) -> None:
        """Unpack every entry once, before a library without bounds is given the same bytes."""
        for name in self._entries:
            self.read(name)

    def walk(self, suffixes: tuple[str, ...]) -> Iterator[tuple["Archive", str]]:
        """Each entry with the archive that holds it, going into those with these suffixes."""
        for name in self.names:
            if name.startswith("__MACOSX/"):
                continue
            if name.lower().endswith(suffixes):
                yield from self.inner(name).walk(suffixes)
            else:
                yield self, name

    def _admit(self, entry: zipfile.ZipInfo) -> None:
        name, whole = entry.filename.replace("\\", "/"), self._outermost
        whole._entries_left -= 1
        whole._bytes_left -= entry.file_size
        if whole._entries_left < 0:
            raise _invalid(whole.name, f"the archive has more than {MAX_ENTRIES} entries", _UNPACK)
        if entry.file_size > MAX_ENTRY_BYTES:
            message = f"it unpacks to more than {MAX_ENTRY_BYTES // MEGABYTE} MB"
            raise _invalid(self.place(name), message, _UNPACK)
        if whole._bytes_left < 0:
            message = f"the archive unpacks to more than {MAX_UNPACKED_BYTES // MEGABYTE} MB"
            raise _invalid(whole.name, message, _UNPACK)
        if entry.file_size > max(MEGABYTE, entry.compress_size * MAX_RATIO):
            message = f"it unpacks to more than {MAX_RATIO} times its size"
            raise _invalid(self.place(name), message, _UNPACK)
        if name in self._entries:
            raise _invalid(self.name, f"the archive holds {name!r} twice", _GET_A_COPY)
        if not name.endswith("/"):
            self._entries[name] = entry


def _invalid(place: str, message: str, remedy: str = "") -> InvalidInput:
    return InvalidInput(Diagnostic(message, Position(place), remedy))
