"""What the two integration methods have in common: the form of a step, and how it is applied.

A method is a module with a function `attempt(s, variant, series) -> TrialStep`. It tries one step
in every lane of the state `s`, shortens it so that it ends at `s.stop_time` or on the Poincaré
section if it would pass them, and leaves the size of the next step in `s.h`. `advance` then moves
the lanes whose step was accepted. Angles are in turns, which are units of π radians.
"""

from collections.abc import Callable
from math import pi
from typing import NamedTuple

from capsule.integrator.common.compiling import compiled
from capsule.integrator.common.polynomials import Polynomial
from capsule.integrator.common.simd import (
    BroadcastRows,
    Real,
    Vector,
    maximum,
    minimum,
    nearest,
    where,
)
from capsule.integrator.in_plane import variational
from capsule.integrator.in_plane.equations import has_wave, phase_of, sigma_of, theta_of
from capsule.integrator.in_plane.records import Cell, KernelVariant
from capsule.integrator.in_plane.state import State

ON_SECTION = 1e-6  # the distance in turns of Σ within which a lane has reached the section
TINY = 1e-300  # keeps a divisor from being 0

_MIN_TOLERANCE_FACTOR = 1e-2  # by which the tolerance of a very short run is tightened
_MAX_U_WEIGHT = 1e3
_FIRST_STEP = 0.1  # in units of the shortest time scale of the equations


class DenseOutput(NamedTuple):
    """The changes of θ and φ during a step, as polynomials in z = time/unit, from 0 to `end`."""

    theta: Polynomial
    phi: Polynomial
    unit: Real
    end: Real


class TrialStep(NamedTuple):
    """A step that a method has tried in all lanes."""

    accepted: Vector
    h: Real  # its size
    u: Real  # the changes of u and φ
    phi: Real
    u_error: Real  # the estimates of their local errors
    phi_error: Real
    transition: variational.Matrix  # what the step does to a small displacement (δu, δφ)
    log_determinant: Real  # of that matrix
    path: Callable[[], DenseOutput]  # a function, so that it is computed only where it is needed


@compiled
def speed_bounds(s: State, cell: Cell) -> tuple[float, float]:
    """Return upper bounds on the rate of Σ and on the angular frequency of the highest harmonic."""
    sigma_speed = cell.lam * cell.peak_shear + TINY
    phase_speed = abs(cell.phase_rate) + abs(cell.phase_per_sigma) * sigma_speed
    return sigma_speed, 2 * s.highest_harmonic * phase_speed


@compiled
def prepare(s: State, cell: Cell) -> None:
    """Set the error weights of a new cell, and the size of its first step."""
    sigma_speed, forcing_speed = speed_bounds(s, cell)
    # The error of a rate is that of an angle over the rotation, so a short run needs more care.
    s.tolerance = cell.tolerance * min(max(cell.gross_rotation, _MIN_TOLERANCE_FACTOR), 1.0) / pi
    # An error in u shifts all later motion against the forcing, which matters more if that is fast.
    s.u_weight = 1 + min(0.5 * forcing_speed / sigma_speed, _MAX_U_WEIGHT)
    fastest = sigma_speed + cell.peak_shear + abs(cell.elastic) + abs(cell.elastic1) + forcing_speed
    s.h = min(_FIRST_STEP / fastest, cell.duration)
    s.steps_left = cell.max_steps


def forcing_frequency(
    s: State, variant: KernelVariant, series: BroadcastRows, u_rate: Real, phi_rate: Real
) -> Real:
    """Return the number of periods of the highest harmonic in unit time."""
    if not has_wave(variant.flow):
        return 0
    return abs(phase_of(s, 1.0, u_rate, phi_rate)) * series.last()[0]


def _add_to_angle(s: State, name: str, change: Real) -> None:
    """Change "theta" or "phi", carry whole turns into their own field, and update the extremes."""
    angle = getattr(s, name) + change
    whole = getattr(s, f"{name}_whole")
    setattr(s, name, angle - nearest(angle))
    setattr(s, f"{name}_whole", whole + nearest(angle))
    setattr(s, f"{name}_low", minimum(whole + angle, getattr(s, f"{name}_low")))
    setattr(s, f"{name}_high", maximum(whole + angle, getattr(s, f"{name}_high")))
    setattr(s, f"last_{name}", change)


def advance(s: State, variant: KernelVariant, step: TrialStep) -> Vector:
    """Move the lanes whose step was accepted. Return those that need attention."""
    h, du, dphi = (where(step.accepted, change, 0.0) for change in (step.h, step.u, step.phi))
    s.t = where(h >= s.stop_time - s.t, s.stop_time, s.t + h)
    s.last_h = h
    _add_to_angle(s, "theta", theta_of(s, du, dphi))
    _add_to_angle(s, "phi", dphi)
    s.to_section -= sigma_of(s, du, dphi)
    s.shear += s.ramp * h
    if has_wave(variant.flow):
        x = s.x + phase_of(s, h, du, dphi)
        s.x = x - nearest(x)
        growth = where(step.accepted, step.log_determinant, 0.0)
        s.expansion += maximum(growth, 0.0)
        s.contraction = maximum(s.contraction - growth, 0.0)
    in_range = variational.propagate(
        s, step.accepted, step.transition, step.u_error, step.phi_error
    )
    s.steps_left -= 1.0
    healthy = (s.t + s.h > s.t) & (s.steps_left >= 0.0) & in_range
    return ~healthy | (s.t >= s.halt_time) | (s.to_section <= ON_SECTION)
