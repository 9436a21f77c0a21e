"""What each junction takes from a periodic or a tabulated forcing."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from capsule._types import Floats
from capsule.history import ShearTable
from capsule.theory._map import inlined, part
from capsule.theory._map.flip import Local, threshold
from capsule.waveform import Waveform

_MIN_SAMPLES, _MAX_SAMPLES = 16, 1024  # of a period; a quarter as many harmonics are kept
_NEGLIGIBLE = 1e-4  # a harmonic of κ/λ or of m
_PANELS = 12  # of the stable line, under a table
_NODE_STEP, _NODES = 0.6, 8  # in standard deviations, and to either side of a junction
_GAUSSIAN = np.exp(-((np.arange(_NODES + 1) * _NODE_STEP) ** 2) / 2) * _NODE_STEP / math.tau**0.5
_TAYLOR_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7))
_TAYLOR_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(7))
_SINES = np.sin(np.arange(_PANELS + 1) * np.pi / _PANELS)


class Shared(NamedTuple):
    """What all cells of one call have in common."""

    series: Floats  # the waveform: rows of harmonic number, amplitude and phase
    wave: Floats  # rows of b and its antiderivative, evenly over a period
    table: Floats  # rows of strain, time and shear rate; no rows where there is no table
    periodic: bool
    work: Any  # complex rows, one for each harmonic of the cell at hand, and one for the mean


class Drive(NamedTuple):
    """One cell's forcing. Its harmonics are in `Shared.work` until the next cell's replace them."""

    alpha: float
    lam: float
    omega: float  # the phase that drives the harmonics advances by this for a unit of s or Σ
    phase: float  # at the start
    tracer: bool
    terms: int  # harmonics; −1 where the flow stops or reverses, or its series does not converge
    clearance: float  # a lower bound on how far the mean slope stays from the boundary
    swing: float  # half the range of m
    elastic: float  # under a table, κ = elastic/γ̇


@lru_cache(maxsize=8)
def _sampled(waveform: Waveform) -> tuple[Floats, Floats]:
    size = max(_MAX_SAMPLES, 8 << len(waveform.amplitudes).bit_length())
    x = np.arange(size) * np.pi / size
    series = np.array(list(waveform.harmonics()), dtype=float)
    integral = sum(a * np.sin(2 * (j * x + shift)) / (2 * j) for j, a, shift in series)
    return series, np.column_stack([waveform(x), integral])


def shared_of(waveform: Waveform, table: ShearTable | None) -> Shared:
    """A table must keep its sign, which is dropped."""
    series, wave = _sampled(waveform)
    rows = np.empty((0, 3))
    if table is not None:
        time, rate = table.time - table.time[0], np.abs(table.rate)
        strain = np.append(0.0, np.cumsum(np.diff(time) * (rate[1:] + rate[:-1]) / 2))
        rows = np.column_stack([strain, time, rate])
    work = np.empty((len(wave) // 4 + 1, 3), complex)
    return Shared(series, wave, rows, bool(table and table.periodic), work)


@part
def _even_phase(cell: Any, shared: Shared) -> float:
    """The forcing's phase at the start, distorted so that it advances evenly with s."""
    x = phase = cell.phase
    if cell.shear1 != 0:
        for i in range(len(shared.series)):
            j, amplitude, shift = shared.series[i, 0], shared.series[i, 1], shared.series[i, 2]
            phase += cell.shear1 / cell.shear * amplitude * math.sin(2 * (j * x + shift)) / (2 * j)
    return phase


@part
def _variance(alpha: float, lam: float, tracer: bool) -> float:
    """Of a junction's Gaussian kernel, in the variable that the forcing follows."""
    return lam / 4 * (1 + (-alpha if tracer else alpha) + lam / 8)


@inlined
def _phasor(phase: float) -> complex:
    """exp(2i·phase) to 1e-7, in half the time that the library takes."""
    x = phase - math.pi * np.rint(phase * (1 / math.pi))
    y = x * x
    y2 = y * y
    s, c = _TAYLOR_SINE, _TAYLOR_COSINE
    sine = x * (
        (s[0] + s[1] * y + y2 * (s[2] + s[3] * y)) + y2 * y2 * (s[4] + s[5] * y + s[6] * y2)
    )
    cosine = (c[0] + c[1] * y + y2 * (c[2] + c[3] * y)) + y2 * y2 * (c[4] + c[5] * y + c[6] * y2)
    return complex(1 - 2 * sine * sine, 2 * sine * cosine)


