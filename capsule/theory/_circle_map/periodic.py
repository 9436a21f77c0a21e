"""Average a steady or periodic forcing over a junction, by means of Fourier series.

For each grid cell, `prepare_periodic` expands κ, m and m² in Fourier series, and damps the
harmonics as the Gaussian mean over a junction does. From them it builds three series: for the mean
κ, for its derivative by s, and for the slip on the stable line. `periodic_forcing` then only has to
sum those at the phase of a junction.

The series are the three columns of a complex array. Row j holds harmonic j, and row 0 the mean.
"""

import math
from typing import Any

import numpy as np

from capsule._types import Floats
from capsule.integrator.common.compiling import compiled, inlined
from capsule.theory._circle_map.flip import tumbling_threshold
from capsule.theory._circle_map.forcing import (
    SAMPLES_PER_HARMONIC,
    CellForcing,
    JunctionForcing,
    junction_variance,
)

# The columns of the series, first as they are analysed, and then as they are summed.
_KAPPA, _M, _M_SQUARED = range(3)
_GRADIENT, _LINE_SLIP = _M, _M_SQUARED

_MIN_SAMPLES = 16  # of one period
# Harmonics of κ/λ or of m below this are dropped. It is a twentieth of the least error of a slope.
_NEGLIGIBLE = 1e-4
# Nor may those of m outweigh the terms that the slip leaves out, which are of the order λ√λ.
_SHARE_OF_NEGLECTED_TERMS = 0.02

_SINE_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7))
_COSINE_SERIES = tuple((-1) ** n / math.factorial(2 * n) for n in range(7))


@inlined
def _product(a: complex, b: complex) -> complex:
    """Multiply without the tests for infinities that make numba's own product slow."""
    return complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


@inlined
def _phasor(phase: float) -> complex:
    """Return exp(2i·phase) to 1e-7 by Taylor series, in half the time that the library takes."""
    x = phase - math.pi * np.rint(phase * (1 / math.pi))
    y = x * x
    y2 = y * y
    s = _SINE_SERIES
    c = _COSINE_SERIES
    sine = x * (
        (s[0] + s[1] * y + y2 * (s[2] + s[3] * y)) + y2 * y2 * (s[4] + s[5] * y + s[6] * y2)
    )
    cosine = (c[0] + c[1] * y + y2 * (c[2] + c[3] * y)) + y2 * y2 * (c[4] + c[5] * y + c[6] * y2)
    return complex(1 - 2 * sine * sine, 2 * sine * cosine)


@compiled
def _sinc(x: float) -> float:
    return math.sin(math.pi * x) / (math.pi * x) if x != 0 else 1.0


@compiled
def _line_slip(alpha: float, k: float, m: complex, m_squared: complex) -> complex:
    """Return the slip on one stable line from the harmonics exp(iky) of m and of m².

    This is the closed form of α∫[αm − m cos y + ½(m²)′(1/sin y + sin y)] dy from 0 to π, without
    the logarithms with which it diverges at the ends.
    """
    below = math.pi / 2 * _sinc((k - 1) / 2)
    above = math.pi / 2 * _sinc((k + 1) / 2)
    cosine, sine = math.cos(math.pi / 2 * k), math.sin(math.pi / 2 * k)
    # The digamma function of x to 1e-5: its asymptotic series at x + 3, and its recurrence.
    x = (1 + abs(k)) / 2
    y = x + 3
    digamma = math.log(y) - 1 / (2 * y) - 1 / (12 * y * y + 1.2) - 1 / x - 1 / (x + 1) - 1 / (x + 2)
    # The finite part of ∫cos k(y − π/2) dy/sin y.
    singular = -2 * cosine * (math.log(2) + np.euler_gamma + digamma)
    singular += math.pi * (sine if k > 0 else -sine)
    linear = complex(alpha * math.pi * _sinc(k / 2), below - above)
    quadratic = complex(0, k / 2 * (singular + below + above))
    about_middle = _product(m, linear) + _product(m_squared, quadratic)
    return _product(complex(alpha * cosine, alpha * sine), about_middle)


@compiled
def _analyse(cell: Any, samples: Floats, count: int, series: Any) -> float:
    """Put the harmonics of κ, m and m² in `series`, from `count` samples of one period.

    Returns half the range of m, or NaN if the flow stops or κ turns negative.
    """
    stride = len(samples) // count
    depth = cell.shear1 / cell.shear
    rows = count // SAMPLES_PER_HARMONIC + 1
    for j in range(rows):
        series[j, _KAPPA] = series[j, _M] = series[j, _M_SQUARED] = 0
    least_m, most_m = 1.0, -1.0
    for i in range(count):
        wave = samples[i * stride, 0]
        # The samples are even in time, and the clock runs at this speed relative to its mean.
        speed = 1 + depth * wave
        kappa = (cell.elastic + cell.elastic1 * wave) / (abs(cell.shear) * speed)
        if not (speed > 0 and kappa >= 0):
            return math.nan
        m = (kappa - 1) / (kappa + 1)
        least_m, most_m = min(least_m, m), max(most_m, m)
        angle = -2 * (i * math.pi / count + depth * samples[i * stride, 1])
        rotation = complex(math.cos(angle), math.sin(angle))
        weight = complex(2 * speed / count, 0)
        for j in range(rows):
            series[j, _KAPPA] += complex(kappa * weight.real, kappa * weight.imag)
            series[j, _M] += complex(m * weight.real, m * weight.imag)
            series[j, _M_SQUARED] += complex(m * m * weight.real, m * m * weight.imag)
            weight = _product(weight, rotation)
    return (most_m - least_m) / 2


