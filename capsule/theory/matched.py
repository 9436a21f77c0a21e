"""Δ(Σ) in steady shear near the transition: the four matched regions and the cycle they form.

The regions surround the junction at Σ = 0, Δ = 0, and need λ > 0. Each formula can be evaluated
anywhere, but describes the motion only in its own region; outside it may grow to ±inf.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import dawsn, erfcx

from capsule._types import Floats
from capsule.theory._arrays import floats, times_exp
from capsule.theory.junction import harmonic_junction_solution


def region_i(
    sigma: ArrayLike,
    *,
    lam: ArrayLike,
    sigma_start: ArrayLike = -np.pi / 2,
    delta_start: ArrayLike = 0.0,
) -> Floats:
    """Relaxation from a start near the stable line, −π < Σ < 0. The limit cycle has Δ = 0."""
    sigma, lam, sigma_start, delta_start = floats(sigma, lam, sigma_start, delta_start)
    return times_exp(delta_start, 4 / lam * (np.cos(sigma_start) - np.cos(sigma)))


def region_ii(sigma: ArrayLike, *, lam: ArrayLike, rho: ArrayLike) -> Floats:
    """The junction, where Σ and Δ are of order √λ and Δ takes the sign of ρ."""
    return harmonic_junction_solution(sigma, lam=lam, rho0=rho)


def region_iii(sigma: ArrayLike, *, lam: ArrayLike, rho: ArrayLike) -> Floats:
    """The flip along the neutral line, just after Σ = 0, towards Δ = π·sign ρ."""
    sigma, lam, rho = floats(sigma, lam, rho)
    return 2 * np.arctan(times_exp(_matching_constant(lam, rho), 2 * sigma**2 / lam))


def region_iv(sigma: ArrayLike, *, lam: ArrayLike, rho: ArrayLike) -> Floats:
    """Arrival on the next stable line, Δ = π·sign ρ. NaN at ρ = 0, where neither is chosen.

    The paper's extra ±π inside the bracket is left out: it makes the error larger.
    """
    sigma, lam, rho = floats(sigma, lam, rho)
    x = sigma * np.sqrt(2 / lam)
    constant = _matching_constant(lam, np.where(rho == 0, np.nan, rho))
    lag = (2 - rho) * np.sqrt(lam / 2) * dawsn(x)
    return np.pi * np.sign(rho) - 2 * np.exp(-(x**2)) / constant + lag


def limit_cycle(sigma: ArrayLike, *, lam: ArrayLike, rho: ArrayLike) -> Floats:
    """The four regions joined into one curve for all Σ, with an error of order λ·log(1/λ).

    It passes through Σ = −π/2, Δ = 0 and gains π·sign ρ at every junction. NaN at ρ = 0.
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
    """tan(ρ√(πλ/8)), or NaN past its first pole, where it would turn the flip the wrong way."""
    angle = rho * np.sqrt(np.pi * lam / 8)
    return np.tan(np.where(np.abs(angle) < np.pi / 2, angle, np.nan))
