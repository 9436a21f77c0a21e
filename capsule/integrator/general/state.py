"""Everything that the general kernel knows about a grid cell, as one record of floats.

The kernel takes an array of these records and advances each in place, so a run can be continued
where it stopped. Every system has the fields of `State`, and `own_fields` lists those that follow.
"""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple, get_type_hints

import numpy as np

from capsule._types import Floats
from capsule.integrator.general.system import Piecewise, System

# When the minor variables (see `System.minor`) fall below SMALLEST, they are multiplied by
# MAGNIFICATION. This is counted, and undone when they pass RECOVERED. At such sizes the equations
# are linear in them to the last digit, so the motion does not change. The square of SMALLEST fits
# into single precision.
SMALLEST = 2.0**-56
MAGNIFICATION = 2.0**10
RECOVERED = 4 * MAGNIFICATION * SMALLEST
# A cell is given up as too stiff when it has made this many steps more than `step_allowance` gives.
STEP_RESERVE = 50_000.0


class Forcing:
    """The flow. With b the waveform at the phase x = phase + phase_rate·t,

    E = elastic + elastic1·b(x)   and   G = shear + shear1·b(x) + ramp·(t − ramp_start).
    """

    lam: Any
    elastic: Any
    elastic1: Any
    shear: Any
    shear1: Any
    phase: Any  # in periods of the waveform
    phase_rate: Any
    table_gain: Any  # G over the table's shear rate; from it the driver sets shear and the ramp
    ramp: Any
    ramp_start: Any


class Stepping:
    """How far to go, and in what steps."""

    end: Any  # the time to advance to
    stop: Any  # the time that no step may pass: the end, or that of a lap or a table's row
    h: Any  # the size of the next step
    shortest_step: Any  # below this, a step is not rejected for turning an angle too far
    longest_step: Any
    error_weight: Any  # one over the tolerance
    steps_left: Any
    step_allowance: Any  # the steps that may be made in unit time, in the long run
    step_reserve: Any  # what is left of STEP_RESERVE
    logged: Any  # how many of the requested times have been logged
    next_time: Any  # the first that has not
    lap_time: Any  # how long a lap is expected to take (see `cycles`)
    psi_rate: Any  # dψ/dt at the end of the last lap


class Records:
    """Extremes and counts since these fields were last reset. The counts need a detailed pass."""

    theta_low: Any
    theta_high: Any
    psi_low: Any
    psi_high: Any
    phi_low: Any
    phi_high: Any
    theta_start: Any  # the angles from which turns are counted
    phi_start: Any
    theta_turns: Any  # the turns by π that have been completed
    theta_turn_time: Any  # when the last one was
    phi_turns: Any
    phi_turn_time: Any
    area: Any  # ∫ (θ − theta_start) dt
    area_at_phi_turn: Any
    doublings: Any  # how often the displacement has been halved to keep its length near 1


class Position:
    """Together with the system's variables, this is all that is needed to continue a motion."""

    t: Any
    theta: Any  # not wrapped; if the system derives it from other variables, good only to 1e-6
    psi: Any
    magnified: Any  # how often the minor variables have been magnified


class State(Position, Records, Stepping, Forcing):
    """The fields that every system has. Those of `Position` come last in memory."""


FIELDS = tuple(get_type_hints(State))
POSITION = tuple(get_type_hints(Position))


def values(system: System, prefix: str = "y") -> list[str]:
    """The fields that hold the variables, followed by those for the integrals of the MEANS."""
    return [f"{prefix}_{name}" for name in (*system.VARIABLES, *system.MEANS)]


def displacement(system: System) -> list[str]:
    """The fields of an infinitesimal change of the variables, for the Lyapunov exponent."""
    return [f"d_{name}" for name in system.VARIABLES]


def own_fields(system: System, constants: Iterable[str]) -> list[str]:
    """The fields that follow FIELDS. Those named "minor" are 1 for a variable that is minor."""
    extremes = (f"y_{name}_{side}" for name in system.EXTREMES for side in ("low", "high"))
    given = (f"c_{name}" for name in constants)
    return [*values(system), *values(system, "minor"), *displacement(system), *extremes, *given]


def record_type(names: Iterable[str]) -> np.dtype:
    """The type of a record that has a float for each name."""
    return np.dtype([(name, "f8") for name in names])


# The kinds of pass. "basic" integrates the motion, and finds the means and the extremes. "rough"
# does so with its stages in single precision, at twice the speed. "detailed" makes the same steps
# as "basic", and records all that observables need. "lyapunov" also integrates the displacement.
PassKind = Literal["rough", "basic", "detailed", "lyapunov"]


class Shared(NamedTuple):
    """What all cells of one call have in common."""

    system: System
    functions: dict[str, Piecewise]  # constants of which the state holds only an address
    harmonics: Floats  # the waveform: rows of harmonic number, amplitude and phase in periods
    table: Floats  # rows of time, from 0, and shear rate; no rows where there is no table
    periodic: bool  # whether the table repeats
