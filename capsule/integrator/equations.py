"""The right-hand side and its derivatives, for a pack of cells. See `records` for the system."""

from math import tau
from typing import Any, NamedTuple

from capsule._types import Floats
from capsule.integrator.simd import Pack, absolute, inlined, load, nearest, spread

# Chebyshev fit of sin(2πy)/y in powers of y², highest first. The error is 8e-14 for |y| ≤ 1/4.
_SINE = (
    3.6658551595639612,
    -15.081483206893,
    42.058134871372054,
    -76.70584754377326,
    81.60524914901583,
    -41.341702239903675,
    6.28318530717927,
)

# The waveform, or None in steady flow, for which numba then compiles a loop without any forcing.
Series = Floats | None


class Slopes(NamedTuple):
    """The rates of u and φ, and their partial derivatives by u, φ and time."""

    u: Pack
    phi: Pack
    u_u: Pack
    u_phi: Pack
    u_t: Pack
    phi_u: Pack
    phi_phi: Pack
    phi_t: Pack


@inlined
def cosine(turns: Pack) -> Pack:
    """cos(2π·turns). The C library's sine is scalar, and would be nine tenths of the run time."""
    y = 0.25 - absolute(turns - nearest(turns))
    z = y * y
    s = _SINE
    # Two short chains in z² finish sooner than Horner's single long one.
    zz = z * z
    even, odd = ((s[0] * zz + s[2]) * zz + s[4]) * zz + s[6], (s[1] * zz + s[3]) * zz + s[5]
    return y * (odd * z + even)


@inlined
def sine(turns: Pack) -> Pack:
    return cosine(turns - 0.25)


@inlined
def _wave(series: Floats, x: Pack) -> Pack:
    """b(x). A row of `series` is a harmonic's number, amplitude and phase."""
    total = spread(0.0)
    for j in range(len(series)):
        total = total + series[j, 1] * cosine(series[j, 0] * x + series[j, 2])
    return total


@inlined
def _wave_slope(series: Floats, x: Pack) -> Pack:
    total = spread(0.0)
    for j in range(len(series)):
        total = total - tau * series[j, 0] * series[j, 1] * sine(series[j, 0] * x + series[j, 2])
    return total


@inlined
def displaced(s: Any, dt: Pack, du: Pack, dphi: Pack) -> tuple[Pack, Pack, Pack]:
    """θ, φ and the forcing phase x at an offset from the lanes' state."""
    theta = load(s.theta) + du - load(s.cos_alpha) * dphi
    x = load(s.x) + load(s.x_per_t) * dt + load(s.x_per_u) * du + load(s.x_per_phi) * dphi
    return theta, load(s.phi) + dphi, x


@inlined
def _drive(s: Any, series: Series, dt: Pack, x: Pack) -> tuple[Pack, Pack]:
    if series is None:
        return load(s.elastic), load(s.shear)
    wave = _wave(series, x)
    elastic = load(s.elastic) + load(s.elastic1) * wave
    return elastic, load(s.shear) + load(s.ramp) * dt + load(s.shear1) * wave


@inlined
def rates(s: Any, series: Series, dt: Pack, du: Pack, dphi: Pack) -> tuple[Pack, Pack]:
    """du/dt and dφ/dt at an offset from the lanes' state."""
    theta, phi, x = displaced(s, dt, du, dphi)
    elastic, shear = _drive(s, series, dt, x)
    cos_theta = cosine(theta)
    return (
        load(s.lam) * shear * (load(s.sin_alpha) * cos_theta - 1.0),
        elastic * cosine(phi + 0.25) - shear * cos_theta,
    )


@inlined
def slopes(s: Any, series: Series, dt: Pack, du: Pack, dphi: Pack) -> Slopes:
    """`rates`, with the exact Jacobian that a Rosenbrock method needs to reach its order."""
    theta, phi, x = displaced(s, dt, du, dphi)
    elastic, shear = _drive(s, series, dt, x)
    cos_theta, minus_sin_phi = cosine(theta), cosine(phi + 0.25)
    lam, sin_alpha, cos_alpha = load(s.lam), load(s.sin_alpha), load(s.cos_alpha)
    u_per_shear = lam * (sin_alpha * cos_theta - 1.0)
    phi_u = tau * shear * sine(theta)
    phi_phi = (0.0 - tau * elastic) * cosine(phi) - cos_alpha * phi_u
    u_u, u_phi = (0.0 - lam * sin_alpha) * phi_u, lam * sin_alpha * cos_alpha * phi_u
    u_t = phi_t = spread(0.0)
    if series is not None:
        wave_slope = _wave_slope(series, x)
        u_x = u_per_shear * load(s.shear1) * wave_slope
        phi_x = (load(s.elastic1) * minus_sin_phi - load(s.shear1) * cos_theta) * wave_slope
        x_t, x_u, x_phi = load(s.x_per_t), load(s.x_per_u), load(s.x_per_phi)
        u_u, u_phi = u_u + u_x * x_u, u_phi + u_x * x_phi
        phi_u, phi_phi = phi_u + phi_x * x_u, phi_phi + phi_x * x_phi
        u_t, phi_t = u_x * x_t + u_per_shear * load(s.ramp), phi_x * x_t - cos_theta * load(s.ramp)
    u, phi = u_per_shear * shear, elastic * minus_sin_phi - shear * cos_theta
    return Slopes(u, phi, u_u, u_phi, u_t, phi_u, phi_phi, phi_t)
