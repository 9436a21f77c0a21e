"""The path Δ(Σ) in steady shear near the transition, by matched asymptotic expansion in λ.

The paper divides the path around the junction at Σ = 0, Δ = 0 into four regions: the approach on
the stable line, the junction, the flip, and the arrival on the next stable line. `limit_cycle`
joins them. Each formula can be evaluated anywhere, but it describes the motion only in its own
region, and may grow to ±inf outside. All need λ > 0.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import dawsn, erfcx

from capsule._docstrings import with_descriptions
from capsule._types import Floats
from capsule.theory._arrays import THEORY, floats, times_exp
from capsule.theory.junction import harmonic_junction_solution


@with_descriptions(THEORY)
def region_i(
    sigma: ArrayLike,
    *,
    lam: ArrayLike,
    sigma_start: ArrayLike = -np.pi / 2,
    delta_start: ArrayLike = 0.0,
) -> Floats:
    """Return Δ(Σ) as it relaxes towards the stable line Δ = 0, for −π < Σ < 0.

    Parameters
    ----------
    {sigma}
    {lam}
    {sigma_start}
    delta_start : array_like, default 0
        The angle Δ at the start, in radians. It must be small.

    Returns
    -------
    ndarray
        The angle Δ, in radians.
    """
    sigma, lam, sigma_start, delta_start = floats(sigma, lam, sigma_start, delta_start)
    return times_exp(delta_start, 4 / lam * (np.cos(sigma_start) - np.cos(sigma)))


@with_descriptions(THEORY)
def region_ii(sigma: ArrayLike, *, lam: ArrayLike, rho: ArrayLike) -> Floats:
    """Return Δ(Σ) in the junction, where Σ and Δ are of order √λ and Δ takes the sign of ρ.

    Parameters
    ----------
    {sigma}
    {lam}
    {rho}

    Returns
    -------
    ndarray
        The angle Δ, in radians.
    """
    return harmonic_junction_solution(sigma, lam=lam, rho0=rho)


@with_descriptions(THEORY)
def region_iii(sigma: ArrayLike, *, lam: ArrayLike, rho: ArrayLike) -> Floats:
    """Return Δ(Σ) during the flip towards Δ = π·sign ρ, just after the junction.

    Parameters
    ----------
    {sigma}
    {lam}
    {rho}

    Returns
    -------
    ndarray
        The angle Δ, in radians. It is NaN for |ρ| ≥ √(2π/λ).
    """
    sigma, lam, rho = floats(sigma, lam, rho)
    return 2 * np.arctan(times_exp(_matching_constant(lam, rho), 2 * sigma**2 / lam))


@with_descriptions(THEORY)
def region_iv(sigma: ArrayLike, *, lam: ArrayLike, rho: ArrayLike) -> Floats:
    """Return Δ(Σ) on arrival at the next stable line, Δ = π·sign ρ.

    The paper's formula for region iv has a further term ±π. It is left out here, because it is of
    higher order and makes the error larger; see the corrections in docs/theory.md.

    Parameters
    ----------
    {sigma}
    {lam}
    {rho}

    Returns
    -------
    ndarray
        The angle Δ, in radians. It is NaN for |ρ| ≥ √(2π/λ), and for ρ = 0.
    """
    sigma, lam, rho = floats(sigma, lam, rho)
    x = sigma * np.sqrt(2 / lam)
    constant = _matching_constant(lam, np.where(rho == 0, np.nan, rho))
    lag = (2 - rho) * np.sqrt(lam / 2) * dawsn(x)
    return np.pi * np.sign(rho) - 2 * np.exp(-(x**2)) / constant + lag


@with_descriptions(THEORY)
def limit_cycle(sigma: ArrayLike, *, lam: ArrayLike, rho: ArrayLike) -> Floats:
    """Return Δ(Σ) for any Σ, by joining the four regions into one curve.

    The curve passes through Σ = −π/2, Δ = 0 and gains π·sign ρ at every junction. Its error is of
    the order of λ·log(1/λ).

    Parameters
    ----------
    {sigma}
    {lam}
    {rho}

    Returns
    -------
    ndarray
        The angle Δ, in radians. It is NaN for |ρ| ≥ √(2π/λ), and for ρ = 0.
    """
    sigma, lam, rho = floats(sigma, lam, rho)
    junction = np.round(sigma / np.pi)
    local = sigma - junction * np.pi
    x = local * np.sqrt(2 / lam)
    constant = _matching_constant(lam, np.where(rho == 0, np.nan, rho))
    # Regions ii and iv end in tails of order λ/Σ that region i lacks. Fading them out by the
    # middle of the stable line makes neighbouring junctions meet.
    fade = np.cos(local)
    # In cot(Δ/2) the regions simply add: 2/(constant·erfcx(−x)) covers ii and iii, and the lag
    # behind the next stable line completes iv.
    lag = (2 - rho) * np.sqrt(lam / 8) * dawsn(np.maximum(x, 0)) * fade
    half = np.arctan2(constant * np.where(x < 0, fade, 1), 2 / erfcx(-x) - constant * lag)
    return 2 * half + np.pi * np.sign(rho) * junction


def _matching_constant(lam: Floats, rho: Floats) -> Floats:
    """Return tan(ρ√(πλ/8)), which matches the flip to the junction.

    It is NaN beyond the first pole of the tangent, where it would turn the flip the wrong way.
    """
    angle = rho * np.sqrt(np.pi * lam / 8)
    return np.tan(np.where(np.abs(angle) < np.pi / 2, angle, np.nan))
