"""The theory's answer for a run, and whether it can be trusted there. See docs/comparison.md."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import jv

from capsule import scaling, theory
from capsule._types import Booleans, Floats, Indices
from capsule.history import ShearTable
from capsule.runs import PhysicalRun, Run
from capsule.searches.peaks import denominators
from capsule.searches.trials import bisect
from capsule.theory._series import Series, Wave
from capsule.waveform import HARMONIC, Waveform

MAX_LAM = MAX_ALPHA = 0.1
MIN_JUNCTIONS = 10
MAX_DOUBTFUL_SHARE = 0.01 + 1e-9
_MAX_HARMONICS, _SMALLEST_TERM, _PHASES = 128, 1e-13, 4096  # of the inverse of a waveform
_GROUP = 8192  # cells, so that their harmonics take little memory
_MAX_JUNCTIONS = 10**7  # counting more would take longer than integrating


class RatePrediction(NamedTuple):
    """The junction count of the finite run, and the rate in infinite time off the resonances."""

    rate: Floats
    background: Floats
    applies: Booleans


@dataclass(frozen=True)
class _Slopes:
    """Flat cells in the theory's terms: ρ = rho0 + rho1·waveform(omega·Σ + phase0)."""

    alpha: Floats
    lam: Floats
    rho0: Floats
    rho1: Floats
    omega: Floats
    phase0: Floats
    start: Floats  # Σ at time 0; the next two count from there
    transient: Floats
    final: Floats
    drifts: bool  # whether the forcing follows time and not Σ
    waveform: Wave

    def shape(self) -> dict[str, Any]:
        return {"lam": self.lam, "rho1": self.rho1, "omega": self.omega, "waveform": self.waveform}

    def background(self) -> Floats:
        return theory.background(rho0=self.rho0, phase0=self.phase0, **self.shape())

    def count(self, shift: Floats | float = 0.0) -> theory.JunctionCount:
        endless = (self.rho1 * self.omega != 0) & (self.final > _MAX_JUNCTIONS * np.pi)
        return theory.junction_count(
            rho0=self.rho0 + shift,
            phase0=self.phase0,
            sigma_start=self.start,
            sigma_transient=self.transient,
            sigma_final=np.where(endless, np.nan, self.final),
            **self.shape(),
        )

    def reach(self, power: int = 0) -> Floats:
        """A bound on the modulation of ρ̄, or with `power` = 1 on its derivative by Σ."""
        series, decay = Series.of(self.waveform), self.lam * self.omega**2 / 2
        height = np.abs(self.rho1 * self.omega**power) * np.exp(-decay * series.lowest**2)
        return height * series.damped(decay).bound(power)

    def slope_error(self) -> Floats:
        return _slope_error(self.alpha, self.lam, np.abs(self.rho1) * (self.omega != 0))

    def drift_error(self) -> Floats:
        return self.drifts * _drift(self.alpha, self.lam, self.final) * self.reach(1)


def _slope_error(alpha: Floats, lam: Floats, amplitude: Floats | float) -> Floats:
    """How far terms of higher order can move a mean slope. The steady shift is α − λ/8."""
    return (alpha + lam / 4) * (1.2 + amplitude / 2)


def _drift(alpha: Floats, lam: Floats, final: Floats) -> Floats:
    """How far Σ can stray from the time clock: within a turn, and a little at each junction."""
    return 1.5 * alpha + (2 * alpha * np.sqrt(lam) + 2 * alpha**2) * final / np.pi


def _small(alpha: Floats, lam: Floats) -> Booleans:
    return (alpha <= MAX_ALPHA) & (lam <= MAX_LAM)


def _start(run: Run) -> Floats:
    return -(run.theta0 + run.phi0 + np.pi / 4)


def _inverse_terms(waveform: Waveform, depth: float) -> np.ndarray:
    x = np.arange(_PHASES) * np.pi / _PHASES
    phasor = np.exp(-2j * (x + depth * _antiderivative(waveform, x)))
    terms, power = np.zeros(_MAX_HARMONICS, complex), np.ones_like(phasor)
    for j in range(_MAX_HARMONICS):
        power *= phasor
        terms[j] = power.mean()
        if j >= len(waveform.amplitudes) and np.abs(terms[j - 1 : j + 1]).max() < _SMALLEST_TERM:
            break
    return terms


def _inverse_waves(waveform: Waveform, depths: Floats) -> Series:
    """b in 1/(1 + depth·waveform) = 1 + depth·b, against the phase that advances with Σ."""
    depth, index = np.unique(depths, return_inverse=True)
    if waveform == HARMONIC:
        # Bessel's solution of Kepler's equation, as far as Kapteyn's bound leaves anything of it.
        order, root = np.arange(1, _MAX_HARMONICS + 1)[:, None], np.sqrt(1 - depth**2)
        needed = (np.abs(depth) * np.exp(root) / (1 + root)) ** (order - 1) > _SMALLEST_TERM
        j, column = np.nonzero(needed)
        terms = np.zeros((j.max() + 1, depth.size))
        terms[j, column] = jv(j + 1, -(j + 1) * depth[column])
    else:
        terms = np.transpose([_inverse_terms(waveform, value) for value in depth])
    return Series(2 * terms.real / depth, -2 * terms.imag / depth).take(index)


