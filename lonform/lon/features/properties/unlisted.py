"""Properties that may lie in a file whose template cannot be read until the node runs.

They can be merged only by name. The step that writes them finds each name in the device's own
template and applies them in order, so defaults come first and the node's own values win there.
"""

from collections.abc import Iterable
from functools import partial

from lonform.lon.declared.quantities import TIME_FIELDS
from lonform.lon.declared.values import RAW, encode
from lonform.lon.device.standard_types import scpt_by_name
from lonform.lon.features.properties import declarations
from lonform.lon.features.properties.declarations import Given
from lonform.lon.features.properties.merging import Fault, laid_over
from lonform.lon.features.properties.settings import Declared
from lonform.manifest.unit_system import UnitSystem

_ELAPSED = set(TIME_FIELDS)


def may_be_in_a_file(given: Given) -> bool:
    return bool(declarations.type_name_in(given.key))


def merge_by_name(
    entries: Iterable[Given], units: UnitSystem
) -> tuple[dict[str, Declared], list[Fault]]:
    defaults: dict[str, Declared] = {}
    own: dict[str, Declared] = {}
    faults, places = [], {}
    for given in entries:
        name, field = declarations.split_at_type(given.key)
        layer, places[name] = defaults if given.is_default else own, given.keys
        try:
            value = declarations.under_field(field, _as_meant(given, field))
            layer[name] = _beside(layer[name], value) if name in layer else value
        except ValueError as error:
            faults.append(Fault(name, str(error), given.keys))
    for name in [name for name in own if name in defaults]:
        try:
            own[name] = _over(name, defaults.pop(name), own[name], units)
        except ValueError as error:
            faults.append(Fault(name, str(error), places[name]))
    held = {declarations.type_name_in(fault.name) for fault in faults}
    merged = (defaults | own).items()
    return {n: value for n, value in merged if declarations.type_name_in(n) not in held}, faults


def _as_meant(given: Given, field: str) -> Declared:
    if given.cell is None:
        return given.value
    name = declarations.type_name_in(given.key)
    standard = scpt_by_name(name)
    if standard and not standard.inherits:
        return declarations.as_meant(given, standard, field)
    if field == RAW or "#" in name:
        return declarations.as_meant(given, None, field)
    if given.cell.doubt:
        raise ValueError(given.cell.doubt)
    return given.value


def _beside(first: Declared, second: Declared) -> Declared:
    if not (isinstance(first, dict) and isinstance(second, dict)) or (
        first.keys() & second.keys() or RAW in first | second
    ):
        raise ValueError("it is given twice. Remove one.")
    return first | second


def _over(name: str, default: Declared, own: Declared, units: UnitSystem) -> Declared:
    if isinstance(default, list) and isinstance(own, list) and len(default) == len(own):
        merged = [_over(name, a, b, units) for a, b in zip(default, own, strict=True)]
        return [element for element in merged if not isinstance(element, list)]
    if not isinstance(own, dict) or RAW in own:
        return own
    if isinstance(default, dict) and RAW not in default:
        return own if (default | own).keys() <= _ELAPSED else default | own
    if own.keys() <= _ELAPSED:
        return own
    standard = scpt_by_name(declarations.type_name_in(name))
    if standard and standard.size and not standard.inherits and not isinstance(default, list):
        layers = (partial(encode, standard, value, units=units) for value in (default, own))
        return laid_over(standard.size, *layers)
    raise ValueError(
        "its fields cannot be laid over a default in hex, since the type's XIF file does not list "
        "this property. Give the default by field."
    )
