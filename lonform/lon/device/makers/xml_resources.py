"""Reads the XML report of a resource set: cps.xml, nvs.xml, enums.xml and fps.xml.

Each file names its set, so the names of the files do not matter. Types refer to each other by name,
with a link such as `80000c500a030403-6/nvs.xml` that gives the scope.
"""

import math
import re
from dataclasses import replace
from decimal import Decimal

from lonform.errors import Diagnostic, InvalidInput, Position
from lonform.lon.device.makers.type_trees import (
    IDENTIFIER,
    Array,
    BitField,
    Choice,
    Definition,
    Definitions,
    EnumerationDefinition,
    Reference,
    Scalar,
    Structure,
    Tree,
    Unreadable,
)
from lonform.lon.device.resource_set import MAKERS_SCOPES, Member, Profile, TypeReference
from lonform.lon.device.units.unit_words import cleaned
from lonform.xml_files import Element

ROOT = "ldrf"

_FOLDER = re.compile(r"([0-9A-Fa-f]{16})-([0-6])")
_SET = re.compile(r"((?:[0-9A-Fa-f]{2}:){7}[0-9A-Fa-f]{2})-([0-6])$")
_INTEGER = re.compile(r"[-+]?[0-9]{1,20}|0[xX][0-9A-Fa-f]{1,16}")
_HUGE = 1e30
_OPEN_TYPE = "SNVT_xxx"
# Neuron C's types. Its `short` and `int` have 8 bits, and its `long` 16.
_WIDTHS = {"char": 8, "short": 8, "int": 8, "long": 16, "quad": 32, "int64": 64, "long long": 64}
_NAMED_TYPES = {
    "s32_type": ("s", 32),
    "u32_type": ("u", 32),
    "s64_type": ("s", 64),
    "u64_type": ("u", 64),
    "float_type": ("f", 32),
    "float": ("f", 32),
    "double_type": ("f", 64),
    "double": ("f", 64),
    "double float": ("f", 64),
}
_KINDS = ("scalar", "float", "bitfield", "enum", "aggregate", "ref")


class _Unclear(Exception):
    def __init__(self, element: Element, cause: str) -> None:
        super().__init__(f"line {element.line} {cause}")


def read_xml_part(root: Element, origin: str) -> Definitions:
    """One file's part of a set. Raises InvalidInput only if it does not say which set that is."""
    named = _FOLDER.fullmatch(root.text_at("control/folder")) or _SET.search(
        root.text_at("control/set")
    )
    if root.tag != ROOT or not named:
        message = "this is not the XML of a resource set: it names no program ID and scope"
        remedy = "Use the report that the resource editor's generator writes."
        raise InvalidInput(Diagnostic(message, Position(origin, root.line), remedy))
    version = re.findall(r"[0-9]{1,5}", root.text_at("control/data-version"))
    part = Definitions(
        origin, bytes.fromhex(named[1].replace(":", "")), int(named[2]), tuple(map(int, version))
    )
    if part.scope in MAKERS_SCOPES:
        reader = _Reader(root, part)
        for item in (item for items in root.find_all("items") for item in items.children):
            try:
                reader.add(item)
            except _Unclear as error:
                part.problems.append(f"{origin}: an entry is left out, since {error}")
    return part


class _Reader:
    def __init__(self, root: Element, part: Definitions) -> None:
        self._part = part
        self._strings = {each.get("id"): each.text for each in root.find_all("strings/string")}

    def add(self, item: Element) -> None:
        match item.tag:
            case "nvt":
                self._part.nv_types.append(self._definition(item))
            case "cpt":
                self._part.property_types.append(self._definition(item))
            case "enumt":
                self._part.enumerations.append(_enumeration(item))
            case "fpt":
                self._part.profiles.append(self._profile(item))

    def _definition(self, item: Element) -> Definition:
        index = _integer(item, item.get("idx"), "index")
        name = _name(item, item.text_at("p-name") or item.get("id"))
        if not 0 < index <= 0xFFFF:
            raise _Unclear(item, f"has the index {index}")
        for each in item.find_all("formats/format"):
            # A star marks the usual one.
            self._part.formats[each.get("id").removeprefix("*")] = each.text
        size = None
        try:
            size = _optional(item, "size") or None
            tree = None if _inherits(item) else self._tree(item)
        except _Unclear as error:
            tree = Unreadable(str(error))
        stated = item.find("default")
        default = stated.verbatim.strip("\t\n") if stated else None  # a text may be all spaces
        minimum, maximum = item.text_at("min") or None, item.text_at("max") or None
        return Definition(index, name, size, tree, default, minimum, maximum)

    def _tree(self, holder: Element) -> Tree:
        """Of a type or a member, which holds one element that says what it is."""
        element = next((child for child in holder.children if child.tag in _KINDS), None)
        if element is None:
            raise _Unclear(holder, "does not say what type it has")
        tree = self._single(element, self._unit(holder) or self._unit(element))
        for counted in (element, holder):
            if count := _optional(counted, "array-size"):
                tree = Array(tree, count)
        return tree

    def _single(self, element: Element, unit: str) -> Tree:
        match element.tag:
            case "scalar" | "float":
                return _scalar(element, unit)
            case "bitfield":
                kind = "s" if element.text_at("signed") == "yes" else "u"
                width = _integer(element, element.text_at("width"), "width")
                offset = _integer(element, element.text_at("offset"), "offset")
                return BitField(offset, _scaled(element, Scalar(kind, width, unit=unit)))
            case "enum":
                link = element.find("ref")
                named = self._reference(link) if link else TypeReference(self._part.scope, 0)
                scope, index = _optional(element, "selector"), _optional(element, "idx")
                found = TypeReference(
                    named.scope if scope is None else scope, index or 0, named.name
                )
                return Choice(found, _optional(element, "min"), _optional(element, "max"))
            case "aggregate":
                return self._aggregate(element)
        return Reference(self._reference(element), unit)

    def _aggregate(self, element: Element) -> Structure:
        if element.get("cat") not in ("struct", "union"):
            raise _Unclear(element, "is neither a structure nor a union")
        members = []
        for member in element.find_all("members/member"):
            name = member.text_at("p-name")
            members.append((name and _name(member, name), self._tree(member)))
        return Structure(tuple(members), element.get("cat") == "union")

    def _reference(self, link: Element) -> TypeReference:
        folder = _FOLDER.search(link.get("href"))
        is_standard = link.text.startswith("SNVT")
        scope = int(folder[2]) if folder else 0 if is_standard else self._part.scope
        return TypeReference(scope, 0, link.text)

    def _unit(self, holder: Element) -> str:
        unit = holder.find("unit")
        text = (self._strings.get(unit.get("id")) or unit.text) if unit else ""
        return cleaned(text)

    def _profile(self, item: Element) -> Profile:
        members = {}
        for nv in item.find_all("f-nvs/f-nv"):
            link = nv.find("ref")
            number = _integer(nv, nv.text_at("member") or nv.get("idx"), "member number")
            type_ = self._reference(link) if link else TypeReference(0, 0, _OPEN_TYPE)
            members[number] = Member(nv.get("id"), type_)
        principal = item.text_at("principal")
        return Profile(
            _integer(item, item.get("key"), "key"),
            item.get("id"),
            members,
            next((number for number, m in members.items() if m.name == principal), None),
            item.text_at("inheriting") == "yes",
        )


