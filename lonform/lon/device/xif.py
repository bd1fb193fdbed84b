"""Reads a device interface (XIF) file in its text form.

No field is gated on the file's version: old files have new records, and new files lack old fields.
"""

import codecs
import re
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from lonform import files
from lonform.errors import Diagnostic, InvalidInput, Position
from lonform.lon.device.interface import (
    MAX_NVS,
    Interface,
    InterfaceFile,
    NetworkVariable,
    undefined_nv,
)
from lonform.lon.device.message_tags import MessageTag
from lonform.lon.device.platforms import FIRST_SOFTWARE_STACK, Platform
from lonform.lon.device.standard_types import snvt_by_index
from lonform.lon.wire.tables import CLASSIC_ADDRESS_ENTRIES, Service

_PROGRAM_ID = re.compile(r"[0-9A-Fa-f]{2}(?::[0-9A-Fa-f]{2}){7}")
_VERSION = re.compile(r"XIF Version\s+([0-9]+\.[0-9]+)", re.IGNORECASE)
_NUMBER = re.compile(r"-?[0-9]{1,12}")
_RECORD = re.compile(r"(VAR|TAG|FILE|NVVAL)\b")
_ESCAPE = re.compile(r"\\x([0-9A-Fa-f]{2})")
_CLOSING_QUOTE = re.compile(r'"\s*(?://.*|#.*)?$')
_HEX_SEPARATOR = re.compile(r"[\s,]+|\\[xX]|0[xX]")
_LAST_LINE_OF_PROGRAM_ID = 12
_STRING_WIDTH = 60
_EMBEDDED_IMAGE = "APPIMAGE"
_HOST_APPLICATION_TYPES = (3, 4, 6)
_TEXT_XIF = "Use the text .xif file that the device's maker supplies."


class Xif(NamedTuple):
    version: str  # empty if the first line does not say
    interface: Interface


def read_xif(path: Path | str) -> Interface:
    """Raises InvalidInput, with the file and the line."""
    return read_xif_file(path).interface


def read_xif_file(path: Path | str) -> Xif:
    data = files.read_bytes(path)
    if b"\0" in data[:40]:
        return parse_xif(files.read_text(path), str(path))
    return parse_xif_bytes(data, str(path))


def parse_xif_bytes(data: bytes, name: str) -> Xif:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return parse_xif(data.decode("utf-16", "replace"), name)
    # Strings are bytes, and a binary image may follow the text, so no byte is undecodable.
    return parse_xif(data.removeprefix(codecs.BOM_UTF8).decode("latin-1"), name)


def parse_xif(text: str, name: str) -> Xif:
    text = files.with_plain_line_endings(text).partition("\x1a")[0]
    lines = _Lines(text, name)
    if text.lstrip().startswith("#filetype"):
        raise lines.error("this is a table of data points, not a LON interface file", _TEXT_XIF)
    version = _VERSION.search(text.lstrip().partition("\n")[0])
    interface, declarations = _header(lines)
    return Xif(version[1] if version else "", _Records(lines).read(interface, declarations))