@part
def _sinc(x: float) -> float:
    return math.sin(math.pi * x) / (math.pi * x) if x != 0 else 1.0


@part
def _digamma(x: float) -> float:
    """Good to 1e-5 for x > 0."""
    y = x + 3
    return math.log(y) - 1 / (2 * y) - 1 / (12 * y * y + 1.2) - 1 / x - 1 / (x + 1) - 1 / (x + 2)


@part
def _outer(alpha: float, k: float, m: complex, square: complex) -> complex:
    """The slip on a stable line from harmonics m·exp(ikσ) of m and square·exp(ikσ) of m²."""
    below, above = math.pi / 2 * _sinc((k - 1) / 2), math.pi / 2 * _sinc((k + 1) / 2)
    cosine, sine = math.cos(math.pi / 2 * k), math.sin(math.pi / 2 * k)
    # The finite part of ∫cos k(σ − π/2) dσ/sin σ over the line.
    singular = -2 * cosine * (math.log(2) + np.euler_gamma + _digamma((1 + abs(k)) / 2))
    singular += math.pi * (sine if k > 0 else -sine)
    linear = complex(alpha * math.pi * _sinc(k / 2), below - above)
    quadratic = complex(0, k / 2 * (singular + below + above))
    return alpha * complex(cosine, sine) * (m * linear + square * quadratic)


