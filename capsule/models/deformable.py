"""An ellipsoid that changes its shape, while it keeps its volume and the area of its membrane.

The membrane moves affinely, as in the theory of Keller and Skalak, and the axes a1 and a2 stay in
the shear plane. The ellipsoids of one volume and area form a closed curve, so the shape needs one
variable beside θ and φ. That is the Lode angle ψ. With lengths in units of R = (a1·a2·a3)^⅓,

    ln aᵢ = ρ(ψ) cos(ψ + δᵢ),   δ = (0, 2π/3, −2π/3),   dᵢ = d ln aᵢ/dψ,

where ρ(ψ) keeps the area. docs/theory.md explains the equations, in the same notation.
"""

from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from capsule._types import Floats
from capsule.geometry import surface_area
from capsule.integrator.general.system import Components, Flow, Piecewise, dot
from capsule.models.base import Model, require
from capsule.parameters import Parameter, Result

_DELTA = np.array([0, 2 * np.pi / 3, -2 * np.pi / 3])
_SPHERE_AREA, _VOLUME = 4 * np.pi, 4 * np.pi / 3
# The functions of the shape are Fourier series in ψ with this many harmonics. They end at 1e-15 for
# a red cell, and at 1e-11 for the least reduced volume.
_HARMONICS = 96
_THIRD = _HARMONICS // 3
# The kernel gets them as polynomials with so many terms on so many pieces, which are as accurate.
_TERMS, _PIECES = 8, 64
_LEAST_REDUCED_VOLUME = 0.4
_LEAST_DEFORMATION = 1e-4  # of 1 − a2/a1; rounding would hide the excess area of a rounder shape
_NEWTON_STEPS = 5  # which find ρ to the last digits
# The integrals over t are taken by the trapezoidal rule in log t, here good to 1e-12.
_LOG_STEP = 0.6
_T = np.exp(np.arange(-30, 15, _LOG_STEP))
_SHAPES_AT_ONCE = 16  # whose integrals fit into the processor's cache


