"""The interface files and resource sets that a manifest names, each read once."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from lonform.errors import Diagnostic, InvalidInput
from lonform.lon.device.interface import Interface, format_program_id
from lonform.lon.device.resource_set import NO_RESOURCES, Resources
from lonform.lon.device.xif import read_xif
from lonform.manifest import globs, limits
from lonform.manifest.source import Keys, Source

if TYPE_CHECKING:
    from lonform.lon.device.makers.packages import Package

_KEYS = ("lon", "resources")


def resource_paths(source: Source, keys: Keys, pattern: str) -> list[Path]:
    """The files or the folder that an entry of `lon.resources` names. Raises InvalidInput."""
    from lonform.lon.device.makers.resource_files import is_resource_file

    literal = source.resolve(keys, pattern)
    if not globs.is_pattern(pattern) or os.path.exists(literal):  # noqa: PTH110
        return [literal]
    position, folder = source.position(keys), source.resolve(keys, "")
    found = globs.expand(folder, pattern, limits.Budget(), position)
    if matches := list(filter(is_resource_file, found)):
        return matches
    remedy = "Patterns start from this file's folder, and letter case counts."
    raise InvalidInput(Diagnostic(f"no resource file matches '{pattern}'", position, remedy))


class MakersFiles:
    """Reads them, and records each in the source, so that a change makes a saved plan stale."""

    def __init__(self, source: Source, patterns: list[str]) -> None:
        self._source = source
        self._packages: dict[Path, Package] = {}
        self.problems: list[Diagnostic] = []
        self.shared = self._read_shared(patterns) if patterns else NO_RESOURCES

    @property
    def all_resources(self) -> Resources:
        """For a device without a type: `lon.resources`, and then what the packages bring."""
        packed = (each for p in self._packages.values() for each in p.resources.sets)
        sets = dict.fromkeys([*self.shared.sets, *packed])
        return Resources(sets, self.shared.definitions) if self._packages else self.shared

    def interface(self, keys: Keys, text: str) -> Interface | None:
        """The one that a type's `xif` names, or None if it cannot be read."""
        try:
            if text.lower().endswith(".xif") and "!" not in text:  # needs no zip and no XML
                return replace(read_xif(self._source.file(keys, text)), resources=self.shared)
            return self._packed(keys, text)
        except InvalidInput as error:
            self._report(keys, *error.diagnostics)
            return None

    def _packed(self, keys: Keys, text: str) -> Interface:
        from lonform.lon.device.makers.packages import Package, is_package, split_reference

        file, name = split_reference(text)
        path = self._source.file(keys, file)
        if not is_package(path):
            return replace(read_xif(path), resources=self.shared)
        if path not in self._packages:
            package = Package(path, self.shared)
            self._report(keys, *package.found.warnings)
            self._packages[path] = package
        package = self._packages[path]
        interface = package.interface(name)
        if package.found.sets and not interface.resources.for_program(interface.program_id):
            shown = format_program_id(interface.program_id)
            message = f"none of the package's resource sets is for the program ID {shown}"
            self.problems.append(self._source.warning(keys, message, "Its own types stay hex."))
        return interface

    def _read_shared(self, patterns: list[str]) -> Resources:
        from lonform.lon.device.makers.resource_files import files_behind, no_sets, read_sets
        from lonform.lon.device.makers.type_layout import resources_of

        sets = []
        seen: set[Path] = set()
        for at, pattern in enumerate(patterns):
            keys = (*_KEYS, at)
            try:
                paths = [
                    file
                    for path in resource_paths(self._source, keys, pattern)
                    for file in files_behind(path)
                ]
                fresh = [path for path in paths if path not in seen]
                for path in fresh:
                    seen.add(path)
                    self._source.file(keys, str(path.absolute()))
                found = read_sets(fresh)
            except InvalidInput as error:
                self._report(keys, *error.diagnostics)
                continue
            self._report(keys, *found.warnings)
            if not found.sets and len(fresh) == len(paths):
                self._report(keys, no_sets(pattern))
            sets += found.sets
        resources = resources_of(sets)
        for message in resources.disagreements():
            remedy = "Remove the one that is not your devices'."
            self.problems.append(self._source.warning(_KEYS, message, remedy))
        return resources

    def _report(self, keys: Keys, *problems: Diagnostic) -> None:
        """A file that is missing has no line of its own, so point at the key that names it."""
        for problem in problems:
            if not (problem.position and problem.position.line):
                file = f"{problem.position.file}: " if problem.position else ""
                place = self._source.position(keys)
                problem = replace(problem, message=file + problem.message, position=place)
            self.problems.append(problem)