def _antiderivative(waveform: Waveform, x: Floats) -> Floats:
    terms = (a * np.sin(2 * (j * x + shift)) / (2 * j) for j, a, shift in waveform.harmonics())
    return sum(terms, np.zeros_like(x))


def _groups(run: Run) -> Iterator[tuple[Indices, _Slopes]]:
    """The cells of a flat run that the theory can describe: those whose flow never stops."""
    cells, start = run.cells(), _start(run)
    lam, rate, shear = cells["lam"], cells["lam"] * cells["shear"], cells["shear"]
    forward = shear > 0
    rate, shear = np.where(forward, rate, np.nan), np.where(forward, shear, np.nan)
    omega, depth = cells["phase_rate"] / rate + cells["phase_per_sigma"], cells["shear1"] / shear
    chi_inv = cells["elastic"] / shear
    rho0, rho1 = scaling.to_slopes(
        lam=lam, chi_inv=chi_inv, chi_inv1=cells["elastic1"] / shear + chi_inv * depth
    )
    drifts = getattr(run, "clock", "time") == "time"
    wave = run.waveform(np.arange(_PHASES) * np.pi / _PHASES)
    forward &= 1 + np.minimum(depth * wave.min(), depth * wave.max()) > 0
    for uneven in (False, True):
        members = np.flatnonzero(forward & ((depth != 0) == uneven))
        for index in (members[i : i + _GROUP] for i in range(0, members.size, _GROUP)):
            cell, w, value = cells.take(index), omega[index], depth[index]
            # In a modulated flow Σ runs unevenly, and the forcing phase with it.
            phase, transient, final = (
                x + value * _antiderivative(run.waveform, x) if uneven else x
                for x in (
                    cell["phase"] + cell["phase_rate"] * t
                    for t in (0, cell["transient"], cell["duration"])
                )
            )
            spans = [
                (x - phase) / w if uneven else rate[index] * cell[name]
                for x, name in ((transient, "transient"), (final, "duration"))
            ]
            waveform = _inverse_waves(run.waveform, value) if uneven else run.waveform
            slopes = (
                cell["alpha"],
                lam[index],
                rho0[index],
                rho1[index],
                w,
                phase - w * start[index],
            )
            yield index, _Slopes(*slopes, start[index], spans[0], spans[1], drifts, waveform)


