"""Apply the paper's theory to a run, and judge for each grid cell whether it can be trusted.

These are the `predicted_` variables and `theory_applies` of a sweep. The judgement uses the
parameters alone, never the result of an integration; docs/comparison.md states its rules.
Predictions are NaN where the flow stops or reverses, and for a model other than the paper's.

Under a shear table, a junction tumbles if the Gaussian mean of χ⁻¹ over Σ exceeds the steady
boundary. Since χ⁻¹ dΣ is proportional to dt, integrating by parts turns that mean into the first
moment of the time t(Σ). That function is smooth enough for the trapezoidal rule, however rough the
table is.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from capsule import scaling, theory
from capsule._types import Booleans, Floats, Indices
from capsule.history import ShearTable
from capsule.runs import PhysicalRun, Run
from capsule.searches.peaks import denominators
from capsule.searches.trials import bisect
from capsule.theory._arcs import MAX_JUNCTIONS
from capsule.theory._map_calls import compile_ahead as compile_ahead, describable
from capsule.theory._slope_forcing import (
    MAX_ALPHA as MAX_ALPHA,
    MAX_DOUBTFUL_SHARE,
    MAX_LAM as MAX_LAM,
    MIN_JUNCTIONS,
    SlopeForcing,
    clock_drift,
    nearly_round,
    sigma_at_start,
    slope_error,
    slope_forcings,
)
from capsule.theory.counting import junctions_passed
from capsule.theory.steady import steady_boundary

# The share by which the theory's known errors may change the width of a peak where it applies.
# `python -m benchmarks.applicability` shows the errors that result.
_MAX_WIDTH_CHANGE = 0.2
_BOUNDARY_RESOLUTION = 1e-12  # as a share of the interval that is searched

# Times on one core, rounded from those that `python -m benchmarks.overhead --predictions` prints.
_CELL_SECONDS = 1e-6
_SERIES_SECONDS = 30e-6  # for the Fourier series of a modulated shear rate
_FAR_SHARE = 0.3  # of that, far from the sphere, where most cells need no series
_SURVEY_SECONDS = 20e-6  # for `refine_limit`
_JUNCTION_SECONDS = 70e-9  # for `refine_rate`
_TABLE_JUNCTION_SECONDS = 1.5e-6


class RatePrediction(NamedTuple):
    """The paper's tumbling rates for each grid cell of a run."""

    rate: Floats  # the share of the finite run's junctions that tumble
    background: Floats  # the rate in infinite time, away from the resonances
    applies: Booleans  # whether `rate` can be trusted


def predict_rate(run: Run) -> RatePrediction:
    """Predict the tumbling rate by counting the junctions that tumble.

    The theory applies where α and λ are small, the run passes enough junctions, and hardly any of
    them would change sides under the errors that the theory is known to make.
    """
    rate, background = np.full((2, int(np.prod(run.shape))), np.nan)
    applies = np.zeros(rate.size, bool)
    if run.table is not None and run.table.rate.min() > 0 and run.physics.TWO_ANGLES:
        rate, applies = count_under_table(run.cells(), run.table)
    for index, forcing in slope_forcings(run):
        rate[index], background[index] = forcing.rate_and_background()
        long_enough = forcing.junctions()[1] >= MIN_JUNCTIONS
        candidates = np.flatnonzero(nearly_round(forcing.alpha, forcing.lam) & long_enough)
        if candidates.size:
            applies[index[candidates]] = _count_is_robust(forcing.take(candidates))
    return RatePrediction(*(value.reshape(run.shape)[()] for value in (rate, background, applies)))


def _count_is_robust(forcing: SlopeForcing) -> Booleans:
    """Return where the errors of the mean slopes leave hardly any junction in doubt."""
    error = forcing.slope_error()
    # If every phase of the forcing gives the same motion, no drift of the phase can matter.
    robust = np.abs(forcing.rho0) > forcing.modulation_bound() + error
    index = np.flatnonzero(~robust)
    if index.size:
        forcing = forcing.take(index)
        error = error[index] + forcing.drift_error()
        most, fewest = (
            forcing.shifted(shift).rate_and_background()[0] for shift in (error, -error)
        )
        robust[index] = most - fewest <= MAX_DOUBTFUL_SHARE
    return robust


