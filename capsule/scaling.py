"""Conversions between laboratory (SI) quantities and the scaled parameters.

Scaled time runs as dτ = γ̇ dt/(2λ), so Σ advances by γ̇t/2 and ω̃ = ω/γ̇₀. The paper misprints
both by a factor 4; see docs/theory.md.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from capsule import geometry
from capsule._types import Floats

_ELASTICITIES = ("elastic_energy", "shear_modulus", "surface_shear_modulus")
_MAY_BE_ZERO = (*_ELASTICITIES, "membrane_viscosity", "surface_viscosity")


class Slopes(NamedTuple):
    """Mean and amplitude of the slope ρ, defined by χ⁻¹ = 1 + (ρ − 1)λ/2."""

    rho0: Floats
    rho1: Floats


class InverseCapillary(NamedTuple):
    """Mean and amplitude of the inverse capillary number χ⁻¹."""

    chi_inv: Floats
    chi_inv1: Floats


class Expansion(NamedTuple):
    """The properties of a `Capsule` with these names, to leading order in ε = 1 − a2/a1."""

    alpha: Floats
    lam: Floats
    elastic_rate: Floats


def to_slopes(*, lam: ArrayLike, chi_inv: ArrayLike, chi_inv1: ArrayLike = 0.0) -> Slopes:
    """The slope form of a forcing. It is not finite at λ = 0."""
    lam, chi_inv, chi_inv1 = np.broadcast_arrays(lam, chi_inv, chi_inv1)
    return Slopes(1 + _ratio(2 * (chi_inv - 1), lam), _ratio(2 * chi_inv1, lam))


def from_slopes(*, lam: ArrayLike, rho0: ArrayLike, rho1: ArrayLike = 0.0) -> InverseCapillary:
    """The inverse of `to_slopes`."""
    lam, rho0, rho1 = np.broadcast_arrays(lam, rho0, rho1)
    return InverseCapillary(1 + (rho0 - 1) * lam / 2, rho1 * lam / 2)


def scaled_frequency(frequency_hz: ArrayLike, shear_rate: ArrayLike) -> Floats:
    """ω̃ = 2πf/γ̇₀ of a modulation about the mean shear rate γ̇₀."""
    return 2 * np.pi * _ratio(frequency_hz, shear_rate)


def physical_frequency(omega: ArrayLike, shear_rate: ArrayLike) -> Floats:
    """The frequency in Hz whose scaled value is `omega`."""
    return np.multiply(omega, shear_rate) / (2 * np.pi)


def sigma_of_time(time: ArrayLike, shear_rate: ArrayLike) -> Floats:
    """λτ = γ̇t/2, the advance of Σ in `time` seconds of steady shear."""
    return np.multiply(time, shear_rate) / 2


def time_of_sigma(sigma: ArrayLike, shear_rate: ArrayLike) -> Floats:
    """The seconds of steady shear in which Σ advances by `sigma`."""
    return 2 * _ratio(sigma, shear_rate)


@dataclass(frozen=True, eq=False)
class Capsule:
    """A capsule and the fluid around it, in SI units. Fields may be arrays that broadcast.

    Give one of `elastic_energy` (J), `shear_modulus` (Pa) and `surface_shear_modulus` (N/m); zero
    means no shape memory. `shear_modulus` and `membrane_viscosity` (Pa s) are three-dimensional
    moduli, so they need `membrane_thickness` (m). `surface_shear_modulus` and `surface_viscosity`
    (N s/m) need none. They are not those moduli times the thickness: see `geometry.surface_factor`.
    """

    a1: float | Floats
    a2: float | Floats
    a3: float | Floats
    eta_in: float | Floats
    eta_out: float | Floats
    elastic_energy: float | Floats | None = None
    membrane_viscosity: float | Floats = 0.0
    shear_modulus: float | Floats | None = None
    membrane_thickness: float | Floats | None = None
    surface_viscosity: float | Floats | None = None
    surface_shear_modulus: float | Floats | None = None

    def __post_init__(self) -> None:
        shapes = {}
        for name in (field.name for field in fields(self)):
            if getattr(self, name) is not None:
                value = _checked(name, getattr(self, name))
                object.__setattr__(self, name, value)
                shapes[name] = value.shape
        try:
            np.broadcast_shapes(*shapes.values())
        except ValueError:
            raise ValueError(f"the fields' shapes do not broadcast: {shapes}") from None
        if np.any(self.a2 > self.a1):
            raise ValueError("a2 exceeds a1; swap them, as a1 is the long axis in the shear plane")
        if np.any(self.a2 == self.a1):
            raise ValueError(
                "a2 equals a1: a sphere, or any shape that is circular in the shear plane, "
                "has no inclination; make a2 smaller than a1"
            )
        if sum(getattr(self, name) is not None for name in _ELASTICITIES) != 1:
            raise ValueError(
                "give exactly one of elastic_energy, shear_modulus and surface_shear_modulus"
            )
        if self.surface_viscosity is not None and np.any(self.membrane_viscosity):
            raise ValueError("membrane_viscosity and surface_viscosity are one thing; keep one")
        if self.membrane_thickness is None and (
            self.shear_modulus is not None or np.any(self.membrane_viscosity)
        ):
            raise ValueError(
                "shear_modulus and membrane_viscosity need membrane_thickness; add it, or give "
                "surface_shear_modulus and surface_viscosity"
            )

    @classmethod
    def from_scaled(
        cls,
        *,
        alpha: ArrayLike,
        lam: ArrayLike,
        chi_inv: ArrayLike,
        a1: ArrayLike,
        a3: ArrayLike,
        eta_out: ArrayLike,
        shear_rate: ArrayLike,
    ) -> Self:
        """The capsule, without membrane terms, that has the given α, λ and χ⁻¹ at `shear_rate`.

        The scaled parameters fix only a2, eta_in and elastic_energy, so the rest must be given.
        """
        alpha, lam, chi_inv = (np.asarray(value, dtype=float) for value in (alpha, lam, chi_inv))
        if not np.all((alpha > 0) & (alpha < np.pi / 2)):
            raise ValueError("alpha must lie strictly between 0 and pi/2")
        a1, a3, eta_out = _checked("a1", a1), _checked("a3", a3), _checked("eta_out", eta_out)
        a2 = a1 * np.cos(alpha) / (1 + np.sin(alpha))
        f1, f2, f3 = geometry.shape_factors(a1, a2, a3)
        contrast = (f2 - 2 * f3 * lam) / f1
        if np.any(contrast <= 0):
            raise ValueError(
                "lam is too small for this shape: it must exceed f2/(2 f3), its value for an "
                "inviscid interior, which is about 0.6 alpha near the sphere"
            )
        stress = eta_out * _checked("shear_rate", shear_rate)
        energy = -f3 * chi_inv * stress * geometry.volume(a1, a2, a3)
        return cls(a1, a2, a3, contrast * eta_out, eta_out, energy)

    @cached_property
    def shape_factors(self) -> geometry.ShapeFactors:
        """The Keller–Skalak factors f1, f2 and f3."""
        return geometry.shape_factors(self.a1, self.a2, self.a3)

    @property
    def volume(self) -> Floats:
        """V in m³."""
        return geometry.volume(self.a1, self.a2, self.a3)

    @cached_property
    def membrane_volume(self) -> Floats:
        """Ω in m³: surface area times thickness, or zero when no thickness is given."""
        if self.membrane_thickness is None:
            return np.zeros_like(self.volume)
        return geometry.surface_area(self.a1, self.a2, self.a3) * self.membrane_thickness

    @cached_property
    def _sheared_area(self) -> Floats:
        """S/K in m², which is to a surface modulus what Ω is to a three-dimensional one."""
        axes = self.a1, self.a2, self.a3
        return geometry.surface_area(*axes) / geometry.surface_factor(*axes)

    @property
    def viscosity_ratio(self) -> Floats:
        """Inner over outer viscosity, the membrane adding ηₘΩ/V or ηₛS/(KV) to the inner one."""
        membrane = self.membrane_viscosity * self.membrane_volume
        if self.surface_viscosity is not None:
            membrane = membrane + self.surface_viscosity * self._sheared_area
        return (self.eta_in + membrane / self.volume) / self.eta_out

    @property
    def energy_barrier(self) -> Floats:
        """E₀ in J: `elastic_energy`, or from a shear modulus f1·μₘ·Ω/2 or f1·Gₛ·S/(2K)."""
        if self.surface_shear_modulus is not None:
            return self.shape_factors.f1 * self.surface_shear_modulus * self._sheared_area / 2
        if self.shear_modulus is None:
            return np.asarray(self.elastic_energy)[()]
        return self.shape_factors.f1 * self.shear_modulus * self.membrane_volume / 2

    @property
    def alpha(self) -> Floats:
        """The eccentricity α."""
        return geometry.eccentricity(self.a1, self.a2)

    @property
    def lam(self) -> Floats:
        """The shifted viscosity contrast λ."""
        f1, f2, f3 = self.shape_factors
        return (f2 - f1 * self.viscosity_ratio) / (2 * f3)

    @property
    def elastic_rate(self) -> Floats:
        """The shear rate in 1/s at which χ = 1."""
        return self.energy_barrier / (-self.shape_factors.f3 * self.volume * self.eta_out)

    def chi_inv(self, shear_rate: ArrayLike) -> Floats:
        """χ⁻¹ at a shear rate in 1/s. It is not finite in a fluid at rest."""
        return _ratio(self.elastic_rate, shear_rate)

    def shear_rate(self, chi_inv: ArrayLike) -> Floats:
        """The shear rate in 1/s that gives `chi_inv`."""
        return _ratio(self.elastic_rate, chi_inv)


def quasi_spherical_expansion(capsule: Capsule) -> Expansion:
    """α ≈ ε, λ ≈ (3 + 2ηⁱ/ηᵒ)ε/5 and χ ≈ 5Vηᵒγ̇ε/E₀, each with a relative error of order ε."""
    epsilon = np.subtract(capsule.a1, capsule.a2) / capsule.a1
    return Expansion(
        alpha=epsilon,
        lam=(3 + 2 * capsule.viscosity_ratio) * epsilon / 5,
        elastic_rate=capsule.energy_barrier / (5 * capsule.volume * capsule.eta_out * epsilon),
    )


def paper_critical_shear_rate(capsule: Capsule) -> Floats:
    """The paper's shear rate (1/s) above which a capsule swings; NaN where it is not positive.

    1/γ̇ = (Vηᵒε/2E₀)[10 − ε(3 + 2ηⁱ/ηᵒ)]. Its relative error is of order ε, because the bracket
    omits the second term of f3. `capsule.shear_rate(1 - capsule.lam / 2)` has one of order ε².
    """
    _, lam, elastic_rate = quasi_spherical_expansion(capsule)
    return elastic_rate / np.where(lam < 2, 1 - lam / 2, np.nan)


def _checked(name: str, given: ArrayLike) -> Floats:
    # A copy, so that later changes to the caller's array cannot bypass the checks.
    value = np.array(given, dtype=float)
    may_be_zero = name in _MAY_BE_ZERO
    valid = np.isfinite(value) & (value >= 0 if may_be_zero else value > 0)
    if not valid.all():
        wanted = "zero or positive" if may_be_zero else "positive"
        raise ValueError(f"{name} must be finite and {wanted}, not {value[~valid][0]:g}")
    return value[()]


def _ratio(numerator: ArrayLike, denominator: ArrayLike) -> Floats:
    """Division that answers a zero denominator with inf or NaN, and no warning."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.divide(numerator, denominator)
