"""The descriptions of a flow that the circle map passes around, and the average of a shear table.

All grid cells (sets of parameters) of one call share either `WaveArrays` or `TableArrays`.
`CellForcing` describes the forcing of one cell, and `JunctionForcing` its average over a single
junction.

For a table, κ = elastic_rate/γ̇, where `elastic_rate` is the shear rate at which the two stresses
balance. So κ ds = elastic_rate·dt/2, and integrating by parts turns every mean of κ into a moment
of the time t(s). That function is smooth enough for the trapezoidal rule however rough the table
is. All rates in the table must be positive, or t(s) would not exist; the caller sees to that.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from capsule._types import Floats
from capsule.history import ShearTable
from capsule.integrator.common.compiling import compiled, inlined
from capsule.waveform import Waveform

_MAX_SAMPLES = 1024  # of one period, unless the waveform itself has over 127 harmonics
SAMPLES_PER_HARMONIC = 4


class WaveArrays(NamedTuple):
    """The waveform of a periodic forcing. It is passed in steady flow too."""

    waveform: Floats  # a row for each harmonic: its number, amplitude and phase
    samples: Floats  # rows of the waveform's value and antiderivative, evenly over one period
    series: Any  # complex work space for the Fourier series of one cell; see `periodic`


class TableArrays(NamedTuple):
    """A shear table."""

    rows: Floats  # of strain, time and shear rate
    repeats: bool


class CellForcing(NamedTuple):
    """The forcing of one grid cell. Its Fourier series are in `WaveArrays.series`."""

    alpha: float
    lam: float
    omega: float  # the advance of the forcing's phase for one radian of the clock
    phase: float  # at the start
    on_tracer_clock: bool  # whether that phase follows Σ instead of s
    harmonics: int  # −1 if the flow stops or reverses, or if its series does not converge
    clearance: float  # a lower bound on the mean κ's distance from the threshold, in units of λ/2
    m_amplitude: float  # half the range of m
    elastic_rate: float  # the shear rate at which κ = 1, so κ = elastic_rate/γ̇; only for a table


class JunctionForcing(NamedTuple):
    """The forcing, as far as it acts on one junction and on the stable line after it."""

    kappa: float  # the Gaussian mean of κ over the junction
    gradient: float  # the derivative of that mean by s
    line_slip: float  # the slip that the forcing causes on the stable line after the junction


@inlined
def junction_variance(alpha: float, lam: float, on_tracer_clock: bool) -> float:
    """Return the variance of a junction's Gaussian, in the variable that the forcing follows."""
    return lam / 4 * (1 + (-alpha if on_tracer_clock else alpha) + lam / 8)


@lru_cache(maxsize=8)
def _sampled(waveform: Waveform) -> tuple[Floats, Floats]:
    """Return the fields `waveform` and `samples` of `WaveArrays`."""
    size = max(_MAX_SAMPLES, 8 << len(waveform.amplitudes).bit_length())
    x = np.arange(size) * np.pi / size
    harmonics = np.array(list(waveform.harmonics()), dtype=float)
    integral = sum(a * np.sin(2 * (j * x + shift)) / (2 * j) for j, a, shift in harmonics)
    return harmonics, np.column_stack([waveform(x), integral])


def wave_arrays(waveform: Waveform) -> WaveArrays:
    """Prepare a waveform for the compiled code."""
    harmonics, samples = _sampled(waveform)
    series = np.empty((len(samples) // SAMPLES_PER_HARMONIC + 1, 3), complex)
    return WaveArrays(harmonics, samples, series)


def table_arrays(table: ShearTable) -> TableArrays:
    """Prepare a shear table whose rates all have one sign. That sign is dropped."""
    time = table.time - table.time[0]
    rate = np.abs(table.rate)
    strain = np.append(0.0, np.cumsum(np.diff(time) * (rate[1:] + rate[:-1]) / 2))
    return TableArrays(np.column_stack([strain, time, rate]), bool(table.periodic))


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
