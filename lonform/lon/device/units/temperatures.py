"""Whether degrees are a temperature or a difference of two: 2 °F is -16.67 °C, or 1.11 K.

Resource files have no mark for it, and one type serves for both. So the evidence is, in this
order: the standard's marks and the unit, the names of the field and of what holds it, and the
range. Evidence that is missing or points both ways gives UNCLEAR.
"""

import re
from enum import Enum, auto
from functools import lru_cache

from lonform.lon.device.data_types import STANDARD_SCOPE, DataType, Field
from lonform.lon.device.units.unit_words import Unit


class Sense(Enum):
    TEMPERATURE = auto()
    DIFFERENCE = auto()
    UNCLEAR = auto()


_WORD = re.compile(r"[SU](?:CP|NV)T|[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_DIFFERENCE = re.compile(
    r"(.*hyst(eresis)?|.*delta.*|diff|differential|difference|(dead|prop|p)?band|deadzone|.*offset"
    r"|ofst|shift|bump|throttling|deviation|superheat)s?"
)
_EITHER = re.compile(
    r"(cal|calib.*|boost|dev|tr|span|gain|err|error|resolution|grad|gradient|ramp|rise|drop|reset"
    r"|range|db|dz|dead|setback|adj|adjust.*|trim|bias|tol|tolerance|step|inc|increment|prop|pb|xp"
    r"|dt|offs|dif|hys|gap|margin|corr|correction|change|rel|relative|approach|swing|droop)s?"
)
_LEVEL = re.compile(r"(.*setpoint|.*setpt|stpt|spt?|pt|point|.*limit|lim|lockout|dewpoint)s?")
_MEASURED = re.compile(
    r"(.*temp|tmp|temperature|cool(ing)?|heat(ing)?|clg|htg|air|water|space|room|zone|supply"
    r"|disch|discharge|outdoor|frost|freeze|(un)?occ(upied)?|standby)s?"
)
# In the field's own degrees. A range that stays within this of zero is typical of a difference.
_NEAR_ZERO = {"degC": 15, "degF": 32, "kelvin": 200}


def sense_of(data_type: DataType, field: Field, unit: Unit) -> Sense:
    """For a field whose unit is degrees."""
    if field.is_difference or data_type.is_difference or unit.is_difference:
        return Sense.DIFFERENCE
    holder = _told_by(data_type.holder)
    if data_type.scope == STANDARD_SCOPE:
        return holder or Sense.TEMPERATURE
    lowest, highest = (field.scale * (raw + field.offset) for raw in field.limits)
    near_zero = _NEAR_ZERO[unit.expression]
    is_narrow = field.kind != "f" and max(abs(lowest), abs(highest)) <= near_zero
    if is_narrow and unit.expression == "kelvin":
        return Sense.DIFFERENCE
    own, outer = _told_by(field.name), {holder, _told_by(data_type.name)}
    if own is Sense.DIFFERENCE:
        return own
    if Sense.DIFFERENCE in outer:
        is_contradicted = own is not None or Sense.UNCLEAR in outer
        return Sense.UNCLEAR if is_contradicted else Sense.DIFFERENCE
    if Sense.UNCLEAR in (own, *outer) or is_narrow or unit.expression == "kelvin":
        return Sense.UNCLEAR
    is_named = own or Sense.TEMPERATURE in outer
    return Sense.TEMPERATURE if is_named or lowest >= near_zero else Sense.UNCLEAR


@lru_cache(maxsize=4096)
def _told_by(name: str) -> Sense | None:
    """`setptOffset` is a difference, while `offsetSetpt` and `deadbandLimit` could be either."""
    words = [
        word.casefold() for word in _WORD.findall(re.sub("Off_?Set(?![a-zP])", "Offset", name))
    ]
    differences = [at for at, word in enumerate(words) if _DIFFERENCE.fullmatch(word)]
    if differences:
        is_qualifier = any(_LEVEL.fullmatch(word) for word in words[differences[-1] + 1 :])
        return Sense.UNCLEAR if is_qualifier else Sense.DIFFERENCE
    if any(_EITHER.fullmatch(word) for word in words):
        return Sense.UNCLEAR
    is_level = any(_LEVEL.fullmatch(word) or _MEASURED.fullmatch(word) for word in words)
    return Sense.TEMPERATURE if is_level else None
