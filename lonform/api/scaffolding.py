"""The files of a new site repository, or of an example."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from lonform.errors import LonformError, did_you_mean

_PACKAGE = Path(__file__).parents[1]
# A wheel carries these folders inside the package; a checkout has them beside it.
_BUNDLED = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
_EXAMPLES = _BUNDLED / "examples"
_ACTION = ".github/actions/lonform"
_LEFT_BY_RUNS = {".lonform", "__pycache__", "lonform-results"}
_SCHEMA = "manifest.schema.json"
_SCHEMA_IN_EXAMPLES = f"$schema=../../schemas/{_SCHEMA}".encode()
_FILES_OF_CI = {"github": ".github/", "gitlab": ".gitlab-ci.yml"}

Files = Mapping[str, bytes]  # by their path in the new folder


class Scaffolded(NamedTuple):
    created: list[str]
    kept: list[str]  # they were there already


def example_names() -> list[str]:
    return sorted(manifest.parent.name for manifest in _EXAMPLES.glob("*/site.yaml"))


def start_repository(folder: Path, ci: str) -> Scaffolded:
    """Adds what is missing, so that a site that has a manifest can get its workflows."""
    files = {**_files_in(_EXAMPLES / "pipeline"), **_files_in(_BUNDLED / _ACTION, f"{_ACTION}/")}
    unwanted = tuple(start for name, start in _FILES_OF_CI.items() if name != ci)
    wanted = {name: content for name, content in files.items() if not name.startswith(unwanted)}
    return _write(folder, _with_schema(wanted))


def copy_example(folder: Path, name: str) -> Scaffolded:
    """All or nothing: half of an example beside another site's files would be neither."""
    if name not in (names := example_names()):
        remedy = did_you_mean(name, names) or f"There are: {', '.join(names)}."
        raise LonformError(f"there is no example '{name}'", remedy)
    files = _files_in(_EXAMPLES / name)
    if any(path.startswith(".github/") for path in files):
        files |= _files_in(_BUNDLED / _ACTION, f"{_ACTION}/")
    for path, content in _with_schema(files).items():
        if (there := folder / path).exists() and there.read_bytes() != content:
            raise LonformError(
                f"{there} exists, so nothing was written",
                f"Name a new folder: lonform init {name} --example {name}",
            )
    return _write(folder, _with_schema(files))


def _files_in(folder: Path, prefix: str = "") -> dict[str, bytes]:
    paths = (path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file())
    return {
        prefix + path.as_posix(): (folder / path).read_bytes()
        for path in paths
        if _LEFT_BY_RUNS.isdisjoint(path.parts)
    }


def _with_schema(files: Files) -> Files:
    """The editor's schema line gets a copy of the schema to point to."""
    if not any(_SCHEMA_IN_EXAMPLES in content for content in files.values()):
        return files
    from lonform.api.documents import to_json
    from lonform.api.schemas import schema_of

    beside = f"$schema={_SCHEMA}".encode()
    moved = {name: content.replace(_SCHEMA_IN_EXAMPLES, beside) for name, content in files.items()}
    return moved | {_SCHEMA: to_json(schema_of("manifest")).encode()}


def _write(folder: Path, files: Files) -> Scaffolded:
    for parent in sorted({folder / part for name in files for part in Path(name).parents}):
        if parent.exists() and not parent.is_dir():
            raise LonformError(
                f"{parent} is a file, where a folder is needed", "Name a new folder."
            )
    result = Scaffolded([], [])
    for name, content in sorted(files.items()):
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with path.open("xb") as file:
                file.write(content)
        except FileExistsError:
            result.kept.append(name)
        else:
            result.created.append(name)
    return result
