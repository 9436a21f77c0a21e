"""Convert units, as people write them, to SI.

The library pint does the algebra, on a short list of units and with exact fractions. It is loaded
only when a unit differs from the SI one, because importing it is slow.
"""

import math
import re
import unicodedata
from decimal import Decimal
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

from sweeps.errors import SweepError
from sweeps.formulas.tokens import respell

# For messages: what each SI unit measures, and which units to suggest.
_KINDS = {
    "1": "a pure number; leave the unit out",
    "rad": "an angle; use rad or deg",
    "m": "a length; use m, mm, um or nm",
    "Pa s": "a viscosity; use Pa s, mPa s or cP",
    "Pa": "a stress; use Pa, mPa or kPa",
    "J": "an energy; use J, pN um or erg",
    "1/s": "a shear rate; use 1/s or 1/min",
    "Hz": "a frequency; use Hz, rad/s or rpm",
    "s": "a time; use s, ms, min or h",
    "rad/s": "an angular velocity; use rad/s or deg/s",
    "N/m": "a surface modulus; use N/m, uN/m or dyn/cm",
    "N s/m": "a surface viscosity; use N s/m, uN s/m or dyn s/cm",
}

# The advice for a value that is given in the first unit where the second is wanted.
_REMEDIES = {
    ("N/m", "Pa"): "give a surface modulus as surface_shear_modulus, which needs no thickness",
    ("N/m", "J"): "give a surface modulus as surface_shear_modulus, in the place of the energy",
    ("Pa", "J"): "give a modulus in Pa as shear_modulus, with membrane_thickness",
    ("J", "Pa"): "give an energy as elastic_energy",
    ("J", "N/m"): "give an energy as elastic_energy",
    ("Pa", "N/m"): "give a modulus in Pa as shear_modulus, with membrane_thickness",
    ("N s/m", "Pa s"): "give a membrane's as surface_viscosity, which needs no thickness",
    ("Pa s", "N s/m"): "give a viscosity in Pa s as membrane_viscosity, with membrane_thickness",
    ("N/m", "Pa s"): "a surface viscosity is in N s/m, and is given as surface_viscosity",
    ("m^2/s", "Pa s"): "multiply a kinematic viscosity by the density: 1 cSt at 1 g/mL is 1 mPa s",
    ("Pa", "1/s"): "divide a shear stress by the outer viscosity",
    ("rad/s", "1/s"): "multiply a speed of rotation by the shear factor of your geometry",
    ("s", "Hz"): "give one over the period",
}

# Not pint's default list, which is slow to load and takes a radian for 1, so that 1 rad/s would be
# 1 Hz. Here an angle has a dimension. Without "mega", a mistyped "MPa s" or "Ms" is refused too.
_DEFINITIONS = f"""
zepto- = 1e-21 = z-
atto- = 1e-18 = a-
femto- = 1e-15 = f-
pico- = 1e-12 = p-
nano- = 1e-9 = n-
micro- = 1e-6 = u- = μ-
milli- = 1e-3 = m- = м-
centi- = 1e-2 = c-
deci- = 1e-1 = d-
kilo- = 1e3 = k-
meter = [length] = m = metre
gram = [mass] = g
second = [time] = s = sec = Sec = Second = seconde = Sekunde = Sekunden = с = сек = 秒
turn = [angle] = rev = revolution = cycle
radian = turn / 2 / {math.pi} = rad
degree = turn / 360 = deg
percent = 0.01
micron = micrometer
angstrom = 1e-10 * meter = Å
minute = 60 * second = min = Min = Minute = Minuten = мин = 分
hour = 60 * minute = h = hr = Hour = heure = Stunde = Stunden = ч
day = 24 * hour
hertz = 1 / second = Hz = hz
rpm = turn / minute = RPM
newton = kilogram * meter / second ** 2 = N
dyne = 1e-5 * newton = dyn
pascal = newton / meter ** 2 = Pa
poise = 0.1 * pascal * second = P
surface_poise = dyne * second / centimeter = sP
stokes = centimeter ** 2 / second = St
liter = decimeter ** 3 = L = l = litre
joule = newton * meter = J
erg = 1e-7 * joule
electronvolt = 1.602176634e-19 * joule = eV
"""

# One name in a unit with its exponent, as in "m", "m3", "s^-1" or "s^(-1)".
# Powers have one digit, and pint is handed only the names, so no text can keep it busy.
_TERM = re.compile(r"([^\W\d_]+)(?:\^?(-?[1-9])|\^\((-?[1-9])\))?(?:[ *.-]+(?=[^\W\d])|$)")

PERCENT = ("%", "percent")
_REMEMBERED = 1024  # units; a long list of values has the same one many times
_NEAR_OVERFLOW = 1e308

Powers = tuple[Fraction, ...]  # a physical dimension, as the exponents of kg, m and s
PURE: Powers = (Fraction(0),) * 3  # the dimension of a pure number


class WrongDimension(SweepError):
    """A unit is understood, but is of another kind than the one wanted."""


