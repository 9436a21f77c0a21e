"""Average the forcing over a junction, when the shear rate γ̇ is given as a table against time.

A nearly round capsule in shear flow either tumbles or swings each time its angle Σ, which advances
with the flow, passes a multiple of π. That moment is called a junction. The stable line is the
quiet stretch of the motion between two junctions. The clock s is half the strain, and the slip is
what s gains on Σ from one junction to the next. κ = χ⁻¹ is the inverse capillary number, the ratio
of elastic to viscous stress, and m = (κ − 1)/(κ + 1). The capsule tumbles if the Gaussian mean of κ
around the junction exceeds a threshold. docs/refined-theory.md derives the formulas.

Here κ = elastic_rate/γ̇, where `elastic_rate` is the shear rate at which the two stresses balance.
So κ ds = elastic_rate·dt/2, and integrating by parts turns every mean of κ into a moment of the
time t(s). That function is smooth enough for the trapezoidal rule however rough the table is. All
rates in the table must be positive, or t(s) would not exist; the caller sees to that.
"""

import math
from typing import Any

import numpy as np

from capsule._types import Floats
from capsule.integrator.common.compiling import compiled
from capsule.theory._circle_map.forcing import CellForcing, JunctionForcing, junction_variance

_STRAIN, _TIME, _RATE = range(3)  # the columns of the table

# The trapezoidal rule for the junction's Gaussian reaches 4.8 standard deviations to either side.
_NODES = 8
_NODE_STEP = 0.6
_WEIGHTS = np.exp(-((np.arange(_NODES + 1) * _NODE_STEP) ** 2) / 2) * _NODE_STEP / math.tau**0.5
# The stable line from one junction to the next is divided into panels, with a mean m on each.
_PANELS = 12
_SINES = np.sin(np.arange(_PANELS + 1) * np.pi / _PANELS)


@compiled
def _time_at(table: Floats, repeats: bool, s: float, row: Any) -> tuple[float, int]:
    """Return the time at which the clock reads `s`, and the row of the table that holds it.

    `row` is tried first. This is `ShearTable.elapsed` for compiled code: a table that does not
    repeat is continued at its first and last rates.
    """
    last = len(table) - 1
    if repeats:
        periods = np.floor(2 * s / table[last, _STRAIN])
        strain = 2 * s - periods * table[last, _STRAIN]
        time_outside = periods * table[last, _TIME]
    else:
        strain = min(max(2 * s, 0.0), table[last, _STRAIN])
        time_outside = (2 * s - strain) / table[0 if s < 0 else last, _RATE]
    if not table[row, _STRAIN] <= strain <= table[row + 1, _STRAIN]:
        row, end = 0, last
        while end - row > 1:
            middle = (row + end) // 2
            row, end = (middle, end) if table[middle, _STRAIN] <= strain else (row, middle)
    # Within a row the shear rate is linear in time, so the strain is quadratic.
    gain = strain - table[row, _STRAIN]
    rate = table[row, _RATE]
    ramp = (table[row + 1, _RATE] - rate) / (table[row + 1, _TIME] - table[row, _TIME])
    time_in_row = 2 * gain / (rate + math.sqrt(max(rate * rate + 2 * ramp * gain, 0.0)))
    return time_outside + table[row, _TIME] + time_in_row, row


@compiled
def tabulated_forcing(
    table: Floats, repeats: bool, forcing: CellForcing, s: float
) -> tuple[JunctionForcing, float]:
    """Return the forcing of the junction at `s`, and half the range of m on the line after it."""
    alpha = forcing.alpha
    width = math.sqrt(junction_variance(alpha, forcing.lam, on_tracer_clock=False))
    origin, row = _time_at(table, repeats, s, np.int64(0))
    # With z in standard deviations, the mean of t′ is that of zt, and of t″ that of (z² − 1)t.
    first_moment = second_moment = 0.0
    for i in range(-_NODES, _NODES + 1):
        z = i * _NODE_STEP
        time, row = _time_at(table, repeats, s + width * z, row)
        first_moment += (time - origin) * _WEIGHTS[abs(i)] * z
        second_moment += (time - origin) * _WEIGHTS[abs(i)] * (z * z - 1)
    kappa = forcing.elastic_rate / (2 * width) * first_moment
    gradient = forcing.elastic_rate / (2 * width**2) * second_moment

    # The slip on the line is α∫[αm − m cos y + ½(m²)′(1/sin y + sin y)] dy from 0 to π, without the
    # logarithms with which it diverges at the ends. Near an end, the finite part of ∫dy/y up to Y
    # is ln Y, but the sum over N = Y/panel panels below gives 1 + 1/2 + … + 1/N ≈ ln N + γ, with
    # Euler's γ. The difference, ln(panel) − γ, is added here for both sides of this junction, times
    # (m²)′ = 4(κ − 1)κ′/(κ + 1)³.
    panel = math.pi / _PANELS
    integral = 4 * (kappa - 1) * gradient / (kappa + 1) ** 3 * (math.log(panel) - np.euler_gamma)
    previous_time = origin
    previous_m = 0.0
    least_m, most_m = 1.0, -1.0
    for i in range(_PANELS):
        time, row = _time_at(table, repeats, s + (i + 1) * panel, row)
        m = 1 - 2 / (1 + forcing.elastic_rate / (2 * panel) * (time - previous_time))
        integral += m * (_SINES[i] - _SINES[i + 1] + alpha * panel)
        if i:
            integral += (m * m - previous_m * previous_m) * (1 / _SINES[i] + _SINES[i]) / 2
        previous_time = time
        previous_m = m
        least_m, most_m = min(least_m, m), max(most_m, m)
    return JunctionForcing(kappa, gradient, alpha * integral), (most_m - least_m) / 2
