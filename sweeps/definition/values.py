"""The numbers that a scalar, a list or a range stands for."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from sweeps.definition.schema import Range, Span, parse
from sweeps.definition.scope import Scope
from sweeps.errors import SweepError
from sweeps.plan import limits
from sweeps.plan.grid import same_value

_PLAIN = Scope()  # for values outside a sweep's own sections, which can name nothing


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put the subject in front of any complaint."""
    try:
        yield
    except ValueError as error:
        raise SweepError(f"{subject}: {error}") from None


def number(name: str, given: Any) -> float:
    """One value of a parameter, in SI."""
    return _PLAIN.number(name, given)


def is_scalar(given: Any) -> bool:
    return isinstance(given, str) or not hasattr(given, "__len__") or getattr(given, "ndim", 1) == 0


def check_length(length: float) -> None:
    if length > limits.MAX_DIMENSION:
        raise SweepError(
            f"{length:.3g} values are more than the limit of {limits.MAX_DIMENSION:,} in one "
            "dimension; use fewer"
        )


def ends(name: str, span: Span, scope: Scope) -> tuple[float, float]:
    start, stop = scope.number(name, span.start), scope.number(name, span.stop)
    if span.scale == "log" and min(start, stop) <= 0:
        raise SweepError("a log range needs a positive start and stop")
    if not math.isfinite(stop - start):
        raise SweepError("the range is too wide; narrow it")
    return start, stop


def _tidy(values: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
    """0.07 for 0.07000000000000001, so that `sel(omega=0.07)` finds it."""
    power = 10.0 ** np.clip(11 - np.floor(np.log10(np.maximum(scale, 1e-280))), 0, 300)
    short = np.rint(values * power) / power + 0.0
    return np.where(np.abs(short - values) <= 1e-15 * scale, short, values)


def _spacing(name: str, given: Mapping[str, Any], scope: Scope) -> tuple[Range, float, float, int]:
    spec = parse(Range, dict(given))
    start, stop = ends(name, spec, scope)
    if (spec.num is None) == (spec.step is None):
        raise SweepError("a range needs exactly one of num and step")
    if spec.num is not None:
        return spec, start, stop, spec.num
    if spec.scale == "log":
        raise SweepError("a log range takes num, not step")
    step = scope.number(name, spec.step)
    if step == 0 or (stop - start) / step < 0:
        raise SweepError(f"step = {step:g} does not lead from start to stop; correct it")
    steps = (stop - start) / step
    check_length(steps + 1)
    whole = math.floor(steps + 1e-7)
    return spec, start, stop if steps - whole < 1e-7 else start + whole * step, whole + 1


def length(name: str, given: Any, scope: Scope = _PLAIN) -> int:
    """How many values a list or range has, without making them."""
    size = _spacing(name, given, scope)[3] if isinstance(given, Mapping) else len(given)
    if size == 0:
        raise SweepError("the list is empty; give at least one value")
    check_length(size)
    return size


def column(name: str, given: Any, scope: Scope = _PLAIN) -> np.ndarray:
    """The values of a list or a range. Both ends of a range are included."""
    if isinstance(given, Mapping):
        spec, start, stop, size = _spacing(name, given, scope)
        if spec.scale == "log":
            values = np.geomspace(start, stop, size)
            return _tidy(values, values)
        return _tidy(np.linspace(start, stop, size), max(abs(start), abs(stop)))
    if hasattr(given, "dtype") and given.dtype.kind in "fiu":
        values = np.array(given, dtype=float)
        if values.ndim != 1 or not np.isfinite(values).all():
            raise SweepError("the array must be one-dimensional, without NaN or infinity")
        return values
    return np.array([scope.number(name, item) for item in given])


def axis(name: str, given: Any, scope: Scope = _PLAIN) -> np.ndarray:
    values = column(name, given, scope)
    ordered = np.sort(values)
    repeated = ordered[1:][same_value(ordered[1:], ordered[:-1])]
    if repeated.size:
        raise SweepError(f"the value {repeated[0]:g} is repeated; an axis takes each value once")
    return values
