"""The makers' files that an import may use: those that the seed names, and a folder's."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from lonform.archives import INSIDE
from lonform.engine.plan import Remark
from lonform.errors import InvalidInput, LonformError
from lonform.lon.declared.makers_files import resource_paths
from lonform.lon.declared.site import Site
from lonform.lon.device.interface import Interface
from lonform.lon.device.makers.packages import Package, is_package, split_reference
from lonform.lon.device.makers.resource_files import files_behind, read_sets
from lonform.lon.device.makers.type_trees import Definitions
from lonform.lon.device.xif import read_xif


class InterfaceFile(NamedTuple):
    path: Path
    inside: str  # `!NAME.xif` where a package has several
    interface: Interface
    sets: tuple[Definitions, ...] = ()  # that its package brings
    declared_as: str = ""  # the seed's type

    @property
    def stem(self) -> str:
        return Path(self.inside.removeprefix(INSIDE)).stem or self.path.stem


class ResourceFiles(NamedTuple):
    """An archive, or the loose files that are read together."""

    paths: tuple[Path, ...]
    sets: tuple[Definitions, ...]
    is_declared: bool

    @property
    def reference(self) -> Path:
        """What `lon.resources` names them by."""
        first = self.paths[0]
        is_enough = set(self.paths) <= set(files_behind(first))
        return first if is_enough else first.with_name(f"*{first.suffix}")


class Library:
    def __init__(self, seed: Site, folder: Path | None) -> None:
        self.remarks: list[Remark] = []
        self.interfaces = list(_declared_interfaces(seed))
        self._resources = list(self._read_resources(_declared_resources(seed), is_declared=True))
        if folder is None:
            return
        if not folder.is_dir():
            raise LonformError(f"{folder} is not a folder", "Name the folder of your XIF files.")
        self._resources += self._read_resources(files_behind(folder), is_declared=False)
        sets = {each.paths[0]: each.sets for each in self._resources}
        for path in sorted(folder.rglob("*")):
            if path.suffix.lower() == ".xif" or (is_package(path) and path in sets):
                self.interfaces += self._read_interfaces(path, sets.get(path, ()))

    def resources_for(
        self, program_id: bytes, brought: Iterable[Definitions] = ()
    ) -> list[ResourceFiles]:
        """For each scope that its own package lacks: the seed's set, or else the newest."""
        covered = {each.scope for each in brought if each.applies_to(program_id)}
        offers = [
            (files, each)
            for files in self._resources
            for each in files.sets
            if each.scope not in covered and each.applies_to(program_id)
        ]
        offers.sort(key=lambda offer: offer[1].version, reverse=True)
        offers.sort(key=lambda offer: not offer[0].is_declared)
        chosen: dict[int, ResourceFiles] = {}
        for files, each in offers:
            chosen.setdefault(each.scope, files)
        return list(chosen.values())

    def _read_interfaces(
        self, path: Path, sets: tuple[Definitions, ...]
    ) -> Iterator[InterfaceFile]:
        try:
            if not is_package(path):
                yield InterfaceFile(path, "", read_xif(path))
                return
            package = Package(path)
        except InvalidInput as error:
            self._skip(error)
            return
        for name in package.names:
            try:
                inside = INSIDE + name if len(package.names) > 1 else ""
                yield InterfaceFile(path, inside, package.interface(name), sets)
            except InvalidInput as error:
                self._skip(error)

    def _read_resources(self, paths: list[Path], is_declared: bool) -> Iterator[ResourceFiles]:
        """One bad file costs only its own set."""
        groups: dict[object, list[Path]] = {}
        for path in dict.fromkeys(paths):
            if is_package(path):
                groups[path] = [path]
            elif path.suffix.lower() != ".xml":
                groups.setdefault((path.parent, path.stem.lower()), []).append(path)
            elif self._sets([path]):
                groups.setdefault(path.parent, []).append(path)
        for group in groups.values():
            group.sort(key=lambda path: path.suffix.lower() != ".typ")  # as people name a set
            if (sets := self._sets(group)) is not None:
                yield ResourceFiles(tuple(group), sets, is_declared)

    def _sets(self, paths: list[Path]) -> tuple[Definitions, ...] | None:
        try:
            return tuple(read_sets(paths).sets)
        except InvalidInput as error:
            self._skip(error)
            return None

    def _skip(self, error: InvalidInput) -> None:
        self.remarks.append(Remark("lon.type", f"skipped {error.diagnostics[0]}"))


def _declared_interfaces(seed: Site) -> Iterator[InterfaceFile]:
    for name, declared in seed.types.items():
        if xif := seed.section.types[name].xif:
            file, entry = split_reference(xif)
            path = seed.source.file(("lon", "types", name, "xif"), file)
            sets = tuple(read_sets([path]).sets) if is_package(path) else ()
            yield InterfaceFile(path, entry and INSIDE + entry, declared.interface, sets, name)


def _declared_resources(seed: Site) -> list[Path]:
    return [
        file
        for at, pattern in enumerate(seed.section.resources)
        for path in resource_paths(seed.source, ("lon", "resources", at), pattern)
        for file in files_behind(path)
    ]
