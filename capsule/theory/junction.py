"""One junction under a varying slope: dΔ/dΣ = 4ΣΔ/λ + ρ(Σ), and the mean slope that decides it."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import wofz

from capsule._types import Floats
from capsule.theory._arrays import flattened, floats, times_exp
from capsule.theory._quadrature import integrate
from capsule.theory._series import Series, Wave
from capsule.waveform import HARMONIC, Waveform

Slope = Callable[[Floats], ArrayLike]

# The Gaussian kernel is cut off once it has fallen by e⁻⁴⁰, which is below rounding error.
_KERNEL_DECAY = 40.0


def mean_slope(
    k: ArrayLike,
    *,
    lam: ArrayLike,
    rho0: ArrayLike,
    rho1: ArrayLike = 0.0,
    omega: ArrayLike = 0.0,
    phase0: ArrayLike = 0.0,
    waveform: Wave = HARMONIC,
) -> Floats:
    """ρ̄ₖ for ρ = rho0 + rho1·waveform(omega·Σ + phase0), at the junction Σ = kπ for integer k.

    The capsule tumbles there if ρ̄ₖ > 0, and swings otherwise.
    """
    k, lam, rho0, rho1, omega, phase0 = floats(k, lam, rho0, rho1, omega, phase0)
    # Whole periods are removed exactly, so an integer frequency gives one value for every k.
    phase = k * (np.pi * np.fmod(omega, 1)) + phase0
    series, decay = Series.of(waveform), np.asarray(lam * np.square(omega) / 2)
    return rho0 + rho1 * np.exp(-decay * series.lowest**2) * series.damped(decay)(phase)


def mean_slope_of(rho: Slope, k: ArrayLike, *, lam: ArrayLike) -> Floats:
    """ρ̄ₖ for any vectorised ρ(Σ): its Gaussian mean about Σ = kπ, by adaptive quadrature.

    ρ is sampled up to 4.5√λ on either side of the junction, and may have kinks and jumps.
    """
    k, lam = floats(k, lam)
    before, after = (_tail(rho, k * np.pi, 0.0, side, lam) for side in (-1.0, 1.0))
    return (before + after) / 2


def junction_solution(rho: Slope, sigma: ArrayLike, *, lam: ArrayLike) -> Floats:
    """Δ(Σ) through the junction at Σ = 0 for any vectorised ρ(Σ), by adaptive quadrature."""
    sigma, lam = floats(sigma, lam)
    tail = _tail(rho, sigma, np.abs(sigma) * np.sqrt(2 / lam), np.where(sigma > 0, 1, -1), lam)
    return _solution(sigma, lam, tail, mean_slope_of(rho, 0, lam=lam))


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
    """`junction_solution` in closed form, for ρ = rho0 + rho1·waveform(omega·Σ + phase0)."""
    sigma, lam, rho0, rho1, omega, phase0 = floats(sigma, lam, rho0, rho1, omega, phase0)
    distance = np.abs(sigma) * np.sqrt(2 / lam)
    frequency = np.where(sigma > 0, omega, -omega) * np.sqrt(lam / 2)
    tail = rho0 * wofz(1j * distance).real
    for j, amplitude, shift in waveform.harmonics():
        phasor = np.exp(2j * (j * (omega * sigma + phase0) + shift))
        tail = tail + rho1 * amplitude * (phasor * wofz(j * frequency + 1j * distance)).real
    mean = mean_slope(
        0, lam=lam, rho0=rho0, rho1=rho1, omega=omega, phase0=phase0, waveform=waveform
    )
    return _solution(sigma, lam, tail, mean)


def _solution(sigma: Floats, lam: Floats, tail: Floats, mean: Floats) -> Floats:
    """Δ from the integral that leads away from the junction, which is bounded for every λ.

    Past the junction, the integral up to Σ is the one over the whole line less that tail.
    """
    growth = times_exp(np.sqrt(np.pi * lam / 2) * mean, 2 * sigma**2 / lam)
    bounded = np.sqrt(np.pi * lam / 8) * tail
    return np.where(sigma > 0, growth - bounded, bounded)[()]


def _tail(rho: Slope, start: Floats, distance: ArrayLike, side: ArrayLike, lam: Floats) -> Floats:
    """(2/√π) ∫₀^∞ ρ(start + side·t√(λ/2)) exp(−t² − 2t·distance) dt."""
    shape, (origin, x, step) = flattened(start, distance, np.multiply(side, np.sqrt(lam / 2)))
    reach = _KERNEL_DECAY / (np.sqrt(x**2 + _KERNEL_DECAY) + x)

    def integrand(i: NDArray[np.intp], fraction: Floats) -> Floats:
        t = reach[i] * fraction
        return np.asarray(rho(origin[i] + step[i] * t)) * np.exp(-t * (t + 2 * x[i]))

    return (2 / np.sqrt(np.pi) * reach * integrate(integrand, x.size)).reshape(shape)
