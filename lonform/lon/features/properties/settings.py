"""One entry of a node's `properties`, resolved to the bytes that it decides."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from lonform.errors import did_you_mean
from lonform.lon.declared import values
from lonform.lon.declared.application_model import Value
from lonform.lon.declared.field_values import parse_raw
from lonform.lon.device.changeable import is_as_named, is_nv_type, type_name, type_named, type_text
from lonform.lon.device.data_types import STANDARD_SCOPE, DataType
from lonform.lon.device.interface import Interface
from lonform.lon.device.properties import Catalog, Property
from lonform.lon.features.properties.value_types import is_by_index, value_type
from lonform.manifest.unit_system import UnitSystem

Declared = Value | list[Value]

ELEMENT = re.compile(r"(.+)\[([0-9]{1,5})\]")
_NAMES_SHOWN = 6


class UnknownProperty(ValueError):
    """The catalog has nothing of that name."""


@dataclass(frozen=True)
class Setting:
    name: str  # as declared
    property: Property
    type: DataType | None
    elements: Mapping[int, Value]  # by position in the property's array
    units: UnitSystem = UnitSystem.SI

    def applied_to(self, current: bytes | None) -> bytes:
        """Without the current value, as if it were all zeros. Raises ValueError."""
        parts = self._split(current)
        for position, value in self.elements.items():
            parts[position] = values.encode(self.type, value, parts[position], self.units)
        return b"".join(parts)

    def as_bytes(self, current: bytes | None) -> dict[int, Value]:
        """The elements in a form that means the same without the site's units and resources."""
        parts = self._split(current)
        return {
            position: value
            if values.is_raw(value)
            else values.as_patch(self.type, value, parts[position], self.units)
            for position, value in self.elements.items()
        }

    def shown(self, data: bytes, other: bytes | None = None) -> str:
        """The declared elements and fields. Of raw bytes, the fields that differ from `other`."""
        parts, others = self._split(data), self._split(other) if other else None
        shown = {
            position: self._shown(declared, parts[position], others[position] if others else None)
            for position, declared in self.elements.items()
            if others is None or parts[position] != others[position] or not values.is_raw(declared)
        }
        if len(self.elements) == 1 and shown:
            return values.as_text(*shown.values())
        if len(shown) == len(self.elements) and all(isinstance(v, str) for v in shown.values()):
            return values.as_text(list(shown.values()))
        flat: dict[str, str] = {}
        for position, value in shown.items():
            fields = value if isinstance(value, dict) else {"": value}
            flat |= {f"{position}.{name}".rstrip("."): text for name, text in fields.items()}
        return values.as_text(flat)

    def formerly_shown(self, data: bytes) -> str:
        """The wording of released plans, which a saved plan is compared by: no units in fields."""
        data_type = None if values.takes_bare_hex(self.type) else self.type
        parts, shown = self._split(data), list[Value]()
        for position, declared in self.elements.items():
            value = values.decode(data_type, parts[position])
            if (
                isinstance(value, dict)
                and isinstance(declared, dict)
                and values.RAW not in declared
            ):
                value = {name: text for name, text in value.items() if name in declared}
            shown.append(value)
        text = values.as_text(shown if len(shown) > 1 else shown[0])
        unit = values.units_of(data_type, parts[0]).get("")
        return f"{text} {unit}" if unit and text != "invalid" else text

    def _shown(self, declared: Value, data: bytes, other: bytes | None) -> Value:
        value = values.shown(self.type, data, self.units)
        counterpart = values.shown(self.type, other, self.units) if other else None
        if value == counterpart and data != other:  # in bits that no field shows
            return data.hex().upper()
        if not isinstance(value, dict):
            return value
        if isinstance(declared, dict) and not values.is_raw(declared):
            return {name: text for name, text in value.items() if values.is_given(name, declared)}
        known = counterpart if isinstance(counterpart, dict) else {}
        return {name: text for name, text in value.items() if known.get(name) != text}

    def _split(self, data: bytes | None) -> list[bytes]:
        if data is None:
            length = self.property.length or (self.type and self.type.size) or 0
            data = bytes(length * self.property.count)
        return split(self.property, data)


