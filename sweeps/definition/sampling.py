"""Draw the `[samples]` of a sweep from uniform, normal and log-normal distributions.

A seeded Sobol sequence or Latin hypercube gives quantiles between 0 and 1, for each name and
sample. The inverse of each name's cumulative distribution function turns them into values.

`[samples]` is the section of a sweep file that draws parameters at random. The `Scope` converts
each written value, which may have a unit or name other values, to SI.
"""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweeps.definition.schema import Normal, Sampling, Span, parse
from sweeps.definition.scope import Scope
from sweeps.definition.values import about, ends
from sweeps.errors import SweepError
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
