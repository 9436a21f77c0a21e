"""Seeded samples of uniform, normal and log-normal distributions."""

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


def _uniform(name: str, span: Span, quantile: np.ndarray, scope: Scope) -> np.ndarray:
    start, stop = ends(name, span, scope)
    if span.scale == "log":
        return np.exp(math.log(start) + (math.log(stop) - math.log(start)) * quantile)
    return start + (stop - start) * quantile


def _normal(name: str, spec: Normal, quantile: np.ndarray, scope: Scope) -> np.ndarray:
    """The tails beyond the range are left out, and not piled up at its ends."""
    from scipy.special import ndtr, ndtri

    parameter = scope.parameter(name)
    mean, sd = scope.number(name, spec.mean), scope.number(name, spec.sd)
    low = (
        parameter.low if spec.start is None else max(scope.number(name, spec.start), parameter.low)
    )
    high = (
        parameter.high if spec.stop is None else min(scope.number(name, spec.stop), parameter.high)
    )
    parameter.check(np.array(mean))
    if not sd > 0:
        raise SweepError("sd must be positive; give a value that does not vary as a fixed one")
    if not (low <= mean <= high and low < high):
        raise SweepError("the mean must lie between start and stop")
    if spec.scale == "log" and not mean > 0:
        raise SweepError("a log-normal distribution needs a positive mean")
    bounds = np.array([low, high])
    with np.errstate(all="ignore"):
        if spec.scale == "log":
            sd = np.sqrt(np.log1p(np.square(sd / mean)))
            mean, bounds = math.log(mean) - sd**2 / 2, np.log(np.maximum(bounds, 0))
        first, last = ndtr((bounds - mean) / sd)
        values = mean + sd * ndtri(first + (last - first) * np.clip(quantile, _EDGE, 1 - _EDGE))
        values = np.exp(values) if spec.scale == "log" else values
    if not np.isfinite(values).all() or last - first < 1e-6:
        raise SweepError("sd is far too large for this mean and range; check its unit")
    return np.clip(values, np.nextafter(low, high), np.nextafter(high, low))


def sample(sampling: Sampling, distributions: Mapping[str, Any], scope: Scope) -> Arrays:
    """Points that fill the space evenly. Each depends on its own quantiles alone."""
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
