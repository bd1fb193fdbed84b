"""A whole manifest from a live site, given a seed with only the connection details."""

from dataclasses import dataclass, field
from pathlib import Path

from lonform.api.connection import Access, Connection, connected
from lonform.api.model import MANIFEST_VERSION
from lonform.api.site import Site, check_site
from lonform.engine.plan import JsonObject, Remark
from lonform.errors import Diagnostic, LonformError
from lonform.files import require_absent, write_atomically
from lonform.lon.importing.device_types import TypeCatalog, relative
from lonform.lon.importing.run import import_network
from lonform.lon.session import network_of
from lonform.manifest.source import Keys
from lonform.manifest.writer import to_yaml

_LON_CONNECTION = ("interface", "reset", "read_share", "domains")
_SECRETS = ("key", "previous_key", "password")


@dataclass
class ImportedSite:
    sections: JsonObject = field(default_factory=dict)
    files: dict[Path, bytes] = field(default_factory=dict)  # that the manifest names
    remarks: list[Remark] = field(default_factory=list)  # all that could not be recovered
    is_whole: bool = True  # whether every device that is known to exist was read
    problems: list[Diagnostic] = field(default_factory=list)  # of the manifest as written


def import_site(
    seed: Site, access: Access, out: Path, xif_dir: Path | None, *, overwrite: bool
) -> ImportedSite:
    """Writes the manifest and the files that it names, and no device."""
    if not seed.systems:
        raise LonformError(
            f"{seed.source.path} does not say how to reach any device",
            "Give it lon.interface and lon.domains, Linet controllers or NetLinx masters.",
        )
    if not overwrite:
        require_absent(out)
    types = TypeCatalog(seed.lon.site, xif_dir, out.parent) if seed.lon else None
    imported = ImportedSite()

    async def work(connection: Connection) -> None:
        if types:
            await _import_lon(seed, connection, types, out, imported)
        for system in (seed.linet, seed.netlinx):
            if system is None:
                continue
            observed = await connection.sessions[system.name].read()
            imported.sections[system.name], remarks = system.adopt(observed)
            imported.remarks += remarks
            imported.is_whole &= all(row["state"] != "unknown" for row in system.health(observed))

    connected(seed, access, work)
    for path, content in imported.files.items():
        if not overwrite and not (path.is_file() and path.read_bytes() == content):
            require_absent(path)
    text = _manifest(seed, imported, out.parent)
    for path, content in imported.files.items():
        write_atomically(path, content)
    write_atomically(out, text)
    imported.problems = check_site(out)[1]
    return imported


async def _import_lon(
    seed: Site, connection: Connection, types: TypeCatalog, out: Path, imported: ImportedSite
) -> None:
    network = network_of(connection.sessions["lon"])
    found = await import_network(
        network, _lon_connection(seed), types, out, connection.access.progress
    )
    imported.sections["lon"] = found.section
    imported.files |= found.files
    imported.remarks += found.remarks
    imported.is_whole &= found.is_whole


def _lon_connection(seed: Site) -> JsonObject:
    """As it was typed. With several channels, only the routers can say which devices are where."""
    typed = seed.source.root["lon"]
    assert isinstance(typed, dict)
    connection: JsonObject = {key: typed[key] for key in _LON_CONNECTION if key in typed}
    if seed.lon and len(seed.lon.site.section.channels) == 1:
        connection["channels"] = typed["channels"]
    return connection


def _manifest(seed: Site, imported: ImportedSite, folder: Path) -> str:
    settings = seed.manifest.model_dump(include={"guards", "drift"}, exclude_defaults=True)
    head = {"lonform": MANIFEST_VERSION, "site": seed.name, **settings}
    sections = {
        name: _rebased(section, (name,), seed, folder)
        for name, section in imported.sections.items()
    }
    lines = ["Written by `lonform import` from the live site. Names are yours to change."]
    if imported.remarks:
        lines += ["", "Not recovered, or worth a look:"]
        lines += [f"- {remark.address}: {remark.reason}" for remark in imported.remarks]
    return to_yaml(head | sections, header="\n".join(lines))


def _rebased(value: object, keys: Keys, seed: Site, folder: Path) -> object:
    """A secret's file is named from the folder of the manifest that names it."""
    if isinstance(value, list):
        return [_rebased(item, (*keys, at), seed, folder) for at, item in enumerate(value)]
    if not isinstance(value, dict):
        return value
    if keys[-1] in _SECRETS and list(value) == ["file"] and not Path(value["file"]).is_absolute():
        return {"file": relative(seed.source.resolve((*keys, "file"), value["file"]), folder)}
    return {key: _rebased(item, (*keys, key), seed, folder) for key, item in value.items()}
