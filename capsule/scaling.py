"""Convert between laboratory (SI) quantities and the scaled parameters of the paper.

`Capsule` turns sizes, viscosities and membrane moduli into α, λ and χ⁻¹. The functions convert
times, frequencies and the two ways of writing the forcing.

Scaled time runs as dτ = γ̇ dt/(2λ), so the angle Σ advances by γ̇t/2 and the scaled frequency is
ω̃ = ω/γ̇₀. The paper misprints both by a factor 4; see docs/theory.md.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from capsule import geometry
from capsule._docstrings import with_descriptions
from capsule._types import Floats

_ELASTICITIES = ("elastic_energy", "shear_modulus", "surface_shear_modulus")
_MAY_BE_ZERO = (*_ELASTICITIES, "membrane_viscosity", "surface_viscosity")


@with_descriptions()
class Slopes(NamedTuple):
    """A forcing written in terms of the slope ρ.

    Attributes
    ----------
    {rho0}
    {rho1}
    """

    rho0: Floats
    rho1: Floats


@with_descriptions()
class InverseCapillary(NamedTuple):
    """A forcing written in terms of the inverse capillary number χ⁻¹.

    Attributes
    ----------
    {chi_inv}
    {chi_inv1}
    """

    chi_inv: Floats
    chi_inv1: Floats


@with_descriptions()
class Expansion(NamedTuple):
    """The scaled parameters of a nearly round capsule, to leading order in ε = 1 − a2/a1.

    Attributes
    ----------
    {alpha}
    {lam}
    elastic_rate : ndarray
        The shear rate at which χ = 1, in 1/s.
    """

    alpha: Floats
    lam: Floats
    elastic_rate: Floats


@with_descriptions()
def to_slopes(*, lam: ArrayLike, chi_inv: ArrayLike, chi_inv1: ArrayLike = 0.0) -> Slopes:
    """Rewrite a forcing given by χ⁻¹ in terms of the slope ρ.

    Parameters
    ----------
    {lam}
    {chi_inv}
    {chi_inv1}

    Returns
    -------
    Slopes
        `rho0` and `rho1`. They are not finite at λ = 0.
    """
    lam, chi_inv, chi_inv1 = np.broadcast_arrays(lam, chi_inv, chi_inv1)
    return Slopes(1 + _ratio(2 * (chi_inv - 1), lam), _ratio(2 * chi_inv1, lam))


@with_descriptions()
def from_slopes(*, lam: ArrayLike, rho0: ArrayLike, rho1: ArrayLike = 0.0) -> InverseCapillary:
    """Rewrite a forcing given by the slope ρ in terms of χ⁻¹.

    Parameters
    ----------
    {lam}
    {rho0}
    {rho1}

    Returns
    -------
    InverseCapillary
        `chi_inv` and `chi_inv1`.
    """
    lam, rho0, rho1 = np.broadcast_arrays(lam, rho0, rho1)
    return InverseCapillary(1 + (rho0 - 1) * lam / 2, rho1 * lam / 2)


@with_descriptions()
def scaled_frequency(frequency_hz: ArrayLike, shear_rate: ArrayLike) -> Floats:
    """Convert the frequency of a modulation to the scaled frequency ω̃ = 2πf/γ̇₀.

    Parameters
    ----------
    frequency_hz : array_like
        The frequency f, in Hz.
    {shear_rate}

    Returns
    -------
    ndarray
        ω̃, dimensionless.
    """
    return 2 * np.pi * _ratio(frequency_hz, shear_rate)


@with_descriptions()
def physical_frequency(omega: ArrayLike, shear_rate: ArrayLike) -> Floats:
    """Convert the scaled frequency ω̃ of a modulation to its frequency in Hz.

    Parameters
    ----------
    {omega}
    {shear_rate}

    Returns
    -------
    ndarray
        f = ω̃γ̇₀/2π, in Hz.
    """
    return np.multiply(omega, shear_rate) / (2 * np.pi)


@with_descriptions()
def sigma_of_time(time: ArrayLike, shear_rate: ArrayLike) -> Floats:
    """Convert a time in steady shear to the advance of the angle Σ.

    Parameters
    ----------
    time : array_like
        The time, in s.
    {shear_rate}

    Returns
    -------
    ndarray
        λτ = γ̇t/2, in radians.
    """
    return np.multiply(time, shear_rate) / 2


@with_descriptions()
def time_of_sigma(sigma: ArrayLike, shear_rate: ArrayLike) -> Floats:
    """Convert an advance of the angle Σ to the time that it takes in steady shear.

    Parameters
    ----------
    sigma : array_like
        The advance of Σ, in radians.
    {shear_rate}

    Returns
    -------
    ndarray
        The time, in s.
    """
    return 2 * _ratio(sigma, shear_rate)


@dataclass(frozen=True, eq=False)
@with_descriptions()
class Capsule:
    """A capsule and the fluid around it, in SI units.

    Its properties give the scaled parameters of the model. All fields may be arrays that broadcast.

    Parameters
    ----------
    {a1}
    {a2}
    {a3}
    {eta_in}
    {eta_out}
    {elastic_energy}
    {membrane_viscosity}
    {shear_modulus}
    {membrane_thickness}
    {surface_viscosity}
    {surface_shear_modulus}

    Examples
    --------
    A microcapsule that is 3% off round:

    >>> from capsule import Capsule
    >>> drop = Capsule(100e-6, 97e-6, 100e-6, eta_in=1, eta_out=1, surface_shear_modulus=0.02)
    >>> print(f"{drop.alpha:.3f} {drop.lam:.3f}")
    0.030 0.030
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
    @with_descriptions()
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
        """Make the capsule that has the given α, λ and χ⁻¹ at a shear rate.

        The scaled parameters fix only `a2`, `eta_in` and `elastic_energy`, so the other fields must
        be given.

        Parameters
        ----------
        {alpha}
        {lam}
        {chi_inv}
        {a1}
        {a3}
        {eta_out}
        {shear_rate}

        Returns
        -------
        Capsule
            A capsule without membrane viscosity.
        """
        alpha, lam, chi_inv = (np.asarray(value, dtype=float) for value in (alpha, lam, chi_inv))
        if not np.all((alpha > 0) & (alpha < np.pi / 2)):
            raise ValueError("alpha must lie strictly between 0 and pi/2")
        if not np.all(np.isfinite(lam) & np.isfinite(chi_inv) & (chi_inv >= 0)):
            raise ValueError("lam and chi_inv must be finite, and chi_inv must not be negative")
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
        """The volume V, in m³."""
        return geometry.volume(self.a1, self.a2, self.a3)

    @cached_property
    def membrane_volume(self) -> Floats:
        """The volume Ω of the membrane, in m³: area times thickness, or 0 without a thickness."""
        if self.membrane_thickness is None:
            return np.zeros_like(self.volume)
        return geometry.surface_area(self.a1, self.a2, self.a3) * self.membrane_thickness

    @cached_property
    def _effective_area(self) -> Floats:
        """The surface area S over K = `geometry.surface_factor`, in m².

        It multiplies a surface modulus where Ω multiplies a three-dimensional one.
        """
        axes = self.a1, self.a2, self.a3
        return geometry.surface_area(*axes) / geometry.surface_factor(*axes)

    @property
    def viscosity_ratio(self) -> Floats:
        """The effective inner viscosity over the outer one.

        A viscous membrane adds ηₘΩ/V, or ηₛS/(KV), to the viscosity of the inner fluid.
        """
        membrane = self.membrane_viscosity * self.membrane_volume
        if self.surface_viscosity is not None:
            membrane = membrane + self.surface_viscosity * self._effective_area
        return (self.eta_in + membrane / self.volume) / self.eta_out

    @property
    def energy_barrier(self) -> Floats:
        """The elastic energy barrier E₀, in J.

        It is `elastic_energy` if that was given, and otherwise f1·μₘ·Ω/2 or f1·Gₛ·S/(2K).
        """
        if self.surface_shear_modulus is not None:
            return self.shape_factors.f1 * self.surface_shear_modulus * self._effective_area / 2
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
        """The shear rate at which the capillary number χ is 1, in 1/s."""
        return self.energy_barrier / (-self.shape_factors.f3 * self.volume * self.eta_out)

    @with_descriptions()
    def chi_inv(self, shear_rate: ArrayLike) -> Floats:
        """Compute the inverse capillary number at a shear rate.

        Parameters
        ----------
        {shear_rate}

        Returns
        -------
        ndarray
            χ⁻¹. It is not finite in a fluid at rest.
        """
        return _ratio(self.elastic_rate, shear_rate)

    @with_descriptions()
    def shear_rate(self, chi_inv: ArrayLike) -> Floats:
        """Compute the shear rate that gives an inverse capillary number.

        Parameters
        ----------
        {chi_inv}

        Returns
        -------
        ndarray
            The shear rate, in 1/s.
        """
        return _ratio(self.elastic_rate, chi_inv)