def expected_seconds(run: Run, *, limit: bool = False) -> Floats:
    """Estimate the time on one core that the predictions take for each flat grid cell.

    They are `predict_rate` together with `refine_rate`, or with `refine_limit` if `limit` is true.
    """
    cells = run.cells()
    if not run.physics.TWO_ANGLES:
        return np.zeros(cells.size)
    seconds = np.full(cells.size, _CELL_SECONDS)
    on_map = describable(run, cells)
    if run.table is not None:
        junctions = np.abs(run.table.strain(cells["duration"])) / (2 * np.pi)
        return seconds + _TABLE_JUNCTION_SECONDS * junctions * on_map * (not limit)
    junctions = cells["lam"] * np.abs(cells["shear"]) * cells["duration"] / np.pi
    never_stops = np.abs(cells["shear1"]) < cells["shear"]
    seconds += (
        _SERIES_SECONDS * ((cells["shear1"] != 0) & never_stops) * np.where(on_map, 1, _FAR_SHARE)
    )
    modulated = on_map & ((cells["elastic1"] != 0) | (cells["shear1"] != 0))
    return seconds + modulated * (_SURVEY_SECONDS if limit else _JUNCTION_SECONDS * junctions)


def predict_peak_width(run: Run, *, peak: ArrayLike = 1.0) -> tuple[Floats, Booleans]:
    """Return the paper's width Δφ/Σ_f of a peak, in Hz for a physical run, and where it applies.

    The formula describes a peak that rises to a rate of 1, at a whole frequency of a cosine
    forcing, in a run that tumbles from its first junction on.
    """
    shape = np.broadcast_shapes(run.shape, np.shape(peak))
    peak = np.broadcast_to(peak, shape)
    run = run.at_omega(peak).take()
    width = np.full(run.shape, np.nan)
    applies = np.zeros(run.shape, bool)
    for index, forcing in slope_forcings(run):
        error = forcing.slope_error()
        width[index], narrowest, widest = (
            theory.peak_width(sigma_final=forcing.sigma_final, **variant.slope_arguments())
            for variant in (forcing, forcing.shifted(-error), forcing.shifted(error))
        )
        count = forcing.shifted(-error).count()
        # On the time clock the capsule can lock to the forcing, which widens the peak.
        # `slip` is the order of what time gains on Σ in a turn; see docs/refined-theory.md.
        slip = forcing.alpha * np.sqrt(forcing.lam) + forcing.alpha**2
        locking = forcing.on_time_clock * forcing.omega * slip / np.pi
        applies[index] = (
            nearly_round(forcing.alpha, forcing.lam)
            & (count.rate == 1)
            & (count.junctions >= 2 * MIN_JUNCTIONS)
            & (forcing.sigma_transient == 0)
            & (widest - narrowest + locking < _MAX_WIDTH_CHANGE * width[index])
        )
    applies &= (denominators(peak).ravel() == 1) & (len(run.waveform.amplitudes) == 1)
    if isinstance(run, PhysicalRun):
        width = scaling.physical_frequency(width, run.shear_rate)
    return width.reshape(shape)[()], applies.reshape(shape)[()]


def predict_boundaries(
    run: Run, *, along: str, start: float, stop: float
) -> tuple[Floats, Floats, Booleans]:
    """Find where the background leaves 0 and where it leaves 1, as the parameter `along` varies.

    Returns the swinging boundary, the tumbling boundary, and where they apply. Along χ⁻¹ in steady
    flow both are 1 − λ/2. Along an amplitude one of them is the amplitude threshold, and along a
    frequency it is the cut-off.
    """
    run = run.replace(**{along: start})
    shape = run.shape
    run = run.take()
    size = run.shape[0]
    # There are two searches for each cell: one for the end of the rate 0, and one for that of 1.
    cell_of_search = np.tile(np.arange(size), 2)
    level = np.repeat([0.0, 1.0], size)

    def background(searches: Indices, value: Floats) -> Floats:
        result = np.full(searches.size, np.nan)
        trial = run.take(cell_of_search[searches]).replace(**{along: value})
        for index, forcing in slope_forcings(trial):
            result[index] = forcing.background()
        return result

    first, last = (background(np.arange(2 * size), np.full(2 * size, end)) for end in (start, stop))
    crossed = ((first == level) != (last == level)) & np.isfinite(first + last)
    edges = bisect(
        lambda searches, value: background(searches, value) == level[searches],
        np.where(crossed, np.where(first == level, start, stop), np.nan),
        np.where(first == level, float(stop), float(start)),
        lambda *_: _BOUNDARY_RESOLUTION * abs(stop - start),
    ).reshape(2, size)

    lower_edge = np.fmin(*edges)
    at_edge = run.replace(**{along: np.where(np.isnan(lower_edge), start, lower_edge)})
    applies = np.zeros(size, bool)
    for index, forcing in slope_forcings(at_edge):
        # A finite run shows the edge only if it comes near the phase of the strongest forcing.
        count = forcing.count()
        comes_near = (count.margin < forcing.slope_error()) & (count.junctions >= MIN_JUNCTIONS)
        applies[index] = nearly_round(forcing.alpha, forcing.lam) & comes_near
    swinging, tumbling = edges.reshape(2, *shape)
    return swinging, tumbling, (applies & np.isfinite(lower_edge)).reshape(shape)[()]


