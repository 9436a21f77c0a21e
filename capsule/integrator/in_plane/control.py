"""What a method must provide, and what is done with its steps.

A method is a module with `attempt(s, design, series) -> Step`. It tries one step in every lane,
ends it at `s.stop` or on the section if it would pass them, and leaves the next size in `s.h`.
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

LANDING = 1e-6  # how near to the section, in turns, counts as on it
TINY = 1e-300


class Path(NamedTuple):
    """The changes of θ and φ during a step, as polynomials in z = time/unit, from 0 to `end`."""

    theta: Polynomial
    phi: Polynomial
    unit: Real
    end: Real


class Step(NamedTuple):
    accepted: Vector
    h: Real
    u: Real  # the changes
    phi: Real
    u_error: Real  # their likely errors
    phi_error: Real
    transition: variational.Matrix  # what the step does to a displacement
    growth: Real  # the logarithm of its determinant
    path: Callable[[], Path]  # worked out only where it is needed


@compiled
def speeds(cell: Cell, harmonic: float) -> tuple[float, float]:
    """Bounds on the rates of Σ and of the highest harmonic's argument."""
    slow = cell.lam * cell.peak_shear + TINY
    return slow, 2 * harmonic * (abs(cell.phase_rate) + abs(cell.phase_per_sigma) * slow)


@compiled
def prepare(s: State, cell: Cell, harmonic: float) -> None:
    """Set the error weights of a new cell, and its first step."""
    slow, forcing = speeds(cell, harmonic)
    # The error of a rate is that of an angle over the span, so very short runs need more care.
    s.tolerance = cell.tolerance * min(max(cell.gross_rotation, 1e-2), 1.0) / pi
    # An error in u moves the next junction against the forcing.
    s.u_weight = 1 + min(0.5 * forcing / slow, 1e3)
    pace = slow + cell.peak_shear + abs(cell.elastic) + abs(cell.elastic1) + forcing
    s.h = min(0.1 / pace, cell.duration)
    s.steps_left = cell.max_steps


def forcing_pace(
    s: State, design: KernelVariant, series: BroadcastRows, u_rate: Real, phi_rate: Real
) -> Real:
    """The periods of the highest harmonic in unit time."""
    return (
        abs(phase_of(s, 1.0, u_rate, phi_rate)) * series.last()[0] if has_wave(design.flow) else 0
    )


def _wind(s: State, name: str, change: Real) -> None:
    angle, whole = getattr(s, name) + change, getattr(s, f"{name}_whole")
    setattr(s, name, angle - nearest(angle))
    setattr(s, f"{name}_whole", whole + nearest(angle))
    setattr(s, f"{name}_low", minimum(whole + angle, getattr(s, f"{name}_low")))
    setattr(s, f"{name}_high", maximum(whole + angle, getattr(s, f"{name}_high")))
    setattr(s, f"last_{name}", change)


def advance(s: State, design: KernelVariant, step: Step) -> Vector:
    """Move the lanes whose step is accepted. Returns those that need attention."""
    h, du, dphi = (where(step.accepted, change, 0.0) for change in (step.h, step.u, step.phi))
    s.t, s.last_h = where(h >= s.stop - s.t, s.stop, s.t + h), h
    _wind(s, "theta", theta_of(s, du, dphi))
    _wind(s, "phi", dphi)
    s.gap -= sigma_of(s, du, dphi)
    s.shear += s.ramp * h
    if has_wave(design.flow):
        x, growth = s.x + phase_of(s, h, du, dphi), where(step.accepted, step.growth, 0.0)
        s.x = x - nearest(x)
        s.rise, s.fall = s.rise + maximum(growth, 0.0), maximum(s.fall - growth, 0.0)
    in_range = variational.carry(s, step.accepted, step.transition, step.u_error, step.phi_error)
    s.steps_left -= 1.0
    healthy = (s.t + s.h > s.t) & (s.steps_left >= 0.0) & in_range
    return ~healthy | (s.t >= s.alarm) | (s.gap <= LANDING)
