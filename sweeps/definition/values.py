"""Expand a single value, a list or a range from a sweep file into numbers in SI.

A range is written like `{ start = 0, stop = 1, num = 11 }`. Each value may have a unit, and may
name fixed values of the sweep's `Scope`.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweeps.definition.schema import Range, Span, parse
from sweeps.definition.scope import Scope
from sweeps.errors import SweepError
from sweeps.plan import limits
from sweeps.plan.grid import same_value

_PLAIN = Scope()  # for values outside a sweep's own sections, which can name nothing
_SHORT_DIGITS = 12  # a point of a range is rounded to these digits, if that only undoes rounding
_ROUNDING = 1e-15  # the relative error that np.linspace may make: a few units in the last place
_WHOLE_STEPS = 1e-7  # a number of steps this close to a whole number is taken to be whole


def number(name: str, given: Any) -> float:
    """Return one value of a parameter in SI."""
    return _PLAIN.number(name, given)


def check_length(length: float) -> None:
    """Refuse a dimension with too many values."""
    if length > limits.MAX_DIMENSION:
        raise SweepError(
            f"{length:.3g} values are more than the limit of {limits.MAX_DIMENSION:,} in one "
            "dimension; use fewer"
        )


def ends(name: str, span: Span, scope: Scope) -> tuple[float, float]:
    """Return the start and the stop of a range or a uniform distribution, in SI."""
    start, stop = scope.number(name, span.start), scope.number(name, span.stop)
    if span.scale == "log" and min(start, stop) <= 0:
        raise SweepError("a log range needs a positive start and stop")
    if not math.isfinite(stop - start):
        raise SweepError("the range is too wide; narrow it")
    return start, stop


def _rounded(values: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
    """Return 0.07 for 0.07000000000000001, so that `sel(omega=0.07)` finds it."""
    # The bounds only keep the logarithm and the power of ten finite.
    power = 10.0 ** np.clip(
        _SHORT_DIGITS - 1 - np.floor(np.log10(np.maximum(scale, 1e-280))), 0, 300
    )
    short = np.rint(values * power) / power + 0.0  # adding 0.0 turns -0.0 into 0.0
    return np.where(np.abs(short - values) <= _ROUNDING * scale, short, values)


def _spacing(name: str, given: Mapping[str, Any], scope: Scope) -> tuple[str, float, float, int]:
    """Check a range, and return its scale, its first and last value, and its number of values."""
    spec = parse(Range, dict(given))
    start, stop = ends(name, spec, scope)
    if (spec.num is None) == (spec.step is None):
        raise SweepError("a range needs exactly one of num and step")
    if spec.num is not None:
        return spec.scale, start, stop, spec.num
    if spec.scale == "log":
        raise SweepError("a log range takes num, not step")
    step = scope.number(name, spec.step)
    if step == 0 or (stop - start) / step < 0:
        raise SweepError(f"step = {step:g} does not lead from start to stop; correct it")
    steps = (stop - start) / step
    check_length(steps + 1)
    whole = math.floor(steps + _WHOLE_STEPS)
    last = stop if steps - whole < _WHOLE_STEPS else start + whole * step
    return spec.scale, start, last, whole + 1


def length(name: str, given: Any, scope: Scope = _PLAIN) -> int:
    """Return how many values a list or range has, without making them."""
    size = _spacing(name, given, scope)[-1] if isinstance(given, Mapping) else len(given)
    if size == 0:
        raise SweepError("the list is empty; give at least one value")
    check_length(size)
    return size


def column(name: str, given: Any, scope: Scope = _PLAIN) -> np.ndarray:
    """Return the values of a list or a range. Both ends of a range are included."""
    if isinstance(given, Mapping):
        scale, start, stop, size = _spacing(name, given, scope)
        if scale == "log":
            values = np.geomspace(start, stop, size)
            return _rounded(values, values)
        return _rounded(np.linspace(start, stop, size), max(abs(start), abs(stop)))
    if hasattr(given, "dtype") and given.dtype.kind in "fiu":
        values = np.array(given, dtype=float)
        if values.ndim != 1 or not np.isfinite(values).all():
            raise SweepError("the array must be one-dimensional, without NaN or infinity")
        return values
    return np.array([scope.number(name, item) for item in given])


def axis(name: str, given: Any, scope: Scope = _PLAIN) -> np.ndarray:
    """Return the values of a list or a range that forms an axis, and so may not repeat one."""
    values = column(name, given, scope)
    ordered = np.sort(values)
    repeated = ordered[1:][same_value(ordered[1:], ordered[:-1])]
    if repeated.size:
        raise SweepError(f"the value {repeated[0]:g} is repeated; an axis takes each value once")
    return values
