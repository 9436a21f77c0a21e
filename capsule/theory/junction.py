"""The passage through one junction, when the slope ρ varies with Σ.

Near the junction at Σ = 0 the motion obeys the linear equation dΔ/dΣ = 4ΣΔ/λ + ρ(Σ). Its solution
grows with the sign of the mean slope ρ̄, which is the mean of ρ with the Gaussian weight
exp(−2Σ²/λ). Both are given in closed form for a periodic ρ, and by quadrature for any other.

SciPy's `quad_vec` would refine one mesh for all integrals. But a tabulated forcing has its kinks at
different places in every integral, so `integrate` gives each a mesh of its own.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from capsule._docstrings import with_descriptions
from capsule._types import Floats
from capsule.theory._arrays import SLOPE_FUNCTION, THEORY, flattened, floats, times_exp
from capsule.theory._series import FourierSeries, WaveformOrSeries
from capsule.waveform import HARMONIC, Waveform

SlopeFunction = Callable[[Floats], ArrayLike]

# The Gaussian kernel is cut off once it has fallen by e⁻⁴⁰, which is below rounding error.
_KERNEL_DECAY = 40.0


@with_descriptions(THEORY)
def mean_slope(
    k: ArrayLike,
    *,
    lam: ArrayLike,
    rho0: ArrayLike,
    rho1: ArrayLike = 0.0,
    omega: ArrayLike = 0.0,
    phase0: ArrayLike = 0.0,
    waveform: WaveformOrSeries = HARMONIC,
) -> Floats:
    """Return the mean slope ρ̄ₖ of a junction, for ρ = rho0 + rho1·waveform(omega·Σ + phase0).

    The junction averages ρ with a Gaussian weight, which damps harmonic j by exp(−λj²ω̃²/2).

    Parameters
    ----------
    {k}
    {lam}
    {rho0}
    {rho1}
    {omega}
    {phase0}
    {waveform}

    Returns
    -------
    ndarray
        The mean slope. The capsule tumbles at this junction if it is positive, and else swings.
    """
    k, lam, rho0, rho1, omega, phase0 = floats(k, lam, rho0, rho1, omega, phase0)
    # Whole periods are removed exactly, so an integer frequency gives one value for every k.
    phase = k * (np.pi * np.fmod(omega, 1)) + phase0
    series = FourierSeries.of(waveform)
    decay = np.asarray(lam * np.square(omega) / 2)
    return rho0 + rho1 * np.exp(-decay * series.lowest**2) * series.damped(decay)(phase)


@with_descriptions(THEORY, SLOPE_FUNCTION)
def mean_slope_of(rho: SlopeFunction, k: ArrayLike, *, lam: ArrayLike) -> Floats:
    """Return the mean slope ρ̄ₖ of a junction for any function ρ(Σ), by adaptive quadrature.

    ρ is evaluated up to 4.5√λ to either side of the junction.

    Parameters
    ----------
    {rho}
    {k}
    {lam}

    Returns
    -------
    ndarray
        The mean slope. The capsule tumbles at this junction if it is positive, and else swings.
    """
    k, lam = floats(k, lam)
    before, after = (_tail(rho, k * np.pi, 0.0, side, lam) for side in (-1.0, 1.0))
    return (before + after) / 2


@with_descriptions(THEORY, SLOPE_FUNCTION)
def junction_solution(rho: SlopeFunction, sigma: ArrayLike, *, lam: ArrayLike) -> Floats:
    """Return Δ(Σ) through the junction at Σ = 0 for any function ρ(Σ), by adaptive quadrature.

    Parameters
    ----------
    {rho}
    {sigma}
    {lam}

    Returns
    -------
    ndarray
        The angle Δ, in radians. Far past the junction it grows to ±inf.
    """
    sigma, lam = floats(sigma, lam)
    tail = _tail(rho, sigma, np.abs(sigma) * np.sqrt(2 / lam), np.where(sigma > 0, 1, -1), lam)
    return _solution(sigma, lam, tail, mean_slope_of(rho, 0, lam=lam))


@with_descriptions(THEORY)
def harmonic_junction_solution(
    sigma: ArrayLike,
    *,
    lam: ArrayLike,
    rho0: ArrayLike,
    rho1: ArrayLike = 0.0,
    omega: ArrayLike = 0.0,
    phase0: ArrayLike = 0.0,
    waveform: Waveform = HARMONIC,
) -> Floats:
    """Return Δ(Σ) through the junction at Σ = 0 in closed form, for a periodic slope.

    The slope is ρ = rho0 + rho1·waveform(omega·Σ + phase0).

    Parameters
    ----------
    {sigma}
    {lam}
    {rho0}
    {rho1}
    {omega}
    {phase0}
    {waveform}

    Returns
    -------
    ndarray
        The angle Δ, in radians. Far past the junction it grows to ±inf.
    """
    from scipy.special import wofz  # slow to import, and no sweep needs it

    sigma, lam, rho0, rho1, omega, phase0 = floats(sigma, lam, rho0, rho1, omega, phase0)
    distance = np.abs(sigma) * np.sqrt(2 / lam)
    frequency = np.where(sigma > 0, omega, -omega) * np.sqrt(lam / 2)
    # For each harmonic, the integral in `_tail` is a value of the Faddeeva function w.
    tail = rho0 * wofz(1j * distance).real
    for j, amplitude, shift in waveform.harmonics():
        phasor = np.exp(2j * (j * (omega * sigma + phase0) + shift))
        tail = tail + rho1 * amplitude * (phasor * wofz(j * frequency + 1j * distance)).real
    mean = mean_slope(
        0, lam=lam, rho0=rho0, rho1=rho1, omega=omega, phase0=phase0, waveform=waveform
    )
    return _solution(sigma, lam, tail, mean)


def _solution(sigma: Floats, lam: Floats, tail: Floats, mean: Floats) -> Floats:
    """Assemble Δ from the mean slope and from `tail`, the integral from Σ away from the junction.

    Δ is a Gaussian integral of ρ from −∞ to Σ, divided by the Gaussian at Σ. Before the junction
    that is the tail itself. After it, it is the integral over the whole line less the tail. Unlike
    the direct formula, the tail cannot overflow at small λ.
    """
    growth = times_exp(np.sqrt(np.pi * lam / 2) * mean, 2 * sigma**2 / lam)
    bounded = np.sqrt(np.pi * lam / 8) * tail
    return np.where(sigma > 0, growth - bounded, bounded)[()]


def _tail(
    rho: SlopeFunction, start: Floats, distance: ArrayLike, side: ArrayLike, lam: Floats
) -> Floats:
    """Return (2/√π) ∫₀^∞ ρ(start + side·t√(λ/2)) exp(−t² − 2t·distance) dt."""
    shape, (origin, x, step) = flattened(start, distance, np.multiply(side, np.sqrt(lam / 2)))
    # The t at which the exponent has fallen to −_KERNEL_DECAY.
    reach = _KERNEL_DECAY / (np.sqrt(x**2 + _KERNEL_DECAY) + x)

    def integrand(i: NDArray[np.intp], fraction: Floats) -> Floats:
        t = reach[i] * fraction
        return np.asarray(rho(origin[i] + step[i] * t)) * np.exp(-t * (t + 2 * x[i]))

    return (2 / np.sqrt(np.pi) * reach * integrate(integrand, x.size)).reshape(shape)


# Adaptive Gauss–Lobatto quadrature of many integrals at once. Each starts on a few equal panels,
# and a panel is halved until its two halves agree with the whole.

Integrand = Callable[[NDArray[np.intp], Floats], Floats]

# The seven-point Lobatto rule on [0, 1]. Unlike Gauss's it samples the ends, so that a jump
# cannot hide next to the edge of a panel.
_INNER, _OUTER = np.sqrt(5 / 11 + np.array([-2, 2]) / 11 * np.sqrt(5 / 3))
_NODES = (1 + np.array([-1, -_OUTER, -_INNER, 0, _INNER, _OUTER, 1])) / 2
_WEIGHTS = 1 / (42 * np.polynomial.Legendre.basis(6)(2 * _NODES - 1) ** 2)

_FIRST_PANELS = 16
_TOLERANCE = 1e-13  # of one panel, relative to the integral of the magnitude
_INTEGRALS_AT_A_TIME = 64
_MAX_PANELS = 2**20  # bounds the memory; only an integrand like noise needs more


def integrate(integrand: Integrand, count: int) -> Floats:
    """Return ∫₀¹ integrand(i, t) dt for i = 0 … count − 1. The integrand gets arrays i and t."""
    total = np.zeros(count)
    for start in range(0, count, _INTEGRALS_AT_A_TIME):
        size = min(_INTEGRALS_AT_A_TIME, count - start)
        # `owner` is the integral that each panel belongs to, and `left` is the panel's left end.
        owner, position = np.divmod(np.arange(size * _FIRST_PANELS), _FIRST_PANELS)
        width = 1 / _FIRST_PANELS
        left = position * width
        coarse = _panel_integrals(integrand, start + owner, left, width)
        tolerance = _TOLERANCE * np.bincount(owner, np.abs(coarse))
        while owner.size:
            if owner.size > _MAX_PANELS:
                raise ValueError("rho varies too fast to integrate over a junction; smooth it")
            width /= 2
            owner = np.repeat(owner, 2)
            left = np.column_stack([left, left + width]).ravel()
            fine = _panel_integrals(integrand, start + owner, left, width)
            with np.errstate(invalid="ignore"):
                error = np.repeat(np.abs(fine[::2] + fine[1::2] - coarse), 2)
            # NaN compares false, so it is accepted and shows in the result.
            unresolved = (error > tolerance[owner]) & (width > np.finfo(float).eps)
            total[start : start + size] += np.bincount(owner[~unresolved], fine[~unresolved], size)
            owner, left, coarse = owner[unresolved], left[unresolved], fine[unresolved]
    return total


def _panel_integrals(
    integrand: Integrand, index: NDArray[np.intp], left: Floats, width: float
) -> Floats:
    """Apply the Lobatto rule to panels of one width. `index` says which integrand each one has."""
    values = integrand(index[:, None], left[:, None] + width * _NODES)
    return width * (values * _WEIGHTS).sum(axis=1)
