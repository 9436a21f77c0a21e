"""The tumbling rate as a function of the frequency of the modulation.

Whether the capsule tumbles at a junction depends on the phase of the forcing there. At an
irrational frequency the junctions meet all phases equally often, so the rate is the share of phases
that tumble: the background of the spectrum. At a whole frequency they all meet the same phase,
which gives a resonance peak.
"""

import numpy as np
from numpy.typing import ArrayLike

from capsule._docstrings import with_descriptions
from capsule._types import Floats
from capsule.theory._arcs import last_mixed, positive_share
from capsule.theory._arrays import MODULATION, THEORY, floats, times_exp
from capsule.theory._series import FourierSeries, WaveformOrSeries
from capsule.theory.junction import mean_slope
from capsule.theory.steady import steady_boundary
from capsule.waveform import HARMONIC, Waveform


@with_descriptions(THEORY, MODULATION)
def tumbling_arc(
    *,
    lam: ArrayLike,
    rho0: ArrayLike,
    rho1: ArrayLike,
    omega: ArrayLike,
    waveform: Waveform = HARMONIC,
) -> Floats:
    """Return Δφ, the total length of the forcing phases at which a junction tumbles.

    Parameters
    ----------
    {lam}
    {rho0}
    {rho1}
    {omega}
    {waveform}

    Returns
    -------
    ndarray
        Δφ in radians, from 0 to π. Beyond the cut-off frequency it is 0 or π.
    """
    lam, rho0, rho1, omega = floats(lam, rho0, rho1, omega)
    return np.pi * _tumbling_share(lam, rho0, rho1, omega, waveform)


@with_descriptions(THEORY)
def background(
    *,
    lam: ArrayLike,
    rho0: ArrayLike,
    rho1: ArrayLike = 0.0,
    omega: ArrayLike = 0.0,
    phase0: ArrayLike = 0.0,
    waveform: WaveformOrSeries = HARMONIC,
) -> Floats:
    """Predict the tumbling rate in infinite time, away from rational frequencies.

    `phase0` matters only at ω̃ = 0, where the forcing is constant and the rate is 0 or 1.

    Parameters
    ----------
    {lam}
    {rho0}
    {rho1}
    {omega}
    {phase0}
    {waveform}

    Returns
    -------
    ndarray
        The tumbling rate Δφ/π, where Δφ is the `tumbling_arc`.
    """
    lam, rho0, rho1, omega = floats(lam, rho0, rho1, omega)
    with np.errstate(invalid="ignore"):
        constant = mean_slope(0, lam=lam, rho0=rho0, rho1=rho1, phase0=phase0, waveform=waveform)
    share = _tumbling_share(lam, rho0, rho1, omega, waveform)
    return np.where(omega == 0, np.heaviside(constant, 0), share)[()]


@with_descriptions(THEORY, MODULATION)
def cutoff_frequency(
    *, lam: ArrayLike, rho0: ArrayLike, rho1: ArrayLike, waveform: Waveform = HARMONIC
) -> Floats:
    """Return the frequency above which the modulation no longer changes the kind of motion.

    A junction averages a faster modulation away, so that the sign of ρ₀ alone decides.

    Parameters
    ----------
    {lam}
    {rho0}
    {rho1}
    {waveform}

    Returns
    -------
    ndarray
        The scaled frequency ω̃. It is 0 if ρ never changes sign, and otherwise infinite at ρ₀ = 0.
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


@with_descriptions(THEORY, MODULATION)
def amplitude_threshold(
    *, lam: ArrayLike, chi_inv: ArrayLike, omega: ArrayLike, waveform: Waveform = HARMONIC
) -> Floats:
    """Return the least amplitude of modulation at which some junctions change their motion.

    Above it, a capsule that swings in steady shear sometimes tumbles, or the other way round.

    Parameters
    ----------
    {lam}
    {chi_inv}
    {omega}
    {waveform}

    Returns
    -------
    ndarray
        The amplitude `chi_inv1`, dimensionless.
    """
    lam, chi_inv, omega = floats(lam, chi_inv, omega)
    distance = chi_inv - steady_boundary(lam)
    distance, decay = np.broadcast_arrays(distance, lam * omega**2 / 2)
    # How far the smoothed wave reaches towards the boundary.
    reach = np.full(distance.shape, np.abs(waveform.amplitudes).sum())
    if waveform != HARMONIC:
        reach = last_mixed(
            lambda level: positive_share(
                np.copysign(level, distance), np.ones(()), decay, waveform
            ),
            reach,
        )
    return times_exp(np.abs(distance) / reach, decay * FourierSeries.of(waveform).lowest ** 2)


@with_descriptions(THEORY, MODULATION)
def peak_width(
    *,
    lam: ArrayLike,
    rho0: ArrayLike,
    rho1: ArrayLike,
    omega: ArrayLike,
    sigma_final: ArrayLike,
    waveform: WaveformOrSeries = HARMONIC,
) -> Floats:
    """Return the paper's width Δφ/Σ_f of the resonance peak at a whole frequency ω̃.

    The formula takes the phases that tumble to form one arc, which holds the starting phase. If a
    waveform splits them into several arcs, it is an upper bound.

    Parameters
    ----------
    {lam}
    {rho0}
    {rho1}
    {omega}
    {sigma_final}
    {waveform}

    Returns
    -------
    ndarray
        The width in ω̃. It is NaN if all junctions go the same way, so that there is no peak.
    """
    lam, rho0, rho1, omega, sigma_final = floats(lam, rho0, rho1, omega, sigma_final)
    share = _tumbling_share(lam, rho0, rho1, omega, waveform)
    has_peak = (share > 0) & (share < 1) & (sigma_final > 0)
    return np.pi * share / np.where(has_peak, sigma_final, np.nan)


def smoothed_slope(
    lam: Floats, rho0: Floats, rho1: Floats, omega: Floats, waveform: WaveformOrSeries
) -> tuple[Floats, Floats, Floats]:
    """Return the offset, gain and decay with which `positive_arcs` describes the mean slope.

    Only the sign of the mean slope matters. So ρ₀ is amplified instead of ρ₁ being damped, and
    ρ₀ = 0 keeps its rate of ½ at frequencies where the damping would underflow.
    """
    decay = lam * omega**2 / 2
    return times_exp(rho0, decay * FourierSeries.of(waveform).lowest ** 2), rho1, decay


def _tumbling_share(
    lam: Floats, rho0: Floats, rho1: Floats, omega: Floats, waveform: WaveformOrSeries
) -> Floats:
    """Return the share of the forcing's phases at which the mean slope is positive."""
    return positive_share(*smoothed_slope(lam, rho0, rho1, omega, waveform), waveform)