@compiled
def _smooth(series: Any, harmonics: int, lam: float, decay: float) -> int:
    """Damp harmonic j by about exp(−decay·j²). Return the last one that still matters."""
    last = 0
    negligible_m = min(_NEGLIGIBLE, _SHARE_OF_NEGLECTED_TERMS * lam * math.sqrt(lam))
    for j in range(1, harmonics + 1):
        exponent = decay * j * j
        damping = math.exp(-exponent) * (1 + lam / 24 * exponent**2)
        for column in range(3):
            series[j, column] = _product(series[j, column], complex(damping, 0))
        if abs(series[j, _KAPPA]) > _NEGLIGIBLE * lam or abs(series[j, _M]) > negligible_m:
            last = j
    return last


@compiled
def prepare_periodic(cell: Any, waveform: Floats, samples: Floats, series: Any) -> CellForcing:
    """Describe the forcing of one of `run.cells()`, and leave its three series in `series`."""
    alpha = cell.alpha
    lam = cell.lam
    on_tracer_clock = cell.phase_per_sigma != 0
    omega = cell.phase_rate / (lam * abs(cell.shear)) + cell.phase_per_sigma
    harmonics = 0
    m_amplitude = 0.0
    if cell.elastic1 == 0 and cell.shear1 == 0:
        mean_kappa = cell.elastic / abs(cell.shear)
        mean_m = (mean_kappa - 1) / (mean_kappa + 1)
    else:
        decay = 2 * omega**2 * junction_variance(alpha, lam, on_tracer_clock)
        count = _MIN_SAMPLES
        while count < SAMPLES_PER_HARMONIC * waveform[-1, 0]:
            count *= 2
        # Double the samples until the last two harmonics are negligible. One is not enough,
        # since a symmetric wave lacks every other harmonic.
        while True:
            m_amplitude = _analyse(cell, samples, count, series)
            harmonics = _smooth(series, count // SAMPLES_PER_HARMONIC, lam, decay)
            if math.isnan(m_amplitude) or harmonics < count // SAMPLES_PER_HARMONIC - 1:
                break
            count *= 2
            if count > len(samples):
                m_amplitude = math.nan
                break
        mean_kappa = series[0, _KAPPA].real / 2
        mean_m = series[0, _M].real / 2
    if not (0 <= mean_kappa < math.inf and m_amplitude >= 0):
        # −1 harmonics marks a flow that the theory cannot describe.
        return CellForcing(alpha, lam, omega, 0.0, on_tracer_clock, -1, 0.0, 0.0, 0.0)

    series[0, _KAPPA] = mean_kappa
    series[0, _LINE_SLIP] = alpha**2 * math.pi * mean_m
    kappa_amplitude = 0.0
    for j in range(1, harmonics + 1):
        k = 2 * j * omega
        series[j, _LINE_SLIP] = _line_slip(alpha, k, series[j, _M], series[j, _M_SQUARED])
        series[j, _GRADIENT] = _product(complex(0, k), series[j, _KAPPA])
        kappa_amplitude += abs(series[j, _KAPPA])
    # How far the mean κ stays from the threshold of tumbling at any phase, in units of λ/2.
    clearance = 2 / lam * (abs(mean_kappa - tumbling_threshold(alpha, lam)) - kappa_amplitude)

    # The series are in the phase that advances evenly with s, which differs from the waveform's
    # own phase if the shear rate is modulated.
    phase = cell.phase
    if cell.shear1 != 0:
        for i in range(len(waveform)):
            order, amplitude, shift = waveform[i, 0], waveform[i, 1], waveform[i, 2]
            angle = 2 * (order * cell.phase + shift)
            phase += cell.shear1 / cell.shear * amplitude * math.sin(angle) / (2 * order)
    return CellForcing(
        alpha, lam, omega, phase, on_tracer_clock, harmonics, clearance, m_amplitude, 0.0
    )


@inlined
def periodic_forcing(series: Any, harmonics: int, phase: float) -> JunctionForcing:
    """Sum the series that `prepare_periodic` has left, for a junction that meets this phase."""
    kappa = series[0, _KAPPA].real
    gradient = 0.0
    line_slip = series[0, _LINE_SLIP].real
    rotation = phasor = _phasor(phase)
    for j in range(1, harmonics + 1):
        kappa += _product(series[j, _KAPPA], phasor).real
        gradient += _product(series[j, _GRADIENT], phasor).real
        line_slip += _product(series[j, _LINE_SLIP], phasor).real
        phasor = _product(phasor, rotation)
    return JunctionForcing(kappa, gradient, line_slip)
