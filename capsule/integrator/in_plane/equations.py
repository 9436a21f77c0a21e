"""The right-hand side of the equations in `records`, in the pieces that both methods build on.

Angles are in turns, units of π radians, so `sine(s.phi)` is sin 2φ. The functions marked `jitable`
serve both the inner loop, on SIMD vectors, and the outer loop, on the floats of one lane.
"""

from math import tau

from capsule._types import Floats
from capsule.integrator.common.compiling import compiled, jitable
from capsule.integrator.common.simd import Real
from capsule.integrator.common.trigonometry import cosine, sine
from capsule.integrator.in_plane.records import FlowKind
from capsule.integrator.in_plane.state import State

# The fields of the state that only some kinds of flow need
_FORCING_FIELDS: dict[FlowKind, set[str]] = {
    "steady": set(),
    "elastic": {"elastic1", "x", "x_per_t"},
    "tracer": {"elastic1", "x", "x_per_u", "x_per_phi"},
    "shear": {"shear1", "x", "x_per_t"},
    "table": {"ramp"},
}


def absent_fields(flow: FlowKind) -> set[str]:
    """Return the fields of the state that are 0 in this kind of flow."""
    return set().union(*_FORCING_FIELDS.values()) - _FORCING_FIELDS[flow]


def has_wave(flow: FlowKind) -> bool:
    """Tell whether E or G follows the waveform in this kind of flow."""
    return "x" in _FORCING_FIELDS[flow]


@jitable
def rates(s: State, shear: Real, shear_torque: Real, elastic_torque: Real) -> tuple[Real, Real]:
    """Return du/dt and dφ/dt, given G, the shear torque G cos 2θ and the elastic torque E sin 2φ.

    The rates are linear in these three, so the function also serves for their derivatives and for
    their Taylor coefficients.
    """
    return (s.lam * s.sin_alpha) * shear_torque - s.lam * shear, -elastic_torque - shear_torque


@jitable
def theta_of(s: State, u: Real, phi: Real) -> Real:
    """Return the change of θ that goes with changes of u and φ."""
    return u - s.cos_alpha * phi


@jitable
def sigma_of(s: State, u: Real, phi: Real) -> Real:
    """Return the change of Σ that goes with changes of u and φ, counted in the flow's direction."""
    return s.direction * ((s.cos_alpha - 1.0) * phi - u)


@jitable
def phase_of(s: State, t: Real, u: Real, phi: Real) -> Real:
    """Return the change of the forcing phase x that goes with changes of t, u and φ."""
    return s.x_per_t * t + s.x_per_u * u + s.x_per_phi * phi


def divergence(s: State, shear_sine: Real, elastic_cosine: Real) -> Real:
    """Return the trace of the Jacobian, given G sin 2θ and E cos 2φ, on the time clock.

    It is the rate at which areas grow in the plane of u and φ.
    """
    return -tau * ((s.lam * s.sin_alpha + s.cos_alpha) * shear_sine + elastic_cosine)


@compiled
def present_rates(s: State, series: Floats) -> tuple[float, float]:
    """Return du/dt and dφ/dt at the present state of one lane. `series` is the waveform."""
    wave = 0.0
    for j in range(len(series)):
        wave += series[j, 1] * cosine(series[j, 0] * s.x + series[j, 2])
    shear = s.shear + s.shear1 * wave
    elastic = s.elastic + s.elastic1 * wave
    return rates(s, shear, shear * cosine(s.theta), elastic * sine(s.phi))
