"""Where makers' files go, so that the manifest's folder holds all that it needs."""

import logging
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path

from lonform.archives import MAX_UNPACKED_BYTES
from lonform.errors import InvalidInput, LonformError
from lonform.files import read_bytes

_log = logging.getLogger(__name__)

_TYPES_FOLDER = "types"


class Copies:
    """Chooses a place for each copy, never one that holds another file. It writes nothing."""

    def __init__(self, manifest_dir: Path) -> None:
        self.files: dict[Path, bytes] = {}
        self._manifest_dir = manifest_dir
        folders = (manifest_dir / name for name in _numbered(_TYPES_FOLDER))
        self._folder = next(each for each in folders if not each.is_file())

    def of_file(self, path: Path) -> Path:
        """Its new place. One that is already below the manifest's folder stays."""
        if self._is_at_home(path):
            return path
        content = read_bytes(path, limit=MAX_UNPACKED_BYTES)
        places = (self._folder / f"{stem}{path.suffix}" for stem in _numbered(path.stem))
        place = next(place for place in places if self._can_hold(place, content))
        return self._add(path, place, content)

    def of_set(self, paths: Sequence[Path], name: str) -> Path:
        """The new folder of files that are read together. Another file there would join them."""
        if all(map(self._is_at_home, paths)):
            return paths[0].parent
        contents = {path.name: read_bytes(path, limit=MAX_UNPACKED_BYTES) for path in paths}
        folders = (self._folder / stem for stem in _numbered(name))
        folder = next(folder for folder in folders if self._can_hold_all(folder, contents))
        for path in paths:
            self._add(path, folder / path.name, contents[path.name])
        return folder

    def _add(self, original: Path, place: Path, content: bytes) -> Path:
        _log.info("%s is copied to %s", original, place)
        self.files[place] = content
        return place

    def _is_at_home(self, path: Path) -> bool:
        return path.resolve().is_relative_to(self._manifest_dir.resolve())

    def _can_hold(self, place: Path, content: bytes) -> bool:
        if not (others := self._namesakes(place)):
            return True
        try:
            held = self.files.get(place) or read_bytes(place, limit=MAX_UNPACKED_BYTES)
        except InvalidInput:
            return False
        return others == {place.name} and held == content

    def _can_hold_all(self, folder: Path, contents: dict[str, bytes]) -> bool:
        if not (others := self._namesakes(folder)):
            return True
        is_folder = folder.is_dir() or any(path.parent == folder for path in self.files)
        return (
            is_folder
            and others == {folder.name}
            and self._names_in(folder) <= contents.keys()
            and all(self._can_hold(folder / name, content) for name, content in contents.items())
        )

    def _namesakes(self, place: Path) -> set[str]:
        """Names that differ only in letter case are one file on Windows."""
        return {n for n in self._names_in(place.parent) if n.casefold() == place.name.casefold()}

    def _names_in(self, folder: Path) -> set[str]:
        planned = {p.relative_to(folder).parts[0] for p in self.files if folder in p.parents}
        try:
            return planned | {path.name for path in folder.iterdir()}
        except (FileNotFoundError, NotADirectoryError):
            return planned
        except OSError as error:
            raise LonformError(f"cannot read {folder}: {error.strerror}") from None


def _numbered(stem: str) -> Iterator[str]:
    yield stem
    yield from (f"{stem}-{number}" for number in count(2))