class Deformable(Model):
    """The model of a run with ``model = "deformable"``."""

    # fmt: off
    PARAMETERS = (
        Parameter("strain_hardening", "b", "strain hardening", "physical", default=0, low=0,
            high=100, meaning="How fast the membrane of the deformable model stiffens as it is "
            "sheared: its modulus grows as exp(b·Δβ) with the mean shear strain β. At 0 the "
            "membrane is neo-Hookean."),
        Parameter("stress_free_volume", "v_0", "reduced volume of the stress-free shape",
            "physical", low=_LEAST_REDUCED_VOLUME, high=1, optional=True, meaning="In the "
            "deformable model, the volume of the shape in which the membrane is free of stress, "
            "over that of a sphere with the same area. By default that shape is the given one."),
    )
    RESULTS = (
        Result("elongation_index", "elongation index", "1", "Mean over time of (L − a3)/(L + a3), "
            "where L is half the length that is seen along the velocity gradient. Only the "
            "deformable model has it."),
    )
    # fmt: on
    STEP_COST = 4.0
    FIXED_SHAPE = False

    VARIABLES = ("theta", "phi", "lode")
    MEANS = ("elongation_index", "alignment")  # If two integrations ever part ways, these differ.
    LAP = np.pi

    def check(self, run: Any) -> None:
        """Refuse what the equations do not cover."""
        model = 'model = "deformable"'
        require(
            hasattr(run, "a1"),
            f"{model} needs the semi-axes, the viscosities and the membrane in laboratory units, "
            "because the scaled parameters describe one fixed shape; give those in their place",
        )
        require(
            run.tilt0 is None,
            f"{model} cannot be used with tilt0, because its equations hold the capsule's axis in "
            "the shear plane; remove one of the two",
        )
        require(
            run.surface_shear_modulus is not None and not run.membrane_viscosity.any(),
            f"{model} needs the membrane's surface moduli, because the other forms of elasticity "
            "and viscosity hold for one shape only; give surface_shear_modulus in N/m and "
            "surface_viscosity in N s/m in their place",
        )
        require(
            run.a2 < run.a1 * (1 - _LEAST_DEFORMATION),
            f"{model} cannot describe a sphere, which has no area to spare for a change of shape; "
            f"make a2 smaller than a1 by at least {_LEAST_DEFORMATION:.2%}",
        )
        require(
            (_SPHERE_AREA / _rest_shape(run.a1, run.a2, run.a3)[2]) ** 1.5 >= _LEAST_REDUCED_VOLUME,
            f"{model} needs a volume of at least {_LEAST_REDUCED_VOLUME} times that of a sphere "
            "with the same area (a red cell has about 0.6); make the shortest semi-axis longer",
        )

    def constants(self, given: SimpleNamespace) -> dict[str, Any]:
        """The materials, the stress-free shape, and the functions of the present shape."""
        volume = getattr(given, "stress_free_volume", 0 * given.a1)
        # Most sweeps have few shapes, each of which is worked out once.
        shapes = np.column_stack([given.a1, given.a2, given.a3, volume])
        _, first, shape = np.unique(shapes.view("V32"), return_index=True, return_inverse=True)
        radius, rest, area = _rest_shape(*shapes[first, :3].T)
        free, shape = rest, shape.ravel()
        if volume.any():
            lode = _lode_angle(rest)
            free = _semi_axes(lode, _rho(lode, _SPHERE_AREA * volume[first] ** (-2 / 3)))
        normals = _integrals(free)[1].sum(axis=-1)  # ∫ nᵢ² dA
        # The stress-free shape has so far been of unit volume. Here it gets the membrane's area.
        w = (normals.sum(axis=-1, keepdims=True) - normals) / (2 * area[:, None] * free**2)
        polynomials, chosen = _shape_functions(area)
        radius, rest, area, w = (x[shape] for x in (radius, rest, area, w))
        viscous_scale = given.eta_out * radius
        return {
            "r": given.eta_in / given.eta_out,
            "q": getattr(given, "surface_viscosity", 0.0) / viscous_scale,
            "k_rest": given.surface_shear_modulus * area / (viscous_scale * _VOLUME),
            "b": given.strain_hardening,
            "beta_rest": (w * rest**2).sum(axis=-1) - 1,
            "w_mean": (w[:, 0] + w[:, 1]) / 2,
            "w_half_difference": (w[:, 0] - w[:, 1]) / 2,
            "w3": w[:, 2],
            "shape": Piecewise(polynomials, chosen[shape]),
        }

    def start(self, given: SimpleNamespace) -> Components:
        """A run starts from the given semi-axes."""
        return given.theta0, given.phi0, _lode_angle(np.stack([given.a1, given.a2, given.a3], -1))

    def rates(self, y: Components, c: Any, now: Flow, xp: Any) -> Components:
        """The balance of the flow's power with the dissipation and the change of elastic energy."""
        theta, phi, lode = y
        cos_2theta, sin_2theta = xp.cos(2.0 * theta), xp.sin(2.0 * theta)
        cos_2phi, sin_2phi = xp.cos(2.0 * phi), xp.sin(2.0 * phi)

        # The shape. Beyond the ends of its range a1 < a2, and the NaN there rejects the step.
        a1, a2, a3, d1, d2, z1, z_ratio, drive, drag, s12, m_d, m12 = c.shape(_share(lode))
        d = d1, d2, -d1 - d2

        # The elasticity
        memory = c.w_half_difference * cos_2phi
        tension = [a1 * a1 * (c.w_mean + memory), a2 * a2 * (c.w_mean - memory), a3 * a3 * c.w3]
        k = c.k_rest * xp.exp(c.b * (sum(tension) - 1.0 - c.beta_rest))

        # The motion
        stretching = now.shear_rate * sin_2theta * drive - 2.0 * k * dot(tension, d)
        lode_rate = stretching / (2.0 * (drag + c.r * dot(d, d)) + c.q * m_d)
        shearing = 0.5 * now.shear_rate * cos_2theta
        torque = shearing - 2.0 * s12 * k * (a1 * a2) * c.w_half_difference * sin_2phi
        e = torque / (1.0 + 2.0 * s12 * (c.r + 0.25 * c.q * m12 - 1.0))
        phi_rate = -e / z1
        z0 = z1 + a2 * a2 * a3
        theta_rate = -0.5 * now.shear_rate + z_ratio * (shearing - e) - z0 * phi_rate
        elongation = _elongation((a1, a2, a3), cos_2theta, xp)
        return theta_rate, phi_rate, lode_rate, elongation, cos_2theta

    def path(self, given: SimpleNamespace, y: Components) -> dict[str, Any]:
        """The semi-axes in metres, on the second axis, and the elongation at each time."""
        theta, _, lode = y
        radius, _, area = _rest_shape(given.a1, given.a2, given.a3)
        polynomials, chosen = _shape_functions(area)
        piece, within = np.divmod(np.nan_to_num(_share(lode)) * _PIECES, 1)
        terms = polynomials[chosen, piece.astype(int), :, :3].transpose(2, 3, 0, 1)
        axes = radius * np.polynomial.polynomial.polyval(within - 0.5 + 0 * lode, terms, False)
        elongation = _elongation(axes, np.cos(2 * theta), np)
        return {"semi_axes": axes.swapaxes(0, 1), "elongation": elongation}


