"""Finds makers' resource sets in files, folders and archives, and reads them."""

import logging
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from lonform import files
from lonform.archives import Archive, read_archive
from lonform.errors import Diagnostic, InvalidInput, Position, Severity
from lonform.lon.device.makers.binary_resources import read_binary_set
from lonform.lon.device.makers.formats import parse_format_file
from lonform.lon.device.makers.type_trees import Definitions
from lonform.lon.device.makers.xml_resources import ROOT, read_xml_part
from lonform.xml_files import parse_xml

ARCHIVES = (".dtp", ".zip")
MAX_FOLDER_ENTRIES = 20_000

_REPORT = {"cps.xml", "nvs.xml", "enums.xml", "fps.xml"}
_BINARY = (".typ", ".fpt")
_LANGUAGES: tuple[str, ...] = (".enu", ".eng", ".deu", ".fra", ".frc", ".esp", ".esn", ".ita")
_LANGUAGES += (".nld", ".sve", ".dan", ".nor", ".fin")
_OF_A_BINARY_SET = (".fmt", *_BINARY, *_LANGUAGES)
_READ = (".xml", *_OF_A_BINARY_SET)
_KINDS = "Name a .dtp package, the XML or .typ files of a set, or a folder or zip of them."

_log = logging.getLogger(__name__)


class Entry(NamedTuple):
    """A file on the disk or in an archive."""

    place: str  # with forward slashes, for messages
    read: Callable[[], bytes]

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.place).suffix.lower()


class Found(NamedTuple):
    sets: list[Definitions]
    warnings: list[Diagnostic]


def is_resource_file(path: Path) -> bool:
    return path.suffix.lower() in (*_READ, *ARCHIVES)


def files_behind(path: Path) -> list[Path]:
    """All that is read for a path: a folder's resource files, or a file and the rest of its set."""
    if os.path.isdir(path):  # noqa: PTH112, since pathlib raises for a name that cannot be one
        return sorted(filter(is_resource_file, _below(path)))
    suffix = path.suffix.lower()
    if suffix in ARCHIVES or not os.path.isfile(path):  # noqa: PTH113
        return [path]
    try:
        neighbours = sorted(each for each in path.parent.iterdir() if each.is_file())
    except OSError:
        return [path]
    if suffix == ".xml":
        mates = [n for n in neighbours if {n.name.lower(), path.name.lower()} <= _REPORT]
    else:
        mates = [n for n in neighbours if n.stem.lower() == path.stem.lower()]
        mates = [n for n in mates if n.suffix.lower() in _OF_A_BINARY_SET and suffix in _READ]
    return mates or [path]


def read_sets(paths: Iterable[Path]) -> Found:
    """The sets in these files, which `files_behind` gave. Raises InvalidInput."""
    loose: list[Entry] = []
    found = Found([], [])
    for path in dict.fromkeys(paths):
        if path.suffix.lower() in ARCHIVES:
            packed = sets_in_archive(read_archive(path))
            found.sets.extend(packed.sets)
            found.warnings.extend(packed.warnings)
        elif path.suffix.lower() in _READ:
            loose.append(Entry(path.as_posix(), partial(files.read_bytes, path)))
        else:
            files.read_bytes(path)  # says so if it is missing
            raise InvalidInput(Diagnostic("this is no resource file", Position(str(path)), _KINDS))
    sets, warnings = _sets_in(loose)
    return Found(sets + found.sets, warnings + found.warnings)


def sets_in_archive(archive: Archive) -> Found:
    entries = archive.walk(ARCHIVES)
    return _sets_in([Entry(a.place(name), partial(a.read, name)) for a, name in entries])


def no_sets(place: str) -> Diagnostic:
    return Diagnostic("it holds no resource set", Position(place), _KINDS, Severity.WARNING)


def _below(folder: Path) -> Iterator[Path]:
    """Without hidden files, and without following links to folders."""
    count = 0
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        count += len(folders) + len(names)
        if count > MAX_FOLDER_ENTRIES:
            message = f"the folder has more than {MAX_FOLDER_ENTRIES:,} entries"
            remedy = "Name the folder that holds the resource files."
            raise InvalidInput(Diagnostic(message, Position(str(folder)), remedy))
        yield from (Path(parent, name) for name in names if not name.startswith("."))


def _sets_in(entries: Sequence[Entry]) -> Found:
    sets = _xml_sets(entry for entry in entries if entry.suffix == ".xml") + _binary_sets(entries)
    warnings = [
        Diagnostic(problem, severity=Severity.WARNING) for each in sets for problem in each.problems
    ]
    for each in sets:
        _log.info("%s is for %s at scope %d", each.origin, each.program_id.hex(), each.scope)
    return Found([each for each in sets if each.scope], warnings)


def _xml_sets(entries: Iterable[Entry]) -> list[Definitions]:
    """The files of one set lie in one folder."""
    sets: dict[tuple[str, bytes, int], Definitions] = {}
    for entry in entries:
        data = entry.read()
        name = PurePosixPath(entry.place.rpartition("!")[2]).name
        is_expected = name.lower() in _REPORT
        if not is_expected and f"<{ROOT}".encode() not in data[:4000].replace(b"\0", b""):
            continue
        part = read_xml_part(parse_xml(data, entry.place), entry.place)
        folder = entry.place.removesuffix(name).rstrip("/!") or "."
        empty = Definitions(folder, part.program_id, part.scope, part.version)
        whole = sets.setdefault((folder, part.program_id, part.scope), empty)
        whole.version = max(whole.version, part.version)
        whole.nv_types += part.nv_types
        whole.property_types += part.property_types
        whole.enumerations += part.enumerations
        whole.profiles += part.profiles
        whole.formats |= part.formats
        whole.problems += part.problems
    return list(sets.values())


def _binary_sets(entries: Iterable[Entry]) -> list[Definitions]:
    """The files of one set differ only in their suffix."""
    by_stem: dict[str, dict[str, Entry]] = defaultdict(dict)
    for entry in entries:
        if entry.suffix in _OF_A_BINARY_SET:
            by_stem[entry.place[: -len(entry.suffix)].lower()][entry.suffix] = entry
    contents = {
        mates[first].place: {suffix: entry.read() for suffix, entry in mates.items()}
        for mates in by_stem.values()
        if (first := next(filter(mates.__contains__, _BINARY), None))
    }
    languages = [each[s] for s in _LANGUAGES for each in contents.values() if s in each]
    sets = []
    for origin, each in contents.items():
        formats = parse_format_file(each.pop(".fmt", b"").decode("latin-1"))
        sets.append(replace(read_binary_set(origin, each, languages), formats=formats))
    return sets