def _count_table(run: PhysicalRun, table: ShearTable) -> tuple[Floats, Booleans]:
    """The junction count under a table of positive shear rates.

    χ⁻¹ dΣ is proportional to dt. Integrating by parts turns a Gaussian mean of χ⁻¹ into a moment
    of t(Σ), which is smooth enough for the trapezoidal rule however rough the table is.
    """
    cells, start = run.cells(), _start(run)
    rate, applies = np.full(cells.size, np.nan), np.zeros(cells.size, bool)
    z = np.linspace(-6, 6, 49)
    weight = np.exp(-(z**2) / 2) * (z[1] - z[0]) / np.sqrt(2 * np.pi)
    spans = [table.strain(cells[name]) / 2 for name in ("transient", "duration")]
    first, end = (np.ceil((start + span) / np.pi - 1e-9) for span in spans)
    for i in np.flatnonzero((end > first) & (end - first < _MAX_JUNCTIONS / z.size)):
        alpha, lam = cells["alpha"][i], cells["lam"][i]
        width, sigma = np.sqrt(lam) / 2, np.arange(first[i], end[i]) * np.pi - start[i]
        time = table.elapsed(2 * (sigma[:, None] + width * z))
        time -= time[:, [z.size // 2]]
        per_moment = lam * cells["elastic"][i] / width
        slope = scaling.to_slopes(lam=lam, chi_inv=per_moment * (time * z * weight).sum(1)).rho0
        gradient = 2 / lam * per_moment / width * (time * (z**2 - 1) * weight).sum(1)
        error = _slope_error(alpha, lam, np.ptp(slope) / 2)
        error += _drift(alpha, lam, spans[1][i]) * np.abs(gradient).max()
        rate[i] = np.mean(slope > 0)
        applies[i] = (
            slope.size >= MIN_JUNCTIONS and np.mean(abs(slope) < error) <= MAX_DOUBTFUL_SHARE
        )
    return rate, applies & _small(cells["alpha"], cells["lam"])


def predict_rate(run: Run) -> RatePrediction:
    """The tumbling rate by counting junctions. It is NaN where the shear stops or reverses.

    The theory applies where α and λ are small, the run passes enough junctions, and hardly any of
    them would change sides under the errors that the theory is known to make.
    """
    shape, run = run.shape, run.take()
    rate, background = np.full((2, *run.shape), np.nan)
    applies = np.zeros(run.shape, bool)
    if isinstance(run, PhysicalRun) and run.table is not None and run.table.rate.min() > 0:
        rate, applies = _count_table(run, run.table)
    for index, cells in _groups(run):
        count, error = cells.count(), cells.slope_error()
        rate[index], background[index] = count.rate, cells.background()
        usable = _small(cells.alpha, cells.lam) & (count.junctions >= MIN_JUNCTIONS)
        # No drift can matter where every phase of the forcing gives the same motion.
        error += np.where(np.abs(cells.rho0) > cells.reach() + error, 0.0, cells.drift_error())
        clear = count.margin > error
        if np.any(usable & ~clear):
            cells = replace(cells, final=np.where(usable & ~clear, cells.final, np.nan))
            clear |= cells.count(error).rate - cells.count(-error).rate <= MAX_DOUBTFUL_SHARE
        applies[index] = usable & clear
    return RatePrediction(*(value.reshape(shape)[()] for value in (rate, background, applies)))


def predict_peak_width(run: Run, *, peak: ArrayLike = 1.0) -> tuple[Floats, Booleans]:
    """The paper's Δφ/Σ_f, in Hz for a physical run, and where it applies.

    It describes a peak to 1 at an integer frequency that the run starts inside of.
    """
    shape = np.broadcast_shapes(run.shape, np.shape(peak))
    peak = np.broadcast_to(peak, shape)
    run = run.at_omega(peak).take()
    width, applies = np.full(run.shape, np.nan), np.zeros(run.shape, bool)
    for index, cells in _groups(run):
        error = cells.slope_error()
        width[index], narrow, wide = (
            theory.peak_width(rho0=cells.rho0 + shift, sigma_final=cells.final, **cells.shape())
            for shift in (0.0, -error, error)
        )
        count = cells.count(-error)
        # The drift depends on the forcing phase, so it holds the capsule in step for longer.
        locking = (
            cells.drifts * cells.omega * (cells.alpha * np.sqrt(cells.lam) + cells.alpha**2) / np.pi
        )
        applies[index] = (
            _small(cells.alpha, cells.lam)
            & (count.rate == 1)
            & (count.junctions >= 2 * MIN_JUNCTIONS)
            & (cells.transient == 0)
            & (wide - narrow + locking < 0.2 * width[index])
        )
    applies &= (denominators(peak).ravel() == 1) & (len(run.waveform.amplitudes) == 1)
    if isinstance(run, PhysicalRun):
        width = scaling.physical_frequency(width, run.shear_rate)
    return width.reshape(shape)[()], applies.reshape(shape)[()]


def predict_boundaries(
    run: Run, *, along: str, start: float, stop: float
) -> tuple[Floats, Floats, Booleans]:
    """Where the infinite-time rate leaves 0 and where it leaves 1, and where that applies.

    Along χ⁻¹ in steady flow both are 1 − λ/2. Along an amplitude one is the amplitude threshold,
    and along a frequency the cut-off.
    """
    run = run.replace(**{along: start})
    shape, run = run.shape, run.take()
    size = run.shape[0]
    owner, level = np.tile(np.arange(size), 2), np.repeat([0.0, 1.0], size)

    def rate(search: Indices, value: Floats) -> Floats:
        result = np.full(search.size, np.nan)
        for index, cells in _groups(run.take(owner[search]).replace(**{along: value})):
            result[index] = cells.background()
        return result

    first, last = (rate(np.arange(2 * size), np.full(2 * size, end)) for end in (start, stop))
    crossed = ((first == level) != (last == level)) & np.isfinite(first + last)
    edges = bisect(
        lambda search, value: rate(search, value) == level[search],
        np.where(crossed, np.where(first == level, start, stop), np.nan),
        np.where(first == level, float(stop), float(start)),
        lambda *_: 1e-12 * abs(stop - start),
    ).reshape(2, size)
    where = np.fmin(*edges)
    applies = np.zeros(size, bool)
    for index, cells in _groups(run.replace(**{along: np.where(np.isnan(where), start, where)})):
        # A finite run must come near the phase at which the forcing is strongest.
        count, error = cells.count(), cells.slope_error()
        near = (count.margin < error) & (count.junctions >= MIN_JUNCTIONS)
        applies[index] = _small(cells.alpha, cells.lam) & near
    swinging, tumbling = edges.reshape(2, *shape)
    return swinging, tumbling, (applies & np.isfinite(where)).reshape(shape)[()]
