"""Units as people and makers write them.

Only the words here are understood. pint, which does the arithmetic, would take F for farad, cfm
for centifermi and mil for an angle, so it is given nothing but the expressions in these tables.
"""

import re
from dataclasses import dataclass, field
from functools import lru_cache


@dataclass(frozen=True)
class Unit:
    """Two spellings of one unit are equal."""

    expression: str  # for pint
    symbol: str = field(compare=False)  # in ASCII, for files

    @property
    def is_temperature(self) -> bool:
        return self.expression.removeprefix("delta_") in ("degC", "degF", "kelvin")

    @property
    def is_difference(self) -> bool:
        return self.is_temperature and self.expression.startswith("delta_")

    @property
    def as_difference(self) -> "Unit":
        is_offset = self.expression in ("degC", "degF")
        return Unit(f"delta_{self.expression}", self.symbol) if is_offset else self

    @property
    def display(self) -> str:
        return re.sub(r"^[CF]\b", r"°\g<0>", self.symbol)


# The expression, its symbol, and other spellings. Case, spaces, points and a plural do not count.
_PLAIN = """
degC | C | celsius centigrade degc degreec degreesc degcelsius degreecelsius degreescelsius
degF | F | fahrenheit degf degreef degreesf degfahrenheit degreefahrenheit degreesfahrenheit
kelvin | K | degk degreek degreesk degreekelvin degreeskelvin
delta_degC | delta C | ddc
delta_degF | delta F | ddf
millisecond | ms | msec
second | s | sec
minute | min |
hour | h | hr
day | d |
week | week | wk
percent | % | pct %rh %offulllevel %offullscale percentoffulllevel percentoffullscale
ppm | ppm | partspermillion
radian | rad |
degree | deg |
rpm | rpm | revolutions/minute revolutions/minute(rpm) revolutionsperminute rev/min
micrometer | um | micron micrometre micrometers(microns)
millimeter | mm | millimetre
centimeter | cm | centimetre
meter | m | metre
kilometer | km | kilometre
thou | mil |
inch | in | inches
foot | ft | feet
yard | yd |
mile | mi |
milliliter | ml | millilitre
liter | l | litre
kiloliter | kl | kilolitre
fluid_ounce | fl oz | fluidounce
gallon | gal | usgal usgallon
kilogallon | kgal |
milligram | mg |
gram | g |
kilogram | kg |
metric_ton | tonne | metricton
grain | gr |
ounce | oz |
pound | lb |
short_ton | short ton |
pascal | Pa |
hectopascal | hPa |
kilopascal | kPa |
megapascal | MPa |
millibar | mbar |
bar | bar |
psi | psi | psig psid
inch_H2O | inH2O | inwc inwg iwc iwg "wc "wg "h2o inchwc incheswc inchesh2o inofwater inchofwater
inch_H2O | inH2O | inchesofwater incheswater incheswatercolumn inchesofwatercolumn
foot_H2O | ftH2O | ftwc ftwg feetofwater
millimeter_H2O | mmH2O | mmwc mmwg
inch_Hg | inHg |
millimeter_Hg | mmHg |
milliwatt | mW |
watt | W |
kilowatt | kW |
megawatt | MW |
horsepower | hp |
refrigeration_ton | ton | tr tonofrefrigeration tonsofrefrigeration
joule | J |
kilojoule | kJ |
megajoule | MJ |
watt_hour | Wh | watthour
kilowatt_hour | kWh | kilowatthour
megawatt_hour | MWh | megawatthour
Btu | Btu |
kiloBtu | kBtu |
megaBtu | MMBtu |
therm | therm |
milliampere | mA | milliamp
ampere | A | amp ampsac amperesac
millivolt | mV |
volt | V | vac vdc voltsac voltsdc
kilovolt | kV |
ohm | ohm |
kiloohm | kohm | kilohm
hertz | Hz |
kilohertz | kHz |
lux | lux | lx
lumen/foot**2 | fc | footcandle
foot**3/minute | cfm |
foot**3/hour | cfh |
meter**3/hour | m3/h | cmh
liter/second | l/s | lps
liter/minute | l/min | lpm
gallon/minute | gpm |
gallon/hour | gph |
foot/minute | fpm |
foot/second | fps |
mile/hour | mph |
Btu/hour | Btu/h | btuh
kiloBtu/hour | kBtu/h | kbtuh mbh
foot**2 | sq ft | sf
"""
# Milli or mega: these count only in their own case.
_CASED = ("mW", "MW", "MPa", "MJ", "MWh", "mV")
# These may mean mega, and would be read as milli.
_MAY_BE_MEGA = ("Ml", "ML", "Mg", "Mm", "Ms")
_LENGTHS = ("millimeter", "centimeter", "meter", "inch", "foot", "yard")
_SIGNS = str.maketrans(
    {"°": "deg", "º": "deg", "℃": "degC", "℉": "degF", "²": "2", "³": "3", "₂": "2", "µ": "u"}
    | {"μ": "u", "Ω": "ohm", "\u2126": "ohm", "Δ": "delta", "∆": "delta", "”": '"', "″": '"'}
    | dict.fromkeys(" .-_^")
)
_POWER = re.compile(r"(?P<before>square|sq|cubic|cu)?(?P<length>[a-z]+)(?P<after>[23])?")

