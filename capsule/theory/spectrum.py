"""The tumbling rate against frequency: its background, where that ends, and the peaks' width."""

import numpy as np
from numpy.typing import ArrayLike

from capsule._types import Floats
from capsule.theory._arrays import floats, times_exp
from capsule.theory._crossings import last_mixed, positive_share
from capsule.theory._series import Series, Wave
from capsule.theory.junction import mean_slope
from capsule.theory.steady import steady_boundary
from capsule.waveform import HARMONIC, Waveform


def tumbling_arc(
    *,
    lam: ArrayLike,
    rho0: ArrayLike,
    rho1: ArrayLike,
    omega: ArrayLike,
    waveform: Waveform = HARMONIC,
) -> Floats:
    """Δφ in [0, π]: the total length of the forcing phases at which the mean slope is positive."""
    lam, rho0, rho1, omega = floats(lam, rho0, rho1, omega)
    return np.pi * _tumbling_share(lam, rho0, rho1, omega, waveform)


def background(
    *,
    lam: ArrayLike,
    rho0: ArrayLike,
    rho1: ArrayLike = 0.0,
    omega: ArrayLike = 0.0,
    phase0: ArrayLike = 0.0,
    waveform: Wave = HARMONIC,
) -> Floats:
    """The infinite-time tumbling rate away from rational frequencies, Δφ/π.

    `phase0` matters only at ω̃ = 0, where the forcing is constant and the rate is 0 or 1.
    """
    lam, rho0, rho1, omega = floats(lam, rho0, rho1, omega)
    with np.errstate(invalid="ignore"):
        constant = mean_slope(0, lam=lam, rho0=rho0, rho1=rho1, phase0=phase0, waveform=waveform)
    share = _tumbling_share(lam, rho0, rho1, omega, waveform)
    return np.where(omega == 0, np.heaviside(constant, 0), share)[()]


def cutoff_frequency(
    *, lam: ArrayLike, rho0: ArrayLike, rho1: ArrayLike, waveform: Waveform = HARMONIC
) -> Floats:
    """The ω̃ beyond which the sign of ρ₀ alone decides the motion.

    It is 0 if ρ never changes sign, and otherwise infinite at ρ₀ = 0.
    """
    lam, rho0, rho1 = floats(lam, rho0, rho1)
    height = np.abs(rho1) * np.abs(waveform.amplitudes).sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        cutoff = np.sqrt(2 / lam * np.log(height / np.abs(rho0)))
    undamped = _tumbling_share(lam, rho0, rho1, np.zeros(()), waveform)
    cutoff = np.where((undamped == 0) | (undamped == 1), 0.0, cutoff)
    if waveform == HARMONIC:
        return cutoff[()]
    # For other waveforms that is an upper bound. Smoothing never widens the range of a function,
    # so there is a single frequency to find below it.
    found = last_mixed(
        lambda omega: _tumbling_share(lam, rho0, rho1, omega, waveform),
        np.where(np.isinf(cutoff), 0.0, cutoff),
    )
    return np.where(np.isinf(cutoff), cutoff, found)[()]


def amplitude_threshold(
    *, lam: ArrayLike, chi_inv: ArrayLike, omega: ArrayLike, waveform: Waveform = HARMONIC
) -> Floats:
    """The `chi_inv1` above which some junctions go against the steady motion at `chi_inv`."""
    lam, chi_inv, omega = floats(lam, chi_inv, omega)
    distance, decay = np.broadcast_arrays(chi_inv - steady_boundary(lam), lam * omega**2 / 2)
    # How far the smoothed wave reaches towards the boundary.
    reach = np.full(distance.shape, np.abs(waveform.amplitudes).sum())
    if waveform != HARMONIC:
        reach = last_mixed(
            lambda level: positive_share(
                np.copysign(level, distance), np.ones(()), decay, waveform
            ),
            reach,
        )
    return times_exp(np.abs(distance) / reach, decay * Series.of(waveform).lowest ** 2)


def peak_width(
    *,
    lam: ArrayLike,
    rho0: ArrayLike,
    rho1: ArrayLike,
    omega: ArrayLike,
    sigma_final: ArrayLike,
    waveform: Wave = HARMONIC,
) -> Floats:
    """The paper's width Δφ/Σ_f of the peak at an integer ω̃; NaN if all junctions go one way.

    It takes the tumbling phases to form one arc that holds the starting phase. If a waveform
    splits them into several arcs, it is an upper bound.
    """
    lam, rho0, rho1, omega, sigma_final = floats(lam, rho0, rho1, omega, sigma_final)
    share = _tumbling_share(lam, rho0, rho1, omega, waveform)
    has_peak = (share > 0) & (share < 1) & (sigma_final > 0)
    return np.pi * share / np.where(has_peak, sigma_final, np.nan)


def _tumbling_share(
    lam: Floats, rho0: Floats, rho1: Floats, omega: Floats, waveform: Wave
) -> Floats:
    # ρ₀ is amplified instead of ρ₁ damped, so ρ₀ = 0 keeps its rate of ½ at any frequency.
    decay = lam * omega**2 / 2
    offset = times_exp(rho0, decay * Series.of(waveform).lowest ** 2)
    return positive_share(offset, rho1, decay, waveform)
