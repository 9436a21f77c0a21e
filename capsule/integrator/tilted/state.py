"""Everything that the tilted kernel knows about a grid cell, as one record of floats.

The kernel takes an array of these records and advances each in place, so a run can be continued
where it stopped. Inside the kernel each field is a SIMD vector with one lane for each cell.
Angles are in radians, and times are in the unit of the run.

The tilted kernel is the compiled integrator for a capsule that may leave the shear plane. The state
is two unit vectors: the symmetry axis n of the spheroid, and the pole m, the point of the membrane
that lies on the axis at rest. z is the vorticity axis, and the tilt is the angle out of the shear
plane. θ and ψ = θ + φ are the azimuths of n and m about z. G is proportional to the shear rate and
E to the elasticity (see `equations`). See docs/out-of-plane.md.
"""

from typing import Any, Literal, NamedTuple, get_type_hints

import numpy as np

from capsule._types import Floats

# By symmetry, if each of the two vectors lies in the shear plane or along z, it stays so. A capsule
# can approach such a state for so long that its distance would underflow and never grow again. A
# vector's "minor" components measure this distance: z near the plane, and x and y near the z axis.
# When those of both vectors fall below SMALLEST, they are multiplied by MAGNIFICATION. This is
# counted, and undone when they pass RECOVERED. At such sizes the equations are linear in them to
# the last digit, so the motion does not change. The square of SMALLEST fits into single precision.
SMALLEST = 2.0**-56
MAGNIFICATION = 2.0**10
RECOVERED = 4 * MAGNIFICATION * SMALLEST


class Position:
    """Where the capsule is. This is all that is needed to continue its motion."""

    t: Any
    nx: Any  # the symmetry axis n
    ny: Any
    nz: Any
    mx: Any  # the pole m of the membrane
    my: Any
    mz: Any
    theta: Any  # the azimuth of n, not wrapped, and good to 1e-6; it counts the turns
    psi: Any  # likewise that of m, which is θ + φ
    magnified: Any  # how often the minor components have been magnified


class Coefficients:
    """The equations' parameters. With b the waveform at the phase x = phase + phase_rate·t,

    E = elastic + elastic1·b(x)   and   G = shear + shear1·b(x) + ramp·(t − ramp_start).
    """

    lam: Any
    sin_alpha: Any
    cos_alpha: Any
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
    shortest_step: Any  # below this, a step is not rejected for turning too far about z
    longest_step: Any
    error_weight: Any  # one over the tolerance
    steps_left: Any
    logged: Any  # how many of the requested times have been logged
    next_time: Any  # the first that has not
    lap_time: Any  # how long the pole is expected to take to go round z (see `cycles`)
    psi_rate: Any  # dψ/dt at the end of the last step


class Extremes:
    """The least and the greatest values since these fields were last reset."""

    nz_low: Any
    nz_high: Any
    mz_low: Any  # From here on, only a detailed pass looks between the ends of its steps.
    mz_high: Any
    theta_low: Any
    theta_high: Any
    psi_low: Any
    psi_high: Any
    phi_low: Any
    phi_high: Any


class Totals:
    """Integrals and counts along the orbit. All but the first two need a detailed pass."""

    nx_integral: Any  # ∫ nx dt. If two integrations ever part ways, their integrals differ.
    mx_integral: Any
    theta_start: Any  # the angles from which turns are counted
    phi_start: Any
    theta_turns: Any  # the turns by π that have been completed
    theta_turn_time: Any  # when the last one was
    phi_turns: Any
    phi_turn_time: Any
    area: Any  # ∫ (θ − theta_start) dt
    area_at_phi_turn: Any


class Displacement:
    """An infinitesimal change of n and m, whose growth gives the Lyapunov exponent."""

    dnx: Any
    dny: Any
    dnz: Any
    dmx: Any
    dmy: Any
    dmz: Any
    doublings: Any  # how often it has been halved to keep its length near 1


class TiltedState(Displacement, Totals, Extremes, Stepping, Coefficients, Position):
    """All fields. Those of `Position` come first in memory."""


VECTORS = ("nx", "ny", "nz", "mx", "my", "mz")
DISPLACEMENT = tuple(f"d{name}" for name in VECTORS)
POSITION = np.dtype([(name, "f8") for name in get_type_hints(Position)])
STATE = np.dtype([(name, "f8") for name in get_type_hints(TiltedState)])

# The kinds of pass. "basic" integrates the motion and finds the extremes of the tilt. "rough" does
# so with its stages in single precision, at twice the speed. "detailed" makes the same steps as
# "basic", and records all that observables need. "lyapunov" also integrates the displacement.
PassKind = Literal["rough", "basic", "detailed", "lyapunov"]


class TiltedForcing(NamedTuple):
    """The description of the flow that all cells of one call share."""

    harmonics: Floats  # the waveform: rows of harmonic number, amplitude and phase in periods
    table: Floats  # rows of time, from 0, and shear rate; no rows where there is no table
    periodic: bool  # whether the table repeats
