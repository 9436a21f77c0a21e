"""The right-hand side, in the pieces that both methods build on. See `records` for the system."""

from math import tau

from capsule._types import Floats
from capsule.integrator.common.compiling import compiled, jitable
from capsule.integrator.common.simd import Real
from capsule.integrator.common.trigonometry import cosine, sine
from capsule.integrator.in_plane.records import Flow
from capsule.integrator.in_plane.state import State

_VARYING: dict[Flow, set[str]] = {
    "steady": set(),
    "elastic": {"elastic1", "x", "x_per_t"},
    "tracer": {"elastic1", "x", "x_per_u", "x_per_phi"},
    "shear": {"shear1", "x", "x_per_t"},
    "table": {"ramp"},
}


def absent(flow: Flow) -> set[str]:
    """The fields of the state that are 0 in this kind of flow."""
    return set().union(*_VARYING.values()) - _VARYING[flow]


def has_wave(flow: Flow) -> bool:
    return "x" in _VARYING[flow]


@jitable
def rates(s: State, shear: Real, drag: Real, memory: Real) -> tuple[Real, Real]:
    """du/dt and dφ/dt from G, G cos 2θ and E sin 2φ.

    This is linear, so it also serves for their derivatives and for their Taylor coefficients.
    """
    return (s.lam * s.sin_alpha) * drag - s.lam * shear, -memory - drag


@jitable
def theta_of(s: State, u: Real, phi: Real) -> Real:
    """The change of θ that goes with changes of u and φ."""
    return u - s.cos_alpha * phi


@jitable
def sigma_of(s: State, u: Real, phi: Real) -> Real:
    """Likewise that of Σ, in the sense in which it moves."""
    return s.sense * ((s.cos_alpha - 1.0) * phi - u)


@jitable
def phase_of(s: State, t: Real, u: Real, phi: Real) -> Real:
    """Likewise that of the forcing phase."""
    return s.x_per_t * t + s.x_per_u * u + s.x_per_phi * phi


def trace(s: State, shear_sine: Real, elastic_cosine: Real) -> Real:
    """The rate at which areas grow, from G sin 2θ and E cos 2φ, without the tracer clock's part."""
    return -tau * ((s.lam * s.sin_alpha + s.cos_alpha) * shear_sine + elastic_cosine)


@compiled
def present_rates(s: State, series: Floats) -> tuple[float, float]:
    wave = 0.0
    for j in range(len(series)):
        wave += series[j, 1] * cosine(series[j, 0] * s.x + series[j, 2])
    shear, elastic = s.shear + s.shear1 * wave, s.elastic + s.elastic1 * wave
    return rates(s, shear, shear * cosine(s.theta), elastic * sine(s.phi))
