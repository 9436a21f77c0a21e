"""The equations of the deformable model, written independently of `capsule.models.deformable`.

The surface integrals are sums over a mesh, Eshelby's integrals use Gauss's rule, ρ comes from
Brent's method, and dρ/dψ from the Fourier series of ρ.
"""

from functools import cache

import numpy as np
from scipy.optimize import brentq

DELTA = np.array([0, 2 * np.pi / 3, -2 * np.pi / 3])
VOLUME = 4 * np.pi / 3
SAMPLES = 96
# The functions of the shape are even in u = ψ + π/3, and the mesh covers one octant.
NODES = (np.arange(SAMPLES) + 0.5) * np.pi / SAMPLES
_X, _W = np.polynomial.legendre.leggauss(60)
_ANGLE, _WEIGHT = (_X + 1) * np.pi / 4, _W * np.pi / 4
_POLAR, _AZIMUTH = (grid.ravel() for grid in np.meshgrid(_ANGLE, _ANGLE))
_POINTS = np.array([np.cos(_AZIMUTH), np.sin(_AZIMUTH), 1 / np.tan(_POLAR)]) * np.sin(_POLAR)
_SOLID_ANGLE = 8 * np.outer(_WEIGHT, _WEIGHT).ravel() * np.sin(_POLAR)


def mesh(axes):
    """The unit normals of an ellipsoid, and their elements of area."""
    normals = _POINTS / axes[:, None]
    length = np.linalg.norm(normals, axis=0)
    return normals / length, axes.prod() * length * _SOLID_ANGLE


def area(axes):
    return mesh(axes)[1].sum()


def dissipation(axes, strain):
    """(2/V) ∫ e′:e′ dA."""
    normals, elements = mesh(axes)
    projector = np.eye(3) - np.einsum("ip,jp->pij", normals, normals)
    within = projector @ strain @ projector
    square = (within**2).sum(axis=(1, 2)) - np.trace(within, axis1=1, axis2=2) ** 2 / 2
    return 2 / VOLUME * square @ elements


def shape(lode, wanted_area):
    """ρ and the semi-axes."""
    direction = np.cos(lode + DELTA)
    if wanted_area <= area(np.ones(3)) * (1 + 1e-13):
        return 0.0, np.ones(3)
    rho = brentq(lambda rho: area(np.exp(rho * direction)) - wanted_area, 0, 3, xtol=1e-15)
    return rho, np.exp(rho * direction)


def eshelby(axes):
    """The integrals Iᵢⱼ, by the substitution t = tan² x."""
    t = np.tan(_ANGLE) ** 2
    inverse = 1 / (axes[:, None] ** 2 + t)
    weights = _WEIGHT * 2 * np.tan(_ANGLE) / np.cos(_ANGLE) ** 2 * np.sqrt(inverse.prod(axis=0))
    return (inverse * weights) @ inverse.T / 2


@cache
def cosine_series(wanted_area):
    """Rows of the coefficients of cos ku in ρ, drive, drag, s₁₂, M_d and M₁₂."""
    k = np.arange(SAMPLES)
    transform = np.linalg.inv(np.cos(np.outer(NODES, k)))
    lodes = NODES - np.pi / 3
    rhos, shapes = zip(*(shape(lode, wanted_area) for lode in lodes), strict=True)
    slopes = -np.sin(np.outer(NODES, k)) @ (k * (transform @ rhos))
    rows = []
    for lode, rho, slope, axes in zip(lodes, rhos, slopes, shapes, strict=True):
        d = slope * np.cos(lode + DELTA) - rho * np.sin(lode + DELTA)
        integrals = eshelby(axes)
        inverse = np.linalg.inv((1 + 2 * np.eye(3)) * axes**2 * integrals)
        s12 = (axes[0] ** 2 + axes[1] ** 2) * integrals[0, 1] / 2
        shear = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
        membrane = dissipation(axes, np.diag(d)), dissipation(axes, shear)
        rows.append([rho, d @ inverse @ [1, -1, 0], d @ inverse @ d - d @ d, s12, *membrane])
    return (transform @ rows).T


