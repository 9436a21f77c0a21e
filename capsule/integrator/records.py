"""Memory layouts shared by the parts of the kernel.

The kernel solves one system for every model, clock and unit of time. With u = θ + φ cos α,

    dφ/dt = −E sin 2φ − G cos 2θ,        E = elastic + elastic1·b(x),
    du/dt = −λG (1 − sin α cos 2θ),      G = shear + shear1·b(x) + table_gain·table(t),

where b is the waveform and x = phase + phase_rate·t + phase_per_sigma·(Σ − Σ₀). At small λ, u is
slow and φ is fast. Keeping them apart lets the two have different error bounds.
"""

from typing import NamedTuple

import numpy as np

from capsule._types import Floats


def floats(*names: str, shape: tuple[int, ...] = ()) -> np.dtype:
    """A record of floats, from names that are separated by spaces."""
    return np.dtype([(name, "f8", shape) for name in " ".join(names).split()])


# One cell's problem, in radians.
CELL = floats(
    "alpha lam elastic elastic1 shear shear1 table_gain phase phase_rate phase_per_sigma",
    "theta0 phi0 transient duration",
    "peak_shear",  # a bound on |G|
    "gross_rotation",  # ∫ λ|G| dt after the transient: the yardstick of errors
    "has_net_rotation",  # 1 where the tumbling rate is defined, so that its error counts
)

# What became of a cell between `transient` and `duration`, in radians.
OUTCOME = floats(
    "theta_change phi_change theta_range phi_range error steps status",
    "inclination theta_period phi_period lyapunov",
)


class Shared(NamedTuple):
    """What all cells of one call have in common."""

    series: Floats  # the waveform: rows of harmonic number, amplitude and phase in turns
    table: Floats  # rows of time, from 0, and value; no rows where there is no table
    periodic: bool  # whether the table repeats
    times: Floats  # when to record the angles
    tolerance: float
    max_steps: float
    verify: bool  # integrate again, more tightly, where the estimated global error is too large
    observe: bool  # follow the motion closely: no skipping, no slack, and observables
