"""The Fourier series of χ⁻¹ against Σ, when it is the shear rate that is modulated.

If the shear rate is proportional to 1 + depth·w(x) for a waveform w, then χ⁻¹ is proportional to
its inverse, and Σ advances unevenly in time. The theory needs that inverse as a function of the
phase y = x + depth·∫w dx, which advances evenly with Σ. It is written as 1 + depth·b(y), and this
module gives the series of b.

χ⁻¹ is the inverse capillary number, the ratio of elastic to viscous stress. Σ is the capsule's
angle that advances with the flow, by half the strain. x is the phase of the waveform, whose period
is π. See docs/theory.md.
"""

import numpy as np

from capsule._types import Floats
from capsule.theory._series import FourierSeries
from capsule.waveform import HARMONIC, Waveform

_SMALLEST_TERM = 1e-13
_SAMPLES_PER_HARMONIC = 16  # of b and w together; this keeps aliasing below `_SMALLEST_TERM`
_SAMPLES_AT_A_TIME = 2**15  # so that they stay in the processor's cache


def antiderivative(waveform: Waveform, x: Floats) -> Floats:
    """Return the integral of the waveform that has a mean of zero."""
    terms = (a * np.sin(2 * (j * x + shift)) / (2 * j) for j, a, shift in waveform.harmonics())
    return sum(terms, np.zeros_like(x))


def inverse_wave(waveform: Waveform, depths: Floats, harmonics: int) -> FourierSeries:
    """Return the series of b for each of `depths`, with at most so many harmonics."""
    depth, index = np.unique(depths, return_inverse=True)
    if waveform == HARMONIC:
        return FourierSeries(2 * _bessel_terms(depth, harmonics) / depth, None).take(index)
    terms = _terms_by_quadrature(waveform, depth, harmonics)
    return FourierSeries(2 * terms.real / depth, -2 * terms.imag / depth).take(index)


def _bessel_terms(depth: Floats, harmonics: int) -> Floats:
    """Return the means of exp(−2ijy) over x for a cosine, with a row for each harmonic j.

    For a cosine, y(x) is Kepler's equation, and the means are Bessel functions. Those that
    Kapteyn's bound shows to be negligible are left at zero.
    """
    from scipy.special import jv  # slow to import, and most sweeps never get here

    root = np.sqrt(1 - depth**2)
    ratio = np.abs(depth) * np.exp(root) / (1 + root)
    row, column = np.nonzero(ratio ** np.arange(harmonics)[:, None] > _SMALLEST_TERM)
    terms = np.zeros((row.max() + 1, depth.size))
    terms[row, column] = jv(row + 1, -(row + 1) * depth[column])
    return terms


def _terms_by_quadrature(waveform: Waveform, depth: Floats, harmonics: int) -> np.ndarray:
    """Return the means of exp(−2ijy) over x for any waveform, by the trapezoidal rule."""
    samples = _SAMPLES_PER_HARMONIC * (harmonics + len(waveform.amplitudes))
    x = np.arange(samples) * np.pi / samples
    integral = antiderivative(waveform, x)
    terms = np.zeros((harmonics, depth.size), complex)
    step = max(_SAMPLES_AT_A_TIME // samples, 1)
    for part in (slice(first, first + step) for first in range(0, depth.size, step)):
        phasor = np.exp(-2j * (x + depth[part, None] * integral))
        power = np.ones_like(phasor)
        for row in range(harmonics):
            power *= phasor
            terms[row, part] = power.mean(axis=1)
    terms[np.abs(terms) < _SMALLEST_TERM] = 0
    return terms[: np.flatnonzero(terms.any(axis=1)).max(initial=0) + 1]
