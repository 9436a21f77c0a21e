"""A number with an optional unit, such as "4 um", as a float in SI."""

import math
import re
import reprlib
from fractions import Fraction
from numbers import Real

from sweeps.errors import SweepError
from sweeps.reading.expression import NUMBER, RESERVED, evaluate, plain
from sweeps.reading.units import si_factor

# Numbers are matched too, so that the "e" of 1e-17 does not start a unit.
_NUMBER_OR_WORD = re.compile(rf"{NUMBER}|(?P<word>[^\W\d_]+|[°%])")
# What stands between the amount and the first name of its unit: "5 1/s", "5/s", "4*um".
_JOINT = re.compile(r"(?:(?:(?<=[\w.)])\s+1\s*)?(?P<per>/)\s*(?P<open>\(?)|\*)?\s*$")


def to_si(value: str | float, unit: str) -> float:
    """Return `value` in the SI `unit`. A value that names no unit is taken to be in `unit`.

    `unit` is written like "1", "rad", "Pa s", "1/s", "Hz" or "m^3".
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


def written_unit(value: str) -> str:
    """The unit that follows the number in `value`, or "" if none does."""
    return _split(value)[1]


def _split(value: str) -> tuple[str, str]:
    text = plain(value)
    words = (match for match in _NUMBER_OR_WORD.finditer(text) if match["word"])
    start = next((word.start() for word in words if word[0].lower() not in RESERVED), 0)
    amount = text[:start].rstrip()
    joint = _JOINT.search(amount)
    if not joint or not re.search(r"(?i)(?:[\d.)]|pi)\s*$", amount[: joint.start()]):
        return value, ""
    per = f"1/{joint['open']}" if joint["per"] else ""
    return amount[: joint.start()], per + text[start:].strip()


def _from_text(value: str, unit: str) -> float:
    amount, written = _split(value)
    if not written:
        return evaluate(value)
    # Through its decimal digits, 0.1 um is rounded once and not twice.
    exact = Fraction(repr(evaluate(amount))) * si_factor(written, unit)
    if exact and not float(exact):
        raise OverflowError
    return float(exact)