def _inherits(item: Element) -> bool:
    if item.tag != "cpt":
        return False
    marks = (item.text_at(tag) for tag in ("inheriting", "inherited", "inherits"))
    is_bare = not any(child.tag in _KINDS for child in item.children)
    has_size = item.text_at("size") not in ("", "0")
    return "yes" in marks or item.text_at("ref") == _OPEN_TYPE or (is_bare and not has_size)


def _enumeration(item: Element) -> EnumerationDefinition:
    names: dict[int, str] = {}
    for member in item.find_all("members/e-member"):
        number = _integer(member, member.text_at("value"), "value")
        if not -0x80 <= number <= 0xFF:
            raise _Unclear(member, f"has the value {number}, which no byte holds")
        names.setdefault(number - 0x100 * (number > 0x7F), _name(member, member.get("id")))
    return EnumerationDefinition(_integer(item, item.get("idx"), "index"), item.get("id"), names)


def _scalar(element: Element, unit: str) -> Scalar:
    stated = " ".join(element.text_at("nc-type").split()) or element.tag
    base = stated.removeprefix("unsigned").removeprefix("signed").strip().removesuffix(" int")
    if stated in _NAMED_TYPES:
        kind, bits = _NAMED_TYPES[stated]
    elif (base or "int") in _WIDTHS:
        is_unsigned = stated.startswith("unsigned") or stated == "char"
        kind, bits = "u" if is_unsigned else "s", _WIDTHS[base or "int"]
    else:
        raise _Unclear(element, f"has the unknown type {stated[:40]!r}")
    scalar = Scalar(kind, bits, unit=unit, is_character=base == "char")
    return _float(element, scalar) if kind == "f" else _scaled(element, scalar)


def _float(element: Element, scalar: Scalar) -> Scalar:
    """Limits near those of the format itself say nothing."""
    try:
        low, high = (float(element.text_at(tag) or "inf") for tag in ("min", "max"))
    except ValueError:
        return scalar
    return replace(
        scalar,
        minimum=math.floor(low) if abs(low) < _HUGE and low < high else None,
        maximum=math.ceil(high) if abs(high) < _HUGE and high != low else None,
    )


def _scaled(element: Element, scalar: Scalar) -> Scalar:
    """A value means A x 10^B x (raw + C)."""
    a, b, c = (_optional(element, f"scaling/{letter}") for letter in "abc")
    if abs(b or 0) > 40:
        raise _Unclear(element, f"has the exponent {b}")
    return replace(
        scalar,
        scale=Decimal(a or 1).scaleb(b or 0),
        offset=c or 0,
        minimum=_optional(element, "min"),
        maximum=_optional(element, "max"),
        invalid=_optional(element, "invalid"),
    )


def _optional(holder: Element, path: str) -> int | None:
    element = holder.find(path)
    return _integer(element, element.text, element.tag) if element and element.text else None


def _integer(element: Element, text: str, what: str) -> int:
    if not _INTEGER.fullmatch(text):
        raise _Unclear(element, f"has {text[:40]!r} as its {what}, which is no whole number")
    return int(text, 16 if "x" in text.lower() else 10)


def _name(element: Element, text: str) -> str:
    if not IDENTIFIER.fullmatch(text):
        raise _Unclear(element, f"has {text[:40]!r} as its name")
    return text
