"""Declarations of configuration properties: a template file's records, and an NV's string."""

import re
from dataclasses import dataclass
from enum import IntEnum, IntFlag

from lonform.errors import Malformed
from lonform.lon.device.documentation import text_of
from lonform.lon.device.interface import MAX_NVS

_MOST_TARGETS = 20_000  # in all of a template's records
_VERSION = re.compile(r"[0-9]+\.[0-9]+")
# The flags are one raw byte, which always has its top bit set.
_HEAD = r"(?P<target>[012]),(?P<select>[0-9.~/-]*),(?P<scope>[0-6])(?P<flags>[\x80-\xff]),"
_TYPE = r"(?P<type>[0-9]{1,5})"
_RECORD = re.compile(
    _HEAD + _TYPE + r",(?P<length>[0-9]{1,5})(?:,(?P<count>[0-9]{0,5})(?:,.*)?|,.*:.*)?", re.DOTALL
)
_NV = re.compile("&" + _HEAD + _TYPE + r"(?![0-9])")
_RUN = re.compile(r"([0-9]{1,5})(?:[-~]([0-9]{1,5}))?")


class Target(IntEnum):
    DEVICE = 0
    BLOCK = 1
    NV = 2


class Flag(IntFlag):
    DISABLE = 0x01  # its block must be disabled, or the node offline, while it changes
    OFFLINE = 0x02
    CONSTANT = 0x04
    RESET = 0x08
    FACTORY = 0x10
    DEVICE_SPECIFIC = 0x20


@dataclass(frozen=True)
class Declaration:
    target: Target
    selected: tuple[int, ...]  # indexes of blocks or NVs
    is_shared: bool  # they have one value between them, and not an array element each
    scope: int
    flags: Flag
    type_index: int
    length: int = 0  # of an element
    count: int = 1


def parse_template(data: bytes) -> list[Declaration]:
    """Raises Malformed: after one record that is not understood, no offset would be right."""
    version, *records = (record.strip(" \t\r\n") for record in text_of(data).split(";"))
    if not _VERSION.fullmatch(version):
        raise Malformed("its property template does not start with a version")
    declarations, targets = [], 0
    for number, record in enumerate(filter(None, records), 1):
        match = _RECORD.fullmatch(record.replace(" ", ""))
        declaration = match and _declaration(match, int(match["length"]), int(match["count"] or 1))
        if not declaration or not declaration.length or not declaration.count:
            raise Malformed(f"record {number} of its property template is unclear: {record[:40]!a}")
        targets += len(declaration.selected)
        if targets > _MOST_TARGETS:
            raise Malformed("its property template declares more than a device can hold")
        declarations.append(declaration)
    return declarations


def parse_nv_declaration(documentation: bytes) -> Declaration | None:
    """None for a string that declares no property."""
    match = _NV.match(text_of(documentation))
    return _declaration(match, 0, 1) if match else None


def _declaration(match: re.Match[str], length: int, count: int) -> Declaration | None:
    target, select = Target(int(match["target"])), match["select"]
    selected = () if target is Target.DEVICE else _selected(select)
    if selected is None:
        return None
    return Declaration(
        target,
        selected,
        "~" not in select and "/" not in select,
        int(match["scope"]),
        Flag(ord(match["flags"]) & 0x3F),
        int(match["type"]),
        length,
        count,
    )


def _selected(select: str) -> tuple[int, ...] | None:
    indexes: list[int] = []
    for part in re.split(r"[./]", select):
        run = _RUN.fullmatch(part)
        if not run:
            return None
        first, last = int(run[1]), int(run[2] or run[1])
        if not first <= last < MAX_NVS or len(indexes) > MAX_NVS:
            return None
        indexes += range(first, last + 1)
    return tuple(indexes)
