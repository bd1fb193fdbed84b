"""A type for each kind of device found: an XIF file that matches it, or a description in place."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from lonform.engine.plan import JsonObject, Remark
from lonform.errors import InvalidInput, LonformError
from lonform.lon.adoption.naming import Names, slug, type_slug
from lonform.lon.device.interface import Interface, NetworkVariable, format_program_id
from lonform.lon.device.standard_types import snvt_by_index
from lonform.lon.device.xif import read_xif
from lonform.lon.planner.roster import as_set
from lonform.lon.wire.tables import CLASSIC_ADDRESS_ENTRIES, Tables


class TypeCatalog:
    def __init__(self, xif_dir: Path | None, manifest_dir: Path) -> None:
        self.section: JsonObject = {}
        self.remarks: list[Remark] = []
        self._manifest_dir = manifest_dir
        self._names = Names()
        self._known: dict[object, tuple[str, Interface]] = {}
        self._xifs = list(self._read_xifs(xif_dir)) if xif_dir else []

    def _read_xifs(self, folder: Path) -> Iterator[tuple[Path, Interface]]:
        if not folder.is_dir():
            raise LonformError(f"{folder} is not a folder", "Name the folder of your XIF files.")
        for path in sorted(p for p in folder.rglob("*") if p.suffix.lower() == ".xif"):
            try:
                yield path, read_xif(path)
            except InvalidInput as error:
                self.remarks.append(Remark("lon.type", f"skipped {error.diagnostics[0]}"))

    def type_of(self, found: Interface, tables: Tables) -> tuple[str, Interface]:
        """The type's name, and the device's interface with the NV names that the type gives."""
        nvs = tuple(as_set(nv, entry) for nv, entry in zip(found.nvs, tables.nvs, strict=True))
        interface = replace(found, nvs=nvs)
        if interface not in self._known:
            self._known[interface] = self._from_xif(interface) or self._in_place(interface)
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
                [nv.documentation for nv in match[1].nvs] != [n.documentation for n in found.nvs],
            ),
        )
        if path not in self._known:
            name = self._names.take(slug(path.stem) or "device")
            self.section[name] = {"xif": self._relative(path)}
            self._known[path] = name, replace(found, nvs=xif.nvs)
        return self._known[path]

    def _relative(self, path: Path) -> str:
        try:
            return Path(os.path.relpath(path, self._manifest_dir)).as_posix()
        except ValueError:  # on another drive
            return path.resolve().as_posix()

    def _in_place(self, found: Interface) -> tuple[str, Interface]:
        name = self._names.take(type_slug(found) or f"device-{found.program_id[-3:].hex()}")
        names = Names()
        nvs = tuple(
            replace(nv, name=names.take(nv.name.replace(".", "_"), f"nv{nv.index}"))
            for nv in found.nvs
        )
        addresses = max(found.address_entries, found.extended_address_entries)
        self.section[name] = _without_defaults(
            program_id=(format_program_id(found.program_id), None),
            domains=(found.domains, 2),
            address_entries=(addresses, CLASSIC_ADDRESS_ENTRIES),
            aliases=(found.aliases, 0),
            message_tags=(found.message_tags, 0),
            host_based=(found.host_based, False),
            documentation=(found.documentation.decode("latin-1"), ""),
            nvs=([_described(nv) for nv in nvs], []),
        )
        if self._xifs:
            why = f"no XIF file matches {format_program_id(found.program_id)}; described in place"
            self.remarks.append(Remark(f"lon.type.{name}", why))
        return name, replace(found, nvs=nvs)


def _describes(xif: Interface, found: Interface) -> bool:
    return (
        xif.program_id == found.program_id
        and len(xif.nvs) == len(found.nvs)
        and all(
            ours.output == theirs.output and theirs.name in ("", ours.name)
            for ours, theirs in zip(xif.nvs, found.nvs, strict=True)
        )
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
