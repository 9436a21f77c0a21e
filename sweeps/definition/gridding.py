"""Build the grid of a sweep from its fixed values, axes, cases and samples.

Each axis is a dimension of its own. All lists of `[cases]` together are the dimension "case", and
all distributions of `[samples]` together are the dimension "sample". For those, a seeded Sobol
sequence or Latin hypercube gives quantiles between 0 and 1, and the inverse of each name's
cumulative distribution function turns them into values.
"""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweeps.definition import values
from sweeps.definition.naming import Entries
from sweeps.definition.schema import Definition, Normal, Sampling, Span, parse
from sweeps.definition.scope import Scope
from sweeps.definition.values import ends
from sweeps.errors import SweepError, about
from sweeps.formulas.quantity import is_scalar
from sweeps.plan import limits
from sweeps.plan.grid import Grid
from sweeps.variables import Arrays

_EDGE = 2.0**-40  # keeps a quantile off 0 and 1, where a normal distribution has no value
_LEAST_MASS = 1e-6  # a range that holds less of the distribution points to a mistaken unit


def _uniform(name: str, span: Span, quantile: np.ndarray, scope: Scope) -> np.ndarray:
    start, stop = ends(name, span, scope)
    if span.scale == "log":
        return np.exp(math.log(start) + (math.log(stop) - math.log(start)) * quantile)
    return start + (stop - start) * quantile


def _standard_deviation(name: str, spec: Normal, mean: float, scope: Scope) -> float:
    """Return `sd` in SI. In % it is a share of the mean, unless the mean is in % too."""
    if not scope.is_percentage(name, spec.sd) or scope.is_percentage(name, spec.mean):
        return scope.number(name, spec.sd)
    # Where the value has no dimension, "10% * typical" may already be the absolute deviation.
    factors = {each for each in scope.inputs(name, spec.sd) if not scope.is_percentage(name, each)}
    if factors and scope.parameter(name).unit in ("1", "rad"):
        if factors <= set(scope.inputs(name, spec.mean)):
            return scope.number(name, spec.sd)
        raise SweepError(
            f"sd = {spec.sd!r} may be a share of the mean or the deviation itself; for a share, "
            "name a variable whose value is in %, and otherwise write 0.01 in the place of 1%"
        )
    return scope.number(name, spec.sd, unit="1") * abs(mean)


def uncertainty(name: str, given: Any, scope: Scope) -> tuple[str, float, bool]:
    """Read a value that a fit knows with an error, into the form of `Settings.uncertain`."""
    if others := given.keys() - {"mean", "sd"}:
        raise SweepError(f"a value with an error has only mean and sd; remove {min(others)}")
    if "mean" in given and (name in scope.links or name not in scope.fixed):
        raise SweepError("the mean must be one number; for the value in a column, leave out mean")
    is_share = scope.is_percentage(name, given["sd"]) and not scope.is_percentage(
        name, given.get("mean")
    )
    sd = scope.number(name, given["sd"], unit="1" if is_share else None)
    if not sd > 0 or (is_share and scope.fixed.get(name) == 0):
        raise SweepError("sd must be positive; give a value that is exact as a fixed one")
    if not is_share and sd > 100 * abs(scope.fixed.get(name, 0)) > 0:
        raise SweepError("sd is far larger than the mean; give it a unit, or write it in %")
    return name, sd, is_share


