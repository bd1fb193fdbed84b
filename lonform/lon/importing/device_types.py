"""A type for each kind of device found: an XIF file that matches it, or a description in place."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from lonform.engine.plan import JsonObject, Remark
from lonform.errors import InvalidInput, LonformError
from lonform.lon.declared.site import DeviceType, Site
from lonform.lon.device.agreement import contradiction
from lonform.lon.device.interface import Interface, NetworkVariable, format_program_id
from lonform.lon.device.standard_types import snvt_by_index
from lonform.lon.device.xif import read_xif
from lonform.lon.importing.naming import Names, slug, type_slug
from lonform.lon.plan.eligibility import as_set
from lonform.lon.wire.tables import CLASSIC_ADDRESS_ENTRIES, Tables


class TypeCatalog:
    """The seed's own types come first: their files, and their names."""

    def __init__(self, seed: Site, xif_dir: Path | None, manifest_dir: Path) -> None:
        self.section: JsonObject = {}
        self.remarks: list[Remark] = []
        self._manifest_dir = manifest_dir
        self._names = Names()
        self._known: dict[object, tuple[str, Interface]] = {}
        self._xifs: list[tuple[Path, Interface]] = []
        self._declared: dict[Path | bytes, DeviceType] = {}  # by file, or else by program ID
        for name, declared in seed.types.items():
            self._names.take(name)
            if xif := seed.section.types[name].xif:
                path = seed.source.file(("lon", "types", name, "xif"), xif)
                self._xifs.append((path, declared.interface))
            self._declared[path if xif else declared.interface.program_id] = declared
        self._xifs += self._read_xifs(xif_dir) if xif_dir else []

    def _read_xifs(self, folder: Path) -> Iterator[tuple[Path, Interface]]:
        if not folder.is_dir():
            raise LonformError(f"{folder} is not a folder", "Name the folder of your XIF files.")
        for path in sorted(p for p in folder.rglob("*") if p.suffix.lower() == ".xif"):
            try:
                yield path, read_xif(path)
            except InvalidInput as error:
                self.remarks.append(Remark("lon.type", f"skipped {error.diagnostics[0]}"))

    def type_of(
        self, found: Interface, tables: Tables, suggested: str = ""
    ) -> tuple[str, Interface]:
        """The type's name, and the device's interface with the NV names that the type gives.

        `suggested` names a type that has to be described in place.
        """
        nvs = tuple(as_set(nv, entry) for nv, entry in zip(found.nvs, tables.nvs, strict=True))
        interface = replace(found, nvs=nvs)
        if interface not in self._known:
            self._known[interface] = self._from_xif(interface) or self._in_place(
                interface, suggested
            )
        return self._known[interface]

    def _from_xif(self, found: Interface) -> tuple[str, Interface] | None:
        matches = [(path, xif) for path, xif in self._xifs if _describes(xif, found)]
        if not matches:
            return None
        # Files can share a program ID and differ in their table sizes or their strings.
        path, xif = min(
            matches,
            key=lambda match: (
                match[1].aliases != found.aliases,
                match[1].documentation != found.documentation,
                [nv.documentation for nv in match[1].nvs] != [n.documentation for n in found.nvs],
            ),
        )
        if path not in self._known:
            entry = {"xif": relative(path, self._manifest_dir)}
            self._known[path] = self._add(path, slug(path.stem) or "device", entry), xif
        return self._known[path][0], replace(found, nvs=xif.nvs)

    def _add(self, key: Path | bytes, new_name: str, entry: JsonObject) -> str:
        declared = self._declared.pop(key, None)
        name = declared.name if declared else self._names.take(new_name)
        if declared and declared.image:
            entry = {"image": relative(declared.image, self._manifest_dir)} | entry
        self.section[name] = entry
        return name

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
            host_based=(found.host_based, False),
            documentation=(found.documentation.decode("latin-1"), ""),
            nvs=([_described(nv) for nv in nvs], []),
        )
        name = self._add(found.program_id, suggested or type_slug(found), entry)
        if self._xifs:
            why = f"no XIF file matches {format_program_id(found.program_id)}; described in place"
            self.remarks.append(Remark(f"lon.type.{name}", why))
        return name, replace(found, nvs=nvs)


def relative(path: Path, folder: Path) -> str:
    """As a manifest in that folder names the file."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _made_up_name(nv: NetworkVariable) -> str:
    return f"{'nvo' if nv.output else 'nvi'}{nv.index}"


def _describes(xif: Interface, found: Interface) -> bool:
    return (
        xif.program_id == found.program_id
        and len(xif.nvs) == len(found.nvs)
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