class _Lines:
    """The lines that say something, each with its number."""

    def __init__(self, text: str, name: str) -> None:
        self.name = name
        self.number = 1  # of the line last taken
        self._left: deque[tuple[int, str]] = deque()
        for number, line in enumerate(text.split("\n"), 1):
            line = line.lstrip()
            has_image = _EMBEDDED_IMAGE in line and re.match(r"\\x|0x|APPIMAGE", line)
            if has_image:
                line = line.partition(_EMBEDDED_IMAGE)[0]
            if line and not line.startswith(("#", "//")):
                self._left.append((number, line))
            if has_image:
                break

    def peek(self) -> str:
        return self._left[0][1] if self._left else ""

    def take(self, what: str) -> str:
        if not self._left:
            raise self.error(f"the file ends before {what}", "Get a complete copy.")
        self.number, line = self._left.popleft()
        return line

    def error(self, message: str, remedy: str = "") -> InvalidInput:
        return InvalidInput(Diagnostic(message, Position(self.name, self.number), remedy))

    def numbers(self, what: str, at_least: int, words: list[str] | None = None) -> list[int]:
        words = self.take(what).split() if words is None else words
        if len(words) < at_least or not all(map(_NUMBER.fullmatch, words)):
            raise self.error(f"expected {what}: {at_least} or more numbers")
        numbers = [int(word) for word in words]
        if min(numbers[:at_least]) < 0:
            raise self.error(f"{what} cannot be negative")
        return numbers

    def string(self, *, may_be_closed: bool = False) -> bytes:
        """Lines that each open with a quote, or a lone star."""
        if self.peek().rstrip() == "*":
            self.take("a string")
            return b""
        parts = []
        while self.peek().startswith('"'):
            part = self.take("a string")[1:]
            if may_be_closed:
                part = _CLOSING_QUOTE.sub("", part)
            # A line that was broken at the full width may end in a space that counts.
            kept = _STRING_WIDTH if len(part) >= _STRING_WIDTH else 0
            parts.append(part[:kept] + part[kept:].rstrip())
        text = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), "".join(parts).rstrip(" \t"))
        return text.encode("latin-1", "replace")

    def hex_bytes(self) -> bytes:
        data = bytearray()
        while self.peek() and not _RECORD.match(self.peek()):
            line = re.split(r"#|//", self.take("hex bytes"), maxsplit=1)[0]
            for digits in filter(None, _HEX_SEPARATOR.split(line)):
                try:
                    data += bytes.fromhex("0" * (len(digits) % 2) + digits)
                except ValueError:
                    raise self.error("expected bytes in hex, such as \\x02 or 0x02") from None
        return bytes(data)


def _header(lines: _Lines) -> tuple[Interface, int]:
    """The interface without its records, and the number of VAR records to expect."""
    while not _PROGRAM_ID.fullmatch(lines.peek().rstrip()):
        if not lines.peek() or lines.number > _LAST_LINE_OF_PROGRAM_ID:
            lines.number = min(lines.number, 5)
            raise lines.error("expected a program ID such as 80:00:0C:50:0A:03:04:03", _TEXT_XIF)
        lines.take("the program ID")
    program_id = bytes.fromhex(lines.take("the program ID").replace(":", ""))
    capacity = dict(enumerate(lines.numbers("the device's capacities", 5), 1))
    aliases = capacity.get(19, 0)
    if capacity[1] < 1 or not 0 <= aliases <= 0xFFFF or capacity[4] > MAX_NVS:
        raise lines.error("the number of domains, NVs or aliases is impossible")
    model, _, firmware = [*lines.numbers("the chip's description", 1), 0, 0][:3]
    while _NUMBER.match(lines.peek()):
        lines.take("the channel's description")
    if not lines.peek().startswith(("*", '"')) and not _RECORD.match(lines.peek()):
        lines.take("the end of the header")
        raise lines.error("expected '*', which ends the header")
    if lines.peek().rstrip() == "*":
        lines.take("the end of the header")
    extended = min(capacity.get(44, 0), 255)
    interface = Interface(
        program_id,
        domains=min(capacity[1], 2),
        address_entries=min(capacity[2], CLASSIC_ADDRESS_ENTRIES),
        extended_address_entries=extended if extended > CLASSIC_ADDRESS_ENTRIES else 0,
        aliases=aliases,
        message_tags=min(capacity[5], CLASSIC_ADDRESS_ENTRIES),
        relaxed_binding=bool(capacity.get(20)),
        host_based=capacity.get(16) in _HOST_APPLICATION_TYPES or model >= FIRST_SOFTWARE_STACK,
        documentation=lines.string(),
        dynamic_slots=min(capacity.get(23, 0), MAX_NVS),  # until the static NVs are counted
        platform=Platform(model, firmware) if model <= 0xFF and 0 < firmware <= 0xFF else None,
    )
    return interface, capacity[4]


