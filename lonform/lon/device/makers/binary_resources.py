"""Reads a binary resource set: types from .typ, profiles from .fpt, units from a language file."""

import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress

from lonform.errors import Diagnostic, InvalidInput, Position
from lonform.lon.device.data_types import STANDARD_SCOPE
from lonform.lon.device.makers.binary_container import Container, Damaged, FileKind, kind_of
from lonform.lon.device.makers.binary_types import (
    DELETED,
    DEPENDENCIES_SIZE,
    STRING_REFERENCE_SIZE,
    read_types,
)
from lonform.lon.device.makers.type_trees import Definitions
from lonform.lon.device.resource_set import MAKERS_SCOPES, Member, Profile, TypeReference, masked
from lonform.lon.device.units.unit_words import cleaned

_KINDS = {".typ": FileKind.TYPES, ".fpt": FileKind.PROFILES}
_ENGLISH = (".enu", ".eng")
# The units among the standard's strings, as far as makers' XML reports have shown them.
_STANDARD_UNITS = {43: "seconds", 190: "lux", 234: "Multiplier"}
# As Windows or DOS stores it. The XML report leaves it out, and both are to give the same unit.
_DEGREE_SIGN = re.compile(r"[°ºø] ?(?=[CFK]\b)")
_STATED_VALUES = 0x07  # of a member's flags: a minimum, a maximum and an invalid value follow

_log = logging.getLogger(__name__)


def is_language_file(data: bytes) -> bool:
    """Its suffix is that of its language, so only its start tells."""
    return kind_of(data) is FileKind.LANGUAGE


def read_binary_set(
    origin: str, files: Mapping[str, bytes], other_languages: Iterable[bytes] = ()
) -> Definitions:
    """From one set's files, by suffix in lower case. Raises InvalidInput.

    A type may take its unit from the language file of a wider scope, among `other_languages`.
    """
    opened = {}
    for suffix in filter(files.__contains__, _KINDS):
        with _reporting(origin, suffix):
            opened[suffix] = Container(files[suffix], _KINDS[suffix])
    if not opened:
        remedy = "Put the set's .typ and .fpt files beside it."
        raise InvalidInput(Diagnostic("this is no whole resource set", Position(origin), remedy))
    first = next(iter(opened.values()))
    part = Definitions(origin, first.program_id, first.scope, first.data_version)
    if part.scope not in MAKERS_SCOPES:
        return part
    for suffix, file in opened.items():
        with _reporting(origin, suffix):
            _check_belongs(file, part)
    if ".typ" in opened:
        units = _Units(part, {part.scope: _own_strings(files, part)}, other_languages)
        with _reporting(origin, ".typ"):
            read_types(opened[".typ"], part, units.text)
    if ".fpt" in opened:
        with _reporting(origin, ".fpt"):
            part.profiles.extend(_profiles(opened[".fpt"]))
    return part


@contextmanager
def _reporting(origin: str, suffix: str) -> Iterator[None]:
    try:
        yield
    except Damaged as cause:
        message = f"the {suffix} file of this resource set cannot be read: {cause}"
        raise InvalidInput(Diagnostic(message, Position(origin), cause.remedy)) from None


def _serves(file: Container, part: Definitions) -> bool:
    return masked(file.program_id, file.scope) == masked(part.program_id, file.scope)


def _check_belongs(file: Container, part: Definitions) -> None:
    if file.scope != part.scope or not _serves(file, part):
        theirs = f"{file.program_id.hex(':').upper()} at scope {file.scope}"
        raise Damaged(
            f"it belongs to another set, that of {theirs}", "Give that file a name of its own."
        )


def _own_strings(files: Mapping[str, bytes], part: Definitions) -> dict[int, str]:
    """In English if there is a choice, since that is how units are known."""
    english = (suffix for suffix in _ENGLISH if suffix in files)
    others = (suffix for suffix in sorted(files) if is_language_file(files[suffix]))
    suffix = next(english, None) or next(others, None)
    if suffix is None:
        return {}
    with _reporting(part.origin, suffix):
        file = Container(files[suffix], FileKind.LANGUAGE)
        _check_belongs(file, part)
        return _strings(file)


class _Units:
    def __init__(
        self, part: Definitions, by_scope: dict[int, dict[int, str]], others: Iterable[bytes]
    ) -> None:
        self._part = part
        self._by_scope = by_scope
        self._others = tuple(others)

    def text(self, scope: int, index: int) -> str:
        if not index:
            return ""
        if scope not in self._by_scope:
            self._by_scope[scope] = self._of_another_set(scope)
        text = self._by_scope[scope].get(index)
        if text is None:
            _log.info("%s: unit %d of scope %d is not at hand", self._part.origin, index, scope)
        return _DEGREE_SIGN.sub("", cleaned(text or ""))

    def _of_another_set(self, scope: int) -> dict[int, str]:
        for data in self._others:
            with suppress(Damaged):  # which the reading of its own set reports
                file = Container(data, FileKind.LANGUAGE)
                if file.scope == scope and _serves(file, self._part):
                    return _strings(file)
        return _STANDARD_UNITS if scope == STANDARD_SCOPE else {}


def _strings(file: Container) -> dict[int, str]:
    file.take(4)  # its language
    count = file.number(3)
    file.number_since(3, 3)  # how many are deleted
    strings = {}
    for index in file.records(file.directory(count), index_size=3):
        record = file.take(file.number(2))
        is_wide, text = any(record[2:3]), record[3:]  # after a hash of the text
        if not is_wide:
            strings[index] = text.partition(b"\0")[0].decode("cp1252", "replace")
    return strings


def _profiles(file: Container) -> Iterator[Profile]:
    file.take(2 * DEPENDENCIES_SIZE)
    count = file.number(2)
    file.number_since(4, 2)  # how many are deleted
    for _ in file.records(file.directory(count)):
        profile = _profile(file)
        if not profile.name.endswith(DELETED):
            yield profile


def _profile(file: Container) -> Profile:
    file.take(2)  # the record's size
    key = file.number(2)
    file.number_since(2, 1)  # whether it is obsolete
    extends_standard = bool(file.number_since(3, 1))
    name = file.counted_text()
    file.take(2 * STRING_REFERENCE_SIZE)
    file.number_since(5, 2)  # flags
    count = file.number(1) + file.number(1)  # the mandatory NVs and the optional ones
    file.take(2)  # the same of its properties, which follow the NVs
    principal = file.number(1)
    members = [_member(file, place) for place in range(1, count + 1)]
    principal_number = members[principal - 1][0] if 0 < principal <= count else None
    return Profile(key, name, dict(members), principal_number, extends_standard)


def _member(file: Container, place: int) -> tuple[int, Member]:
    """With its number, which the first formats leave to its place."""
    file.take(2)  # the record's size
    number = file.number(2) if file.format >= 3 else place
    name = file.counted_text()
    file.take(1 + 2 * STRING_REFERENCE_SIZE)  # whether it is mandatory, its title and a comment
    file.number_since(5, 2)  # flags
    nv_type = TypeReference(file.number(1), file.number(2))
    stated, size = file.number(1) & _STATED_VALUES, file.number(1)
    file.take(stated.bit_count() * size)
    return number, Member(name, nv_type)
