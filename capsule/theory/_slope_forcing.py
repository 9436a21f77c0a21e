"""Express a steady or periodic flow in the terms of the paper's theory, with its known errors.

The theory describes a flow by the slope ρ as a function of Σ. A scaled run is given in nearly that
form. In a physical run the shear rate is modulated in time, and ρ(Σ) follows from its inverse.
That needs a flow that never stops, so other grid cells are left out.

If the shear rate is proportional to 1 + depth·w(x) for a waveform w, then χ⁻¹ is proportional to
its inverse, and Σ advances unevenly in time. The theory needs that inverse as a function of the
phase y = x + depth·∫w dx, which advances evenly with Σ. It is written as 1 + depth·b(y), and
`inverse_wave` gives the series of b.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from capsule import scaling
from capsule._types import Booleans, Floats, Indices
from capsule.runs import Run
from capsule.theory._arcs import MAX_JUNCTIONS, Arcs, count_on_arcs, positive_arcs
from capsule.theory._series import NEGLIGIBLE_DAMPING, FourierSeries, WaveformOrSeries
from capsule.theory.counting import JunctionCount, junction_count, junctions_passed
from capsule.theory.spectrum import background, smoothed_slope
from capsule.waveform import HARMONIC, Waveform

# The limits within which the paper's theory is trusted, and its errors. Their orders in α and λ
# follow from the refined theory. The factors and the limits were chosen so that the rule passes
# hardly any rate that is off by more than 0.01, which `python -m benchmarks.applicability` checks.

MAX_LAM = MAX_ALPHA = 0.1
MIN_JUNCTIONS = 10  # in a shorter run, the unfinished turns at its ends matter too much
MAX_DOUBTFUL_SHARE = 0.01 + 1e-9  # of the junctions; one in a hundred passes despite rounding

_SLOPE_ERROR_FACTOR = 1.2  # in steady shear, where the true shift of the boundary is α − λ/8
_DRIFT_WITHIN_TURN = 1.5  # times α
_DRIFT_PER_JUNCTION = 2.0  # times α√λ + α²


def nearly_round(alpha: Floats, lam: Floats) -> Booleans:
    """Return where α and λ are small enough for the paper's theory."""
    return (alpha <= MAX_ALPHA) & (lam <= MAX_LAM)


def slope_error(alpha: Floats, lam: Floats, amplitude: Floats | float) -> Floats:
    """Return how far the neglected terms can move a mean slope that has this amplitude."""
    return (alpha + lam / 4) * (_SLOPE_ERROR_FACTOR + amplitude / 2)


def clock_drift(alpha: Floats, lam: Floats, sigma_final: Floats) -> Floats:
    """Return how far Σ can fall behind or run ahead of the time clock during a run, in radians."""
    per_junction = _DRIFT_PER_JUNCTION * (alpha * np.sqrt(lam) + alpha**2)
    return _DRIFT_WITHIN_TURN * alpha + per_junction * sigma_final / np.pi


# Cells in modulated shear are grouped by the number of harmonics that survive the smoothing by a
# junction, so that a few slow modulations do not make all cells expensive. The last is the most.
_HARMONIC_COUNTS = (8, 32, 128)
_GROUP_SIZE = 2**17  # cells times harmonics, which bounds the memory and the wait after Ctrl-C
_WAVE_SAMPLES = 4096  # from which the range of a waveform is read
_RANGE_MARGIN = 1.01  # by which that range is widened, to be sure of holding the true one