class _Records:
    def __init__(self, lines: _Lines) -> None:
        self.lines = lines
        self.nvs: dict[int, NetworkVariable] = {}
        self.files: dict[int, InterfaceFile] = {}
        self.tags: list[MessageTag] = []
        self.declarations = 0

    def read(self, interface: Interface, declarations: int) -> Interface:
        lines, defaults = self.lines, b""
        while lines.peek():
            keyword, *words = lines.take("a record").split()
            if keyword == "VAR":
                self._variable(words)
            elif keyword == "TAG":
                self._tag(words)
            elif keyword == "FILE":
                self._file(words)
            elif keyword == "NVVAL":
                defaults += lines.hex_bytes()
            else:
                raise lines.error("expected a record: VAR, TAG, FILE or NVVAL")
        if self.declarations < declarations:
            message = f"the header announces {declarations} NVs, but {self.declarations} follow"
            raise lines.error(message, "Get a complete copy.")
        count = max(self.nvs, default=-1) + 1
        nvs = tuple(self.nvs.get(index) or undefined_nv(index) for index in range(count))
        return replace(
            interface,
            nvs=nvs,
            dynamic_slots=max(interface.dynamic_slots - count, 0),
            files=tuple(self.files[index] for index in sorted(self.files)),
            tags=tuple(self.tags),
            nv_defaults=_cut_defaults(defaults, nvs),
        )

    def _tag(self, words: list[str]) -> None:
        flags = self.lines.numbers("the tag's flags", 2)
        if len(words) > 1 and _NUMBER.fullmatch(words[1]):
            self.tags.append(MessageTag(int(words[1]), words[0], bool(flags[1])))

    def _variable(self, words: list[str]) -> None:
        lines = self.lines
        numbers = lines.numbers("an NV's name, then its index and rates", 3, words[1:])
        name, first, elements = words[0], numbers[0], max([*numbers, 0][3], 0)
        indexes = range(first, first + (elements or 1))
        if indexes.stop > MAX_NVS:
            raise lines.error(f"{name} lies beyond the {MAX_NVS} NVs that a device can have")
        if taken := next((self.nvs[index] for index in indexes if index in self.nvs), None):
            raise lines.error(f"NV index {taken.index} already belongs to {taken.name}")
        nv = self._described(name)
        self.declarations += 1
        for element, index in enumerate(indexes):
            self.nvs[index] = replace(
                nv, index=index, name=f"{name}[{element}]" if elements else name
            )

    def _described(self, name: str) -> NetworkVariable:
        lines = self.lines
        flag = dict(enumerate(lines.numbers(f"the flags of {name}", 13), 1))
        if flag[4] > 1 or flag[5] > 2:
            raise lines.error(f"{name} has an unknown direction or service")
        documentation = lines.string()
        what = f"the type of {name}"
        words = lines.take(what).replace("*", " ").split()
        snvt_index, elements = lines.numbers(what, 2, words)[:2]
        sizes = [self._element_size(name) for _ in range(elements)]
        snvt = snvt_by_index(snvt_index)
        length = 0 if None in sizes else sum(filter(None, sizes))
        return NetworkVariable(
            0,
            name,
            output=bool(flag[4]),
            snvt_index=snvt_index,
            length=length or (snvt.size if snvt else None),
            polled=bool(flag[11]),
            service=Service(flag[5]),
            service_configurable=bool(flag[6]),
            priority=bool(flag[9]),
            priority_configurable=bool(flag[10]),
            authenticated=bool(flag[7]),
            authentication_configurable=bool(flag[8]),
            bindable=bool(flag[2]),
            configuration=bool(flag[13]),
            offline_to_change=bool(flag[1]),
            documentation=documentation,
        )

    def _element_size(self, name: str) -> int | None:
        """None for a typeless element."""
        kind, bit_offset, size, _, count = self.lines.numbers(f"an element of {name}", 5)[:5]
        each = {0: 1, 1: 1, 2: 2, 3: int(bit_offset == 0), 4: size}.get(kind)
        if each and each * (count or 1) > 255:
            raise self.lines.error(f"{name} is longer than an NV can be")
        return None if each is None else each * (count or 1)

    def _file(self, words: list[str]) -> None:
        lines = self.lines
        index, file_type = lines.numbers("a file's name, then its index and type", 2, words[1:])[:2]
        is_text = lines.peek().startswith('"')
        data = lines.string(may_be_closed=True) if is_text else lines.hex_bytes()
        self.files[index] = InterfaceFile(index, file_type, data)


def _cut_defaults(data: bytes, nvs: tuple[NetworkVariable, ...]) -> dict[int, bytes]:
    """Nothing marks where a value ends, so they are of use only if their sizes add up."""
    lengths = {nv.index: nv.length or 0 for nv in nvs if nv.configuration}
    if sum(lengths.values()) != len(data) or not all(lengths.values()):
        return {}
    defaults, offset = {}, 0
    for index, length in lengths.items():
        defaults[index] = data[offset : offset + length]
        offset += length
    return defaults