@part
def _analyse(cell: Any, shared: Shared, samples: int) -> float:
    """Put the harmonics of κ, m and m² in `work`. Returns half the range of m."""
    work, stride, depth = shared.work, len(shared.wave) // samples, cell.shear1 / cell.shear
    for j in range(samples // 4 + 1):
        work[j, 0] = work[j, 1] = work[j, 2] = 0
    least, most = 1.0, -1.0
    for i in range(samples):
        b, integral = shared.wave[i * stride, 0], shared.wave[i * stride, 1]
        pace = 1 + depth * b
        kappa = (cell.elastic + cell.elastic1 * b) / (abs(cell.shear) * pace)
        if not (pace > 0 and kappa >= 0):
            return math.nan
        m = (kappa - 1) / (kappa + 1)
        least, most = min(least, m), max(most, m)
        angle = -2 * (i * math.pi / samples + depth * integral)
        turn, phasor = complex(math.cos(angle), math.sin(angle)), complex(2 * pace / samples, 0)
        for j in range(samples // 4 + 1):
            work[j, 0] += complex(kappa * phasor.real, kappa * phasor.imag)
            work[j, 1] += complex(m * phasor.real, m * phasor.imag)
            work[j, 2] += complex(m * m * phasor.real, m * m * phasor.imag)
            phasor *= turn
    return (most - least) / 2


@part
def _smooth(work: Any, terms: int, lam: float, decay: float) -> int:
    """Damp the harmonics as a junction does. Returns the last one that still matters."""
    # Nor may the harmonics of m that are dropped outweigh the terms that the slip leaves out.
    last, least_m = 0, min(_NEGLIGIBLE, 0.02 * lam * math.sqrt(lam))
    for j in range(1, terms + 1):
        exponent = decay * j * j
        damping = math.exp(-exponent) * (1 + lam / 24 * exponent**2)
        for column in range(3):
            work[j, column] *= damping
        if abs(work[j, 0]) > _NEGLIGIBLE * lam or abs(work[j, 1]) > least_m:
            last = j
    return last


@part
def prepare(cell: Any, shared: Shared) -> Drive:
    """A cell's forcing. Afterwards the columns of `work` are the series of the fields of Local."""
    alpha, lam, work, tracer = cell.alpha, cell.lam, shared.work, cell.phase_per_sigma != 0
    if len(shared.table):
        elastic = cell.elastic / abs(cell.table_gain)
        return Drive(alpha, lam, 0.0, 0.0, False, 0, 0.0, 0.0, elastic)
    omega = cell.phase_rate / (lam * abs(cell.shear)) + cell.phase_per_sigma
    terms, reach, swing = 0, 0.0, 0.0
    if cell.elastic1 == 0 and cell.shear1 == 0:
        kappa = cell.elastic / abs(cell.shear)
        mean = (kappa - 1) / (kappa + 1)
    else:
        samples, decay = _MIN_SAMPLES, 2 * omega**2 * _variance(alpha, lam, tracer)
        while samples < 4 * shared.series[-1, 0]:
            samples *= 2
        while True:
            swing = _analyse(cell, shared, samples)
            terms = _smooth(work, samples // 4, lam, decay)
            # Two in a row must be negligible, since a symmetric wave lacks every other one.
            if math.isnan(swing) or terms < samples // 4 - 1:
                break
            samples *= 2
            if samples > len(shared.wave):
                swing = math.nan
                break
        kappa, mean = work[0, 0].real / 2, work[0, 1].real / 2
    if not (0 <= kappa < math.inf and swing >= 0):
        return Drive(alpha, lam, omega, 0.0, tracer, -1, 0.0, 0.0, 0.0)
    work[0, 0], work[0, 2] = kappa, alpha**2 * math.pi * mean
    for j in range(1, terms + 1):
        k = 2 * j * omega
        work[j, 2] = _outer(alpha, k, work[j, 1], work[j, 2])
        work[j, 1] = complex(0, k) * work[j, 0]
        reach += abs(work[j, 0])
    clearance = 2 / lam * (abs(kappa - threshold(alpha, lam)) - reach)
    return Drive(alpha, lam, omega, _even_phase(cell, shared), tracer, terms, clearance, swing, 0.0)


@inlined
def periodic(work: Any, terms: int, phase: float) -> Local:
    kappa, gradient, outer = work[0, 0].real, 0.0, work[0, 2].real
    turn = phasor = _phasor(phase)
    for j in range(1, terms + 1):
        kappa += (work[j, 0] * phasor).real
        gradient += (work[j, 1] * phasor).real
        outer += (work[j, 2] * phasor).real
        phasor *= turn
    return Local(kappa, gradient, outer)


@part
def _time_at(shared: Shared, s: float, row: Any) -> tuple[float, int]:
    """`ShearTable.elapsed` of the strain 2s, and its row, which is sought from `row` on."""
    table, last = shared.table, len(shared.table) - 1
    if shared.periodic:
        laps = np.floor(2 * s / table[last, 0])
        rest, beyond = 2 * s - laps * table[last, 0], laps * table[last, 1]
    else:
        rest = min(max(2 * s, 0.0), table[last, 0])
        beyond = (2 * s - rest) / table[0 if s < 0 else last, 2]
    if not table[row, 0] <= rest <= table[row + 1, 0]:
        row, end = 0, last
        while end - row > 1:
            middle = (row + end) // 2
            row, end = (middle, end) if table[middle, 0] <= rest else (row, middle)
    gain, rate = rest - table[row, 0], table[row, 2]
    slope = (table[row + 1, 2] - rate) / (table[row + 1, 1] - table[row, 1])
    step = 2 * gain / (rate + math.sqrt(max(rate * rate + 2 * slope * gain, 0.0)))
    return beyond + table[row, 1] + step, row


@part
def tabulated(shared: Shared, drive: Drive, s: float) -> tuple[Local, float]:
    """The junction at `s` of a table, and half the range of m on the line after it.

    κ ds = elastic·dt/2, so every mean of κ is a moment of t(s), which is smooth enough for the
    trapezoidal rule however rough the table is.
    """
    alpha, width = drive.alpha, math.sqrt(_variance(drive.alpha, drive.lam, False))
    origin, row = _time_at(shared, s, np.int64(0))
    kappa = gradient = 0.0
    for i in range(-_NODES, _NODES + 1):
        z = i * _NODE_STEP
        time, row = _time_at(shared, s + width * z, row)
        kappa += (time - origin) * _GAUSSIAN[abs(i)] * z
        gradient += (time - origin) * _GAUSSIAN[abs(i)] * (z * z - 1)
    kappa, gradient = drive.elastic / (2 * width) * kappa, drive.elastic / (2 * width**2) * gradient
    panel = math.pi / _PANELS
    # The sum below stops short of the junctions, where the finite part goes on.
    outer = 4 * (kappa - 1) * gradient / (kappa + 1) ** 3 * (math.log(panel) - np.euler_gamma)
    earlier, previous, least, most = origin, 0.0, 1.0, -1.0
    for i in range(_PANELS):
        time, row = _time_at(shared, s + (i + 1) * panel, row)
        m = 1 - 2 / (1 + drive.elastic / (2 * panel) * (time - earlier))
        outer += m * (_SINES[i] - _SINES[i + 1] + alpha * panel)
        if i:
            outer += (m * m - previous * previous) * (1 / _SINES[i] + _SINES[i]) / 2
        earlier, previous, least, most = time, m, min(least, m), max(most, m)
    return Local(kappa, gradient, alpha * outer), (most - least) / 2