def _normal(name: str, spec: Normal, quantile: np.ndarray, scope: Scope) -> np.ndarray:
    """Return the quantiles of a normal or log-normal distribution that is truncated to its range.

    The range is that of the parameter, narrowed by `start` and `stop`.
    """
    from scipy.special import ndtr, ndtri

    parameter = scope.parameter(name)
    mean = scope.number(name, spec.mean)
    sd = _standard_deviation(name, spec, mean, scope)
    low, high = parameter.low, parameter.high
    if spec.start is not None:
        low = max(scope.number(name, spec.start), low)
    if spec.stop is not None:
        high = min(scope.number(name, spec.stop), high)
    parameter.check(np.array(mean))
    if not sd > 0:
        raise SweepError("sd must be positive; give a value that does not vary as a fixed one")
    if not (low <= mean <= high and low < high):
        raise SweepError("the mean must lie between start and stop")
    if spec.scale == "log" and not mean > 0:
        raise SweepError("a log-normal distribution needs a positive mean")
    bounds = np.array([low, high])
    with np.errstate(all="ignore"):
        if spec.scale == "log":  # change to the mean, deviation and bounds of the logarithm
            sd = np.sqrt(np.log1p(np.square(sd / mean)))
            mean = math.log(mean) - sd**2 / 2
            bounds = np.log(np.maximum(bounds, 0))
        first, last = ndtr((bounds - mean) / sd)
        values = mean + sd * ndtri(first + (last - first) * np.clip(quantile, _EDGE, 1 - _EDGE))
        values = np.exp(values) if spec.scale == "log" else values
    if not np.isfinite(values).all() or last - first < _LEAST_MASS:
        raise SweepError("sd is far too large for this mean and range; check its unit")
    return np.clip(values, np.nextafter(low, high), np.nextafter(high, low))


def sample(sampling: Sampling, distributions: Mapping[str, Any], scope: Scope) -> Arrays:
    """Return the sampled values of each name, in SI."""
    from scipy.stats import qmc

    engine = qmc.Sobol if sampling.method == "sobol" else qmc.LatinHypercube
    with warnings.catch_warnings():
        # Sobol points are best in powers of two, but other counts are no worse than random.
        warnings.filterwarnings("ignore", "The balance properties")
        points = engine(len(distributions), rng=sampling.seed).random(sampling.num)
    columns = {}
    for (name, given), quantile in zip(distributions.items(), points.T, strict=True):
        with about(f"samples.{name}"):
            if isinstance(given, Mapping) and not given.keys() <= Span.model_fields.keys():
                columns[name] = _normal(name, parse(Normal, given), quantile, scope)
            else:
                columns[name] = _uniform(name, parse(Span, given), quantile, scope)
    return columns


def _length(name: str, given: Any, scope: Scope) -> int:
    """The number of values in an axis or in a list of cases."""
    with about(name):
        if is_scalar(given):
            section = "variables" if name in scope.variables else "parameters"
            raise SweepError(
                f"each entry of [cases] must be a list; move a single value to [{section}]"
            )
        return values.length(name, given, scope)


def build_grid(definition: Definition, entries: Entries, scope: Scope) -> Grid:
    """The grid of the given values. Links are attached later, since they may name defaults."""
    # Sizes come first, so that an absurd sweep is refused before any memory is spent on it.
    shape = [_length(name, given, scope) for name, given in entries.axes.items()]
    lengths = {name: _length(name, given, scope) for name, given in entries.cases.items()}
    if len(set(lengths.values())) > 1:
        listing = ", ".join(f"{name} has {size}" for name, size in lengths.items())
        raise SweepError(f"the lists of [cases] must be of equal length, but {listing}")
    shape += set(lengths.values())
    if definition.samples:
        options = {k: v for k, v in definition.samples.items() if k in Sampling.model_fields}
        with about("samples"):
            sampling = parse(Sampling, options)
            if not entries.samples:
                raise SweepError(
                    "nothing is sampled; add a line such as lam = { start = 0.1, stop = 2 }"
                )
        shape.append(sampling.num)
    if math.prod(shape) > limits.MAX_CELLS:
        raise SweepError(
            f"the sweep has {math.prod(shape):.3g} cells in its grid, and the limit is "
            f"{limits.MAX_CELLS:,}; use fewer values, or split it into several sweeps"
        )

    grid = Grid({name: scope.fixed[name] for name in entries.single if name not in scope.links}, {})
    for name, given in (entries.axes | entries.cases).items():
        with about(name):
            if name in entries.axes:
                grid.dims[name] = {name: values.axis(name, given, scope)}
            else:
                grid.dims.setdefault("case", {})[name] = values.column(name, given, scope)
    if entries.samples:
        grid.dims["sample"] = sample(sampling, entries.samples, scope)
    return grid