def _elongation(axes: Any, cos_2theta: Any, xp: Any) -> Any:
    """(L − a3)/(L + a3), where L is half the length that is seen along the gradient."""
    a1, a2, a3 = axes
    length = xp.sqrt(0.5 * (a1 * a1 + a2 * a2 + (a1 - a2) * (a1 + a2) * cos_2theta))
    return (length - a3) / (length + a3)


def _share(lode: Any) -> Any:
    """How far ψ is through its range. At both ends a1 = a2, and θ is undefined."""
    return lode * (1 / np.pi) + 1 / 3


def _rest_shape(a1: Floats, a2: Floats, a3: Floats) -> tuple[Floats, Floats, Floats]:
    """R, the given semi-axes over R along a last axis, and the area over R²."""
    radius = np.cbrt(a1 * a2 * a3)
    axes = [a1 / radius, a2 / radius, a3 / radius]
    return radius, np.stack(axes, axis=-1), surface_area(*axes)


def _lode_angle(axes: Floats) -> Floats:
    first, second, third = np.moveaxis(np.log(axes), -1, 0)
    return np.arctan2((third - second) / np.sqrt(3), (2 * first - second - third) / 3)


def _semi_axes(lode: Floats, rho: Floats) -> Floats:
    return np.exp(rho[..., None] * np.cos(lode[..., None] + _DELTA))


def _rho(lode: Floats, area: Floats) -> Floats:
    """The ρ at which the ellipsoid has the given area, by Newton's method."""

    def excess(rho: Floats) -> Floats:  # which is nearly proportional to ρ
        found = surface_area(*np.moveaxis(_semi_axes(lode, rho), -1, 0))
        return np.sqrt(np.log(found / _SPHERE_AREA))

    wanted = np.sqrt(np.log(np.maximum(area / _SPHERE_AREA, 1))) + 0 * lode
    is_round = wanted < 1e-5  # The first guess, which is the limit of a round shape, is then exact.
    rho = guess = wanted / np.sqrt(0.6)
    for _ in range(_NEWTON_STEPS):
        rho = np.where(is_round, 1.0, rho)
        here = excess(rho)
        rho = rho * (1 + 1e-4 * (wanted - here) / (excess(rho * (1 + 1e-4)) - here))
    return np.where(is_round, guess, rho)


def _integrals(axes: Floats) -> tuple[Floats, Floats]:
    """The matrices Iᵢⱼ and ∫nᵢ²nⱼ² dA, for the surface normal n, of ellipsoids of unit R.

    The second has the integrand of the first times 2π(1 + 2δᵢⱼ)√t, as the substitution in
    `geometry.surface_factor` shows.
    """
    inverse = 1 / (axes[..., None] ** 2 + _T)
    weighted = inverse * (_LOG_STEP * _T * np.sqrt(inverse.prod(axis=-2, keepdims=True)))
    columns = inverse.swapaxes(-1, -2)
    return weighted @ columns / 2, np.pi * (1 + 2 * np.eye(3)) * ((weighted * _T**0.5) @ columns)


# The functions of the shape are even about both ends of the range of ψ, and are sampled in between.
_NODES = np.pi * ((np.arange(_HARMONICS) + 0.5) / _HARMONICS - 1 / 3)


