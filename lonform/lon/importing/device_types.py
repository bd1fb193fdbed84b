"""A type for each kind of device found: an XIF file that matches it, or a description in place."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from lonform.engine.plan import JsonObject, Remark
from lonform.lon.declared.site import Site
from lonform.lon.device.agreement import contradiction
from lonform.lon.device.dynamic_nvs import with_slots_of
from lonform.lon.device.interface import Interface, NetworkVariable, format_program_id
from lonform.lon.device.makers.packages import is_package
from lonform.lon.device.makers.type_trees import Definitions
from lonform.lon.device.standard_types import snvt_by_index
from lonform.lon.importing.copies import Copies
from lonform.lon.importing.library import InterfaceFile, Library, ResourceFiles
from lonform.lon.importing.naming import Names, slug, type_slug
from lonform.lon.plan.eligibility import as_set
from lonform.lon.wire.tables import CLASSIC_ADDRESS_ENTRIES, Tables


class TypeCatalog:
    """The seed's own types come first: their files, and their names."""

    def __init__(self, seed: Site, xif_dir: Path | None, manifest_dir: Path) -> None:
        self.section: JsonObject = {}
        self.resources: list[str] = []  # for `lon.resources`
        self._library = Library(seed, xif_dir)
        self.remarks: list[Remark] = list(self._library.remarks)
        self._manifest_dir = manifest_dir
        self._names = Names()
        self._known: dict[Interface, tuple[str, Interface]] = {}
        self._used: dict[str, InterfaceFile] = {}  # by the name of its type
        self._used_resources: list[ResourceFiles] = []
        self._declared = {self._names.take(name): each for name, each in seed.types.items()}
        self._declared_in_place = {
            each.interface.program_id: name
            for name, each in seed.types.items()
            if not seed.section.types[name].xif
        }

    def type_of(
        self, found: Interface, tables: Tables, suggested: str = ""
    ) -> tuple[str, Interface]:
        """The type's name, and the device's interface with the NV names that the type gives.

        `suggested` names a type that has to be described in place.
        """
        nvs = tuple(
            as_set(nv, entry) for nv, entry in zip(found.static_nvs, tables.nvs, strict=False)
        )
        interface = replace(found, nvs=nvs)
        if interface not in self._known:
            self._known[interface] = self._from_xif(interface) or self._in_place(
                interface, suggested
            )
        name, typed = self._known[interface]
        return name, with_slots_of(typed, found)

    def copy_files(self) -> dict[Path, bytes]:
        """The copies to write beside the manifest. It points the entries at them."""
        copies = Copies(self._manifest_dir)
        for name, file in self._used.items():
            self.section[name]["xif"] = self._named(copies.of_file(file.path)) + file.inside
        self.resources = []
        for files in self._used_resources:
            first = files.paths[0]
            if is_package(first):
                self.resources.append(self._named(copies.of_file(first)))
                continue
            stem = first.parent.resolve().name if first.suffix.lower() == ".xml" else first.stem
            folder = copies.of_set(files.paths, slug(stem) or "resources")
            self.resources.append(self._named(folder / files.reference.name))
        return copies.files

    def with_absolute_paths(self) -> JsonObject:
        """`types` and `resources`, for use before the manifest's folder exists."""

        def absolute(name: str) -> str:
            return os.path.normpath(self._manifest_dir.resolve() / name)

        types = {
            name: entry | {key: absolute(entry[key]) for key in ("xif", "image") if key in entry}
            for name, entry in self.section.items()
        }
        return {"types": types, "resources": list(map(absolute, self.resources))}

    def _named(self, path: Path) -> str:
        return relative(path, self._manifest_dir)

    def _from_xif(self, found: Interface) -> tuple[str, Interface] | None:
        matches = [each for each in self._library.interfaces if _describes(each.interface, found)]
        if not matches:
            return None
        # Files can share a program ID and differ in their table sizes or their strings.
        file = min(
            matches,
            key=lambda each: (
                *_unlikeness(each.interface, found),
                not each.declared_as,
                not each.sets,
            ),
        )
        name = next((name for name, used in self._used.items() if used is file), None)
        if name is None:
            entry = {"xif": self._named(file.path) + file.inside}
            name = self._add(file.declared_as, slug(file.stem) or "device", entry)
            self._used[name] = file
            self._add_resources(found.program_id, file.sets)
        return name, replace(found, nvs=file.interface.nvs)

    def _add(self, declared_as: str, new_name: str, entry: JsonObject) -> str:
        declared = self._declared.get(declared_as)
        name = declared.name if declared else self._names.take(new_name)
        if declared and declared.image:
            entry = {"image": self._named(declared.image)} | entry
        self.section[name] = entry
        return name

    def _add_resources(self, program_id: bytes, brought: Iterable[Definitions] = ()) -> None:
        for files in self._library.resources_for(program_id, brought):
            if all(files.paths != used.paths for used in self._used_resources):
                self._used_resources.append(files)
                self.resources.append(self._named(files.reference))

    def _in_place(self, found: Interface, suggested: str) -> tuple[str, Interface]:
        names = Names()
        nvs = tuple(
            replace(nv, name=names.take(nv.name.replace(".", "_"), _made_up_name(nv)))
            for nv in found.nvs
        )
        addresses = max(found.address_entries, found.extended_address_entries)
        entry = _without_defaults(
            program_id=(format_program_id(found.program_id), None),
            domains=(found.domains, 2),
            address_entries=(addresses, CLASSIC_ADDRESS_ENTRIES),
            aliases=(found.aliases, 0),
            message_tags=(found.message_tags, 0),
            dynamic_nvs=(found.dynamic_slots, 0),
            host_based=(found.host_based, False),
            documentation=(found.documentation.decode("latin-1"), ""),
            nvs=([_described(nv) for nv in nvs], []),
        )
        declared_as = self._declared_in_place.pop(found.program_id, "")
        known = self._declared[declared_as].interface.tags if declared_as else ()
        if tag_names := [tag.name for tag in known[: found.message_tags]]:
            entry = {"program_id": entry["program_id"], "tag_names": tag_names} | entry
        name = self._add(declared_as, suggested or type_slug(found), entry)
        self._add_resources(found.program_id)
        if self._library.interfaces:
            why = f"no XIF file matches {format_program_id(found.program_id)}; described in place"
            self.remarks.append(Remark(f"lon.type.{name}", why))
        return name, replace(found, nvs=nvs)


