"""The equations that the in-plane kernel solves, and the records that go into it and come out.

One system serves every model, clock and unit of time. θ is the inclination of the capsule, φ is the
phase angle of its membrane, and u = θ + φ cos α:

    dφ/dt = −E sin 2φ − G cos 2θ,        E = elastic + elastic1·b(x),
    du/dt = −λG (1 − sin α cos 2θ),      G = shear + shear1·b(x) + table_gain·table(t).

Here b is the waveform, x = phase + phase_rate·t + phase_per_sigma·(Σ − Σ₀) is the phase of the
forcing, and Σ = −(θ + φ + π/4). At small λ, u is slow and φ is fast. Using u in place of θ lets the
two have different error bounds.

This module does not import numba, so that code which only describes a run starts quickly.
"""

from enum import IntFlag
from typing import Any, Literal, NamedTuple, get_type_hints

import numpy as np

from capsule._types import Floats

# Below this tolerance, the terms of a Taylor series that are kept in single precision would add
# more rounding error than the tolerance allows.
PRECISE_TOLERANCE = 2e-8
# In steady flow, interpolating the Poincaré map pays only in a run of more turns of Σ than this.
MIN_TURNS_FOR_MAP = 400
# A turn of Σ shrinks a displacement by about exp(−4/λ), which at this λ is exp(−25).
FORGETTING_LAM = 0.16


def forgets_its_past(lam: Any, shear: Any, shear1: Any) -> Any:
    """Tell whether each turn of Σ is expected to erase all memory of earlier displacements.

    This needs a small λ, and a flow that keeps its direction for most of the time. The phase of the
    forcing then decides the next turn alone. The arguments are fields of `Cell`, or arrays of them.
    """
    return (lam < FORGETTING_LAM) & (2 * abs(shear) > abs(shear1))


def float_record(fields: type) -> np.dtype:
    """Return a NumPy record type with a float for each annotated field of a class."""
    return np.dtype([(name, "f8") for name in get_type_hints(fields)])


class Cell:
    """The problem of one grid cell, in radians. The coefficients are those of the equations."""

    alpha: float
    lam: float
    elastic: float
    elastic1: float
    shear: float
    shear1: float
    table_gain: float
    phase_rate: float
    phase_per_sigma: float
    start: float  # the time at which the next three fields hold
    theta0: float
    phi0: float
    phase: float
    transient: float  # the time from which the outcome is counted
    duration: float  # the time at which the run ends
    peak_shear: float  # an upper bound on |G|
    gross_rotation: float  # ∫ λ|G| dt after the transient, to which errors of angles are relative
    has_net_rotation: float  # 1 where the flow does not undo its own rotation
    reverse_rotation: float  # ∫ λ|G| dt over the longest reversal of the flow, or 0 without one
    tolerance: float  # the error aimed at in one step
    max_steps: float
    times_row: float  # the row of `SharedInputs.times` that holds this cell's output times


class Outcome:
    """What became of a cell between `transient` and `duration`, in radians."""

    status: float  # a `Status`
    steps: float
    tolerance: float  # with which this outcome was computed
    theta_change: float
    phi_change: float
    # The largest minus the smallest angle at the ends of the steps. With Gather.EXTREMES, a range
    # of up to π includes the extremes within the steps.
    theta_range: float
    phi_range: float
    theta_error: float  # the standard deviation that the errors of the steps give to the change
    phi_error: float
    peak_phi_error: float  # the largest standard deviation that φ has had at any time
    lyapunov: float  # the largest Lyapunov exponent
    # The observables, if the run is observed
    inclination: float  # the mean of θ, if θ has not gone round
    theta_period: float
    phi_period: float
    # What `observe.summarise` computes them from. See `state.ObservableFields`.
    theta_start: float
    theta_integral: float
    theta_integral_at_turn: float
    theta_turns: float
    theta_turn_time: float
    phi_turns: float
    phi_turn_time: float
    # The limit cycle that the orbit has reached, or NaN
    cycle_duration: float
    cycle_theta: float  # the change over the cycle, in whole turns of π
    cycle_phi: float
    cycle_exponent: float  # the larger Floquet exponent


CELL = float_record(Cell)
OUTCOME = float_record(Outcome)

Method = Literal["taylor", "rodas"]
# What varies: nothing; E on the time clock; E on the tracer clock; G as a wave; G from a table.
FlowKind = Literal["steady", "elastic", "tracer", "shear", "table"]
# How much of a Taylor step is in double precision: its first terms or, below PRECISE_TOLERANCE,
# half of them.
Precision = Literal["usual", "fine"]


class KernelVariant(NamedTuple):
    """What an inner loop is compiled for. It follows from a cell's own parameters."""

    method: Method
    flow: FlowKind
    precision: Precision
    observing: bool  # whether the whole path must be accurate, and not only its end
    # Whether a Taylor step of the usual precision must give Lyapunov and Floquet exponents that are
    # fit to report. All other steps do so anyway.
    exponents: bool = False


class Gather(IntFlag):
    """What the inner loop collects within each step, on request. This never changes the steps."""

    EXTREMES = 1  # of both angles
    AREA = 2  # ∫θ dt
    THETA_TURNS = 4  # the number of whole turns, and the time of the last
    PHI_TURNS = 8
    DENSE_OUTPUT = 16  # the polynomials from which the angles at the output times are evaluated


class SharedInputs(NamedTuple):
    """What all cells of one call of the kernel have in common.

    Each cell has a log with four columns, which is filled in one of three ways:

    - For each of its `times`, the last known state before that time: t, θ, φ and x.
    - The same with Gather.DENSE_OUTPUT, but with the state at exactly that time.
    - For each of the first `crossings` section crossings: t, θ, φ, and the logarithm of the length
      of a tangent vector. The run then ends there, or earlier if it has reached a limit cycle.
    """

    series: Floats  # the waveform: rows of harmonic number, amplitude, and phase in units of π
    table: Floats  # rows of time, from 0, and shear rate; no rows if there is no table
    periodic: bool  # whether the table repeats
    times: Floats  # rows of increasing output times, which may be padded with infinity
    crossings: int
    observing: bool  # as in KernelVariant
    gather: int  # a combination of Gather flags

    @property
    def log_rows(self) -> int:
        """The number of rows in the log of each cell."""
        return max(self.times.shape[1], self.crossings)
