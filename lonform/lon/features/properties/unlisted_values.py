"""The value of a property whose device has not shown its template yet."""

from lonform.lon.declared import values
from lonform.lon.declared.application_model import Value
from lonform.lon.declared.quantities import NUMBER
from lonform.lon.device.data_types import DataType
from lonform.lon.device.standard_types import scpt_by_name
from lonform.lon.features.properties.settings import Declared
from lonform.lon.features.properties.value_types import is_by_index
from lonform.manifest.unit_system import UnitSystem


def unlisted_value(name: str, declared: Declared, units: UnitSystem) -> tuple[Declared, str]:
    """What its step holds, and what the plan shows. Raises ValueError.

    The step is read in SI units once the template is known, so it must need no others.
    """
    elements = declared if isinstance(declared, list) else [declared]
    scpt = scpt_by_name(name.rpartition(".")[2].partition("[")[0])
    if scpt is None or scpt.inherits or not scpt.size:
        if units is UnitSystem.US and not is_by_index(name) and any(map(_has_bare, elements)):
            raise ValueError(
                "its type is not known until the device's template is read, "
                "so under `units: us` a number needs its unit"
            )
        return declared, values.as_text(declared)
    shown = [_shown(scpt, element, units) for element in elements]
    return declared, values.as_text(shown if isinstance(declared, list) else shown[0])


def _shown(scpt: DataType, declared: Value, units: UnitSystem) -> Value:
    data = values.encode(scpt, declared, bytes(scpt.size or 0), units)
    value = values.shown(scpt, data, units)
    if isinstance(value, dict) and isinstance(declared, dict) and not values.is_raw(declared):
        return {name: text for name, text in value.items() if values.is_given(name, declared)}
    return value


def _has_bare(value: Value) -> bool:
    texts = value.values() if isinstance(value, dict) else [value]
    return not values.is_raw(value) and any(NUMBER.fullmatch(text.strip()) for text in texts)
