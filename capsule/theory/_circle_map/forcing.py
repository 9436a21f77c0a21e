"""The descriptions of a flow that the compiled circle map passes around.

All grid cells (sets of parameters) of one call share either `WaveArrays` or `TableArrays`.
`CellForcing` describes the forcing of one cell, and `JunctionForcing` its average over a single
junction.

A nearly round capsule in shear flow either tumbles or swings each time its angle Σ, which advances
with the flow, passes a multiple of π. That moment is called a junction. The stable line is the
quiet stretch of the motion between two junctions. The clock s is half the strain, and the slip is
what s gains on Σ from one junction to the next. κ = χ⁻¹ is the inverse capillary number, the ratio
of elastic to viscous stress, and m = (κ − 1)/(κ + 1). α is the eccentricity and λ the shifted
viscosity contrast. docs/refined-theory.md derives the formulas.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from capsule._types import Floats
from capsule.history import ShearTable
from capsule.integrator.common.compiling import inlined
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
