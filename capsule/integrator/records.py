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

# Cells stepped together: two AVX2 registers. A step is one long chain of dependent operations, so
# a single register leaves the pipelines idle; four spend what they gain on spilling.
LANES = 8


def _floats(*names: str, shape: tuple[int, ...] = ()) -> np.dtype:
    return np.dtype([(name, "f8", shape) for name in " ".join(names).split()])


# One cell's problem, in radians.
CELL = _floats(
    "alpha lam elastic elastic1 shear shear1 table_gain phase phase_rate phase_per_sigma",
    "theta0 phi0 transient duration",
    "peak_shear",  # a bound on |G|
    "gross_rotation",  # ∫ λ|G| dt after the transient: the yardstick of errors
    "has_net_rotation",  # 1 where the tumbling rate is defined, so that its error counts
)

# What became of a cell between `transient` and `duration`, in radians.
OUTCOME = _floats(
    "theta_change phi_change theta_range phi_range steps status",
    "inclination theta_period phi_period lyapunov",
)

# The cells in flight. Angles are in turns, units of their period π, which makes the range reduction
# of a sine one rounding. θ and φ are split into a whole number and a fraction, so that rounding
# errors do not grow with the length of the run.
STATE = _floats(
    # the equations
    "lam cos_alpha sin_alpha elastic elastic1 shear shear1 ramp x_per_t x_per_u x_per_phi",
    # the solution
    "t theta phi x theta_whole phi_whole theta_low theta_high phi_low phi_high",
    # `control`
    "h stop tolerance u_weight decay_scale flip_scale slack steps",
    "u_error phi_error error_limit last_h last_theta last_phi",
    # `returns`
    "gap rise fall returns nodes mark_t mark_theta mark_phi mark_x mark_error mark_settled",
    # `lanes`
    "cell setting doubtful measuring theta_start phi_start knot lap next_knot sample",
    # `observe`
    "theta_rate0 theta_rate1 phi_rate0 phi_rate1 tangent_u tangent_phi stretch log_stretch",
    "area whole_area theta_turns phi_turns theta_turn_time phi_turn_time",
    shape=(LANES,),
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
