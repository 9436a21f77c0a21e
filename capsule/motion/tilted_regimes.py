"""Recognise the motions that only a tilted capsule has, and where it has no tumbling rate.

A capsule rolls if its axis stays within 5° of the vorticity axis z. It hovers like a frisbee if
neither its axis nor the pole of its membrane goes round z, although the flow would turn them. The
tumbling rate compares the azimuths of these two vectors, so it means nothing in either case, nor if
one of the vectors comes within 5° of z. `outcomes` is an array of TILTED_OUTCOME.

The axis is the spheroid's axis of symmetry, and the pole is the point of the membrane that lies on
it at rest. Their azimuths about z are θ and ψ, and a tilt is an angle out of the shear plane. See
docs/out-of-plane.md.
"""

import numpy as np

from capsule._types import Booleans
from capsule.motion.summary import TURN, is_nearly_a_turn, net_rotation
from capsule.runs import Run

NEAR_Z = np.radians(85)  # a vector with a larger tilt is near the vorticity axis
# Between the ends of a step, a vector's distance from z changes by up to 14% more, or 0.7° there.
_TILT_BETWEEN_STEPS = np.radians(1)
# A frisbee must outlast this many flips of a rigid spheroid of its shape. A flat one flips slowly.
_SEVERAL_FLIPS = 3
# A flow keeps its direction if the net strain is this share of the gross strain. That allows for
# noise in a measured table, and for the overshoot of a square wave that switches the flow off.
_ONE_WAY_SHARE = 0.95
_SAMPLES_PER_HARMONIC = 32


def _keeps_direction(run: Run, cells: np.ndarray) -> Booleans:
    """Whether the flow of each cell has the same direction throughout."""
    if run.table is not None:
        return net_rotation(run, cells) >= _ONE_WAY_SHARE * cells["gross_rotation"]
    gross = np.abs(cells["shear"])
    if cells["shear1"].any():
        samples = _SAMPLES_PER_HARMONIC * len(run.waveform.amplitudes)
        waves = run.waveform(np.linspace(0, np.pi, samples, endpoint=False))
        gross = sum(np.abs(cells["shear"] + cells["shear1"] * wave) for wave in waves) / samples
    return np.abs(cells["shear"]) >= _ONE_WAY_SHARE * gross


def is_rolling(outcomes: np.ndarray) -> Booleans:
    """Where the axis stays near the vorticity axis."""
    return outcomes["tilt_min"] > NEAR_Z


def is_frisbee(run: Run, cells: np.ndarray, outcomes: np.ndarray) -> Booleans:
    """Where the capsule is tilted and neither vector goes round, in a lasting one-way flow."""
    axis_turns = outcomes["theta_range"] > TURN
    pole_turns = (outcomes["psi_range"] > TURN) & (outcomes["pole_tilt_min"] <= NEAR_Z)
    # Jeffery's flip by 180° takes a strain of 2π/cos α, which is a rotation of π/cos α.
    lasts = net_rotation(run, cells) * np.cos(cells["alpha"]) > _SEVERAL_FLIPS * np.pi
    # A frisbee's axis can sink into the plane, but then its pole stands on z.
    is_tilted = np.maximum(outcomes["tilt_max"], outcomes["pole_tilt_max"]) > 0
    hovers = ~axis_turns & ~pole_turns & is_tilted & ~is_rolling(outcomes)
    return hovers & lasts & _keeps_direction(run, cells)


def comes_near_z(outcomes: np.ndarray) -> Booleans:
    """Where the axis or the pole comes near the vorticity axis."""
    return np.maximum(outcomes["tilt_max"], outcomes["pole_tilt_max"]) > NEAR_Z


def is_borderline(outcomes: np.ndarray) -> Booleans:
    """Where the regime may depend on extremes between the steps, which a basic pass leaves out."""
    below = NEAR_Z - outcomes["pole_tilt_max"]
    above = outcomes["pole_tilt_min"] - NEAR_Z
    borderline = is_nearly_a_turn(*(outcomes[f"{name}_range"] for name in ("theta", "phi", "psi")))
    for margin in (below, above):
        borderline |= (margin >= 0) & (margin < _TILT_BETWEEN_STEPS)
    return borderline
