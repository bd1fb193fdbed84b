"""The single values that a type or a node gives its properties, each with the place that holds it.

An entry's key is NAME or NAME.FIELD. Both may hold dots, so the catalog says where the name ends.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from lonform.lon.declared.application_model import Value
from lonform.lon.declared.values import RAW
from lonform.lon.device.data_types import DataType, plain_field_name
from lonform.lon.device.properties import Catalog, Property
from lonform.lon.features.properties.settings import ELEMENT, Declared
from lonform.manifest import limits
from lonform.manifest.cells import Reading
from lonform.manifest.source import Keys, Source
from lonform.manifest.tree import MapNode, descend

WHOLE = ""  # in place of a field's name

_TYPE_NAME = re.compile(r"(?:^|\.)([SU]CPT[^.\[]*)[^.]*")


class Given(NamedTuple):
    """One entry under `properties`: a YAML key, or a cell."""

    keys: Keys
    value: Declared
    cell: Reading | None

    @property
    def key(self) -> str:
        return str(self.keys[-1])

    @property
    def is_default(self) -> bool:
        return self.keys[1] == "types"


class Piece(NamedTuple):
    """One field of one element, or all of an element."""

    name: str  # of the property, as written
    position: int
    field: str  # WHOLE, `hex` or a field's name
    text: str
    keys: Keys  # of the very value, for `Source.position` and for editing it
    given: Given


def entries(source: Source, holder: Keys, declared: Mapping[str, Declared]) -> list[Given]:
    """`holder` is the keys of a type or a node."""
    keys = (*holder, "properties")
    tree = descend(source.root, keys)[1]
    written = tree if isinstance(tree, MapNode) else MapNode()
    return [
        Given((*keys, key), value, cell if isinstance(cell := written.get(key), Reading) else None)
        for key, value in sorted(declared.items())
    ]


def split_name(catalog: Catalog, key: str) -> tuple[str, str]:
    """The longest start that names a property, and the field after it."""
    name, field = key, WHOLE
    while not named(catalog, name):
        name, dot, last = name.rpartition(".")
        # nciTemp.SCPTgain is no field of nciTemp.
        if not dot or _TYPE_NAME.match(last) or field.count(".") > limits.MAX_NESTING:
            return split_at_type(key)
        field = f"{last}.{field}" if field else last
    return name, field


def split_at_type(key: str) -> tuple[str, str]:
    """Without a catalog, a name ends with its SCPT or UCPT."""
    match = _TYPE_NAME.search(key)
    return (key[: match.end()], key[match.end() + 1 :]) if match else (key, WHOLE)


def type_name_in(key: str) -> str:
    return match[1] if (match := _TYPE_NAME.search(key)) else ""


def declared_names(catalog: Catalog, keys: Iterable[str]) -> list[str]:
    """Without their fields, as far as this catalog tells."""
    return [split_name(catalog, key)[0] if "." in key else key for key in keys]


def named(catalog: Catalog, name: str) -> list[Property]:
    """Also by one of its elements."""
    element = ELEMENT.fullmatch(name)
    return catalog.named(name) or (catalog.named(element[1]) if element else [])


def under_field(field: str, value: Declared) -> Declared:
    """The value of the key NAME.FIELD, as that of NAME."""
    if not field:
        return value
    if isinstance(value, list):
        raise ValueError(f"{field}: give its elements one by one, such as {field}.0")
    if isinstance(value, dict):
        return {f"{field}.{inner}": text for inner, text in value.items()}
    return {field: value}


def as_meant(given: Given, data_type: DataType | None, field: str) -> Declared:
    """A cell that looks like a number is one only if its field is. Raises ValueError."""
    if given.cell is None:
        return given.value
    fields = data_type.fields if data_type else ()
    kind = next((each.kind for each in fields if each.name == plain_field_name(field)), None)
    if field == RAW or kind in ("text", "hex") or not fields:
        if given.cell.unit and given.cell.unit.casefold() != RAW:
            held = "text" if kind == "text" else "bytes in hex"
            raise ValueError(f"it takes {held}, not '{given.cell.unit}'. Remove the column's unit.")
        return given.cell.typed
    if given.cell.doubt:
        raise ValueError(given.cell.doubt)
    return given.value


def pieces(
    source: Source, given: Given, name: str, elements: Mapping[int, Value]
) -> Iterator[Piece]:
    """`elements` are those of the entry's value, by their position in the property."""
    for position, value in elements.items():
        keys = (*given.keys, position) if isinstance(given.value, list) else given.keys
        outer = given.key[len(name) + 1 :]
        for field, text in value.items() if isinstance(value, dict) else [(WHOLE, value)]:
            inner = field[len(outer) + 1 :] if outer else field
            yield Piece(
                name, position, plain_field_name(field), text, place(source, keys, inner), given
            )


def place(source: Source, keys: Keys, field: str) -> Keys:
    """The keys of a field, which YAML may have nested or with dots."""
    parts = field.split(".", limits.MAX_NESTING) if field else []
    for count in range(len(parts), 0, -1):
        head = ".".join(parts[:count])
        for key in (head, int(head)) if head.isdecimal() else (head,):
            if descend(source.root, (*keys, key))[0] == (*keys, key):
                return place(source, (*keys, key), ".".join(parts[count:]))
    return keys


def value_of(parts: list[Piece]) -> Value:
    return parts[0].text if parts[0].field == WHOLE else {p.field: p.text for p in parts}