def quasi_spherical_expansion(capsule: Capsule) -> Expansion:
    """Approximate the scaled parameters of a nearly round capsule.

    With ε = 1 − a2/a1 they are α ≈ ε, λ ≈ (3 + 2ηⁱ/ηᵒ)ε/5 and χ ≈ 5Vηᵒγ̇ε/E₀.

    Parameters
    ----------
    capsule : Capsule
        The capsule and the fluid around it.

    Returns
    -------
    Expansion
        α, λ and the shear rate at which χ = 1, each with a relative error of order ε.
    """
    epsilon = np.subtract(capsule.a1, capsule.a2) / capsule.a1
    return Expansion(
        alpha=epsilon,
        lam=(3 + 2 * capsule.viscosity_ratio) * epsilon / 5,
        elastic_rate=capsule.energy_barrier / (5 * capsule.volume * capsule.eta_out * epsilon),
    )


def paper_critical_shear_rate(capsule: Capsule) -> Floats:
    """Evaluate the paper's formula for the shear rate above which a capsule swings.

    The formula is 1/γ̇ = (Vηᵒε/2E₀)[10 − ε(3 + 2ηⁱ/ηᵒ)], with ε = 1 − a2/a1. Its relative error is
    of order ε, because the bracket omits the second term of the expansion of f3. The error of
    ``capsule.shear_rate(1 - capsule.lam / 2)`` is only of order ε².

    Parameters
    ----------
    capsule : Capsule
        The capsule and the fluid around it.

    Returns
    -------
    ndarray
        The shear rate in 1/s, or NaN where the formula gives no positive value.
    """
    _, lam, elastic_rate = quasi_spherical_expansion(capsule)
    return elastic_rate / np.where(lam < 2, 1 - lam / 2, np.nan)


def _checked(name: str, given: ArrayLike) -> Floats:
    """Convert a field of `Capsule` to floats, and refuse values that are not physical."""
    # A copy, so that later changes to the caller's array cannot bypass the checks.
    value = np.array(given, dtype=float)
    may_be_zero = name in _MAY_BE_ZERO
    valid = np.isfinite(value) & (value >= 0 if may_be_zero else value > 0)
    if not valid.all():
        wanted = "zero or positive" if may_be_zero else "positive"
        raise ValueError(f"{name} must be finite and {wanted}, not {value[~valid][0]:g}")
    return value[()]


def _ratio(numerator: ArrayLike, denominator: ArrayLike) -> Floats:
    """Divide, and give inf or NaN without a warning where the denominator is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.divide(numerator, denominator)
