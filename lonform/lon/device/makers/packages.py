"""The interfaces in an XIF file or in a .dtp package, which is a zip of XIF files and resources."""

import os
from dataclasses import replace
from functools import cached_property
from pathlib import Path, PurePosixPath

from lonform.archives import INSIDE, read_archive
from lonform.errors import Diagnostic, InvalidInput, Position, did_you_mean
from lonform.lon.device.interface import Interface
from lonform.lon.device.makers.resource_files import ARCHIVES, Found, sets_in_archive
from lonform.lon.device.makers.type_layout import lay_out
from lonform.lon.device.resource_set import NO_RESOURCES, Resources
from lonform.lon.device.xif import parse_xif_bytes, read_xif


def is_package(path: Path) -> bool:
    return path.suffix.lower() in ARCHIVES


def split_reference(text: str) -> tuple[str, str]:
    """`PACKAGE.dtp!NAME.xif` as its file and its name. The name is empty in any other text."""
    for at, character in enumerate(text):
        if character == INSIDE and text[:at].lower().endswith(ARCHIVES):
            return text[:at], text[at + 1 :]
    return text, ""


def read_interface_file(path: Path, shared: Resources = NO_RESOURCES) -> Interface:
    """Of an XIF file, of a package that has one, or of `PACKAGE.dtp!NAME.xif`."""
    file, name = (str(path), "") if os.path.isfile(path) else split_reference(str(path))  # noqa: PTH113
    if is_package(Path(file)):
        return Package(Path(file), shared).interface(name)
    return replace(read_xif(path), resources=shared)


class Package:
    """A zip of XIF files and resource sets, which count before `shared`. Raises InvalidInput."""

    def __init__(self, path: Path, shared: Resources = NO_RESOURCES) -> None:
        self._archive = read_archive(path)
        self._shared = shared
        self.names = [
            name
            for name in self._archive.names
            if name.lower().endswith(".xif") and not name.startswith("__MACOSX/")
        ]

    @cached_property
    def found(self) -> Found:
        return sets_in_archive(self._archive)

    @cached_property
    def resources(self) -> Resources:
        own = lay_out(self.found.sets, self._shared.definitions)
        return Resources([*own, *self._shared.sets])

    def interface(self, name: str = "") -> Interface:
        name = self._full_name(name.replace("\\", "/"))
        xif = parse_xif_bytes(self._archive.read(name), self._archive.place(name))
        return replace(xif.interface, resources=self.resources)

    def _full_name(self, name: str) -> str:
        """In any letter case, and without its folder where that is clear."""
        wanted = name.casefold()
        alike = [
            each
            for each in self.names
            if wanted in ("", each.casefold(), PurePosixPath(each).name.casefold())
        ]
        if name in self.names or len(alike) == 1:
            return name if name in self.names else alike[0]
        if not self.names:
            message, remedy = "the package holds no XIF file", "List it under lon.resources."
        elif alike:
            example = f"{Path(self._archive.name).name}{INSIDE}{alike[0]}"
            message = f"the package holds {len(alike)} XIF files: {', '.join(alike)}"
            remedy = f"Name one, as in {example}"
        else:
            message = f"the package holds no {name}"
            remedy = did_you_mean(name, self.names) or f"It has {', '.join(self.names)}."
        raise InvalidInput(Diagnostic(message, Position(self._archive.name), remedy))