def prepared(run):
    """The series, the first ψ, and the constants r, q, k, b, β and w of a run with one shape."""
    axes = np.array([run.a1, run.a2, run.a3], float)
    radius = np.cbrt(axes.prod())
    axes /= radius
    surface = area(axes)
    lode = np.arctan2(np.log(axes[2] / axes[1]) / np.sqrt(3), np.log(axes[0]))
    free = axes
    if run.stress_free_volume is not None:
        _, free = shape(lode, 4 * np.pi * float(run.stress_free_volume) ** (-2 / 3))
        free = free * np.sqrt(surface / area(free))
    normals, elements = mesh(free)
    w = (1 - normals**2) @ elements / (2 * surface * free**2)
    viscous = run.eta_out * radius
    materials = [run.eta_in / run.eta_out, run.surface_viscosity / viscous]
    materials += [run.surface_shear_modulus * surface / (viscous * VOLUME), run.strain_hardening]
    return cosine_series(surface), lode, [*materials, w @ axes**2 - 1, *w]


def field(lib, series, constants, shear_rate, theta, phi, lode, harmonics=72):
    """The rates of θ, φ and ψ, and the elongation. `lib` is NumPy or heyoka."""
    r, q, k, b, beta_rest, w1, w2, w3 = constants
    total = sum if lib is np else lib.sum
    u = lode + np.pi / 3
    cosines = [1.0, lib.cos(u)]
    twice = 2.0 * cosines[1]
    while len(cosines) < harmonics:
        cosines.append(twice * cosines[-1] - cosines[-2])
    sines = [0.0, lib.sin(3.0 * u)]  # of 3u, 6u and so on
    while 3 * len(sines) < harmonics:
        sines.append((2.0 * cosines[3]) * sines[-1] - sines[-2])
    rho, drive, drag, s12, m_d, m12 = (
        total([float(row[j]) * cosines[j] for j in range(step, harmonics, step)]) + float(row[0])
        for row, step in zip(series, (3, 1, 3, 1, 3, 1), strict=True)
    )
    slope = total([-3.0 * j * float(series[0][3 * j]) * sines[j] for j in range(1, len(sines))])
    along, across = lib.cos(u), lib.sin(u)
    turns = [(float(np.cos(x)), float(np.sin(x))) for x in DELTA - np.pi / 3]
    cos = [c * along - s * across for c, s in turns]
    d = [slope * cos[i] - rho * (c * across + s * along) for i, (c, s) in enumerate(turns)]
    a1, a2, a3 = (lib.exp(rho * direction) for direction in cos)
    in_phase = 0.5 + 0.5 * lib.cos(2.0 * phi)
    tension = [a1**2 * (w2 + (w1 - w2) * in_phase), a2**2 * (w1 + (w2 - w1) * in_phase), a3**2 * w3]
    k = k * lib.exp(b * (total(tension) - 1.0 - beta_rest))
    force = total([t * part for t, part in zip(tension, d, strict=True)])
    friction = 2.0 * drag + 2.0 * r * total([part**2 for part in d]) + q * m_d
    pull = 0.5 * shear_rate * lib.cos(2.0 * theta)
    e = pull + s12 * k * a1 * a2 * (w2 - w1) * lib.sin(2.0 * phi)
    e = e / (1.0 + 2.0 * s12 * (r + q * m12 / 4.0 - 1.0))
    z1, z0 = 0.5 * a3 * (a1**2 - a2**2), 0.5 * a3 * (a1**2 + a2**2)
    length = lib.sqrt(a2**2 + (a1**2 - a2**2) * (0.5 + 0.5 * lib.cos(2.0 * theta)))
    return [
        -0.5 * shear_rate + z1 / z0 * (pull - e) + z0 * (e / z1),
        -(e / z1),
        (shear_rate * lib.sin(2.0 * theta) * drive - 2.0 * k * force) / friction,
        (length - a3) / (length + a3),
    ]
