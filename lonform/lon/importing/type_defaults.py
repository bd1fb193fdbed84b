"""The values that most nodes of a type share, as that type's defaults.

A default holds for every node of its type, and no node can opt out. So a property becomes one only
if it was read on all of them, and a node that differs says so, even with the factory's value.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from lonform.lon.declared.values import RAW
from lonform.lon.features.properties.settings import Declared
from lonform.lon.importing.properties import AdoptedProperties, Reading

# What was measured on one unit, or says which unit it is. Few makers flag these, so the names of
# properties and fields decide. Too wide a net costs only a line on each node.
_OF_ONE_UNIT = re.compile(
    r"calib|offset|ofst|gain|trim|span|zero|correct|sens_?const|k_?fact|serial|manf_?date|location"
    r"|(?:^|[._])cal(?:$|[._0-9])|(?-i:Cal(?![a-z]))",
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
        kind = nodes[0].catalog.type_of(first.property)
        words = f"{name} {first.property.type_name} {kind.name if kind else ''}"
        if _OF_ONE_UNIT.search(words) or (default := _default(readings)) is None:
            continue
        defaults[name] = default
        for declared, reading in zip(own, readings, strict=True):
            if (rest := _beyond(default, reading.value)) is None:
                declared.pop(name, None)
            else:
                declared[name] = rest
    return defaults, own


def _default(readings: Sequence[Reading]) -> Declared | None:
    if not _is_most(sum(not each.is_from_factory for each in readings), len(readings)):
        return None
    values = [each.value for each in readings]
    structures = [value for value in values if isinstance(value, dict) and RAW not in value]
    if not structures:
        common = _common(values)
        elements = common if isinstance(common, list) else []
        fields = (field for each in elements if isinstance(each, dict) for field in each)
        return None if any(map(_OF_ONE_UNIT.search, fields)) else common
    # A default's field would be added to a node that is written without it, as by another member
    # of a union. Raw bytes do not merge with fields.
    if len(structures) < len(values):
        return None
    everywhere = [f for f in structures[0] if all(f in each for each in structures)]
    shared = {
        field: text
        for field in everywhere
        if not _OF_ONE_UNIT.search(field)
        and isinstance(text := _common([each[field] for each in structures]), str)
    }
    return shared or None


def _common(values: Sequence[Declared]) -> Declared | None:
    commonest, count = Counter(map(repr, values)).most_common(1)[0]
    return next(v for v in values if repr(v) == commonest) if _is_most(count, len(values)) else None


def _is_most(count: int, total: int) -> bool:
    return count > 1 and 2 * count > total


def _beyond(default: Declared, value: Declared) -> Declared | None:
    """None if the default says it all."""
    if isinstance(default, Mapping) and isinstance(value, Mapping):
        return {field: text for field, text in value.items() if default.get(field) != text} or None
    return None if value == default else value