def scale(digits: str, factor: Fraction) -> float:
    """Return a decimal number times `factor`, rounded only once.

    Scaling the digits, and not their float, makes 0.0125 min the very same number as 0.75 s.
    """
    top, bottom = factor.as_integer_ratio()
    rough = float(digits) * (top / bottom)
    if not 0 < abs(rough) < _NEAR_OVERFLOW:  # here the integers below could be enormous
        return rough
    numerator, denominator = Decimal(digits).as_integer_ratio()
    return numerator * top / (denominator * bottom)


@lru_cache(_REMEMBERED)
def si_factor(written: str, unit: str) -> Fraction:
    """Return how many of the SI `unit` make one of the `written` unit."""
    terms, target = _terms(written), _terms(unit)
    if terms == target:
        return Fraction(1)
    kind = _KINDS.get(unit, f"a value in {unit}")
    given = _product(terms)
    if given is None:
        raise SweepError(f"{written!r} is not a known unit for {kind}")
    ratio = given / _product(target)
    if unit == "Hz" and "[angle]" in ratio.dimensionality:
        ratio /= _product([("turn", 1)])
    if ratio.dimensionality:
        for (mistaken, wanted), remedy in _REMEDIES.items():
            if wanted == unit and _product(_terms(mistaken)).dimensionality == given.dimensionality:
                kind = f"{kind.partition(';')[0]}; {remedy}"
        raise WrongDimension(f"{written!r} has the wrong dimension for {kind}")
    return Fraction(ratio.to_root_units().magnitude)


@lru_cache(_REMEMBERED)
def is_unit(written: str) -> bool:
    """Tell whether `written` is a known unit, of any dimension."""
    try:
        return _product(_terms(written)) is not None
    except SweepError:
        return False


@cache
def powers(unit: str) -> Powers:
    """Return the dimension of a known unit. An angle counts as a pure number."""
    found = _product(_terms(unit)).dimensionality
    return tuple(Fraction(found.get(base, 0)) for base in ("[mass]", "[length]", "[time]"))


def spell(dimension: Powers) -> str:
    """Return the SI unit of a dimension."""
    for unit in ("1", "1/s", "Pa", "Pa s", "J", "N", "N/m", "N s/m"):
        if powers(unit) == dimension:
            return unit
    factors = ((base, p) for base, p in zip(("kg", "m", "s"), dimension, strict=True) if p)
    return " ".join(base if p == 1 else f"{base}^{float(p):g}" for base, p in factors)


def si_unit(written: str) -> str:
    """Return the SI unit of the same kind as the `written` one."""
    given = _product(_terms(written))
    if given is None:
        raise SweepError(f"{written!r} is not a known unit; write it like um, mPa s, 1/s or N/m")
    if "[angle]" in given.dimensionality:
        if dict(given.dimensionality) != {"[angle]": 1}:
            # A formula cannot tell 1/s from Hz, so either reading could be 2π off.
            raise WrongDimension(f"{written!r} may stand for turns or radians here; use Hz or 1/s")
        return "rad"
    unit = spell(powers(written))
    return "Hz" if unit == "1/s" and written.lower().endswith("hz") else unit


def _terms(written: str) -> list[tuple[str, int]]:
    """Return the names in a unit with their exponents: [("N", 1), ("m", -1)] for "N/m"."""
    text = respell(written).replace("-^", "^-")  # "s-¹", from code pages with no superscript minus
    text = unicodedata.normalize("NFKC", text).replace("°", "deg").replace("%", "percent")
    text = re.sub(r"(Pa|N)s\b", r"\1 s", text)  # "mPas" is mPa s, but "dyns" is a plural
    if re.search("[а-я]", text):  # Latin letters that look the same slip into Cyrillic words
        text = text.replace("c", "с").replace("e", "е").replace("k", "к")
    terms = []
    for index, part in enumerate(map(str.strip, re.split(r"/|\bper\b", text))):
        if index == 0 and part in ("", "1"):
            continue
        enclosed = part.startswith("(") and part.endswith(")")
        part = part[1:-1].strip() if enclosed else part
        found = _TERM.findall(part)
        if not found or _TERM.sub("", part):
            raise SweepError(f"cannot read the unit {written!r}; write it like mPa s, 1/s or s^-1")
        if index and len(found) > 1 and not enclosed:
            raise SweepError(f"the unit {written!r} is ambiguous; put its divisor in parentheses")
        sign = -1 if index else 1
        terms += [(name, sign * int(bare or inner or 1)) for name, bare, inner in found]
    return terms


def _product(terms: list[tuple[str, int]]) -> Any:
    """Return the product of `terms` as a pint quantity, or None if a name is unknown."""
    import pint

    registry = _registry()
    product = registry.Quantity(Fraction(1))
    try:
        for name, power in terms:
            product *= registry.Unit(registry.get_name(name)) ** power
    except pint.PintError:
        return None
    return product


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry(_DEFINITIONS.splitlines(), non_int_type=Fraction)  # type: ignore[arg-type]