@dataclass(frozen=True)
class SlopeForcing:
    """A flat array of grid cells, with ρ = rho0 + rho1·waveform(omega·Σ + phase0) in each."""

    alpha: Floats
    lam: Floats
    rho0: Floats
    rho1: Floats
    omega: Floats
    phase0: Floats
    sigma_start: Floats
    sigma_transient: Floats  # the advance of Σ during the transient
    sigma_final: Floats  # and during the whole run
    waveform: WaveformOrSeries
    on_time_clock: bool  # whether the forcing really follows time, and not Σ as the theory has it

    def take(self, index: Indices) -> Self:
        """Select the grid cells at `index`."""
        changes: dict[str, Any] = {
            name: value.take(index)
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray | FourierSeries)
        }
        return replace(self, **changes)

    def shifted(self, shift: Floats) -> Self:
        """Return the same forcing with `shift` added to every slope."""
        return replace(self, rho0=self.rho0 + shift)

    def slope_arguments(self) -> dict[str, Any]:
        """Return the keyword arguments by which the functions of the theory take this slope."""
        return {name: getattr(self, name) for name in ("lam", "rho0", "rho1", "omega", "waveform")}

    def background(self) -> Floats:
        """Return the tumbling rate in infinite time, away from the resonances."""
        return background(phase0=self.phase0, **self.slope_arguments())

    def _countable_length(self) -> Floats:
        """Return `sigma_final`, or NaN where a modulated run has too many junctions to count."""
        too_long = (self.rho1 * self.omega != 0) & (self.sigma_final > MAX_JUNCTIONS * np.pi)
        return np.where(too_long, np.nan, self.sigma_final)

    def junctions(self) -> tuple[Floats, np.ndarray]:
        """Return the number of the first junction that counts, and how many do."""
        return junctions_passed(self.sigma_start, self.sigma_transient, self._countable_length())

    def count(self) -> JunctionCount:
        """Count the tumbles by evaluating the mean slope of every junction."""
        return junction_count(
            phase0=self.phase0,
            sigma_start=self.sigma_start,
            sigma_transient=self.sigma_transient,
            sigma_final=self._countable_length(),
            **self.slope_arguments(),
        )

    def rate_and_background(self) -> tuple[Floats, Floats]:
        """Return `count().rate` and `background()`, at a cost that hardly grows with the run.

        Both follow from the arcs of forcing phases at which a junction tumbles.
        """
        arcs: Arcs = positive_arcs(*smoothed_slope(**self.slope_arguments()), self.waveform)
        first, junctions = self.junctions()
        step = np.fmod(self.omega, 1)  # of the phase from one junction to the next, in periods
        tumbles, too_close = count_on_arcs(
            arcs, first * step + self.phase0 / np.pi, step, junctions
        )
        rate = tumbles / np.where((junctions > 0) & ~np.isnan(arcs.share), junctions, np.nan)
        if too_close.any():
            rate[too_close] = self.take(np.flatnonzero(too_close)).count().rate
        return rate, arcs.share

    def modulation_bound(self, order: int = 0) -> Floats:
        """Bound the modulation of the mean slope, or its derivative of this order by Σ."""
        series = FourierSeries.of(self.waveform)
        decay = self.lam * self.omega**2 / 2
        height = np.abs(self.rho1 * self.omega**order) * np.exp(-decay * series.lowest**2)
        return height * series.damped(decay).bound(order)

    def slope_error(self) -> Floats:
        """Return how far the terms that the theory neglects can move a mean slope."""
        return slope_error(self.alpha, self.lam, np.abs(self.rho1) * (self.omega != 0))

    def drift_error(self) -> Floats:
        """Return how far a mean slope can be off because Σ drifts against the time clock."""
        drift = clock_drift(self.alpha, self.lam, self.sigma_final)
        return self.on_time_clock * drift * self.modulation_bound(1)


def sigma_at_start(cells: np.ndarray) -> Floats:
    """Return the angle Σ with which each of `run.cells()` starts."""
    return -(cells["theta0"] + cells["phi0"] + np.pi / 4)


def slope_forcings(run: Run) -> Iterator[tuple[Indices, SlopeForcing]]:
    """Yield the grid cells that the theory can describe, in groups, with their flat indices.

    Those are the cells whose shear rate is steady or periodic and always positive, and whose
    capsule is held in the shear plane.
    """
    if not run.physics.TWO_ANGLES:
        return
    cells = run.cells()
    lowest, highest = _range_of(run.waveform)
    with np.errstate(divide="ignore", invalid="ignore"):
        depth = cells["shear1"] / cells["shear"]  # of the modulation of the shear rate
        never_stops = (cells["shear"] > 0) & (1 + np.minimum(depth * lowest, depth * highest) > 0)

    index = np.flatnonzero(never_stops & (depth == 0))
    size = _GROUP_SIZE // len(run.waveform.amplitudes) + 1
    for group in (index[first : first + size] for first in range(0, index.size, size)):
        yield group, _in_constant_shear(run, cells.take(group))
    index = np.flatnonzero(never_stops & (depth != 0))
    if index.size:
        for group, forcing in _in_modulated_shear(run, cells.take(index)):
            yield index[group], forcing


