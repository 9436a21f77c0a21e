"""A number with an optional unit, such as "4 um", as a float in SI."""

import math
import re
import reprlib
from fractions import Fraction
from numbers import Real

from sweeps.errors import SweepError
from sweeps.reading.expression import NUMBER, evaluate, plain
from sweeps.reading.units import si_factor

# Numbers are matched too, so that the "e" of 1e-17 does not start a unit.
_NUMBER_OR_WORD = re.compile(rf"{NUMBER}|(?P<word>[^\W\d_]+|[°%])")
# What stands between the amount and the first name of its unit: "5 1/s", "5/s", "4*um".
_JOINT = re.compile(r"(?:(?:(?<=[\w.)])\s+1\s*)?(?P<per>/)\s*(?P<open>\(?)|\*)?\s*$")


def to_si(value: str | float, unit: str) -> float:
    """Return `value` in the SI `unit`. A value that names no unit is taken to be in `unit`.

    `unit` is one of "1", "rad", "m", "Pa s", "Pa", "J", "1/s", "Hz" and "s".
    """
    try:
        if isinstance(value, str):
            return _from_text(value, unit)
        if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    except OverflowError:
        raise SweepError(
            "the value leaves the range of floating-point numbers; check its exponent"
        ) from None
    raise SweepError(
        f'{reprlib.repr(value)} is not a finite number; give one, or a string such as "2*pi"'
    )


def _from_text(value: str, unit: str) -> float:
    text = plain(value)
    words = (match for match in _NUMBER_OR_WORD.finditer(text) if match["word"])
    start = next((word.start() for word in words if word[0].lower() not in ("pi", "sqrt")), 0)
    amount = text[:start].rstrip()
    joint = _JOINT.search(amount)
    if not joint or not re.search(r"(?i)(?:[\d.)]|pi)\s*$", amount[: joint.start()]):
        return evaluate(value)
    written = (f"1/{joint['open']}" if joint["per"] else "") + text[start:].strip()
    # Through its decimal digits, 0.1 um is rounded once and not twice.
    exact = Fraction(repr(evaluate(amount[: joint.start()]))) * si_factor(written, unit)
    if exact and not float(exact):
        raise OverflowError
    return float(exact)
