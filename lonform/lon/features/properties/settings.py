"""One entry of a node's `properties`, resolved to the bytes that it decides."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from lonform.errors import did_you_mean
from lonform.lon.declared import values
from lonform.lon.declared.application_model import Value
from lonform.lon.device.data_types import DataType
from lonform.lon.device.properties import Catalog, Property

Declared = Value | list[Value]

_ELEMENT = re.compile(r"(.+)\[([0-9]{1,5})\]")
_NAMES_SHOWN = 6


class UnknownProperty(ValueError):
    """The catalog has nothing of that name."""


@dataclass(frozen=True)
class Setting:
    name: str  # as declared
    property: Property
    type: DataType | None
    elements: Mapping[int, Value]  # by position in the property's array

    def applied_to(self, current: bytes | None) -> bytes:
        """Without the current value, as if it were all zeros. Raises ValueError."""
        parts = self._split(current)
        for position, value in self.elements.items():
            parts[position] = values.encode(self.type, value, parts[position])
        return b"".join(parts)

    def shown(self, data: bytes) -> str:
        """Those elements and fields of the value that are declared, or that it would change."""
        shown: list[Value] = []
        parts = self._split(data)
        for position, declared in self.elements.items():
            value = values.decode(self.type, parts[position])
            if (
                isinstance(value, dict)
                and isinstance(declared, dict)
                and values.RAW not in declared
            ):
                after = values.decode(
                    self.type, values.encode(self.type, declared, parts[position])
                )
                assert isinstance(after, dict)
                value = {n: text for n, text in value.items() if n in declared or text != after[n]}
            shown.append(value)
        return values.as_text(shown if len(shown) > 1 else shown[0], values.unit_of(self.type))

    def _split(self, data: bytes | None) -> list[bytes]:
        if data is None:
            length = self.property.length or (self.type and self.type.size) or 0
            data = bytes(length * self.property.count)
        return split(self.property, data)


def split(prop: Property, data: bytes) -> list[bytes]:
    length = len(data) // prop.count
    return [data[position * length :][:length] for position in range(prop.count)]


def resolve(catalog: Catalog, name: str, declared: Declared) -> Setting:
    """Raises ValueError, for the name or for the value."""
    prop, position = _find(catalog, name)
    if position is not None or prop.count == 1:
        if isinstance(declared, list):
            raise ValueError("it is one value, not a list")
        elements = {position or 0: declared}
    elif isinstance(declared, list) and len(declared) == prop.count:
        elements = dict(enumerate(declared))
    else:
        raise ValueError(f"it is an array: give a list of {prop.count}, or name one as {name}[0]")
    setting = Setting(name, prop, catalog.type_of(prop), elements)
    setting.applied_to(None)
    return setting


def raw_setting(catalog: Catalog, name: str, prop: Property, data: bytes) -> Setting:
    """One that decides every byte."""
    elements = {at: {values.RAW: part.hex()} for at, part in enumerate(split(prop, data))}
    return Setting(name, prop, catalog.type_of(prop), elements)


def apply_all(
    settings: Iterable[Setting], current: Mapping[Property, bytes]
) -> dict[Property, bytes]:
    """Several settings may each give an element of one array."""
    wanted: dict[Property, bytes] = {}
    for setting in settings:
        prop = setting.property
        wanted[prop] = setting.applied_to(wanted.get(prop, current[prop]))
    return wanted


def _find(catalog: Catalog, name: str) -> tuple[Property, int | None]:
    found, position = catalog.named(name), None
    if not found and (element := _ELEMENT.fullmatch(name)):
        found = [prop for prop in catalog.named(element[1]) if prop.count > 1]
        position = int(element[2])
    if not found:
        remedy = did_you_mean(name, catalog.names) or _listed("It has", catalog, catalog.properties)
        raise UnknownProperty(f"the device has no such property. {remedy}".rstrip())
    if len(found) > 1:
        raise ValueError(f"the device has {len(found)} of them. {_listed('Name', catalog, found)}")
    if position is not None and position >= found[0].count:
        raise ValueError(f"the array has {found[0].count} elements, counted from 0")
    return found[0], position


def _listed(lead: str, catalog: Catalog, properties: list[Property]) -> str:
    names = [name for prop in properties[:_NAMES_SHOWN] if (name := catalog.name_of(prop))]
    more = " and others" * (len(properties) > _NAMES_SHOWN)
    return f"{lead} {', '.join(names)}{more}." if names else ""
