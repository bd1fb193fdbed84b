"""The values that most nodes of a type share, as that type's defaults.

A default holds for every node of its type, and no node can opt out. So a property becomes one only
if it was read on all of them, and a node that differs says so, even with the factory's value.
"""

import re
from collections import Counter
from collections.abc import Sequence

from lonform.lon.declared.values import RAW, encode
from lonform.lon.features.properties.settings import Declared
from lonform.lon.importing.properties import AdoptedProperties, Reading

# What was measured on one unit, or says which unit it is. Few makers flag these, so the names of
# properties and fields decide. Too wide a net costs only a line on each node.
_OF_ONE_UNIT = re.compile(
    r"calib|offset|ofst|gain|trim|span|zero|correct|sens_?const|k_?fact|serial|manf_?date|location"
    r"|(?<![a-z])cal(?![a-z])|(?-i:Cal(?![a-z]))",
    re.IGNORECASE,
)

Properties = dict[str, Declared]


def share_out(nodes: Sequence[AdoptedProperties]) -> tuple[Properties, list[Properties]]:
    """The defaults of these nodes' type, and what each node still has to declare."""
    defaults: Properties = {}
    own = [node.declared for node in nodes]
    for name, first in nodes[0].readings.items():
        readings = [node.readings[name] for node in nodes if name in node.readings]
        if len(readings) < len(nodes) or any(r.property != first.property for r in readings):
            continue
        prop = first.property
        stated = nodes[0].catalog.stated_type(prop)
        if _OF_ONE_UNIT.search(f"{name} {stated.name if stated else ''}"):
            continue
        if not _is_most(sum(not each.is_from_factory for each in readings), len(readings)):
            continue
        values = [each.value for each in readings]
        distinct = {node.data[prop]: node for node in nodes}.values()
        if stated is None and len(distinct) > 1:  # nothing says that it is no calibration
            continue
        by_field = all(_has_separate_fields(node, node.readings[name]) for node in distinct)
        if (default := _shared_fields(values) if by_field else _shared_whole(values)) is None:
            continue
        defaults[name] = default
        for declared, value in zip(own, values, strict=True):
            declared[name] = _other_fields(default, value) if by_field else value
            if value == default:
                del declared[name]
    return defaults, own


def _has_separate_fields(node: AdoptedProperties, reading: Reading) -> bool:
    """Not so in an elapsed time, where a node's `second` would clear the default's `minute`."""
    prop, value = reading.property, reading.value
    if not isinstance(value, dict) or RAW in value:
        return False
    kind, data = node.type_of(prop), node.data[prop]
    return all(encode(kind, {f: text}, data, node.units) == data for f, text in value.items())


def _shared_fields(values: Sequence[Declared]) -> Declared | None:
    """Of those that every node is written with, which the members of a union need not be."""
    structures = [value for value in values if isinstance(value, dict)]
    shared = {
        field: text
        for field in structures[0]
        if all(field in each for each in structures)
        and not _OF_ONE_UNIT.search(field)
        and isinstance(text := _common([each[field] for each in structures]), str)
    }
    return shared or None


def _shared_whole(values: Sequence[Declared]) -> Declared | None:
    """A node replaces it wholly only if its own value has the same fields, or is raw."""
    if (common := _common(values)) is None:
        return None
    shapes = _fields(common)
    if any(_OF_ONE_UNIT.search(field) for fields in shapes for field in fields):
        return None
    pairs = (pair for value in values for pair in zip(shapes, _fields(value), strict=True))
    return common if all(own in (shape, {RAW}, set()) for shape, own in pairs) else None


def _fields(value: Declared) -> list[set[str]]:
    """Of each element."""
    elements = value if isinstance(value, list) else [value]
    return [set(each) if isinstance(each, dict) else set() for each in elements]


def _other_fields(default: Declared, value: Declared) -> Declared:
    assert isinstance(default, dict)
    assert isinstance(value, dict)
    return {field: text for field, text in value.items() if default.get(field) != text}


def _common(values: Sequence[Declared]) -> Declared | None:
    commonest, count = Counter(map(repr, values)).most_common(1)[0]
    return next(v for v in values if repr(v) == commonest) if _is_most(count, len(values)) else None


def _is_most(count: int, total: int) -> bool:
    return count > 1 and 2 * count > total
