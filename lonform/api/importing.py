"""A whole manifest from a live site, given a seed with only the connection details."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from lonform.api.connection import Access, Connection, connected
from lonform.api.model import MANIFEST_VERSION
from lonform.api.registration import Adopter, ImportedSection, Importer, ImportRequest, Registration
from lonform.api.site import Site, check_site
from lonform.engine.plan import JsonObject, Remark
from lonform.engine.system import Context, Session, System
from lonform.errors import Diagnostic, LonformError
from lonform.files import require_absent
from lonform.lon.importing.device_types import relative
from lonform.manifest.file_changes import FileChange, save_together
from lonform.manifest.problems import types_at
from lonform.manifest.source import Keys
from lonform.manifest.types import Secret
from lonform.manifest.unit_system import UnitSystem
from lonform.manifest.writer import to_yaml

DISAGREEMENTS = "Where the devices and LNS disagree"
_STANDARD_OUTPUT = ("-", "/dev/stdout")


@dataclass
class ImportedSite:
    sections: JsonObject = field(default_factory=dict)
    counts: list[tuple[int, str]] = field(default_factory=list)  # such as (3, "node")
    files: dict[Path, bytes] = field(default_factory=dict)  # that the manifest names
    remarks: list[Remark] = field(default_factory=list)  # all that could not be recovered
    is_whole: bool = True  # whether every device that is known to exist was read
    problems: list[Diagnostic] = field(default_factory=list)  # of the manifest as written
    disagreements: list[Remark] = field(default_factory=list)  # with the LNS export
    text: str = ""  # the manifest

    def add(self, registration: Registration, found: ImportedSection) -> None:
        self.sections[registration.name] = found.section
        self.counts += _counts(registration, found.section)
        self.files |= found.files
        self.remarks += found.remarks
        self.is_whole &= found.is_whole
        self.disagreements += found.disagreements


def is_standard_output(out: Path) -> bool:
    return out.as_posix() in _STANDARD_OUTPUT


def import_site(
    seed: Site,
    access: Access,
    out: Path,
    xif_dir: Path | None,
    *,
    overwrite: bool,
    lns: Path | None = None,
    units: UnitSystem | None = None,
) -> ImportedSite:
    """Writes the manifest and the files that it names, and no device.

    For standard output the caller prints the text. It names files from the current folder, and
    the makers' files stay where they are.
    """
    if not seed.systems:
        raise LonformError(
            f"{seed.source.path} does not say how to reach any device",
            "Give it lon.interface and lon.domains, Linet controllers or NetLinx masters.",
        )
    if lns and not seed.lon:
        raise seed.lacks("lon")
    is_printed = is_standard_output(out)
    if is_printed:
        out = Path("-")
    else:
        _require_writable(out, lns, overwrite)
    units = units or UnitSystem.of(seed.source)
    request = ImportRequest(seed.source, out, xif_dir, lns, units, copies_files=not is_printed)
    importers = {
        name: (registration.importer or _adoption)(seed.systems[name], request)
        for name, registration in seed.registrations.items()
    }
    imported = ImportedSite()

    async def work(connection: Connection) -> None:
        for name, importer in importers.items():
            found = await importer(connection.sessions[name], connection.context)
            imported.add(seed.registrations[name], found)

    connected(seed, access, work)
    for path, content in imported.files.items():
        if not overwrite and _content(path) != content:
            require_absent(path)
    imported.text = _manifest(seed, imported, out.parent, units)
    if is_printed:
        _write_all(imported.files)
    else:
        _write_all(imported.files | {out: imported.text.encode()})
        imported.problems = check_site(out)[1]
    return imported


def _require_writable(out: Path, lns: Path | None, overwrite: bool) -> None:
    if out.exists() and not out.is_file():
        raise LonformError(f"{out} is not a file", "Name the new manifest, or - to print it.")
    if lns and out.exists() and lns.exists() and out.samefile(lns):
        raise LonformError(f"{out} is the LNS export", "Choose another --out.")
    if not overwrite:
        require_absent(out)


def _write_all(files: Mapping[Path, bytes]) -> None:
    changes = [FileChange(path, _content(path), content) for path, content in files.items()]
    save_together([change for change in changes if change.before != change.after])


def _content(path: Path) -> bytes | None:
    try:
        return path.read_bytes() if path.is_file() else None
    except OSError as error:
        raise LonformError(f"cannot read {path}: {error.strerror}") from None


def _adoption(system: System, request: ImportRequest) -> Importer:
    """The import of a system whose seed names all that there is to read."""
    if not isinstance(system, Adopter):
        raise LonformError(
            f"the system '{system.name}' cannot be imported",
            f"Take its section out of {request.seed.path}, and add it to the new manifest.",
        )

    async def run(session: Session, _context: Context) -> ImportedSection:
        observed = await session.read()
        section, remarks = system.adopt(observed)
        is_whole = all(row["state"] != "unknown" for row in system.health(observed))
        return ImportedSection(section, remarks, is_whole)

    return run


def _counts(registration: Registration, section: JsonObject) -> list[tuple[int, str]]:
    nouns = registration.nouns or {
        key: f"{registration.name} {key.removesuffix('s')}"
        for key, entries in section.items()
        if key.endswith("s") and isinstance(entries, dict | list)
    }
    return [(len(section.get(key) or ()), noun) for key, noun in nouns.items()]


def _manifest(seed: Site, imported: ImportedSite, folder: Path, units: UnitSystem) -> str:
    settings = seed.manifest.model_dump(include={"guards", "drift"}, exclude_defaults=True)
    in_units = {} if units is UnitSystem.SI else {"units": str(units)}
    head = {"lonform": MANIFEST_VERSION, "site": seed.name, **in_units, **settings}
    sections = {
        name: _rebased(section, (name,), seed, folder)
        for name, section in imported.sections.items()
    }
    lines = ["Written by `lonform import` from the live site. Names are yours to change."]
    lists = {
        "Not recovered, or worth a look": imported.remarks,
        DISAGREEMENTS: imported.disagreements,
    }
    for title, remarks in lists.items():
        if remarks:
            lines += [
                "",
                f"{title}:",
                *(f"- {r.address}: {r.reason}" for r in dict.fromkeys(remarks)),
            ]
    return to_yaml(head | sections, header="\n".join(lines))


def _rebased(value: object, keys: Keys, seed: Site, folder: Path) -> object:
    """A secret's file is named from the folder of the manifest that names it."""
    if isinstance(value, list):
        return [_rebased(item, (*keys, at), seed, folder) for at, item in enumerate(value)]
    if not isinstance(value, dict):
        return value
    is_secret_file = list(value) == ["file"] and Secret in types_at(type(seed.manifest), keys)
    if is_secret_file and not Path(value["file"]).is_absolute():
        return {"file": relative(seed.source.resolve((*keys, "file"), value["file"]), folder)}
    return {key: _rebased(item, (*keys, key), seed, folder) for key, item in value.items()}
