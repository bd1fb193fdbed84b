"""From one unit to another, exactly. pint is loaded by the first conversion that is needed."""

import logging
import re
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

from lonform.lon.device.units.unit_words import Unit

_log = logging.getLogger(__name__)

# pint takes all of these for plain numbers, and would turn ppm into percent and rpm into hertz.
_KINDS = ("percent", "ppm", "radian|degree|rpm")
# The zero of air's enthalpy is 0 °C in kJ/kg and 0 °F in Btu/lb, and makers differ on converting.
_ENTHALPIES = {Unit("kilojoule/kilogram", "kJ/kg"), Unit("Btu/pound", "Btu/lb")}


class Conversion(NamedTuple):
    factor: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)

    def forward(self, number: Fraction) -> Fraction:
        return number * self.factor + self.offset

    def back(self, number: Fraction) -> Fraction:
        return (number - self.offset) / self.factor


SAME = Conversion()


def have_different_zeros(one: Unit, other: Unit) -> bool:
    """Whether the two are enthalpies, which are not converted."""
    return {one, other} == _ENTHALPIES


@cache
def conversion(source: Unit, target: Unit) -> Conversion | None:
    """None if they measure different things."""
    if source == target:
        return SAME
    if _kinds(source) != _kinds(target) or have_different_zeros(source, target):
        return None
    from pint import DimensionalityError

    try:
        zero, one = (
            Fraction(_registry().convert(Fraction(number), source.expression, target.expression))
            for number in (0, 1)
        )
    except DimensionalityError:
        return None
    _log.debug("x %s is %s * x + %s %s", source.symbol, one - zero, zero, target.symbol)
    return Conversion(one - zero, zero)


def _kinds(unit: Unit) -> list[bool]:
    return [bool(re.search(kind, unit.expression)) for kind in _KINDS]


@cache
def _registry() -> Any:
    from pint import UnitRegistry

    return UnitRegistry(non_int_type=Fraction)