# The trapezoidal rule for a standard normal distribution, out to six standard deviations.
_NODES = np.linspace(-6, 6, 49)
_WEIGHTS = np.exp(-(_NODES**2) / 2) * (_NODES[1] - _NODES[0]) / np.sqrt(2 * np.pi)
_QUADRATURE_MARGIN = 1e-6  # well above its relative error
_JUNCTIONS_AT_A_TIME = 1024  # so that their nodes stay in the processor's cache
_SLOPES_AT_A_TIME = 2**18  # more than any one countable run has junctions


def count_under_table(cells: np.ndarray, table: ShearTable) -> tuple[Floats, Booleans]:
    """Return the tumbling rate of each of `run.cells()`, and where the theory applies.

    All shear rates in the table must be positive.
    """
    alpha, lam = cells["alpha"], cells["lam"]
    start = sigma_at_start(cells)
    transient, final = (table.strain(cells[name]) / 2 for name in ("transient", "duration"))
    first, junctions = junctions_passed(start, transient, final)
    countable = (junctions > 0) & (junctions < MAX_JUNCTIONS / _NODES.size)
    is_round = nearly_round(alpha, lam)
    rate = np.full(cells.size, np.nan)
    applies = np.zeros(cells.size, bool)

    # If χ⁻¹ stays on one side of the boundary, the rate is known without any mean.
    elastic_rate = cells["elastic"] / cells["table_gain"]
    tumbles = elastic_rate / table.rate.max() > steady_boundary(lam) + _QUADRATURE_MARGIN
    swings = elastic_rate / table.rate.min() < steady_boundary(lam) - _QUADRATURE_MARGIN
    one_sided = countable & (tumbles | swings) & ~is_round
    rate[one_sided] = tumbles[one_sided]

    # Cells that differ only in their elasticity share the moments, so they are taken together.
    index = np.flatnonzero(countable & ~one_sided)
    keys = np.column_stack([lam, start, first, junctions])[index]
    order = np.lexsort(keys.T)
    changes = np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)) + 1
    for group in np.split(index[order], changes) if index.size else ():
        i = group[0]
        centres = (first[i] + np.arange(junctions[i])) * np.pi - start[i]
        moments = _time_moments(table, centres, lam[i])
        for part in np.array_split(group, -(-group.size * centres.size // _SLOPES_AT_A_TIME)):
            rate[part], applies[part] = _count(cells[part], final[part], moments)
    return rate, applies & is_round & (junctions >= MIN_JUNCTIONS)


def _count(cells: np.ndarray, sigma_final: Floats, moments: Floats) -> tuple[Floats, Booleans]:
    """Return the rate of cells that share their `_time_moments`, and where it is not in doubt."""
    alpha, lam, elastic = (cells[name][:, None] for name in ("alpha", "lam", "elastic"))
    width = np.sqrt(lam) / 2
    per_moment = lam * elastic / width
    slope = scaling.to_slopes(lam=lam, chi_inv=per_moment * moments[0]).rho0
    steepest = np.abs(2 / lam * per_moment / width * np.abs(moments[1]).max())  # of the slope, by Σ
    error = slope_error(alpha, lam, np.ptp(slope, axis=1, keepdims=True) / 2)
    error += clock_drift(alpha, lam, sigma_final[:, None]) * steepest
    doubtful_share = np.mean(np.abs(slope) < error, axis=1)
    return np.mean(slope > 0, axis=1), doubtful_share <= MAX_DOUBTFUL_SHARE


def _time_moments(table: ShearTable, centres: Floats, lam: float) -> Floats:
    """Return the Gaussian means of z·t and of (z² − 1)·t, for Σ = centre + width·z, as two rows."""
    width = np.sqrt(lam) / 2  # the standard deviation of the junction's Gaussian, in Σ
    moments = np.empty((2, centres.size))
    for first in range(0, centres.size, _JUNCTIONS_AT_A_TIME):
        part = slice(first, first + _JUNCTIONS_AT_A_TIME)
        time = table.elapsed(2 * (centres[part, None] + width * _NODES))
        time -= time[:, [_NODES.size // 2]]
        moments[0, part] = (time * _NODES * _WEIGHTS).sum(axis=1)
        moments[1, part] = (time * (_NODES**2 - 1) * _WEIGHTS).sum(axis=1)
    return moments
