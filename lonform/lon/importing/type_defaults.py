"""The values that most nodes of a type share, as that type's defaults.

A default holds for every node of its type, and no node can opt out. So a property becomes one only
if it was read on all of them, and a node that differs says so, even with the factory's value.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import TypeGuard

from lonform.lon.declared.values import RAW, encode
from lonform.lon.device.changeable import is_nv_type
from lonform.lon.device.data_types import DataType
from lonform.lon.features.properties.settings import Declared
from lonform.lon.importing.properties import AdoptedProperties, Reading

# What was measured on one unit, or says which unit it is. Few makers flag these, so the names of
# properties and fields decide. Too wide a net costs only a line on each node.
_OF_ONE_UNIT = re.compile(
    r"calib|offset|ofst|gain|trim|span|zero|correct|sens_?const|k_?fact|serial|manf_?date|location"
    r"|(?:device|node)_?name|(?<![a-z])cal(?![a-z])|(?-i:Cal(?![a-z]))",
    re.IGNORECASE,
)

Properties = dict[str, Declared]


def share_out(nodes: Sequence[AdoptedProperties]) -> tuple[Properties, list[Properties]]:
    """The defaults of these nodes' type, and what each node still has to declare."""
    defaults: Properties = {}
    own = [node.declared for node in nodes]
    is_typed_apart = any(node.nv_types != nodes[0].nv_types for node in nodes)
    for name, first in nodes[0].readings.items():
        if not _may_be_shared(nodes, name, is_typed_apart):
            continue
        values = [node.readings[name].value for node in nodes]
        distinct = {node.data[first.property]: node for node in nodes}.values()
        by_field = any(map(_is_structure, values)) and all(
            _has_separate_fields(node, node.readings[name]) for node in distinct
        )
        kind = nodes[0].type_of(first.property)
        default = _shared_fields(values) if by_field else _shared_whole(values, kind)
        if default is None:
            continue
        defaults[name] = default
        for declared, value in zip(own, values, strict=True):
            declared[name] = _other_fields(default, value) if by_field else value
            if value == default:
                del declared[name]
    return defaults, own


def _may_be_shared(nodes: Sequence[AdoptedProperties], name: str, is_typed_apart: bool) -> bool:
    prop = nodes[0].readings[name].property
    readings = [node.readings[name] for node in nodes if name in node.readings]
    if len(readings) < len(nodes) or any(each.property != prop for each in readings):
        return False
    if not _is_most(sum(not each.is_from_factory for each in readings), len(readings)):
        return False
    stated = nodes[0].catalog.stated_type(prop)
    all_agree = len({node.data[prop] for node in nodes}) == 1
    if is_nv_type(prop):
        return all_agree
    if _OF_ONE_UNIT.search(f"{name} {stated.name if stated else ''}"):
        return False
    if stated is None:  # nothing says that it is no calibration
        return all_agree
    return not (stated.inherits and is_typed_apart)


def _is_structure(value: Declared) -> TypeGuard[dict[str, str]]:
    return isinstance(value, dict) and RAW not in value


def _has_separate_fields(node: AdoptedProperties, reading: Reading) -> bool:
    """Not so in an elapsed time, where a node's `second` would clear the default's `minute`."""
    prop, value = reading.property, reading.value
    if not _is_structure(value):
        return True  # it replaces the whole default
    kind, data = node.type_of(prop), node.data[prop]
    return all(encode(kind, {f: text}, data, node.units) == data for f, text in value.items())


def _shared_fields(values: Sequence[Declared]) -> Declared | None:
    """Of those that every node is written with, which the members of a union need not be."""
    structures = [value for value in values if _is_structure(value)]
    shared = {}
    for field in structures[0]:
        if all(field in each for each in structures) and not _OF_ONE_UNIT.search(field):
            [(text, count)] = Counter(each[field] for each in structures).most_common(1)
            if _is_most(count, len(values)):
                shared[field] = text
    return shared or None


def _shared_whole(values: Sequence[Declared], kind: DataType | None) -> Declared | None:
    """A node replaces it wholly only if its own value has the same fields, or has none."""
    [(commonest, count)] = Counter(map(repr, values)).most_common(1)
    if not _is_most(count, len(values)):
        return None
    if kind and any(_OF_ONE_UNIT.search(field.name) for field in kind.fields):
        return None
    common = next(value for value in values if repr(value) == commonest)
    pairs = (pair for value in values for pair in zip(_fields(common), _fields(value), strict=True))
    return common if all(own in (shape, {RAW}, set()) for shape, own in pairs) else None


def _fields(value: Declared) -> list[set[str]]:
    """Of each element."""
    elements = value if isinstance(value, list) else [value]
    return [set(each) if isinstance(each, dict) else set() for each in elements]


def _other_fields(default: Declared, value: Declared) -> Declared:
    if not (_is_structure(default) and _is_structure(value)):
        return value
    return {field: text for field, text in value.items() if default.get(field) != text}


def _is_most(count: int, total: int) -> bool:
    return count > 1 and 2 * count > total