def relative(path: Path, folder: Path) -> str:
    """As a manifest in that folder names the file."""
    try:
        return Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _made_up_name(nv: NetworkVariable) -> str:
    return f"{'nvo' if nv.output else 'nvi'}{nv.index}"


def _unlikeness(xif: Interface, found: Interface) -> tuple[bool, ...]:
    return (
        xif.aliases != found.aliases,
        xif.documentation != found.documentation,
        [nv.documentation for nv in xif.nvs] != [nv.documentation for nv in found.nvs],
    )


def _describes(xif: Interface, found: Interface) -> bool:
    return (
        xif.program_id == found.program_id
        and len(xif.nvs) == len(found.nvs)
        and xif.dynamic_slots >= found.dynamic_slots
        and all(a.output == b.output for a, b in zip(xif.nvs, found.nvs, strict=True))
        and not contradiction(xif.nvs, found.nvs, has_makers_names=True)
    )


def _described(nv: NetworkVariable) -> JsonObject:
    snvt = snvt_by_index(nv.snvt_index)
    is_service_fixed = nv.output and not nv.service_configurable
    fixed = _without_defaults(
        service=(nv.service.name.lower() if is_service_fixed else None, None),
        priority=(None if nv.priority_configurable or not nv.output else nv.priority, None),
        authenticate=(None if nv.authentication_configurable else nv.authenticated, None),
    )
    return _without_defaults(
        name=(nv.name, None),
        direction=("output" if nv.output else "input", None),
        type=(snvt.name if snvt else None, None),
        length=(None if snvt and snvt.size else nv.length or None, None),
        polled=(nv.polled, False),
        configuration=(nv.configuration, False),
        fixed=(fixed, {}),
        documentation=(nv.documentation.decode("latin-1"), ""),
    )


def _without_defaults(**fields: tuple[object, object]) -> JsonObject:
    return {name: value for name, (value, default) in fields.items() if value != default}