_US = {
    "C": "F",
    "K": "F",
    "delta C": "F",
    "C/min": "F/min",
    "C/h": "F/h",
    "K/min": "F/min",
    "K/h": "F/h",
    "l/s": "cfm",
    "m3/h": "cfm",
    "m3/s": "cfm",
    "ml/s": "gpm",
    "l/min": "gpm",
    "l/h": "gpm",
    "Pa": "inH2O",
    "hPa": "inH2O",
    "mbar": "inH2O",
    "kPa": "psi",
    "MPa": "psi",
    "bar": "psi",
    "m/s": "fpm",
    "km/h": "mph",
    "um": "mil",
    "mm": "in",
    "cm": "in",
    "m": "ft",
    "km": "mi",
    "m2": "sq ft",
    "cm2": "sq in",
    "m3": "cu ft",
    "ml": "fl oz",
    "l": "gal",
    "kl": "gal",
    "mg": "gr",
    "g": "oz",
    "kg": "lb",
    "tonne": "short ton",
    "kg/h": "lb/h",
    "kg/m3": "lb/ft3",
    "g/m2": "oz/yd2",
    "g/kg": "gr/lb",
    "kJ/kg": "Btu/lb",
    "lux": "fc",
}


def cleaned(words: str) -> str:
    """Without the tabs and the full stop that makers put around a unit."""
    return " ".join(words.split()).rstrip(" .")


@lru_cache(maxsize=1024)
def unit_named(words: str) -> Unit | None:
    """The unit that these words mean, or None if they are not understood."""
    words = cleaned(words)
    if unit := _simple(words):
        return unit
    parts = [_simple(part) for part in re.split(r"(?i)/| per ", words, maxsplit=1)]
    if len(parts) != 2 or not parts[0] or not parts[1]:
        return None
    above, below = (part.as_difference.expression for part in parts if part)
    if "/" in above + below:
        return None
    return Unit(f"{above}/{below}", f"{parts[0].symbol}/{parts[1].symbol}")


def us_unit(unit: Unit) -> Unit:
    """Its counterpart in US units, which is itself where both systems use it."""
    return _us_units().get(unit, unit)


def _simple(words: str) -> Unit | None:
    key = words.translate(_SIGNS)
    folded, spellings = key.casefold(), _spellings()
    if key in _CASED:
        return spellings[key]
    if key in _MAY_BE_MEGA:
        return None
    # Only a word has a plural: "ms" is no plural of "m", nor "Ws" of "W".
    singular = folded.removesuffix("s") if len(folded) > 2 and "/" not in folded else folded
    if unit := spellings.get(folded) or spellings.get(singular):
        return unit
    if folded.startswith("delta") and (unit := spellings.get(folded.removeprefix("delta"))):
        return unit.as_difference if unit.is_temperature else None
    return _power(folded) or _power(singular)


def _power(folded: str) -> Unit | None:
    match = _POWER.fullmatch(folded)
    length = _spellings().get(match["length"]) if match else None
    if not match or not length or length.expression not in _LENGTHS:
        return None
    if bool(match["before"]) == bool(match["after"]):
        return None
    power = match["after"] or ("2" if match["before"].startswith("s") else "3")
    return Unit(f"{length.expression}**{power}", f"{length.symbol}{power}")


@lru_cache(maxsize=1)
def _spellings() -> dict[str, Unit]:
    spellings = {}
    for line in _PLAIN.strip().splitlines():
        expression, symbol, others = (part.strip() for part in line.split("|"))
        for word in (expression, symbol, *others.split()):
            key = word.translate(_SIGNS)
            spellings[key if key in _CASED else key.casefold()] = Unit(expression, symbol)
    return spellings


@lru_cache(maxsize=1)
def _us_units() -> dict[Unit | None, Unit]:
    pairs = ((unit_named(metric), unit_named(us), us) for metric, us in _US.items())
    return {metric: Unit(unit.expression, symbol) for metric, unit, symbol in pairs if unit}
