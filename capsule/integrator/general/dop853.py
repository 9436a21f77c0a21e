"""Dormand and Prince's explicit Runge–Kutta method of order 8, written for SIMD vectors.

This is DOP853 of Hairer, Nørsett and Wanner, with the coefficients that SciPy holds. A step has 12
stages, and embedded formulas of orders 5 and 3 estimate its error. The functions here run only
while a loop is compiled, so their Python loops unroll and the zero coefficients cost nothing.
Errors are worked out in single precision, which is enough for them and twice as fast.
"""

from collections.abc import Callable
from functools import cache
from math import inf
from typing import Any, NamedTuple

import numpy as np

from capsule._types import Floats
from capsule.integrator.common.polynomials import Polynomial
from capsule.integrator.common.simd import (
    Real,
    maximum,
    minimum,
    rough_exp2,
    rough_log2,
    single,
    where,
)
from capsule.integrator.general.system import Components, dot

# The next step is this share of the one that would just meet the tolerance, within these bounds
# on its ratio to the last. `python -m benchmarks.tilted accuracy` counts the steps that result.
_SAFETY = 0.72
_MOST_SHRINKING = 0.25
_MOST_GROWTH = 4.0
# The weight of the squared third-order estimate in Hairer's error norm.
_THIRD_ORDER_WEIGHT = 0.01
_NEGLIGIBLE = 1e-30  # which avoids 0/0 where nothing moves
# The stages that the solution is made of are accurate to order 5, so a polynomial of this degree
# is all that their rates support.
_RATE_DEGREE = 5


def _tableau() -> Any:
    from scipy.integrate import DOP853  # slow to import, and only needed to compile

    return DOP853


def stage_times() -> list[float]:
    """When each stage is evaluated, as a share of the step."""
    return _tableau().C.tolist()


class Stages(NamedTuple):
    """One step: the components of the solution at each stage, and their rates.

    Time is counted in steps, so a rate is the change that it would make in the whole step.
    """

    values: list[Components]
    rates: list[Components]

    def weighted_rates(self, weights: Floats, start: Components | None = None) -> list[Real]:
        """For each component, the weighted sum of its rates so far, added to `start` if given."""
        used = weights[: len(self.rates)].tolist()
        totals = list(start or [0.0] * len(self.rates[0]))
        for weight, rates in zip(used, self.rates, strict=True):
            totals = [total + weight * rate for total, rate in zip(totals, rates, strict=True)]
        return totals

    def change(self) -> list[Real]:
        """The change of the solution in the whole step."""
        return self.weighted_rates(_tableau().B)

    def squared_error(self, error_weights: Components) -> Real:
        """The square of the step's estimated error. With these weights, 1 is just acceptable."""

        def squared_norm(errors: Components) -> Real:
            weighted = [single(w * error) for w, error in zip(error_weights, errors, strict=True)]
            return dot(weighted, weighted)

        tableau = _tableau()
        # The weights of the third-order estimate differ from the solution's in three places only.
        third = squared_norm(self.weighted_rates(tableau.E3[:-1] - tableau.B, self.change()))
        fifth = squared_norm(self.weighted_rates(tableau.E5))
        error = fifth * (fifth / (fifth + _THIRD_ORDER_WEIGHT * third + _NEGLIGIBLE))
        return where(third < inf, error, inf)  # After an overflow it would read as 0.

    def path(self, rate_of: Callable[[Components, Components], Real]) -> Polynomial:
        """The change of a quantity during the step, as a polynomial in the share of the step.

        `rate_of(values, rates)` gives the quantity's rate at a stage. The polynomial is the
        integral of a least-squares fit to these rates, so it needs no further stages.
        """
        used, fit = _path_weights()
        rates = [rate_of(self.values[stage], self.rates[stage]) for stage in used]
        return [0.0, *(single(dot(weights, rates)) for weights in fit)]


@cache
def _path_weights() -> tuple[list[int], list[list[float]]]:
    """The stages that `Stages.path` uses, and the weights of their rates in each coefficient."""
    tableau = _tableau()
    used = np.flatnonzero(tableau.B)
    fit = np.linalg.pinv(np.vander(tableau.C[used], _RATE_DEGREE + 1, increasing=True))
    integrated = fit / np.arange(1, _RATE_DEGREE + 2)[:, None]
    # The last digits depend on the linear-algebra library, and results must not.
    return used.tolist(), integrated.round(8).tolist()


def attempt(rates_at: Callable[[int, Components], Components], start: Components) -> Stages:
    """Evaluate a step. `rates_at(stage, values)` gives the right-hand side times the step size."""
    stages = Stages([start], [rates_at(0, start)])
    for stage, weights in enumerate(_tableau().A[1:], 1):
        values = stages.weighted_rates(weights, start)
        stages.values.append(values)
        stages.rates.append(rates_at(stage, values))
    return stages


def step_factor(squared_error: Real) -> Real:
    """The ratio of the next step to this one. The error grows as the eighth power of the step."""
    # An error that is NaN reads as a very large number here, and so gives the smallest ratio.
    factor = _SAFETY * rough_exp2(rough_log2(abs(squared_error)) * (-1 / 16))
    return minimum(maximum(factor, _MOST_SHRINKING), _MOST_GROWTH)
