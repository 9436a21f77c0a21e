"""What goes into the kernel, and what comes out.

The kernel solves one system for every model, clock and unit of time. With u = θ + φ cos α,

    dφ/dt = −E sin 2φ − G cos 2θ,        E = elastic + elastic1·b(x),
    du/dt = −λG (1 − sin α cos 2θ),      G = shear + shear1·b(x) + table_gain·table(t),

where b is the waveform and x = phase + phase_rate·t + phase_per_sigma·(Σ − Σ₀). At small λ, u is
slow and φ is fast. Keeping them apart lets the two have different error bounds.
"""

from enum import IntFlag
from typing import Literal, NamedTuple, get_type_hints

import numpy as np

from capsule._types import Floats

# Below this tolerance the rounding of single precision would be the larger error.
PRECISE_TOLERANCE = 2e-8
# Turns go into the atlas in a steady run of more turns than this, as a shorter one does not repay
# the looking; and under forcing below this λ, where each turn wipes out the past.
CHARTED_TURNS, CHARTED_LAM = 400, 0.16


def floats(fields: type) -> np.dtype:
    """A record with a float for each field of a class."""
    return np.dtype([(name, "f8") for name in get_type_hints(fields)])


class Cell:
    """One cell's problem, in radians. Its coefficients are named above."""

    alpha: float
    lam: float
    elastic: float
    elastic1: float
    shear: float
    shear1: float
    table_gain: float
    phase_rate: float
    phase_per_sigma: float
    start: float  # the time at which the next three hold
    theta0: float
    phi0: float
    phase: float
    transient: float  # the time at which measuring begins
    duration: float  # the time at which the run ends
    peak_shear: float  # a bound on |G|
    gross_rotation: float  # ∫ λ|G| dt after the transient: the yardstick of errors
    has_net_rotation: float  # 1 where the tumbling rate is defined, so that its error counts
    tolerance: float  # the error aimed at in one step
    max_steps: float


class Outcome:
    """What became of a cell between `transient` and `duration`, in radians."""

    status: float
    steps: float
    tolerance: float  # of the pass that gave this
    theta_change: float
    phi_change: float
    theta_range: float  # over the ends of the steps, unless extremes are gathered
    phi_range: float
    theta_error: float  # the spread that the errors of the steps give to the change
    phi_error: float
    doubt: float  # the largest that the spread of φ has been, at any time
    lyapunov: float
    # Observables, on request
    inclination: float
    theta_period: float
    phi_period: float
    # The cycle on which the orbit closed, if it did
    cycle_duration: float
    cycle_theta: float  # in whole turns
    cycle_phi: float
    cycle_exponent: float


CELL, OUTCOME = floats(Cell), floats(Outcome)

Method = Literal["taylor", "rodas"]
# What varies: nothing; E on the time clock; E on the tracer clock; G as a wave; G from a table.
Flow = Literal["steady", "elastic", "tracer", "shear", "table"]


class KernelVariant(NamedTuple):
    """What an inner loop is compiled for. It follows from a cell's own parameters."""

    method: Method
    flow: Flow
    precise: bool  # whether single precision would show in the results
    observing: bool  # follow the motion closely, and not only its outcome


class Gather(IntFlag):
    """The observables that cost something. Asking for one does not change the steps."""

    EXTREMES = 1
    AREA = 2
    THETA_TURNS = 4
    PHI_TURNS = 8


class Shared(NamedTuple):
    """What all cells of one call have in common."""

    series: Floats  # the waveform: rows of harmonic number, amplitude and phase in turns
    table: Floats  # rows of time, from 0, and value; no rows where there is no table
    periodic: bool  # whether the table repeats
    times: Floats  # for each, the log gets the last known state before it: t, θ, φ and x
    returns: int  # or else the log gets so many returns, t, θ, φ and ln stretch, and the run ends
    observing: bool
    gather: int
