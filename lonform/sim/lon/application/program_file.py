"""What a simulated block makes of a program file. docs/programs.md describes the format."""

import re
from contextlib import suppress
from typing import NamedTuple

from lonform.errors import InvalidInput
from lonform.files import read_bytes
from lonform.lon.declared.site import Site
from lonform.lon.device.program_profile import CORRUPTED_PROGRAM, LOAD_ERROR, NO_ERROR

_MARK = "lonform simulated program"
_FIELD = re.compile(r"^(name|revision|source|error):[ \t]*(.*?)[ \t\r]*$", re.MULTILINE)
_REVISION = re.compile(r"([0-9]{1,3})\.([0-9]{1,3})(?:\.([0-9]{1,5}))?")
_ERROR = re.compile(r"[0-9]{1,3}")


class Program(NamedTuple):
    name: str = ""
    revision: str = "0.0.0"
    source: str = ""
    error: int = NO_ERROR  # what it reports when it is loaded or started

    @property
    def fails_to_load(self) -> bool:
        return self.error in (LOAD_ERROR, CORRUPTED_PROGRAM)


def interpret(content: bytes, label: tuple[str, str] | None) -> Program:
    """A file in a maker's format cannot be understood, and goes by its `label`."""
    text = content.rstrip(b"\0").decode("utf-8-sig", "replace")
    if not text:
        return Program(error=LOAD_ERROR)
    if not text.startswith(_MARK):
        return Program(*label) if label else Program()
    fields = dict(reversed(_FIELD.findall(text)))
    revision, error = fields.get("revision", "0.0"), fields.get("error", "0")
    if not (_is_revision(revision) and _ERROR.fullmatch(error) and int(error) < 0x80):
        return Program(error=CORRUPTED_PROGRAM)
    return Program(fields.get("name", ""), revision, fields.get("source", ""), int(error))


def declared_labels(site: Site) -> dict[bytes, tuple[str, str]]:
    """The name and revision that the manifest gives each file, by content less closing zeros."""
    labels = {}
    for name, model in sorted(site.section.programs.items()):
        if model.file and (model.name or model.revision):
            with suppress(InvalidInput):
                path = site.source.file(("lon", "programs", name, "file"), model.file)
                content = read_bytes(path).rstrip(b"\0")
                labels[content] = model.name or "", model.revision or Program().revision
    return labels


def _is_revision(text: str) -> bool:
    match = _REVISION.fullmatch(text)
    limits = (0xFF, 0xFF, 0xFFFF)
    return bool(
        match and all(int(n) <= most for n, most in zip(match.groups("0"), limits, strict=True))
    )