@lru_cache(maxsize=8)
def _range_of(waveform: Waveform) -> tuple[float, float]:
    values = waveform(np.arange(_WAVE_SAMPLES) * np.pi / _WAVE_SAMPLES)
    return values.min(), values.max()


def _in_constant_shear(run: Run, cells: np.ndarray) -> SlopeForcing:
    """Describe cells in which Σ advances evenly. Only χ⁻¹ may be modulated, as in a scaled run."""
    lam, shear = cells["lam"], cells["shear"]
    sigma_rate = lam * shear
    omega = cells["phase_rate"] / sigma_rate + cells["phase_per_sigma"]
    rho0, rho1 = scaling.to_slopes(
        lam=lam, chi_inv=cells["elastic"] / shear, chi_inv1=cells["elastic1"] / shear
    )
    start = sigma_at_start(cells)
    return SlopeForcing(
        alpha=cells["alpha"],
        lam=lam,
        rho0=rho0,
        rho1=rho1,
        omega=omega,
        phase0=cells["phase"] - omega * start,
        sigma_start=start,
        sigma_transient=sigma_rate * cells["transient"],
        sigma_final=sigma_rate * cells["duration"],
        waveform=run.waveform,
        on_time_clock=getattr(run, "clock", "time") == "time",
    )


def _in_modulated_shear(run: Run, cells: np.ndarray) -> Iterator[tuple[Indices, SlopeForcing]]:
    """Describe cells whose shear rate is modulated, in groups that need like numbers of terms."""
    depth = cells["shear1"] / cells["shear"]
    chi_inv = cells["elastic"] / cells["shear"]

    def even_phase(time: Floats | float) -> Floats:
        """Return the phase that advances evenly with Σ, at this time."""
        x = cells["phase"] + cells["phase_rate"] * time
        return x + depth * antiderivative(run.waveform, x)

    mean_flow = _in_constant_shear(run, cells)
    first_phase = even_phase(0.0)
    forcing = replace(
        mean_flow,
        rho1=scaling.to_slopes(lam=cells["lam"], chi_inv=chi_inv, chi_inv1=chi_inv * depth).rho1,
        phase0=first_phase - mean_flow.omega * mean_flow.sigma_start,
        sigma_transient=(even_phase(cells["transient"]) - first_phase) / mean_flow.omega,
        sigma_final=(even_phase(cells["duration"]) - first_phase) / mean_flow.omega,
    )

    # Far from the sphere only the signs of the slopes are used, and no error is estimated. If the
    # sign never changes, as for most red cells, the modulation can be left out.
    constant = _keeps_its_sign(forcing, depth, run.waveform)
    constant &= ~nearly_round(forcing.alpha, forcing.lam)
    if constant.any():
        group = np.flatnonzero(constant)
        yield group, replace(forcing.take(group), rho1=np.zeros(group.size), waveform=HARMONIC)

    decay = forcing.lam * forcing.omega**2 / 2
    # The first count whose next harmonic is damped to nothing, or else the last count.
    choice = sum(decay * ((n + 1) ** 2 - 1) <= NEGLIGIBLE_DAMPING for n in _HARMONIC_COUNTS[:-1])
    for k, harmonics in enumerate(_HARMONIC_COUNTS):
        index = np.flatnonzero(~constant & (choice == k))
        size = _GROUP_SIZE // harmonics
        for group in (index[first : first + size] for first in range(0, index.size, size)):
            series = inverse_wave(run.waveform, depth[group], harmonics)
            yield group, replace(forcing.take(group), waveform=series)


def _keeps_its_sign(forcing: SlopeForcing, depth: Floats, waveform: Waveform) -> Booleans:
    """Return where ρ has the same sign at the lowest shear rate as at the highest."""
    first, second = (
        forcing.rho0 - _RANGE_MARGIN * forcing.rho1 * extreme / (1 + depth * extreme)
        for extreme in _range_of(waveform)
    )
    return first * second > 0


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