@dataclass(frozen=True, kw_only=True)
class _NamedType(Setting):
    """An SCPTnvType. Any record of that type serves, since tools differ in the rest."""

    interface: Interface

    def applied_to(self, current: bytes | None) -> bytes:
        wanted = super().applied_to(current)
        names = {type_name(self.interface, data) for data in (current or b"", wanted)}
        return current if current and len(names) == 1 else wanted

    def shown(self, data: bytes, other: bytes | None = None) -> str:
        return type_text(self.interface, data)


def split(prop: Property, data: bytes) -> list[bytes]:
    length = len(data) // prop.count
    return [data[position * length :][:length] for position in range(prop.count)]


def resolve(
    catalog: Catalog, name: str, declared: Declared, units: UnitSystem = UnitSystem.SI
) -> Setting:
    """Finds the property and checks the value. Raises ValueError for either."""
    prop, position = find_property(catalog, name)
    if is_nv_type(prop) and (named := type_named(catalog.interface, declared)):
        declared = {values.RAW: named.encode().hex()}
    if position is not None or prop.count == 1:
        if isinstance(declared, list):
            raise ValueError("it is one value, not a list")
        elements = {position or 0: declared}
    elif isinstance(declared, list) and len(declared) == prop.count:
        elements = dict(enumerate(declared))
    else:
        raise ValueError(f"it is an array: give a list of {prop.count}, or name one as {name}[0]")
    data_type = value_type(catalog, prop, name)
    if data_type and data_type.size and values.takes_bare_hex(data_type) and is_by_index(name):
        elements = {at: _hex_first(value, data_type.size) for at, value in elements.items()}
    setting = Setting(name, prop, data_type, elements, units)
    try:
        data = setting.applied_to(None)
    except ValueError as error:
        if data_type and data_type.fields:
            raise
        raise ValueError(f"{error}{_why_untyped(catalog, prop)}") from None
    if is_nv_type(prop) and is_as_named(catalog.interface, data) and values.RAW in elements[0]:
        return _NamedType(**vars(setting), interface=catalog.interface)
    return setting


def _why_untyped(catalog: Catalog, prop: Property) -> str:
    if problem := catalog.typing_of(prop).problem:
        return f" ({problem})"
    is_makers = prop.scope != STANDARD_SCOPE
    return ". Its maker's files, under lon.resources, would give it a type." * is_makers


def raw_setting(catalog: Catalog, name: str, prop: Property, data: bytes) -> Setting:
    """One that decides every byte. It goes by its maker's name, where it has one."""
    elements = {at: {values.RAW: part.hex()} for at, part in enumerate(split(prop, data))}
    return Setting(catalog.label(prop) or name, prop, value_type(catalog, prop), elements)


def apply_all(
    settings: Iterable[Setting], current: Mapping[Property, bytes]
) -> dict[Property, bytes]:
    """Several settings may each give an element of one array."""
    wanted: dict[Property, bytes] = {}
    for setting in settings:
        prop = setting.property
        wanted[prop] = setting.applied_to(wanted.get(prop, current[prop]))
    return wanted


def find_property(catalog: Catalog, name: str) -> tuple[Property, int | None]:
    """With the element, if the name has one. Raises ValueError."""
    found, position = catalog.named(name), None
    if not found and (element := ELEMENT.fullmatch(name)):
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


def _hex_first(value: Value, size: int) -> Value:
    with suppress(ValueError):
        if isinstance(value, str):
            return {values.RAW: parse_raw(value, size).hex().upper()}
    return value


def _listed(lead: str, catalog: Catalog, properties: list[Property]) -> str:
    names = [name for prop in properties[:_NAMES_SHOWN] if (name := catalog.label(prop))]
    more = " and others" * (len(properties) > _NAMES_SHOWN)
    return f"{lead} {', '.join(names)}{more}." if names else ""