def _sampled(areas: Floats) -> Floats:
    """For each area and each of the _NODES, those functions of the shape that are even."""
    rho = _rho(_NODES[:_THIRD], areas[:, None])
    # The other two thirds of the nodes have the same shapes, with their axes in another order.
    swapped, cycled = [0, 2, 1], [1, 2, 0]
    integrals, normals = (
        np.hstack([m, m[:, ::-1, swapped][..., swapped], m[:, :, cycled][..., cycled]])
        for m in _integrals(_semi_axes(_NODES[:_THIRD], rho))
    )
    rho = np.hstack([rho, rho[:, ::-1], rho])
    axes = _semi_axes(_NODES, rho)
    along = normals.sum(axis=-1)  # ∫nᵢ² dA
    # The area changes by Σ (S − ∫nᵢ² dA) dᵢ, which must vanish, and Σ dᵢ = 0.
    cos, sin = np.cos(_NODES[:, None] + _DELTA), np.sin(_NODES[:, None] + _DELTA)
    slope = rho * (along * sin).sum(axis=-1) / (along * cos).sum(axis=-1)
    d = slope[..., None] * cos - rho[..., None] * sin

    eshelby = (1 + 2 * np.eye(3)) * axes[..., None, :] ** 2 * integrals
    strains = np.stack(np.broadcast_arrays([1.0, -1.0, 0.0], d), axis=-1)
    drive, drag = np.moveaxis((d[..., None] * np.linalg.solve(eshelby, strains)).sum(-2), -1, 0)
    drag = drag - (d * d).sum(axis=-1)
    s12 = (axes[..., 0] ** 2 + axes[..., 1] ** 2) * integrals[..., 0, 1] / 2
    # For a traceless strain rate e, e′:e′ = e:e − 2|e·n|² + (n·e·n)²/2.
    m_d = (d * d * (areas[:, None, None] - 2 * along)).sum(axis=-1)
    m_d += (d[..., None] * normals * d[..., None, :]).sum(axis=(-2, -1)) / 2
    m12 = 2 * (along[..., 2] + normals[..., 0, 1])
    membrane = 2 / _VOLUME * m_d, 2 / _VOLUME * m12
    return np.stack([rho, slope / np.sin(3 * _NODES), drive, drag, s12, *membrane], axis=-1)


@cache
def _interpolation() -> tuple[np.ndarray, ...]:
    """ψ at points in each piece, and matrices from the _NODES to these and from these to terms."""
    within = np.polynomial.chebyshev.chebpts1(_TERMS) / 2
    lode = np.pi * ((np.arange(_PIECES)[:, None] + 0.5 + within).ravel() / _PIECES - 1 / 3)
    here, there = (np.cos(np.outer(x + np.pi / 3, range(_HARMONICS))) for x in (_NODES, lode))
    return lode, there @ np.linalg.inv(here), np.linalg.inv(np.vander(within, increasing=True))


def _shape_functions(area: Floats) -> tuple[Floats, np.ndarray]:
    """The polynomials of `Deformable.rates` for each distinct area, and the place of each area."""
    areas, chosen = np.unique(area, return_inverse=True)
    lode, to_points, to_terms = _interpolation()
    cos, sin = np.cos(lode + _DELTA[:2, None, None]), np.sin(lode + _DELTA[:2, None, None])
    polynomials = np.empty((areas.size, _PIECES, _TERMS, 12))
    for first in range(0, areas.size, _SHAPES_AT_ONCE):
        block = slice(first, first + _SHAPES_AT_ONCE)
        rho, slope, *others = np.moveaxis(to_points @ _sampled(areas[block]), -1, 0)
        (a1, a2), d = np.exp(rho * cos), slope * np.sin(3 * lode) * cos - rho * sin
        z1, z0 = np.sinh(rho * (cos[0] - cos[1])), np.cosh(rho * (cos[0] - cos[1]))
        values = np.stack([a1, a2, 1 / (a1 * a2), *d, z1, z1 / z0, *others], axis=-1)
        polynomials[block] = to_terms @ values.reshape(-1, _PIECES, _TERMS, 12)
    return polynomials, chosen.reshape(area.shape)
